"""Exact samples of a determinantal point process of fixed size."""

import numpy as np

from ..._base.typing import Array
from ...matrices._kernel_matrix import KernelMatrix, as_matrix
from .._request import Request
from .._stopping import Stopping
from ..lazy._driver import factor_by_race
from ..lazy._race import Race


def log_symmetric_polynomials(eigenvalues: Array, order: int) -> Array:
    """Entry [k, n] is log e_k of the first n eigenvalues, which are positive.

    The polynomials themselves underflow once the spectrum decays; their logarithms do not.
    """
    table = np.full((order + 1, len(eigenvalues) + 1), -np.inf)
    table[0] = 0
    logs = np.log(eigenvalues)
    with np.errstate(under="ignore"):
        for k in range(order):
            table[k + 1, 1:] = np.logaddexp.accumulate(logs + table[k, :-1])
    return table


def draw_dpp(values: Array, vectors: Array, size: int, generator: np.random.Generator) -> Array:
    """``size`` rows with probability proportional to det A[S, S], given the spectrum of A."""
    if size == 0:
        return np.empty(0, np.intp)
    # Choose eigenvectors with probability proportional to the product of their eigenvalues:
    # the last one chosen is at most n with probability e_k(first n) / e_k(all that remain).
    table = log_symmetric_polynomials(values, size)
    chosen = []
    remaining = len(values)
    for k in range(size, 0, -1):
        level = table[k, remaining] - generator.standard_exponential()
        remaining = int(np.searchsorted(table[k, : remaining + 1], level)) - 1
        chosen.append(remaining)
    # RPCholesky on the projector onto them then has exactly the determinantal law.
    projector = as_matrix(KernelMatrix(np.ascontiguousarray(vectors[:, chosen]), "linear"))
    request = Request(projector, Stopping(projector.size, size), keep=False)
    return factor_by_race(request, Race.started(request, "rpcholesky", generator)).pivots
