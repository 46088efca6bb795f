"""What rpcfast is compared with."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.kernel_approximation import Nystroem

from .data import Workload


def uniform_nystroem(work: Workload) -> Any:
    sigma = work.bandwidth
    kernel, gamma = (
        ("rbf", 0.5 / sigma**2) if work.kernel == "gaussian" else ("laplacian", 1 / sigma)
    )
    return Nystroem(kernel, gamma=gamma, n_components=work.rank, random_state=0)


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
