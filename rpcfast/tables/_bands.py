"""The deviations and intervals of a regression, set right by its errors on held-out rows."""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import erfinv, ndtri, stdtrit

from .._base.typing import Array

#: The members take the noise to be the same everywhere. A factor on their variance changes with the
#: prediction, in straight lines between this many of its quantiles.
_KNOTS = 5
#: In errors. Within a cell, a held-out prediction moves a little against its own target.
_LEAST_GAP = 0.2
#: In nats, times the squared step of its logarithm from knot to knot; and times that squared.
_SMOOTHNESS = 2.0
_TRUST = 1.0
#: The same for the logarithms that correct a first guess at an extra, which may be far off.
_TRUST_IN_STAKES = 0.25
#: So that no step of the search overflows.
_MOST_LOG_FACTOR = 100.0
#: The normal law counts for this many rows, in the quantiles of the errors.
_NORMAL_ROWS = 30
#: As a share of a row's variance. Rows with a gap may be noisier, though its column says nothing.
_LEAST_STAKE = 0.1
#: Against lowering an extra, its first guess counts for this many rows. A few may be lucky.
_STAKE_ROWS = 10
#: The errors vouch for the members' variance between these quantiles of it among held-out rows.
_TRIED_SHARES = np.array([0.05, 0.95])


class Spread(NamedTuple):
    """A variance in two parts."""

    #: The noise, and as much of the members' own variance as held-out rows had.
    tried: Array
    #: The rest, as beyond the data or from a gap. That errors were mostly small says nothing of it.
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
    tried_range: Array
    #: For each column that can have vague cells, the variance that one adds.
    extras: Array

    @classmethod
    def of(
        cls,
        means: Array,
        variances: Array,
        noise: Array | float,
        errors: Array,
        counts: Array,
        vague: Array,
        stakes: Array,
    ) -> "Bands":
        """Each error counts for that many rows. ``stakes`` are a first guess at the extras."""
        tried_range = _quantiles(variances, _TRIED_SHARES, counts)
        given = np.maximum(variances, tried_range[0]) + noise
        knots = _quantiles(means, np.linspace(0.05, 0.95, _KNOTS), counts)
        least_gap = _LEAST_GAP * np.sqrt(np.average(errors**2, weights=counts))
        knots = knots[np.diff(knots, prepend=-np.inf) > least_gap]
        nearness = np.array([np.interp(means, knots, one) for one in np.eye(len(knots))])
        per_row = vague.sum(axis=1).max(initial=1)
        stakes = np.maximum(stakes, _LEAST_STAKE * np.average(given, weights=counts) / per_row)
        log_factors, extras = _best_variances(nearness, given, vague, stakes, errors**2, counts)

        fitted = given * np.exp(np.interp(means, knots, log_factors)) + _added(vague, extras)
        sizes = np.abs(errors) / np.sqrt(fitted)
        order = np.argsort(sizes)
        total = counts.sum()
        shares = (np.cumsum(counts[order]) - counts[order] / 2 + 0.5) / (total + 1)
        normal = ndtri((1 + shares) / 2)
        observed = (total * sizes[order] + _NORMAL_ROWS * normal) / (total + _NORMAL_ROWS)
        normal, observed = np.append(0, normal), np.append(0, observed)
        return cls(knots, log_factors, normal, observed, total, tried_range, extras)

    def distrusted(self, stakes: Array) -> "Bands":
        """For errors on rows that the search has seen, which flatter it. They count half, and
        cannot make the members' own bands narrower."""
        return dataclasses.replace(
            self,
            log_factors=np.maximum(self.log_factors, 0),
            observed=np.maximum(self.observed, self.normal),
            freedom=self.freedom / 2,
            extras=np.maximum(self.extras, stakes),
        )

    def spread(self, means: Array, variances: Array, noise: float, vague: Array) -> Spread:
        factors = np.exp(np.interp(means, self.knots, self.log_factors))
        tried = np.clip(variances, *self.tried_range)
        beyond = np.maximum(variances - tried, 0) * np.maximum(factors, 1)
        return Spread((tried + noise) * factors, beyond + _added(vague, self.extras))

    def half_widths(self, spread: Spread, coverage: float) -> Array:
        """The errors' quantiles may widen the untried part, but cannot narrow it."""
        normal = np.sqrt(2) * erfinv(coverage)
        beyond = max(1, normal / self.normal[-1])
        student = abs(stdtrit(max(self.freedom, 1), (1 - coverage) / 2)) / normal
        observed = np.interp(normal, self.normal, self.observed) * beyond
        squares = observed**2 * spread.tried + max(observed, normal) ** 2 * spread.untried
        return np.asarray(np.sqrt(squares) * student)


def misfit(variances: Array, errors: Array, counts: Array) -> float:
    """It is least for the variances that make the errors likeliest, given their best factor."""
    factor = np.average(errors**2 / variances, weights=counts)
    return float(factor * np.exp(np.average(np.log(variances), weights=counts)))


def _quantiles(values: Array, shares: Array, counts: Array) -> Array:
    order = np.argsort(values)
    places = np.searchsorted(np.cumsum(counts[order]), shares * counts.sum())
    return np.asarray(values[order][places])


def _added(vague: Array, extras: Array) -> Array:
    return np.asarray(np.einsum("ij,j->i", vague, extras))


def _best_variances(
    nearness: Array, given: Array, vague: Array, stakes: Array, squares: Array, counts: Array
) -> tuple[Array, Array]:
    """The logarithms of the factors at the knots, and the extras. Each extra is its stake, times a
    factor of its own and one that all share."""
    knots = len(nearness)
    steps = np.diff(np.eye(knots), axis=0)
    roughness = _SMOOTHNESS * steps.T @ steps
    trust = np.repeat([_TRUST, _TRUST_IN_STAKES], [knots, 1 + len(stakes)])

    def loss(x: Array) -> tuple[float, Array]:
        logs = x[:knots]
        scaled = given * np.exp(np.einsum("k,ki->i", logs, nearness))
        extras = stakes * np.exp(x[knots] + x[knots + 1 :])
        totals = scaled + _added(vague, extras)
        value = (counts * (squares / totals + np.log(totals / given))).sum() / 2
        slopes = counts * (1 - squares / totals) / totals / 2
        of_logs = np.einsum("ki,i->k", nearness, slopes * scaled) + 2 * roughness @ logs
        of_extras = extras * _added(vague.T, slopes)
        gradient = np.concatenate([of_logs, [of_extras.sum()], of_extras])
        return value + logs @ roughness @ logs + trust @ x**2, gradient + 2 * trust * x

    overall = np.log(np.clip(np.average(squares / given, weights=counts), 1e-4, 1e12))
    start = np.append(np.full(knots, overall), np.zeros(1 + len(stakes)))
    bounds = [(np.log(1e-4), _MOST_LOG_FACTOR)] * len(start)
    best = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds).x
    logs = best[knots] + best[knots + 1 :]
    rows = _added(vague.T, counts)
    return best[:knots], stakes * np.exp(np.maximum(logs, logs * rows / (rows + _STAKE_ROWS)))
