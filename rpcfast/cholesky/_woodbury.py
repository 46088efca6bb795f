"""The inverse and the determinant of FFᴴ + diag(shift)."""

import math
from typing import Any

import numpy as np

from .._base.arguments import as_number
from .._base.convert import as_finite, require_rows
from .._base.products import EPSILON, double_dtype, solve_factored, solve_lower, squared_norms
from .._base.typing import Array
from ._tall import Tall, triangle_of

#: A solution is refined if its error may be this many times what rounding it would cause.
_MOST_LOSS = 8
#: A preconditioner's is refined only if its relative residual may also be above this.
_ROUGH = 1e-6
#: Each refinement gains at least nine digits, and a double spans about 600.
_MOST_REFINEMENTS = 80
#: A row whose shift is under this share of the next k rows' would swamp them in FᴴWF.
_STIFF = 1e-10


def as_shift(shift: Any, size: int) -> float | Array:
    """A number that is not negative or, unless they are all equal, one for each row."""
    if type(shift) is float or np.ndim(shift) == 0:
        return as_number("shift", np.asarray(shift).item() if hasattr(shift, "item") else shift)
    shifts = as_finite("shift", shift, np.dtype(float))
    if shifts.shape[1:] not in ((), (1,)):
        raise ValueError(
            f"shift must be one number, or one for each row; got shape {shifts.shape}."
        )
    require_rows("shift", shifts.shape, size)
    shifts = shifts.flatten()
    least = as_number(f"shift[{shifts.argmin()}]", shifts.min().item())
    return least if least == shifts.max() else shifts


def inverse_of(tall: Tall, shift: float | Array, gram: Array | None = None) -> "Woodbury | Stiff":
    """For shifts above 0. ``gram`` is FᴴF, if that is known and there is one shift."""
    if not isinstance(shift, float) and shift.min() < _STIFF * shift.max():
        order = np.argsort(shift)
        ahead = order.take(np.arange(len(order)) + tall.F.shape[1], mode="clip")
        if count := np.argmax(shift[order] >= _STIFF * shift[ahead]):
            return Stiff(tall, shift, order[:count])
    return Woodbury(tall, shift, gram)


class Woodbury:
    """With s the least shift, and weights W = s / shift: the solution is r / s, for r = W(b − Fz)
    and (FᴴWF + s·I) z = FᴴWb."""

    def __init__(self, tall: Tall, shift: float | Array, gram: Array | None = None) -> None:
        """A row whose shift is infinite is left out."""
        self._tall = tall
        self._shift = shift
        is_one = isinstance(shift, float)
        self._least = shift if isinstance(shift, float) else float(shift.min())
        weights = None if is_one else self._least / np.asarray(shift)
        self._weights = None if weights is None else weights[:, None]
        self._root = np.empty((0, 0))
        #: The lengths of F's columns, and the greatest of their squares.
        self._lengths = np.empty((0, 1))
        self._peak = 0.0
        #: Times z, the terms that cancel, in units in which F's longest column is 1.
        self._gains = self._lengths
        if tall.F.shape[1]:
            gram = tall.gram(weights) if gram is None else gram
            self._root = tall.root(gram, self._least, weights)
            inner = gram.diagonal().real
            squares = inner if is_one else squared_norms(tall.F.T)
            self._lengths = np.sqrt(squares)[:, None]
            self._peak = float(squares.max())
            most = float(inner.max()) + self._least
            self._gains = (np.sqrt(inner + self._least) * (most / self._peak) ** 0.5)[:, None]

    def logdet(self) -> float:
        size = len(self._tall.F)
        if isinstance(self._shift, float):
            outer = size * math.log(self._shift)
        else:
            outer = np.log(self._shift[self._shift < np.inf]).sum()
        return float(outer + 2 * np.log(self._root.diagonal().real / self._least**0.5).sum())

    def precondition(self, b: Array) -> Array:
        rounding = EPSILON["d"] * self._peak / self._least
        return self.solve(b, max(_MOST_LOSS, _ROUGH / (rounding or 1)))

    def solve(self, b: Array, most_loss: float = _MOST_LOSS) -> Array:
        """For a vector, or several as columns."""
        columns = np.asarray(b, double_dtype(b.dtype)).reshape(len(b), -1)
        return self.solve_with_z(columns, most_loss)[0].reshape(b.shape)

    def solve_with_z(self, columns: Array, most_loss: float = _MOST_LOSS) -> tuple[Array, Array]:
        """The solution x, and z = Fᴴx."""
        with np.errstate(all="ignore"):
            z = solve_factored(self._root, self._tall.adjoint_times(self._weighted(columns)))
            fitted = self._tall.times(z)
            r = np.subtract(columns, fitted, out=fitted)
            if self._weights is not None:
                r *= self._weights
            if len(z) and not self._is_accurate(z, r, most_loss):
                self._refine(z, r)
            r /= self._least
        return r, z

    def whiten(self, rows: Array) -> Array:
        """G, with GᴴG = rows (I + Fᴴ diag(shift)⁻¹ F)⁻¹ rowsᴴ."""
        return np.asarray(self._least**0.5 * solve_lower(self._root, rows.conj().T))

    def _weighted(self, columns: Array) -> Array:
        return columns if self._weights is None else self._weights * columns

    def _is_accurate(self, z: Array, r: Array, most_loss: float) -> bool:
        """Rounding r itself would move Fᴴr by about ε‖F‖‖r‖. The terms that cancelled in b − Fz,
        and in the inner solve, move it by their own sizes, and a small shift magnifies that."""
        pairs = zip(self._tall.norms(self._gains * z), self._tall.norms(r), strict=True)
        return all(lost <= most_loss * own and 1e-140 < own < 1e140 for lost, own in pairs)

    def _refine(self, z: Array, r: Array) -> None:
        """In place, until Fᴴr = s·z to within the rounding of r. The corrections go to r itself,
        since to form b − Fz again would bring the cancellation back."""
        before = np.inf
        for _ in range(_MOST_REFINEMENTS):
            excess = self._tall.adjoint_times(r) - self._least * z
            sizes = np.abs(excess / self._lengths).max(axis=0)
            is_live = (sizes > EPSILON["d"] * np.abs(r).max(axis=0)) & (sizes < before / 2)
            if not is_live.any():
                if self._weights is not None and (sizes > _ROUGH * np.abs(r).max(axis=0)).any():
                    raise ValueError(
                        f"FFᴴ + diag(shift) is singular to rounding: rows with shifts as small as "
                        f"{self._least:.2g} repeat each other. Raise those shifts."
                    )
                return
            step = solve_factored(self._root, excess * is_live)
            r -= self._weighted(self._tall.times(step))
            z += step
            before = sizes
            if self._is_accurate(step, r, _MOST_LOSS):
                return


