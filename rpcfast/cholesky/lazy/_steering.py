"""``weights=`` and ``start=``: checking them, and eliminating the start."""

import math
from typing import Any

import numpy as np

from ..._base.convert import as_indices, is_dask
from ..._base.native import core
from ...matrices._matrix import Matrix
from ...matrices._weights import as_weights, weight_tile
from .._basis import Basis
from .._factorization import Factorization
from ._given import eliminate


def with_weights(matrix: Matrix, weights: Any) -> Matrix:
    if weights is None:
        return matrix
    weights = as_weights("weights", weights, matrix, 1.0)
    if is_dask(weights):
        least = float(weights.min())
        most = float(weights.max())
    else:
        weights = weights.astype(float, copy=False)
        _, most, _, least = core.summarise(weights, None)
    if not (least >= 0 and most < math.inf):
        weight_tile("weights", np.asarray(weights), 0)  # it raises, and names the row
    # A power of two changes neither pivots nor relative errors, and keeps the budgets in range.
    half = 2.0 ** -(math.frexp(most)[1] // 2)
    return matrix.weighted(weights.astype(float, copy=False) * half * half)


def start_from(run: Factorization, start: Any) -> None:
    """Eliminate these rows as `nystrom` would, with no time passing."""
    if start is None:
        return
    given = as_indices("start", start, run.matrix.size)
    rows = given[np.sort(np.unique(given, return_index=True)[1])]
    if len(rows) > run.stopping.cap:
        raise ValueError(
            f"start has {len(rows)} rows, but rank={run.stopping.rank}, towards which they count. "
            "Raise the rank."
        )
    found = eliminate(run, rows)
    run.stopping.count_start(len(given), found.rank)
    if found.rank:
        parts = (found.landmarks(), found.cholesky(), found.flush, found.pivots)
        run.basis = Basis.of(found.kernel, *parts, greedy=run.basis.greedy)
        run.started = found.rank
