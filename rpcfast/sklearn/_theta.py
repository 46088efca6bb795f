"""A scikit-learn kernel's θ and bounds, as a space for the one search."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._base.typing import Array
from ..gp._problem import Problem
from ..gp._space import Space
from ..gp.approximations._interface import Evidence
from ..kernels._parameters import Parameters
from ..kernels._translate import as_formula, class_name, translate
from ..kernels.evaluate._native import FormulaKernel
from ..matrices._kernel_matrix import KernelMatrix, as_matrix
from ..matrices._passes import runs

#: The rows of a block that is computed for its diagonal.
_RUN = 96


def white_noise(kernel: Any, X: Array) -> Array:
    """What the kernel adds to the diagonal only when it is called on one set of points."""
    name = class_name(kernel)
    if name == "WhiteKernel":
        return np.asarray(kernel.diag(X))
    if name in ("Sum", "Product"):
        first = white_noise(kernel.k1, X)
        second = white_noise(kernel.k2, X)
        if name == "Sum" or not (first.any() or second.any()):
            return first + second
        # Subtracting the product's two diagonals would lose a small noise.
        return first * (_signal(kernel.k2, X) + second) + _signal(kernel.k1, X) * second
    if name == "Exponentiation" and not white_noise(kernel.kernel, X).any():
        return np.zeros(len(X))
    if name not in (None, "Exponentiation"):
        return np.zeros(len(X))
    whole = np.concatenate([kernel(X[run]).diagonal() for run in runs(0, len(X), _RUN)])
    excess = whole - _signal(kernel, X)
    return np.where(excess > 1e-14 * whole, excess, 0)


def _signal(kernel: Any, X: Array) -> Array:
    """The diagonal without the noise. ``PairwiseKernel.diag`` would make a call for each row."""
    blocks = (kernel(X[run], X[run].copy()) for run in runs(0, len(X), _RUN))
    return np.concatenate([block.diagonal() for block in blocks])


class Theta(Space):
    """x is θ. ``WhiteKernel`` is the noise that is learned, and ``alpha`` the noise that is known.

    Where our parameters and the logarithm of the noise are linear in θ, as for most kernels, the
    gradient is analytic. Otherwise it is by differences, and only the given starts are searched.
    """

    def __init__(self, kernel: Any, starts: list[Array], optimizer: Any, sample: Problem) -> None:
        self._kernel = kernel
        X = sample.matrix.points.data
        theta = kernel.theta
        self.is_linear = as_formula(kernel, X.shape[1], X.dtype) is not None
        if self.is_linear:
            super().__init__(sample.with_kernel(self._native(theta, X)), set())
            first = self._logs(theta, X)
            self.jacobian = _differences(lambda at: self._logs(at, X), theta).T.round(6)
            self.jacobian = self.jacobian.reshape(len(first), len(theta))
            self.offset = first - self.jacobian @ theta
            self.steps = np.array([self.steps[own != 0].min(initial=1) for own in self.jacobian.T])
            white = white_noise(kernel, X)
            far = theta + np.arange(1, len(theta) + 1) ** 0.5
            linear = np.allclose(self._logs(far, X), self.offset + self.jacobian @ far)
            self.is_linear = linear and np.ptp(white) <= 1e-12 * white.max()
        if not self.is_linear:
            self.steps = np.ones(len(theta))
        self.bounds = kernel.bounds
        self.given = [np.clip(x, *kernel.bounds.T) for x in starts]
        self.given_noise = None
        self.ceilings = np.full(len(theta), np.inf)  # only its own bounds hold θ back
        if callable(optimizer):
            self.optimizer = partial(_negated, optimizer, self.bounds)

    def _native(self, theta: Array, X: Array) -> FormulaKernel:
        formula = translate(self._kernel.clone_with_theta(theta), X.shape[1])
        return FormulaKernel(formula, X.shape[1], X.dtype, False)

    def _logs(self, theta: Array, X: Array) -> Array:
        change = Parameters(self._native(theta, X)).vector - self.parameters.vector
        white = white_noise(self._kernel.clone_with_theta(theta), X[:1])
        return np.append(change, np.log(np.maximum(white, 1e-300)))

    def families(self, sizes: Array) -> list[list[Array]]:
        return super().families(sizes) if self.is_linear and not self.optimizer else []

    @property
    def free_count(self) -> int:
        return len(self.steps)

    def drift(self, x: Array) -> Array:
        return np.zeros(len(x))

    def widths(self, x: Array) -> Array:
        return super().widths(x) if self.is_linear else np.zeros(1)

    def finest(self, x: Array) -> Array:
        return np.zeros(len(x))

    def moves(self, kernel: Any, tied: bool) -> tuple[Array, Array]:
        return np.diag(self.steps), np.arange(len(self.steps))

    def at(self, problem: Problem, x: Array) -> Problem:
        if self.is_linear:
            return super().at(problem, x)
        return with_kernel(problem, self._kernel.clone_with_theta(x))

    def gradient(self, problem: Problem, x: Array, evidence: Evidence) -> Array:
        if self.is_linear:
            return super().gradient(problem, x, evidence)
        return _differences(lambda at: evidence.again(self.at(problem, at)).likelihood.value, x)


def with_kernel(problem: Problem, kernel: Any) -> Problem:
    """The problem with a scikit-learn kernel, and its white noise. A noise that varies from row to
    row is given by the rows' weights."""
    X = problem.matrix.points.data
    white = np.maximum(white_noise(kernel, X), 1e-300)
    weights = white.max() / white if np.ptp(white) > 1e-12 * white.max() else None
    problem = problem.with_kernel(as_matrix(KernelMatrix(X[:1], kernel)).kernel)
    return problem.with_noise(dataclasses.replace(problem.noise.at(white.max()), weights=weights))


def _negated(optimizer: Any, bounds: Array, objective: Any, start: Array, size: int) -> Array:
    """A user's optimizer minimises, and expects the sum over all targets."""

    def loss(theta: Array, eval_gradient: bool = True) -> Any:
        found = objective(theta)
        return (
            (-size * found.value, -size * found.gradient) if eval_gradient else -size * found.value
        )

    return np.asarray(optimizer(loss, start, bounds=bounds)[0])


def _differences(function: Callable[[Array], Any], theta: Array) -> Array:
    steps = 1e-5 * np.eye(len(theta))
    return np.array([function(theta + step) - function(theta - step) for step in steps]) / 2e-5
