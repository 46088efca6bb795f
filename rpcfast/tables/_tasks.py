"""What differs between numbers and classes: the targets, the loss, and how members are blended.

A member's *votes* are what is blended: normalised means, or logarithms of odds against the prior.
"""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize, nnls
from scipy.special import log_softmax

from .._base.typing import Array
from ..gp._noise import NOISE_OF_JUMPS, least_noise_of
from ._calibration import Calibration, indicators, smoothed
from ._holdout import Holdout
from ._member import Link, Opinion
from ._records import FAINT, MOST_OF_FAINT, Records
from ._schedules import FOR_CLASSES, FOR_NUMBERS

#: This over the number of withheld measurements draws the weights of a blend towards equal ones.
_EVENNESS = 2.0
#: In a cell of this many measurements, no one of them has much say in a search.
_CROWDED = 20
#: Rows that the searches saw flatter them. The odds are then flattened as if by this many more.
_FLATTERY = 12
#: With this many measurements, the blend's weights and its members have equal say in the odds.
_EVEN_DOUBT = 100


class Derivatives(NamedTuple):
    """Of each row's log likelihood, by its linear predictors."""

    values: Array
    slopes: Array
    #: The mean over the outputs of the negated second derivatives; and their product with a change.
    curvatures: Array
    times: Callable[[Array], Array]


@dataclasses.dataclass(frozen=True)
class Task(abc.ABC):
    """The targets are normalised as (targets − centre) / scale."""

    centre: Array
    scale: float

    #: That of the leading process.
    schedule = FOR_NUMBERS
    #: The least noise of a process, as a share of the targets' variance.
    least_noise = 0.0
    #: Whether votes need variances.
    needs_variances = False

    @abc.abstractmethod
    def targets(self, y: Array) -> Array:
        """A column for each output."""

    def normalised(self, y: Array) -> Array:
        return np.asarray((self.targets(y) - self.centre) / self.scale)

    def holdout(self, records: Records, rng: np.random.Generator) -> Holdout:
        """Faint rows are neither searched nor judged, since there each would count as a whole row.
        But they may be all that shows how y varies, as the cases are beside weighted controls."""
        is_faint = records.row_weights < FAINT
        if is_faint.any():
            squares = (records.weights * records.say)[:, None] * self.normalised(records.y) ** 2
            if (squares[is_faint].sum(axis=0) <= MOST_OF_FAINT * squares.sum(axis=0)).all():
                records = records.without(records.counts * is_faint)
        return self._holdout(records, rng)

    @abc.abstractmethod
    def _holdout(self, records: Records, rng: np.random.Generator) -> Holdout: ...

    @abc.abstractmethod
    def derivatives(self, y: Array, predictors: Array) -> Derivatives:
        """For a noise of 1."""

    @abc.abstractmethod
    def noise(self, squares: float, freedom: float) -> float:
        """From the weighted squares of the slopes."""

    @abc.abstractmethod
    def of_predictors(self, opinion: Opinion) -> Array:
        """The link of a member whose means are linear predictors."""

    @abc.abstractmethod
    def link(self, opinion: Opinion, holdout: Holdout) -> Link:
        """That of a member whose means estimate the normalised targets."""

    @abc.abstractmethod
    def weights(self, votes: Array, holdout: Holdout) -> Array:
        """For members with these votes on the held-out records."""

    @abc.abstractmethod
    def predictions(self, votes: Array, weights: Array) -> Array:
        """From the members' votes: normalised means, or probabilities."""

    def disagreement(self, votes: Array, weights: Array) -> Array | float:
        """What the members' differences add to each row's variance."""
        return 0.0


@dataclasses.dataclass(frozen=True)
class Regression(Task):
    least_noise: float = 0.0

    @classmethod
    def of(cls, records: Records) -> "Regression":
        size = np.abs(records.y).max() or 1.0  # so that no square overflows
        y = records.y / size
        weights = records.weights * records.say
        centre = y[0] + np.average(y - y[0], weights=weights)
        spread = np.sqrt(np.average((y - centre) ** 2, weights=weights))
        least_noise = least_noise_of(y, records.table.size)
        return cls(np.array([centre * size]), float(spread * size) or 1.0, least_noise)

    def targets(self, y: Array) -> Array:
        return y[:, None]

    def _holdout(self, records: Records, rng: np.random.Generator) -> Holdout:
        is_crowded = records.cell_counts[records.cells] >= _CROWDED
        return Holdout.of(records, is_crowded.astype(int), is_crowded, rng)

    def derivatives(self, y: Array, predictors: Array) -> Derivatives:
        errors = self.normalised(y) - predictors
        return Derivatives(-(errors[:, 0] ** 2) / 2, errors, np.ones(len(y)), lambda change: change)

    def noise(self, squares: float, freedom: float) -> float:
        return max(squares / max(freedom, 1), self.least_noise, 1e-8)

    def of_predictors(self, opinion: Opinion) -> Array:
        return opinion.means

    def link(self, opinion: Opinion, holdout: Holdout) -> Link:
        return self.of_predictors

    def weights(self, votes: Array, holdout: Holdout) -> Array:
        """They sum to 1. The loss is the mean squared error, over that of the best member."""
        count = len(votes)
        roots = np.sqrt(holdout.withheld * holdout.loss_weights)
        errors = (votes - self.normalised(holdout.y))[:, :, 0] * roots
        sizes = np.linalg.norm(errors, axis=1)
        errors /= max(sizes.min(), 1e-8 * sizes.max()) or 1
        pull = np.sqrt(_EVENNESS / holdout.withheld.sum())
        matrix = np.vstack([errors.T, pull * np.eye(count), np.full(count, 1e3)])
        wanted = np.concatenate([np.zeros(len(roots)), np.full(count, pull / count), [1e3]])
        # On a triangle with columns of one length, the solver's tolerances suit every member.
        lengths = np.linalg.norm(matrix, axis=0)
        triangle: Any = np.linalg.qr(np.column_stack([matrix / lengths, wanted]), mode="r")
        found = nnls(triangle[:, :-1], triangle[:, -1], maxiter=100)[0] / lengths
        return np.asarray(found / found.sum())

    def predictions(self, votes: Array, weights: Array) -> Array:
        return np.asarray(np.einsum("m,mic->ic", weights, votes))

    def disagreement(self, votes: Array, weights: Array) -> Array:
        return self.predictions((votes - self.predictions(votes, weights)) ** 2, weights)[:, 0]


