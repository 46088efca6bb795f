"""What a way of factoring has made, and the checks that turn it into a result."""

from typing import Any, NamedTuple

import numpy as np

from .._base.typing import Array, PerRow, Tile
from ..matrices._matrix import Matrix
from ._approximation import Approximation, restored_residual
from ._basis import Basis
from ._provenance import History, provenance
from ._remainder import check_remainder
from ._request import Request
from ._selection import Selection
from ._stopping import StopReason, Tally
from ._sweeps import MOST_SLACK, PartialFactor, residual_diagonal


class Factorization(NamedTuple):
    """It may go a few pivots beyond the first rank that meets a tolerance."""

    request: Request
    pivots: Array
    landmarks: Tile
    #: Entries that were read, beyond the diagonal.
    evaluated: int
    #: Empty, if nothing needed a sweep.
    tally: Tally
    #: L; None if it is to be read from F.
    cholesky: Array | None
    #: F, perhaps with columns to spare, and the residual diagonal; None unless they are stored.
    factor: Array | None = None
    residual: Array | None = None
    #: How many of the first pivots are known to have a Hermitian block.
    symmetric: int = 0
    history: History | None = None

    @classmethod
    def of(
        cls,
        request: Request,
        basis: Basis,
        evaluated: int,
        tally: Tally,
        held: PartialFactor | None,
    ) -> "Factorization":
        """If the request keeps F, ``held`` has been swept."""
        matrix = request.matrix
        landmarks = basis.landmarks() if basis.rank else matrix.points.read(basis.pivots)
        chosen = (request, basis.pivots, landmarks, evaluated, tally)
        if held is None or not request.keep:
            return cls(*chosen, basis.cholesky(matrix.call))
        return cls(*chosen, None, held.factor, held.residual)

    def selection(self) -> Selection:
        return Selection._of(self._selected())

    def approximation(self) -> Approximation:
        matrix = self.request.matrix
        fields = self._selected()
        rank = len(fields["pivots"])
        if self.factor is None:
            factor, residual = _lazy_factor(matrix, Selection(**fields))
        else:
            residual = self.residual
            if rank < len(self.pivots):
                residual = restored_residual(residual, self.factor[:, rank : len(self.pivots)])
            factor = self._trimmed(self.factor, rank)
        trace = matrix.summary.trace
        errors = self.tally.traces[:rank] / (trace or 1.0)
        fields["factor"] = factor
        fields["residual_diagonal"] = residual
        fields["trace_error"] = errors.item(-1) if rank else float(trace > 0)
        fields["trace_errors"] = errors
        return Approximation._of(fields)

    def _selected(self) -> dict[str, Any]:
        matrix, stopping, _, _ = self.request
        kernel = matrix.kernel
        rank = stopping.first_met(matrix, self.tally)
        reason: StopReason = "tolerance"
        if rank is None:
            rank = len(self.pivots)
            reason = "rank" if rank == stopping.cap else "exhausted"
        pivots = self.pivots
        landmarks = self.landmarks
        if rank < len(pivots):
            pivots = pivots[:rank]
            landmarks = landmarks[:rank]
        L = self._cholesky(rank)

        evaluated = matrix.size * kernel.diagonal_cost + self.evaluated
        if self.symmetric < rank:
            evaluated += kernel.check_hermitian(landmarks[self.symmetric :], L[self.symmetric :])
        if kernel.store is not None:  # no check is worth another column
            evaluated = matrix.size * (1 + kernel.store.asked)
        elif not kernel.surely_psd and (reason == "exhausted" or self._looks_exact(rank)):
            evaluated += check_remainder(matrix, pivots, landmarks, L, self.factor)
        if reason == "exhausted":
            stopping.warn_if_missed(matrix, self.tally)
        elif kernel.is_very_noisy and self.factor is not None:
            stopping.warn_if_overshot(matrix, self.tally, self.factor[:, :rank])
        return {
            "pivots": pivots,
            "cholesky": L,
            "stop_reason": reason,
            "entries_evaluated": evaluated,
            "_started": stopping.least,
            "_kernel": kernel.for_new_points(),
            "_landmarks": landmarks,
            "_names": matrix.names,
            **provenance(matrix, self.history),
        }

    def _cholesky(self, rank: int) -> Array:
        if (L := self.cholesky) is not None:
            return L if len(L) == rank else L[:rank, :rank].copy()
        factor = self.factor
        assert factor is not None
        L = np.empty((rank, rank), factor.dtype)

        def gather(rows: slice) -> None:
            L[rows] = factor[self.pivots[rows], :rank]

        self.request.matrix.call.run(gather, rank, flops=200 * rank + 1)
        return L

    def _looks_exact(self, rank: int) -> bool:
        """Whether the residual diagonal is gone. A user's code is not asked for more entries on
        that account, unless there is no pivot at all."""
        matrix = self.request.matrix
        peaks = self.tally.peaks
        if matrix.summary.trace == 0:
            return True
        if matrix.kernel.runs_user_code or not 0 < rank <= len(peaks):
            return False
        return bool(peaks.item(rank - 1) <= matrix.kernel.floor(matrix.summary.peak))

    def _trimmed(self, factor: Array, rank: int) -> Array:
        trimmed = factor if rank == factor.shape[1] else factor[:, :rank]
        if self.request.out is not None:
            factor[:, rank:] = 0
        elif factor.base is not None and factor.base.size > MOST_SLACK * trimmed.size:
            return trimmed.copy(order="K")
        return trimmed


def basis_for(matrix: Matrix, selection: Selection) -> Basis:
    """A basis with which to sweep the matrix that the pivots came from."""
    parts = (selection._landmarks, selection.cholesky, matrix.flush, selection.pivots)
    return Basis.of(matrix.kernel, *parts)


def _lazy_factor(matrix: Matrix, selection: Selection) -> tuple[PerRow, PerRow]:
    basis = basis_for(matrix, selection)
    factor = matrix.points.map(
        basis.sweep, [], matrix.call, flops=basis.flops, tail=(basis.rank,), dtype=matrix.dtype
    )
    return factor, residual_diagonal(matrix, basis)
