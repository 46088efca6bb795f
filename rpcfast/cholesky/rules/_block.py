"""The paper's block variant: several pivots drawn at once from the same residual."""

import math

import numpy as np

from ..._base.native import core
from .._basis import Basis, RowState
from .._factorization import Factorization
from .._request import Request
from .._stopping import NO_TALLY
from .._sweeps import PartialFactor, sweep


def factor_by_blocks(
    request: Request, generator: np.random.Generator, block_size: int
) -> Factorization:
    """A block is eliminated largest residual first, down to a small share of that residual.
    That takes the place of the paper's stabilising shift."""
    matrix, stopping, _, _ = request
    cap = stopping.cap
    points = matrix.local_points("method='block'", "Use the default method. ")
    basis = Basis(matrix.kernel, flush=matrix.flush, greedy=True)
    held = PartialFactor(request)
    final_width = 0 if stopping.has_tolerance else cap
    floor = matrix.kernel.floors(matrix.diagonal)
    ties = np.zeros(matrix.size)
    due = np.zeros(matrix.size)
    weights = np.array(matrix.diagonal, order="C")
    tally = NO_TALLY
    evaluated = 0
    with matrix.call.bar("select", stopping.total, "pivots") as advance:
        while basis.rank < cap and stopping.first_met(matrix, tally) is None and weights.any():
            before = basis.rank
            drawn = np.empty(min(block_size, cap - before), np.intp)
            core.sample_alias(weights, generator.random((len(drawn), 2)), drawn)
            ties[drawn] = generator.random(len(drawn))
            due[drawn] = 0
            if before + len(drawn) > held.width:
                held.widen(min(cap, 2 * (before + len(drawn))), final_width)
            state = RowState(points, matrix.diagonal, None, ties, due, held.factor, held.progress)
            # A pivot far below the rest magnifies noise and rounding, so it has to wait.
            horizon = (1e3 if matrix.kernel.is_noisy else 1e5) / float(weights[drawn].max())
            matrix.prefetch(drawn)
            evaluated += basis.race(state, np.unique(drawn), (horizon, math.inf), cap)
            tally = sweep(matrix, basis, held, label=None)
            evaluated += tally.evaluated
            # A block without a pivot retires all its rows, and so the loop must end.
            floor[drawn[(due[drawn] == math.inf) | (basis.rank == before)]] = np.inf
            np.multiply(held.residual, held.residual > floor, out=weights)
            advance(basis.rank - before)
    if tally is NO_TALLY:
        tally = sweep(matrix, basis, held, label=None)
    return Factorization.of(request, basis, evaluated, tally, held)
