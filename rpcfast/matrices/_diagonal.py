"""Checking and summarising the diagonal, a tile at a time."""

import math
from typing import Any

import numpy as np

from .._base.errors import NotPSDError
from .._base.native import core
from .._base.typing import Array, Tile
from ..kernels.evaluate._kernel import Kernel

#: The share of the largest entry that centring a matrix can leave in place of a 0.
_CANCELLED = 1e-11


def negligible_entry(diagonal: Array, dtype: np.dtype[Any]) -> float:
    """The size of an entry that would vanish in single precision beside the matrix's scale.

    The scale is the √N-th largest diagonal entry: a few rows in huge units do not set it, and nor
    do the many that are nearly 0 in a matrix of integrals.
    """
    place = len(diagonal) - math.isqrt(len(diagonal))
    scale = float(np.partition(diagonal, place)[place])
    eps = float(np.finfo(dtype).eps)
    return max(float(np.finfo(np.float32).eps) * scale, 64 * eps * float(diagonal.max()))


def checked_diagonal(kernel: Kernel, values: Array, first_row: int) -> Array:
    """In double precision. An entry that is negative only by the largest one's rounding is 0."""
    if values.dtype == kernel.dtype and values.dtype.kind == "f":
        real = values.astype(float) + 0.0  # the sum makes -0.0 a plain zero
        if core.all_finite(real) and real.min() >= 0:
            return real
    with np.errstate(all="ignore"):
        real = np.array(values.real, dtype=float) + 0.0
        largest = real.max(initial=0, where=np.isfinite(real))
        rounding = max(64 * np.finfo(kernel.dtype).eps, _CANCELLED) * largest
        good = (real >= -rounding) & (real <= np.finfo(kernel.dtype).max)
        if values.dtype.kind == "c":
            good &= np.abs(values.imag) <= np.finfo(kernel.dtype).eps ** 0.5 * real + rounding
    if good.all():
        return np.maximum(real, 0.0)
    row = int(np.argmin(good))
    if not np.abs(values[row]) <= np.finfo(kernel.dtype).max:
        raise kernel.nonfinite(values[row], f"the diagonal, at row {first_row + row}")
    raise NotPSDError(
        f"A is not Hermitian positive semidefinite: the diagonal entry of row {first_row + row} "
        f"is {values[row]:.6g}, and must be real and not negative."
    )


def fill_diagonal(kernel: Kernel, first_row: int, tile: Tile, out: Array) -> None:
    out[:] = checked_diagonal(kernel, kernel.diagonal(tile), first_row)


def summarise(
    _: int, tile: Tile, diagonal: Array, weights: Array | None
) -> tuple[float, float, float]:
    least, most = diagonal.min(), diagonal.max()
    if least == 0:
        least = diagonal.min(initial=np.inf, where=diagonal > 0)
    weighted = diagonal if weights is None or most >= 1e295 else diagonal * weights
    return float(weighted.sum() if most < 1e295 else np.inf), float(most), float(least)


def merge_summaries(a: tuple[float, ...], b: tuple[float, ...]) -> tuple[float, float, float]:
    return a[0] + b[0], max(a[1], b[1]), min(a[2], b[2])
