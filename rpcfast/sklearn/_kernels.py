"""From scikit-learn's kernel names and parameters to a matrix."""

import math
from functools import partial
from typing import Any

import numpy as np
from sklearn.metrics.pairwise import pairwise_kernels

from .._base.arguments import as_choice, as_number
from .._base.errors import NotPSDError
from ..kernels._translate import as_formula
from ..matrices._kernel_matrix import KernelMatrix

_NAMES = ("rbf", "laplacian", "linear", "poly", "polynomial", "cosine", "chi2", "precomputed")
_INDEFINITE = ("sigmoid", "additive_chi2", "nearest_neighbors", "precomputed_nearest_neighbors")


def _not_psd(what: str) -> NotPSDError:
    return NotPSDError(
        f"{what} is not positive semidefinite, so it has no Cholesky factor. scikit-learn's own "
        "solver can stand in, but not for KernelRidgeCV, fit_intercept, pivots or landmarks."
    )


def matrix_for(X: Any, kernel: Any, parameters: dict[str, Any]) -> Any:
    """What to pass as ``A``. A parameter that is None or absent has the kernel's own default."""
    if not parameters and as_formula(kernel, X.shape[1], X.dtype) is not None:
        return KernelMatrix(X, kernel)
    if callable(kernel):
        return KernelMatrix(X, partial(pairwise_kernels, metric=kernel, **parameters))
    if isinstance(kernel, str) and kernel in _INDEFINITE:
        raise _not_psd(f"The kernel {kernel!r}")
    if as_choice("kernel", kernel, _NAMES + _INDEFINITE[:2]) == "precomputed":
        return X
    if kernel in ("linear", "cosine"):
        return KernelMatrix(X, kernel)
    given = {name: value for name, value in parameters.items() if value is not None}
    gamma = as_number("gamma", given.get("gamma", 1.0 if kernel == "chi2" else 1 / X.shape[1]))
    gamma = max(gamma, 1e-29 if X.dtype == np.float32 else 1e-280)  # gamma=0 is a constant kernel
    if kernel == "rbf":
        return KernelMatrix(X, "gaussian", bandwidth=1 / math.sqrt(2 * gamma))
    if kernel in ("laplacian", "chi2"):
        return KernelMatrix(X, kernel.replace("laplacian", "laplace"), bandwidth=1 / gamma)
    degree = as_number("degree", given.get("degree", 3))
    offset = given.get("coef0", 1)
    if not degree.is_integer() or offset < 0:
        raise _not_psd(f"A polynomial kernel with degree={degree:g} and coef0={offset!r}")
    return KernelMatrix(X, "polynomial", bandwidth=gamma**-0.5, degree=int(degree), offset=offset)
