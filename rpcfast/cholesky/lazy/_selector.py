"""The rounds of the lazy method: choose a horizon, sieve, race.

Any horizons give the same pivots, so everything here is a matter of speed alone.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base.call import Call
from ...matrices._matrix import Matrix
from .._basis import Basis
from ._clocks import Clocks, Pool
from ._plan import Plan

if TYPE_CHECKING:
    from ._dask_clocks import DaskClocks

#: The fewest pivots that a round aims at, and how many recent ones predict the pace of the next.
WINDOW = 24
#: Rounds in a row that may pass without a pivot, before one goes without a horizon.
PATIENCE = 12
_NEVER = (math.inf, math.inf)


class Selector:
    """Grows a basis by the race of clocks, or, if the basis is greedy, by largest residual."""

    def __init__(
        self,
        matrix: Matrix,
        basis: Basis,
        clocks: "Clocks | DaskClocks",
        plan: Plan,
        now: float = 0.0,
        end: tuple[float, float] = _NEVER,
    ) -> None:
        """No row is due before ``now``. Rows that have no clock here may be due from ``end`` on."""
        self.matrix = matrix
        self.basis = basis
        self.clocks = clocks
        self.evaluated = 0
        self.exhausted = False
        self._plan = plan
        self._now = now
        self._end = end
        self._boost = 1.0  # grows while pools come up short
        self._reach = plan.pool_size  # the most pivots that a round aims at

    def run(self, goal: int, advance: Callable[[int], Any]) -> None:
        """Select until the rank is ``goal``, or every row has retired.

        It ends whatever the due times are: within ``PATIENCE`` + 1 rounds, there is a new pivot
        or the run is exhausted.
        """
        idle = 0
        while self.basis.rank < goal and not self.exhausted:
            before = self.basis.rank
            self._step(goal, idle >= PATIENCE)
            idle = idle + 1 if self.basis.rank == before else 0
            advance(self.basis.rank - before)

    def _step(self, goal: int, is_overdue: bool) -> None:
        if is_overdue:
            self._force()
        else:
            self._round(goal)

    def _force(self) -> None:
        """With no horizon, every row is renewed, and the earliest wins unless all have retired."""
        basis = self.basis
        before = self.basis.rank
        pool = self.clocks.sieve(basis, math.inf, self._plan.pool_size)
        self.evaluated += pool.evaluated
        if len(pool.rows):
            self.evaluated += self.clocks.race(basis, pool, self._end, before + 1)
        self._now = basis.native.time(basis.rank)
        self._boost = 1.0
        self.exhausted = basis.rank == before

    def _round(self, goal: int) -> None:
        basis = self.basis
        nested = basis.rank >= self._plan.nested_from and not (
            basis.greedy or self.clocks.stores_factor
        )
        size = 3 * basis.rank // 2 if nested else self._plan.pool_size
        before = basis.rank
        left = goal - before
        if nested:  # falling just short of the goal would cost most of a round again
            wanted = int(1.06 * left + 16 if left < 0.75 * basis.rank else 0.5 * basis.rank)
            span = self._long_span(wanted)
        else:
            wanted = min(left + 4, max(WINDOW, basis.rank), size // 2 + 1, self._reach)
            span = self._span(wanted)
        time = min(self._now + span, self._end[0])
        pool = self.clocks.sieve(basis, time, size + 1)
        self.evaluated += pool.evaluated
        self._boost = 4 * self._boost if 4 * len(pool.rows) < wanted else 1.0
        if len(pool.rows) == 0:
            self._now = self.clocks.earliest()
            self.exhausted = self._now == math.inf or self._now > self._end[0]
            return
        is_full = len(pool.rows) > size
        pool, horizon = _bounded(pool, time, size)
        horizon = min(horizon, self._end)
        if len(pool.rows) > self._plan.pool_size:
            self._nested_race(pool, horizon, goal)
        else:
            self.evaluated += self.clocks.race(basis, pool, horizon, goal)
        if basis.greedy:
            # In few dimensions a full pool is of neighbours, which fall together and give few
            # pivots. Rows that were renewed for a horizon far beyond those would be stale again.
            self._reach = 2 * max(1, basis.rank - before if is_full else self._reach)
        self._now = basis.native.time(basis.rank) if basis.rank == goal else horizon[0]
        self.exhausted = self._now == math.inf or (horizon == self._end and basis.rank < goal)

    def _nested_race(self, pool: Pool, horizon: tuple[float, float], goal: int) -> None:
        """Run a large pool to the horizon, in rounds of its own, and keep its rows of F.

        The sieve starts each row from the first pivot, so at large rank it pays to call it seldom.
        """
        basis = self.basis
        count = len(pool.rows)
        state = self.clocks.apart(pool)
        goal = min(goal, basis.rank + count)
        state.factor = np.empty((count, goal), basis.kernel.dtype)
        state.progress = np.zeros(count, np.intc)
        clocks = Clocks(state, Call(self.matrix.call.n_threads))
        inner = Selector(self.matrix, basis, clocks, self._plan, self._now, horizon)
        inner.run(goal, lambda count: None)
        self.evaluated += inner.evaluated
        self.clocks.learn(pool, state.due)

    def _long_span(self, wanted: int) -> float:
        """The same as ``_span``, by a power law through the last third of the pivots."""
        rank = self.basis.rank
        earlier = self.basis.native.time(2 * rank // 3)
        if not 0 < earlier < self._now:
            return self._span(wanted)
        power = min(max(math.log(self._now / earlier) / math.log(1.5), 1), 20)
        return self._boost * self._now * ((1 + wanted / rank) ** power - 1)

    def _span(self, wanted: int) -> float:
        """The time in which about ``wanted`` pivots will fire."""
        basis = self.basis
        if self.matrix.size <= self._plan.pool_size or (basis.greedy and basis.rank == 0):
            return math.inf
        if basis.rank == 0 or self._now == 0:
            trace = self.matrix.trace
            return self._boost * wanted / trace if trace else math.inf
        window = min(WINDOW, basis.rank)
        elapsed = self._now - basis.native.time(basis.rank - window + 1)
        # The pace slows as the residual falls, hence the margin.
        return self._boost * 1.25 * wanted * max(elapsed, 1e-9 * self._now) / window


def _bounded(pool: Pool, time: float, size: int) -> tuple[Pool, tuple[float, float]]:
    """An overfull pool gives up its latest row, whose due time becomes the horizon."""
    if len(pool.rows) <= size:
        return pool, (time, math.inf)
    order = np.lexsort((pool.budgets, pool.due))
    return pool.take(order[:-1]), (pool.due[order[-1]], pool.budgets[order[-1]])
