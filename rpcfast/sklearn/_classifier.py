"""A classifier that takes a table as it is."""

from typing import Any, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

from .._base.docs import described
from .._base.typing import Array
from ..gp._fitting import HELD_OUT, Candidate
from ._automatic import Automatic
from ._calibration import Calibration
from ._table import distinct_rows


@described
class RPCClassifier(ClassifierMixin, Automatic):
    """Classification with calibrated probabilities, on a table as it is, with nothing to tune.

    It is Gaussian-process regression on the one-hot labels, followed by a softmax that is fitted to
    held-out rows. X may be an array, a sparse matrix, or a pandas or polars frame with numbers,
    booleans, text, categories, dates and missing cells.

    Parameters
    ----------
    {table_model, random_state, n_jobs, verbose}
    class_weight : dict or "balanced", optional
        Each class's probability is multiplied by its weight.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    relevance_ : ndarray of shape (n_features,)
        How far the predictions move when each column is shuffled, as shares that sum to 1. Beyond
        100 columns, it is their covariance with the targets instead.
    model_ : GaussianProcess
        The process on the encoded columns.

    Examples
    --------
    >>> from rpcfast.sklearn import RPCClassifier
    >>> X = np.random.default_rng(0).normal(size=(500, 2))
    >>> y = np.where(np.hypot(*X.T) < 1, "near", "far")
    >>> RPCClassifier(random_state=0).fit(X, y).predict([[0, 0], [2, 0]]).tolist()
    ['near', 'far']
    """

    def __init__(
        self,
        kernel: Any = None,
        *,
        rank: int | str = "auto",
        neighbors: int | str = "auto",
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        class_weight: Any = None,
    ) -> None:
        super().__init__(
            kernel,
            rank=rank,
            neighbors=neighbors,
            random_state=random_state,
            n_jobs=n_jobs,
            verbose=verbose,
        )
        self.class_weight = class_weight

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model. A row of weight w counts as w copies of it."""
        table, y, weights = self._read(X, y, sample_weight)
        if y.dtype.kind in "fc":
            check_classification_targets(y)
        self.classes_, labels = _classes(y)
        present = np.unique(labels[weights > 0])
        if len(present) < 2:
            only = self.classes_.tolist()[present[0]]
            raise ValueError(
                f"y has only one class, {only!r}, among the rows that count; a "
                "classifier needs two."
            )
        shares = np.bincount(labels, weights)[present]
        self._present, self._gains = present, 1 / shares
        if self.class_weight != "balanced":
            self._gains = (
                compute_class_weight(self.class_weight, classes=self.classes_, y=y)[present]
                if self.class_weight
                else np.ones(len(present))
            )
        labels = np.searchsorted(present, labels).clip(max=len(present) - 1)
        rows, weights = distinct_rows(table, labels, weights)
        labels, counts = labels[rows], np.bincount(labels[rows])
        targets = np.eye(len(counts))[:, int(len(counts) == 2) :][labels]

        # Every class, however rare, has rows among those held out, which each stand for the rest.
        quotas = np.minimum(counts, np.ceil(1.4 * HELD_OUT * counts / len(labels)) + 10)
        order = np.argsort(labels, kind="stable")
        places = np.arange(len(labels)) - (np.cumsum(counts) - counts)[labels[order]]
        held = np.sort(order[places < quotas[labels[order]]])
        counted = weights[held] * (shares / np.bincount(labels[held], weights[held]))[labels[held]]

        def loss(found: Candidate) -> tuple[Calibration, float]:
            (errors, variances), problem = found.held_out, found.evidence.problem
            means = (problem.targets(held) - errors) * problem.scale
            # A new row has the weight 1, whatever these have.
            noise = found.amplitude * found.evidence.noises[0]
            variances = variances + noise - problem.learned_noise(noise)[held, None]
            prior = counts / len(labels)
            return Calibration.fit(
                prior, means, variances * problem.scale**2, labels[held], counted
            )

        self._calibration = self._fit(table.take(rows), targets, weights, loss, held)[2]
        return self

    def predict_proba(self, X: Any) -> Array:
        """Return each class's probability, with shape (n_samples, n_classes)."""

        def probabilities(means: Array, variances: Array) -> Array:
            return np.exp(
                self._calibration.log_probabilities(means - self.model_._centre, variances)
            )

        weighted = np.maximum(self._predicted(X, probabilities), 1e-300) * self._gains
        found = np.zeros((len(weighted), len(self.classes_)))
        found[:, self._present] = weighted / weighted.sum(axis=1, keepdims=True)
        return found

    def predict_log_proba(self, X: Any) -> Array:
        """Return the logarithms of the probabilities."""
        with np.errstate(divide="ignore"):
            return np.log(self.predict_proba(X))

    def predict(self, X: Any) -> Array:
        """Return the most probable classes."""
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]


def _classes(y: Array) -> tuple[Array, Array]:
    try:
        return np.unique(y, return_inverse=True)
    except TypeError:  # labels of several types have no order but that of their text
        _, first, labels = np.unique([repr(v) for v in y], return_index=True, return_inverse=True)
        return y[first], labels
