"""The checked matrix that every algorithm works on: a kernel, its points, and one call."""

import itertools
import operator
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np

from .._base.call import MOST_WORK, Call
from .._base.errors import NotPSDError
from .._base.native import core
from .._base.products import double_dtype, product_dtype, real_dtype
from .._base.typing import Array, PerRow, Tile
from ..kernels._kernel import Kernel
from ..kernels._symmetry import check_mirrored
from ._input import AnyPoints
from ._points import Points

#: Columns that one pass of ``A @ v`` reads, and so holds in memory.
_COLUMNS = 4096
#: The width of a block of A that is used twice.
_STRIP = 480


class Matrix:
    def __init__(self, kernel: Kernel, points: AnyPoints, call: Call) -> None:
        self.kernel, self.points = kernel, points
        self.call = call.for_user_code() if kernel.runs_user_code else call
        self.size, self.dtype = points.count, kernel.dtype
        #: Whether ``weights`` steer the pivots and weigh the errors.
        self.is_weighted = False

    @cached_property
    def weights(self) -> PerRow:
        return self.points.constant(1.0)

    def weighted(self, weights: PerRow) -> "Matrix":
        """``weights`` are checked, and in double precision."""
        matrix = Matrix(self.kernel, self.points, self.call)
        matrix.weights, matrix.is_weighted = weights, True
        return matrix

    @property
    def on_dask(self) -> bool:
        return not isinstance(self.points, Points)

    def local_points(self, what: str, remedy: str = "") -> Points:
        """The points, for a method that cannot run on Dask."""
        if not isinstance(self.points, Points):
            raise TypeError(
                f"{what} cannot run on a Dask array, and will not gather it. {remedy}"
                "If the points fit in memory, pass KernelMatrix(X.compute())."
            )
        return self.points

    @cached_property
    def diagonal(self) -> PerRow:
        """In double precision, finite and not negative."""
        kernel, points = self.kernel, self.points
        if kernel.constant_diagonal is not None:  # as the entries have it, rounding included
            return points.constant(float(self.dtype.type(kernel.constant_diagonal)))
        if not kernel.has_coordinates:
            return _checked_diagonal(kernel, kernel.diagonal(points.direct), 0)
        return points.map(
            partial(_fill_diagonal, kernel),
            [],
            self.call,
            flops=30 * kernel.flops * kernel.diagonal_cost,
            row_bytes=kernel.flops * 4,
            tail=(),
            dtype=np.dtype(float),
        )

    @cached_property
    def _summary(self) -> tuple[float, float, float]:
        """The diagonal's weighted sum, its maximum, and its least positive entry."""
        if self.kernel.constant_diagonal == 1 and not self.is_weighted:
            return float(self.size), 1.0, 1.0
        if self.on_dask:
            summary = self.points.reduce(
                _summarise,
                [self.diagonal, self.weights],
                self.call,
                flops=100,
                combine=_merge_summaries,
            )
        else:
            summary = _summarise(0, None, self.diagonal, self.weights if self.is_weighted else None)
        if not core.within_range(summary[1], real_dtype(self.dtype).itemsize):
            raise ValueError(
                f"The largest diagonal entry of A is {summary[1]:g}, which is too near the end of "
                f"the range of {self.dtype}. Rescale A."
            )
        if not self.kernel.has_coordinates and not self.diagonal.all():
            self.kernel.check_zero_rows(
                self.points.read((self.diagonal == 0).nonzero()[0])[:, 0], summary[1]
            )
        return summary

    @property
    def trace(self) -> float:
        return self._summary[0]

    @property
    def peak(self) -> float:
        return self._summary[1]

    @property
    def flush(self) -> bool:
        """Whether denormals are negligible beside every row."""
        return negligible_denormals(self._summary[2], self.dtype)

    def among(self, tile: Tile) -> "Matrix":
        """The submatrix on some points, held on this machine."""
        kernel = self.kernel
        points = Points(tile, kernel.point_dtype, sparse=kernel.sparse, checked=True)
        return Matrix(kernel, points, Call(self.call.n_threads))

    def restricted(self, rows: Array) -> "Matrix":
        """The submatrix on a few rows."""
        within = self.among(self.points.read(rows))
        if not self.on_dask:
            within.diagonal = self.diagonal[rows]
        return within

    def subset(self, rows: Array) -> "Matrix":
        """The submatrix on any number of rows of this machine, still read a tile at a time."""
        within = Matrix(self.kernel, self.local_points("A subset").subset(rows), self.call)
        within.diagonal = self.diagonal[rows]
        return within

    def check_symmetric(self) -> None:
        """Compare every entry with its mirror image, unless they are equal by construction."""
        if self.kernel.trusted:
            return
        scales, step = np.sqrt(self.diagonal), 512
        runs = [np.arange(at, min(at + step, self.size)) for at in range(0, self.size, step)]
        for rows, cols in itertools.combinations_with_replacement(runs, 2):
            left, right = self.points.read(rows), self.points.read(cols)
            block = self.kernel.block(left, right)
            mirror = block if rows is cols else self.kernel.block(right, left)
            check_mirrored(block, mirror, scales, rows, cols)

    def in_double(self) -> "Matrix":
        if self.dtype.char in "dD" and self.kernel.point_dtype.char not in "fF":
            return self
        kernel = self.kernel.in_double()
        return Matrix(kernel, self.points.retyped(kernel.point_dtype), self.call)

    def checked_out(self, out: Any, widths: tuple[int, ...]) -> Array:
        """A user's array for a row of F per point, of one of the given widths."""
        points = self.local_points("out=", "Leave it out and store the lazy result. ")
        if not isinstance(out, np.ndarray):
            raise TypeError(f"out must be a NumPy array or memory map, got {type(out).__name__}.")
        if out.shape not in [(self.size, width) for width in widths]:
            raise ValueError(f"out must have shape {(self.size, widths[0])}, got {out.shape}.")
        if out.dtype != self.dtype:
            raise TypeError(f"out must have the dtype of A, {self.dtype}, but has {out.dtype}.")
        if not out.flags.writeable:
            raise ValueError("out is read-only; open a memory map with mode='w+' or 'r+'.")
        steps = [stride for n, stride in zip(out.shape, out.strides, strict=True) if n > 1]
        if out.size and (not out.flags.aligned or 0 in steps):
            raise ValueError(f"out has unaligned or overlapping entries: strides {out.strides}.")
        for data in (points.data, getattr(self.kernel, "matrix", None)):
            if isinstance(data, np.ndarray) and np.may_share_memory(out, data):
                raise ValueError("out shares memory with the input; give it an array of its own.")
        return np.asarray(out) if isinstance(out, np.matrix) else out

    def columns(self, landmarks: Tile, out: Array | None = None) -> Array:
        """The entries of every row with some landmarks."""
        return self.local_points("A block of all rows").map(
            partial(_fill_block, self.kernel, landmarks),
            [],
            self.call,
            flops=self.kernel.flops * landmarks.shape[0] + 1,
            row_bytes=self.dtype.itemsize * landmarks.shape[0],
            tail=(landmarks.shape[0],),
            dtype=self.dtype,
            out=out,
        )

    def apply(self, landmarks: Tile, coefficients: Array, offset: Any = 0) -> PerRow:
        """``columns(landmarks) @ coefficients + offset``, without forming the columns."""
        count = landmarks.shape[0]
        return self.points.map(
            partial(_fill_product, self.kernel, landmarks, coefficients, offset),
            [],
            self.call,
            flops=(self.kernel.flops + 2 * coefficients.size / max(count, 1)) * count + 1,
            row_bytes=0 if self.kernel.native else self.dtype.itemsize * min(count, 1024),
            tail=coefficients.shape[1:],
            dtype=product_dtype(self.dtype, coefficients.dtype),
            label="pass",
        )

    def adjoint_apply(self, landmarks: Tile, left: PerRow, check: Any = None) -> Array:
        """``columns(landmarks)ᴴ @ left`` in double, for one number per row, in a pass.
        ``check(tile_of_left, first_row)`` returns them as they are to be used."""
        count = landmarks.shape[0]
        return self.points.reduce(
            partial(_adjoint_share, self.kernel, landmarks, check),
            [left],
            self.call,
            flops=(self.kernel.flops + 2) * count + 1,
            row_bytes=0 if self.kernel.native else 2 * self.dtype.itemsize * count,
            combine=operator.iadd,
            label="pass",
        )

    def matvec(self, vectors: Array) -> Array:
        """``A @ vectors``. The order of its sums does not depend on the threads."""
        points, kernel = self.local_points("A @ v"), self.kernel
        if not (kernel.trusted and kernel.native):
            return self.extend(Matrix(kernel, points, Call(self.call.n_threads)), vectors)
        columns = vectors.reshape(self.size, -1)
        total = np.zeros(columns.shape, double_dtype(vectors.dtype))
        height = _STRIP * max(1, min(16, int(MOST_WORK / (kernel.flops * _STRIP**2))))

        def work(job: tuple[slice, slice]) -> tuple[Any, Any]:
            rows, cols = job
            tile, landmarks = points.read(rows), points.read(cols)
            if rows == cols:
                return kernel.product(tile, landmarks, columns[cols]), 0
            return kernel.products(tile, landmarks, columns[rows], columns[cols])

        def collect(job: tuple[slice, slice], shares: tuple[Any, Any]) -> None:
            total[job[0]] += shares[0]
            total[job[1]] += shares[1]

        # Each block below the diagonal serves for its mirror image too.
        strips = _runs(0, self.size, _STRIP)
        for at in range(0, len(strips), 64):
            jobs = [
                (rows, cols)
                for cols in strips[at : at + 64]
                for rows in [*_runs(cols.stop, self.size, height), cols]
            ]
            self.call.each(work, jobs, collect)
        return total.astype(product_dtype(self.dtype, vectors.dtype)).reshape(vectors.shape)

    def extend(self, others: "Matrix", vectors: Array) -> PerRow:
        """k(the other points, these) @ vectors."""
        points = self.local_points("A.extend")
        runs = _runs(0, self.size, _COLUMNS)
        return reduce(operator.iadd, (others.apply(points.read(run), vectors[run]) for run in runs))


