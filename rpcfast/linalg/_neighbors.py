"""Finding a point's nearest rows, in the kernel's own distance."""

import dataclasses
import threading
from typing import Any

import numpy as np

from .._base.hashing import copy_numbers, row_keys
from .._base.native import core
from .._base.typing import Array, Tile
from ..kernels.evaluate._binding import bind
from ..kernels.evaluate._program import Reduction
from ..kernels.evaluate._records import IDENTITY, MANHATTAN, SQUARED, Part
from ..matrices._matrix import Matrix
from ..matrices._passes import runs

#: Points that are searched for together.
_QUERIES = 192
#: The candidates in one block of their distances.
_CANDIDATES = 2048
#: A tree may return a neighbour that is this much farther than the true one.
_SLACK = 0.25


class Finder:
    """Searches the rows of a matrix on this machine; with ``order``, as if they stood in it.

    Each term of a sum has its own idea of what is near, so each names a share of the neighbours.
    """

    def __init__(self, matrix: Matrix, count: int, order: Array | None = None) -> None:
        self.count = count
        self._order = order
        self._size = matrix.size
        self._searches: list[_Search] = [
            _ByDistance(matrix, order, count, reductions) for reductions in _distances(matrix)
        ] or [_ByEntries(matrix, order, count)]
        #: Whether the points lie in few effective dimensions.
        self.is_narrow = all(search.dimensions <= 12 for search in self._searches)
        self.flops = sum(search.flops for search in self._searches)

    def nearest(self, tile: Tile, limits: Array | None = None) -> Array:
        """Row numbers, nearest first, with -1 where there are too few. A point with a limit takes
        only the rows that stand before that place."""
        limits = np.full(tile.shape[0], self._size) if limits is None else limits
        found = np.empty((len(limits), self.count), np.intp)
        if not self.count:
            return found
        for some in runs(0, len(limits), _QUERIES):
            lists = [search(tile[some], limits[some]) for search in self._searches]
            found[some] = lists[0] if len(lists) == 1 else _merged(lists)
        return found if self._order is None else np.where(found < 0, -1, self._order[found])


