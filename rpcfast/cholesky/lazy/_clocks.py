"""The clocks of the rows on one machine: their budgets, their due times, and the sieve."""

import dataclasses
import operator

import numpy as np

from ..._base.call import Call
from ..._base.native import core
from ..._base.typing import Array, Tile
from ...matrices._points import Points, join_tiles
from .._basis import Basis, RowState
from ._budgets import fill_budgets

#: Up to this rank L stays in cache. Beyond it, each job reads L from memory.
_CACHED_RANK = 1500


@dataclasses.dataclass
class Pool:
    """Rows that a sieve let through, and what a race on another machine needs of them."""

    rows: Array
    due: Array
    budgets: Array
    evaluated: int = 0
    diagonal: Array | None = None
    tile: Tile = None
    weights: Array | None = None

    def earliest(self, count: int) -> "Pool":
        """The ``count`` earliest rows, in no order. Equal times go to the smaller budget."""
        if len(self.rows) <= count:
            return self
        cut = np.partition(self.due, count - 1)[count - 1]
        (near,) = (self.due <= cut).nonzero()
        key = np.where(self.due[near] < cut, -1, self.budgets[near])
        return self.take(near[np.argpartition(key, count - 1)[:count]])

    def take(self, which: Array) -> "Pool":
        pool = Pool(self.rows[which], self.due[which], self.budgets[which], self.evaluated)
        if self.diagonal is not None:
            pool.diagonal = self.diagonal[which]
            pool.tile = self.tile[which]
        if self.weights is not None:
            pool.weights = self.weights[which]
        return pool


def merge_pools(count: int, a: Pool, b: Pool) -> Pool:
    rows, due, budgets = map(
        np.concatenate, ((a.rows, b.rows), (a.due, b.due), (a.budgets, b.budgets))
    )
    pool = Pool(rows, due, budgets, a.evaluated + b.evaluated)
    if a.diagonal is not None and b.diagonal is not None:
        pool.diagonal = np.concatenate([a.diagonal, b.diagonal])
        pool.tile = join_tiles([a.tile, b.tile])
    if a.weights is not None and b.weights is not None:
        pool.weights = np.concatenate([a.weights, b.weights])
    return pool.earliest(count)


@dataclasses.dataclass
class Clocks:
    state: RowState
    call: Call

    @classmethod
    def started(
        cls,
        points: Points,
        diagonal: Array,
        budgets: Array,
        greedy: bool,
        call: Call,
        weights: Array | None = None,
        first_budget: int = 0,
    ) -> "Clocks":
        """``budgets`` is a key to draw them from, or the budgets themselves. Drawn ones are
        divided by ``weights``; for greedy, the residuals are multiplied by them instead."""
        key = budgets if budgets.dtype.kind == "u" else None
        budgets = budgets if key is None else np.empty(points.count)
        due = np.empty(points.count)

        def start(rows: slice) -> None:
            if key is not None:
                fill_budgets(key, first_budget + points.offset + rows.start, budgets[rows], greedy)
            some = core.Rows(
                rows.stop - rows.start,
                diagonal=diagonal[rows],
                weights=None if weights is None else weights[rows],
                budgets=budgets[rows],
                due=due[rows],
            )
            core.start_clocks(some, greedy)

        call.run(start, points.count, flops=300 if greedy else 600, row_bytes=256)
        state = RowState(points, diagonal, weights if greedy else None, budgets, due)
        return cls(state, call)

    @property
    def stores_factor(self) -> bool:
        return self.state.factor is not None

    def store_in(self, factor: Array | None, progress: Array | None) -> None:
        """From now on, the sieve and the race keep their work in this F."""
        self.state = dataclasses.replace(self.state, factor=factor, progress=progress)

    def retire(self, rows: Array) -> None:
        self.state.due[rows] = np.inf

    def apart(self, pool: Pool) -> RowState:
        """A pool as rows of their own."""
        state = self.state
        whole = self.state.points
        points = Points(whole.read(pool.rows), whole.dtype, sparse=whole.sparse, checked=True)
        numbers = state.number(pool.rows)
        diagonal = state.diagonal[pool.rows]
        return RowState(points, diagonal, None, pool.budgets, pool.due.copy(), numbers=numbers)

    def learn(self, pool: Pool, due: Array) -> None:
        """Take over the due times that a pool reached apart."""
        self.state.due[pool.rows] = due

    def earliest(self) -> float:
        return float(self.state.due.min())

    def sieve(self, basis: Basis, horizon: float, count: int) -> Pool:
        """The ``count`` earliest rows among those that are, up to date, due by the horizon."""
        state = self.state
        horizon = min(horizon, np.finfo(float).max)  # a retired row is never due

        def find(rows: slice) -> Array:
            return (state.due[rows] <= horizon).nonzero()[0] + rows.start

        def renew(some: slice) -> Pool:
            rows = stale[some]
            evaluated = 0
            if basis.rank and len(rows):
                evaluated = basis.sieve(state, rows, horizon)
                rows = rows[state.due[rows] <= horizon]
            return Pool(rows, state.due[rows], state.budgets[rows], evaluated).earliest(count)

        found = self.call.run(
            lambda rows: [find(rows)], len(state.due), flops=40, row_bytes=16, combine=operator.iadd
        )
        stale = join_tiles(found)
        del found
        held = state.points.row_bytes + 64
        flops = basis.flops
        # Nothing is summed here, so the jobs may depend on the threads.
        reading = 16 * basis.rank**2 / self.call.n_threads if basis.rank > _CACHED_RANK else 0
        if state.factor is None:
            # Few rows get far, and a job needs enough of those to share the reading of a large L.
            held += min(4 * basis.rank, 1024 + basis.rank // 8) * basis.kernel.dtype.itemsize
            held *= 5 if basis.rank <= _CACHED_RANK else 1
            flops /= max(1, basis.rank / 500)
        return self.call.run(
            renew,
            len(stale),
            flops=flops,
            row_bytes=held,
            combine=lambda a, b: merge_pools(count, a, b),
            job_cost=reading,
        )

    def race(self, basis: Basis, pool: Pool, horizon: tuple[float, float], goal: int) -> int:
        return basis.race(self.state, pool.rows, horizon, goal)
