"""Inducing points for a sparse process."""

from typing import Any

import numpy as np
import torch

from .._base.arguments import as_generator, as_integer
from .._base.typing import Seed
from ..tensors._api import run
from ..tensors._factor import Options
from ..tensors.frameworks import framework_of
from ._matrices import Batch

#: Beside the largest weight, the least: such rows come only when the others have run out.
_LEAST_WEIGHT = 1e-25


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
    return chosen_points(Batch(covar_module, X), as_integer("count", count), weights, rng)


def chosen_points(batch: Batch, count: int, weights: Any, rng: Seed) -> Any:
    X = batch.X
    generator = as_generator(rng)
    if weights is not None:
        weights = _positive(weights, X)
    options = Options(count, "rpcholesky", None, None, keep=False)
    _, rows, ranks, _, _ = run(batch.stack(), options, weights, None, rng)
    for index in map(tuple, (ranks < rows.shape[-1]).nonzero().tolist()):
        pivots = rows[index][: ranks[index]]
        rows[index] = _distinct_first(X[index], pivots, generator)[: rows.shape[-1]]
    return X.gather(-2, rows[..., None].expand(*rows.shape, X.shape[-1]))


def _positive(weights: Any, X: Any) -> Any:
    framework = framework_of(X)
    weights = framework.asarray(
        weights if torch.is_tensor(weights) else np.asarray(weights), framework.widest
    ).detach()
    try:
        weights = weights.expand(X.shape[:-1])
    except RuntimeError:
        raise ValueError(
            f"weights has shape {tuple(weights.shape)}, but must fit {tuple(X.shape[:-1])}."
        ) from None
    most = weights.amax(-1, keepdim=True)
    least = torch.where((most > 0) & most.isfinite(), _LEAST_WEIGHT * most, 1.0)
    return torch.where((weights >= 0) & (weights < least), least, weights)


def _distinct_first(X: Any, pivots: Any, generator: np.random.Generator) -> Any:
    """All rows: the pivots, then in a random order the points that are new, then the repeated."""
    others = torch.as_tensor(generator.permutation(len(X)), device=X.device)
    order = torch.cat([pivots, others[~torch.isin(others, pivots)]])
    places = torch.arange(len(X), device=X.device)
    points = X.unique(dim=0, return_inverse=True)[1][order]
    firsts = torch.full_like(places, len(X)).scatter_reduce(0, points, places, "amin")
    is_repeated = (firsts[points] < places) & (places >= len(pivots))
    return order[is_repeated.int().argsort(stable=True)]
