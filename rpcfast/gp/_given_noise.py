"""The noise that a caller gives to ``gaussian_process``."""

import dataclasses
from typing import Any

import numpy as np

from .._base.arguments import as_number
from .._base.convert import as_finite, is_dask
from .._base.typing import Array
from ..matrices._matrix import computed
from ._noise import MOST_VARIANCES
from ._problem import Problem

#: Beside the variance of y. A row that is said to have no noise has this much.
_LEAST_KNOWN = 1e-12
_MOST_REWEIGHTINGS = 100
#: So many standard deviations are far; and this quantile of the known noise is a low one.
_FAR = 10
_LOW = 0.1


def in_order_of(y: Any, noise: Any) -> Any:
    """If both are frames with the same names, the columns go by those."""
    names, own = (list(getattr(frame, "columns", ())) for frame in (y, noise))
    return noise[names] if names != own and set(names) == set(own) else noise


def with_given_noise(problem: Problem, noise: Any, normalize: bool, is_learning: bool) -> Problem:
    noise = computed(noise) if is_dask(noise) else noise
    shape = np.shape(noise)
    size = problem.matrix.size
    outputs = problem.outputs
    if size > 1 and shape != (outputs,) and shape in ((size,), (size, 1), (size, outputs)):
        known = as_finite("noise", noise, np.dtype(float)).reshape(size, -1)
        as_number(f"noise[{known.min(axis=1).argmin()}]", known.min().item())
        return _with_known(_rescaled(problem, known, normalize), known, is_learning)
    if np.size(noise) not in (1, outputs):
        raise ValueError(
            f"noise has shape {shape}, but y has {size} rows and {outputs} outputs. Give one "
            "number, one for each output, or one for each row."
        )
    values = [as_number("noise", value, positive=True) for value in np.ravel(noise).tolist()]
    return problem.with_learned(
        np.clip(np.array(values) / problem.scale / problem.scale, 1e-100, 1e100)
    )


def _with_known(problem: Problem, known: Array, is_learning: bool) -> Problem:
    known = np.clip(known / problem.scale / problem.scale, _LEAST_KNOWN * problem.variance, 1e100)
    learns_each = is_learning and 1 < problem.outputs <= MOST_VARIANCES
    if not learns_each and (known == known[:, :1]).all():
        known = known[:, 0].copy()
    found = dataclasses.replace(problem.noise, known=known)
    return problem.with_noise(found if is_learning else found.at(0.0))


def _rescaled(problem: Problem, known: Array, normalize: bool) -> Problem:
    """With the mean and the variance of the values that are not masked. A constant y takes its
    scale from the noise."""
    y = np.asarray(computed(problem.y) if is_dask(problem.y) else problem.y, float)
    y = y.reshape(len(y), -1)
    centre, variance = _moments(y, 1.0 - _are_masked(y, known), normalize)
    usual = np.quantile(known, _LOW, axis=0, method="lower")
    variance = np.where(variance > 0, variance, np.where(usual > 0, usual, 1))
    if normalize:
        return dataclasses.replace(problem, centre=centre, scale=np.sqrt(variance))
    return dataclasses.replace(problem, variance=float(variance.mean()))


def _are_masked(y: Array, known: Array) -> Array:
    """Which values lie far out, but not for their noise. What is far is measured with the weights
    1 / (v + noise)², until their variance v comes to rest. A few exact rows do not take all."""
    raised = np.maximum(known, np.quantile(known, _LOW, axis=0, method="lower"))
    centre, variance = _moments(y, np.ones_like(y), True)
    for _ in range(_MOST_REWEIGHTINGS):
        before = variance
        totals = np.maximum(variance + raised, np.finfo(float).tiny)
        centre, variance = _moments(y, np.square(totals.min(axis=0) / totals), True)
        if (variance >= 0.9 * before).all():
            break
    squares = np.square((y - centre) / _FAR)
    return np.asarray((variance < squares) & (squares < known))


def _moments(y: Array, weights: Array, centred: bool) -> tuple[Array, Array]:
    centre = np.zeros(y.shape[1])
    for _ in range(2 * centred):  # the second mends the rounding of the first
        centre += np.average(y - centre, 0, weights)
    return centre, np.average(np.square(y - centre), 0, weights)
