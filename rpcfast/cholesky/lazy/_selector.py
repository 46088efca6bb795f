"""The rounds of the lazy method: choose a horizon, sieve, race.

Any horizons give the same pivots, so everything here is a matter of speed alone.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base.call import Call
from ..._base.native import core
from ..._base.typing import Array
from ...matrices._matrix import Matrix
from ...matrices._points import Points
from .._basis import Basis
from ._clocks import Clocks, Pool

if TYPE_CHECKING:
    from ._dask_clocks import DaskClocks

#: The most rows in a race. It bounds the race's memory, and its share of the work, which is serial.
POOL_SIZE = 384
#: The fewest pivots that a round aims at, and how many recent ones predict the pace of the next.
WINDOW = 24
#: Rounds in a row that may pass without a pivot, before one goes without a horizon.
PATIENCE = 12
#: From this rank on, rounds are large and each runs as a race of its own, unless F is stored.
NESTED_FROM = 768


def _greedy_pool_size(size: int) -> int:
    return min(POOL_SIZE, max(96, size // 32))


def centre_as_rounds_would(matrix: Matrix, basis: Basis, budgets: Array) -> None:
    """Greedy's ties can hang on rounding, and that on the centre about which distances in many
    dimensions are expanded. Rounds take it from their first pool, so every other path does too."""
    if matrix.points.dim <= core.CENTRED_ABOVE or matrix.is_weighted:
        return
    points = matrix.points.direct
    size = _greedy_pool_size(matrix.size)
    if matrix.kernel.constant_diagonal is not None and matrix.size > size:
        pool = budgets.argpartition(size)[:size]
        pool = pool[budgets[pool].argsort()]
        basis.native.centre_on(core.Rows(size, points, index=pool))


class Selector:
    """Grows a basis by the race of clocks, or, if the basis is greedy, by largest residual."""

    def __init__(self, matrix: Matrix, basis: Basis, budgets: Array | Clocks) -> None:
        self.matrix = matrix
        self.basis = basis
        self.evaluated = 0
        self.exhausted = False
        self.clocks: Clocks | DaskClocks
        if isinstance(budgets, Clocks):
            self.clocks = budgets
        elif isinstance(matrix.points, Points):
            weights = matrix.weights if matrix.is_weighted else None
            self.clocks = Clocks.started(
                matrix.points, matrix.diagonal, budgets, basis.greedy, matrix.call, weights
            )
            if basis.rank:
                self.clocks.state.due[basis.pivots] = math.inf
        else:
            from . import _dask_clocks

            self.clocks = _dask_clocks.DaskClocks(matrix, matrix.points, budgets, basis.greedy)
        #: Whether to let go of fetched columns that cannot be pivots.
        self.forgets = False
        self._spares = 0  # how many of those were last kept
        self._now = 0.0  # no row is due before this
        self._end = (math.inf, math.inf)  # if nested, rows outside may be due from here on
        self._boost = 1.0  # grows while pools come up short
        self._reach = POOL_SIZE  # the most pivots that a round aims at
        self._pool_size = POOL_SIZE
        if basis.greedy:  # every row of a greedy pool is renewed after nearly every pivot
            self._pool_size = _greedy_pool_size(matrix.size)

    def run(self, goal: int, advance: Callable[[int], Any]) -> None:
        """Select until the rank is ``goal``, or every row has retired.

        It ends whatever the due times are: within ``PATIENCE`` + 1 rounds, there is a new pivot
        or the run is exhausted.
        """
        idle = 0
        while self.basis.rank < goal and not self.exhausted:
            before = self.basis.rank
            if idle < PATIENCE:  # a round that fetches groups is short, since they pile up in it
                piles = self.forgets and self.basis.kernel.store.has_groups
                self._round(min(goal, before + WINDOW) if piles else goal)
            else:
                self._force()
            idle = idle + 1 if self.basis.rank == before else 0
            advance(self.basis.rank - before)
            self._forget_columns()

    def race_all(self, goal: int, allowance: float, advance: Callable[[int], Any]) -> None:
        """One race with every row in its pool, which on small work ends before rounds would have
        begun. It is serial, so after ``allowance`` flops it leaves the rest to them."""
        assert isinstance(self.clocks, Clocks)
        basis = self.basis
        before = basis.rank
        if basis.greedy:
            centre_as_rounds_would(self.matrix, basis, self.clocks.state.budgets)
        rows = np.arange(self.matrix.size)
        raced = basis.race(self.clocks.state, rows, self._end, goal, allowance)
        self.evaluated += raced.evaluated
        self._now = basis.native.time(basis.rank)
        self.exhausted = raced.finished and basis.rank < goal
        advance(basis.rank - before)

    def run_until(self, time: float, goal: int, advance: Callable[[int], Any]) -> None:
        """The same, but take no pivot that is due at or after this time."""
        self._end = (time, -math.inf)
        self.run(goal, advance)
        self._now = min(self._now, time)
        self._end = (math.inf, math.inf)
        self.exhausted = False

    def _forget_columns(self) -> None:
        """Those that came with a group, and are of rows that will never be due."""
        store = self.basis.kernel.store
        basis = self.basis
        end = self._end[0]
        if not (self.forgets and isinstance(self.clocks, Clocks)):
            return
        spares = store.spares(basis.pivots)
        state = self.clocks.state
        if len(spares) > 1.5 * self._spares + 64:  # their due times may be stale
            basis.sieve(state, spares[state.due[spares] < end], end)
            self._spares = int((state.due[spares] < end).sum())
        store.forget(spares[state.due[spares] >= end])

    def _force(self) -> None:
        """With no horizon, every row is renewed, and the earliest wins unless all have retired."""
        basis = self.basis
        before = self.basis.rank
        pool = self.clocks.sieve(basis, math.inf, self._pool_size)
        self.evaluated += pool.evaluated
        if len(pool.rows):
            self.evaluated += self.clocks.race(basis, pool, self._end, before + 1)
        self._now = basis.native.time(basis.rank)
        self._boost = 1.0
        self.exhausted = basis.rank == before

    def _round(self, goal: int) -> None:
        basis = self.basis
        nested = basis.rank >= NESTED_FROM and not (basis.greedy or self.clocks.stores_factor)
        size = 3 * basis.rank // 2 if nested else self._pool_size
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
        if len(pool.rows) > self._pool_size:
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
        inner = Selector(self.matrix, basis, Clocks(state, Call(self.matrix.call.n_threads)))
        inner._now = self._now
        inner._end = horizon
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
        if self.matrix.size <= self._pool_size or (basis.greedy and basis.rank == 0):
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
