"""The normal equations of ridge regression, from one sweep."""

import numpy as np

from ..._base.products import EPSILON, solve_factored
from ..._base.typing import Array
from ...linalg._dense import graded_eigenpairs, shifted_cholesky
from .._fit import Fit
from .._targets import Targets, checked_targets


class NormalEquations:
    """(FᴴWF + shift·I) z = FᴴWy, in the coordinates of F, and centred if there is an intercept.

    The paper's equations in the coordinates of A[:, S] have the square of their condition number.
    """

    def __init__(self, fit: Fit, targets: Targets, fit_intercept: bool) -> None:
        self.fit = fit
        self.targets = targets
        self.fit_intercept = fit_intercept
        k = fit.rank
        are_complex = [targets.is_complex] * (1 + targets.outputs)
        sums = fit.moments(with_ones, targets.rows, are_complex, bool(fit_intercept))
        self.total = sums.total_weight
        self.f_mean = sums.means[:k]
        self.y_mean = sums.means[k + 1 :]
        self.gram = sums.products[:, :k]
        self.moments = sums.products[:, k + 1 :]
        self.rounding = sums.rounding
        if fit.matrix.dtype.kind != "c":
            self.gram = self.gram.real
            self.f_mean = self.f_mean.real

    def solve(self, shift: float | Array) -> tuple[Array, Array]:
        """z and the intercepts. ``shift`` is λN: one, or one for each output."""
        shifts = np.broadcast_to(shift, self.y_mean.shape)
        z = np.empty_like(self.moments)
        for value in np.unique(shifts):
            z[:, shifts == value] = self._solve(value, self.moments[:, shifts == value])
        return z, self.y_mean - self.f_mean @ z

    def _solve(self, shift: float, moments: Array) -> Array:
        if shift > 1e-14 * self.gram.diagonal().real.max(initial=0):  # else it is no shift
            return solve_factored(shifted_cholesky(self.gram, shift), moments)
        vectors, inverses, _ = self.inverses(np.array([shift]))
        return vectors @ (inverses * (vectors.conj().T @ moments))

    def inverses(self, shifts: Array) -> tuple[Array, Array, Array]:
        """Eigenvectors; 1 / (eigenvalue + shift) per shift, or 0 where that is only rounding; and
        the rounding of each eigenvalue."""
        blur = self.rounding.sum()
        if 1e4 * blur < max(shifts.min(), 0.1 * self.gram.diagonal().real.min(initial=np.inf)):
            values, vectors = np.linalg.eigh(self.gram)
            rounding = np.full(len(values), blur)
            least = 4 * EPSILON["d"] * values.max(initial=0)
        else:
            values, vectors, rounding = graded_eigenpairs(self.gram, self.rounding)
            least = 8 * rounding[:, None]
        shifted = np.maximum(values, 0)[:, None] + shifts
        return vectors, 1 / np.where(shifted > least, shifted, np.inf), rounding


def with_ones(first_row: int, F: Array, y: Array, weights: Array) -> tuple[Array, Array]:
    y, weights = checked_targets(first_row, y, weights)
    return np.column_stack([np.ones(len(y)), y]), weights
