"""Sites: rows at one point count as one neighbour, so that no point can fill a neighbourhood.

Measurements at one point say as much as their mean does, with the sum of their precisions.
"""

from collections.abc import Callable

import numpy as np

from .._base.hashing import row_keys
from .._base.typing import Array
from ..kernels.evaluate._kernel import Kernel
from ..matrices._matrix import Matrix
from ..matrices._passes import runs
from ._neighbors import placed

#: The widest cell whose rows are one site, in bandwidths.
_WIDEST = 1e-3
#: Fewer rows than this take little of a neighbourhood, and stay apart.
_CROWD = 3


def harmless_width(kernel: Kernel, noise: float) -> float:
    """Across a cell of this width, even the roughest kernel varies far less than the noise."""
    return float(np.clip(1e-2 * noise / (kernel.constant_diagonal or 1), 1e-14, _WIDEST))


class Sites:
    """Those of a matrix on this machine. Where the kernel has a distance, the rows in a cell that
    is ``width`` bandwidths across are one site; elsewhere, only equal ones. If a neighbourhood of
    ``count`` holds all the rows anyway, each is a site."""

    def __init__(self, matrix: Matrix, width: float, count: int) -> None:
        #: A point for each site.
        self.matrix = matrix
        self._labels: Array | None = None
        if count >= matrix.size:
            return
        _, first, labels, sizes = np.unique(
            _keys(matrix, width), return_index=True, return_inverse=True, return_counts=True
        )
        if sizes.max() < _CROWD:
            return
        leaders = np.where(sizes[labels] < _CROWD, np.arange(matrix.size), first[labels])
        rows, self._labels, self._sizes = np.unique(
            leaders, return_inverse=True, return_counts=True
        )
        self._members = np.argsort(self._labels, kind="stable")
        self._starts = np.cumsum(self._sizes) - self._sizes
        self.matrix = Matrix(
            matrix.kernel, matrix.among(matrix.points.read(rows)).points, matrix.call
        )

    @property
    def crowded(self) -> Array:
        """The rows that share their site."""
        if self._labels is None:
            return np.empty(0, np.intp)
        return np.flatnonzero(self._sizes[self._labels] > 1)

    @property
    def pairs(self) -> tuple[Array, Array]:
        """Some rows, and for each another of its site."""
        if self._labels is None:
            return self.crowded, self.crowded
        ranked = self._labels[self._members]
        (later,) = (ranked[1:] == ranked[:-1]).nonzero()
        later = later[:: len(later) // 5000 + 1] + 1
        return self._members[later], self._members[later - 1]

    def of(self, rows: Array) -> Array:
        return rows if self._labels is None else self._labels[rows]

    def sizes(self, sites: Array) -> Array:
        return np.ones(len(sites), np.intp) if self._labels is None else self._sizes[sites]

    def pooled(
        self, sites: Array | slice, noises: Array, values: Callable[[Array | slice], Array]
    ) -> tuple[Array, Array]:
        """The noises and the values of some sites. ``values`` gives those of rows."""
        if self._labels is None:
            return noises[sites], values(sites)
        sizes = self._sizes[sites]
        starts = np.cumsum(sizes) - sizes
        rows = self._members[
            np.repeat(self._starts[sites] - starts, sizes) + np.arange(sizes.sum())
        ]
        least = np.minimum.reduceat(noises[rows], starts)
        weights = np.repeat(least, sizes) / noises[rows]
        totals = np.add.reduceat(weights, starts)
        means = np.add.reduceat(weights[:, None] * values(rows), starts) / totals[:, None]
        return least / totals, means


def _keys(matrix: Matrix, width: float) -> Array:
    kernel = matrix.kernel
    reductions = []
    if kernel.formula is not None and kernel.constant_diagonal and not kernel.sparse:
        reductions = kernel.program.reductions  # type: ignore[attr-defined]
    by_cells = bool(reductions) and all(reduction.distance.norm for reduction in reductions)
    keys = np.empty(matrix.size, np.uint64)
    for some in runs(0, matrix.size, 2**15 if kernel.sparse else 2**20 // kernel.dim + 1):
        tile = matrix.local_points("Neighbours").read(some)
        if by_cells:
            with np.errstate(over="ignore"):
                tile = placed(reductions, tile)
                # The offset keeps round numbers off the edges of the cells.
                tile = np.floor(tile * (tile.shape[1] ** 0.5 / width) + 0.37)
        keys[some] = row_keys([tile.astype(float, copy=False)])
    return keys