class Stiff:
    """The same where a few rows have shifts far below the others'. They go last, through their
    Schur complement."""

    def __init__(self, tall: Tall, shift: Array, rows: Array) -> None:
        self._tall = tall
        self._rows = rows
        self._shift = shift[rows, None]
        self._own = tall.F[rows].astype(tall.dtype)
        others = shift.copy()
        others[rows] = np.inf
        self._others = Woodbury(tall, others)
        diagonal = np.diag(np.sqrt(shift[rows])).astype(tall.dtype)
        self._root = triangle_of(diagonal, self._others.whiten(self._own)).conj().T.copy()

    def logdet(self) -> float:
        return self._others.logdet() + float(2 * np.log(self._root.diagonal().real).sum())

    def solve(self, b: Array) -> Array:
        columns = np.asarray(b, double_dtype(b.dtype)).reshape(len(b), -1)
        z = self._others.solve_with_z(columns)[1]
        last = solve_factored(self._root, columns[self._rows] - self._own @ z)
        through = self._own.conj().T @ last
        x, z = self._others.solve_with_z(columns - self._tall.times(through))
        # The complement is rounded apart from those solves, so these rows miss their equations.
        missed = columns[self._rows] - self._own @ (z + through) - self._shift * last
        step = solve_factored(self._root, missed)
        x -= self._others.solve(self._tall.times(self._own.conj().T @ step))
        x[self._rows] = last + step
        return x.reshape(b.shape)

    precondition = solve


class FullRank:
    """The same where F is square. No part of b is then outside its range, and a shift may be 0."""

    def __init__(self, L: Array, pivots: Array, shift: float | Array) -> None:
        """L is F[pivots]."""
        self._pivots = pivots
        self._L = root = np.asarray(L, double_dtype(L.dtype))
        self._shift = np.broadcast_to(shift, len(L))[pivots]
        if self._shift.any():
            root = triangle_of(root.conj().T, np.diag(np.sqrt(self._shift))).conj().T
        self._root = np.ascontiguousarray(root)

    def logdet(self) -> float:
        return float(2 * np.log(self._root.diagonal().real).sum())

    def solve(self, b: Array) -> Array:
        columns = np.asarray(b, double_dtype(b.dtype)).reshape(len(b), -1)[self._pivots]
        x = solve_factored(self._root, columns)
        if np.ptp(self._shift):  # the rounding of a large shift has reached the other rows
            L = self._L
            x = x + solve_factored(
                self._root, columns - L @ (L.conj().T @ x) - self._shift[:, None] * x
            )
        return x[np.argsort(self._pivots)].reshape(b.shape)

    precondition = solve
