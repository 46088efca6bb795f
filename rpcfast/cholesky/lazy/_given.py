"""Factoring on pivots that were chosen all at once."""

from typing import Any

import numpy as np

from ..._base.convert import as_indices
from ..._base.log import logger
from ..._base.typing import Array
from ...matrices._matrix import Matrix
from .._basis import Basis
from .._factorization import Factorization
from .._request import Request
from .._stopping import NO_TALLY
from .._sweeps import PartialFactor, sweep
from ._clocks import Clocks
from ._plan import Plan
from ._selector import Selector

#: Every row of a greedy pool is renewed after nearly every pivot, so the pools are small.
_PLAN = Plan("rounds", pool_size=96)


def distinct_rows(name: str, given: Any, size: int) -> Array:
    """In the order in which they first come."""
    rows = as_indices(name, given, size)
    return rows[np.sort(np.unique(rows, return_index=True)[1])]


def factor_on(request: Request, rows: Array, evaluated: int = 0) -> Factorization:
    """The whole factorization on distinct ``rows``, whose choice took ``evaluated`` entries."""
    matrix, stopping, keep, _ = request
    logger.debug("%d pivots that were chosen at once take a greedy race among them", len(rows))
    held = PartialFactor(request) if keep and not matrix.on_dask else None
    basis, eliminated = eliminate(matrix, rows, stopping.cap)
    tally = sweep(matrix, basis, held) if keep or stopping.has_tolerance else NO_TALLY
    return Factorization.of(request, basis, evaluated + eliminated + tally.evaluated, tally, held)


def eliminate(matrix: Matrix, rows: Array, cap: int) -> tuple[Basis, int]:
    """Take distinct ``rows`` largest residual first, and drop those at rounding level. Also returns
    the number of entries evaluated.

    In any other order a tiny pivot can come before a large one, and magnify rounding errors until
    the residual is visibly negative. Ties go to the row that was given first.
    """
    count = len(rows)
    basis = Basis(matrix.kernel, flush=matrix.flush, greedy=True)
    if not count:
        return basis, 0
    matrix.prefetch(rows)
    among = matrix.restricted(rows)
    ties = np.arange(count, dtype=float)
    clocks = Clocks.started(among.local_points("A race"), among.diagonal, ties, True, among.call)
    clocks.state.numbers = rows
    clocks.store_in(np.empty((count, count), matrix.dtype), np.zeros(count, np.intc))
    selector = Selector(among, basis, clocks, _PLAN)
    with matrix.call.bar("select", cap, "pivots") as advance:
        selector.run(cap, advance)
    return basis, selector.evaluated
