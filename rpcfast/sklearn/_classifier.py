"""A classifier that takes a table as it is."""

import numbers
from decimal import Decimal
from typing import Any, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

from .._base.docs import described
from .._base.typing import Array
from ..tables._layout import laid_out
from ..tables._tasks import Classification
from ._automatic import Automatic
from ._base import Scored


@described
class RPCClassifier(Scored, ClassifierMixin, Automatic):
    """Classification with calibrated probabilities, on a table as it is, with nothing to tune.

    It blends Gaussian processes on the one-hot labels with an additive logistic model. X may be an
    array, a sparse matrix, or a frame with numbers, booleans, text, categories, dates and missing
    cells.

    Parameters
    ----------
    {table_model, random_state, n_jobs, verbose}
    class_weight : dict or "balanced", optional
        Each class's probability is multiplied by its weight.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    relevance_, feature_importances_ : ndarray of shape (n_features,)
        How far the predictions move when each column is shuffled, as shares that sum to 1. Beyond
        100 columns, it is their covariance with the targets instead.
    column_kinds_ : ndarray of shape (n_features,)
        For each column, in words, what it was read as, or why it was left out.
    model_ : GaussianProcess
        The process with the greatest weight in the blend. It takes encoded columns.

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
        """Fit the model. Weights are relative: a factor on all of them changes nothing."""
        X, y, weights = self._read(X, y, sample_weight)
        if y.dtype.kind in "fc":
            check_classification_targets(y)
        elif y.dtype == object and all(isinstance(label, numbers.Real | Decimal) for label in y):
            check_classification_targets(y.astype(float))
        self.classes_, labels = _classes(y)
        self._present = np.unique(labels[weights > 0])
        if len(self._present) < 2:
            only = self.classes_.tolist()[self._present[0]]
            raise ValueError(
                f"y has only one class, {only!r}, among the rows that count; "
                "a classifier needs two."
            )
        self._gains = self._class_gains(y, np.bincount(labels, weights, len(self.classes_)))
        layout, records = laid_out(X, np.searchsorted(self._present, labels), weights)
        self._fit(Classification.of(records), layout, records)
        return self

    def _class_gains(self, y: Array, totals: Array) -> Array:
        if not self.class_weight:
            return np.ones(len(self._present))
        if self.class_weight == "balanced":
            return np.asarray(1 / totals[self._present])
        gains = compute_class_weight(self.class_weight, classes=self.classes_, y=y)
        return np.asarray(gains[self._present])

    def predict_proba(self, X: Any) -> Array:
        """Return each class's probability, with shape (n_samples, n_classes)."""
        chances = self._predicted(X, lambda found, _: found.predictions)
        weighted = np.maximum(chances, 1e-300) * self._gains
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
