"""Telling when the rank holds a ridge fit back, from what its later landmarks gained.

The fits on the first landmarks are nested within the whole fit, so one triangular solve gives the
leave-one-out errors of them all. What the last doubling of the rank gained, the next would too.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._base.errors import InputWarning, RankWarning, warn
from ..._base.products import solve_lower
from ..._base.typing import Array
from ...kernels import Linear
from ...linalg._dense import product
from .._fit import Fit
from .._targets import Targets, checked_targets

#: The rows that are predicted, none of them a landmark.
_SAMPLE = 600
#: Fewer than this cannot show a gain of a few per cent.
_FEWEST = 200
#: The share of the error that a doubling of the rank must be expected to gain.
_WORTHWHILE = 0.035
#: Errors below this share of the size of y are too small to be worth a warning.
_NEGLIGIBLE = 3e-3
#: If as many landmarks again would each find less than this share of the penalty, they add nothing.
_SHRUNK_AWAY = 0.02


class Solved(NamedTuple):
    """The model F @ z + intercept, and the system that gave it."""

    z: Array
    intercept: Array
    #: The lower Cholesky factor of the shifted Gram matrix of F − mean, or nearly that.
    root: Array
    mean: Array


def check_rounding(fit: Fit, shift: float) -> None:
    """Warn if the penalty could tell from nothing what rounding takes from the factor. That needs
    entries that are huge, as a polynomial's are on columns that are not scaled."""
    kernel = fit.matrix.kernel
    if kernel.constant_diagonal is not None or fit.rank == fit.matrix.size:
        return
    holds_all = isinstance(kernel.formula, Linear) and fit.rank >= kernel.dim
    lost = np.finfo(float).eps
    if fit.selection.stop_reason == "exhausted":
        lost = max(lost, fit.fields()["trace_error"])
    if fit.by_rule and not holds_all and 0 < 10 * shift < lost * fit.matrix.trace:
        warn(
            f"The kernel's entries reach {fit.matrix.peak:.1g}, so what they say on the scale of "
            f"alpha={shift:g} is lost in rounding. Standardise the columns, or raise alpha.",
            InputWarning,
        )


def can_fall_short(fit: Fit) -> bool:
    """Not if the landmarks hold all of the matrix, or are the user's own choice."""
    if fit.has_warned or not fit.by_rule:
        return False
    return 4 <= fit.rank < fit.matrix.size and fit.fields()["trace_error"] > 1e-9


def check_rank(fit: Fit, targets: Targets, solved: Solved, shift: float) -> None:
    """For a real problem on this machine."""
    matrix = fit.matrix
    if not can_fall_short(fit):
        return
    left_out = fit.fields()["trace_error"] * matrix.trace * np.max(targets.rows[1])
    if left_out < _SHRUNK_AWAY * shift * fit.rank:
        return
    others = np.setdiff1d(np.flatnonzero(targets.rows[1]), fit.rows, assume_unique=True)
    if len(others) < _FEWEST:
        return
    rows = np.sort(np.random.default_rng(0).choice(others, min(_SAMPLE, len(others)), False))
    y, weights = checked_targets(0, *(array[rows] for array in targets.rows))
    F = fit.features(rows)
    residuals = y - product(F, solved.z) - solved.intercept
    whitened = solve_lower(solved.root, (F - solved.mean).T).T
    shares = product(solved.root, solved.z, adjoint=True)

    def squared_errors(rank: int) -> Array:
        slack = 1 - weights * np.square(whitened[:, :rank]).sum(axis=1)
        errors = residuals + product(whitened[:, rank:], shares[rank:])
        return np.asarray(weights * np.square(errors).mean(axis=1) / np.maximum(slack, 0.05) ** 2)

    half, most, whole = (squared_errors(fit.rank * quarters // 4) for quarters in (2, 3, 4))
    if whole.sum() <= _NEGLIGIBLE**2 * (weights * np.square(y - solved.intercept).mean(1)).sum():
        return
    gain = math.sqrt(half.sum() / whole.sum()) - 1
    doublings_left = min(1, math.log2(1 + len(others) / fit.rank))
    is_clear = (half - whole).mean() > 1.5 * (half - whole).std() / math.sqrt(len(rows))
    still_falling = math.sqrt(most.sum() / whole.sum()) - 1 > _WORTHWHILE / 4
    if gain * doublings_left > _WORTHWHILE and is_clear and still_falling:
        warn(
            f"rank={fit.rank} limits this fit: with half as many landmarks its error would be "
            f"{gain:.0%} higher, so more would lower it. "
            f"Try rank={min(matrix.size, 4 * fit.rank)}.",
            RankWarning,
        )