def _runs(start: int, stop: int, step: int) -> list[slice]:
    return [slice(at, min(at + step, stop)) for at in range(start, stop, step)]


def negligible_denormals(least_diagonal: float, dtype: np.dtype[Any]) -> bool:
    return least_diagonal > (1e-19 if dtype.char in "fF" else 1e-154)


def _checked_diagonal(kernel: Kernel, values: Array, first_row: int) -> Array:
    if values.dtype == kernel.dtype and values.dtype.kind == "f":
        real = values.astype(float) + 0.0  # the sum makes -0.0 a plain zero
        if core.all_finite(real) and real.min() >= 0:
            return real
    with np.errstate(all="ignore"):
        real = np.array(values.real, dtype=float) + 0.0
        good = (real >= 0) & (real <= np.finfo(kernel.dtype).max)
        if values.dtype.kind == "c":
            good &= np.abs(values.imag) <= np.finfo(kernel.dtype).eps ** 0.5 * real
    if good.all():
        return real
    row = int(np.argmin(good))
    if not np.abs(values[row]) <= np.finfo(kernel.dtype).max:
        raise kernel.nonfinite(values[row], f"the diagonal, at row {first_row + row}")
    raise NotPSDError(
        f"A is not Hermitian positive semidefinite: the diagonal entry of row {first_row + row} "
        f"is {values[row]:.6g}, and must be real and not negative."
    )


