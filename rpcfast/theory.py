"""The bounds and identities of Chen, Epperly, Tropp and Webber, "Randomly pivoted Cholesky"."""

import math
from typing import Any

import numpy as np

from ._base.arguments import as_choice, as_integer, as_number
from ._base.convert import as_finite
from ._base.typing import Array
from .cholesky.rules._dpp import log_symmetric_polynomials
from .cholesky.rules._spectrum import dense
from .matrices._kernel_matrix import as_matrix
from .matrices._noise import retry_on_noise

__all__ = ["dpp_error", "expected_residual", "optimal_error", "pivots_needed"]

_RULES = ("rpcholesky", "greedy", "uniform", "diagonal", "dpp", "leverage", "exact_leverage")


def _shares(eigenvalues: Any) -> Array:
    """Each eigenvalue's share of the trace, descending."""
    values = as_finite("eigenvalues", eigenvalues, np.dtype(float))
    if values.ndim != 1 or values.size == 0:
        raise ValueError(
            f"eigenvalues must be a flat list, not empty, but has shape {values.shape}."
        )
    if values.min() < -1e-4 * values.max():
        raise ValueError(f"eigenvalues must not be negative beyond rounding, got {values.min():g}.")
    values = np.sort(np.maximum(values, 0))[::-1]
    if values[0] == 0:
        return values
    values = values / values[0]
    return values / values.sum()


def optimal_error(eigenvalues: Any, rank: int) -> float:
    """Compute the relative trace error of the best approximation of a given rank.

    Parameters
    ----------
    eigenvalues : array_like of shape (N,)
        In any order. Slightly negative ones count as zero.
    rank : int

    Returns
    -------
    float

    Examples
    --------
    >>> rpcfast.theory.optimal_error([1, 1, 2], 1)
    0.5
    """
    return float(_shares(eigenvalues)[as_integer("rank", rank) :].sum())


def dpp_error(eigenvalues: Any, rank: int) -> float:
    """Compute the expected relative trace error of pivots drawn from the k-DPP.

    It is (k + 1)·e_{k+1} / (e_k·tr A), with e_k the elementary symmetric polynomials.

    Parameters
    ----------
    eigenvalues : array_like of shape (N,)
    rank : int
        k.

    Returns
    -------
    float

    Examples
    --------
    >>> round(rpcfast.theory.dpp_error([1, 1, 1, 1], 1), 12)
    0.75
    """
    shares = _shares(eigenvalues)
    rank = as_integer("rank", rank)
    shares = shares[shares > 0]
    if rank >= len(shares):
        return 0.0
    logs = log_symmetric_polynomials(shares, rank + 1)[:, -1]
    return (rank + 1) * math.exp(logs[-1] - logs[-2])


@retry_on_noise
def expected_residual(A: Any) -> Array:
    """Compute A − A² / tr A, the expected residual after one step of RPCholesky.

    Parameters
    ----------
    A : KernelMatrix, array_like, sparse matrix, ColumnMatrix or PSDMatrix
        With N at most 20,000.

    Returns
    -------
    ndarray of shape (N, N)

    Examples
    --------
    >>> rpcfast.theory.expected_residual(np.eye(2))
    array([[0.5, 0. ],
           [0. , 0.5]])
    """
    matrix = as_matrix(A)
    whole = dense(matrix, "expected_residual")
    return whole - (whole / matrix.trace) @ whole if matrix.trace else whole


def pivots_needed(eigenvalues: Any, r: int, eps: float, *, rule: str = "rpcholesky") -> int:
    """Bound the pivots that bring the expected error within 1 + eps of the best of rank r.

    With η the relative error of that best approximation, the bounds are:

    ============================  ============================================================
    ``"rpcholesky"``              r/ε + min(r·log(1/(εη)), r + r·log₊(2ʳ/ε))
    ``"greedy"``                  (1 − (1 + ε)η)·N
    ``"diagonal"``                (r − 1)/(εη) + 1/ε
    ``"uniform"``                 the same, if the diagonal of A is constant
    ``"dpp"``                     r/ε + r − 1
    ``"leverage"``, or its exact  65·(r + r/ε)·log(4·(r + r/ε)/η)
    ============================  ============================================================

    Parameters
    ----------
    eigenvalues : array_like of shape (N,)
        All of them: N is their number.
    r : int
    eps : float
        ε, positive.
    rule : str, default "rpcholesky"

    Returns
    -------
    int
        The bound, rounded up. It may exceed N. If η = 0, it is r for ``"rpcholesky"``,
        ``"greedy"`` and ``"dpp"``, which are then exact; and N for the others, which have no bound.

    Examples
    --------
    >>> rpcfast.theory.pivots_needed(0.5 ** np.arange(1000), 10, 0.5)
    97
    """
    as_choice("rule", rule, _RULES)
    r = as_integer("r", r, 1)
    eps = as_number("eps", eps, positive=True)
    shares = _shares(eigenvalues)
    eta = float(shares[r:].sum())
    if eta == 0:
        return min(r, len(shares)) if rule in ("rpcholesky", "greedy", "dpp") else len(shares)
    if rule == "rpcholesky":
        by_error = -math.log(eps) - math.log(eta)
        by_rank = 1 + max(r * math.log(2) - math.log(eps), 0)
        bound = r / eps + r * min(by_error, by_rank)
    elif rule == "greedy":
        bound = (1 - (1 + eps) * eta) * len(shares)
    elif rule == "dpp":
        bound = r / eps + r - 1
    elif rule in ("uniform", "diagonal"):
        bound = (r - 1) / eps / eta + 1 / eps
    else:
        bound = 65 * (r + r / eps) * (math.log(4 * (r + r / eps)) - math.log(eta))
    return max(0, math.ceil(min(bound, 1e300) - 1e-9))  # 3 / 0.1 must not round up to 31
