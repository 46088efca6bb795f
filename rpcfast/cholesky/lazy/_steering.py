"""``weights=`` and ``start=``: checking them, and eliminating the start."""

import math
from typing import Any

import numpy as np

from ..._base.convert import as_indices, is_dask
from ...matrices._matrix import Matrix
from ...matrices._weights import as_weights, weight_tile
from .._basis import Basis
from .._factorization import Factorization
from ._given import eliminate


def with_weights(matrix: Matrix, weights: Any) -> Matrix:
    if weights is None:
        return matrix
    weights = as_weights("weights", weights, matrix, 1.0)
    if not is_dask(weights):
        weights = weight_tile("weights", weights, 0)
    elif not (weights.min() >= 0 and weights.max() < math.inf):
        weight_tile("weights", weights.compute(), 0)  # it raises, and names the row
    # A power of two changes neither pivots nor relative errors, and keeps the budgets in range.
    half = 2.0 ** -(math.frexp(float(weights.max()))[1] // 2)
    return matrix.weighted(weights.astype(float) * half * half)


def start_from(run: Factorization, start: Any) -> None:
    """Eliminate these rows as `nystrom` would, with no time passing."""
    if start is None:
        return
    rows = as_indices("start", start, run.matrix.size)
    rows = rows[np.sort(np.unique(rows, return_index=True)[1])]
    if len(rows) > run.stopping.cap:
        raise ValueError(
            f"start has {len(rows)} rows, but rank={run.stopping.rank}, towards which they count. "
            "Raise the rank."
        )
    found = eliminate(run, rows)
    if found.rank:
        parts = (found.landmarks(), found.cholesky(), found.flush, found.pivots)
        run.basis, run.least_rank = Basis.of(found.kernel, *parts), found.rank
