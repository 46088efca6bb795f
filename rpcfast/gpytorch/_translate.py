"""GPyTorch's kernel modules as formulas, with the parameters that they have now."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from gpytorch import kernels as theirs

from .. import kernels as ours
from .._base.typing import Array
from ..kernels._formula import Formula

#: From a parameter and its number of axes beyond the batch: its value in one element of the batch.
Pick = Callable[[Any, int], Array]


def translate(module: Any, columns: Array, pick: Pick) -> Formula:
    """What ``module(x1, x2)`` computes when x1 and x2 are these columns of the points. It raises
    ``LookupError`` for a kernel that we lack, and for any subclass."""
    if module.active_dims is not None:
        columns = columns[module.active_dims.cpu().numpy()]
    return _forward(module, np.atleast_1d(columns), pick)


def _forward(module: Any, columns: Array, pick: Pick) -> Formula:
    def values(parameter: Any, axes: int = 2) -> Any:
        return np.squeeze(pick(parameter, axes))[()]

    read: dict[str, Any] = {"columns": columns}
    kind = type(module)
    if kind in (theirs.AdditiveKernel, theirs.ProductKernel):
        join = operator.add if kind is theirs.AdditiveKernel else operator.mul
        return functools.reduce(join, (translate(part, columns, pick) for part in module.kernels))
    if kind is theirs.ScaleKernel:  # it has taken over the active_dims of its base
        return float(values(module.outputscale, 0)) * _forward(module.base_kernel, columns, pick)
    if getattr(kind, "_same_as_base", None) == kind.__name__:
        return translate(module.base_kernel, columns, pick)
    if kind is theirs.RBFKernel:
        return ours.Gaussian(values(module.lengthscale), **read)
    if kind is theirs.MaternKernel:
        return ours.Matern(values(module.lengthscale), module.nu, **read)
    if kind is theirs.RQKernel:
        return ours.RationalQuadratic(values(module.lengthscale), values(module.alpha, 1), **read)
    if kind is theirs.PeriodicKernel:  # its lengthscale divides the squared sine just once
        return ours.Periodic(
            values(module.period_length), values(module.lengthscale) ** 0.5, **read
        )
    if kind is theirs.PolynomialKernel:
        return ours.Polynomial(1.0, module.power, values(module.offset, 1), **read)
    if kind is theirs.LinearKernel and np.ndim(variance := values(module.variance)):
        return ours.Polynomial(variance**-0.5, 1, 0.0, **read)
    if kind is theirs.LinearKernel:
        return float(variance) * ours.Linear(**read)
    raise LookupError(kind)
