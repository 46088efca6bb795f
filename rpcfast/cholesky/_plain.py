"""The plain loop: the simple method, Gibbs pivoting, and the race on a tiny matrix."""

import numpy as np

from .._base.native import core
from .._base.typing import Array, Tile
from ..matrices._matrix import Matrix
from ._basis import explain
from ._factorization import Factorization
from ._stopping import Tally

_BLAS_LIMIT = 2**31 - 1
#: A column over more coordinates than this is worth splitting among threads.
_THREADED_COLUMN = 2**22


def factor_plainly(
    run: Factorization, variates: Array, beta: float = 1.0, *, clocks: bool = False
) -> None:
    """Draw each pivot with probability proportional to its residual to the power ``beta``.

    ``variates`` holds a uniform for each pivot or, with ``clocks``, a budget for each row.
    """
    matrix, stopping, kernel = run.matrix, run.stopping, run.matrix.kernel
    points, size, cap = matrix.local_points("The plain loop"), matrix.size, stopping.cap
    if size > _BLAS_LIMIT:
        raise ValueError(f"The plain loop takes at most {_BLAS_LIMIT} rows; use method='lazy'.")
    on_threads = size * points.dim > _THREADED_COLUMN and matrix.call.n_threads > 1
    direct = points.direct if kernel.native and (kernel.store or not on_threads) else None
    native, goals = run.basis.native, stopping.goals(matrix.trace)
    residual, pivots, curves = (
        matrix.diagonal.copy(),
        np.empty(cap, np.intp),
        np.empty((2, cap + 1)),
    )

    factor, goal = run.factor, 0
    if factor is None or not _blas_can_use(factor):
        factor = _by_columns(run, min(cap, 64) if stopping.has_tolerance else cap)
    with matrix.call.bar("select", None if stopping.has_tolerance else cap, "pivots") as advance:
        while True:
            before, goal = (
                goal,
                min(cap, factor.shape[1], goal + 16 if matrix.call.progress else cap),
            )
            rows = core.Rows(
                size,
                direct,
                diagonal=matrix.diagonal,
                residual=residual,
                factor=factor,
                parts=kernel.parts,
                callback=lambda pivot: _column(matrix, points.read(slice(pivot, pivot + 1))),
            )
            try:
                core.plain_loop(native, rows, variates, pivots, curves, goal, beta, clocks, *goals)
            except core.Fault as fault:
                raise explain(fault, kernel, fault.args[1]) from None
            run.evaluated += rows.evaluated
            advance(native.rank - before)
            if not native.rank == goal < cap:
                break
            if goal == factor.shape[1]:
                old, factor = factor, _by_columns(run, min(cap, 2 * goal))
                factor[:, :goal] = old

    rank = native.rank
    if run.factor is None:
        run.factor = factor
    elif run.factor is not factor:
        run.factor[:, :rank] = factor[:, :rank]
    run.basis.record(pivots[:rank], points.read(pivots[:rank]), slice(None))
    run.residual, run.tally = residual, Tally(curves[0, 1 : rank + 1], curves[1, 1 : rank + 1])
    run.symmetry_checked = True


def _by_columns(run: Factorization, width: int) -> Array:
    """Contiguous columns suit gemv, and cost no memory until they are written."""
    return run.new_factor(width).reshape(width, run.matrix.size).T


def _blas_can_use(factor: Array) -> bool:
    return (factor.flags.c_contiguous or factor.flags.f_contiguous) and factor.shape[1] > 1


def _column(matrix: Matrix, landmark: Tile) -> Array:
    kernel = matrix.kernel

    def fill(first_row: int, tile: Tile, out: Array) -> None:
        if not kernel.native:
            out[:] = kernel.block(tile, landmark)[:, 0]
            return
        try:
            core.kernel_column(
                kernel.source(), core.Rows(len(out), tile), core.Rows(1, landmark), out
            )
        except core.Fault as fault:
            raise explain(fault, kernel, first_row + fault.args[1]) from None

    return matrix.points.map(
        fill, [], matrix.call, flops=8 * kernel.flops, tail=(), dtype=matrix.dtype, jobs=8
    )
