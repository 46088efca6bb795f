"""Ridge regression for the estimators, which gives the answer of the whole matrix unless the user
has limited the landmarks. All is real, in double precision, and on this machine.

With R = A − FFᵀ, the fitted values on F differ from those on A by at most ‖R‖·‖r‖ / shift, where r
is the residual of the fit on F, and the rows' weights enter all three norms. A new point can
move further, where the shift is small: by about √(tr R · its diagonal entry) times a typical
residual, over the shift.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._base.costs import is_one_eigensolve_cheaper
from ..._base.errors import NotPSDError
from ..._base.products import EPSILON
from ..._base.typing import Array
from ...cholesky._approximation import Approximation
from ...cholesky.rules._axes import axes_of
from ...matrices._matrix import Matrix
from ...matrices._passes import apply
from .._enough import (
    MOST_RANK,
    TOLERANCE,
    WHOLE_ROWS,
    at_rank,
    exact_rank,
    first_factor,
    formed,
    has_room_for,
    is_complete,
    is_too_small_to_try,
    left_out,
    stands_for_whole,
    until_settled,
)
from .._fit import Fit, fit_on_axes
from .._model import all_as_landmarks
from .._pivoting import Pivoting
from .._targets import Targets, checked_targets
from ._api import RidgeModel, fit_best_ridge, fit_ridge, landmarks_for, ridge_model
from ._normal_equations import NormalEquations
from ._whole import deviations, leave_one_out_of_whole, solve_whole

#: The share of that move which a point beyond the training rows is taken to get. It would get all
#: only if it lay wholly in the part of the feature space that R spans.
_REACH = 0.1
#: The rows on which two fits are compared.
_COMPARED = 10_000
#: Above this share of the trace, a shift is so far clear of rounding that a solve needs no check.
_CLEAR = 1e-10


class Regression(NamedTuple):
    """A problem with no row of weight 0."""

    matrix: Matrix
    pivoting: Pivoting
    targets: Targets
    fit_intercept: bool
    #: With a column for each output.
    y: Array
    weights: Array

    @classmethod
    def of(
        cls, matrix: Matrix, pivoting: Pivoting, targets: Targets, fit_intercept: bool
    ) -> "Regression":
        y, weights = checked_targets(0, *targets.rows)
        return cls(matrix, pivoting, targets, fit_intercept, y, weights)

    def counted(self) -> tuple["Regression", Array]:
        """Without the rows of no weight, and the numbers of the others."""
        rows = np.flatnonzero(self.weights > 1e-100 * self.weights.max())
        if len(rows) == len(self.weights):
            return self, rows
        matrix = self.matrix.subset(rows)
        y = self.y[rows].reshape(len(rows), *self.targets.tail)
        targets = Targets(matrix, y, self.weights[rows])
        return self.of(matrix, self.pivoting, targets, self.fit_intercept), rows

    def fit_at(self, rank: int | None, shifts: Array) -> Fit:
        pivoting = self.pivoting if rank is None else at_rank(self.pivoting, rank)
        return landmarks_for(self.matrix, pivoting, self.targets, shifts.min(), self.fit_intercept)

    def is_blurred(self, shift: float) -> bool:
        """Whether the rounding of the entries is noticeable beside the shift."""
        return bool(EPSILON["d"] * self.matrix.trace * self.weights.max() > 1e-4 * shift)

    def is_enough(self, trace: float, shift: float, fitted: Array | None = None) -> bool:
        """Whether a factor that leaves out this weighted trace will do. Without the fitted values,
        the residual is bounded by that of the function 0."""
        if fitted is None:
            fitted = np.average(self.y, 0, self.weights) * self.fit_intercept
        residuals = (self.y - fitted) / deviations(self.y, self.weights)
        worst = np.sqrt(np.average(residuals**2, 0, self.weights).max())
        beyond = _REACH * np.sqrt(trace * self.matrix.peak * self.weights.max())
        return bool(trace < np.inf and max(trace, beyond) * worst <= TOLERANCE * shift)

    def predicted(self, model: RidgeModel, rows: Array | None = None) -> Array:
        matrix = self.matrix if rows is None else self.matrix.subset(rows)
        found = apply(matrix, model._landmarks, model.coef, model.intercept)
        return np.asarray(found).reshape(matrix.size, -1)


def fit_to_shifts(problem: Regression, shifts: Array) -> RidgeModel:
    """There is one shift, or one for each output."""

    def on(fit: Fit) -> RidgeModel:
        ridge = shifts[0] / fit.matrix.size
        targets = problem.targets
        if len(shifts) == 1:
            return fit_ridge(fit, targets, problem.fit_intercept, ridge)
        equations = NormalEquations(fit, targets, problem.fit_intercept)
        return ridge_model(fit, targets, *equations.solve(shifts), ridge)

    if not stands_for_whole(problem.targets.candidates, problem.pivoting):
        return on(problem.fit_at(None, shifts))
    problem, rows = problem.counted()
    model = _as_whole(problem, shifts, on, lambda factor: _on_all_rows(problem, factor, shifts))
    return dataclasses.replace(model, pivots=rows[model.pivots])


def fit_to_best_shift(problem: Regression, shifts: Array) -> RidgeModel:
    """The one of least leave-one-out error."""

    def on(fit: Fit) -> RidgeModel:
        ridges = shifts / fit.matrix.size
        return fit_best_ridge(fit, problem.targets, problem.fit_intercept, ridges)

    def on_all_rows(factor: Approximation | None) -> RidgeModel | None:
        errors = _errors_of_all_rows(problem, shifts)
        if errors is None:
            return None
        model = _on_all_rows(problem, factor, shifts[[errors.argmin()]])
        return model and dataclasses.replace(model, loo_errors=errors)

    if not stands_for_whole(problem.targets.candidates, problem.pivoting):
        return on(problem.fit_at(None, shifts))
    problem, rows = problem.counted()
    size = problem.matrix.size
    if size <= MOST_RANK and has_room_for(size) and is_one_eigensolve_cheaper(len(shifts)):
        model = on(problem.fit_at(size, shifts))
    else:
        model = _as_whole(problem, shifts, on, on_all_rows)
    return dataclasses.replace(model, pivots=rows[model.pivots])


def _as_whole(
    problem: Regression,
    shifts: Array,
    on: Callable[[Fit], RidgeModel],
    on_all_rows: Callable[[Approximation | None], RidgeModel | None],
) -> RidgeModel:
    matrix = problem.matrix
    shift = shifts.min()
    if (rank := exact_rank(matrix, problem.pivoting)) is not None:
        return on(problem.fit_at(rank, shifts))
    if problem.is_blurred(shift):
        axes = axes_of(matrix, MOST_RANK, problem.fit_intercept)
        if axes is not None:
            return on(fit_on_axes(matrix, axes))
    if matrix.size > WHOLE_ROWS:
        return _on_more_and_more(problem, shifts, on)
    if is_too_small_to_try(matrix) and shift > _CLEAR * matrix.trace * problem.weights.max():
        return on_all_rows(None) or _on_more_and_more(problem, shifts, on)

    factor = first_factor(matrix, problem.pivoting)
    trace = left_out(matrix, problem.pivoting, factor, problem.weights)
    if problem.is_enough(trace, shift):
        return on(Fit.on(matrix, factor))
    if is_complete(matrix, factor):
        model = on(Fit.on(matrix, factor))
        if problem.is_enough(trace, shift, problem.predicted(model)):
            return model
    return on_all_rows(factor) or _on_more_and_more(problem, shifts, on)


def _on_more_and_more(
    problem: Regression, shifts: Array, on: Callable[[Fit], RidgeModel]
) -> RidgeModel:
    matrix = problem.matrix
    rows = np.sort(np.random.default_rng(0).permutation(matrix.size)[:_COMPARED])
    scales = deviations(problem.y, problem.weights)

    def is_enough(model: RidgeModel, rank: int) -> bool:
        trace = model.trace_error * matrix.trace * problem.weights.max()
        return model.trace_error < 1e-12 or problem.is_enough(trace, shifts.min())

    def change(earlier: RidgeModel, later: RidgeModel) -> float:
        moves = (problem.predicted(earlier, rows) - problem.predicted(later, rows)) / scales
        return float(np.sqrt(np.average(moves**2, 0, problem.weights[rows]).max()))

    # With few rows, only a factor that holds all of A stands for it.
    least = matrix.size if matrix.size <= MOST_RANK // 2 and has_room_for(matrix.size) else 0
    return until_settled(
        matrix.size, lambda rank: on(problem.fit_at(rank, shifts)), is_enough, change, least
    )


def _on_all_rows(
    problem: Regression, factor: Approximation | None, shifts: Array
) -> RidgeModel | None:
    matrix = problem.matrix
    coef = np.empty(problem.y.shape)
    intercept = np.empty(problem.targets.outputs)
    for shift in np.unique(shifts):
        outputs = np.broadcast_to(shifts == shift, intercept.shape)
        y = problem.y[:, outputs]
        found = solve_whole(matrix, factor, y, shift / problem.weights, problem.fit_intercept)
        if found is None:
            return None
        coef[:, outputs], intercept[outputs] = found
    tail = problem.targets.tail
    return RidgeModel(
        **all_as_landmarks(matrix),
        coef=coef.reshape(len(coef), *tail),
        intercept=intercept.reshape(tail) if tail else intercept.item(),
        ridge=shifts[0] / matrix.size,
        loo_errors=None,
    )


def _errors_of_all_rows(problem: Regression, shifts: Array) -> Array | None:
    """None if there is no room for A, or if a shift is lost in its rounding."""
    matrix = problem.matrix
    lower = formed(matrix) if matrix.size > 1 else None
    if lower is None:
        return None
    try:
        return leave_one_out_of_whole(
            lower, problem.y, problem.weights, shifts, problem.fit_intercept
        )
    except NotPSDError:
        return None
