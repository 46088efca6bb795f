"""The checked matrix that every algorithm works on: a kernel, its points, and one call."""

from functools import partial
from operator import add
from typing import Any

import numpy as np

from .._base.cached import cached
from .._base.call import LEAST_WORK, Call
from .._base.convert import is_dask
from .._base.native import core
from .._base.products import EPSILON, REAL_SIZE
from .._base.typing import Array, PerRow, Tile
from ..kernels.evaluate._binding import bind
from ..kernels.evaluate._callables import CallableKernel
from ..kernels.evaluate._kernel import Kernel
from ._diagonal import Summary, checked_diagonal, fill_diagonal, merge_summaries, summarise
from ._input import AnyPoints, open_points
from ._points import Points


class Matrix:
    def __init__(
        self, kernel: Kernel, points: AnyPoints, call: Call, names: Array | None = None
    ) -> None:
        """``names`` are those of the points' columns, if they came as a frame."""
        self.kernel = kernel
        self.points = points
        self.names = names
        self.call = call.for_user_code() if kernel.runs_user_code else call
        self.size = points.count
        self.dtype = kernel.dtype
        self.on_dask = not isinstance(points, Points)
        #: Whether ``weights`` steer the pivots and weigh the errors.
        self.is_weighted = False
        #: What is added to the kernel's diagonal: a number, or one for each row.
        self.shift: float | PerRow | None = None
        #: Whether these are only some rows of a matrix, which was checked as a whole.
        self.is_part = False
        self._plain_summary: Summary | None = None

    @cached
    def weights(self) -> PerRow:
        return self.points.constant(1.0)

    def weighted(self, weights: PerRow) -> "Matrix":
        """``weights`` are checked, and in double precision."""
        matrix = Matrix(self.kernel, self.points, self.call, self.names)
        matrix.weights = weights
        matrix.is_weighted = True
        matrix.shift = self.shift
        return matrix

    def shifted(self, shift: float | PerRow) -> "Matrix":
        """Only the diagonal changes, so a block that a kernel gives still lacks the shift."""
        matrix = Matrix(self.kernel, self.points, self.call, self.names)
        matrix.shift = shift
        return matrix

    def shift_of(self, rows: Array) -> float | Array | None:
        is_one = self.shift is None or isinstance(self.shift, float)
        return self.shift if is_one else entries_at(self.shift, rows)

    def add_shift(self, block: Array, rows: Array) -> None:
        """To the kernel's entries among these distinct rows."""
        if self.shift is not None:
            np.einsum("ii->i", block)[:] += self.shift_of(rows)

    def local_points(self, what: str, remedy: str = "") -> Points:
        """The points, for a method that cannot run on Dask."""
        if not isinstance(self.points, Points):
            raise TypeError(
                f"{what} cannot run on a Dask array, and will not gather it. {remedy}"
                "If the points fit in memory, pass KernelMatrix(X.compute())."
            )
        return self.points

    @cached
    def diagonal(self) -> PerRow:
        """In double precision, finite and not negative."""
        kernel = self.kernel
        points = self.points
        shift = self.shift
        if kernel.constant_diagonal is not None:  # as the entries have it, rounding included
            value = float(self.dtype.type(kernel.constant_diagonal))
            if shift is None or isinstance(shift, float):
                return points.constant(value + (shift or 0.0))
            return points.constant(value) + shift
        flops = (4 if kernel.native else 30) * kernel.flops * kernel.diagonal_cost
        is_brief = kernel.native and points.direct is not None and flops * self.size < LEAST_WORK
        if is_brief or not kernel.has_coordinates:
            values = kernel.diagonal(points.direct)
            if shift is not None:
                values = values + np.asarray(shift).reshape(-1)
            diagonal, summary = checked_diagonal(kernel, values, 0)
            if not kernel.has_coordinates:
                kernel.rounding = EPSILON[self.dtype.char] * summary.peak
            if kernel.coarseness:
                share = max(core.asymmetry_limit(4), 2 * kernel.coarseness)
                kernel.asymmetry = max(kernel.asymmetry, share * summary.peak)
            self._plain_summary = summary
            return diagonal
        own = points.map(
            partial(fill_diagonal, kernel),
            [],
            self.call,
            flops=flops,
            row_bytes=0 if kernel.native else kernel.flops * 4,
            tail=(),
            dtype=np.dtype(float),
        )
        return own if shift is None else own + shift

    @cached
    def summary(self) -> Summary:
        """Of the diagonal, with the weights."""
        if self.kernel.constant_diagonal == 1 and not self.is_weighted and self.shift is None:
            return Summary(float(self.size), 1.0, 1.0, 1.0)
        diagonal = self.diagonal
        if self.on_dask:
            aligned = [diagonal, self.weights]
            summary = self.points.reduce(
                summarise, aligned, self.call, flops=100, combine=merge_summaries
            )
        elif self.is_weighted:
            summary = summarise(0, None, diagonal, self.weights)
        else:
            summary = self._plain_summary or summarise(0, None, diagonal, None)
        if not core.within_range(summary.peak, REAL_SIZE[self.dtype.char]):
            raise ValueError(
                f"The largest diagonal entry of A is {summary.peak:g}, which is too near the end "
                f"of the range of {self.dtype}. Rescale A."
            )
        if summary.lowest == 0 and not (self.kernel.has_coordinates or self.is_part):
            self.kernel.check_zero_rows(diagonal)
        return summary

    @property
    def trace(self) -> float:
        return self.summary.trace

    @property
    def peak(self) -> float:
        return self.summary.peak

    @property
    def flush(self) -> bool:
        """Whether denormals are negligible beside every row."""
        return negligible_denormals(self.summary.least, self.dtype)

    def among(self, tile: Tile) -> "Matrix":
        """The submatrix on some points, held on this machine."""
        kernel = self.kernel
        points = Points(tile, kernel.point_dtype, sparse=kernel.sparse, checked=True)
        within = Matrix(kernel, points, Call(self.call.n_threads), self.names)
        within.is_part = True
        return within

    def restricted(self, rows: Array, tile: Tile = None) -> "Matrix":
        """The submatrix on a few rows. ``tile`` is their points, if those have been read."""
        within = self.among(self.points.read(rows) if tile is None else tile)
        within.shift = self.shift_of(rows)
        if not self.on_dask:
            within.diagonal = self.diagonal[rows]
        return within

    def subset(self, rows: Array) -> "Matrix":
        """The submatrix on any number of rows of this machine, still read a tile at a time."""
        points = self.local_points("A subset").subset(rows)
        within = Matrix(self.kernel, points, self.call, self.names)
        within.shift = self.shift_of(rows)
        within.diagonal = self.diagonal[rows]
        within.is_part = True
        return within

    def on_dense_tiles(self, formula: Any) -> "Matrix":
        """That formula's matrix on the same points, made dense a tile at a time if need be."""
        kernel = bind(formula, self.kernel.dim, self.kernel.point_dtype, False)
        points = self.points
        if self.kernel.sparse:
            points = open_points(points.name, points.data, points.dtype, False, points.nonnegative)
        return Matrix(kernel, points, self.call, self.names)

    def prefetch(self, rows: Array) -> None:
        """The columns of these rows are about to be read, perhaps by other threads."""
        if self.kernel.store is not None:
            self.kernel.store.fetch(self.points.read(rows)[:, 0])

    def in_double(self) -> "Matrix":
        if self.dtype.char in "dD" and self.kernel.point_dtype.char not in "fF":
            return self
        kernel = self.kernel.in_double()
        if isinstance(kernel, CallableKernel):
            kernel = kernel.tried_on(self.points.read(np.arange(1)))
        matrix = Matrix(kernel, self.points.retyped(kernel.point_dtype), self.call, self.names)
        matrix.shift = self.shift
        return matrix

    def signature_of(self, values: float | PerRow) -> int:
        """Of a number for each row; see ``core.signature``."""
        values = self.points.constant(values) if isinstance(values, float) else values
        if isinstance(values, np.ndarray):
            return _signature_of_tile(0, None, values)
        total = self.points.reduce(_signature_of_tile, [values], self.call, flops=30, combine=add)
        return int(total)


def _signature_of_tile(first_row: int, tile: Tile, values: Array) -> int:
    return core.signature(np.ascontiguousarray(values), first_row)


def entries_at(values: PerRow, rows: Array) -> Array:
    """``values[rows]``, on this machine. Dask wants the rows in order."""
    order = np.argsort(rows)
    return computed(values[rows[order]])[np.argsort(order)]


def computed(values: PerRow) -> Array:
    """Optimising would fuse tasks under keys that the partitions' graphs define unfused."""
    return np.asarray(values.compute(optimize_graph=False) if is_dask(values) else values)


def negligible_denormals(least_diagonal: float, dtype: np.dtype[Any]) -> bool:
    return least_diagonal > flush_from(dtype)


def flush_from(dtype: np.dtype[Any]) -> float:
    return 1e-19 if dtype.char in "fF" else 1e-154
