"""Kernel ridge regression."""

from typing import Any, Self

import numpy as np
from sklearn import kernel_ridge
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.model_selection import GridSearchCV

from .._base.arguments import as_number
from .._base.docs import described
from .._base.typing import Array
from ..learning._fit import Fit
from ..learning._pivoting import Pivoting
from ..learning._targets import Targets
from ..learning.ridge._api import RidgeModel, fit_ridge, ridge_model, ridge_on_all_rows
from ..learning.ridge._leave_one_out import leave_one_out
from ..learning.ridge._normal_equations import NormalEquations
from ..matrices._matrix import Matrix
from ._base import KernelEstimator


class _Regressor(KernelEstimator, MultiOutputMixin, RegressorMixin, BaseEstimator):
    rank: int
    fit_intercept: bool

    def _keep(self, model: RidgeModel, X: Any) -> Self:
        self._model = model
        self.X_fit_ = self._landmarks_of(model, X)
        self.dual_coef_ = model.coef
        self.intercept_ = model.intercept
        return self

    def predict(self, X: Any) -> Array:
        """Predict the targets of new points."""
        X = self._new(X)
        if self._delegate is not None:
            values: Array = self._delegate.predict(self._for_delegate(X))
        else:
            values = self._model.predict(X, n_threads=self._n_threads())
        return values.astype(X.dtype, copy=False)


