"""From a regression on one-hot labels to the probabilities of classes."""

import dataclasses

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from .._base.typing import Array


@dataclasses.dataclass
class Calibration:
    """softmax(mean·(α + β / variance) + γ·log(share) + bias), with α, β, γ ≥ 0.

    A mean is a class's share less its prior. The second term suits classes that lie apart, where
    the variance says how far a point is from the data. The third suits classes that overlap.
    """

    prior: Array
    #: A typical variance.
    unit: float
    parameters: Array

    def _terms(self, means: Array, variances: Array) -> Array:
        if means.shape[1] == 1:  # two classes are one output
            means = np.hstack([-means, means])
        shares = 0.03 * np.logaddexp(0, np.maximum(means + self.prior, -3) / 0.03)
        return np.array([means, means * self.unit / variances[:, :1], np.log(shares + 1e-4)])

    def log_probabilities(self, means: Array, variances: Array) -> Array:
        logits = np.einsum("t,tic->ic", self.parameters[:3], self._terms(means, variances))
        return np.asarray(log_softmax(logits + self.parameters[3:], axis=1))

    @classmethod
    def fit(
        cls, prior: Array, means: Array, variances: Array, labels: Array, weights: Array
    ) -> tuple["Calibration", float]:
        """To held-out rows. Also returns their log loss."""
        start = np.append([0, 0, 1], np.zeros(len(prior)))
        found, weights = cls(prior, float(np.median(variances)), start), weights / weights.sum()
        terms, size = found._terms(means, variances), len(labels)
        # As if one row more had the prior's labels, so that few rows cannot give certainty.
        wanted = (size * np.eye(len(prior))[labels] + prior) / (size + 1)
        pull = np.append(np.full(3, 0.01), np.full(len(prior), 0.3)) / size

        def loss(x: Array) -> tuple[float, Array]:
            logs = log_softmax(np.einsum("t,tic->ic", x[:3], terms) + x[3:], axis=1)
            slopes = weights[:, None] * (np.exp(logs) - wanted)
            gradient = np.append(np.einsum("tic,ic->t", terms, slopes), slopes.sum(axis=0))
            value = (pull * (x - start) ** 2).sum() - np.einsum("i,ic,ic", weights, wanted, logs)
            return value, gradient + 2 * pull * (x - start)

        bounds = [(0, None)] * 3 + [(None, None)] * len(prior)
        best = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds)
        return dataclasses.replace(found, parameters=best.x), float(best.fun)
