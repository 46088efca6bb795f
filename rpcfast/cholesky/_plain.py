"""The plain loop: the simple method, Gibbs pivoting, and the race on small problems."""

from functools import partial

import numpy as np

from .._base.native import core
from .._base.typing import Array, Tile
from ..matrices._matrix import Matrix
from ._basis import explain
from ._factorization import Factorization
from ._stopping import Tally

_ALL = slice(None)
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
    cap = run.stopping.cap
    if matrix.size > _BLAS_LIMIT:
        raise ValueError(f"The plain loop takes at most {_BLAS_LIMIT} rows; use method='lazy'.")
    loop = _Loop(run, variates, beta, clocks)
    factor = run.factor
    if factor is None or not _blas_can_use(factor) or (clocks and factor.flags.c_contiguous):
        factor = _by_columns(run, min(cap, 64) if run.stopping.has_tolerance else cap)
    if factor.shape[1] >= cap and not matrix.call.progress:
        rank = loop.run_to(cap, factor)
    else:
        factor = _in_stages(run, factor, loop)
        rank = run.basis.rank

    if run.factor is None:
        run.factor = factor
    elif run.factor is not factor:
        run.factor[:, :rank] = factor[:, :rank]
    pivots = loop.pivots[:rank]
    run.basis.record(pivots, matrix.points.read(pivots), _ALL)
    run.residual = loop.residual
    run.tally = Tally(loop.curves[0, 1 : rank + 1], loop.curves[1, 1 : rank + 1])
    run.symmetry_checked = True


class _Loop:
    """The native loop, and what it carries from one stage to the next."""

    def __init__(self, run: Factorization, variates: Array, beta: float, clocks: bool) -> None:
        cap = run.stopping.cap
        self._run = run
        self._variates = variates
        self._beta = beta
        self._clocks = clocks
        self.residual = run.matrix.diagonal.copy()
        self.pivots = np.empty(cap, np.intp)
        self.curves = np.empty((2, cap + 1))

    def run_to(self, goal: int, factor: Array) -> int:
        """Returns the rank that it reached."""
        run = self._run
        matrix = run.matrix
        kernel = matrix.kernel
        direct = matrix.local_points("The plain loop").direct if kernel.native else None
        if not self._clocks and _wants_threads(matrix):
            direct = None
        rows = core.Rows(
            matrix.size,
            direct,
            diagonal=matrix.diagonal,
            weights=matrix.weights if matrix.is_weighted else None,
            residual=self.residual,
            factor=factor,
            parts=kernel.parts,
            callback=partial(_column, matrix) if direct is None else None,
        )
        trace_goal, peak_goal = run.stopping.goals(matrix.summary.trace)
        try:
            rank = core.plain_loop(
                run.basis.native,
                rows,
                self._variates,
                self.pivots,
                self.curves,
                goal,
                self._beta,
                self._clocks,
                trace_goal,
                peak_goal,
            )
        except core.Fault as fault:
            raise explain(fault, kernel, fault.args[1]) from None
        run.evaluated += rows.evaluated
        return rank


def _wants_threads(matrix: Matrix) -> bool:
    is_long = not matrix.kernel.store and matrix.size * matrix.points.dim > _THREADED_COLUMN
    return is_long and matrix.call.n_threads > 1


def _in_stages(run: Factorization, factor: Array, loop: _Loop) -> Array:
    """Run the loop a little at a time, to show progress or to widen F. Returns F."""
    call = run.matrix.call
    cap = run.stopping.cap
    goal = 0
    with call.bar("select", None if run.stopping.has_tolerance else cap, "pivots") as advance:
        while True:
            before = goal
            goal = min(cap, factor.shape[1], goal + 16 if call.progress else cap)
            rank = loop.run_to(goal, factor)
            advance(rank - before)
            if not rank == goal < cap:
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


def _column(matrix: Matrix, pivot: int) -> Array:
    kernel = matrix.kernel
    landmark = matrix.local_points("The plain loop").read(slice(pivot, pivot + 1))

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