@described
class KernelRidge(_Regressor):
    """Kernel ridge regression on ``rank`` landmarks, in time linear in the number of samples.

    Parameters
    ----------
    alpha : float or array_like of shape (n_targets,), default 1
        The strength of the penalty.
    {kernel, gamma, kernel_params}
    rank : int, default 1000
        The most landmarks to take.
    fit_intercept : bool, default False
    {random_state, n_jobs, pivots, landmarks}

    Attributes
    ----------
    X_fit_ : ndarray of shape (rank, n_features)
        The landmarks.
    dual_coef_ : ndarray of shape (rank,) or (rank, n_targets)
        Their coefficients.
    intercept_ : float or ndarray of shape (n_targets,)

    Examples
    --------
    >>> from rpcfast.sklearn import KernelRidge
    >>> X = np.linspace(0, 6, 5000)[:, None]
    >>> model = KernelRidge(1e-6, kernel="rbf", random_state=0).fit(X, np.sin(X[:, 0]))
    >>> model.predict([[np.pi / 2]]).round(3)
    array([1.])
    """

    def __init__(
        self,
        alpha: Any = 1,
        *,
        kernel: Any = "linear",
        gamma: float | None = None,
        degree: float = 3,
        coef0: float = 1,
        kernel_params: dict[str, Any] | None = None,
        rank: int = 1000,
        fit_intercept: bool = False,
        random_state: Any = None,
        n_jobs: int | None = None,
        pivots: Any = "rpcholesky",
        landmarks: Any = None,
    ) -> None:
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.kernel = kernel
        self.kernel_params = kernel_params
        self.gamma = gamma
        self.coef0 = coef0
        self.degree = degree
        self.rank = rank
        self.pivots = pivots
        self.landmarks = landmarks
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model."""
        X, y = self._validated(X, y, multi_output=True, y_numeric=True)
        alphas = np.array([as_number("alpha", alpha) for alpha in np.ravel(self.alpha).tolist()])
        outputs = 1 if y.ndim == 1 else y.shape[1]
        if len(alphas) not in (1, outputs):
            raise ValueError(f"alpha has {len(alphas)} values, but y has {outputs} targets.")

        def fit(matrix: Matrix, pivoting: Pivoting) -> RidgeModel:
            targets = Targets(matrix, y, sample_weight)
            if len(alphas) == 1:
                exact = ridge_on_all_rows(matrix, pivoting, targets, self.fit_intercept, alphas[0])
                if exact is not None:
                    return exact
            run = Fit(matrix, pivoting, targets.candidates)
            if len(alphas) == 1:
                ridge = alphas[0] / X.shape[0]
                return fit_ridge(run, targets, bool(self.fit_intercept), ridge, checks_rank=True)
            equations = NormalEquations(run, targets, self.fit_intercept)
            equations.check_rank(alphas.min())
            solution = equations.solve(alphas)
            return ridge_model(run, targets, *solution, alphas[0] / X.shape[0])

        if (model := self._fit_low_rank(X, self.rank, fit)) is not None:
            return self._keep(model, X)
        self._hand_over(X, y, sample_weight, dense=not self._is_dense_already(X))
        self.intercept_ = np.zeros(y.shape[1:])[()]
        return self

    _counterpart = kernel_ridge.KernelRidge

    @property
    def _can_hand_over(self) -> bool:
        return self._draws_landmarks and not self.fit_intercept


@described
class KernelRidgeCV(_Regressor):
    """`KernelRidge` that chooses its ``alpha``, by default by exact leave-one-out error.

    Parameters
    ----------
    alphas : array_like, default (0.1, 1.0, 10.0)
    scoring, cv
        If either is given, ``GridSearchCV`` is used with them. It refits for each fold and
        value, whereas leave-one-out costs one more pass over the data for them all.
    {kernel, gamma, kernel_params}
    rank : int, default 1000
        The most landmarks to take.
    fit_intercept : bool, default False
    {random_state, n_jobs, pivots, landmarks}

    Attributes
    ----------
    alpha_ : float
    best_score_ : float
        Its score; for leave-one-out, minus the mean squared error.
    X_fit_, dual_coef_, intercept_
        The landmarks, their coefficients, and the constant.

    Examples
    --------
    >>> from rpcfast.sklearn import KernelRidgeCV
    >>> X = np.linspace(0, 6, 500)[:, None]
    >>> KernelRidgeCV([1e-3, 1e3], kernel="rbf", random_state=0).fit(X, np.sin(X[:, 0])).alpha_
    0.001
    """

    def __init__(
        self,
        alphas: Any = (0.1, 1.0, 10.0),
        *,
        scoring: Any = None,
        cv: Any = None,
        kernel: Any = "linear",
        gamma: float | None = None,
        degree: float = 3,
        coef0: float = 1,
        kernel_params: dict[str, Any] | None = None,
        rank: int = 1000,
        fit_intercept: bool = False,
        random_state: Any = None,
        n_jobs: int | None = None,
        pivots: Any = "rpcholesky",
        landmarks: Any = None,
    ) -> None:
        self.alphas = alphas
        self.scoring = scoring
        self.cv = cv
        self.fit_intercept = fit_intercept
        self.kernel = kernel
        self.kernel_params = kernel_params
        self.gamma = gamma
        self.coef0 = coef0
        self.degree = degree
        self.rank = rank
        self.pivots = pivots
        self.landmarks = landmarks
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Choose ``alpha``, and fit the model with it."""
        X, y = self._validated(X, y, multi_output=True, y_numeric=True)
        alphas = [as_number("alphas", alpha) for alpha in np.ravel(self.alphas).tolist()]
        if not alphas:
            raise ValueError("alphas is empty; give at least one value.")
        by_search = self.cv is not None or self.scoring is not None
        searched = self._search(X, y, sample_weight, alphas) if by_search else None

        def fit(matrix: Matrix, pivoting: Pivoting) -> RidgeModel:
            targets = Targets(matrix, y, sample_weight)
            equations = NormalEquations(
                Fit(matrix, pivoting, targets.candidates), targets, self.fit_intercept
            )
            scores = -leave_one_out(equations, np.array(alphas)) if searched is None else searched
            self.alpha_ = alphas[np.argmax(scores)]
            self.best_score_ = float(np.max(scores))
            equations.check_rank(self.alpha_)
            solution = equations.solve(self.alpha_)
            return ridge_model(equations.fit, targets, *solution, self.alpha_ / X.shape[0])

        return self._keep(self._fit_low_rank(X, self.rank, fit), X)

    def _search(self, X: Any, y: Array, sample_weight: Any, alphas: list[float]) -> Array:
        own = ("alphas", "scoring", "cv")
        shared = {name: value for name, value in self.get_params(False).items() if name not in own}
        search = GridSearchCV(
            KernelRidge(**shared),
            {"alpha": alphas},
            scoring=self.scoring,
            cv=self.cv,
            refit=False,
            error_score="raise",
        )
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        scores: Array = search.fit(X, y, **weights).cv_results_["mean_test_score"]
        return scores
