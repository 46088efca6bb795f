"""Inducing points for a sparse process."""

from typing import Any

import numpy as np
import torch

from .._base.arguments import as_generator, as_integer
from .._base.typing import Array, Seed
from ..cholesky._api import select_pivots
from ..matrices._kernel_matrix import KernelMatrix
from ._matrices import Batch, as_array


def inducing_points(
    covar_module: Any, X: Any, count: int, *, weights: Any = None, rng: Seed = None
) -> Any:
    """Choose rows of X as inducing points, by randomly pivoted Cholesky.

    A model's parameters have a fixed shape, so if the rank runs out, other rows fill the rest:
    first those that the kernel still tells apart, and repeated points last.

    Parameters
    ----------
    covar_module : gpytorch.kernels.Kernel
    X : torch.Tensor of shape (..., N, d) or (N,)
        Its batch shape and the module's broadcast, and each element gets points of its own.
    count : int
        Above N, it means N.
    weights : torch.Tensor or array_like of shape (..., N), optional
        Numbers w ≥ 0. A point is drawn in proportion to its weight times its residual variance.
    rng : int or numpy.random.Generator, optional
        A seed or a generator. PyTorch's own seed has no effect.

    Returns
    -------
    torch.Tensor of shape (..., count, d)
        A copy with the type and device of X, and no gradient.

    Examples
    --------
    >>> import gpytorch, torch
    >>> rpcfast.gpytorch.inducing_points(gpytorch.kernels.RBFKernel(), torch.rand(900, 3), 20).shape
    torch.Size([20, 3])
    """
    batch = Batch(covar_module, X)
    generator = as_generator(rng)
    size = batch.X.shape[-2]
    count = min(as_integer("count", count), size)
    if weights is not None:
        weights = as_array(weights)
        try:
            weights = np.broadcast_to(weights, (*batch.shape, size))
        except ValueError:
            raise ValueError(
                f"weights has shape {weights.shape}, but must fit {(*batch.shape, size)}."
            ) from None
    out = batch.X.new_empty((*batch.shape, count, batch.X.shape[-1]))
    for index in np.ndindex(batch.shape):
        own = None if weights is None else weights[index]
        out[index] = chosen_points(batch, index, count, own, generator)
    return out


def chosen_points(
    batch: Batch, index: tuple[int, ...], count: int, weights: Any, generator: np.random.Generator
) -> Any:
    rows = _exactly(batch.matrix(index, double=True), count, weights, generator)
    return batch.points(index).detach()[torch.as_tensor(rows)]


def _exactly(A: KernelMatrix, count: int, weights: Any, generator: np.random.Generator) -> Array:
    rows = select_pivots(A, count, weights=weights, rng=generator).pivots
    if len(rows) < count and weights is not None:
        more = select_pivots(A, count, start=rows, rng=generator).pivots
        rows = np.concatenate([rows, more[~np.isin(more, rows)]])
    if len(rows) < count:
        order = np.concatenate(
            [rows, generator.permutation(np.delete(np.arange(A.shape[0]), rows))]
        )
        wanted = np.arange(len(order)) < len(rows)
        wanted[np.unique(A.points[order], axis=0, return_index=True)[1]] = True
        rows = order[np.argsort(~wanted, kind="stable")]
    return rows[:count]
