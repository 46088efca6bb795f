"""A factorization in progress: where F is kept, the sweep over all rows, and the result."""

import operator
from functools import partial
from typing import Any

import numpy as np

from .._base.memory import WORTH_CHECKING, allocate
from .._base.typing import Array, PerRow, Tile
from ..matrices._matrix import Matrix
from ..matrices._output import checked_out
from ._approximation import Approximation, restored_residual
from ._basis import Basis, gather_landmarks
from ._remainder import check_remainder
from ._selection import Selection
from ._stopping import Stopping, StopReason, Tally

_REMEDY = (
    "select_pivots gives the same pivots without storing F, and out= can hold F in a memory map."
)
#: Above this rank, L is copied from F once the basis is gone.
_SMALL_RANK = 200
_NO_TALLY = Tally(np.empty(0), np.empty(0))


class Factorization:
    """What all methods share. A method grows ``basis``, calls ``sweep``, and takes a result.

    ``keep`` says whether the result has F. On this machine F is then stored, and ``progress``
    counts the columns that each row holds. On Dask it is a lazy sweep.
    """

    def __init__(
        self,
        matrix: Matrix,
        stopping: Stopping,
        *,
        keep: bool,
        out: Any = None,
        greedy: bool = False,
    ) -> None:
        self.matrix = matrix
        self.stopping = stopping
        self.keep = keep
        self.stores = keep and not matrix.on_dask
        self.factor: Array | None = None
        self.borrowed = out is not None
        if self.borrowed:
            if stopping.rank is None:
                raise ValueError("out= needs rank, which gives its number of columns.")
            self.factor = checked_out(matrix, out, (stopping.rank, stopping.cap))
        self.progress: Array | None = None
        self.residual: Array | None = None
        is_large = matrix.size * stopping.cap * matrix.dtype.itemsize > WORTH_CHECKING
        self._unused: Array | None = None
        if is_large and self.stores and not stopping.has_tolerance and not self.borrowed:
            # Untouched, it is free: fail now if F cannot fit.
            self._unused = self.new_factor(stopping.cap)
        self.basis = Basis(matrix.kernel, flush=matrix.flush, greedy=greedy)
        self.tally = _NO_TALLY
        self.symmetry_checked = False
        #: L, if the method has it in that form already.
        self.cholesky: Array | None = None
        #: Pivots that were given as a start, which no tolerance cuts off.
        self.started = 0
        self.evaluated = matrix.size * matrix.kernel.diagonal_cost

    @property
    def capacity(self) -> int:
        return 0 if self.factor is None else self.factor.shape[1]

    def new_factor(self, rank: int) -> Array:
        matrix = self.matrix
        unused = self._unused
        self._unused = None
        if unused is not None and unused.shape[1] == rank:
            return unused
        del unused
        store = matrix.kernel.store
        copies = 1 if store is None or store.asked else 2  # the pivots' columns are still to come
        return allocate((matrix.size, rank), matrix.dtype, "The factor F", _REMEDY, copies=copies)

    def reserve(self, rank: int) -> Array:
        """Make room in F for ``rank`` columns, keeping those that it has."""
        size = self.matrix.size
        old = self.factor
        if old is None or rank > self.capacity:
            factor = self.new_factor(rank)

            def touch(rows: slice) -> None:
                # The first write to a page is slow. Left to the race, it would also be serial.
                factor[rows].reshape(-1)[:: 4096 // factor.itemsize] = 0
                if old is not None:
                    factor[rows, : old.shape[1]] = old[rows]

            if old is not None or factor.nbytes > 2**22:
                # A new page costs as much as some hundred flops for each number on it.
                self.matrix.call.run(touch, size, flops=400 * rank + 1, jobs=16)
            self.factor = factor
        if self.progress is None:
            self.progress = np.zeros(size, np.intc)
            self.residual = np.empty(size)
        assert self.factor is not None
        return self.factor

    def sweep(self, label: str | None = "sweep") -> None:
        """Take every row through the basis, and tally the residual."""
        matrix = self.matrix
        basis = self.basis
        options: dict[str, Any] = {"flops": basis.flops, "combine": operator.add, "label": label}
        if self.stores:
            factor = self.reserve(basis.rank)
            aligned = [factor, matrix.diagonal, matrix.weights, self.residual, self.progress]
            self.tally = matrix.points.reduce(basis.sweep, aligned, matrix.call, **options)
        else:
            options["row_bytes"] = basis.rank * matrix.dtype.itemsize
            tally = partial(_tally_tile, basis)
            self.tally = matrix.points.reduce(
                tally, [matrix.diagonal, matrix.weights], matrix.call, **options
            )
        self.evaluated += self.tally.evaluated

    def tolerance_rank(self) -> int | None:
        """The first rank that is known to meet a tolerance."""
        if not self.stopping.has_tolerance:
            return None
        rank = self.stopping.first_met(self.matrix.trace, self.matrix.peak, self.tally)
        return None if rank is None else max(rank, self.started)

    def selection(self) -> Selection:
        return Selection._of(self._selected())

    def approximation(self) -> Approximation:
        matrix = self.matrix
        swept = len(self.basis.pivots)
        fields = self._selected()
        rank = len(fields["pivots"])
        if self.stores:
            assert self.factor is not None
            factor = self.factor
            residual = self.residual
            if rank < swept:
                residual = restored_residual(residual, factor[:, rank:swept])
            if rank < factor.shape[1]:
                factor = self._trimmed(factor, rank)
        else:
            factor, residual = _lazy_factor(matrix, Selection(**fields))
        trace = matrix.summary.trace
        errors = self.tally.traces[:rank] / (trace or 1.0)
        fields["factor"] = factor
        fields["residual_diagonal"] = residual
        fields["trace_error"] = errors.item(-1) if rank else float(trace > 0)
        fields["trace_errors"] = errors
        return Approximation._of(fields)

    def _selected(self) -> dict[str, Any]:
        kernel = self.matrix.kernel
        basis = self.basis
        rank = self.tolerance_rank()
        reason: StopReason = "tolerance"
        if rank is None:
            rank = len(basis.pivots)
            reason = "rank" if rank == self.stopping.cap else "exhausted"
        pivots = basis.pivots[:rank]
        sources = basis.sources
        L = self.cholesky
        if L is None and (self.factor is None or rank <= _SMALL_RANK):
            L = basis.cholesky(rank)
        del self.basis, basis  # its packed copies need not share the peak of memory with these
        landmarks = gather_landmarks(sources)[:rank] if sources else self.matrix.points.read(pivots)
        if L is None:
            assert self.factor is not None
            L = np.ascontiguousarray(self.factor[pivots, :rank])
        if not self.symmetry_checked:
            self.evaluated += kernel.check_hermitian(landmarks, L)
        if kernel.store is not None:  # no check is worth another column
            self.evaluated = self.matrix.size * (1 + kernel.store.asked)
        elif not kernel.surely_psd and (reason == "exhausted" or self._looks_exact(rank)):
            self.evaluated += check_remainder(self.matrix, pivots, landmarks, L, self.factor)
        if reason == "exhausted":
            self.stopping.warn_if_missed(self.matrix, self.tally)
        elif kernel.is_very_noisy and self.factor is not None:
            self.stopping.warn_if_overshot(self.matrix, self.tally, self.factor[:, :rank])
        return {
            "pivots": pivots,
            "cholesky": L,
            "stop_reason": reason,
            "entries_evaluated": self.evaluated,
            "_started": self.started,
            "_kernel": kernel.for_new_points(),
            "_landmarks": landmarks,
            "_names": self.matrix.names,
        }

    def _looks_exact(self, rank: int) -> bool:
        """Whether the residual diagonal is gone. A user's code is not asked for more entries on
        that account, unless there is no pivot at all."""
        kernel = self.matrix.kernel
        summary = self.matrix.summary
        peaks = self.tally.peaks
        if summary.trace == 0:
            return True
        if kernel.runs_user_code or not 0 < rank <= len(peaks):
            return False
        return bool(peaks.item(rank - 1) <= kernel.floor(summary.peak))

    def _trimmed(self, factor: Array, rank: int) -> Array:
        if self.borrowed:
            factor[:, rank:] = 0
        elif 2 * rank < self.capacity:  # else a view wastes less than a copy would cost
            return factor[:, :rank].copy(order="K")
        return factor[:, :rank]


def _tally_tile(basis: Basis, first_row: int, tile: Tile, *aligned: Array) -> Tally:
    return basis.features(first_row, tile, *aligned)[1]


def _residual_tile(basis: Basis, first_row: int, tile: Tile, out: Array, diagonal: Array) -> None:
    basis.sweep(
        first_row,
        tile,
        np.empty((len(out), basis.rank), basis.kernel.dtype),
        diagonal,
        residual=out,
    )


def residual_diagonal(matrix: Matrix, basis: Basis) -> PerRow:
    """The diagonal of A − FFᴴ, by a sweep that stores no F."""
    return matrix.points.map(
        partial(_residual_tile, basis),
        [matrix.diagonal],
        matrix.call,
        flops=basis.flops,
        row_bytes=basis.rank * matrix.dtype.itemsize,
        tail=(),
        dtype=np.dtype(float),
    )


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
