"""The normal equations of ridge regression, from one sweep."""

from functools import partial

import numpy as np

from ..._base.products import EPSILON, solve_factored
from ..._base.typing import Array
from ...linalg._dense import shifted_cholesky
from .._fit import Fit
from .._targets import Targets, checked_targets

#: The rows whose mean is taken from F before its squares are summed.
_CENTRING_ROWS = 64


class NormalEquations:
    """(FᴴWF + shift·I) z = FᴴWy, in the coordinates of F, and centred if there is an intercept.

    The paper's equations in the coordinates of A[:, S] have the square of their condition number.
    """

    def __init__(self, fit: Fit, targets: Targets, fit_intercept: bool) -> None:
        self.fit = fit
        self.targets = targets
        self.fit_intercept = fit_intercept
        k = fit.rank
        origin = np.zeros(k)
        extend = with_ones
        if fit_intercept and not len(fit.rows):  # on axes, F may lie very far from 0
            rows = np.unique(np.linspace(0, fit.matrix.size - 1, _CENTRING_ROWS, dtype=np.intp))
            origin = fit.features(rows).mean(axis=0)
            extend = partial(_moved_with_ones, origin)
        sums = fit.gram(extend, targets.rows, [targets.is_complex] * (1 + targets.outputs))
        self.total = sums[k, k].real
        if not (np.isfinite(sums[: k + 1]).all() and self.total > 0):
            raise ValueError("The sums over y and sample_weight overflow. Rescale them.")
        means = sums[k] / self.total if fit_intercept else np.zeros(len(sums), sums.dtype)
        self.f_mean = origin + means[:k]
        squares = sums.diagonal()[:k].real
        #: How far rounding may have moved each diagonal entry of the Gram matrix: in its sum, and
        #: in a column of F that holds nothing else.
        self.rounding = EPSILON["d"] * squares + 1e-28 * (squares + self.total * origin**2).sum()
        self.y_mean = means[k + 1 :]
        system = sums[:k]
        if fit_intercept:
            system -= self.total * np.outer(means[:k].conj(), means)
        self.gram = system[:, :k]
        self.moments = system[:, k + 1 :]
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
            # An eigensolver would blur the small columns with the rounding of the large ones.
            # The singular values of a Cholesky factor span twice as many powers of ten.
            vectors, roots, _ = np.linalg.svd(shifted_cholesky(self.gram, 16 * self.rounding))
            rounding = 16 * self.rounding @ np.abs(vectors) ** 2
            values = roots**2 - rounding
            least = 8 * rounding[:, None]
        shifted = np.maximum(values, 0)[:, None] + shifts
        return vectors, 1 / np.where(shifted > least, shifted, np.inf), rounding


def _moved_with_ones(origin: Array, first_row: int, F: Array, *rows: Array) -> tuple[Array, Array]:
    F -= origin
    return with_ones(first_row, F, *rows)


def with_ones(first_row: int, F: Array, y: Array, weights: Array) -> tuple[Array, Array]:
    y, weights = checked_targets(first_row, y, weights)
    return np.column_stack([np.ones(len(y)), y]), weights
