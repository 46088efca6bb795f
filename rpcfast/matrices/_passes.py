"""Passes over a matrix: its columns and its products, each entry evaluated and then let go."""

import itertools
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from .._base.call import MOST_WORK, Call
from .._base.products import double_dtype, product_dtype
from .._base.typing import Array, PerRow, Tile
from ..kernels.evaluate._kernel import Kernel
from ..kernels.evaluate._symmetry import Lines, check_mirrored
from ._matrix import Matrix

#: Columns that one pass of ``A @ v`` reads, and so holds in memory.
_COLUMNS = 4096
#: The width of a block of A that is used twice.
_STRIP = 480


def columns(matrix: Matrix, landmarks: Tile, out: Array | None = None) -> Array:
    """The entries of every row with some landmarks."""
    count = landmarks.shape[0]
    return matrix.local_points("A block of all rows").map(
        partial(_fill_block, matrix.kernel, landmarks),
        [],
        matrix.call,
        flops=matrix.kernel.flops * count + 1,
        row_bytes=matrix.dtype.itemsize * count,
        tail=(count,),
        dtype=matrix.dtype,
        out=out,
    )


def apply(
    matrix: Matrix,
    landmarks: Tile,
    coefficients: Array,
    offset: Any = 0,
    prepare: Callable[[Tile], Tile] | None = None,
) -> PerRow:
    """``columns(matrix, landmarks) @ coefficients + offset``, without forming the columns. Each
    tile of points goes through ``prepare`` first."""
    kernel = matrix.kernel
    count = landmarks.shape[0]
    return matrix.points.map(
        partial(_fill_product, kernel, landmarks, coefficients, offset, prepare),
        [],
        matrix.call,
        flops=(kernel.flops + 2 * coefficients.size / max(count, 1)) * count + 1,
        row_bytes=0 if kernel.native else matrix.dtype.itemsize * min(count, 1024),
        tail=coefficients.shape[1:],
        dtype=product_dtype(matrix.dtype, coefficients.dtype),
        label="pass",
    )


def column_sums(matrix: Matrix, landmarks: Tile, without: Array | None = None) -> Array:
    """The conjugate sums of ``columns(matrix, landmarks)``, in double precision, over all rows but
    those in ``without``."""
    kernel = matrix.kernel
    count = landmarks.shape[0]
    return matrix.points.reduce(
        partial(_tile_sums, kernel, landmarks, without),
        [],
        matrix.call,
        flops=(kernel.flops + 2) * count + 1,
        row_bytes=0 if kernel.native else 2 * matrix.dtype.itemsize * count,
        combine=operator.iadd,
        label="pass",
    )


def matvec(matrix: Matrix, vectors: Array) -> Array:
    """``A @ vectors``. The order of its sums does not depend on the threads."""
    points = matrix.local_points("A @ v")
    kernel = matrix.kernel
    size = matrix.size
    if not matrix.is_part and (product := kernel.times(vectors)) is not None:
        return product
    if not (kernel.surely_psd and kernel.native):
        return extend(matrix, Matrix(kernel, points, Call(matrix.call.n_threads)), vectors)
    right = vectors.reshape(size, -1)
    total = np.zeros(right.shape, double_dtype(vectors.dtype))
    height = _STRIP * max(1, min(16, int(MOST_WORK / (kernel.flops * _STRIP**2))))

    def work(job: tuple[slice, slice]) -> tuple[Any, Any]:
        rows, cols = job
        tile = points.read(rows)
        landmarks = points.read(cols)
        if rows == cols:
            return kernel.product(tile, landmarks, right[cols]), 0
        return kernel.products(tile, landmarks, right[rows], right[cols])

    def collect(job: tuple[slice, slice], shares: tuple[Any, Any]) -> None:
        total[job[0]] += shares[0]
        total[job[1]] += shares[1]

    # Each block below the diagonal serves for its mirror image too.
    strips = runs(0, size, _STRIP)
    for at in range(0, len(strips), 64):
        some = strips[at : at + 64]
        jobs = [(rows, cols) for cols in some for rows in [*runs(cols.stop, size, height), cols]]
        matrix.call.each(work, jobs, collect)
    return total.astype(product_dtype(matrix.dtype, vectors.dtype)).reshape(vectors.shape)


def extend(matrix: Matrix, others: Matrix, vectors: Array) -> PerRow:
    """k(the other points, the matrix's) @ vectors."""
    points = matrix.local_points("A.extend")
    parts = (apply(others, points.read(r), vectors[r]) for r in runs(0, matrix.size, _COLUMNS))
    return reduce(operator.iadd, parts)


def check_symmetric(matrix: Matrix, what: str) -> None:
    """Compare every entry with its mirror image, unless they are equal by construction."""
    if matrix.kernel.surely_psd:
        return
    matrix.kernel.expect_all(what)
    kernel = matrix.kernel
    lines = Lines(np.arange(matrix.size), np.sqrt(matrix.diagonal))
    parts = [np.arange(run.start, run.stop) for run in runs(0, matrix.size, 512)]
    for rows, cols in itertools.combinations_with_replacement(parts, 2):
        left = matrix.points.read(rows)
        right = matrix.points.read(cols)
        block = kernel.block(left, right)
        mirror = block if rows is cols else kernel.block(right, left)
        check_mirrored(block, mirror, lines.take(rows), lines.take(cols), kernel.mirror_slack)


def runs(start: int, stop: int, step: int) -> list[slice]:
    return [slice(at, min(at + step, stop)) for at in range(start, stop, step)]


def _fill_block(kernel: Kernel, landmarks: Tile, _: int, tile: Tile, out: Array) -> None:
    out[:] = kernel.block(tile, landmarks)


def _fill_product(
    kernel: Kernel,
    landmarks: Tile,
    coefficients: Array,
    offset: Any,
    prepare: Callable[[Tile], Tile] | None,
    _: int,
    tile: Tile,
    out: Array,
) -> None:
    tile = tile if prepare is None else prepare(tile)
    matrix = coefficients[:, None] if coefficients.ndim == 1 else coefficients
    out[:] = kernel.product(tile, landmarks, matrix).reshape(out.shape) + offset


def _tile_sums(
    kernel: Kernel, landmarks: Tile, without: Array | None, first_row: int, tile: Tile
) -> Array:
    counted = np.ones((tile.shape[0], 1))
    if without is not None:
        counted[np.isin(first_row + np.arange(len(counted)), without)] = 0
    return kernel.products(tile, landmarks, counted)[1][:, 0]
