"""The warning that a bandwidth is too small to learn anything with."""

import numpy as np

from .._base.errors import BandwidthWarning, warn
from .._base.typing import Array
from ..cholesky._selection import Selection
from ..kernels._bandwidth import median_distance, median_sample
from ..matrices._matrix import Matrix
from ..matrices._passes import runs

#: A few rows may be copies, or close. So this share of the pivots may have an entry with another.
_LINKED = 0.1


def check_bandwidth(
    matrix: Matrix,
    selection: Selection,
    trace_error: float,
    linked: float = _LINKED,
    lower: Array | None = None,
) -> bool:
    """Warn if the pivots, but for a share ``linked``, explain nothing but themselves. Returns
    whether it did. If A's ``lower`` triangle is at hand, all of its rows must bear that out."""
    kernel = matrix.kernel
    rank = selection.rank
    height = kernel.constant_diagonal
    if not height or rank < 2:
        return False
    rounding = float(np.finfo(matrix.dtype).eps) ** 0.5
    if (1 - trace_error) * matrix.size > rank * (1 + 2 * linked + rounding):
        return False
    if _linked_share(selection.cholesky, rounding * height**0.5) > linked:
        return False
    if lower is not None and _linked_share(lower, rounding * height) > linked:
        return False
    atom = next(atom for atom in kernel.given._atoms() if hasattr(atom, "bandwidth"))
    median = median_distance(atom, selection._landmarks[median_sample(rank)])
    warn(
        "The bandwidth is too small: the kernel matrix is nearly the identity, so hardly any point "
        f"says anything about another. Try bandwidth={median:.3g}, the median distance, or "
        "standardise the columns.",
        BandwidthWarning,
    )
    return True


def _linked_share(lower: Array, least: float) -> float:
    """Of the rows that have an entry of that size with another."""
    is_linked = np.zeros(len(lower), bool)
    for rows in runs(0, len(lower), 256):
        links = np.abs(np.tril(lower[rows, : rows.stop], rows.start - 1)) >= least
        is_linked[rows] |= links.any(axis=1)
        is_linked[: rows.stop] |= links.any(axis=0)
    return float(is_linked.mean())
