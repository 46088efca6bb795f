"""The stopping rule that every method shares."""

import copy
import dataclasses
import math
from typing import Any, Literal, TypeAlias

import numpy as np

from .._base.arguments import as_integer, as_number
from .._base.errors import ConvergenceWarning, warn
from .._base.products import squared_norms
from .._base.typing import Array
from ..matrices._matrix import Matrix

StopReason: TypeAlias = Literal["rank", "tolerance", "exhausted"]
#: A residual below this share of the largest diagonal entry is all that rounding leaves.
_EXACT = 1e-12


@dataclasses.dataclass
class Tally:
    """Entry i describes the residual diagonal, over some rows, after pivot i."""

    traces: Array
    peaks: Array
    evaluated: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        peaks = np.maximum(self.peaks, other.peaks)
        return Tally(self.traces + other.traces, peaks, self.evaluated + other.evaluated)


NO_TALLY = Tally(np.empty(0), np.empty(0))


class Stopping:
    """Stop at the cap on the rank, or at the first rank that meets either tolerance."""

    def __init__(self, size: int, rank: Any, rtol: Any = None, diag_tol: Any = None) -> None:
        if rank is None and rtol is None and diag_tol is None:
            raise ValueError("Give at least one of rank, rtol and diag_tol, to say when to stop.")
        self.rank = None if rank is None else as_integer("rank", rank)
        self.cap = size if self.rank is None else min(self.rank, size)
        self.rtol = None if rtol is None else as_number("rtol", rtol)
        self.diag_tol = None if diag_tol is None else as_number("diag_tol", diag_tol)
        self.has_tolerance = rtol is not None or diag_tol is not None
        #: The pivots of a start, which no tolerance cuts off.
        self.least = 0

    def after_start(self, given: int, kept: int) -> "Stopping":
        """Rows of a start count towards the rank, even those that were skipped."""
        stopping = copy.copy(self)
        stopping.least = kept
        if self.rank is not None:
            stopping.cap = min(self.cap, kept + max(self.rank - given, 0))
        return stopping

    def require_room(self, rows: int) -> None:
        if rows > self.cap:
            raise ValueError(
                f"start has {rows} rows, but rank={self.rank}, towards which they count. "
                "Raise the rank."
            )

    @property
    def total(self) -> int | None:
        """The length of a progress bar."""
        return None if self.has_tolerance else self.cap

    def goals(self, trace: float) -> tuple[float, float]:
        """The residual diagonal's sum and maximum, at or below which to stop. The sum is rounded
        down, so that ``first_met`` will agree."""
        return (
            -math.inf if self.rtol is None else self.rtol * trace * (1 - 1e-15),
            -math.inf if self.diag_tol is None else self.diag_tol,
        )

    def first_met(self, matrix: Matrix, tally: Tally) -> int | None:
        """The first rank that is known to meet a tolerance."""
        if not self.has_tolerance:
            return None
        trace = matrix.trace
        peak_goal = self.goals(trace)[1]
        if matrix.peak <= peak_goal or (self.rtol is not None and (trace == 0 or self.rtol >= 1)):
            return self.least
        met = tally.peaks <= peak_goal
        if self.rtol is not None:
            met |= tally.traces / (trace or 1) <= self.rtol  # exactly as the result will report it
        return max(int(np.argmax(met)) + 1, self.least) if met.any() else None

    def warn_if_missed(self, matrix: Matrix, tally: Tally) -> None:
        """For a run that has no row left above the noise. A tolerance of 0 asks for just that, and
        so does one at the rounding level of double precision."""
        if not len(tally.peaks):
            if matrix.kernel.is_very_noisy:
                warn(
                    f"The pivots end at noise of up to {matrix.kernel.floor(matrix.peak):.2g} on "
                    "the diagonal of A. Compute the entries more precisely.",
                    ConvergenceWarning,
                )
            return
        error = tally.traces[-1] / (matrix.trace or 1)
        retired = matrix.kernel.floor(matrix.peak)
        if tally.peaks[-1] > retired or tally.peaks[-1] <= _EXACT * matrix.peak:
            return  # the rule ran out of rows, or nothing is left
        if self.diag_tol:
            missed = f"diag_tol={self.diag_tol:g} is out of reach: the largest residual is "
            missed += f"{tally.peaks[-1]:.2g}"
        elif self.rtol:
            missed = f"rtol={self.rtol:g} is out of reach: the trace error is {error:.2g}"
        elif matrix.kernel.is_very_noisy:
            missed = (
                f"The factor ends at rank {len(tally.peaks)}, with a trace error of {error:.2g}"
            )
        else:
            return
        cause = "noise" if matrix.kernel.is_noisy else f"rounding in {matrix.dtype}"
        if matrix.kernel.is_noisy:
            cause += f" of up to {retired:.2g} on its diagonal"
        remedy = "Raise the tolerance" if self.diag_tol or self.rtol else "Give rtol above that"
        warn(
            f"{missed}, and what is left of A is {cause}. {remedy}, or compute the entries more "
            "precisely.",
            ConvergenceWarning,
        )

    def warn_if_overshot(self, matrix: Matrix, tally: Tally, F: Array) -> None:
        """For a run on large noise that ended above it. A residual that is negative counts as 0 in
        the error that is reported."""
        left = tally.traces[F.shape[1] - 1] if F.shape[1] else matrix.trace
        excess = np.maximum(squared_norms(F) - matrix.diagonal, 0) @ matrix.weights
        if excess > max(self.goals(matrix.trace)[0], (self.diag_tol or 0) * matrix.size, left):
            warn(
                f"A has noise, by which FFᴴ exceeds its diagonal by {excess / matrix.trace:.2g} of "
                "the trace. That is more than the error of this factor reports. Compute the "
                "entries more precisely.",
                ConvergenceWarning,
            )

    def required_rank(self, rule: str) -> int:
        if self.rank is None:
            raise ValueError(f"{rule} chooses its pivots all at once, so it needs rank.")
        return self.cap
