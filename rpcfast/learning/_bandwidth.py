"""The warning that a bandwidth is too small to learn anything with."""

import math

import numpy as np

from .._base.errors import BandwidthWarning, warn
from .._base.typing import Array, Tile
from ..cholesky._selection import Selection
from ..kernels._bandwidth import median_distance, median_sample
from ..matrices._matrix import Matrix
from ..matrices._passes import runs

#: A few rows may be copies, or close. So this share of the pivots may have an entry with another.
LINKED = 0.1
_GLANCE = 16


def check_bandwidth(
    matrix: Matrix, selection: Selection, trace_error: float, linked: float = LINKED
) -> None:
    """Warn if the pivots, but for a share ``linked``, explain nothing but themselves."""
    if _are_lone(matrix, selection, trace_error, linked):
        _warn(matrix, selection._landmarks[median_sample(selection.rank)])


def check_formed(matrix: Matrix, lower: Array, linked: float) -> None:
    """The same for all rows, from A's ``lower`` triangle. Its last rows mostly settle it."""
    if not matrix.kernel.constant_diagonal or matrix.size < 2:
        return
    least = _rounding(matrix) * matrix.peak
    first = max(matrix.size - _GLANCE, 0)
    if 2 * np.count_nonzero(lower[first:, :first].max(axis=1, initial=0) >= least) > _GLANCE:
        return
    if _linked_share(lower, least) <= linked:
        _warn(matrix, matrix.points.read(median_sample(matrix.size)))


def _rounding(matrix: Matrix) -> float:
    return math.sqrt(np.finfo(matrix.dtype).eps)


def _are_lone(matrix: Matrix, selection: Selection, trace_error: float, linked: float) -> bool:
    height = matrix.kernel.constant_diagonal
    if not height or selection.rank < 2:
        return False
    rounding = _rounding(matrix)
    if (1 - trace_error) * matrix.size > selection.rank * (1 + 2 * linked + rounding):
        return False
    return _linked_share(selection.cholesky, rounding * height**0.5) <= linked


def _warn(matrix: Matrix, sample: Tile) -> None:
    atom = next(atom for atom in matrix.kernel.given._atoms() if hasattr(atom, "bandwidth"))
    median = median_distance(atom, sample)
    warn(
        "The bandwidth is too small: the kernel matrix is nearly the identity, so hardly any point "
        f"says anything about another. Try bandwidth={median:.3g}, the median distance, or "
        "standardise the columns.",
        BandwidthWarning,
    )


def _linked_share(lower: Array, least: float) -> float:
    """Of the rows that have an entry of that size with another."""
    is_linked = np.zeros(len(lower), bool)
    for rows in runs(0, len(lower), 256):
        links = np.abs(np.tril(lower[rows, : rows.stop], rows.start - 1)) >= least
        is_linked[rows] |= links.any(axis=1)
        is_linked[: rows.stop] |= links.any(axis=0)
    return float(is_linked.mean())
