"""The paper's block variant: several pivots drawn at once from the same residual."""

import math

import numpy as np

from ..._base.native import core
from .._basis import RowState
from .._factorization import Factorization


def factor_by_blocks(run: Factorization, generator: np.random.Generator, block_size: int) -> None:
    """``run`` has a greedy basis.

    A block is eliminated largest residual first, which drops the pivots that the others have
    brought to rounding level. That takes the place of the paper's stabilising shift.
    """
    matrix = run.matrix
    basis = run.basis
    cap = run.stopping.cap
    points = matrix.local_points("method='block'", "Use the default method. ")
    floor = matrix.kernel.floors(matrix.diagonal)
    ties = np.zeros(matrix.size)
    due = np.zeros(matrix.size)
    weights = np.array(matrix.diagonal, order="C")
    total = None if run.stopping.has_tolerance else cap
    with matrix.call.bar("select", total, "pivots") as advance:
        while basis.rank < cap and run.tolerance_rank() is None and weights.any():
            before = basis.rank
            drawn = np.empty(min(block_size, cap - before), np.intp)
            core.sample_alias(weights, generator.random((len(drawn), 2)), drawn)
            ties[drawn] = generator.random(len(drawn))
            due[drawn] = 0
            needed = before + len(drawn)
            factor = run.reserve(needed if needed <= run.capacity else min(cap, 2 * needed))
            state = RowState(points, matrix.diagonal, None, ties, due, factor, run.progress)
            # A pivot far below the rest of the residual magnifies noise, so it has to wait.
            horizon = 1e3 / float(weights[drawn].max()) if matrix.kernel.is_noisy else math.inf
            matrix.prefetch(drawn)
            run.evaluated += basis.race(state, np.unique(drawn), (horizon, math.inf), cap).evaluated
            run.sweep(label=None)
            assert run.residual is not None
            # A block without a pivot retires all its rows, and so the loop must end.
            floor[drawn[(due[drawn] == math.inf) | (basis.rank == before)]] = np.inf
            np.multiply(run.residual, run.residual > floor, out=weights)
            advance(basis.rank - before)
    if basis.rank == 0:
        run.sweep(label=None)
