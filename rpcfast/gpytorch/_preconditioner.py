"""GPyTorch's preconditioner for conjugate gradients, on our pivots.

``preconditioner_override`` is lost whenever GPyTorch rebuilds an operator. An operator's class and
keywords survive that, so the hook is ``pivoted_cholesky``.
"""

import functools
import sys
from typing import Any

import gpytorch
import torch
from linear_operator import operators, to_linear_operator

from .. import tensors
from .._base.arguments import as_generator
from .._base.typing import Seed
from ._inverse import with_sure_inverse

_STRUCTURED = (
    operators.AddedDiagLinearOperator,
    operators.DiagLinearOperator,
    operators.KroneckerProductLinearOperator,
    operators.RootLinearOperator,
)


class PreconditionedKernel(gpytorch.kernels.Kernel):
    """The same kernel, whose pivoted-Cholesky preconditioner takes our pivots.

    Wrap the whole covariance module, and raise ``gpytorch.settings.max_preconditioner_size``, since
    a large preconditioner is now cheap. It stays on the model's device, and has gradients.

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
        if type(operator) is operators.DenseLinearOperator:
            return _Dense(operator.tensor, seed=self._seed)
        # An operator whose structure GPyTorch solves with must keep that structure.
        if isinstance(operator, _STRUCTURED) or self.num_outputs_per_input(x1, x2) != 1:
            return result
        return _Lazy(operator, seed=self._seed)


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
    def _check_args(self, *parts: Any, **options: Any) -> None:
        return None

    def _hold(self, *parts: Any, seed: int) -> None:
        operators.LinearOperator.__init__(self, *parts, seed=seed)
        self._seed = seed

    def _as_stack(self) -> Any:
        """As `rpcfast.tensors` takes it."""
        raise NotImplementedError

    def __add__(self, other: Any) -> Any:
        return with_sure_inverse(super().__add__(other))

    def add_diagonal(self, diag: Any) -> Any:
        return with_sure_inverse(super().add_diagonal(diag))

    def pivoted_cholesky(
        self, rank: int, error_tol: Any = None, return_pivots: bool = False
    ) -> Any:
        """Only a given ``error_tol`` is heeded, since more pivots cost us next to nothing."""
        rtol = None
        if error_tol is not None:  # which is on the trace, over the largest diagonal entry
            diagonal = self.diagonal().detach()
            rtol = error_tol * float((diagonal.amax(-1) / diagonal.sum(-1)).nan_to_num(1.0).min())
        try:
            found = tensors.rpcholesky(self._as_stack(), rank, rtol=rtol, rng=self._seed)
        except ValueError:  # too noisy or too near underflow for us; GPyTorch does not look
            return super().pivoted_cholesky(rank, error_tol, return_pivots)
        F = found.factor[..., : max(1, int(found.rank.max()))].to(self.dtype)
        if not return_pivots:
            return F
        # The pivots come first, and then the other rows in their own order.
        count = found.pivots.shape[-1]
        places = torch.arange(count + self.shape[-1], device=self.device)
        turns = places[count:].expand(self.shape[:-1])
        turns = turns.scatter(-1, found.pivots, places[:count].expand_as(found.pivots))
        return F, turns.argsort()


class _Dense(_Pivoted, operators.DenseLinearOperator):
    """Only a product with a dense operator is exact; others go through low-rank roots."""

    def __init__(self, tensor: Any, seed: int = 0) -> None:
        self._hold(tensor, seed=seed)
        self.tensor = tensor

    def _mul_constant(self, other: Any) -> Any:
        return _Dense(self.tensor * other[..., None, None], self._seed)

    def _as_stack(self) -> Any:
        return self.tensor


class _Lazy(_Pivoted, operators.SumLinearOperator):
    """A sum of one operator."""

    def __init__(self, *parts: Any, seed: int = 0) -> None:
        self._hold(*parts, seed=seed)
        self.linear_ops = parts

    def _mul_constant(self, other: Any) -> Any:
        return _Lazy(*(part._mul_constant(other) for part in self.linear_ops), seed=self._seed)

    def _as_stack(self) -> Any:
        """Its points are the numbers of its rows."""
        axes = (torch.arange(length, device=self.device) for length in (*self.batch_shape, 1, 1))
        members = torch.meshgrid(*axes, indexing="ij")[:-2]

        def entries(rows: Any, columns: Any) -> Any:
            return self._get_indices(*torch.broadcast_tensors(rows, columns.mT, *members))

        rows = torch.arange(self.shape[-1], device=self.device).expand(self.shape[:-1])
        return tensors.KernelMatrix(rows[..., None], entries, diagonal=self.diagonal())
