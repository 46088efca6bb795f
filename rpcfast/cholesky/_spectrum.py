"""The largest eigenpairs of FFᴴ, from the root of FᴴF."""

import numpy as np
import scipy.linalg

from .._base.products import solve_lower
from .._base.typing import Array
from ._tall import Tall

#: An eigensolver is off by the rounding of the largest eigenvalue. Below this share of that, the
#: SVD takes over: it needs twice the time, and keeps each value's own digits.
_LEAST_SHARE = 1e-7


def largest_pairs(tall: Tall, gram: Array, count: int) -> tuple[Array, Array]:
    """Ascending. With FᴴF = LLᴴ, the columns of F L⁻ᴴ are orthonormal, and on them FFᴴ is LᴴL."""
    L = tall.root(gram)
    values, vectors = _inner_pairs(L, count)
    return values, tall.times(solve_lower(L, vectors, adjoint=True), tall.F.dtype)


def _inner_pairs(L: Array, count: int) -> tuple[Array, Array]:
    rank = len(L)
    R = L.conj().T
    # The diagonal of a triangle spans less than its singular values do.
    roots = np.sort(L.diagonal().real)
    if rank > 1 and (roots[-count] / roots[-1]) ** 2 > 100 * _LEAST_SHARE:
        inner = scipy.linalg.get_lapack_funcs("lauum", (R,))(R)[0]
        options = (
            {"subset_by_index": (rank - count, rank - 1)} if 8 * count < rank else {"driver": "evd"}
        )
        values, vectors = scipy.linalg.eigh(
            inner.conj().T, overwrite_a=True, check_finite=False, **options
        )
        if len(values) >= count and values[-count] > _LEAST_SHARE * values[-1]:
            return values[-count:], vectors[:, -count:]
    vectors, roots, _ = scipy.linalg.svd(R, check_finite=False)
    return roots[count - 1 :: -1] ** 2, vectors[:, count - 1 :: -1]
