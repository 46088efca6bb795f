"""Factorizations of the small dense matrices that sweeps leave."""

import numpy as np
import scipy.linalg

from .._base.errors import NotPSDError
from .._base.typing import Array


def shifted_cholesky(matrix: Array, shift: float | Array) -> Array:
    """The lower factor of matrix + diag(shift). A shift that is lost in rounding is raised."""
    for jitter in (0, 1e-14, 1e-12, 1e-10, 1e-8, 1e-6):
        shifted = np.array(matrix, order="C")
        np.einsum("ii->i", shifted)[:] += shift + jitter * matrix.diagonal()
        try:
            return scipy.linalg.cholesky(shifted.T, overwrite_a=True, check_finite=False).T
        except np.linalg.LinAlgError:
            continue
    raise NotPSDError("A is not positive semidefinite: with its shift, it has no Cholesky factor.")


def inverse_of(L: Array) -> Array:
    """(LLᵀ)⁻¹."""
    upper = scipy.linalg.lapack.dpotri(L.T)[0] if len(L) else L
    return upper + np.triu(upper, 1).T


def eigenpairs(matrix: Array) -> tuple[Array, Array]:
    """All of them, ascending. SciPy 1.13's quick driver fails on a single row."""
    if len(matrix) < 2:
        return matrix.diagonal().copy(), np.eye(len(matrix))
    return scipy.linalg.eigh(matrix, driver="evd", check_finite=False)


def leading_eigenpairs(gram: Array, count: int, scale: float = 0) -> tuple[Array, Array]:
    """The ``count`` largest, descending. Those that are lacking, or at the rounding level of the
    largest or of ``scale``, are zero."""
    size = len(gram)
    values, vectors = np.zeros(count), np.zeros((size, count), gram.dtype)
    if size and count:
        found = min(count, size)
        some, their = scipy.linalg.eigh(gram, subset_by_index=(size - found, size - 1))
        kept = int((some > 16 * np.finfo(float).eps * max(some[-1], scale)).sum())
        values[:kept], vectors[:, :kept] = some[::-1][:kept], their[:, ::-1][:, :kept]
        # Make each one's largest entry positive, so that rounding cannot choose the signs.
        largest = vectors[np.abs(vectors).argmax(axis=0), np.arange(count)]
        vectors *= np.exp(-1j * np.angle(largest)) if gram.dtype.kind == "c" else np.sign(largest)
    return values, vectors
