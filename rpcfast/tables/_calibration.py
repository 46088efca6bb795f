"""From a regression on one-hot labels to the odds of classes."""

import dataclasses

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from .._base.typing import Array
from ._holdout import Holdout
from ._member import Opinion


def indicators(labels: Array, count: int) -> Array:
    """A row for each label, with a 1 in the column of its class."""
    return (labels[:, None] == np.arange(count)).astype(float)


def smoothed(chances: Array, prior: Array, size: float) -> Array:
    """As if one row more than ``size`` had the prior's labels. Few rows cannot give certainty."""
    return np.asarray((size * chances + prior) / (size + 1))


@dataclasses.dataclass(frozen=True)
class Calibration:
    """softmax(mean·(α + β / variance) + γ·log(share) + bias), with α, β, γ ≥ 0.

    A mean is a class's share less its prior. The second term suits classes that lie apart, where
    the variance says how far a point is from the data. The third suits classes that overlap.
    """

    prior: Array
    #: That by which the targets were normalised.
    scale: float
    #: A typical variance.
    unit: float
    parameters: Array

    def __call__(self, opinion: Opinion) -> Array:
        """The logarithms of the probabilities over the prior."""
        logits = np.einsum("t,tic->ic", self.parameters[:3], self._terms(opinion))
        return np.asarray(log_softmax(logits + self.parameters[3:], axis=1) - np.log(self.prior))

    def _terms(self, opinion: Opinion) -> Array:
        means = opinion.means * self.scale
        if means.shape[1] == 1:  # two classes are one output
            means = np.hstack([-means, means])
        shares = 0.03 * np.logaddexp(0, np.maximum(means + self.prior, -3) / 0.03)
        closeness = self.unit / (opinion.variances + opinion.noise)
        return np.array([means, means * closeness[:, None], np.log(shares + 1e-4)])

    @classmethod
    def of(cls, prior: Array, scale: float, held: Opinion, holdout: Holdout) -> "Calibration":
        start = np.append([0, 0, 1], np.zeros(len(prior)))
        found = cls(prior, scale, float(np.median(held.variances)) + held.noise, start)
        terms = found._terms(held)
        size = holdout.judged.sum()
        weights = holdout.judged * holdout.loss_weights
        weights /= weights.sum()
        wanted = smoothed(indicators(holdout.y, len(prior)), prior, size)
        pull = np.append(np.full(3, 0.01), np.full(len(prior), 0.3)) / size

        def totals(shares: Array) -> Array:
            """Of what each parameter multiplies."""
            return np.append(np.einsum("tic,ic->t", terms, shares), shares.sum(axis=0))

        observed = totals(weights[:, None] * wanted)

        def loss(x: Array) -> tuple[float, Array]:
            # With many classes this is much of a fit's time, so it works in place.
            odds = np.einsum("t,tic->ic", x[:3], terms)
            odds += x[3:]
            highest = odds.max(axis=1)
            odds -= highest[:, None]
            sums = np.exp(odds, out=odds).sum(axis=1)
            odds *= (weights / sums)[:, None]
            value = (weights * (highest + np.log(sums))).sum() - (observed * x).sum()
            slopes = totals(odds) - observed
            return value + (pull * (x - start) ** 2).sum(), slopes + 2 * pull * (x - start)

        bounds = [(0, None)] * 3 + [(None, None)] * len(prior)
        best = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds)
        return dataclasses.replace(found, parameters=best.x)
