"""From a kernel module and a tensor of points, to their matrix or their stack of matrices."""

import contextlib
import copy
import dataclasses
import threading
from collections.abc import Iterator
from typing import Any

import gpytorch
import numpy as np
import torch
from gpytorch.kernels import InducingPointKernel, Kernel

from .. import tensors
from .._base.typing import Array
from ..matrices._kernel_matrix import KernelMatrix
from ..tensors._kernel_matrix import Parametric
from ..tensors.frameworks import framework_of
from ._translate import translate

#: GPyTorch changes a module, and its own global settings, for as long as it evaluates.
_ONE_AT_A_TIME = threading.RLock()
#: A module that ignores ``diag=True`` forms a block of this many rows for their diagonal.
_DIAGONAL_ROWS = 1024


def _as_array(tensor: Any) -> Array:
    """Without gradients, on the processor, in a precision that NumPy has."""
    array: Array = (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy(force=True)
    return array


class Batch:
    """With ``first_speaks``, the first of a batch of kernels serves every set of points."""

    def __init__(self, module: Any, X: Any, first_speaks: bool = False) -> None:
        if not isinstance(module, Kernel):
            raise TypeError(f"covar_module must be a GPyTorch kernel, got {type(module).__name__}.")
        X = torch.as_tensor(X).detach()
        if X.ndim == 0:
            raise ValueError("X must have shape (..., N, d) or (N,), but is a single number.")
        X = X[:, None] if X.ndim == 1 else X
        self._module = module
        self._first_speaks = first_speaks
        own = () if first_speaks else tuple(module.batch_shape)
        try:
            self.shape = np.broadcast_shapes(own, tuple(X.shape[:-2]))
        except ValueError:
            raise ValueError(
                f"The batch shapes of covar_module, {own}, and of X, {tuple(X.shape[:-2])}, do not "
                "broadcast."
            ) from None
        self.X = X.expand(*self.shape, -1, -1)

    def _translated(self) -> Parametric | None:
        try:
            found = translate(self._module, self.X.shape[-1], framework_of(self.X).widest)
        except (LookupError, TypeError, ValueError):  # then it speaks for itself, when it is called
            return None
        if not self._first_speaks:
            return found
        firsts = (values.reshape(-1, values.shape[-1])[0] for values in found.parameters)
        return found._replace(parameters=tuple(firsts))

    def _called(self) -> "_Called":
        if self._module.num_outputs_per_input(self.X, self.X) != 1:
            raise ValueError(
                "covar_module has several outputs for each point. Pass the kernel of the points "
                "alone, such as a MultitaskKernel's data_covar_module."
            )
        axes = len(self._module.batch_shape) if self._first_speaks else 0
        dtype = self.X.dtype if self.X.is_floating_point() else torch.get_default_dtype()
        return _Called(_with_fixed_grids(self._module, self.X), dtype, self.X.device, axes)

    def stack(self) -> tensors.KernelMatrix:
        """In the widest precision, where the entries are ours to compute."""
        if (kernel := self._translated()) is not None:
            return tensors.KernelMatrix(self.X.to(framework_of(self.X).widest), kernel)
        called = self._called()
        return tensors.KernelMatrix(self.X, called.block, diagonal=called.diagonal)

    def matrix(self) -> KernelMatrix:
        """For a batch of one, on the host."""
        points = _as_array(self.X.reshape(self.X.shape[-2:]))
        if (kernel := self._translated()) is not None:
            values = [_as_array(values).ravel() for values in kernel.parameters]
            with contextlib.suppress(ValueError):  # a parameter beyond the range of our kernels
                return KernelMatrix(points, kernel.template.filled(values))
        return KernelMatrix(points, self._called())


def _with_fixed_grids(module: Any, X: Any) -> Any:
    """A grid that follows the points of each call would give each block another kernel."""
    if not any(getattr(part, "grid_is_dynamic", False) for part in module.modules()):
        return module
    caches = [vars(part).get("_cached_kernel_mat") for part in module.modules()]
    module = copy.deepcopy(module, {id(cache): None for cache in caches}).train()
    with _ONE_AT_A_TIME, torch.no_grad():
        module(X).evaluate_kernel()
    for part in module.modules():
        if hasattr(part, "grid_is_dynamic"):
            part.grid_is_dynamic = False
    return module


@contextlib.contextmanager
def _between_any_points(module: Any) -> Iterator[None]:
    """In training, an ``InducingPointKernel`` takes only one set of points, and records a term of
    the loss. Out of it, it adds to the diagonal whenever both sets are equal. This gives the
    entries of training, for any two sets, and leaves the module as it was."""
    parts = [part for part in module.modules() if isinstance(part, InducingPointKernel)]
    training = [part for part in parts if part.training]
    if not training:
        yield
        return
    try:
        for part in training:
            part.training = False
        with gpytorch.settings.sgpr_diagonal_correction(False):
            yield
    finally:
        for part in training:
            part.training = True
            part._clear_cache()


@dataclasses.dataclass
class _Called:
    module: Any
    dtype: Any
    device: Any
    #: The axes of the module's batch of which only the first element is wanted.
    dropped: int

    def _entries(self, x1: Any, x2: Any, diag: bool) -> Any:
        spread = (..., *[None] * self.dropped, slice(None), slice(None))
        x1, x2 = (
            torch.as_tensor(x, dtype=self.dtype, device=self.device)[spread] for x in (x1, x2)
        )
        with _ONE_AT_A_TIME, torch.no_grad(), _between_any_points(self.module):
            found = self.module(x1, x2, diag=diag).to_dense()
        return found[(..., *[0] * self.dropped, *[slice(None)] * (1 if diag else 2))]

    def block(self, x1: Any, x2: Any) -> Any:
        return self._entries(x1, x2, False)

    def diagonal(self, X: Any) -> Any:
        return torch.cat([self._entries(x, x, True) for x in X.split(_DIAGONAL_ROWS, -2)], -1)

    def __call__(self, X1: Array, X2: Array) -> Array:
        block = self.block(X1, X2)
        return _as_array(block.reshape(block.shape[-2:]))


def kernel_matrix(covar_module: Any, X: Any) -> KernelMatrix:
    """Make the matrix ``covar_module(X, X)``, for any function of rpcfast.

    ``RBFKernel``, ``MaternKernel``, ``RQKernel``, ``PeriodicKernel``, ``LinearKernel``,
    ``PolynomialKernel``, ``ScaleKernel`` and their sums and products run natively, with the
    parameters that they have now. Any other module is called as it is.

    Parameters
    ----------
    covar_module : gpytorch.kernels.Kernel
    X : torch.Tensor of shape (N, d) or (N,)
        It may require gradients, and lie on any device: the main functions work on a copy in host
        memory. A batch must have one element.

    Returns
    -------
    KernelMatrix

    Examples
    --------
    >>> import gpytorch, torch
    >>> A = rpcfast.gpytorch.kernel_matrix(gpytorch.kernels.RBFKernel(), torch.zeros(100, 3))
    >>> A
    KernelMatrix(N=100, d=3, kernel='gaussian', bandwidth=0.6931, dtype=float32)
    """
    batch = Batch(covar_module, X)
    if np.prod(batch.shape) != 1:
        raise ValueError(
            f"covar_module and X have the batch shape {batch.shape}, but a KernelMatrix is one "
            "matrix. Index them first, as in covar_module[0]; inducing_points takes batches."
        )
    return batch.matrix()
