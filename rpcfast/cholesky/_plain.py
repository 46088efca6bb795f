"""The plain loop: the simple method, Gibbs pivoting, and the race on small problems."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._base.costs import PLAIN_ROWS
from .._base.native import core
from .._base.typing import Array, Tile
from ..matrices._matrix import Matrix
from ._basis import explain
from ._factorization import Factorization
from ._request import Request
from ._stopping import Tally

#: Without clocks, a column over more coordinates than this is worth splitting among threads.
_THREADED_COLUMN = 2**22


class Draws(NamedTuple):
    """How the plain loop chooses its pivots."""

    #: A uniform for each pivot or, with ``clocks``, a budget for each row.
    variates: Array
    #: Without clocks, a pivot is drawn in proportion to its residual to this power.
    beta: float = 1.0
    clocks: bool = False
    greedy: bool = False


def factor_plainly(request: Request, draws: Draws, threads: int = 1) -> Factorization:
    """With clocks, that many ``threads`` share each step."""
    matrix, stopping, _, out = request
    cap = stopping.cap
    if matrix.size > PLAIN_ROWS:
        raise ValueError(f"The plain loop takes at most {PLAIN_ROWS} rows; use method='lazy'.")
    loop = _Loop(request, draws, threads)
    if out is not None and _blas_can_use(out) and (out.flags.f_contiguous or not draws.clocks):
        factor = out
    else:
        factor = _by_columns(request, min(cap, 64) if stopping.has_tolerance else cap)

    if factor.shape[1] >= cap and not matrix.call.progress:
        rank = loop.run_to(cap, factor)
    else:
        rank, factor = _in_stages(request, loop, factor)

    if out is not None and out is not factor:
        out[:, :rank] = factor[:, :rank]
        factor = out
    pivots = loop.pivots[:rank]
    tally = Tally(loop.curves[0, 1 : rank + 1], loop.curves[1, 1 : rank + 1])
    L = np.zeros((rank, rank), matrix.dtype)
    loop.basis.write_cholesky(L, 0)
    chosen = (request, pivots, matrix.points.read(pivots), matrix.size * rank, tally, L)
    return Factorization(*chosen, factor, loop.residual, symmetric=rank)


class _Loop:
    """The native loop, and what it carries from one stage to the next."""

    def __init__(self, request: Request, draws: Draws, threads: int) -> None:
        matrix = request.matrix
        cap = request.stopping.cap
        self._request = request
        self._draws = draws
        self._threads = threads
        self._touched = 0
        diagonal = matrix.diagonal
        if threads == 1:
            self.residual = diagonal.copy()
        else:
            residual = self.residual = np.empty(matrix.size)
            matrix.call.run(
                lambda rows: np.copyto(residual[rows], diagonal[rows]), matrix.size, flops=200
            )
        self.basis = core.Basis(matrix.kernel.source(), greedy=draws.greedy, flush=matrix.flush)
        self.pivots = np.empty(cap, np.intp)
        self.curves = np.empty((2, cap + 1))

    def run_to(self, goal: int, factor: Array) -> int:
        """Returns the rank that it reached."""
        matrix = self._request.matrix
        kernel = matrix.kernel
        variates, beta, clocks, _ = self._draws
        direct = matrix.local_points("The plain loop").direct if kernel.native else None
        if not clocks and _wants_threads(matrix):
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
        loop = core.PlainLoop(self.basis, rows, variates, self.pivots, goal, clocks, beta)
        goals = self._request.stopping.goals(matrix.summary.trace)
        deal = partial(self._deal, factor) if self._threads > 1 else None
        try:
            return loop.run(self.curves, *goals, deal)
        except core.Fault as fault:
            raise explain(fault, kernel, fault.args[1]) from None

    def _deal(self, factor: Array, work: Callable[[int, int], None]) -> None:
        call = self._request.matrix.call
        # A large page holds the rows of several threads, which would all wait for the first.
        if self.basis.rank + 1 >= self._touched and factor is not self._request.out:
            columns = factor.T[self._touched : 2 * self._touched + 2]
            call.touch(columns.reshape(-1))
            self._touched += len(columns)
        call.each(lambda part: work(part, self._threads), range(self._threads))


def _in_stages(request: Request, loop: _Loop, factor: Array) -> tuple[int, Array]:
    """Run the loop a little at a time, to show progress or to widen F. Returns the rank and F."""
    call = request.matrix.call
    cap = request.stopping.cap
    rank = 0
    with call.bar("select", request.stopping.total, "pivots") as advance:
        while True:
            before = rank
            goal = min(cap, factor.shape[1], rank + 16 if call.progress else cap)
            rank = loop.run_to(goal, factor)
            advance(rank - before)
            if not rank == goal < cap:
                return rank, factor
            if goal == factor.shape[1]:
                old = factor
                factor = _by_columns(request, min(cap, 2 * goal))
                factor[:, :goal] = old


def _wants_threads(matrix: Matrix) -> bool:
    kernel = matrix.kernel
    is_long = kernel.has_coordinates and matrix.size * kernel.dim > _THREADED_COLUMN
    return is_long and matrix.call.n_threads > 1


def _by_columns(request: Request, width: int) -> Array:
    """Contiguous columns suit gemv, and cost no memory until they are written."""
    return request.new_factor(width).reshape(width, request.matrix.size).T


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
        fill, [], matrix.call, flops=8 * kernel.flops, tail=(), dtype=matrix.dtype
    )
