"""Matrices that are positive semidefinite only up to noise in their entries.

The noise is not known beforehand. A pivot below it magnifies it, until some residual is negative,
and that residual measures it. The call then starts again, with rows retiring above the noise.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
import scipy.linalg

from .._base.arguments import as_generator, has_state
from .._base.errors import AsymmetryError, NegativeDiagonal, NegativeResidual, NotPSDError
from .._base.native import core
from .._base.products import EPSILON, double_dtype
from .._base.threads import with_one_crew
from .._base.typing import Array
from ._columns import ColumnMatrix, OtherType, Store
from ._diagonal import negligible_entry
from ._kernel_matrix import Noisy, as_matrix, converted
from ._matrix import Matrix
from ._points import spread_rows

Function = TypeVar("Function", bound=Callable[..., Any])

#: Noise up to this share of the entries' scale passes without a word. Four decimals on a unit
#: diagonal are within it.
NOISE_LIMIT = 1e-4
#: Noise of that size may be large beside a small row; but never more than this share of it.
_SMALL_ROW_LIMIT = 0.05
_HIGHEST_FLOOR = 1e-2
#: Larger noise must show in this many negative eigenvalues, whose sum is within this share of the
#: trace.
_LEAST_NEGATIVE = 5
_MOST_NEGATIVE_TRACE = 0.05
#: Nor may rows then retire above this share of the mean diagonal entry.
_MOST_LARGE_FLOOR = 0.1


def retry_on_noise(function: Function, *, takes_large_noise: bool = True) -> Function:
    """For a function of ``A``: tolerate noise in A, and underflow, which does no harm here. The
    whole call has one crew of threads, and for a ``ColumnMatrix`` one store."""

    @with_one_crew
    @functools.wraps(function)
    def run(A: Any, *arguments: Any, **options: Any) -> Any:
        if isinstance(A, ColumnMatrix):
            A = Store(A, getattr(options.get("start"), "cholesky", options.get("out")))
        rng = options.get("rng")
        bits = as_generator(rng).bit_generator if has_state(rng) else None
        state = bits and bits.state
        while True:
            try:
                with np.errstate(under="ignore"):
                    return function(A, *arguments, **options)
            except (NegativeResidual, AsymmetryError) as evidence:
                known = A if isinstance(A, Noisy) else Noisy(converted(A))
                A = _with_small_noise(known, evidence, options.get("diag_tol"))
                if A is None and takes_large_noise:
                    A = _with_large_noise(known, evidence, options)
                if A is None and isinstance(evidence, AsymmetryError):
                    raise
                if A is None:
                    raise NotPSDError(str(evidence)) from None
            except OtherType:
                pass
            if bits and state:
                bits.state = state

    return cast(Function, run)


def _diagonal_sample(matrix: Matrix) -> Array:
    step = matrix.size // 1000 + 1 if matrix.on_dask else 1
    return np.asarray(matrix.diagonal[::step])


def _with_small_noise(known: Noisy, evidence: Exception, diag_tol: float | None) -> Noisy | None:
    if isinstance(evidence, AsymmetryError | NegativeDiagonal):
        return None
    _, relative, absolute, diagonal = evidence.args
    matrix = as_matrix(known)
    eps = float(np.finfo(matrix.dtype).eps)
    sample = _diagonal_sample(matrix)

    # Entries that came in a coarse type have its rounding, each in proportion to its own size.
    coarseness = matrix.kernel.coarseness or eps
    level = max(2 * known.relative_noise, 8 * relative, 4 * coarseness)
    if coarseness > 1e-10 and relative <= coarseness and level <= 128 * coarseness:
        return dataclasses.replace(known, relative_noise=level)

    # No noise at all, but rounding that small pivots have magnified.
    level = 4 * max(known.relative_noise, core.ROUNDING_FLOOR * eps)
    if relative <= 8 * eps and level <= _HIGHEST_FLOOR:
        return dataclasses.replace(known, relative_noise=level)

    # Noise that is negligible beside the whole matrix, or beside the error that the user accepts,
    # may be any share of a small row. Integrals that were screened to zero have such noise.
    negligible = max(negligible_entry(sample, matrix.dtype), diag_tol or 0)
    floor = max(2 * known.absolute_noise, 8 * absolute, 16 * eps * float(sample.max()))
    if absolute <= negligible and floor <= 100 * negligible:
        return dataclasses.replace(known, absolute_noise=floor)

    typical = float(np.median(sample))
    if relative <= _SMALL_ROW_LIMIT and diagonal > 0:
        share = relative * diagonal / max(diagonal, typical)
        level = max(4 * known.relative_noise, 16 * share, 4 * core.ROUNDING_FLOOR * eps)
        if share <= NOISE_LIMIT and level <= _HIGHEST_FLOOR:
            floor = max(known.absolute_noise, level * typical)
            return dataclasses.replace(known, relative_noise=level, absolute_noise=floor)
    return None


def _with_large_noise(known: Noisy, evidence: Exception, options: dict[str, Any]) -> Noisy | None:
    """A difference of matrices, such as a posterior covariance, has the rounding of its far larger
    terms. No size tells that from a matrix that is indefinite, but its eigenvalues do."""
    matrix = as_matrix(known.A)
    block = _sample_block(matrix)
    noise = _noise_in(block)
    asymmetry = float(np.abs(block - block.conj().T).max())
    if noise is None or asymmetry > 4 * noise:
        return None
    found = dataclasses.replace(known, is_very_noisy=True)
    found.asymmetry = max(known.asymmetry, 2 * asymmetry)
    if isinstance(evidence, AsymmetryError):
        found.asymmetry = max(found.asymmetry, 2 * known.asymmetry)
        return found if 0 < found.asymmetry <= 32 * noise else None

    mean = float(block.diagonal().real.mean())
    floor = max(2 * known.absolute_noise, min(8 * evidence.args[2], noise), noise / len(block))
    floor = min(floor, 32 * noise, _MOST_LARGE_FLOOR * mean)
    # Rows that retire at this level still meet the tolerance, so it is tried before a higher one.
    enough = max((options.get("rtol") or 0) * mean, options.get("diag_tol") or 0)
    found.absolute_noise = enough if known.absolute_noise < enough < floor else floor
    return found if floor > known.absolute_noise else None


def _sample_block(matrix: Matrix) -> Array:
    """A principal submatrix, which is smaller where entries are dear."""
    kernel = matrix.kernel
    most = 256 if kernel.runs_user_code or kernel.store is not None else 1024
    tile = matrix.points.read(spread_rows(matrix.size, most))
    return kernel.block(tile, tile).astype(double_dtype(matrix.dtype))


def _noise_in(block: Array) -> float | None:
    """The size of the lowest eigenvalue, if the negative ones look like noise. Noise scatters the
    small eigenvalues evenly to both sides of 0. An indefinite kernel gives negative ones that fall
    off fast, a wrong entry gives a few, and a diagonal that is too low makes nearly all so."""
    values = scipy.linalg.eigvalsh(block / 2 + block.conj().T / 2, check_finite=False)
    negative = values[values < -64 * EPSILON["d"] * abs(values[-1])]
    if not _LEAST_NEGATIVE <= len(negative) <= 0.7 * len(values):
        return None
    is_even = np.median(negative) <= 1e-3 * values[0]
    is_small = -negative.sum() <= _MOST_NEGATIVE_TRACE * values.sum()
    return float(-values[0]) if is_even and is_small else None
