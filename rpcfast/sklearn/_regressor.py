"""A regressor that takes a table as it is."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin

from .._base.arguments import as_number
from .._base.convert import as_finite
from .._base.docs import described
from .._base.typing import Array
from ..gp._diagnosis import check_outliers
from ..tables._bands import Bands, Spread, misfit
from ..tables._blend import Blended
from ..tables._layout import laid_out
from ..tables._model import stakes
from ..tables._tasks import Regression
from ._automatic import Automatic
from ._base import Scored


@described
class RPCRegressor(Scored, RegressorMixin, Automatic):
    """Regression with error bars, on a table as it is, with nothing to tune.

    It is a blend of Gaussian processes and an additive model. X may be an array, a sparse matrix,
    or a frame with numbers, booleans, text, categories, dates and missing cells.

    Parameters
    ----------
    {table_model, random_state, n_jobs, verbose}

    Attributes
    ----------
    relevance_, feature_importances_ : ndarray of shape (n_features,)
        How far the predictions move when each column is shuffled, as shares that sum to 1. Beyond
        100 columns, it is their covariance with the targets instead.
    column_kinds_ : ndarray of shape (n_features,)
        For each column, in words, what it was read as, or why it was left out.
    model_ : GaussianProcess
        The process with the greatest weight in the blend. It takes encoded columns.

    Examples
    --------
    >>> from rpcfast.sklearn import RPCRegressor
    >>> X = np.random.default_rng(0).uniform(0, 6, (500, 2))
    >>> model = RPCRegressor(random_state=0).fit(X, np.sin(X[:, 0]))
    >>> model.predict([[np.pi / 2, 3.0]]).round(2), model.relevance_.round(1)
    (array([1.]), array([1., 0.]))
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model. Weights are relative: a factor on all of them changes nothing."""
        X, y, weights = self._read(X, y, sample_weight)
        layout, records = laid_out(X, as_finite("y", y, np.dtype(float)), weights)
        check_outliers(records.y, records.rows)
        task = Regression.of(records)
        blend, _, holdout, held = self._fit(task, layout, records)
        means = held.predictions[:, 0]
        errors = task.normalised(holdout.y)[:, 0] - means
        # Copies add to a measurement's weight, not to its precision.
        self._new_weight = records.typical_weight
        noise = held.noise / self._new_weight
        # Weights may be precisions. Those of a survey say nothing of a row's noise.
        rivals: list[Array | float] = [noise / holdout.row_weights, noise]
        best = min(rivals, key=lambda one: misfit(held.variances + one, errors, holdout.judged))
        vague = layout.vague(records.table.take(holdout.cells))
        with np.errstate(under="ignore"):
            at_stake = stakes(layout, blend, records, self._call())
        self._bands = Bands.of(means, held.variances, best, errors, holdout.judged, vague, at_stake)
        if not holdout.is_apart:
            self._bands = self._bands.distrusted(at_stake)
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Predict the targets and, if asked, the standard deviations of new measurements of
        typical weight."""
        predictions, spread = self._moments(X, return_std)
        if not return_std:
            return predictions
        return predictions, np.sqrt(spread.tried + spread.untried) * self._model.blend.task.scale

    def predict_interval(self, X: Any, coverage: float = 0.95) -> Array:
        """Return, with shape (n_samples, 2), the ends of intervals that should each hold a new
        measurement with the probability ``coverage``."""
        if not as_number("coverage", coverage, positive=True) < 1:
            raise ValueError(f"coverage must lie between 0 and 1, got {coverage!r}.")
        predictions, spread = self._moments(X, True)
        half_widths = self._bands.half_widths(spread, coverage) * self._model.blend.task.scale
        return predictions[:, None] + np.outer(half_widths, [-1, 1])

    def _moments(self, X: Any, with_variances: bool) -> tuple[Array, Spread]:
        """The predictions, and their spread in the units of the normalised targets."""

        def moments(found: Blended, vague: Array) -> Array:
            means = found.predictions[:, 0]
            noise = found.noise / self._new_weight
            spread = self._bands.spread(means, found.variances, noise, vague)
            return np.column_stack([means, means**2, *spread])

        means, squares, tried, untried = self._predicted(X, moments, with_variances).T
        of_unknown_cells = np.maximum(squares - means**2, 0)
        task = self._model.blend.task
        return means * task.scale + task.centre, Spread(tried, untried + of_unknown_cells)
