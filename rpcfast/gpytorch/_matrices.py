"""From a kernel module and a tensor of points, to a matrix for each element of their batch."""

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

from .._base.convert import working_dtype
from .._base.typing import Array
from ..kernels._formula import Formula
from ..kernels.evaluate._program import Program
from ..matrices._kernel_matrix import KernelMatrix
from ._translate import translate

#: GPyTorch changes a module, and its own global settings, for as long as it evaluates.
_ONE_AT_A_TIME = threading.RLock()


def as_array(tensor: Any) -> Array:
    """Without gradients, on the processor, in a precision that NumPy has."""
    if not torch.is_tensor(tensor):
        return np.asarray(tensor)
    tensor = tensor.detach().cpu()
    return (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy()


class Batch:
    def __init__(self, module: Any, X: Any) -> None:
        if not isinstance(module, Kernel):
            raise TypeError(f"covar_module must be a GPyTorch kernel, got {type(module).__name__}.")
        X = torch.as_tensor(X)
        if X.ndim == 0:
            raise ValueError("X must have shape (..., N, d) or (N,), but is a single number.")
        self.module = module
        self.X = X[:, None] if X.ndim == 1 else X
        try:
            self.shape = np.broadcast_shapes(tuple(module.batch_shape), tuple(self.X.shape[:-2]))
        except ValueError:
            raise ValueError(
                f"The batch shapes of covar_module, {tuple(module.batch_shape)}, and of X, "
                f"{tuple(self.X.shape[:-2])}, do not broadcast."
            ) from None

    def points(self, index: tuple[int, ...]) -> Any:
        return self.X.expand(*self.shape, -1, -1)[index]

    def formula(self, index: tuple[int, ...]) -> Formula | None:
        def pick(parameter: Any, axes: int) -> Array:
            values = as_array(parameter).astype(float)
            return np.broadcast_to(values, self.shape + values.shape[values.ndim - axes :])[index]

        dim = self.X.shape[-1]
        try:
            formula = translate(self.module, np.arange(dim), pick)
            Program(formula, dim, working_dtype(as_array(self.X[..., :0, :]).dtype), False)
        except (LookupError, TypeError, ValueError):  # then it speaks for itself, when it is called
            return None
        return formula._with(
            dataclasses.replace(atom, columns=None)
            if getattr(atom, "columns", None) == tuple(range(dim))
            else atom
            for atom in formula._atoms()
        )

    def matrix(self, index: tuple[int, ...], double: bool = False) -> KernelMatrix:
        """``double`` raises the precision, where the entries are ours to compute."""
        points = as_array(self.points(index))
        formula = self.formula(index)
        if formula is not None:
            return KernelMatrix(points.astype(float, copy=False) if double else points, formula)
        module = _with_fixed_grids(self.module, self.X)
        like = self.X[..., :0, :].detach()
        return KernelMatrix(points, _Called(module, like, self.shape, index))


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
    like: Any
    shape: tuple[int, ...]
    index: tuple[int, ...]

    def __call__(self, X1: Array, X2: Array) -> Array:
        dtype = self.like.dtype if self.like.is_floating_point() else torch.get_default_dtype()
        with _ONE_AT_A_TIME, torch.no_grad():
            x1, x2 = (torch.as_tensor(X, dtype=dtype, device=self.like.device) for X in (X1, X2))
            with _between_any_points(self.module):
                block = self.module(x1, x2).to_dense()
        return as_array(block.expand(*self.shape, -1, -1)[self.index])


def kernel_matrix(covar_module: Any, X: Any) -> KernelMatrix:
    """Make the matrix ``covar_module(X, X)``, for any function of rpcfast.

    ``RBFKernel``, ``MaternKernel``, ``RQKernel``, ``PeriodicKernel``, ``LinearKernel``,
    ``PolynomialKernel``, ``ScaleKernel`` and their sums and products run natively, with the
    parameters that they have now. Any other module is called as it is.

    Parameters
    ----------
    covar_module : gpytorch.kernels.Kernel
    X : torch.Tensor of shape (N, d) or (N,)
        It may require gradients, and lie on any device. A batch must have one element.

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
    return batch.matrix((0,) * len(batch.shape))
