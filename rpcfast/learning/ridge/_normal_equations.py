"""The normal equations of ridge regression, from one sweep."""

import numpy as np

from ..._base.products import solve_factored
from ..._base.typing import Array
from ...linalg._dense import shifted_cholesky
from .._fit import Fit
from .._targets import Targets, checked_targets
from ._shortfall import Solved, can_fall_short, check_rank, check_rounding


class NormalEquations:
    """(FᴴWF + shift·I) z = FᴴWy, in the coordinates of F, and centred if there is an intercept.

    The paper's equations in the coordinates of A[:, S] have the square of their condition number.
    """

    def __init__(self, fit: Fit, targets: Targets, fit_intercept: bool) -> None:
        self.fit = fit
        self.targets = targets
        self.fit_intercept = fit_intercept
        self._factored = (np.nan, np.empty((0, 0)))
        k = fit.rank
        sums = fit.gram(with_ones, targets.rows, [targets.is_complex] * (1 + targets.outputs))
        self.total = sums[k, k].real
        if not (np.isfinite(sums[: k + 1]).all() and self.total > 0):
            raise ValueError("The sums over y and sample_weight overflow. Rescale them.")
        means = sums[k] / self.total if fit_intercept else np.zeros(len(sums), sums.dtype)
        self.f_mean = means[:k]
        self.y_mean = means[k + 1 :]
        system = sums[:k]
        if fit_intercept:
            system -= self.total * np.outer(self.f_mean.conj(), means)
        self.gram = system[:, :k]
        self.moments = system[:, k + 1 :]
        #: Σ w |y|² for each output.
        self.squares = sums.diagonal()[k + 1 :].real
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

    def root(self, shift: float) -> Array:
        """The Cholesky factor of the system."""
        if self._factored[0] != shift:
            self._factored = (shift, shifted_cholesky(self.gram, shift))
        return self._factored[1]

    def check_rank(self, shift: float) -> None:
        """Warn if more landmarks would clearly predict better."""
        check_rounding(self.fit, shift)
        if can_fall_short(self.fit):
            solved = Solved(*self.solve(shift), self.root(shift), self.f_mean)
            check_rank(self.fit, self.targets, solved, shift)

    def _solve(self, shift: float, moments: Array) -> Array:
        if shift > 1e-14 * self.gram.diagonal().real.max(initial=0):  # else it is no shift
            return solve_factored(self.root(shift), moments)
        vectors, inverses = self.inverses(np.array([shift]))
        return vectors @ (inverses * (vectors.conj().T @ moments))

    def inverses(self, shifts: Array) -> tuple[Array, Array]:
        """Eigenvectors, and 1 / (eigenvalue + shift) per shift; 0 where that is only noise."""
        values, vectors = np.linalg.eigh(self.gram)
        shifted = np.maximum(values, 0)[:, None] + shifts
        noise = 4 * np.finfo(float).eps * values.max(initial=0)
        return vectors, 1 / np.where(shifted > noise, shifted, np.inf)


def with_ones(first_row: int, F: Array, y: Array, weights: Array) -> tuple[Array, Array]:
    y, weights = checked_targets(first_row, y, weights)
    return np.column_stack([np.ones(len(y)), y]), weights
