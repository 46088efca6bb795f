"""The race on an array, to nearly its full rank, where no row can be left alone.

The plain loop takes a block of pivots from the Schur complement, and one `dsyrk` then folds them
into it. The rows that are left always stand last, in ``order``.
"""

import math

import numpy as np

from ..._base.memory import allocate_if_roomy
from ..._base.native import core
from ..._base.typing import Array
from ...matrices._passes import runs
from .._factorization import Factorization
from .._stopping import Tally

_BLOCK = 48
#: Products of smaller entries of F would be denormal, and BLAS's threads do not flush those.
_NEGLIGIBLE = 1e-150


def factor_by_folding(run: Factorization, budgets: Array) -> bool:
    """For a real array in double precision, with no tolerance. If memory is short, or anything is
    amiss with A, it returns False: the lazy method then finds what, and says so.

    So it does if greedy meets a tie after a fold, whose rounding would break it in another way.
    """
    matrix = run.matrix
    size = matrix.size
    cap = run.stopping.cap
    schur = allocate_if_roomy((size, size), matrix.dtype, copies=2)
    if schur is None or not _copied(run, schur):
        return False
    factor = run.new_factor(cap) if run.factor is None else run.factor
    order = np.arange(size)
    numbers = np.arange(size)
    # Each row's diagonal entry, residual, budget and weight.
    state = np.array([matrix.diagonal, matrix.diagonal, budgets, matrix.weights])
    pivots = np.empty(cap, np.intp)
    curves = np.empty((2, cap + 1))
    space = np.empty(size * _BLOCK)
    tie_scale = float((state[0] * state[3]).max()) if run.basis.greedy else 0.0
    negligible = _NEGLIGIBLE if matrix.flush else 0.0

    done = 0
    width = goal = 0
    with matrix.call.bar("select", cap, "pivots") as advance:
        while width == goal and done < cap:
            left = size - done
            goal = min(_BLOCK, cap - done)
            panel = space[: left * goal].reshape(goal, left).T
            diagonal, residual, clocks, weights = state[:, done:]
            source = matrix.kernel.source().triangle(schur[done:, done:])
            basis = core.Basis(source, greedy=run.basis.greedy, flush=matrix.flush)
            rows = core.Rows(
                left, numbers, diagonal=diagonal, weights=weights, residual=residual, factor=panel
            )
            chosen = np.empty(goal, np.intp)
            try:
                core.plain_loop(
                    basis,
                    rows,
                    clocks,
                    chosen,
                    curves[:, done:],
                    goal,
                    1,
                    True,
                    -math.inf,
                    -math.inf,
                    tie_scale if done else 0,
                )
            except core.Fault:
                return False
            width = basis.rank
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
    run.factor = factor
    run.residual = np.zeros(size)
    run.residual[order[done:]] = state[1, done:]
    if done == size == factor.shape[1]:  # its pages are ours already
        run.cholesky = np.take(factor, pivots, 0, schur, "clip")
    else:
        del schur, source, basis
        run.cholesky = np.ascontiguousarray(factor[pivots, :done])
    run.basis.record(pivots, matrix.points.read(pivots), slice(None))
    run.tally = Tally(curves[0, 1 : done + 1], curves[1, 1 : done + 1])
    run.evaluated += size * done
    run.symmetry_checked = True
    return True


def _copied(run: Factorization, out: Array) -> bool:
    """Copy A's lower triangle, if it is finite and symmetric."""
    matrix = run.matrix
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