def _fill_diagonal(kernel: Kernel, first_row: int, tile: Tile, out: Array) -> None:
    out[:] = _checked_diagonal(kernel, kernel.diagonal(tile), first_row)


def _fill_block(kernel: Kernel, landmarks: Tile, _: int, tile: Tile, out: Array) -> None:
    out[:] = kernel.block(tile, landmarks)


def _fill_product(
    kernel: Kernel,
    landmarks: Tile,
    coefficients: Array,
    offset: Any,
    _: int,
    tile: Tile,
    out: Array,
) -> None:
    matrix = coefficients[:, None] if coefficients.ndim == 1 else coefficients
    out[:] = kernel.product(tile, landmarks, matrix).reshape(out.shape) + offset


def _adjoint_share(
    kernel: Kernel, landmarks: Tile, check: Any, first_row: int, tile: Tile, left: Array
) -> Array:
    left = left if check is None else check(left, first_row)
    return kernel.products(tile, landmarks, left[:, None])[1][:, 0]


def _summarise(
    _: int, tile: Tile, diagonal: Array, weights: Array | None
) -> tuple[float, float, float]:
    least, most = diagonal.min(), diagonal.max()
    if least == 0:
        least = diagonal.min(initial=np.inf, where=diagonal > 0)
    weighted = diagonal if weights is None or most >= 1e295 else diagonal * weights
    return float(weighted.sum() if most < 1e295 else np.inf), float(most), float(least)


def _merge_summaries(a: tuple[float, ...], b: tuple[float, ...]) -> tuple[float, float, float]:
    return a[0] + b[0], max(a[1], b[1]), min(a[2], b[2])
