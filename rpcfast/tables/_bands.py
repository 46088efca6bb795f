"""The deviations and intervals of a regression, set right by its errors on held-out rows."""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtri, stdtrit

from .._base.typing import Array

#: The members take the noise to be the same everywhere. A factor on their variance changes with the
#: prediction, in straight lines between this many of its quantiles.
_KNOTS = 5
#: In errors. Within a cell, a held-out prediction moves a little against its own target.
_LEAST_GAP = 0.2
#: In nats, times the squared step of its logarithm from knot to knot; and times that squared.
_SMOOTHNESS = 2.0
_TRUST = 1.0
#: The normal law counts for this many rows, in the quantiles of the errors.
_NORMAL_ROWS = 30
#: The errors vouch for the members' variance up to this quantile of it among the held-out rows.
_TRIED_SHARE = 0.95


class Spread(NamedTuple):
    """A variance in two parts."""

    #: The noise, and as much of the members' own variance as held-out rows had.
    tried: Array
    #: The rest, as beyond the data. That errors were mostly small says nothing of this part.
    untried: Array


@dataclasses.dataclass(frozen=True)
class Bands:
    knots: Array
    log_factors: Array
    #: Half-widths of normal intervals, and of those that held as many errors, in deviations.
    normal: Array
    observed: Array
    #: The errors that they rest on. With few, an interval is wider, as Student's is.
    freedom: float
    #: Of the members' own variance, without the noise.
    most_tried: float

    @classmethod
    def of(
        cls, means: Array, variances: Array, noise: Array | float, errors: Array, counts: Array
    ) -> "Bands":
        """Each error counts for that many rows."""
        most_tried = float(_quantiles(variances, _TRIED_SHARE, counts))
        squares = errors**2 / (variances + noise)
        knots = _quantiles(means, np.linspace(0.05, 0.95, _KNOTS), counts)
        least_gap = _LEAST_GAP * np.sqrt(np.average(errors**2, weights=counts))
        knots = knots[np.diff(knots, prepend=-np.inf) > least_gap]
        log_factors = _best_log_factors(knots, means, squares, counts)

        sizes = np.sqrt(squares / np.exp(np.interp(means, knots, log_factors)))
        order = np.argsort(sizes)
        total = counts.sum()
        shares = (np.cumsum(counts[order]) - counts[order] / 2 + 0.5) / (total + 1)
        normal = ndtri((1 + shares) / 2)
        observed = (total * sizes[order] + _NORMAL_ROWS * normal) / (total + _NORMAL_ROWS)
        normal, observed = np.append(0, normal), np.append(0, observed)
        return cls(knots, log_factors, normal, observed, total, most_tried)

    def distrusted(self) -> "Bands":
        """For errors on rows that the search has seen, which flatter it. They count half, and
        cannot make the members' own bands narrower."""
        return dataclasses.replace(
            self,
            log_factors=np.maximum(self.log_factors, 0),
            observed=np.maximum(self.observed, self.normal),
            freedom=self.freedom / 2,
        )

    def spread(self, means: Array, variances: Array, noise: float) -> Spread:
        factors = np.exp(np.interp(means, self.knots, self.log_factors))
        tried = np.minimum(variances, self.most_tried)
        return Spread((tried + noise) * factors, (variances - tried) * np.maximum(factors, 1))

    def half_widths(self, spread: Spread, coverage: float) -> Array:
        """The errors' quantiles may widen the untried part, but cannot narrow it."""
        normal = ndtri((1 + coverage) / 2)
        beyond = max(1, normal / self.normal[-1])
        student = stdtrit(max(self.freedom, 1), (1 + coverage) / 2) / normal
        observed = np.interp(normal, self.normal, self.observed) * beyond
        squares = observed**2 * spread.tried + max(observed, normal) ** 2 * spread.untried
        return np.asarray(np.sqrt(squares) * student)


def misfit(variances: Array, errors: Array, counts: Array) -> float:
    """It is least for the variances that make the errors likeliest, given their best factor."""
    factor = np.average(errors**2 / variances, weights=counts)
    return float(factor * np.exp(np.average(np.log(variances), weights=counts)))


def _quantiles(values: Array, shares: Array | float, counts: Array) -> Array:
    order = np.argsort(values)
    places = np.searchsorted(np.cumsum(counts[order]), shares * counts.sum())
    return np.asarray(values[order][places])


def _best_log_factors(knots: Array, means: Array, squares: Array, counts: Array) -> Array:
    shares = np.array([np.interp(means, knots, one) for one in np.eye(len(knots))])
    steps = np.diff(np.eye(len(knots)), axis=0)
    penalty = _SMOOTHNESS * steps.T @ steps + _TRUST * np.eye(len(knots))

    def loss(x: Array) -> tuple[float, Array]:
        logs = np.einsum("k,ki->i", x, shares)
        ratios = squares * np.exp(-logs)
        value = (counts * (ratios + logs)).sum() / 2 + x @ penalty @ x
        return value, np.einsum("ki,i->k", shares, counts * (1 - ratios)) / 2 + 2 * penalty @ x

    overall = np.log(np.clip(np.average(squares, weights=counts), 1e-4, 1e12))
    start = np.full(len(knots), overall)
    bounds = [(np.log(1e-4), None)] * len(knots)
    return np.asarray(minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds).x)
