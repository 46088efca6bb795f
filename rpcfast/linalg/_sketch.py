"""A sketch of the regression problem: its rows, mixed by a sparse sign matrix Φ into far fewer."""

import operator
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._base.call import Call
from .._base.costs import BANDS_FROM, gram_job_cost
from .._base.native import core
from .._base.products import add_gram, gram_share
from .._base.typing import Array, PerRow, Tile
from ..cholesky._basis import Basis
from ..kernels.evaluate._kernel import Kernel
from ..matrices._explicit import PrecomputedKernel
from ..matrices._matrix import Matrix
from ..matrices._passes import runs
from ..matrices._points import Points

#: Columns that one job sketches. Their part of the sketch should stay in the last-level cache.
_BLOCK = 64
_ROWS = 2048
#: The most that one Dask task returns.
_TASK_BYTES = 2**27
#: From a tile's first row number and its aligned arrays: the columns to append, and the weights.
More = Callable[..., tuple[Array, Array]]


def sketched_gram(
    matrix: Matrix, landmarks: Tile, L: Array, aligned: Sequence[PerRow], more: More, height: int
) -> Array:
    """The upper triangle of SᵀS for S = Φ W^½ [F, more columns]. The weights end ``aligned``."""
    rank = len(L)
    points = matrix.points
    step = max(1, _TASK_BYTES // (8 * height * _BLOCK)) * _BLOCK if matrix.on_dask else rank
    blocks: list[Array] = []
    for start in range(0, rank, step):
        work = partial(_sketch_entries, matrix.kernel, landmarks[start : start + step], height)
        blocks += list(points.whole(work, aligned[-1:], matrix.call, operator.iadd))
    blocks[-1] = blocks[-1][:, : (rank - 1) % _BLOCK + 1]
    extra = points.whole(partial(_sketch_more, more, height), aligned, matrix.call, operator.iadd)
    # The sketch's rows are entries with the landmarks, so a sweep turns them into rows of F.
    basis = Basis.of(PrecomputedKernel(rank, L.dtype), np.arange(rank)[:, None], L, False)
    call = Call(matrix.call.n_threads)
    if rank >= BANDS_FROM:
        return _in_one_array(basis, blocks, extra, call)

    def share(some: slice) -> Array:
        F = basis.features(0, np.hstack([block[some] for block in blocks]))[0]
        return gram_share(F, extra[some], np.ones(len(F)), False)

    gram: Array = call.run(
        share,
        height,
        flops=2 * rank * rank + 1,
        row_bytes=8 * rank + 1,
        combine=operator.iadd,
        job_cost=gram_job_cost(rank),
    )
    return gram


def _in_one_array(basis: Basis, blocks: list[Array], extra: Array, call: Call) -> Array:
    """Threads share first a chunk's rows of F, and then the columns of the sum."""
    space = np.empty((min(_ROWS, len(extra)), basis.rank))
    gram: Any = None

    def sweep(chunk: slice, F: Array, some: slice) -> None:
        basis.sweep(0, np.hstack([block[chunk][some] for block in blocks]), F[some])

    for chunk in runs(0, len(extra), _ROWS):
        F = space[: chunk.stop - chunk.start]
        call.run(partial(sweep, chunk, F), len(F), flops=basis.flops, row_bytes=8 * basis.rank)
        gram = add_gram(gram, F, extra[chunk], np.ones(len(F)), False, call)
    return gram


def _sketch_entries(
    kernel: Kernel,
    landmarks: Tile,
    height: int,
    points: Points,
    aligned: Sequence[Array],
    call: Call,
) -> Array:
    blocks = np.zeros((-(-landmarks.shape[0] // _BLOCK), height, _BLOCK))

    def add(first_row: int, tile: Tile, scales: Array, number: int) -> None:
        columns = landmarks[number * _BLOCK : (number + 1) * _BLOCK]
        # Dask's workers give freed memory back at once, so a new array would be new pages.
        space = np.empty((min(_ROWS, len(scales)), columns.shape[0]), kernel.dtype)
        for start in range(0, len(scales), _ROWS):
            some = slice(start, start + _ROWS)
            if kernel.native:
                entries = space[: len(scales[some])]
                kernel.fill_natively(tile[some], columns, entries)
            else:
                entries = kernel.block(tile[some], columns)
            core.sketch(entries, scales[some], first_row + start, 0, blocks[number])

    for rows, tile in points.chunks(32 * _ROWS, call, "sketch"):
        scales = np.sqrt(np.abs(aligned[0][rows]), dtype=float)
        call.each(partial(add, points.offset + rows.start, tile, scales), range(len(blocks)))
    return blocks


def _sketch_more(
    more: More, height: int, points: Points, aligned: Sequence[Array], call: Call
) -> Array:
    out: Any = None
    for start in range(0, points.count, _ROWS):
        first_row = points.offset + start
        columns, weights = more(first_row, *(a[start : start + _ROWS] for a in aligned))
        out = np.zeros((height, columns.shape[1])) if out is None else out
        core.sketch(np.ascontiguousarray(columns), np.sqrt(weights), first_row, 0, out)
    return out
