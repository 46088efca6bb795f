"""A matrix whose entries are all kept, where that is cheaper than a factor or than passes."""

import numpy as np
import scipy.linalg

from .._base.errors import NotPSDError
from .._base.products import cholesky_in_place, solve_factored
from .._base.typing import Array
from ..matrices._matrix import Matrix
from ..matrices._passes import runs
from ._dense import LIFT
from ._krylov import Operator

_STRIP = 192


def fill_lower(matrix: Matrix, out: Array, is_graph: bool = False) -> Array:
    """Write A's lower triangle, and the square blocks on its diagonal, into a C-ordered array.
    The entries are lifted clear of denormals, except in a graph, where the weakest links count."""
    points = matrix.local_points("Forming A")
    kernel = matrix.kernel
    lift = 0.0 if is_graph or not matrix.peak else LIFT * matrix.summary.least

    def fill(job: tuple[slice, slice]) -> None:
        block = kernel.block(points.read(job[0]), points.read(job[1]))
        np.add(block, lift, out=out[job])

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
    return _triangle_times(lower, vectors, above=False)


def keep_above(lower: Array) -> Operator:
    """Products with a real A from `fill_lower` that outlast a factorization of its lower triangle.
    The entries are copied to the upper one, which is sooner done than computing them again."""
    for rows in runs(0, len(lower), _STRIP):
        lower[: rows.start, rows] = lower[rows, : rows.start].T
    kept = lower.diagonal().copy()

    def times(vectors: Array) -> Array:
        lent = lower.diagonal().copy()  # the two triangles share it
        np.fill_diagonal(lower, kept)
        product = _triangle_times(lower, vectors, above=True)
        np.fill_diagonal(lower, lent)
        return product

    return times


def _triangle_times(square: Array, vectors: Array, above: bool) -> Array:
    blas = scipy.linalg.blas
    if vectors.dtype.kind == "c":
        real = _triangle_times(square, vectors.real, above)
        return real + 1j * _triangle_times(square, vectors.imag, above)
    if vectors.shape[1] > 6:
        return np.asarray(blas.dsymm(1.0, square.T, vectors, lower=above))
    return np.column_stack([blas.dsymv(1.0, square.T, vector, lower=above) for vector in vectors.T])


def centre_in_place(lower: Array) -> Array:
    """Give the rows and columns of a real A a mean of 0, in its lower triangle. Returns the means
    that they had."""
    ones = np.ones(len(lower))
    means = lower_times(lower, ones[:, None])[:, 0] / len(lower)
    scipy.linalg.blas.dsyr2(-1.0, means - means.mean() / 2, ones, a=lower.T, overwrite_a=True)
    return means


def inverse_in_place(lower: Array, shift: float | Array) -> Operator:
    """(A + diag(shift))⁻¹. The lower triangle of A, in double precision, becomes its factor."""
    np.einsum("ii->i", lower)[:] += shift
    if not cholesky_in_place(lower):
        raise NotPSDError(
            "A + shift·I is not positive definite: it has no Cholesky factor. Check A, or raise "
            "shift above its rounding errors."
        )
    return lambda right: solve_factored(lower, right)
