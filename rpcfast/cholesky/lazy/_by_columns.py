"""Rounds on a ``ColumnMatrix``, where a column costs more than any sweep."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from .._factorization import Factorization
from .._provenance import require_entries
from .._request import Request
from ._clocks import Clocks
from ._plan import Plan
from ._race import Race
from ._rounds import ROOM, Rounds
from ._selector import WINDOW, Selector


class _ColumnSelector(Selector):
    """It fetches columns on the calling thread, and lets go of those that cannot be pivots."""

    def __init__(self, is_probed: bool, *arguments: Any) -> None:
        super().__init__(*arguments)
        #: Whether the pivots so far are known to be those of this matrix.
        self._is_probed = is_probed
        #: How many columns that came with a group were last kept.
        self._spares = 0

    def _step(self, goal: int, is_overdue: bool) -> None:
        before = self.basis.rank
        if self.matrix.kernel.store.has_groups:  # they pile up in a round, so it is short
            goal = min(goal, before + WINDOW)
        super()._step(goal if self._is_probed else before + 1, is_overdue)
        pivots = self.basis.pivots
        self.matrix.prefetch(pivots[before:])
        if not self._is_probed and len(pivots) > before:
            L = self.basis.cholesky(self.matrix.call)
            require_entries(self.matrix, pivots, L, pivots[before:], L[before:])
            self._is_probed = True
        if not self.matrix.is_part:  # whose rows are not numbered as its columns are
            self._forget_columns()

    def _forget_columns(self) -> None:
        assert isinstance(self.clocks, Clocks)
        store = self.matrix.kernel.store
        state = self.clocks.state
        end = self._end[0]
        spares = store.spares(self.basis.pivots)
        if len(spares) > 1.5 * self._spares + 64:  # their due times may be stale
            self.basis.sieve(state, spares[state.due[spares] < end], end)
            self._spares = int((state.due[spares] < end).sum())
        store.forget(spares[state.due[spares] >= end])

    def end_at(self, time: float) -> None:
        """Take no pivot that is due at or after this time."""
        self._now = min(self._now, self._end[0])
        self._end = (time, -math.inf if time < math.inf else math.inf)
        self.exhausted = False


def factor_by_columns(request: Request, race: Race, plan: Plan) -> Factorization:
    selector = partial(_ColumnSelector, race.factor is None)
    made = Rounds(request, race, plan, selector).finished(_to_tolerance)
    if race.start and race.factor is not None and len(made.pivots) == len(race.start.pivots):
        L = race.start.cholesky  # no new column has come, so the probe takes an old one
        require_entries(request.matrix, made.pivots, L, made.pivots[:1], L[:1])
    return made


def _to_tolerance(rounds: Rounds, advance: Callable[[int], Any]) -> None:
    stopping = rounds.stopping
    basis = rounds.basis
    selector = rounds.selector
    assert isinstance(selector, _ColumnSelector)
    goal = min(basis.rank + 1, stopping.cap)
    if basis.greedy and stopping.rtol is None and not rounds.matrix.is_weighted:
        # A greedy pivot is due at 1 / residual, so no column beyond the last need be fetched.
        selector.end_at(1 / stopping.diag_tol if stopping.diag_tol else math.inf)
        while basis.rank < stopping.cap and not selector.exhausted:
            goal = min(math.ceil(ROOM * basis.rank) + WINDOW, stopping.cap)
            rounds.select(goal, goal, advance)
        selector.end_at(math.inf)
        goal = basis.rank
    while True:
        rounds.select(goal, ROOM * goal, advance)
        rounds.sweep()
        if rounds.is_over:
            return
        # Go a quarter of the way, since an overshoot would waste columns.
        goal = basis.rank + max(1, (rounds.forecast() - basis.rank - 2) // 4)
