"""A matrix whose entries are all kept, where that is cheaper than a factor or than passes."""

import numpy as np
import scipy.linalg

from .._base.errors import NotPSDError
from .._base.native import core
from .._base.products import solve_factored
from .._base.typing import Array
from ..matrices._matrix import Matrix
from ..matrices._passes import runs
from ._krylov import Operator

_STRIP = 192
#: Columns of a Cholesky factor at a time. That is as fast as one call, and Ctrl-C gets an answer.
_STEP = 256


def fill_lower(matrix: Matrix, out: Array) -> Array:
    """Write A's lower triangle, and the square blocks on its diagonal, into a C-ordered array."""
    points = matrix.local_points("Forming A")
    kernel = matrix.kernel

    def fill(job: tuple[slice, slice]) -> None:
        out[job] = kernel.block(points.read(job[0]), points.read(job[1]))

    height = _STRIP * (4 if matrix.size > 2000 else 1)
    strips = runs(0, matrix.size, height)[::-1]
    jobs = [(rows, cols) for rows in strips for cols in runs(0, rows.stop, 1024)]
    if matrix.size**2 * kernel.flops < 5e7:  # too little to start a thread for
        for job in jobs:
            fill(job)
    else:
        matrix.call.each(fill, jobs)
    return out


def lower_times(lower: Array, vectors: Array) -> Array:
    """A @ vectors, from the lower triangle of a real A."""
    blas = scipy.linalg.blas
    if vectors.dtype.kind == "c":
        return lower_times(lower, vectors.real) + 1j * lower_times(lower, vectors.imag)
    if vectors.shape[1] > 6:
        return np.asarray(blas.dsymm(1.0, lower.T, vectors))
    return np.column_stack([blas.dsymv(1.0, lower.T, vector) for vector in vectors.T])


def centre_in_place(lower: Array) -> Array:
    """Give the rows and columns of a real A a mean of 0, in its lower triangle. Returns the means
    that they had."""
    ones = np.ones(len(lower))
    means = lower_times(lower, ones[:, None])[:, 0] / len(lower)
    scipy.linalg.blas.dsyr2(-1.0, means - means.mean() / 2, ones, a=lower.T, overwrite_a=True)
    return means


def inverse_in_place(lower: Array, shift: float | Array) -> Operator:
    """(A + diag(shift))⁻¹. The lower triangle of A, in double precision, becomes its factor."""
    size = len(lower)
    np.einsum("ii->i", lower)[:] += shift
    if lower.dtype.kind == "c":
        is_definite = scipy.linalg.lapack.zpotrf(lower.T, clean=False, overwrite_a=True)[1] == 0
    else:
        is_definite = all(
            core.cholesky_step(lower[done:, done:], min(_STEP, size - done))
            for done in range(0, size, _STEP)
        )
    if not is_definite:
        raise NotPSDError(
            "A + shift·I is not positive definite: it has no Cholesky factor. Check A, or raise "
            "shift above its rounding errors."
        )
    return lambda right: solve_factored(lower, right)
