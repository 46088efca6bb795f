"""Kernel ridge regression."""

from typing import Any, Self

import numpy as np
from sklearn import kernel_ridge
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.metrics import get_scorer
from sklearn.model_selection import GridSearchCV
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    _raise_for_params,
    _routing_enabled,
    process_routing,
)

from .._base.arguments import as_number
from .._base.docs import described
from .._base.typing import Array
from ..learning._pivoting import Pivoting
from ..learning._targets import Targets, suits_single
from ..learning.ridge._api import RidgeModel
from ..learning.ridge._automatic import Regression, fit_to_best_shift, fit_to_shifts
from ..matrices._matrix import Matrix
from ._base import KernelEstimator, Scored
from ._input import present
from ._polynomial import MonomialFit, MonomialModel, Monomials


class _Regressor(Scored, KernelEstimator, MultiOutputMixin, RegressorMixin, BaseEstimator):
    fit_intercept: bool
    #: Whether predictions for float32 points are float32.
    _keeps_single = True

    def _fit_by(
        self, shifts: Array, X: Any, y: Array, sample_weight: Any, *, best: bool = False
    ) -> Any:
        """The model, with the ``best`` of the shifts or with one for each output. None if the
        matrix is one for scikit-learn's own solver."""

        def fit(matrix: Matrix, pivoting: Pivoting) -> RidgeModel | MonomialModel:
            targets = Targets(matrix, y, sample_weight)
            self._keeps_single = X.dtype != np.float32 or suits_single(matrix, targets)
            problem = Regression.of(matrix, pivoting, targets, bool(self.fit_intercept))
            if (monomials := Monomials.if_needed(problem, shifts.min())) is not None:
                run = MonomialFit(problem, monomials)
                return run.best_model(shifts) if best else run.model(shifts)
            return fit_to_best_shift(problem, shifts) if best else fit_to_shifts(problem, shifts)

        return self._fit_low_rank(X, self._cap(), fit)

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
        return values.astype(X.dtype, copy=False) if self._keeps_single else values


@described
class KernelRidge(_Regressor):
    """Kernel ridge regression on landmarks, where a low rank is enough.

    Parameters
    ----------
    alpha : float or array_like of shape (n_targets,), default 1
        The strength of the penalty.
    {kernel, gamma, kernel_params}
    {auto_rank}
    fit_intercept : bool, default False
    {random_state, n_jobs, pivots, landmarks}

    Attributes
    ----------
    X_fit_ : ndarray of shape (rank, n_features)
        The landmarks, which may be all the samples.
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
        rank: int | str = "auto",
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
        sample_weight = present("sample_weight", sample_weight)
        alphas = np.array([as_number("alpha", alpha) for alpha in np.ravel(self.alpha).tolist()])
        outputs = 1 if y.ndim == 1 else y.shape[1]
        if len(alphas) not in (1, outputs):
            raise ValueError(f"alpha has {len(alphas)} values, but y has {outputs} targets.")

        model = self._fit_by(alphas, X, y, sample_weight)
        if model is not None:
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
        value, whereas leave-one-out costs one more pass for them all, where a low rank is enough.
    {kernel, gamma, kernel_params}
    {auto_rank}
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
        rank: int | str = "auto",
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

    def fit(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> Self:
        """Choose ``alpha``, and fit the model with it. With metadata routing on, ``params`` go to
        ``cv`` and ``scoring``, as ``groups`` does."""
        _raise_for_params(params, self, "fit")
        X, y = self._validated(X, y, multi_output=True, y_numeric=True)
        alphas = np.array([as_number("alphas", one) for one in np.ravel(self.alphas).tolist()])
        if not len(alphas):
            raise ValueError("alphas is empty; give at least one value.")
        if (sample_weight := present("sample_weight", sample_weight)) is not None:
            params["sample_weight"] = sample_weight
        if _routing_enabled():
            process_routing(self, "fit", **params)  # it refuses what nothing has asked for
        if self.cv is None and self.scoring is None:
            model = self._fit_by(alphas, X, y, sample_weight, best=True)
            scores = -model.loo_errors
        else:
            scores = self._search(X, y, alphas, params)
            best = alphas[[scores.argmax()]]
            model = self._fit_by(best, X, y, sample_weight)
        self.alpha_ = float(alphas[scores.argmax()])
        self.best_score_ = float(scores.max())
        return self._keep(model, X)

    def get_metadata_routing(self) -> Any:
        """Say which of ``fit``'s parameters go to ``cv``, and which to ``scoring``."""
        return (
            MetadataRouter(owner=type(self).__name__)
            .add_self_request(self)
            .add(
                scorer=self._scorer(),
                method_mapping=MethodMapping().add(caller="fit", callee="score"),
            )
            .add(splitter=self.cv, method_mapping=MethodMapping().add(caller="fit", callee="split"))
        )

    def _scorer(self) -> Any:
        """As in ``RidgeCV``, the default one is weighted without being asked."""
        if self.scoring is None and _routing_enabled():
            return get_scorer("r2").set_score_request(sample_weight=True)
        return get_scorer(self.scoring)

    def _search(self, X: Any, y: Array, alphas: Array, params: dict[str, Any]) -> Array:
        own = ("alphas", "scoring", "cv")
        shared = {name: value for name, value in self.get_params(False).items() if name not in own}
        model = KernelRidge(**shared)
        if _routing_enabled():
            model.set_fit_request(sample_weight=True)
        search = GridSearchCV(
            model,
            {"alpha": alphas},
            scoring=self._scorer() if _routing_enabled() else self.scoring,
            cv=self.cv,
            refit=False,
            error_score="raise",
        )
        scores: Array = search.fit(X, y, **params).cv_results_["mean_test_score"]
        return scores
