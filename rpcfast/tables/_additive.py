"""The additive member: a sum of one rough function of each column.

Most tables are largely additive, and a product kernel in many columns is a poor way to learn a sum.
Newton's steps find the posterior's mode, and between them MacKay's (1992) update sets each column's
amplitude.
"""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from .._base.call import Call
from .._base.products import add_gram, assemble_gram
from .._base.typing import Array
from ..linalg._dense import inverse_of, product, shifted_cholesky
from ..matrices._passes import runs
from ._features import Features
from ._holdout import Holdout
from ._member import Entry, Member, Opinion
from ._records import FAINT, Records
from ._table import Table
from ._tasks import Derivatives, Task

#: The steps while amplitudes are learned, and those on all records after that.
_STEPS = 10
_LAST_STEPS = 2
#: The most records in each.
_SEARCHED_RECORDS = 20_000
_LAST_RECORDS = 200_000
#: An amplitude is drawn towards that of all columns, as if by this many parameters.
_SHRINKAGE = 0.5
#: The prior variance of the intercept.
_WIDE = 100.0
#: In ranges of a column. Beyond this, the variance grows no more.
_FARTHEST = 100.0


@dataclasses.dataclass(frozen=True)
class Additive(Member):
    features: Features
    coef: Array
    #: For each block of features.
    amplitudes: Array
    noise: float
    #: The only columns that it sees, if not all.
    columns: Array | None = None

    def opinion(self, table: Table, call: Call, with_variances: bool) -> Opinion:
        parts = [
            self._moments(table.take(rows).narrowed(self.columns))
            for rows in runs(0, table.size, 2**15)
        ]
        means, variances = map(np.concatenate, zip(*parts, strict=True))
        return Opinion(means, variances, self.noise)

    def _moments(self, table: Table) -> tuple[Array, Array]:
        """Beyond its knots, a function is taken to change as it did over the same distance within
        them, but at most as it did on average, since the last stretch may be part of a wave. That
        guess may be wrong by all of that change, and by the prior's random walk."""
        features = self.features
        means = features.matrix(table) @ self.coef
        variances = np.zeros(table.size)
        excesses = features.excesses(table)
        rows = np.flatnonzero(excesses.any(axis=1))
        if len(rows):
            excesses = np.clip(excesses[rows], -_FARTHEST, _FARTHEST)
            trend = np.einsum("ij,jc->ic", excesses, features.rises(self.coef))
            excesses = np.abs(excesses)
            change = means[rows] - features.matrix(features.mirrored(table.take(rows))) @ self.coef
            means[rows] += np.clip(change, np.minimum(trend, 0), np.maximum(trend, 0))
            # The mirror image ends one range away, but a trend need not.
            doubt = (change**2).mean(axis=1) * np.maximum(excesses.max(axis=1), 1) ** 2
            walks = excesses * self.amplitudes[1 : 1 + len(features.knots)]
            variances[rows] = doubt + walks.sum(axis=1)
        return means, variances


def additive_entry(
    task: Task, records: Records, holdout: Holdout, call: Call, columns: Array | None = None
) -> Entry:
    """It is judged by a fit that has not seen the withheld measurements at all."""
    records = records.narrowed(columns)
    features = Features.of(records.table)
    coef = np.zeros((features.sizes.sum(), len(task.centre)))
    amplitudes = np.append(_WIDE, np.ones(len(features.sizes) - 1))
    searched = Additive(features, coef, amplitudes, records.typical_weight)
    seen = dataclasses.replace(holdout.searched, table=records.table)
    newton = _Newton(task, features, seen, _SEARCHED_RECORDS, call)
    for _ in range(_STEPS):
        searched = newton.retuned(newton.stepped(searched))

    def finish() -> Additive:
        model = searched
        whole = _doubting_faint(records, holdout, model.noise)
        on_all = _Newton(task, features, whole, _LAST_RECORDS, call)
        for _ in range(_LAST_STEPS):
            model = on_all.stepped(model).model
        return dataclasses.replace(model, columns=columns)

    held = searched.opinion(records.table.take(holdout.cells), call, True)
    return Entry(held, task.of_predictors, finish)


def _doubting_faint(records: Records, holdout: Holdout, noise: float) -> Records:
    """Rows that were too faint to be judged get more noise, as in a process. If y is nearly exact,
    they would otherwise move the fit by more than the errors that it was judged by."""
    if holdout.searched.row_weights.min() < FAINT:
        return records
    shares = np.where(records.row_weights < FAINT, noise / (noise + FAINT), 1)
    return dataclasses.replace(records, weights=records.weights * shares)


