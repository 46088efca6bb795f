"""GPyTorch's preconditioner for conjugate gradients, on our pivots.

``preconditioner_override`` is lost whenever GPyTorch rebuilds an operator. An operator's class and
keywords survive that, so the hook is ``pivoted_cholesky``.
"""

import functools
import sys
from typing import Any

import gpytorch
import numpy as np
import torch
from linear_operator import operators, to_linear_operator

from .._base.arguments import as_generator
from .._base.typing import Array, Seed
from ..cholesky._api import select_pivots
from ._inverse import with_sure_inverse
from ._matrices import Batch, as_array

_STRUCTURED = (
    operators.AddedDiagLinearOperator,
    operators.DiagLinearOperator,
    operators.KroneckerProductLinearOperator,
    operators.RootLinearOperator,
)


class PreconditionedKernel(gpytorch.kernels.Kernel):
    """The same kernel, whose pivoted-Cholesky preconditioner takes our pivots.

    Wrap the whole covariance module, and raise ``gpytorch.settings.max_preconditioner_size``, since
    a large preconditioner is now cheap. PyTorch forms the factor, so gradients pass through it.

    Parameters
    ----------
    base_kernel : gpytorch.kernels.Kernel
    rng : int or numpy.random.Generator, optional
        A seed or a generator. It is drawn from once, so that the pivots change only as the
        parameters do.

    Examples
    --------
    >>> import gpytorch, torch
    >>> kernel = rpcfast.gpytorch.PreconditionedKernel(gpytorch.kernels.MaternKernel(), rng=0)
    >>> kernel(torch.rand(500, 3)).evaluate_kernel().pivoted_cholesky(rank=30).shape
    torch.Size([500, 30])
    """

    _same_as_base = "PreconditionedKernel"

    def __init__(self, base_kernel: Any, *, rng: Seed = None) -> None:
        if not isinstance(base_kernel, gpytorch.kernels.Kernel):
            raise TypeError(
                f"base_kernel must be a GPyTorch kernel, got {type(base_kernel).__name__}."
            )
        super().__init__()
        self.base_kernel = base_kernel
        self._seed = int(as_generator(rng).integers(2**63))
        _introduce_to_botorch()

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        _introduce_to_botorch()

    def train(self, mode: bool = True) -> Any:
        """As for any module."""
        _introduce_to_botorch()
        return super().train(mode)

    @property
    def is_stationary(self) -> bool:
        """As the base kernel is."""
        return bool(self.base_kernel.is_stationary)

    def __getitem__(self, index: Any) -> "PreconditionedKernel":
        return self._around(self.base_kernel[index])

    def expand_batch(self, *sizes: Any) -> "PreconditionedKernel":
        """The base kernel, expanded and wrapped again."""
        return self._around(self.base_kernel.expand_batch(*sizes))

    def _around(self, base_kernel: Any) -> "PreconditionedKernel":
        kernel = PreconditionedKernel(base_kernel)
        kernel._seed = self._seed
        kernel.training = self.training
        return kernel

    def num_outputs_per_input(self, x1: Any, x2: Any) -> Any:
        """As the base kernel has."""
        return self.base_kernel.num_outputs_per_input(x1, x2)

    def forward(self, x1: Any, x2: Any, diag: bool = False, **params: Any) -> Any:
        """The base kernel's entries."""
        _introduce_to_botorch()
        with gpytorch.settings.lazily_evaluate_kernels(False):
            result = self.base_kernel(x1, x2, diag=diag, **params)
        if diag or not (x1 is x2 or torch.equal(x1, x2)):
            return result
        operator = to_linear_operator(result)
        batch = None if params.get("last_dim_is_batch") else Batch(self.base_kernel, x1.detach())
        if type(operator) is operators.DenseLinearOperator:
            return _Dense(operator.tensor, seed=self._seed, batch=batch)
        # An operator whose structure GPyTorch solves with must keep that structure.
        if isinstance(operator, _STRUCTURED) or self.num_outputs_per_input(x1, x2) != 1:
            return result
        return _Lazy(operator, seed=self._seed, batch=batch)


def _introduce_to_botorch() -> None:
    """BoTorch draws paths by a table of kernel classes. Importing it changes GPyTorch's global
    settings, so we never do; a kernel looks for it whenever it is made, loaded or used."""
    generators = sys.modules.get("botorch.sampling.pathwise.features.generators")
    if generators is not None:
        _register_features(generators.GenKernelFeatures)


@functools.cache
def _register_features(table: Any) -> None:
    @table.register(PreconditionedKernel)
    def features(kernel: PreconditionedKernel, **options: Any) -> Any:
        return table(kernel.base_kernel, **options)


