"""The largest eigenpairs of FFᴴ, from FᴴF."""

import numpy as np

from .._base.products import solve_lower
from .._base.typing import Array
from ._tall import Tall

#: An eigensolver is off by the rounding of the largest eigenvalue. Below this share of that, the
#: SVD takes over: it needs twice the time, and keeps each value's own digits.
_LEAST_SHARE = 1e-6


def largest_pairs(tall: Tall, gram: Array, count: int) -> tuple[Array, Array]:
    """Ascending."""
    # The diagonal spans less than the eigenvalues do, so it can tell beforehand what is hopeless.
    squares = np.sort(gram.diagonal().real)
    if squares[-count] > 30 * _LEAST_SHARE * squares[-1]:
        values, vectors = np.linalg.eigh(gram)
        values = values[-count:]
        if values[0] > _LEAST_SHARE * values[-1]:
            return values, tall.times(vectors[:, -count:] / np.sqrt(values), tall.F.dtype)
    # With FᴴF = LLᴴ, the columns of F L⁻ᴴ are orthonormal, and on them FFᴴ is LᴴL.
    L = tall.root(gram)
    vectors, roots, _ = np.linalg.svd(L.conj().T)
    coefficients = solve_lower(L, vectors[:, count - 1 :: -1], adjoint=True)
    return roots[count - 1 :: -1] ** 2, tall.times(coefficients, tall.F.dtype)
