"""The whole eigendecomposition, which exact leverage scores and DPP sampling need."""

import numpy as np
import scipy.linalg

from ..._base.errors import NotPSDError
from ..._base.memory import allocate
from ..._base.products import double_dtype
from ..._base.typing import Array
from ...kernels.evaluate._symmetry import check_square
from ...matrices._diagonal import negligible_entry
from ...matrices._matrix import Matrix
from ...matrices._noise import NOISE_LIMIT
from ...matrices._passes import columns
from .._factorization import Factorization
from .._stopping import Stopping
from ..lazy._clocks import draw_key
from ..lazy._method import factor_lazily

#: Beyond this, the dense eigendecomposition takes tens of gigabytes or most of an hour.
WHOLE_MATRIX_LIMIT = 20_000


def dense(matrix: Matrix, what: str) -> Array:
    """All of A, checked for symmetry, in double precision."""
    require_small(matrix, what)
    matrix.kernel.expect_all(what)
    everything = matrix.points.read(np.arange(matrix.size))
    out = allocate((matrix.size, matrix.size), matrix.dtype, "A", "Use fewer rows.", copies=4)
    columns(matrix, everything, out)
    rounding = float(np.finfo(out.dtype).eps) * float(np.abs(out.diagonal()).max())
    check_square(out, np.arange(matrix.size), rounding)
    return out.astype(double_dtype(out.dtype), copy=False)


def spectrum(matrix: Matrix, what: str) -> tuple[Array, Array, int]:
    """The eigenvalues of A above rounding level, their eigenvectors, and the entries read."""
    require_small(matrix, what)
    matrix.kernel.expect_all(what)
    evaluated = matrix.size**2
    if matrix.size >= 400:
        # A nearly singular matrix equals a thin factor to rounding, whose SVD is far cheaper.
        run = Factorization(matrix, Stopping(matrix.size, matrix.size // 8), keep=True)
        factor_lazily(run, draw_key(0))
        thin = run.approximation()
        if thin.stop_reason == "exhausted":
            F = thin.factor.astype(double_dtype(matrix.dtype))
            vectors, roots, _ = np.linalg.svd(F, full_matrices=False)
            return roots[::-1] ** 2, vectors[:, ::-1], thin.entries_evaluated
        evaluated += thin.entries_evaluated
        del thin, run
    driver = "evd" if matrix.size > 1 else "ev"  # in SciPy 1.13.0, "evd" fails on one row
    values, vectors = scipy.linalg.eigh(dense(matrix, what), overwrite_a=True, driver=driver)
    eps = float(np.finfo(matrix.dtype).eps)
    # Independent errors in the entries move the eigenvalues by their size times about √N.
    typical = float(np.median(matrix.diagonal))
    noise = max(NOISE_LIMIT * typical, negligible_entry(matrix.diagonal, matrix.dtype))
    noise *= matrix.size**0.5
    if values[0] < -max(eps**0.5 * values[-1], noise):
        raise NotPSDError(
            f"A is not positive semidefinite: it has the eigenvalue {values[0]:.3g}, whose "
            f"eigenvector is largest in row {np.abs(vectors[:, 0]).argmax()}."
        )
    first = np.searchsorted(values, max(8 * eps * values[-1], -2 * values[0]), "right")
    return values[first:], vectors[:, first:], evaluated


def require_small(matrix: Matrix, what: str) -> None:
    if matrix.size > WHOLE_MATRIX_LIMIT:
        raise ValueError(
            f"{what} needs the whole matrix, so its limit is N = {WHOLE_MATRIX_LIMIT:,}, but "
            f"N = {matrix.size:,}. Use rpcholesky or rule='leverage', or take fewer rows."
        )
    matrix.local_points(what)
