"""Checking and summarising the diagonal, a tile at a time."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import NegativeDiagonal
from .._base.native import core
from .._base.products import EPSILON
from .._base.typing import Array, Tile
from ..kernels.evaluate._kernel import Kernel

#: The share of the largest entry that centring a matrix can leave in place of a 0.
_CANCELLED = 1e-11


class Summary(NamedTuple):
    trace: float
    peak: float
    #: The least positive entry, and the least of all; that is NaN unless all are finite.
    least: float
    lowest: float


def negligible_entry(diagonal: Array, dtype: np.dtype[Any]) -> float:
    """The size of an entry that would vanish in single precision beside the matrix's scale.

    The scale is the √N-th largest diagonal entry: a few rows in huge units do not set it, and nor
    do the many that are nearly 0 in a matrix of integrals. N leaves out those that are 0.
    """
    place = len(diagonal) - math.isqrt(np.count_nonzero(diagonal) or 1)
    scale = float(np.partition(diagonal, place)[place])
    eps = float(np.finfo(dtype).eps)
    return max(float(np.finfo(np.float32).eps) * scale, 64 * eps * float(diagonal.max()))


def checked_diagonal(kernel: Kernel, values: Array, first_row: int) -> tuple[Array, Summary]:
    """In double precision. An entry that is negative only by the largest one's rounding is 0."""
    if values.dtype == kernel.dtype and values.dtype.kind == "f":
        real = values.astype(float)
        summary = Summary(*core.summarise(real, None))
        if summary.lowest == 0:
            real += 0.0  # which makes -0.0 a plain zero
        if summary.lowest >= 0:
            return real, summary
    with np.errstate(all="ignore"):
        real = np.array(values.real, dtype=float) + 0.0
        largest = real.max(initial=0, where=np.isfinite(real))
        eps = max(EPSILON[kernel.dtype.char], min(kernel.coarseness, EPSILON["f"]))
        rounding = max(max(64 * eps, _CANCELLED) * largest, kernel.absolute_noise)
        good = (real >= -rounding) & (real <= np.finfo(kernel.dtype).max)
        if values.dtype.kind == "c":
            good &= np.abs(values.imag) <= eps**0.5 * real + rounding
    if good.all():
        real = np.maximum(real, 0.0)
        return real, Summary(*core.summarise(real, None))
    row = int(np.argmin(good))
    if not np.abs(values[row]) <= np.finfo(kernel.dtype).max:
        raise kernel.nonfinite(values[row], f"the diagonal, at row {first_row + row}")
    raise NegativeDiagonal(
        f"A is not Hermitian positive semidefinite: the diagonal entry of row {first_row + row} "
        f"is {values[row]:.6g}, and must be real and not negative.",
        np.inf,
        float(abs(values[row])),
        0.0,
    )


def fill_diagonal(kernel: Kernel, first_row: int, tile: Tile, out: Array) -> None:
    out[:] = checked_diagonal(kernel, kernel.diagonal(tile), first_row)[0]


def summarise(_: int, tile: Tile, diagonal: Array, weights: Array | None) -> Summary:
    return Summary(*core.summarise(diagonal, weights))


def merge_summaries(a: Summary, b: Summary) -> Summary:
    return Summary(
        a.trace + b.trace, max(a.peak, b.peak), min(a.least, b.least), min(a.lowest, b.lowest)
    )
