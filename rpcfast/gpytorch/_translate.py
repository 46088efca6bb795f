"""GPyTorch's kernel modules as formulas, with the parameters that they have now."""

import functools
import operator
from typing import Any

import numpy as np
from gpytorch import kernels as theirs

from .. import kernels as ours
from .._base.typing import Array
from ..kernels._formula import Formula
from ..tensors._kernel_matrix import Parametric
from ..tensors._stack import Template


def translate(module: Any, dim: int, dtype: Any) -> Parametric:
    """What ``module(x1, x2)`` computes, with its parameters in that type, where they lie. It raises
    ``LookupError`` for a kernel that we lack, and for any subclass."""
    translator = _Translator(dim, dtype)
    formula = translator.called(module, np.arange(dim))
    places = [(at, name) for at, arrays in enumerate(translator.atoms) for name in arrays]
    parameters = tuple(translator.atoms[at][name] for at, name in places)
    return Parametric(Template(formula, tuple(places)), parameters)


class _Translator:
    def __init__(self, dim: int, dtype: Any) -> None:
        self._dim = dim
        self._dtype = dtype
        #: For each atom so far, from left to right, the tensors that stand for its fields.
        self.atoms: list[dict[str, Any]] = []

    def called(self, module: Any, columns: Array) -> Formula:
        if module.active_dims is not None:
            columns = columns[module.active_dims.cpu().numpy()]
        return self._forward(module, np.atleast_1d(columns))

    def _next(self, atom: Any, **tensors: Any) -> Any:
        self.atoms.append(tensors)
        return atom

    def _forward(self, module: Any, columns: Array) -> Formula:
        def own(name: str) -> Any:
            return getattr(module, name).detach().to(self._dtype)

        def by_column(name: str) -> Any:
            return own(name)[..., 0, :]

        read: Any = {"columns": None if np.array_equal(columns, range(self._dim)) else columns}
        kind = type(module)
        if kind in (theirs.AdditiveKernel, theirs.ProductKernel):
            join = operator.add if kind is theirs.AdditiveKernel else operator.mul
            return functools.reduce(join, [self.called(part, columns) for part in module.kernels])
        if kind is theirs.ScaleKernel:  # it has taken over the active_dims of its base
            scale = self._next(1.0, value=own("outputscale")[..., None])
            return scale * self._forward(module.base_kernel, columns)
        if getattr(kind, "_same_as_base", None) == kind.__name__:
            return self.called(module.base_kernel, columns)
        if kind is theirs.RBFKernel:
            return self._next(ours.Gaussian(1.0, **read), bandwidth=by_column("lengthscale"))
        if kind is theirs.MaternKernel:
            atom: Formula = ours.Matern(1.0, module.nu, **read)
            return self._next(atom, bandwidth=by_column("lengthscale"))
        if kind is theirs.RQKernel:
            tensors = {"bandwidth": by_column("lengthscale"), "alpha": own("alpha")}
            return self._next(ours.RationalQuadratic(1.0, **read), **tensors)
        if kind is theirs.PeriodicKernel:  # its lengthscale divides the squared sine just once
            tensors = {
                "period": by_column("period_length"),
                "bandwidth": by_column("lengthscale") ** 0.5,
            }
            return self._next(ours.Periodic(1.0, **read), **tensors)
        if kind is theirs.PolynomialKernel:
            return self._next(ours.Polynomial(1.0, module.power, **read), offset=own("offset"))
        if kind is theirs.LinearKernel and module.variance.shape[-1] > 1:
            atom = ours.Polynomial(1.0, 1, 0.0, **read)
            return self._next(atom, bandwidth=by_column("variance") ** -0.5)
        if kind is theirs.LinearKernel:
            return self._next(1.0, value=by_column("variance")) * self._next(ours.Linear(**read))
        raise LookupError(kind)
