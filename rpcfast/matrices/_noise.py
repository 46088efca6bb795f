"""Matrices that are positive semidefinite only up to noise in their entries.

The noise is not known beforehand. A pivot below it magnifies it, until some residual is negative,
and that residual measures it. The call then starts again, with rows retiring above the noise.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from .._base.arguments import as_generator
from .._base.errors import NegativeResidual, NotPSDError
from .._base.native import core
from ._columns import ColumnMatrix, OtherType, Store
from ._diagonal import negligible_entry
from ._kernel_matrix import Noisy, as_matrix, converted

Function = TypeVar("Function", bound=Callable[..., Any])

#: A matrix is refused if mending it takes a larger change of its entries than this share of
#: their scale. Four decimals on a unit diagonal are within it.
NOISE_LIMIT = 1e-4
#: Noise of that size may be large beside a small row; but never more than this share of it.
_SMALL_ROW_LIMIT = 0.05
_HIGHEST_FLOOR = 1e-2


def entry_point(function: Function) -> Function:
    """For a function of ``A``: tolerate noise in A, and underflow, which does no harm here. A
    ``ColumnMatrix`` gets one store for the whole call."""

    @functools.wraps(function)
    def run(A: Any, *arguments: Any, **options: Any) -> Any:
        if isinstance(A, ColumnMatrix):
            A = Store(A, options.get("out"))
            restore = _rewinder(options.get("rng"))
        while True:
            try:
                with np.errstate(under="ignore"):
                    return function(A, *arguments, **options)
            except NegativeResidual as evidence:
                A = _with_higher_floor(A, evidence, options.get("diag_tol"))
            except OtherType:
                restore()

    return cast(Function, run)


def _rewinder(rng: Any) -> Callable[[], None]:
    """A function that puts a generator back as it is now."""
    bits = as_generator(rng).bit_generator
    return functools.partial(setattr, bits, "state", bits.state)


def _with_higher_floor(A: Any, evidence: NegativeResidual, diag_tol: float | None) -> Noisy:
    message, relative, absolute, diagonal = evidence.args
    known = A if isinstance(A, Noisy) else Noisy(converted(A))
    matrix = as_matrix(known.A)
    eps = float(np.finfo(matrix.dtype).eps)
    step = matrix.size // 1000 + 1 if matrix.on_dask else 1
    sample = np.asarray(matrix.diagonal[::step])

    # Noise that is negligible beside the whole matrix, or beside the error that the user accepts,
    # may be any share of a small row. Integrals that were screened to zero have such noise.
    negligible = max(negligible_entry(sample, matrix.dtype), diag_tol or 0)
    floor = max(2 * known.absolute_noise, 8 * absolute, 16 * eps * float(sample.max()))
    if absolute <= negligible and floor <= 100 * negligible:
        return Noisy(known.A, known.relative_noise, floor)

    typical = float(np.median(sample))
    if relative <= _SMALL_ROW_LIMIT and diagonal > 0:
        share = relative * diagonal / max(diagonal, typical)
        level = max(4 * known.relative_noise, 16 * share, 4 * core.ROUNDING_FLOOR * eps)
        if share <= NOISE_LIMIT and level <= _HIGHEST_FLOOR:
            return Noisy(known.A, level, max(known.absolute_noise, level * typical))
    raise NotPSDError(message) from None
