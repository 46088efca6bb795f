"""The sparse evidence as a function of a scikit-learn kernel's θ, and its maximum."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._base.call import Call
from .._base.typing import Array
from ..gp._climb import Round, climb
from ..gp._evidence import Bound, fit_on, lasting_landmarks
from ..gp._problem import Problem
from ..kernels._parameters import Contraction, Parameters
from ..kernels._translate import as_formula, class_name, translate
from ..kernels.evaluate._callables import CallableKernel
from ..kernels.evaluate._native import FormulaKernel
from ..learning._fit import Fit
from ..learning._pivoting import Pivoting
from ..matrices._matrix import Matrix
from ..matrices._points import Points

_FIELDS = ("value", "bandwidth", "period", "alpha")
_STEP = 1e-5


def white_noise(kernel: Any, X: Array) -> Array:
    """What the kernel adds to the diagonal only when it is called on one set of points."""
    return _diagonals(kernel, X)[1]


def _diagonals(kernel: Any, X: Array) -> tuple[Array, Array]:
    """Without the noise, and the noise. Subtracting the two would lose a small noise."""
    name = class_name(kernel)
    if name in ("Sum", "Product"):
        (a, m), (b, n) = _diagonals(kernel.k1, X), _diagonals(kernel.k2, X)
        return (a + b, m + n) if name == "Sum" else (a * b, a * n + m * b + m * n)
    whole = kernel.diag(X)
    if name == "WhiteKernel":
        return np.zeros(len(X)), whole
    if name not in (None, "Exponentiation"):
        return whole, np.zeros(len(X))
    runs = (X[at : at + 16] for at in range(0, len(X), 16))
    plain = np.concatenate([kernel(run, run.copy()).diagonal() for run in runs])
    return plain, np.where(whole - plain > 1e-14 * whole, whole - plain, 0)


class Evidence:
    def __init__(self, kernel: Any, X: Array, y: Array, alpha: Any, rank: int, seed: int) -> None:
        self._kernel, self._X, self._y, self._rank, self._seed = kernel, X, y, rank, seed
        self._alpha = np.broadcast_to(np.asarray(alpha, float), len(X))
        if not (self._alpha >= 0).all():
            raise ValueError("alpha is a variance, and must not be negative or NaN.")
        self._native = as_formula(kernel, X.shape[1], X.dtype) is not None

    def _among(self, rows: Array, rank: int) -> "Evidence":
        parts = (self._X[rows], self._y[rows], self._alpha[rows])
        return Evidence(self._kernel, *parts, rank, self._seed)

    def _problem(self, theta: Array) -> tuple[Problem, Array]:
        """The problem, and the noise that all its rows have."""
        kernel, X = self._kernel.clone_with_theta(theta), self._X
        if self._native:
            bound: Any = FormulaKernel(translate(kernel, X.shape[1]), X.shape[1], X.dtype, False)
        else:
            bound = CallableKernel.probe(kernel, X[:1], False)
        matrix = Matrix(bound, Points(X, X.dtype, checked=True), Call())
        noise = self._alpha + white_noise(kernel, X)
        outputs, least = self._y.size // len(X), max(noise.min(), 1e-14 * matrix.peak, 1e-100)
        own = np.maximum(noise - least, 0) if np.ptp(noise) > 1e-12 * least else None
        problem = Problem(matrix, self._y, np.zeros(outputs), np.ones(outputs), own)
        return problem, np.full(outputs, least)

    def bound(self, theta: Array, landmarks: Array | None = None) -> Bound:
        problem, noises = self._problem(theta)
        if landmarks is not None:
            return Bound(problem, fit_on(problem, landmarks), noises)
        return Bound(problem, Fit(problem.matrix, Pivoting(self._rank, rng=self._seed)), noises)

    def gradient(self, theta: Array, bound: Bound) -> Array:
        white = white_noise(self._kernel.clone_with_theta(theta), self._X)
        kernel, landmarks = bound.problem.matrix.kernel, bound.fit.selection._landmarks
        if not isinstance(kernel, FormulaKernel) or np.ptp(white) > 1e-12 * white.max():
            return _differences(lambda at: self.bound(at, landmarks).value, theta)
        by_kernel, by_noise = bound.gradient(Contraction(Parameters(kernel, _FIELDS), kernel))
        slopes = np.append(by_kernel, by_noise.sum() / bound.noises[0])
        return np.einsum("ij,j->i", _differences(self._flat, theta), slopes)

    def _flat(self, theta: Array) -> Array:
        """The logarithms of our parameters, and then the noise. It is cheap to differentiate."""
        kernel, (_, dim) = self._kernel.clone_with_theta(theta), self._X.shape
        bound = FormulaKernel(translate(kernel, dim), dim, self._X.dtype, False)
        return np.append(Parameters(bound, _FIELDS).vector, white_noise(kernel, self._X[:1]))

    def search(self, rounds: list[Round], restarts: int, rng: Any, optimizer: Any) -> Array:
        """The best θ. Restarts compete in the first round."""
        bounds, starts = self._kernel.bounds, [self._kernel.theta]
        if restarts and not np.isfinite(bounds).all():
            raise ValueError("n_restarts_optimizer > 0 requires that all bounds are finite.")
        starts += [rng.uniform(*bounds.T) for _ in range(restarts)]
        for stage in rounds:
            sample = self._among(stage.rows, stage.rank or len(stage.rows))
            ends = [sample._climbed(start, stage, optimizer) for start in starts]
            theta, _, converged = max(ends, key=lambda end: end[1])
            starts = [theta]
        if not converged:
            message = "The search for the kernel's hyperparameters reached its limit on steps."
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        return theta

    def _climbed(self, start: Array, stage: Round, optimizer: Any) -> tuple[Array, float, bool]:
        landmarks = lasting_landmarks(self._problem(start)[0], self._rank, self._seed)

        def evidence(theta: Array, eval_gradient: bool = True) -> Any:
            bound = self.bound(theta, landmarks)
            return bound.value, self.gradient(theta, bound) if eval_gradient else np.empty(0)

        def per_row(theta: Array) -> tuple[float, Array]:
            value, gradient = evidence(theta)
            return value / self._y.size, gradient / self._y.size

        def loss(theta: Array, eval_gradient: bool = True) -> Any:
            value, gradient = evidence(theta, eval_gradient)
            return (-value, -gradient) if eval_gradient else -value

        if optimizer is None:
            return climb(per_row, start, self._kernel.bounds, stage, lambda steps: None)
        theta, value = optimizer(loss, start, bounds=self._kernel.bounds)
        return theta, -value, True


def _differences(function: Callable[[Array], Any], theta: Array) -> Array:
    steps = _STEP * np.eye(len(theta))
    return np.array([function(theta + step) - function(theta - step) for step in steps]) / (
        2 * _STEP
    )
