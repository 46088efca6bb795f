"""A few leading eigenpairs of a Hermitian pencil, by the block Davidson method.

A block, unlike ARPACK's single vector, finds every copy of a repeated eigenvalue, and graphs of
several components have those.
"""

import dataclasses
from functools import partial

import numpy as np
import scipy.linalg

from .._base.costs import SEARCHED_FROM, products_per_step
from .._base.products import cholesky_factor, mirrored, solve_lower
from .._base.typing import Array
from ._dense import eigenpairs, product, whitened, with_fixed_signs
from ._formed import lower_times
from ._krylov import Operator

#: Of a residual, beside the largest eigenvalue.
_TOLERANCE = 1e-10
#: Or, for a single matrix, beside its own eigenvalue, whose error is then the square of that.
_OWN_TOLERANCE = 1e-8
#: Vectors in a block beyond those that are wanted. They widen the gap that sets the pace.
_SPARE = 2
#: Once the space has this many blocks, only the best few are kept. A step costs its size cubed.
_MOST = 12
_KEPT = 4


@dataclasses.dataclass
class Pencil:
    """The problem P x = value · Q x, where Q is positive definite and of norm about 1."""

    size: int
    dtype: np.dtype[np.generic]
    #: From vectors to their products with P and with Q; None for the identity.
    left: Operator
    right: Operator | None
    #: Turns residuals into the directions to try next.
    precondition: Operator
    #: Blocks to add between two looks at the residuals. It must be 1 unless Q is the identity.
    stride: int = 1


def leading_of_pencil(pencil: Pencil, count: int) -> tuple[Array, Array]:
    """The largest eigenvalues, descending, and Q-orthonormal eigenvectors."""
    count = min(count, pencil.size)
    found = _search(pencil, count)
    if found is not None:
        return found
    whole = np.eye(pencil.size, dtype=pencil.dtype)
    metric = None if pencil.right is None else pencil.right(whole)
    return _leading(pencil.left(whole), metric, count)


def _search(pencil: Pencil, count: int) -> tuple[Array, Array] | None:
    """It gives up once it has tried a third as many vectors as the whole space has."""
    width = count + _SPARE
    basis = left = right = np.empty((0, pencil.size), pencil.dtype).T
    fresh = np.random.default_rng(0).standard_normal((pencil.size, width)).astype(pencil.dtype)
    tried = 0
    while 3 * (tried + (1 + pencil.stride) * width) <= pencil.size:
        for _ in range(pencil.stride):
            added = _orthonormal(pencil.precondition(fresh), basis)
            fresh = pencil.left(added)
            tried += added.shape[1]
            basis = _beside(basis, added)
            left = _beside(left, fresh)
            right = basis if pencil.right is None else _beside(right, pencil.right(added))
        metric = None if pencil.right is None else product(basis, right, True)
        values, best = _leading(product(basis, left, True), metric, _KEPT * width)
        values = values[:width]
        mixes = best[:, :width]
        residuals = product(left, mixes) - product(right, mixes) * values
        allowed = _TOLERANCE * abs(values[0])
        if pencil.right is None:
            allowed = np.maximum(allowed, _OWN_TOLERANCE * values)
        unsettled = np.linalg.norm(residuals, axis=0) > allowed
        if not unsettled[:count].any():
            return values[:count], product(basis, mixes[:, :count])
        fresh = residuals[:, unsettled]
        if basis.shape[1] >= _MOST * width:
            turn = _orthonormal(best, best[:, :0])
            basis = product(basis, turn)
            left = product(left, turn)
            right = basis if pencil.right is None else product(right, turn)
    return None


def leading_eigenpairs(gram: Array, count: int, scale: float = 0) -> tuple[Array, Array]:
    """The ``count`` largest of a semidefinite matrix, descending. Those that are lacking, or at the
    rounding level of the largest or of ``scale``, are zero."""
    gram = np.ascontiguousarray(gram)
    found = _searched(partial(product, gram), gram, count) or _directly(gram, count)
    return _above_rounding(*found, count, scale)


def leading_of_lower(lower: Array, count: int, scale: float) -> tuple[Array, Array]:
    """The same for a real matrix of which only the lower triangle is set. It may be completed."""
    found = _searched(partial(lower_times, lower), lower, count)
    return _above_rounding(*(found or _directly(mirrored(lower), count)), count, scale)


def leading_of_covariance(F: Array, mean: Array, count: int, scale: float) -> tuple[Array, Array]:
    """The same for (F − mean)ᵀ(F − mean), which is formed only if many are wanted."""

    def times(x: Array) -> Array:
        images = product(F, x)
        return product(F, images - images.mean(axis=0), True)

    found = _searched(times, F, count)
    if found is None:
        centred = F - mean
        found = _directly(product(centred, centred, True), count)
    return _above_rounding(*found, count, scale)


def _searched(times: Operator, like: Array, count: int) -> tuple[Array, Array] | None:
    size = like.shape[1]
    if not count or size < SEARCHED_FROM * (count + _SPARE):
        return None
    stride = products_per_step(like.size)
    found = _search(Pencil(size, like.dtype, times, None, lambda r: r, stride), count)
    # Its accuracy is relative to the largest eigenvalue, which may say little of the last.
    return found if found is not None and found[0][-1] > 1e-4 * found[0][0] else None


def _directly(gram: Array, count: int) -> tuple[Array, Array]:
    size = len(gram)
    count = min(count, size)
    if not count:
        return np.empty(0), np.empty((size, 0), gram.dtype)
    values, vectors = scipy.linalg.eigh(gram, subset_by_index=(size - count, size - 1))
    if len(values) < count:  # LAPACK's search for a subset loses its way in a tight cluster
        values, vectors = eigenpairs(gram)
    return values[::-1][:count], vectors[:, ::-1][:, :count]


def _above_rounding(some: Array, their: Array, count: int, scale: float) -> tuple[Array, Array]:
    values = np.zeros(count)
    vectors = np.zeros((len(their), count), their.dtype)
    kept = int((some > 16 * np.finfo(float).eps * some.max(initial=scale)).sum())
    values[:kept] = some[:kept]
    vectors[:, :kept] = their[:, :kept]
    return values, with_fixed_signs(vectors)


def _leading(left: Array, right: Array | None, count: int) -> tuple[Array, Array]:
    if not count:
        return np.empty(0), np.empty((len(left), 0), left.dtype)
    if right is None:
        values, vectors = eigenpairs(left)
    else:
        root = cholesky_factor(np.array(right, order="C"))
        values, vectors = eigenpairs(whitened(left, root))
        vectors = solve_lower(root, vectors[:, -count:], adjoint=True)
    return values[::-1][:count], vectors[:, ::-1][:, :count]


def _beside(first: Array, second: Array) -> Array:
    """In the order in which BLAS reads it without a copy."""
    return np.concatenate([first.T, second.T]).T


def _orthonormal(vectors: Array, basis: Array) -> Array:
    """Twice is enough, even for vectors that lie almost within the basis."""
    reflect, form = scipy.linalg.get_lapack_funcs(("geqrf", "orgqr"), (vectors,))
    for _ in range(2):
        vectors = vectors - product(basis, product(basis, vectors, True))
        vectors = form(*reflect(vectors)[:2])[0]
    return vectors
