"""Kernels as objects: ten common ones, and their sums, products and multiples.

They are immutable, compare by value, and run at native speed wherever a kernel's name does.
``kernel(X1, X2)`` returns the block between two sets of points.
"""

from ._common import (
    Chi2,
    Cosine,
    Gaussian,
    Laplace,
    Linear,
    Matern,
    Periodic,
    Polynomial,
    RationalQuadratic,
    Tanimoto,
)

__all__ = [
    "Chi2", "Cosine", "Gaussian", "Laplace", "Linear", "Matern", "Periodic", "Polynomial",
    "RationalQuadratic", "Tanimoto",
]  # fmt: skip
