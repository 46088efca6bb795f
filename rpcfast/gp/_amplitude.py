"""The best overall amplitude and noise for a kernel that is otherwise fixed."""

import math

import numpy as np

from .._base.typing import Array
from ._problem import Problem
from .approximations._interface import Curve

#: The range of a learned noise, and of the prior variance, as shares of the mean square of y.
#: Their ratio must leave the noise above the rounding errors of the factor.
NOISE_RANGE = (1e-6, 10.0)
AMPLITUDE_RANGE = (1e-8, 1e4)


def best_amplitude(curve: Curve, problem: Problem) -> tuple[float, Array]:
    """The amplitude and the learned noise at the top of a curve. The search begins at the problem's
    own noise with an amplitude of 1, or at a point of a coarse grid."""
    from scipy.optimize import minimize

    noise = problem.noise
    count = noise.free_count
    size = problem.matrix.size * problem.outputs
    unit = problem.variance / (problem.matrix.trace / problem.matrix.size or 1)

    def at(x: Array) -> tuple[float, Array]:
        variances = problem.variance * np.exp(x[1:]) * np.ones(problem.outputs)
        return unit * math.exp(x[0]), variances

    def loss(x: Array) -> tuple[float, Array]:
        amplitude, variances = at(x)
        found = curve(amplitude, variances)
        of_repeats, slopes = noise.repeats.log_density(variances)
        by_noise = (found.by_noise + slopes).reshape(count, -1).sum(axis=1)
        return -(found.value + of_repeats) / size, -np.append(found.by_amplitude, by_noise) / size

    bounds = np.log([AMPLITUDE_RANGE] + [NOISE_RANGE] * count)
    starts = []
    if noise.is_set:
        given = np.log(np.append(1 / unit, noise.learned[:count] / problem.variance))
        starts.append(np.clip(given, *bounds.T))
    if curve.is_cheap or not noise.is_set:
        starts += [np.log([a] + [n] * count) for a in (0.03, 1, 30) for n in (1e-4, 1e-2, 0.5)]
    first = min(starts, key=lambda x: loss(x)[0])
    options = {"ftol": 1e-13, "gtol": 1e-8} if curve.is_cheap else {"ftol": 1e-5}
    return at(minimize(loss, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x)
