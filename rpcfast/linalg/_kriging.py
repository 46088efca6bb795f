"""Kriging: the law of the value at a point, given those at its neighbours.

Vecchia's likelihood, predictions from neighbours and the sparse inverse are all this one loop,
which is in src/simd/krige.h.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from .._base.native import core
from .._base.typing import Array, Tile
from ..kernels._parameters import Derivatives
from ..kernels.evaluate._kernel import Kernel
from ..matrices._points import Points, join_tiles

#: The rows of a block whose entries cost about as much as the call to Python that asks for it.
_BLOCK_ROWS = 160
#: What it costs to copy an entry out of a table of them.
_LOOKUP_FLOPS = 400


class Observed(NamedTuple):
    """Points, each with the variance of its noise and a row of values, in double precision."""

    points: Tile
    noises: Array
    values: Array

    def take(self, rows: Any) -> "Observed":
        return Observed(self.points[rows], self.noises[rows], self.values[rows])


@dataclasses.dataclass
class Kriged:
    """C is the covariance of a point's neighbours and then itself."""

    #: For each point, the last row w of C's inverse Cholesky factor. Given its neighbours, the
    #: point's value has the variance 1 / w[-1]², and the mean −w[:-1]·values / w[-1].
    weights: Array
    #: w·values for each output: the own value's error, in standard deviations.
    surprises: Array
    #: Derivatives of the own values' log densities: by each member's noise; and raw ones by the
    #: kernel, a row for each ``core.BATCH`` points.
    by_noise: Any = None
    by_kernel: Any = None

    @classmethod
    def joined(cls, parts: list["Kriged"]) -> "Kriged":
        fields: Any = zip(*(vars(part).values() for part in parts), strict=True)
        whole: Any = [None if field[0] is None else np.concatenate(field) for field in fields]
        return cls(*whole)


def krige(
    kernel: Kernel,
    near: Array,
    others: Observed,
    own: Observed,
    *,
    blocks: Array | None = None,
    importance: Array | None = None,
    derivatives: Derivatives | None = None,
) -> Kriged:
    """``near`` has each own point's neighbours among ``others``, or -1. ``blocks`` are added to
    the covariances, and read above the diagonal. With ``importance``, what each point's log density
    counts for, there are derivatives too."""
    count, width = near.shape
    source = None
    is_builtin = kernel.formula is not None and kernel.native
    if is_builtin and derivatives is not None:
        source = derivatives.source()
    elif is_builtin and not _table_pays(kernel, near):
        source = kernel.source()
    else:
        entries = _blocks(kernel, near, others.points, own.points)
        blocks = entries if blocks is None else entries + blocks
    if blocks is not None and blocks.dtype.kind == "c":
        return _complex(near, others, own, blocks)
    found = Kriged(np.empty((count, width + 1)), np.empty(own.values.shape))
    if importance is not None:
        found.by_noise = np.empty_like(found.weights)
        if derivatives is not None:
            found.by_kernel = np.zeros((-(-count // core.BATCH), derivatives.size))
    sides = [_native(side, source is not None) for side in (others, own)]
    near = np.ascontiguousarray(near, np.intp)
    blocks = None if blocks is None else np.ascontiguousarray(blocks, float)
    core.krige(source, near, sides[0], sides[1], blocks, importance, *vars(found).values())
    return found


def flops(kernel: Kernel, neighbors: int) -> float:
    """The rough cost of one point."""
    shared = 1 if kernel.native else 0.2  # Python's entries are computed for many points at once
    return (neighbors + 1) ** 2 * (2 * kernel.flops * shared + neighbors)


def gathered(points: Points, near: Array, compact: bool = False) -> tuple[Tile, Any, Array]:
    """A tile with the rows that ``near`` names, and no others if ``compact``; its rows' numbers;
    and ``near`` within it."""
    if points.direct is not None and not compact:
        return points.direct, slice(None), near
    if points.count > 16 * near.size:  # a sort is then quicker than a mark for each row
        rows, places = np.unique(np.maximum(near, 0), return_inverse=True)
        return points.read(rows), rows, np.where(near < 0, -1, places.reshape(near.shape))
    is_named = np.zeros(points.count, bool)
    is_named[np.maximum(near, 0)] = True
    rows = np.flatnonzero(is_named)
    return points.read(rows), rows, np.append(np.cumsum(is_named) - 1, -1)[near]


def _native(side: Observed, with_points: bool) -> tuple["core.Rows", Array, Array]:
    rows = core.Rows(len(side.noises), side.points if with_points else None)
    return rows, np.require(side.noises, float, "A"), np.require(side.values, float, "A")


def _table_pays(kernel: Kernel, near: Array) -> bool:
    """Whether entries are so dear, and neighbourhoods overlap so much, that each is best computed
    once for all of them."""
    count, width = near.shape
    saved = count * (width + 1) ** 2 / 2 * (kernel.flops - _LOOKUP_FLOPS)
    return saved > 0 and (len(np.unique(near)) + count) ** 2 * kernel.flops < saved


def _blocks(kernel: Kernel, near: Array, others: Tile, own: Tile) -> Array:
    """A call to Python costs as much as thousands of entries, so each serves several
    neighbourhoods: all of them, if they have few rows between them."""
    count, width = near.shape
    blocks = np.empty((count, width + 1, width + 1), kernel.dtype)
    step = max(1, _BLOCK_ROWS // (width + 1))
    together = len(np.unique(near)) + count
    if together**2 < count / step * _BLOCK_ROWS**2 * 2:
        step = count
    for start in range(0, count, step or 1):
        some = slice(start, start + step)
        rows, places = np.unique(np.maximum(near[some], 0), return_inverse=True)
        tile = join_tiles([others[rows], own[some]])
        members = np.column_stack(
            [places.reshape(near[some].shape), np.arange(len(rows), tile.shape[0])]
        )
        blocks[some] = kernel.block(tile, tile)[members[:, :, None], members[:, None]]
    return blocks


def _complex(near: Array, others: Observed, own: Observed, blocks: Array) -> Kriged:
    """Only the weights. Each member becomes its imaginary part and then its real part, so the own
    point's imaginary part is one more neighbour."""
    count, width = near.shape
    size = len(others.noises)
    real = np.kron(blocks.real, np.eye(2)) + np.kron(blocks.imag, [[0, 1], [-1, 0]])
    twice = np.column_stack([np.repeat(near, 2, axis=1), size + np.arange(count)])
    noises = np.concatenate([others.noises, own.noises])
    sides = [(core.Rows(0), part, np.empty((len(part), 0))) for part in (noises, own.noises)]
    w = np.empty((count, 2 * width + 2))
    surprises = np.empty((count, 0))
    core.krige(None, twice, sides[0], sides[1], real, None, w, surprises, None, None)
    return Kriged(w[:, 1::2] - 1j * w[:, ::2], surprises)
