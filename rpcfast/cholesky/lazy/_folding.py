"""The race on an array, to nearly its full rank, where no row can be left alone.

The plain loop takes a block of pivots from the Schur complement, and one `dsyrk` then folds them
into it. The rows that are left always stand last, in ``order``.
"""

import numpy as np

from ..._base.memory import allocate_if_roomy
from ..._base.native import core
from ..._base.typing import Array
from ...matrices._matrix import Matrix
from ...matrices._passes import runs
from .._factorization import Factorization
from .._request import Request
from .._stopping import Tally

_BLOCK = 48
#: Products of smaller entries of F would be denormal, and BLAS's threads do not flush those.
_NEGLIGIBLE = 1e-150


def factor_by_folding(request: Request, budgets: Array, greedy: bool) -> Factorization | None:
    """For a real array in double precision, with no tolerance. If the copy cannot be allocated, or
    anything is amiss with A, it returns None: rounds then find what, and say so."""
    matrix = request.matrix
    size = matrix.size
    cap = request.stopping.cap
    flush = matrix.flush
    schur = allocate_if_roomy((size, size), matrix.dtype, copies=2)
    if schur is None or not _copied(matrix, schur):
        return None
    factor = request.new_factor(cap) if request.out is None else request.out
    order = np.arange(size)
    numbers = np.arange(size)
    # Each row's diagonal entry, residual, budget and weight.
    state = np.array([matrix.diagonal, matrix.diagonal, budgets, matrix.weights])
    pivots = np.empty(cap, np.intp)
    curves = np.empty((2, cap + 1))
    space = np.empty(size * _BLOCK)
    negligible = _NEGLIGIBLE if flush else 0.0

    done = 0
    width = goal = 0
    with matrix.call.bar("select", cap, "pivots") as advance:
        while width == goal and done < cap:
            left = size - done
            goal = min(_BLOCK, cap - done)
            panel = space[: left * goal].reshape(goal, left).T
            diagonal, residual, clocks, weights = state[:, done:]
            source = matrix.kernel.source().triangle(schur[done:, done:])
            basis = core.Basis(source, greedy=greedy, flush=flush)
            rows = core.Rows(
                left, numbers, diagonal=diagonal, weights=weights, residual=residual, factor=panel
            )
            chosen = np.empty(goal, np.intp)
            try:
                width = core.PlainLoop(basis, rows, clocks, chosen, goal, True).run(
                    curves[:, done:]
                )
            except core.Fault:
                return None
            if not width:
                break
            chosen = chosen[:width]
            pivots[done : done + width] = order[done + chosen]
            core.scatter_rows(panel[:, :width], order[done:], factor[:, done:])
            factor[pivots[done : done + width], done + width :] = 0

            # The first rows that are no pivots move to where the later pivots stood.
            staying = np.ones(width, bool)
            staying[chosen[chosen < width]] = False
            movers = staying.nonzero()[0]
            vacated = chosen[chosen >= width]
            order[done + vacated] = order[done + movers]
            state[:, done + vacated] = state[:, done + movers]
            panel[vacated] = panel[movers]
            if width == goal and done + width < cap:
                core.fold(schur[done:, done:], panel, movers, vacated, negligible)
            done += width
            advance(width)

    pivots = pivots[:done]
    residual = np.zeros(size)
    residual[order[done:]] = state[1, done:]
    L = None
    if done == size == factor.shape[1]:  # these pages are ours already
        L = np.take(factor, pivots, 0, schur, "clip")
    tally = Tally(curves[0, 1 : done + 1], curves[1, 1 : done + 1])
    made = (request, pivots, matrix.points.read(pivots), size * done, tally, L)
    return Factorization(*made, factor, residual, symmetric=done)


def _copied(matrix: Matrix, out: Array) -> bool:
    """Copy A's lower triangle, if it is finite and symmetric."""
    array = matrix.kernel.matrix  # type: ignore[attr-defined]
    roots = np.sqrt(matrix.diagonal)
    limits = (core.asymmetry_limit(8), matrix.kernel.mirror_slack)
    verdicts: list[bool] = []
    matrix.call.each(
        lambda rows: core.copy_lower(array, out, rows.start, rows.stop, roots, *limits),
        runs(0, matrix.size, max(256, 2**21 // matrix.size))[::-1],
        lambda rows, verdict: verdicts.append(verdict),
    )
    return all(verdicts)
