"""A few leading eigenpairs of a Hermitian pencil, by the block Davidson method.

A block, unlike ARPACK's single vector, finds every copy of a repeated eigenvalue, and graphs of
several components have those.
"""

import dataclasses

import numpy as np
import scipy.linalg

from .._base.typing import Array
from ._dense import product
from ._krylov import Operator

#: Of a residual, beside the largest eigenvalue.
_TOLERANCE = 1e-10
#: Vectors in a block beyond those that are wanted. They widen the gap that sets the pace.
_SPARE = 3


@dataclasses.dataclass
class Pencil:
    """The problem P x = value · Q x, where Q is positive definite and of norm about 1."""

    size: int
    dtype: np.dtype[np.generic]
    #: From vectors to their products with P and with Q.
    left: Operator
    right: Operator
    #: Turns residuals into the directions to try next.
    precondition: Operator


def leading_of_pencil(pencil: Pencil, count: int) -> tuple[Array, Array]:
    """The largest eigenvalues, descending, and Q-orthonormal eigenvectors. If the search space
    grows to a third of the whole, the whole is solved."""
    count = min(count, pencil.size)
    width = count + _SPARE
    basis = left = right = np.empty((pencil.size, 0), pencil.dtype)
    fresh = np.random.default_rng(0).standard_normal((pencil.size, width))
    while 3 * (basis.shape[1] + 2 * width) <= pencil.size:
        fresh = _orthonormal(pencil.precondition(fresh.astype(pencil.dtype)), basis)
        basis = np.hstack([basis, fresh])
        left = np.hstack([left, pencil.left(fresh)])
        right = np.hstack([right, pencil.right(fresh)])
        values, mixes = _leading(product(basis, left, True), product(basis, right, True), width)
        residuals = product(left, mixes) - product(right, mixes) * values
        unsettled = np.linalg.norm(residuals, axis=0) > _TOLERANCE * abs(values[0])
        if not unsettled[:count].any():
            return values[:count], product(basis, mixes[:, :count])
        fresh = residuals[:, unsettled]
    whole = np.eye(pencil.size, dtype=pencil.dtype)
    return _leading(pencil.left(whole), pencil.right(whole), count)


def _leading(left: Array, right: Array, count: int) -> tuple[Array, Array]:
    if not count:
        return np.empty(0), np.empty((len(left), 0), left.dtype)
    driver = "gvd" if len(left) > 1 else "gv"
    values, vectors = scipy.linalg.eigh(left, right, driver=driver, check_finite=False)
    return values[::-1][:count], vectors[:, ::-1][:, :count]


def _orthonormal(vectors: Array, basis: Array) -> Array:
    """Twice is enough, even for vectors that lie almost within the basis."""
    for _ in range(2):
        vectors = vectors - product(basis, product(basis, vectors, True))
        vectors = scipy.linalg.qr(vectors, mode="economic", check_finite=False)[0]
    return vectors
