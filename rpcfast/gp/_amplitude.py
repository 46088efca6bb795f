"""The best overall amplitude and noises for a kernel that is otherwise fixed."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.typing import Array
from ._problem import Problem

#: The range of a learned noise, and of the prior variance, as shares of the mean square of y.
#: Their ratio must leave the noise above the rounding errors of the factor.
NOISE_RANGE, AMPLITUDE_RANGE = (1e-6, 10.0), (1e-8, 1e4)


class Spectrum:
    """The evidence of amplitude · A, for any amplitude and noises, in O(k) each."""

    def __init__(
        self, size: int, values: Array, shares: Array, rest: Array, residual: float
    ) -> None:
        """``shares`` and ``rest`` split each ‖y‖² among the eigenvectors and their complement."""
        self.size, self.values, self.shares = size, np.maximum(values, 0)[:, None], shares
        self.rest, self.residual = np.maximum(rest, 0), residual

    def __call__(self, amplitude: float, noises: Array) -> tuple[float, float, Array]:
        """The value, and its derivatives by the logarithms of the amplitude and the noises."""
        totals, others = amplitude * self.values + noises, self.size - len(self.values)
        lost = amplitude * self.residual / noises
        value = (np.log(totals) + self.shares / totals).sum(axis=0)
        value += others * np.log(noises) + self.rest / noises + lost
        slopes = (1 - self.shares / totals) / totals
        by_amplitude = (amplitude * self.values * slopes).sum() + lost.sum()
        by_noise = noises * slopes.sum(axis=0) + others - self.rest / noises - lost
        return (
            -(value + self.size * math.log(2 * math.pi)).sum() / 2,
            -by_amplitude / 2,
            -by_noise / 2,
        )


def best_amplitude(
    curve: Callable[[float, Array], Any], problem: Problem, start: Array | None
) -> tuple[float, Array]:
    """The amplitude and noises at the top of a curve. The search begins at the noises ``start``
    with an amplitude of 1, or else at the best point of a coarse grid."""
    from scipy.optimize import minimize

    count, size = problem.noise_count, problem.matrix.size * problem.outputs
    unit = problem.variance / (problem.matrix.trace / problem.matrix.size or 1)

    def at(x: Array) -> tuple[float, Array]:
        noises = problem.variance * np.exp(x[1:]) * np.ones(problem.outputs)
        return unit * math.exp(x[0]), noises

    def loss(x: Array) -> tuple[float, Array]:
        value, by_amplitude, by_noise = curve(*at(x))
        return -value / size, -np.append(by_amplitude, by_noise.reshape(count, -1).sum(1)) / size

    bounds = np.log([AMPLITUDE_RANGE] + [NOISE_RANGE] * count)
    starts = [np.log([a] + [n] * count) for a in (0.03, 1, 30) for n in (1e-4, 1e-2, 0.5)]
    if start is not None:
        given = np.log(np.append(1 / unit, start[:count] / problem.variance))
        starts = [np.clip(given, *bounds.T), *starts[: len(starts) * isinstance(curve, Spectrum)]]
    first = min(starts, key=lambda x: loss(x)[0])
    options = {"ftol": 1e-13, "gtol": 1e-8} if isinstance(curve, Spectrum) else {"ftol": 1e-5}
    return at(minimize(loss, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x)
