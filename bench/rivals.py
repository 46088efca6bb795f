"""What rpcfast is compared with."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.kernel_approximation import Nystroem

from .data import Workload


def uniform_nystroem(work: Workload) -> Any:
    sigma = work.bandwidth
    kernel, gamma = (
        ("rbf", 0.5 / sigma**2) if work.kernel == "gaussian" else ("laplacian", 1 / sigma)
    )
    return Nystroem(kernel, gamma=gamma, n_components=work.rank, random_state=0)


def numpy_loop(column: Callable[[int], np.ndarray], diagonal: np.ndarray, rank: int) -> np.ndarray:
    """The paper's first algorithm in NumPy, with no input checks. Returns Fᵀ."""
    uniforms, d = np.random.default_rng(0).random(rank), diagonal.copy()
    F = np.empty((rank, len(d)))
    for i in range(rank):
        sums = d.cumsum()
        s = sums.searchsorted(uniforms[i] * sums[-1], "right")
        g = column(s) - F[:i, s] @ F[:i]
        F[i] = g / np.sqrt(g[s])
        d -= F[i] ** 2
        np.maximum(d, 0, out=d)
    return F


def numpy_rpcholesky(work: Workload) -> np.ndarray:
    """With the fastest kernel columns that NumPy and SciPy offer: by gemv, or by cdist."""
    X, sigma = work.X, work.bandwidth
    norms = np.einsum("ij,ij->i", X, X) if work.kernel == "gaussian" else np.empty(0)

    def column(s: int) -> np.ndarray:
        if work.kernel == "gaussian":
            return np.exp((X @ X[s] - 0.5 * (norms + norms[s])) / sigma**2)
        return np.exp(cdist(X[s : s + 1], X, "cityblock")[0] / -sigma)

    return numpy_loop(column, np.ones(len(X)), work.rank)


def lean_loop(
    column: Callable[[int], np.ndarray], d: np.ndarray, rank: int, rule: str
) -> np.ndarray:
    """The least that a caller would write. It even lets the residual go negative."""
    F = np.empty((rank, len(d)))
    uniforms = np.empty(0) if rule == "greedy" else np.random.default_rng(0).random(rank)
    for i in range(rank):
        if rule == "greedy":
            s = d.argmax()
        else:
            sums = d.cumsum()
            s = sums.searchsorted(uniforms[i] * sums[-1])
        F[i] = (column(s) - F[:i, s] @ F[:i]) / np.sqrt(d[s])
        d -= F[i] ** 2
    return F


def lean_on_array(A: np.ndarray, rank: int, rule: str) -> np.ndarray:
    return lean_loop(A.__getitem__, A.diagonal().copy(), rank, rule)


def lean_on_points(X: np.ndarray, bandwidth: float, rank: int, rule: str) -> np.ndarray:
    Z = X / bandwidth
    halves = np.einsum("ij,ij->i", Z, Z) / 2
    return lean_loop(lambda s: np.exp(Z @ Z[s] - halves - halves[s]), np.ones(len(X)), rank, rule)
