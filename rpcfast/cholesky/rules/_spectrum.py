"""The smoother A (A + shift·I)⁻¹, which exact leverage scores and DPP sampling need.

An eigendecomposition of A would lose all that is below the rounding of its largest entry. A pivoted
factor judges each row on its own scale, and a Cholesky factor of FᴴF + shift·I each column.
"""

import numpy as np
import scipy.linalg

from ..._base.memory import allocate, require_room
from ..._base.native import core
from ..._base.products import cholesky_factor, double_dtype, gram_of, solve_lower, squared_norms
from ..._base.typing import Array
from ...kernels.evaluate._symmetry import check_square
from ...matrices._matrix import Matrix
from ...matrices._passes import check_symmetric, columns
from .._approximation import Approximation
from .._request import Request
from .._stopping import Stopping
from ..lazy._driver import factor_by_race
from ..lazy._race import Race

#: Beyond this, the dense steps take tens of gigabytes or most of an hour.
WHOLE_MATRIX_LIMIT = 20_000
#: An eigenvalue of the smoother is not known to be any nearer to 0 or to 1 than this.
_RESOLUTION = 1e-13


def dense(matrix: Matrix, what: str) -> Array:
    """All of A, checked for symmetry, in double precision."""
    require_small(matrix, what)
    matrix.kernel.expect_all(what)
    everything = matrix.points.read(np.arange(matrix.size))
    out = allocate((matrix.size, matrix.size), matrix.dtype, "A", "Use fewer rows.", copies=4)
    columns(matrix, everything, out)
    rounding = float(np.finfo(out.dtype).eps) * float(np.abs(out.diagonal()).max())
    check_square(out, np.arange(matrix.size), core.mirror_slack(out.real.itemsize) * rounding)
    return out.astype(double_dtype(out.dtype), copy=False)


def whole_factor(matrix: Matrix, what: str) -> Approximation:
    """A factor that holds all of A. Greedy pivots grade its columns from large to small."""
    require_small(matrix, what)
    check_symmetric(matrix, what)
    request = Request(matrix, Stopping(matrix.size, None, 0), keep=True)
    return factor_by_race(request, Race.started(request, "greedy", None)).approximation()


def smoother_root(F: Array, shift: float) -> Array:
    """G with GGᴴ = FFᴴ (FFᴴ + shift·I)⁻¹."""
    require_room(3 * F.nbytes, "The smoother", "Use fewer rows.")
    gram = gram_of(F)
    np.einsum("ii->i", gram)[:] += shift
    return solve_lower(cholesky_factor(gram), F.conj().T).conj().T


def spectrum_near(F: Array, count: int) -> tuple[Array, Array]:
    """Eigenvalues of FFᴴ, ascending and in some unit, and their eigenvectors. They are accurate
    within many powers of ten of the ``count``-th largest. Far smaller ones are left out, and far
    larger ones are only known to be so."""
    if not count:
        return np.empty(0), F[:, :0]
    # Rounding decides the eigenvectors of equal eigenvalues, so it must not hang on F's layout.
    F = np.ascontiguousarray(F)
    G = smoother_root(F, np.sort(squared_norms(F.T))[-count])
    driver = "evd" if F.shape[1] > 1 else "ev"  # in SciPy 1.13.0, "evd" fails on one row
    shares, mixes = scipy.linalg.eigh(gram_of(G), overwrite_a=True, driver=driver)
    first = min(np.searchsorted(shares, _RESOLUTION), len(shares) - count)
    shares = np.clip(shares[first:], _RESOLUTION, 1 - _RESOLUTION)
    return shares / (1 - shares), G @ (mixes[:, first:] / np.sqrt(shares))


def require_small(matrix: Matrix, what: str) -> None:
    if matrix.size > WHOLE_MATRIX_LIMIT:
        raise ValueError(
            f"{what} needs the whole matrix, so its limit is N = {WHOLE_MATRIX_LIMIT:,}, but "
            f"N = {matrix.size:,}. Use rpcholesky or rule='leverage', or take fewer rows."
        )
    matrix.local_points(what)
