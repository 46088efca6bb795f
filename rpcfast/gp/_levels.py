"""The best overall amplitude and noises for a fixed kernel, which need no further sweep."""

import dataclasses
import math

import numpy as np
import scipy.linalg

from .._base.typing import Array
from ..matrices._passes import columns
from ._evidence import Moments
from ._problem import Problem

#: The range of a learned noise, and of the prior variance, as shares of the mean square of y.
#: Their ratio must leave the noise above the rounding errors of the factor.
NOISE_RANGE, AMPLITUDE_RANGE = (1e-6, 10.0), (1e-8, 1e4)
#: Beyond this many outputs, they share one noise, since each costs a Cholesky factor.
MOST_NOISES = 16


@dataclasses.dataclass
class Levels:
    amplitude: float
    noises: Array
    value: float


class Spectrum:
    """The evidence of amplitude · A, for any amplitude and noises, in O(k) each."""

    def __init__(
        self, size: int, values: Array, shares: Array, rest: Array, residual: float
    ) -> None:
        """``shares`` and ``rest`` split each ‖y‖² among the eigenvectors and their complement."""
        self.size, self.values, self.shares = size, np.maximum(values, 0)[:, None], shares
        self.rest, self.residual = np.maximum(rest, 0), residual

    @classmethod
    def of_moments(cls, size: int, sums: Moments) -> "Spectrum":
        values, vectors = _eigh(sums.gram)
        kept = values > 1e-15 * values.max(initial=0)
        shares = np.einsum("ij,io->jo", vectors[:, kept], sums.right) ** 2 / values[kept, None]
        return cls(size, values[kept], shares, sums.squares - shares.sum(axis=0), sums.residual)

    @classmethod
    def of_problem(cls, problem: Problem) -> "Spectrum":
        matrix = problem.matrix
        values, vectors = _eigh(columns(matrix, matrix.points.read(np.arange(matrix.size))))
        shares = np.einsum("ij,io->jo", vectors, problem.targets()) ** 2
        return cls(matrix.size, values, shares, np.zeros(problem.outputs), 0.0)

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


def _eigh(matrix: Array) -> tuple[Array, Array]:
    if not len(matrix):
        return np.empty(0), matrix
    return scipy.linalg.eigh(matrix, driver="evd", check_finite=False)


def best_levels(spectrum: Spectrum, power: float, start: Levels | None = None) -> Levels:
    """``power`` is the mean square of y. The search starts from the best of a coarse grid."""
    from scipy.optimize import minimize

    outputs = spectrum.shares.shape[1]
    count, entries = outputs if outputs <= MOST_NOISES else 1, spectrum.size * outputs
    unit = power / ((spectrum.values.sum() + spectrum.residual) / spectrum.size or 1)

    def levels(x: Array) -> tuple[float, Array]:
        return unit * math.exp(x[0]), power * np.broadcast_to(np.exp(x[1:]), outputs)

    def loss(x: Array) -> tuple[float, Array]:
        value, by_amplitude, by_noise = spectrum(*levels(x))
        return -value / entries, -np.append(
            by_amplitude, by_noise.reshape(count, -1).sum(1)
        ) / entries

    bounds = np.log([AMPLITUDE_RANGE] + [NOISE_RANGE] * count)
    starts = [np.log([a] + [n] * count) for a in (0.03, 1, 30) for n in (1e-4, 1e-2, 0.5)]
    if start is not None:
        given = np.append(start.amplitude / unit, start.noises[:count] / power)
        starts.append(np.clip(np.log(given), *bounds.T))
    first = min(starts, key=lambda x: loss(x)[0])
    options = {"ftol": 1e-13, "gtol": 1e-8}
    found = minimize(loss, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return Levels(*levels(found.x), -found.fun * entries)