class _Step(NamedTuple):
    model: Additive
    #: For each feature, the share of it that the data determine.
    determined: Array


class _Newton:
    """The log posterior of some records."""

    def __init__(
        self, task: Task, features: Features, records: Records, most: int, call: Call
    ) -> None:
        self._call = call
        self._task = task
        self._matrix = features.matrix(records.table.take(records.cells[:most]))
        self._y = records.y[:most]
        self._say = records.say[:most]
        self._count = records.measurements[:most].sum()
        #: A measurement's typical weight is taken to be 1.
        self._unit = records.typical_weight
        self._weights = records.weights[:most] / self._unit
        self._precision = features.precision()
        self._blocks = np.repeat(np.arange(len(features.sizes)), features.sizes)
        self._dense = features.dense_count
        self._last_gram: tuple[Array, Array] | None = None

    def stepped(self, model: Additive) -> _Step:
        """The outputs share one Hessian, which preconditions a few products with the true one."""
        matrix = self._matrix
        dense = self._dense
        weights = self._weights * self._unit / model.noise
        prior = self._precision.multiply(1 / model.amplitudes[self._blocks, None]).tocsr()
        here = self._derivatives(model.coef)
        gradient = matrix.T @ (weights[:, None] * here.slopes) - prior @ model.coef

        dense_prior = prior[:dense, :dense].toarray()
        hessian = self._gram(self._weights * here.curvatures) * (self._unit / model.noise)
        covariance = inverse_of(shifted_cholesky(hessian + dense_prior, 0))
        sparse_prior = prior.diagonal()[dense:]
        diagonal = (matrix.T @ (weights * here.curvatures))[dense:] + sparse_prior

        def times(flat: Array) -> Array:
            change = flat.reshape(gradient.shape)
            return np.ravel(
                matrix.T @ (weights[:, None] * here.times(matrix @ change)) + prior @ change
            )

        def precondition(flat: Array) -> Array:
            change = flat.reshape(gradient.shape)
            parts = [product(covariance, change[:dense]), change[dense:] / diagonal[:, None]]
            return np.vstack(parts).ravel()

        A, M = (LinearOperator((gradient.size,) * 2, f, dtype=float) for f in (times, precondition))
        step = cg(A, gradient.ravel(), rtol=1e-3, maxiter=10, M=M)[0].reshape(gradient.shape)
        coef = self._along(model.coef, step, weights, prior)
        undetermined = np.append((covariance * dense_prior).sum(axis=1), sparse_prior / diagonal)
        return _Step(dataclasses.replace(model, coef=coef), 1 - undetermined)

    def retuned(self, step: _Step) -> Additive:
        coef = step.model.coef
        energies = np.bincount(self._blocks, (coef * (self._precision @ coef)).mean(axis=1))[1:]
        counts = np.maximum(np.bincount(self._blocks, step.determined)[1:], 0)
        overall = energies.sum() / (counts.sum() + 1e-12)
        amplitudes = (energies + _SHRINKAGE * overall) / (counts + _SHRINKAGE)
        squares = (self._weights * self._say * self._derivatives(coef).slopes.T ** 2).sum()
        noise = self._task.noise(squares, self._count - step.determined.sum()) * self._unit
        amplitudes = np.append(_WIDE, np.clip(amplitudes, 1e-8, 1e3))
        return dataclasses.replace(step.model, amplitudes=amplitudes, noise=noise)

    def _derivatives(self, coef: Array) -> Derivatives:
        return self._task.derivatives(self._y, self._matrix @ coef)

    def _along(self, start: Array, step: Array, weights: Array, prior: Any) -> Array:
        """The step is halved until it gains."""

        def value(coef: Array) -> float:
            fit = (weights * self._derivatives(coef).values).sum()
            return float(fit - (coef * (prior @ coef)).sum() / 2)

        before = value(start)
        for halvings in range(12):
            coef = start + step / 2**halvings
            if value(coef) >= before:
                return np.asarray(coef)
        return start

    def _gram(self, weights: Array) -> Array:
        """Of the dense features. In a regression, the weights never change."""
        if self._last_gram is None or not np.array_equal(self._last_gram[0], weights):
            total: Any = None
            for rows in runs(0, len(weights), 2048):
                some = self._matrix[rows, : self._dense].toarray()
                total = add_gram(total, some, some[:, :0], weights[rows], True, self._call)
            self._last_gram = (weights, assemble_gram(total, np.zeros(1, bool)))
        return self._last_gram[1]
