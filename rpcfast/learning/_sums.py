"""Sums over the rows of F, a tile at a time."""

import dataclasses
import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._base.call import Call
from .._base.products import add_gram, gram_share
from .._base.typing import Array, Tile
from ..cholesky._approximation import Approximation
from ..cholesky._basis import Basis
from ..matrices._matrix import Matrix
from ..matrices._points import Points

#: From a tile's first row number, its rows of F and its aligned arrays: the columns to append to
#: F, and the rows' weights. Several sets of weights give a Gram matrix each.
Extend = Callable[..., tuple[Array, Array]]
_CHUNK = 3072


@dataclasses.dataclass
class SweepTotal:
    values: Any
    residual_trace: float

    def __iadd__(self, other: "SweepTotal") -> "SweepTotal":
        self.values += other.values
        self.residual_trace += other.residual_trace
        return self

    def copy(self) -> "SweepTotal":
        return SweepTotal(self.values.copy(), self.residual_trace)


def sum_tile(
    basis: Basis, function: Any, first_row: int, tile: Tile, diagonal: Array, *aligned: Array
) -> SweepTotal:
    F, tally = basis.features(first_row, tile, diagonal)
    residual = tally.traces[-1] if basis.rank else diagonal.sum()
    return SweepTotal(function(first_row, F, *aligned), float(residual))


def sum_kept(
    function: Any, first_row: int, tile: Tile, F: Array, residual: Array, *aligned: Array
) -> SweepTotal:
    """The same from a stored F. The function gets a copy, which it may change."""
    return SweepTotal(function(first_row, np.array(F, order="C"), *aligned), float(residual.sum()))


def moved(origin: Array, extend: Extend, first_row: int, F: Array, *aligned: Array) -> Any:
    """``extend``, once ``origin`` has been taken from each row of F."""
    F -= origin
    return extend(first_row, F, *aligned)


def gram_tile(extend: Extend, flush: bool, first_row: int, F: Array, *aligned: Array) -> Array:
    columns, weights = extend(first_row, F, *aligned)
    if weights.ndim == 1:
        return gram_share(F, columns, weights, flush)
    return np.array([gram_share(F, columns, one, flush) for one in weights])


def gram_of_kept(
    kept: Approximation, extend: Extend, matrix: Matrix, aligned: Sequence[Array]
) -> SweepTotal:
    """The sum of ``gram_tile``, from a stored F. Many of its rows are those of L."""
    F = np.array(kept.factor, order="C")  # ``extend`` may change it
    columns, weights = extend(0, F, *aligned)
    totals = [
        add_gram(None, F, columns, one, matrix.flush, matrix.call, kept.pivots)
        for one in np.atleast_2d(weights)
    ]
    total = totals[0] if weights.ndim == 1 else np.array(totals)
    return SweepTotal(total, float(kept.residual_diagonal.sum()))


def gram_in_bands(
    basis: Basis, extend: Extend, points: Points, aligned: Sequence[Array], call: Call
) -> SweepTotal:
    """The sum of ``gram_tile``, in one array: threads share first a chunk's rows of F, and then
    the columns of the sum."""
    buffer = np.empty((min(_CHUNK, points.count), basis.rank), basis.kernel.dtype)
    totals: list[Any] = []
    residual = 0.0

    def sweep(first_row: int, arrays: list[Any], some: slice) -> Any:
        return basis.sweep(first_row + some.start, *(array[some] for array in arrays))

    for rows, tile in points.chunks(_CHUNK, call, "sweep"):
        F = buffer[: tile.shape[0]]
        first_row = points.offset + rows.start
        diagonal, *others = (array[rows] for array in aligned)
        work = partial(sweep, first_row, [tile, F, diagonal])
        residual += call.run(work, len(F), flops=basis.flops, combine=operator.add).traces[-1]
        columns, weights = extend(first_row, F, *others)
        sets = np.atleast_2d(weights)
        totals = [
            add_gram(total, F, columns, one, basis.flush, call)
            for total, one in zip(totals or [None] * len(sets), sets, strict=True)
        ]
    return SweepTotal(totals[0] if weights.ndim == 1 else np.array(totals), residual)