class _Pivoted(operators.LinearOperator):
    """A part of such an operator has no ``batch``, and is read entry by entry."""

    def _check_args(self, *parts: Any, **options: Any) -> None:
        return None

    def _hold(self, *parts: Any, seed: int, batch: Batch | None) -> None:
        operators.LinearOperator.__init__(self, *parts, seed=seed, batch=batch)
        self._seed = seed
        self._batch = batch

    def __add__(self, other: Any) -> Any:
        return with_sure_inverse(super().__add__(other))

    def add_diagonal(self, diag: Any) -> Any:
        return with_sure_inverse(super().add_diagonal(diag))

    def pivoted_cholesky(
        self, rank: int, error_tol: Any = None, return_pivots: bool = False
    ) -> Any:
        """Only a given ``error_tol`` is heeded, since more pivots cost us next to nothing."""
        elements = [
            (index, self[index] if index else self) for index in np.ndindex(*self.batch_shape)
        ]
        try:
            chosen = [self._pivots(index, one, rank, error_tol) for index, one in elements]
        except ValueError:  # too noisy or too near underflow for us; GPyTorch does not look
            return super().pivoted_cholesky(rank, error_tol, return_pivots)
        factors = [_factor(one, rows) for (_, one), rows in zip(elements, chosen, strict=True)]
        width = max(1, *(factor.shape[1] for factor in factors))
        size = self.shape[-1]
        if self.batch_shape or not factors[0].shape[1]:
            padded = [
                torch.nn.functional.pad(factor, (0, width - factor.shape[1])) for factor in factors
            ]
            factors = [torch.stack(padded).view(*self.batch_shape, size, width)]
        if not return_pivots:
            return factors[0]
        orders = np.array([[*rows, *np.delete(np.arange(size), rows)] for rows in chosen])
        return factors[0], torch.as_tensor(orders, device=self.device).view(self.shape[:-1])

    def _pivots(self, index: tuple[int, ...], one: Any, rank: int, error_tol: Any) -> Array:
        batch = self._batch
        if batch and batch.shape == tuple(self.batch_shape) and batch.formula(index) is not None:
            A: Any = batch.matrix(index)
        else:
            A = _Entries(one)
        # GPyTorch's tolerance is on the residual's trace, over the largest diagonal entry.
        diagonal = None if error_tol is None else A.diagonal()
        rtol = (
            None if diagonal is None else error_tol * float(diagonal.max() / (diagonal.sum() or 1))
        )
        return select_pivots(A, rank, rtol=rtol, rng=self._seed).pivots


class _Dense(_Pivoted, operators.DenseLinearOperator):
    """Only a product with a dense operator is exact; others go through low-rank roots."""

    def __init__(self, tensor: Any, seed: int = 0, batch: Batch | None = None) -> None:
        self._hold(tensor, seed=seed, batch=batch)
        self.tensor = tensor

    def _mul_constant(self, other: Any) -> Any:  # a multiple has the same pivots
        return _Dense(self.tensor * other[..., None, None], self._seed, self._batch)


class _Lazy(_Pivoted, operators.SumLinearOperator):
    """A sum of one operator."""

    def __init__(self, *parts: Any, seed: int = 0, batch: Batch | None = None) -> None:
        self._hold(*parts, seed=seed, batch=batch)
        self.linear_ops = parts

    def _mul_constant(self, other: Any) -> Any:
        parts = (part._mul_constant(other) for part in self.linear_ops)
        return _Lazy(*parts, seed=self._seed, batch=self._batch)


class _Entries:
    """An operator as a `PSDMatrix`."""

    def __init__(self, operator: Any) -> None:
        self._operator = operator
        self.shape = tuple(operator.shape)
        self._diagonal = as_array(operator.diagonal())
        self.dtype = self._diagonal.dtype

    def diagonal(self) -> Array:
        return self._diagonal

    def block(self, rows: Array, cols: Array) -> Array:
        i, j = (torch.tensor(index, device=self._operator.device) for index in (rows, cols))
        with torch.no_grad():
            return as_array(self._operator._get_indices(i[:, None], j[None]))


def _factor(operator: Any, pivots: Array) -> Any:
    """A[:, S] L⁻ᵀ, from the operator's own entries."""
    rows = torch.as_tensor(pivots, device=operator.device)
    entries = operator[rows, :].to_dense()
    while True:
        L, failed = torch.linalg.cholesky_ex(entries[:, rows])
        if not failed:
            return torch.linalg.solve_triangular(L.mT, entries.mT, upper=True, left=False)
        # Its entries can be noisier than ours, and then carry fewer pivots.
        entries = entries[: int(failed) * 3 // 4]
        rows = rows[: int(failed) * 3 // 4]
