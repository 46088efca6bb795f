"""The warning that a bandwidth is too small to learn anything with."""

import numpy as np

from .._base.errors import BandwidthWarning, warn
from ..cholesky._selection import Selection
from ..kernels._bandwidth import median_distance, median_sample
from ..matrices._matrix import Matrix


def check_bandwidth(matrix: Matrix, selection: Selection, trace_error: float) -> None:
    """Warn if the pivots explain nothing but themselves."""
    kernel, rank = matrix.kernel, selection.rank
    if not (height := kernel.constant_diagonal) or rank < 2:
        return
    rounding = float(np.finfo(matrix.dtype).eps) ** 0.5
    if (1 - trace_error) * matrix.size > rank * (1 + rounding):
        return
    if np.abs(np.tril(selection.cholesky, -1)).max() < rounding * height**0.5:
        atom = next(atom for atom in kernel.given._atoms() if hasattr(atom, "bandwidth"))
        median = median_distance(atom, selection._landmarks[median_sample(rank)])
        warn(
            "The bandwidth is too small: the kernel matrix is the identity to rounding, so no "
            f"point says anything about another. Try bandwidth={median:.3g}, the median distance.",
            BandwidthWarning,
        )