@dataclasses.dataclass(frozen=True)
class Classification(Task):
    """Two classes are one output."""

    prior: Array
    #: The number of measurements.
    size: float

    schedule = FOR_CLASSES
    least_noise = NOISE_OF_JUMPS
    needs_variances = True

    @classmethod
    def of(cls, records: Records) -> "Classification":
        totals = np.bincount(records.y, records.weights * records.say)
        prior = totals / totals.sum()
        centre = prior[1:] if len(prior) == 2 else prior
        scale = float(np.sqrt(np.mean(centre * (1 - centre)))) or 1.0
        return cls(centre, scale, prior, float(records.counts.sum()))

    def targets(self, y: Array) -> Array:
        return np.ascontiguousarray(indicators(y, len(self.prior))[:, -len(self.centre) :])

    def _holdout(self, records: Records, rng: np.random.Generator) -> Holdout:
        found = Holdout.of(records, records.y, np.ones(len(records.y), bool), rng)
        # No member could predict a class without its only measurement, so that has next to no say.
        say = np.where(np.bincount(records.y, records.counts)[found.y] < 2, 1e-6, 1)
        return dataclasses.replace(found, withheld=found.withheld * say, judged=found.judged * say)

    def derivatives(self, y: Array, predictors: Array) -> Derivatives:
        logs = self._log_probabilities(self._for_each_class(predictors))
        chances = np.exp(logs[:, -len(self.centre) :])

        def times(change: Array) -> Array:
            return np.asarray(chances * (change - (chances * change).sum(axis=1, keepdims=True)))

        curvatures = (chances * (1 - chances)).mean(axis=1)
        return Derivatives(logs[np.arange(len(y)), y], self.targets(y) - chances, curvatures, times)

    def noise(self, squares: float, freedom: float) -> float:
        return 1.0

    def of_predictors(self, opinion: Opinion) -> Array:
        return self._for_each_class(opinion.means)

    def link(self, opinion: Opinion, holdout: Holdout) -> Link:
        return Calibration.of(self.prior, self.scale, opinion, holdout)

    def weights(self, votes: Array, holdout: Holdout) -> Array:
        """A sum under 1 flattens the odds, and one over 1 sharpens them."""
        (rows,) = holdout.withheld.nonzero()
        votes = votes[:, rows]
        size = holdout.withheld.sum()
        shares = (holdout.withheld * holdout.loss_weights)[rows]
        shares /= shares.sum()
        labels = indicators(holdout.y[rows], len(self.prior))
        wanted = smoothed(labels, self.prior, holdout.judged.sum())
        even = np.full(len(votes), 1 / len(votes))

        def loss(x: Array) -> tuple[float, Array]:
            logs = self._log_probabilities(np.einsum("m,mic->ic", x, votes))
            value = -np.einsum("i,ic,ic", shares, wanted, logs)
            slopes = np.einsum("mic,ic->m", votes, shares[:, None] * (np.exp(logs) - wanted))
            pull = _EVENNESS / size * (x - even)
            return value + (pull * (x - even)).sum(), slopes + 2 * pull

        bounds = [(0, None)] * len(even)
        found = np.asarray(minimize(loss, even, jac=True, method="L-BFGS-B", bounds=bounds).x)
        return found if holdout.is_apart else found * size / (size + _FLATTERY)

    def predictions(self, votes: Array, weights: Array) -> Array:
        """In a sum of votes, one member that is sure overrules the rest, and few rows cannot show
        that it may. In a mean of probabilities it cannot."""
        blended = np.exp(self._log_probabilities(np.einsum("m,mic->ic", weights, votes)))
        total = weights.sum()
        own = [np.exp(self._log_probabilities(min(total, 1) * one)) for one in votes]
        mean = np.average(own, axis=0, weights=weights if total else None)
        doubt = _EVEN_DOUBT / (_EVEN_DOUBT + self.size)
        # Beyond the rows that a link was fitted on, its odds grow without bound.
        return smoothed(blended + doubt * (mean - blended), self.prior, self.size)

    def _for_each_class(self, predictors: Array) -> Array:
        return np.hstack([0 * predictors, predictors]) if len(self.centre) == 1 else predictors

    def _log_probabilities(self, votes: Array) -> Array:
        return np.asarray(log_softmax(votes + np.log(self.prior), axis=1))
