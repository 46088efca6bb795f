"""Factorizations of the small dense matrices that sweeps leave."""

import numpy as np
import scipy.linalg

from .._base.errors import NotPSDError
from .._base.native import core
from .._base.products import cholesky_factor, double_dtype, solve_factored
from .._base.typing import Array

#: Where most entries are near 0, a Cholesky factor fills with ever smaller products of them, and
#: BLAS can take ten times as long over denormals. Adding this share of the least diagonal entry to
#: every entry keeps those products in range, and is far below rounding.
LIFT = 1e-100


def shifted_cholesky(matrix: Array, shift: float | Array, scales: Array | None = None) -> Array:
    """The lower factor of matrix + diag(shift). A shift that is lost in rounding is raised. That
    rounding is on the scale of the diagonal, or of ``scales``."""
    scales = matrix.diagonal().real if scales is None else scales
    lift = LIFT * float(scales.min()) if len(matrix) else 0.0
    for jitter in (0, 1e-14, 1e-12, 1e-10, 1e-8, 1e-6):
        shifted = np.add(matrix, lift, order="C", dtype=double_dtype(matrix.dtype))
        np.einsum("ii->i", shifted)[:] += shift + jitter * scales
        try:
            return cholesky_factor(shifted)
        except np.linalg.LinAlgError:
            continue
    raise NotPSDError("A is not positive semidefinite: with its shift, it has no Cholesky factor.")


def inverse_of(L: Array) -> Array:
    """(LLᵀ)⁻¹."""
    if len(L) > core.BLAS_TILE:
        return solve_factored(L, np.eye(len(L)))
    upper = scipy.linalg.lapack.dpotri(L.T)[0] if len(L) else L
    return upper + np.triu(upper, 1).T


def whitened(matrix: Array, L: Array) -> Array:
    """L⁻¹ matrix L⁻ᴴ, for a Hermitian matrix."""
    if not len(L):
        return matrix
    name = "hegst" if matrix.dtype.kind == "c" else "sygst"
    lower = np.tril(scipy.linalg.get_lapack_funcs(name, (matrix, L))(matrix, L, lower=True)[0])
    return lower + np.tril(lower, -1).conj().T


def eigenpairs(matrix: Array) -> tuple[Array, Array]:
    """All of them, ascending. SciPy 1.13's quick driver fails on a single row."""
    if len(matrix) < 2:
        return matrix.diagonal().copy(), np.eye(len(matrix))
    return scipy.linalg.eigh(matrix, driver="evd", check_finite=False)


def graded_eigenpairs(gram: Array, rounding: Array) -> tuple[Array, Array, Array]:
    """Of a Gram matrix whose columns differ widely in size, descending; and how far ``rounding``
    in its diagonal entries can move each eigenvalue.

    An eigensolver would blur the small columns with the rounding of the large ones. The singular
    values of a Cholesky factor span twice as many powers of ten.
    """
    lift = 16 * rounding + 1e-300
    vectors, roots, _ = np.linalg.svd(shifted_cholesky(gram, lift))
    moves = lift @ np.abs(vectors) ** 2
    return roots**2 - moves, vectors, moves


def with_fixed_signs(vectors: Array) -> Array:
    """Each column's largest entry becomes positive, so that rounding cannot choose the signs."""
    if not vectors.size:
        return vectors
    largest = vectors[np.abs(vectors).argmax(axis=0), np.arange(vectors.shape[1])]
    return vectors * (
        np.exp(-1j * np.angle(largest)) if vectors.dtype.kind == "c" else np.sign(largest)
    )


def product(left: Array, right: Array, adjoint: bool = False) -> Array:
    """``left @ right``, or leftᴴ @ right, by SciPy's BLAS. NumPy has a copy of its own, and the
    idle threads of each would spin in the way of the other's."""
    if not (left.size and right.size):
        return (left.conj().T if adjoint else left) @ right
    gemm = scipy.linalg.get_blas_funcs("gemm", (left, right))
    if left.flags.f_contiguous and adjoint:  # BLAS is quicker with the thin matrix first
        return np.asarray(gemm(1.0, right, left, trans_a=2)).conj().T
    if left.flags.f_contiguous:
        return np.asarray(gemm(1.0, left, right))
    if adjoint:
        return np.asarray(gemm(1.0, left.T, right.conj())).conj()
    return np.asarray(gemm(1.0, right, left.T, trans_a=1)).T
