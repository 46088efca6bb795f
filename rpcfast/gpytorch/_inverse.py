"""Applying (FFᵀ + D)⁻¹ in double precision, for an operator in single.

GPyTorch forms it as D⁻¹ less a projection. Once A's largest eigenvalue is about a million times the
noise, rounding in single precision makes that indefinite, and the loss comes out as NaN.
"""

import functools
from typing import Any

import torch
from linear_operator import operators, settings


def with_sure_inverse(operator: Any) -> Any:
    """The same operator. Apple's GPUs have no double precision, so they keep GPyTorch's way."""
    single = operator.dtype == torch.float32 and operator.device.type != "mps"
    if single and type(operator) is operators.AddedDiagLinearOperator:
        return _Shifted(*operator.linear_ops)
    return operator


class _Shifted(operators.AddedDiagLinearOperator):
    def _preconditioner(self) -> Any:
        too_small = self.size(-1) < settings.min_preconditioning_size.value()
        if too_small or not settings.max_preconditioner_size.value():
            return None, None, None
        return self._parts

    @functools.cached_property
    def _parts(self) -> Any:
        """The inverse as a function, the preconditioner, and its log determinant."""
        F = self._linear_op.pivoted_cholesky(rank=settings.max_preconditioner_size.value())
        root = self._diag_tensor.diagonal().double().sqrt().unsqueeze(-1)
        dtype = self.dtype
        U = F.double() / root
        L, failed = torch.linalg.cholesky_ex(U.mT @ U + torch.eye(U.shape[-1], device=U.device))
        if failed.any():  # a noise below even double precision, or a NaN that GPyTorch reports
            return super()._preconditioner()

        def inverse(columns: Any) -> Any:
            scaled = columns.double() / root
            return ((scaled - U @ torch.cholesky_solve(U.mT @ scaled, L)) / root).to(dtype)

        logdet = 2 * (L.diagonal(dim1=-2, dim2=-1).log().sum(-1) + root.log().sum((-2, -1)))
        whole = operators.PsdSumLinearOperator(operators.RootLinearOperator(F), self._diag_tensor)
        return inverse, whole, logdet.to(dtype)
