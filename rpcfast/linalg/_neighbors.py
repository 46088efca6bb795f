"""For each row, in a shuffled order, the nearest of the rows that come before it."""

import numpy as np

from .._base.typing import Array
from ..kernels.evaluate._native import FormulaKernel
from ..kernels.evaluate._program import Reduction
from ..matrices._matrix import Matrix

#: In more dimensions than this, a tree is slower than looking at every entry.
_TREE_DIMENSIONS = 12
_NORMS = {"squared": 2, "manhattan": 1}


def earlier_neighbors(matrix: Matrix, count: int, generator: np.random.Generator) -> Array:
    """Row numbers, of shape (N, count), with -1 where there are too few."""
    order = generator.permutation(matrix.size)
    near = np.full((matrix.size, count), -1, np.intp)
    if (distance := narrow_distance(matrix)) is None:
        _by_entries(matrix, order, near)
    else:
        points = matrix.points.read(order)
        points = points if distance.columns is None else points[:, distance.columns]
        with np.errstate(over="ignore"):
            points = np.clip(points * distance.weights, -1e150, 1e150)
        _by_trees(points, distance.distance.norm, near, matrix.call.n_threads)
    return np.where(near >= 0, order[near], -1)[np.argsort(order)]


def narrow_distance(matrix: Matrix) -> Reduction | None:
    """The distance in few dimensions that decides the kernel, if there is one."""
    kernel = matrix.kernel
    if not isinstance(kernel, FormulaKernel) or kernel.sparse or not kernel.native:
        return None
    if len(kernel.program.reductions) != 1:
        return None
    (only,) = kernel.program.reductions
    return (
        only
        if only.distance.norm and only.periods is None and len(only.weights) <= _TREE_DIMENSIONS
        else None
    )


def _by_trees(points: Array, norm: int, near: Array, n_threads: int) -> None:
    """Each tree holds a quarter more rows than the last, so most of what it finds is earlier."""
    from scipy.spatial import KDTree

    start, count = 1, near.shape[1]
    while start < len(points):
        stop = min(len(points), max(start + start // 4, 2 * count))
        tree, wanted = (
            KDTree(points[:stop]),
            min(stop, 2 * count if start == 1 else count * 4 // 3 + 2),
        )
        for first in range(start, stop, 4096):
            rows = np.arange(first, min(first + 4096, stop))
            found = tree.query(points[rows], range(1, wanted + 1), 0.5, norm, workers=n_threads)[1]
            best = np.argsort(found >= rows[:, None], axis=1, kind="stable")[:, :count]
            found = np.take_along_axis(found, best, axis=1)
            near[rows, : found.shape[1]] = np.where(found < rows[:, None], found, -1)
        start = stop


def _by_entries(matrix: Matrix, order: Array, near: Array) -> None:
    """The most correlated rows. This reads half of A, as one product with it does."""
    count, kernel, step = near.shape[1], matrix.kernel, 8192
    scales = np.sqrt(np.where(matrix.diagonal > 0, matrix.diagonal, 1))[order]

    def search(first: int) -> None:
        rows = np.arange(first, min(first + 192, matrix.size))
        tile, best, names = matrix.points.read(order[rows]), -np.ones(near[rows].shape), near[rows]
        for start in range(0, rows[-1], step):
            cols = np.arange(start, min(start + step, rows[-1]))
            scores = np.abs(kernel.block(tile, matrix.points.read(order[cols])))
            if kernel.constant_diagonal is None:
                scores /= scales[cols]
            late = max(first - start, 0)
            scores[:, late:][cols[late:] >= rows[:, None]] = -1
            top = _largest(scores, count)
            best = np.hstack([best, np.take_along_axis(scores, top, axis=1)])
            names, top = np.hstack([names, cols[top]]), _largest(best, count)
            best, names = (np.take_along_axis(a, top, axis=1) for a in (best, names))
        near[rows] = np.where(best >= 0, names, -1)

    matrix.call.each(search, range(0, matrix.size, 192)[::-1])


def _largest(scores: Array, count: int) -> Array:
    cut = max(scores.shape[1] - count, 0)
    return np.argpartition(scores, cut, axis=1)[:, cut:]