def earlier_neighbors(
    matrix: Matrix, count: int, order: Array, places: Array
) -> tuple[Array, bool]:
    """With the rows standing in ``order``, the nearest earlier rows of those at rising ``places``;
    and whether they lie in few dimensions."""
    finder = Finder(matrix, count, order)
    near = np.empty((len(places), count), np.intp)

    def search(some: slice) -> None:
        near[some] = finder.nearest(matrix.points.read(order[places[some]]), places[some])

    matrix.call.each(search, runs(0, len(places), _QUERIES // 4))
    return near, finder.is_narrow


def _distances(matrix: Matrix) -> list[list[Reduction]]:
    """For each different term, the distances of its factors; none unless all are norms."""
    kernel: Any = matrix.kernel
    if kernel.formula is None or kernel.sparse or not kernel.native:
        return []
    factors = kernel.program.factors
    reductions = kernel.program.reductions
    metrics = {n for n, reduction in enumerate(reductions) if reduction.distance.is_metric}
    terms = (factors[at : at + first.length] for at, first in enumerate(factors))
    used = dict.fromkeys(frozenset(factor.reduction for factor in term) & metrics for term in terms)
    if not all(reductions[n].distance.norm for n in metrics):
        return []
    return [[reductions[n] for n in sorted(term)] for term in used if term]


def placed(reductions: list[Reduction], tile: Tile) -> Array:
    """Coordinates in which these distances are plain norms, in bandwidths."""
    parts = []
    for reduction in reductions:
        x = tile if reduction.columns is None else tile[:, reduction.columns]
        if (periods := reduction.periods) is None:
            with np.errstate(over="ignore"):
                parts.append(x * reduction.weights)
        else:
            angles = 2 * np.pi * (np.fmod(x, periods) / periods)
            parts += [wave(angles) * (reduction.weights / 2) for wave in (np.sin, np.cos)]
    return np.clip(np.hstack(parts), -1e300, 1e300)


def _merged(lists: list[Array]) -> Array:
    """Take from each list in turn, passing over repeats."""
    turns = np.stack(lists, axis=2).reshape(len(lists[0]), -1)
    order = np.argsort(turns, axis=1, kind="stable")
    ranked = np.take_along_axis(turns, order, axis=1)
    ranked[:, 1:][ranked[:, 1:] == ranked[:, :-1]] = -1
    np.put_along_axis(turns, order, ranked, axis=1)
    return first_of(turns, turns >= 0, lists[0].shape[1])


def first_of(found: Array, wanted: Array, count: int) -> Array:
    """In each row, the first ``count`` entries that are wanted, and -1 for any that are lacking."""
    best = np.argsort(~wanted, axis=1, kind="stable")[:, :count]
    kept = np.take_along_axis(np.where(wanted, found, -1), best, axis=1)
    return np.pad(kept, ((0, 0), (0, count - kept.shape[1])), constant_values=-1)


@dataclasses.dataclass
class _Search:
    """Looks at every candidate, a block at a time, and keeps the least unlike."""

    matrix: Matrix
    order: Array | None
    count: int
    dimensions: float = np.inf

    @property
    def flops(self) -> float:
        return self.matrix.size * self.matrix.kernel.flops / 2

    def read(self, some: slice) -> Tile:
        points = self.matrix.local_points("Neighbours")
        return points.read(some if self.order is None else self.order[some])

    def unlikeness(self, candidates: slice, tile: Tile) -> Array:
        raise NotImplementedError

    def __call__(self, tile: Tile, limits: Array) -> Array:
        heaps, names = (np.full((len(limits), self.count), value) for value in (np.inf, -1))
        for some in runs(0, limits.max(), _CANDIDATES):
            core.keep_least(self.unlikeness(some, tile), some.start, limits, heaps, names)
        return np.take_along_axis(names, np.argsort(heaps, axis=1, kind="stable"), axis=1)


class _ByEntries(_Search):
    """The most correlated rows, for any kernel."""

    def unlikeness(self, candidates: slice, tile: Tile) -> Array:
        unlikeness = -np.abs(self.matrix.kernel.block(self.read(candidates), tile))
        if self.matrix.kernel.constant_diagonal is None:
            own = self.matrix.diagonal[candidates if self.order is None else self.order[candidates]]
            unlikeness /= np.sqrt(np.where(own > 0, own, 1))[:, None]
        return unlikeness


class _ByDistance(_Search):
    """In coordinates where the distance is a plain norm: by a tree, if that would be quicker."""

    def __init__(
        self, matrix: Matrix, order: Array | None, count: int, reductions: list[Reduction]
    ) -> None:
        super().__init__(matrix, order, count)
        self._reductions = reductions
        self._centre = np.zeros(1)
        self._norm = max(reduction.distance.norm or 2 for reduction in reductions)
        sample = self._placed(matrix.points.read(np.arange(0, matrix.size, matrix.size // 500 + 1)))
        self._centre = np.median(sample, axis=0)
        dim = sample.shape[1]
        self.dimensions = _effective_dimensions(sample - self._centre, count / matrix.size)
        self._by_tree = matrix.size > (20 + count) * 30 * 1.6 ** min(self.dimensions, 99)
        # Single precision is quicker, and enough unless the points span very many bandwidths.
        single = not self._by_tree and np.abs(sample - self._centre).max() < 1e3
        self._dtype = np.dtype("f" if single else "d")
        self._points = np.empty((matrix.size, dim), self._dtype)
        for some in runs(0, matrix.size, 2**20 // dim + 1):
            self._points[some] = self._placed(self.read(some))
        distance = SQUARED if self._norm == 2 else MANHATTAN
        part = Part(distance, IDENTITY._replace(steep=False), np.ones(dim))
        self._distance = bind(part, dim, self._dtype, False)
        self._trees: dict[int, Any] = {}
        self._lock = threading.Lock()
        #: The places that the trees hold. A tree cannot split equal points, and would go through
        #: all of them for each query; but only the first ``count`` can be anyone's neighbours.
        self._planted: Array | None = None
        if self._by_tree and copy_numbers(row_keys([sample])).any():
            self._planted = np.flatnonzero(copy_numbers(row_keys([self._points])) < count)

    @property
    def flops(self) -> float:
        return 5e4 * self.count if self._by_tree else super().flops

    def _placed(self, tile: Tile) -> Array:
        return np.clip(placed(self._reductions, tile) - self._centre, -1e15, 1e15)

    def unlikeness(self, candidates: slice, tile: Tile) -> Array:
        return self._distance.block(self._points[candidates], tile)

    def __call__(self, tile: Tile, limits: Array) -> Array:
        queries = self._placed(tile).astype(self._dtype)
        size = self.matrix.size
        if not self._by_tree or limits.max() <= _CANDIDATES:
            return super().__call__(queries, limits)
        # Trees hold the first N, N/2, N/4, … rows, so that most of what one finds is early enough.
        found = np.empty((len(limits), self.count), np.intp)
        levels = np.log2(size / np.maximum(limits, 1)).astype(int)
        for level in np.unique(levels):
            some = levels == level
            held = -(-size // 2 ** int(level))
            ends = limits[some, None]
            spare = (held / max(ends.min(), 1) - 1) * (1.3 * self.count + 10)
            wanted = range(1, min(held, self.count + int(np.ceil(spare))) + 1)
            near = self._tree(held).query(queries[some], wanted, _SLACK, self._norm)[1]
            if self._planted is not None:  # a tree gives its own size for a neighbour that it lacks
                known = near < self._tree(held).n
                near = np.where(known, self._planted[np.where(known, near, 0)], size)
            found[some] = first_of(near, near < ends, self.count)
        return found

    def _tree(self, held: int) -> Any:
        from scipy.spatial import KDTree

        with self._lock:
            if held not in self._trees:
                points = self._points[:held]
                if self._planted is not None:
                    points = points[self._planted[self._planted < held]]
                self._trees[held] = KDTree(points, 24, False, balanced_tree=False)
            return self._trees[held]


def _effective_dimensions(sample: Array, share: float) -> float:
    """Along how many axes the points spread farther than a ball that holds this share of them."""
    if sample.shape[1] > 128 or not share:
        return np.inf
    bulk = np.clip(sample, *np.quantile(sample, [0.02, 0.98], axis=0))
    spreads = np.linalg.svd(bulk, compute_uv=False)
    logs = np.log(spreads[spreads > 0])
    radii = (np.log(share) + np.cumsum(logs)) / np.arange(1, len(logs) + 1)
    return float((logs > radii).sum())
