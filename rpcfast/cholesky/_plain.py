"""The plain loop: the simple method, and Gibbs pivoting."""

import numpy as np

from .._native import core
from .._typing import Array, Tile
from ..matrices._matrix import Matrix
from ._basis import Basis, explain
from ._factorization import Factorization
from ._stopping import Tally

_BLAS_LIMIT = 2**31 - 1
#: A column over more coordinates than this is worth splitting among threads.
_THREADED_COLUMN = 2**22


def factor_plainly(run: Factorization, generator: np.random.Generator, beta: float) -> None:
    """Draw each pivot with probability proportional to its residual to the power ``beta``."""
    matrix, stopping, kernel = run.matrix, run.stopping, run.matrix.kernel
    points, size, cap = matrix.local_points("The plain loop"), matrix.size, stopping.cap
    if size > _BLAS_LIMIT:
        raise ValueError(f"The plain loop takes at most {_BLAS_LIMIT} rows; use method='lazy'.")
    on_threads = size * points.dim > _THREADED_COLUMN and matrix.call.n_threads > 1
    direct = points.direct if kernel.native and not on_threads else None
    native = core.Basis(kernel.source(), flush=matrix.flush)
    residual = np.array(matrix.diagonal, order="C")
    uniforms, pivots = generator.random(cap), np.empty(cap, np.intp)
    traces, peaks = np.empty(cap + 1), np.empty(cap + 1)
    trace_goal, peak_goal = stopping.goals(matrix.trace)

    # Columns are contiguous for gemv, and cost no memory until they are written.
    factor = run.factor if run.factor is not None and _blas_can_use(run.factor) else None
    goal, first = 0, True
    with matrix.call.bar("select", None if stopping.has_tolerance else cap, "pivots") as advance:
        while first or native.rank == goal < cap:
            first = False
            if factor is None or goal == factor.shape[1]:
                width = min(cap, max(64, 2 * goal)) if stopping.has_tolerance else cap
                old, factor = factor, run.new_factor(width).reshape(width, size).T
                if old is not None:
                    factor[:, :goal] = old
                del old
            before = goal
            goal = min(cap, factor.shape[1], goal + 16 if matrix.call.progress else cap)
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
                core.plain_loop(
                    native, rows, uniforms, pivots, traces, peaks,
                    goal=goal, beta=beta, trace_goal=trace_goal, peak_goal=peak_goal,
                )  # fmt: skip
            except core.Fault as fault:
                raise explain(fault, kernel, fault.args[1]) from None
            run.evaluated += rows.evaluated
            advance(native.rank - before)

    assert factor is not None
    rank = native.rank
    if run.factor is None:
        run.factor = factor
    elif run.factor is not factor:
        run.factor[:, :rank] = factor[:, :rank]
    pivots = pivots[:rank].copy()
    run.basis = Basis.of(kernel, points.read(pivots), factor[pivots, :rank], matrix.flush, pivots)
    run.residual, run.tally = residual, Tally(traces[1 : rank + 1], peaks[1 : rank + 1])


def _blas_can_use(factor: Array) -> bool:
    return (factor.flags.c_contiguous or factor.flags.f_contiguous) and factor.shape[1] > 1


def _column(matrix: Matrix, landmark: Tile) -> Array:
    kernel = matrix.kernel

    def fill(first_row: int, tile: Tile, out: Array) -> None:
        if not kernel.native:
            out[:] = kernel.block(tile, landmark)[:, 0]
            return
        try:
            core.kernel_column(kernel.source(), core.Rows(len(tile), tile), landmark, out)
        except core.Fault as fault:
            raise explain(fault, kernel, first_row + fault.args[1]) from None

    return matrix.points.map(
        fill, [], matrix.call, flops=8 * kernel.flops, tail=(), dtype=matrix.dtype, jobs=8
    )
