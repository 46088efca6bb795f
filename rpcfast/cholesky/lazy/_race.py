"""Where a race stands when a call takes it up: its budgets, and the pivots that it has already."""

import os
from typing import Any, NamedTuple

import numpy as np

from ..._base.convert import is_dask
from ..._base.native import core
from ..._base.products import squared_norms
from ..._base.result import Result
from ..._base.typing import Array, Seed, Tile
from ...matrices._matrix import Matrix, entries_at
from .._basis import Basis
from .._provenance import (
    History,
    is_steered_alike,
    probe_entries,
    require_same_diagonal,
    require_same_matrix,
)
from .._request import Request
from .._selection import Selection
from ._budgets import budgets_at, key_after, key_for
from ._given import distinct_rows, eliminate

#: It stands for the keys of a file that holds none.
_UNKNOWN_KEY = np.array([0, 1], np.uint64)


class Start(NamedTuple):
    pivots: Array
    landmarks: Tile
    cholesky: Array
    #: The rows that the caller gave, which all count towards the rank.
    given: int
    #: The entries that it took.
    evaluated: int
    #: Their columns of F, if an earlier result has them.
    factor: Array | None = None


class Race(NamedTuple):
    history: History
    start: Start | None = None
    #: Where row 0's budget lies in the stream. The members of a stack share one.
    first_budget: int = 0

    @classmethod
    def started(cls, request: Request, rule: str, rng: Seed, rows: Any = None) -> "Race":
        """``rows`` are eliminated first, as `nystrom` would, with no time passing."""
        keys = key_for(rule, rng)[None]
        if rows is None:
            return cls(History(rule, keys, 0))
        if isinstance(rows, Result | str | os.PathLike):
            raise TypeError(
                "start must be row numbers, a Selection or an Approximation, but is a "
                f"{type(rows).__name__}. Pass a model's .pivots, or load a file first."
            )
        start = _start_on(request, rows)
        return cls(History(rule, keys, len(start.pivots)), start)

    @classmethod
    def resumed(cls, request: Request, rule: str, rng: Seed, earlier: Selection) -> "Race":
        matrix = request.matrix
        require_same_matrix(earlier, matrix)
        request.stopping.require_room(earlier.rank)
        pivots = earlier.pivots.astype(np.intp)
        landmarks = matrix.points.read(pivots)
        require_same_diagonal(earlier, matrix.restricted(pivots, landmarks))
        factor = _usable_factor(earlier, request)
        evaluated = 0
        # By columns, the probe waits for the first new column, so that no old one is fetched.
        if earlier.rank and (factor is None or matrix.kernel.store is None):
            evaluated = probe_entries(matrix, pivots, earlier.cholesky, factor)
        start = Start(pivots, landmarks, earlier.cholesky, earlier.rank, evaluated, factor)
        if factor is None and matrix.kernel.is_noisy:
            start = _above_noise(start, matrix)
        is_alike = is_steered_alike(earlier, matrix, rule)
        history = _history_after(earlier, rule, rng, is_alike, len(start.pivots) == earlier.rank)
        return cls(history._replace(untimed=min(history.untimed, len(start.pivots))), start)

    @property
    def greedy(self) -> bool:
        return self.history.rule == "greedy"

    @property
    def key(self) -> Array:
        return self.history.keys[-1]

    @property
    def factor(self) -> Array | None:
        return None if self.start is None else self.start.factor

    def basis(self, matrix: Matrix) -> Basis:
        """With the pivots so far, and the times at which they fired."""
        basis = Basis.on(matrix, greedy=self.greedy)
        start = self.start
        if start is None or not len(start.pivots):
            return basis
        basis.adopt(start.landmarks, start.cholesky, start.pivots)
        if self.history.untimed < basis.rank:
            weights = entries_at(matrix.weights, start.pivots) if matrix.is_weighted else None
            pivots = core.Rows(
                basis.rank,
                diagonal=matrix.restricted(start.pivots, start.landmarks).diagonal,
                weights=weights,
                budgets=budgets_at(self.key, start.pivots),
                factor=np.require(start.cholesky, requirements=["C", "A"]),
                parts=matrix.kernel.parts,
                progress=np.full(basis.rank, basis.rank, np.intc),
            )
            core.start_clocks(pivots, self.greedy)
            basis.native.replay(pivots, self.history.untimed)
        return basis


def _start_on(request: Request, rows: Any) -> Start:
    matrix = request.matrix
    distinct = distinct_rows("start", rows, matrix.size)
    request.stopping.require_room(len(distinct))
    basis, evaluated = eliminate(matrix, distinct, len(distinct))
    L = basis.cholesky(matrix.call)
    return Start(basis.pivots, basis.landmarks(), L, len(rows), evaluated)


def _above_noise(start: Start, matrix: Matrix) -> Start:
    """Selection reads few rows, so it may take pivots below a noise that only a sweep shows.
    Without those, the others' residuals can only be larger."""
    L = start.cholesky
    (kept,) = (np.abs(L.diagonal()) ** 2 >= 0.99 * matrix.kernel.floors(squared_norms(L))).nonzero()
    if len(kept) == len(L):
        return start
    lower = np.asarray(np.linalg.qr(L[kept].T, mode="r")).T
    lower = lower * np.sign(lower.diagonal().real)
    return start._replace(
        pivots=start.pivots[kept], landmarks=start.landmarks[kept], cholesky=lower
    )


def _history_after(
    earlier: Selection, rule: str, rng: Seed, is_alike: bool, is_whole: bool
) -> History:
    """The earlier race goes on if it is steered alike and has kept all its pivots. If not, the
    budgets must be fresh: those that chose the earlier pivots are known to have outlasted them, and
    would bias the law."""
    key = key_for(rule, rng)
    used = _UNKNOWN_KEY[None] if earlier._keys is None else earlier._keys
    known = used.tolist()
    if _UNKNOWN_KEY.tolist() in known and rng is not None:  # it may have been this very one
        key = key_after(key)
    if is_alike and known and rng is None:  # the earlier seed also decides any fresh budgets
        key = used[-1]
    while True:
        if is_alike and is_whole and known and key.tolist() == known[-1]:
            return History(rule, used, max(earlier._untimed or 0, 0))
        if rule == "greedy" or key.tolist() not in known:  # greedy's budgets only break ties
            return History(rule, np.vstack([used, key]), earlier.rank)
        key = key_after(key)


def _usable_factor(earlier: Selection, request: Request) -> Array | None:
    factor: Array | None = getattr(earlier, "factor", None)
    if factor is None or is_dask(factor) or request.matrix.on_dask or not earlier.rank:
        return None
    out = request.out
    if out is not None and np.shares_memory(out, factor):
        first = out[:, : earlier.rank]
        if (first.ctypes.data, first.strides) != (factor.ctypes.data, factor.strides):
            raise ValueError(
                "out overlaps the factor of start. Give an array of its own, or one whose first "
                "columns are that factor."
            )
    return factor
