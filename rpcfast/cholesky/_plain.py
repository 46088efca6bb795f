"""The plain loop: the simple method, Gibbs pivoting, and the race on small problems."""

from collections.abc import Callable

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
    matrix = run.matrix
    kernel = matrix.kernel
    points = matrix.local_points("The plain loop")
    size = matrix.size
    cap = run.stopping.cap
    if size > _BLAS_LIMIT:
        raise ValueError(f"The plain loop takes at most {_BLAS_LIMIT} rows; use method='lazy'.")
    direct = points.direct if kernel.native else None
    is_long = not (clocks or kernel.store) and size * points.dim > _THREADED_COLUMN
    if is_long and matrix.call.n_threads > 1:
        direct = None
    native = run.basis.native
    goals = run.stopping.goals(matrix.summary.trace)
    residual = matrix.diagonal.copy()
    pivots = np.empty(cap, np.intp)
    curves = np.empty((2, cap + 1))

    def loop(factor: Array, goal: int) -> None:
        rows = core.Rows(
            size,
            direct,
            diagonal=matrix.diagonal,
            weights=matrix.weights if matrix.is_weighted else None,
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

    factor = run.factor
    if factor is None or not _blas_can_use(factor) or (clocks and factor.flags.c_contiguous):
        factor = _by_columns(run, min(cap, 64) if run.stopping.has_tolerance else cap)
    if factor.shape[1] >= cap and not matrix.call.progress:
        loop(factor, cap)
    else:
        factor = _in_stages(run, factor, loop)

    rank = native.rank
    if run.factor is None:
        run.factor = factor
    elif run.factor is not factor:
        run.factor[:, :rank] = factor[:, :rank]
    pivots = pivots[:rank]
    run.basis.record(pivots, points.read(pivots), slice(None))
    run.residual = residual
    run.tally = Tally(curves[0, 1 : rank + 1], curves[1, 1 : rank + 1])
    run.symmetry_checked = True


def _in_stages(run: Factorization, factor: Array, loop: Callable[[Array, int], None]) -> Array:
    """Run the loop a little at a time, to show progress or to widen F. Returns F."""
    call = run.matrix.call
    cap = run.stopping.cap
    goal = 0
    with call.bar("select", None if run.stopping.has_tolerance else cap, "pivots") as advance:
        while True:
            before = goal
            goal = min(cap, factor.shape[1], goal + 16 if call.progress else cap)
            loop(factor, goal)
            advance(run.basis.rank - before)
            if not run.basis.rank == goal < cap:
                return factor
            if goal == factor.shape[1]:
                old = factor
                factor = _by_columns(run, min(cap, 2 * goal))
                factor[:, :goal] = old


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
