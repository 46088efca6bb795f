"""The pivots so far, and the three native steps on them: sieve, race and sweep."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.call import Call
from .._base.errors import NegativeResidual
from .._base.native import core
from .._base.typing import Array, Tile
from ..kernels.evaluate._kernel import Kernel
from ..kernels.evaluate._symmetry import asymmetry_error
from ..matrices._matrix import Matrix
from ..matrices._points import Points, join_tiles
from ._stopping import Tally

_NO_PIVOTS = np.empty(0, np.intp)


@dataclasses.dataclass
class RowState:
    """What the sieve and the race know about each of some points on this machine."""

    points: Points
    diagonal: Array
    #: What each row's residual counts for, in a tally and for greedy; 1 by default.
    weights: Array | None = None
    #: Only rows that race have clocks.
    budgets: Any = None
    due: Any = None
    #: Where F is stored: F, and how many of its columns each row holds.
    factor: Array | None = None
    progress: Array | None = None
    #: Each row's number in A, if the rows are not consecutive.
    numbers: Array | None = None

    def number(self, rows: Any) -> Any:
        return rows + self.points.offset if self.numbers is None else self.numbers[rows]


def row_flops(kernel: Kernel, rank: int) -> float:
    """The rough cost of one row of F."""
    return rank * (rank * kernel.parts**2 + kernel.flops) + 300


class Basis:
    """Landmarks and L, packed for the micro-kernels.

    With ``greedy``, clocks stand still and the row with the largest residual is due first.
    ``flush`` says that denormals are negligible at the scale of this matrix.
    """

    def __init__(self, kernel: Kernel, *, flush: bool, greedy: bool = False) -> None:
        self.kernel = kernel
        self.flush = flush
        self.greedy = greedy
        self.native = core.Basis(kernel.source(), greedy=greedy, flush=flush)
        self.pivots: Array = _NO_PIVOTS
        # Points and which of their rows are landmarks: these stay where they lie until asked for.
        self._sources: list[tuple[Tile, Array | slice]] = []

    @classmethod
    def on(cls, matrix: Matrix, *, greedy: bool) -> "Basis":
        """An empty one. Distances in many dimensions are expanded about a centre, and rounding
        depends on it. Taken from the whole matrix, it is the same for every way and every rank."""
        basis = cls(matrix.kernel, flush=matrix.flush, greedy=greedy)
        if matrix.kernel.native and matrix.points.direct is not None:
            basis.native.centre_on(core.Rows(matrix.size, matrix.points.direct))
        return basis

    @classmethod
    def of(
        cls, kernel: Kernel, landmarks: Tile, L: Array, flush: bool, pivots: Array = _NO_PIVOTS
    ) -> "Basis":
        basis = cls(kernel, flush=flush)
        basis.adopt(landmarks, L, pivots)
        return basis

    def adopt(self, landmarks: Tile, L: Array, pivots: Array, gaps: Any = ()) -> None:
        """Fill an empty basis. Sweeps treat ``pivots`` as rows of A, and copy them from L."""
        kernel = self.kernel
        if not kernel.sparse:
            landmarks = np.require(landmarks, requirements=["C", "A"])
        self._record(pivots, landmarks, slice(None))
        points = landmarks if kernel.native else None
        L = np.require(L, requirements=["C", "A"])
        self.native.adopt(core.Rows(len(L), points, factor=L, parts=kernel.parts), gaps)

    def __reduce__(self) -> tuple[Any, ...]:
        # The packed form depends on the instruction set, which another machine may not share.
        triangle = self.cholesky(Call(1))[np.tri(self.rank, dtype=bool)]
        rest = (self.flush, self.pivots, self.native.gaps(), self.greedy)
        return _unpickle, (self.kernel, self.landmarks(), self.rank, triangle, rest)

    @property
    def rank(self) -> int:
        return self.native.rank

    @property
    def flops(self) -> float:
        return row_flops(self.kernel, self.rank)

    def landmarks(self) -> Tile:
        """The pivots' points; None before there is any."""
        return (
            join_tiles([points[rows] for points, rows in self._sources]) if self._sources else None
        )

    def cholesky(self, call: Call) -> Array:
        L = np.zeros((self.rank, self.rank), self.kernel.dtype)
        call.run(
            lambda rows: self.native.write_cholesky(L[rows], rows.start),
            self.rank,
            flops=200 * self.rank + 1,
        )
        return L

    def sieve(self, state: RowState, rows: Array, horizon: float) -> int:
        """Renew the due times of ``rows``. Returns the number of entries evaluated."""
        if state.factor is not None:  # no work is lost, so each row goes all the way
            return self._advance(state, rows, self.native.sweep)
        # Most rows stop early, and leave most of their pages untouched.
        factor = np.empty((len(rows), self.rank), self.kernel.dtype)
        scratch = dataclasses.replace(state, factor=factor, progress=np.zeros(len(rows), np.intc))
        return self._advance(scratch, rows, lambda some: self.native.sieve(some, horizon), True)

    def tally(self, state: RowState, rows: Array) -> Tally:
        """Sweep scattered ``rows`` of a state that stores F and has no clocks."""
        tally = Tally(np.zeros(self.rank), np.zeros(self.rank))
        tally.evaluated = self._advance(
            state, rows, lambda native: self.native.sweep(native, tally.traces, tally.peaks)
        )
        return tally

    def race(self, state: RowState, rows: Array, horizon: tuple[float, float], goal: int) -> int:
        """Take pivots from the pool ``rows`` while they are due before the horizon, which is a
        time and a budget that breaks ties. Returns the number of entries evaluated."""
        kernel = self.kernel
        before = self.rank
        direct = state.points.direct if kernel.native else None
        tile = state.points.read(rows) if direct is None else direct
        # Positions among the old landmarks and then the pool; the race appends its winners.
        chosen = np.arange(-before, min(len(rows), goal - before))
        callback = None
        if not kernel.native:
            both = join_tiles([self.landmarks(), tile]) if before else tile

            def callback(positions: bytes, first: int, last: int) -> Array:
                some = tile[np.frombuffer(positions, np.intp)]
                return kernel.block(some, both[chosen[first:last] + before])

        native = self._rows(state, rows, tile, callback)
        try:
            self.native.race(native, *horizon, goal, chosen[before:])
        except core.Fault as fault:
            raise explain(fault, kernel, state.number(fault.args[1])) from None
        winners = chosen[before : self.rank]
        self._record(
            state.number(rows[winners]), tile, winners if direct is None else rows[winners]
        )
        return native.evaluated

    def _record(self, pivots: Array, tile: Tile, which: Array | slice) -> None:
        """Note the pivots that the native basis has gained; ``tile[which]`` is their points."""
        self._sources.append((tile, which))
        self.pivots = np.concatenate([self.pivots, pivots]) if len(self.pivots) else pivots

    def sweep(
        self,
        first_row: int,
        tile: Tile,
        factor: Array,
        diagonal: Array | None = None,
        weights: Array | None = None,
        residual: Array | None = None,
        progress: Array | None = None,
    ) -> Tally:
        """Fill the rows of F for consecutive rows of A. The tally needs the diagonal."""
        count = tile.shape[0]
        parts = self.kernel.parts
        tally = Tally(np.zeros(self.rank), np.zeros(self.rank))
        curves = () if diagonal is None else (tally.traces, tally.peaks)
        if progress is None:
            progress = np.zeros(count, np.intc)
        local = self.pivots - first_row
        (own,) = ((local >= 0) & (local < count)).nonzero()
        shared: dict[str, Any] = {
            "factor": factor,
            "residual": residual,
            "progress": progress,
            "weights": weights,
        }
        self.native.write_pivot_rows(
            core.Rows(len(own), index=local[own], parts=parts, **shared), own, *curves
        )
        points = tile if self.kernel.native else None
        callback = self._callback(tile)
        native = core.Rows(
            count, points, diagonal=diagonal, parts=parts, callback=callback, **shared
        )
        try:
            self.native.sweep(native, *curves)
        except core.Fault as fault:
            raise explain(fault, self.kernel, first_row + fault.args[1]) from None
        tally.evaluated = native.evaluated
        return tally

    def features(
        self,
        first_row: int,
        tile: Tile,
        diagonal: Array | None = None,
        weights: Array | None = None,
    ) -> tuple[Array, Tally]:
        """``sweep`` into a new array."""
        factor = np.empty((tile.shape[0], self.rank), self.kernel.dtype)
        return factor, self.sweep(first_row, tile, factor, diagonal, weights)

    def _advance(
        self,
        state: RowState,
        rows: Array,
        loop: Callable[["core.Rows"], None],
        compact: bool = False,
    ) -> int:
        tile = state.points.direct if self.kernel.native else None
        tile = state.points.read(rows) if tile is None else tile
        native = self._rows(state, rows, tile, self._callback(tile), compact)
        try:
            loop(native)
        except core.Fault as fault:
            raise explain(fault, self.kernel, state.number(fault.args[1])) from None
        return native.evaluated

    def _callback(self, tile: Tile) -> Callable[[bytes, int, int], Array] | None:
        if self.kernel.native:
            return None
        landmarks = self.landmarks()
        return lambda positions, first, last: self.kernel.block(
            tile[np.frombuffer(positions, np.intp)], landmarks[first:last]
        )

    def _rows(
        self, state: RowState, rows: Array, tile: Tile, callback: Any, compact: bool = False
    ) -> "core.Rows":
        return core.Rows(
            len(rows),
            tile if self.kernel.native else None,
            index=rows,
            gathered=tile is not state.points.direct,
            compact=compact,
            diagonal=state.diagonal,
            weights=state.weights,
            budgets=state.budgets,
            due=state.due,
            factor=state.factor,
            parts=self.kernel.parts,
            progress=state.progress,
            callback=callback,
        )


def _unpickle(kernel: Kernel, landmarks: Tile, rank: int, triangle: Array, rest: Any) -> Basis:
    flush, pivots, gaps, greedy = rest
    basis = Basis(kernel, flush=flush, greedy=greedy)
    if landmarks is not None:
        L = np.zeros((rank, rank), kernel.dtype)
        L[np.tri(rank, dtype=bool)] = triangle
        basis.adopt(landmarks, L, pivots, gaps)
    return basis


def explain(fault: "core.Fault", kernel: Kernel, row: int) -> Exception:
    kind, _, value, relative, absolute, diagonal = fault.args
    if kind == "nonfinite":
        return kernel.nonfinite(value, f"row {row}")
    if kind == "asymmetric":
        return asymmetry_error(f"an entry of row {row} is {abs(value):.3g} from its mirror image")
    return NegativeResidual(
        f"A is not positive semidefinite, or not symmetric: the residual diagonal of row {row} "
        f"fell to {value:.3g}, which noise in the entries cannot explain. Check the matrix or "
        "kernel; the estimators of rpcfast.sklearn take indefinite ones.",
        relative,
        absolute,
        diagonal,
    )
