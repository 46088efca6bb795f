"""Clocks that live on Dask workers, one set per partition.

Every task is pure: a round makes new due times and leaves the old ones as they were. So a lost
worker's share can be computed again, and the client sees only pools.
"""

import copy
import dataclasses
from functools import partial

import dask
import numpy as np

from ..._base.call import Call
from ..._base.typing import Array
from ...matrices._dask_points import DaskPoints, Shared, fold, share, task
from ...matrices._matrix import Matrix
from ...matrices._points import Points
from .._basis import Basis, RowState
from ._clocks import Clocks, Pool, merge_pools


@dataclasses.dataclass
class _Partition:
    """A partition's clocks without its points, which Dask keeps or reloads as it sees fit."""

    clocks: Clocks
    pool: Pool | None = None

    def __sizeof__(self) -> int:
        return 3 * self.clocks.state.due.nbytes


def _detached(clocks: Clocks, pool: Pool | None = None) -> _Partition:
    clocks.state = dataclasses.replace(clocks.state, points=None)  # type: ignore[arg-type]
    return _Partition(clocks, pool)


def _start(
    points: Points, options: Shared, diagonal: Array, weights: Array | None = None
) -> _Partition:
    key, greedy = options.value
    points.check()
    return _detached(Clocks.started(points, diagonal, key, greedy, Call(1), weights))


def _sieve(points: Points, old: _Partition, options: Shared) -> _Partition:
    basis, horizon, count = options.value
    clocks = copy.copy(old.clocks)
    state = clocks.state = dataclasses.replace(
        clocks.state, points=points, due=clocks.state.due.copy()
    )
    own = basis.pivots - points.offset
    clocks.retire(own[(own >= 0) & (own < points.count)])
    pool = clocks.sieve(basis, horizon, count)
    pool.diagonal = state.diagonal[pool.rows]
    pool.tile = points.read(pool.rows)
    if state.weights is not None:
        pool.weights = state.weights[pool.rows]
    pool.rows = state.number(pool.rows)
    return _detached(clocks, pool)


def _pool(partition: _Partition) -> Pool | None:
    return partition.pool


def _earliest(partition: _Partition) -> float:
    return partition.clocks.earliest()


class DaskClocks:
    """The counterpart of ``Clocks``."""

    stores_factor = False

    def __init__(self, matrix: Matrix, points: DaskPoints, key: Array, greedy: bool) -> None:
        self._matrix = matrix
        self._points = points
        options = share((key, greedy))
        aligned = [matrix.diagonal, matrix.weights][: 1 + matrix.is_weighted]
        # Lazy, so that the first round reads each chunk once for the check and for the sieve.
        self._partitions = [
            task(_start, partition, options, *blocks)
            for partition, *blocks in zip(
                points.partitions, *map(points.split, aligned), strict=True
            )
        ]

    def earliest(self) -> float:
        return float(fold([task(_earliest, part) for part in self._partitions], min))

    def sieve(self, basis: Basis, horizon: float, count: int) -> Pool:
        options = share((basis, horizon, count))
        pairs = zip(self._points.partitions, self._partitions, strict=True)
        self._partitions = list(dask.persist(*(task(_sieve, *pair, options) for pair in pairs)))
        pools = [task(_pool, partition) for partition in self._partitions]
        pool: Pool = fold(pools, partial(merge_pools, count))
        return pool

    def apart(self, pool: Pool) -> RowState:
        assert pool.diagonal is not None
        points = self._matrix.among(pool.tile).local_points("The race")
        return RowState(
            points, pool.diagonal, pool.weights, pool.budgets, pool.due.copy(), numbers=pool.rows
        )

    def learn(self, pool: Pool, due: Array) -> None:
        """The workers keep their stale due times, and retire the pivots in the next sieve."""

    def race(self, basis: Basis, pool: Pool, horizon: tuple[float, float], goal: int) -> int:
        return basis.race(self.apart(pool), np.arange(len(pool.rows)), horizon, goal)
