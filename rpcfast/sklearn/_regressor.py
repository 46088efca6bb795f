"""A regressor that takes a table as it is."""

from typing import Any, Self

import numpy as np
from scipy.special import ndtri
from sklearn.base import RegressorMixin

from .._base.arguments import as_number
from .._base.convert import as_finite
from .._base.docs import described
from .._base.typing import Array
from ..gp._fitting import Candidate
from ._automatic import Automatic
from ._table import distinct_rows


@described
class RPCRegressor(RegressorMixin, Automatic):
    """Gaussian-process regression with error bars, on a table as it is, with nothing to tune.

    X may be an array, a sparse matrix, or a pandas or polars frame with numbers, booleans, text,
    categories, dates and missing cells.

    Parameters
    ----------
    {table_model, random_state, n_jobs, verbose}

    Attributes
    ----------
    relevance_ : ndarray of shape (n_features,)
        How far the predictions move when each column is shuffled, as shares that sum to 1. Beyond
        100 columns, it is their covariance with the targets instead.
    model_ : GaussianProcess
        The process on the encoded columns.

    Examples
    --------
    >>> from rpcfast.sklearn import RPCRegressor
    >>> X = np.random.default_rng(0).uniform(0, 6, (500, 2))
    >>> model = RPCRegressor(random_state=0).fit(X, np.sin(X[:, 0]))
    >>> model.predict([[np.pi / 2, 3.0]]).round(2), model.relevance_.round(1)
    (array([1.]), array([1., 0.]))
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model. A row of weight w counts as the mean of w measurements."""
        table, y, weights = self._read(X, y, sample_weight)
        y = as_finite("y", y, np.dtype(float))
        rows, weights = distinct_rows(table, y, weights)

        def loss(found: Candidate) -> tuple[None, float]:
            return None, float(
                np.average(found.held_out.errors[:, 0] ** 2, weights=weights[found.rows])
            )

        fitting, found, _ = self._fit(table.take(rows), y[rows], weights, loss)
        fitting.checked(found, rows)
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Predict the targets and, if asked, the standard deviations of new measurements."""

        def moments(means: Array, variances: Array) -> Array:
            means = (means - self.model_._centre) / self.model_._scale  # so that nothing cancels
            return np.hstack([means, means**2, variances])

        means, squares, variances = self._predicted(X, moments, return_std).T
        spread, scale = np.maximum(squares - means**2, 0), self.model_._scale
        means = means * scale + self.model_._centre
        return (means, np.sqrt(variances + spread * scale**2)) if return_std else means

    def predict_interval(self, X: Any, coverage: float = 0.95) -> Array:
        """Return, with shape (n_samples, 2), the ends of intervals that should each hold a new
        measurement with the probability ``coverage``."""
        if not as_number("coverage", coverage, positive=True) < 1:
            raise ValueError(f"coverage must lie between 0 and 1, got {coverage!r}.")
        means, std = self.predict(X, return_std=True)
        return means[:, None] + np.outer(std, [-1, 1]) * ndtri((1 + coverage) / 2)
