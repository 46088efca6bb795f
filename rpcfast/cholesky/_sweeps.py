"""Sweeps of all rows, and the F that they fill."""

import math
import operator
from functools import partial
from typing import Any

import numpy as np

from .._base.memory import WORTH_CHECKING
from .._base.typing import Array, PerRow, Tile
from ..matrices._matrix import Matrix
from ._basis import Basis
from ._request import Request
from ._stopping import Tally

#: Rows of fewer bytes are moved in one piece.
_SMALL_BYTES = 2**19
#: F may take up to this many times the memory that its columns fill.
MOST_SLACK = 2.5


class PartialFactor:
    """F as far as it is known. Its rows are contiguous, and each holds ``progress`` columns."""

    def __init__(self, request: Request) -> None:
        matrix = request.matrix
        self._request = request
        self._space = np.empty(0, matrix.dtype)
        self.factor = np.empty((matrix.size, 0), matrix.dtype)
        if request.out is not None:
            self.factor = request.out
        self.progress = np.zeros(matrix.size, np.intc)
        self.residual = np.empty(matrix.size)

    @property
    def width(self) -> int:
        return self.factor.shape[1]

    def widths_up_to(self, cap: int, rank: int) -> list[int]:
        """The steps by which to widen F from this rank, which may run out long before the cap."""
        widths = [cap]
        width = int(cap / MOST_SLACK)
        is_large = len(self.progress) * cap * self.factor.itemsize > WORTH_CHECKING
        while is_large and width > max(16, rank) and self._request.out is None:
            widths.append(width)
            width //= 2
        return widths[::-1]

    def widen(self, width: int, final_width: int = 0) -> None:
        """Make room for that many columns. Up to ``final_width`` it will then grow in place, and
        touch no more pages than it needs."""
        size = len(self.progress)
        if width <= self.width:
            return
        old = self.factor
        in_place = size * max(width, final_width) <= len(self._space)
        if not in_place:
            self._space = self._request.new_factor(max(width, final_width)).reshape(-1)
        self.factor = self._space[: size * width].reshape(size, width)
        self._request.matrix.call.touch(self._space[old.size if in_place else 0 : size * width])
        stop = size if old.shape[1] else 0
        while stop:
            # These rows land beyond all that are still to move, so threads can share them.
            start = math.ceil(stop * old.shape[1] / width) if in_place else 0
            if start == stop or old[:stop].nbytes < _SMALL_BYTES:
                self._move(old, 0, slice(0, stop))
                return
            self._copy(old, start, stop)
            stop = start

    def take_over(self, earlier: Array, width: int, final_width: int) -> None:
        """Begin with the columns of an earlier F, which is left as it is."""
        self.widen(width, final_width)
        self.progress[:] = earlier.shape[1]
        if not np.shares_memory(self.factor, earlier):
            self._copy(earlier, 0, len(earlier))

    def _copy(self, old: Array, start: int, stop: int) -> None:
        share = np.count_nonzero(self.progress[start:stop]) / (stop - start)
        row_bytes = share * old.shape[1] * old.itemsize + 1
        move = partial(self._move, old, start)
        self._request.matrix.call.run(move, stop - start, flops=24 * row_bytes, row_bytes=row_bytes)

    def _move(self, old: Array, first: int, some: slice) -> None:
        rows = slice(first + some.start, first + some.stop)
        begun = np.flatnonzero(self.progress[rows])
        which = slice(None) if 2 * len(begun) > rows.stop - rows.start else begun
        self.factor[rows, : old.shape[1]][which] = old[rows][which]


def sweep(
    matrix: Matrix, basis: Basis, held: PartialFactor | None, label: str | None = "sweep"
) -> Tally:
    """Take every row through the basis, into F if that is held, and tally the residual."""
    work: Any = partial(_tally_tile, basis)
    aligned = [matrix.diagonal, matrix.weights]
    row_bytes = basis.rank * matrix.dtype.itemsize
    if held is not None:
        held.widen(basis.rank)
        work = basis.sweep
        aligned = [held.factor, *aligned, held.residual, held.progress]
        row_bytes = 0
    tally: Tally = matrix.points.reduce(
        work,
        aligned,
        matrix.call,
        flops=basis.flops,
        row_bytes=row_bytes,
        combine=operator.add,
        label=label,
        least_rows=1,
    )
    return tally


def _tally_tile(basis: Basis, first_row: int, tile: Tile, *aligned: Array) -> Tally:
    return basis.features(first_row, tile, *aligned)[1]


def _residual_tile(basis: Basis, first_row: int, tile: Tile, out: Array, diagonal: Array) -> None:
    factor = np.empty((len(out), basis.rank), basis.kernel.dtype)
    basis.sweep(first_row, tile, factor, diagonal, residual=out)


def residual_diagonal(matrix: Matrix, basis: Basis) -> PerRow:
    """The diagonal of A − FFᴴ, by a sweep that stores no F."""
    return matrix.points.map(
        partial(_residual_tile, basis),
        [matrix.diagonal],
        matrix.call,
        flops=basis.flops,
        row_bytes=basis.rank * matrix.dtype.itemsize,
        tail=(),
        dtype=np.dtype(float),
    )
