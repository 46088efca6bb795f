"""The warning that a bandwidth is too small to learn anything with."""

import numpy as np

from .._base.errors import BandwidthWarning, warn
from ..cholesky._selection import Selection
from ..kernels._bandwidth import median_distance, median_sample
from ..matrices._matrix import Matrix

#: A few rows may be copies, or close. So this share of the pivots may have an entry with another.
_LINKED = 0.1


def check_bandwidth(
    matrix: Matrix, selection: Selection, trace_error: float, linked: float = _LINKED
) -> bool:
    """Warn if the pivots, but for a share ``linked``, explain nothing but themselves. Returns
    whether it did."""
    kernel = matrix.kernel
    rank = selection.rank
    height = kernel.constant_diagonal
    if not height or rank < 2:
        return False
    rounding = float(np.finfo(matrix.dtype).eps) ** 0.5
    if (1 - trace_error) * matrix.size > rank * (1 + 2 * linked + rounding):
        return False
    links = np.abs(np.tril(selection.cholesky, -1)) >= rounding * height**0.5
    if (links.any(axis=0) | links.any(axis=1)).mean() > linked:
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
