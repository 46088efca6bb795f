"""The loops and kernels that libraries write in PyTorch and JAX."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import torch
from linear_operator import operators

BANDWIDTH = 3.0


def gaussian(a: Any, b: Any) -> Any:
    """In PyTorch, by the expansion that its libraries use."""
    squares = a.square().sum(-1)[..., :, None] + b.square().sum(-1)[..., None, :] - 2 * a @ b.mT
    return torch.exp(squares.clamp(min=0) / (-2 * BANDWIDTH**2))


def torch_loop(X: Any, rank: int, kernel: Callable[[Any, Any], Any] = gaussian) -> Any:
    """Greedy, for a unit diagonal, with the columns of F contiguous."""
    F = X.new_zeros((rank, len(X)))
    residual = X.new_ones(len(X))
    for i in range(rank):
        s = residual.argmax(0, keepdim=True)
        column = kernel(X[s], X)[0] - F[:i, s][:, 0] @ F[:i]
        F[i] = column / residual[s].sqrt()
        residual -= F[i].square()
    return F.T


def jax_loop(X: Any, rank: int) -> Any:
    """The same for `jax.jit`."""

    def step(i: Any, state: tuple[Any, Any]) -> tuple[Any, Any]:
        F, residual = state
        s = residual.argmax()
        entries = jnp.exp(jnp.square(X - X[s]).sum(-1) / (-2 * BANDWIDTH**2))
        column = (entries - F[:, s] @ F) / jnp.sqrt(residual[s])
        return F.at[i].set(column), residual - column**2

    start = (jnp.zeros((rank, len(X)), X.dtype), jnp.ones(len(X), X.dtype))
    return jax.lax.fori_loop(0, rank, step, start)[0].T


def linear_operator(A: Any, rank: int) -> Any:
    """With no tolerance, so that it goes to the rank too."""
    operator = operators.DenseLinearOperator(A) if torch.is_tensor(A) else A
    return operator.pivoted_cholesky(rank, error_tol=0)
