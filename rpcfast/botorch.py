"""BoTorch's inducing points, by randomly pivoted Cholesky."""

from typing import Any

try:
    import torch
    from botorch.models.utils import inducing_point_allocators as _allocators
except ModuleNotFoundError as _error:
    if _error.name not in ("torch", "botorch"):
        raise
    raise ImportError("rpcfast.botorch needs BoTorch: pip install botorch") from _error

from ._base.arguments import as_generator, as_integer
from ._base.docs import described
from ._base.typing import Seed
from .gpytorch._matrices import Batch
from .gpytorch._points import chosen_points
from .tensors.frameworks import framework_of

__all__ = ["RPCholeskyAllocator"]


@described
class RPCholeskyAllocator(_allocators.InducingPointAllocator):
    """Draws each inducing point in proportion to its residual variance times its squared quality.

    BoTorch's allocators take the largest of the same scores. This one always gives the number of
    points that was asked for, up to N, filling up as `rpcfast.gpytorch.inducing_points` does.

    Parameters
    ----------
    quality_function : botorch QualityFunction or callable, optional
        From the (N, d) inputs to N scores. All are 1 by default.
    {rng}

    Examples
    --------
    >>> import botorch, torch
    >>> X = torch.rand(500, 2, dtype=torch.float64)
    >>> model = botorch.models.SingleTaskVariationalGP(
    ...     X,
    ...     inducing_points=30,
    ...     inducing_point_allocator=rpcfast.botorch.RPCholeskyAllocator(rng=0),
    ...     learn_inducing_points=False,
    ... )
    >>> model.model.variational_strategy.inducing_points.shape
    torch.Size([30, 2])
    """

    def __init__(self, quality_function: Any = None, *, rng: Seed = None) -> None:
        if not (quality_function is None or callable(quality_function)):
            raise TypeError(f"quality_function must be callable or None, got {quality_function!r}.")
        as_generator(rng)
        self._quality_function = quality_function
        self._rng = rng

    def _get_quality_function(self) -> Any:
        given = self._quality_function
        return _allocators.UnitQualityFunction() if given is None else given

    def allocate_inducing_points(
        self, inputs: Any, covar_module: Any, num_inducing: int, input_batch_shape: Any
    ) -> Any:
        """Return a tensor of shape (``*input_batch_shape``, num_inducing, d).

        As in BoTorch, the first of a batch of kernels speaks for all.
        """
        quality = self._get_quality_function()
        size, dim = inputs.shape[-2:]
        count = as_integer("num_inducing", num_inducing)
        if len(input_batch_shape):
            inputs = inputs.expand(*input_batch_shape, -1, -1)
        stack = inputs.reshape(-1, size, dim)[: None if len(input_batch_shape) else 1]
        with torch.no_grad():
            scores = torch.stack([torch.as_tensor(quality(X)) for X in stack])
        if scores[0].numel() != size:
            raise ValueError(
                f"quality_function must give a score for each of the {size} inputs, but gave "
                f"shape {tuple(scores.shape[1:])}."
            )
        batch = Batch(covar_module.to(stack.device), stack, first_speaks=True)
        # Squared as they come, small scores would underflow in single precision.
        scores = scores.view(-1, size).to(framework_of(stack).widest)
        chosen = chosen_points(batch, count, scores.square(), self._rng)
        return chosen.view(*input_batch_shape, -1, dim)
