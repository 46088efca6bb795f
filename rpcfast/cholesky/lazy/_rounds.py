"""The race in rounds: select, then sweep if F or a tolerance needs it."""

import math
from collections.abc import Callable
from typing import Any

from ...matrices._points import Points
from .._factorization import Factorization
from .._request import Request
from .._stopping import NO_TALLY
from .._sweeps import PartialFactor, sweep
from ._clocks import Clocks
from ._forecast import PILOT_FROM, Pilot, from_sweep
from ._plan import Plan
from ._race import Race
from ._selector import Selector

_FIRST_GOAL = 32
#: How much wider than foreseen F is made, since widening it later means a copy.
ROOM = 1.3


class Rounds:
    """A selector, with the F that it may work in and the tally of the last sweep."""

    def __init__(
        self, request: Request, race: Race, plan: Plan, kind: Callable[..., Selector] = Selector
    ) -> None:
        matrix = self.matrix = request.matrix
        stopping = self.stopping = request.stopping
        self.request = request
        self.basis = race.basis(matrix)
        self.tally = NO_TALLY
        self.evaluated = 0
        self._plan = plan
        self._held = PartialFactor(request) if plan.held_rank else None
        self._final_width = 0 if stopping.has_tolerance else stopping.cap
        if self._held is not None and race.factor is not None:
            width = min(stopping.cap, int(ROOM * self.basis.rank) + _FIRST_GOAL)
            if not stopping.has_tolerance:
                width = self._held.widths_up_to(stopping.cap, self.basis.rank)[0]
            self._held.take_over(race.factor, width, self._final_width)
        else:
            matrix.prefetch(self.basis.pivots)
        now = self.basis.native.time(self.basis.rank)
        self.selector = kind(matrix, self.basis, self._clocks(race), plan, now)

    def _clocks(self, race: Race) -> Any:
        matrix = self.matrix
        if not isinstance(matrix.points, Points):
            from ._dask_clocks import DaskClocks

            return DaskClocks(matrix, matrix.points, race.key, race.greedy)
        weights = matrix.weights if matrix.is_weighted else None
        parts = (matrix.points, matrix.diagonal, race.key, race.greedy, matrix.call, weights)
        clocks = Clocks.started(*parts, race.first_budget)
        clocks.retire(self.basis.pivots)
        return clocks

    def finished(
        self, to_tolerance: Callable[["Rounds", Callable[[int], Any]], None]
    ) -> Factorization:
        stopping = self.stopping
        with self.matrix.call.bar("select", stopping.total, "pivots") as advance:
            advance(self.basis.rank)
            if not stopping.has_tolerance:
                self._to_rank(advance)
            else:
                if self.basis.rank:  # a start may suffice
                    self.sweep()
                if not self.is_met:
                    to_tolerance(self, advance)
        if self.request.keep and self.tally is NO_TALLY:
            self.sweep("sweep")
        evaluated = self.evaluated + self.selector.evaluated
        return Factorization.of(self.request, self.basis, evaluated, self.tally, self._held)

    def _to_rank(self, advance: Callable[[int], Any]) -> None:
        cap = self.stopping.cap
        widths = [cap] if self._held is None else self._held.widths_up_to(cap, self.basis.rank)
        for width in widths:
            if not self.selector.exhausted:
                self.select(width, width, advance)

    def select(self, goal: int, room: float, advance: Callable[[int], Any]) -> None:
        """If F has to be widened for the goal, it gets ``room`` columns."""
        held = self._held
        if held is not None:
            assert isinstance(self.selector.clocks, Clocks)
            if goal > self._plan.held_rank:
                self._held = None
                self.selector.clocks.store_in(None, None)
            else:
                if goal > held.width:
                    held.widen(int(min(room, self.stopping.cap)), self._final_width)
                self.selector.clocks.store_in(held.factor, held.progress)
        self.selector.run(goal, advance)

    def sweep(self, label: str | None = None) -> None:
        if self.basis.rank > self._plan.held_rank:
            self._held = None
        self.tally = sweep(self.matrix, self.basis, self._held, label)
        self.evaluated += self.tally.evaluated

    @property
    def is_met(self) -> bool:
        return self.stopping.first_met(self.matrix, self.tally) is not None

    @property
    def is_over(self) -> bool:
        return self.is_met or self.basis.rank == self.stopping.cap or self.selector.exhausted

    @property
    def margin(self) -> float:
        """Where F is held, a sweep that falls short loses little. Else the next starts afresh."""
        return 1.08 if self._held is None else 1.015

    def forecast(self) -> int:
        """A rank just past the one that the last sweep suggests will meet a tolerance."""
        foreseen = self.margin * from_sweep(self.tally, self.stopping.goals(self.matrix.trace))
        return min(self.stopping.cap, math.ceil(min(foreseen, 2 * self.basis.rank)) + 2)

    def follow_pilot(self, advance: Callable[[int], Any]) -> None:
        """Select until a sample of rows meets ``rtol``. F is held once its width is foreseen."""
        pilot = Pilot(self.matrix, self.stopping, self._held is not None)
        basis = self.basis
        cap = self.stopping.cap
        goal = min(_FIRST_GOAL, cap)
        target = math.inf
        is_near = False
        while True:
            # Greedy's rows come due again and again, so their work is always worth keeping.
            if basis.greedy or target <= 3 * basis.rank or (self._held and self._held.width):
                self.select(goal, max(goal, ROOM * min(target, 2.3 * basis.rank)), advance)
            else:
                self.selector.run(goal, advance)
            if basis.rank == cap or self.selector.exhausted or (is_near and self._held):
                break
            target = self.margin * pilot.forecast(basis, self._held)
            if target <= basis.rank + 0.5:
                break
            # A distant forecast may be too high, and a pivot cannot be taken back: go part way.
            is_near = target < 1.2 * basis.rank
            goal = min(cap, math.ceil(target if is_near else min(0.9 * target, 1.7 * basis.rank)))
        self.evaluated += pilot.evaluated


def factor_in_rounds(request: Request, race: Race, plan: Plan) -> Factorization:
    return Rounds(request, race, plan).finished(_to_tolerance)


def _to_tolerance(rounds: Rounds, advance: Callable[[int], Any]) -> None:
    """Only a sweep gives the exact error, so aim each one just past the rank that will suffice."""
    goal = min(rounds.basis.rank + _FIRST_GOAL, rounds.stopping.cap)
    if rounds.stopping.diag_tol is None and rounds.matrix.size >= PILOT_FROM:
        rounds.follow_pilot(advance)
        goal = rounds.basis.rank
    while True:
        rounds.select(goal, goal if rounds.selector.exhausted else ROOM * goal, advance)
        rounds.sweep()
        if rounds.is_over:
            return
        goal = rounds.forecast()
