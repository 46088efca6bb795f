"""Factoring on pivots that were chosen all at once."""

import numpy as np

from ..._base.typing import Array
from .._basis import Basis
from .._factorization import Factorization
from ._clocks import Clocks
from ._selector import Selector


def factor_on(run: Factorization, rows: Array) -> None:
    """The whole factorization on distinct ``rows``."""
    run.basis = eliminate(run, rows)
    if run.keep or run.stopping.has_tolerance:
        run.sweep()


def eliminate(run: Factorization, rows: Array) -> Basis:
    """Take distinct ``rows`` largest residual first, and drop those at rounding level.

    In any other order a tiny pivot can come before a large one, and magnify rounding errors until
    the residual is visibly negative. Ties go to the row that was given first.
    """
    matrix = run.matrix
    count = len(rows)
    basis = Basis(matrix.kernel, flush=matrix.flush, greedy=True)
    if count:
        matrix.prefetch(rows)
        selector = Selector(matrix.restricted(rows), basis, np.arange(count, dtype=float))
        assert isinstance(selector.clocks, Clocks)
        state = selector.clocks.state
        state.factor = np.empty((count, count), matrix.dtype)
        state.numbers = rows
        state.progress = np.zeros(count, np.intc)
        with matrix.call.bar("select", run.stopping.cap, "pivots") as advance:
            selector.run(run.stopping.cap, advance)
        run.evaluated += selector.evaluated
    return basis
