"""scikit-learn's Gaussian-process kernels as formulas. scikit-learn itself is not imported."""

import math
from typing import Any

import numpy as np

from ._common import Gaussian, Linear, Matern, Periodic, RationalQuadratic
from ._formula import Constant, Formula, Product, Sum, is_formula
from .evaluate._program import Program


def as_formula(kernel: Any, dim: int, dtype: np.dtype[Any]) -> Formula | None:
    """A formula with the values that ``kernel(X1, X2)`` has, if there is one."""
    if is_formula(kernel):
        return kernel
    try:
        formula = _without_zeros(translate(kernel, dim))
        Program(formula, dim, dtype, False)
    except (LookupError, TypeError, ValueError):  # then it speaks for itself, when it is called
        return None
    return formula if dtype.kind != "c" else None


def class_name(kernel: Any) -> str | None:
    """Its name, if it is one of scikit-learn's own classes and no subclass."""
    kind = type(kernel)
    return kind.__name__ if kind.__module__ == "sklearn.gaussian_process.kernels" else None


def translate(kernel: Any, dim: int) -> Formula:
    """Each simple kernel gives one atom, but for ``DotProduct``, which gives two."""
    match class_name(kernel):
        case "Sum":
            return Sum(translate(kernel.k1, dim), translate(kernel.k2, dim))
        case "Product":
            return Product(translate(kernel.k1, dim), translate(kernel.k2, dim))
        case "ConstantKernel":
            return Constant(_squeezed(kernel.constant_value))
        case "WhiteKernel":
            return Constant(0.0)
        case "DotProduct":
            return Sum(Linear(), Constant(_squeezed(kernel.sigma_0) ** 2))
        case "RBF":
            return Gaussian(_squeezed(kernel.length_scale))
        case "Matern" if kernel.nu == math.inf:
            return Gaussian(_squeezed(kernel.length_scale))
        case "Matern":
            return Matern(_squeezed(kernel.length_scale), kernel.nu)
        case "RationalQuadratic" if np.size(kernel.length_scale) == 1:
            return RationalQuadratic(_squeezed(kernel.length_scale), _squeezed(kernel.alpha))
        case "ExpSineSquared" if dim == 1:
            return Periodic(_squeezed(kernel.periodicity), _squeezed(kernel.length_scale))
    raise LookupError(kernel)


def _squeezed(value: Any) -> Any:
    return np.squeeze(value).astype(float)[()]


def _without_zeros(formula: Formula) -> Formula:
    if not isinstance(formula, Sum | Product):
        return formula
    left = _without_zeros(formula.left)
    right = _without_zeros(formula.right)
    zero = Constant(0.0)
    if zero not in (left, right):
        return type(formula)(left, right)
    return zero if isinstance(formula, Product) else right if left == zero else left
