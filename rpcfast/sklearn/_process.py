"""Gaussian-process regression."""

import numbers
from typing import Any, Self

import numpy as np
from sklearn import gaussian_process
from sklearn.base import clone
from sklearn.gaussian_process.kernels import RBF, ConstantKernel
from sklearn.utils import check_random_state
from sklearn.utils._param_validation import Interval

from .._base.arguments import as_generator
from .._base.convert import refuse_dask
from .._base.typing import Array
from ..gp._climb import schedule
from ..gp._diagnosis import rank_is_the_limit
from ..gp._finish import sparse_posterior, warn_of_rank
from ..gp._levels import Levels
from ._base import Estimator
from ._hyperparameters import Evidence, white_noise

_Exact = gaussian_process.GaussianProcessRegressor


class GaussianProcessRegressor(Estimator, _Exact):  # type: ignore[misc, valid-type]
    """Gaussian-process regression on ``rank`` landmarks, in time linear in the number of samples.

    With no more samples than ``rank``, scikit-learn's exact regressor does the work. With more,
    this is the sparse process of Titsias, and the log marginal likelihood is his lower bound.
    That needs a noise to weigh the rest against, so give the kernel a ``WhiteKernel`` term.

    Parameters
    ----------
    kernel, alpha, optimizer, n_restarts_optimizer, normalize_y, copy_X_train, n_targets
        As for ``sklearn.gaussian_process.GaussianProcessRegressor``.
    random_state : int, RandomState or None
        It chooses the landmarks too.
    rank : int, default 1000
        The most landmarks to take.

    Attributes
    ----------
    kernel_, X_train_, y_train_, log_marginal_likelihood_value_
        As scikit-learn's.
    alpha_ : ndarray of shape (n_samples,) or (n_samples, n_targets)
        The coefficients of the training points, which are 0 but for the landmarks.
    L_ : ndarray
        With more samples than ``rank``, the Cholesky factor of the landmarks' kernel matrix.

    Examples
    --------
    >>> from rpcfast.sklearn import GaussianProcessRegressor
    >>> from sklearn.gaussian_process.kernels import RBF, WhiteKernel
    >>> X = np.linspace(0, 6, 3000)[:, None]
    >>> y = np.sin(X[:, 0]) + np.random.default_rng(0).normal(0, 0.1, 3000)
    >>> model = GaussianProcessRegressor(1.0 * RBF() + WhiteKernel(), random_state=0).fit(X, y)
    >>> round(float(model.kernel_.k2.noise_level), 3)
    0.01
    """

    _parameter_constraints = _Exact._parameter_constraints | {
        "rank": [Interval(numbers.Integral, 1, None, closed="left")]
    }
    _process: Any = None

    def __init__(
        self,
        kernel: Any = None,
        *,
        alpha: Any = 1e-10,
        optimizer: Any = "fmin_l_bfgs_b",
        n_restarts_optimizer: int = 0,
        normalize_y: bool = False,
        copy_X_train: bool = True,
        n_targets: int | None = None,
        random_state: Any = None,
        rank: int = 1000,
    ) -> None:
        self.kernel, self.alpha, self.normalize_y = kernel, alpha, normalize_y
        self.optimizer, self.n_restarts_optimizer = optimizer, n_restarts_optimizer
        self.copy_X_train, self.n_targets = copy_X_train, n_targets
        self.random_state, self.rank = random_state, rank

    def fit(self, X: Any, y: Any) -> Self:
        """Learn the kernel's free hyperparameters, and fit the model."""
        self._validate_params()
        self._process = None
        refuse_dask(X, type(self).__name__, "rpcfast.gaussian_process can.")
        kernel = ConstantKernel() * RBF() if self.kernel is None else clone(self.kernel)
        shape = X.shape if hasattr(X, "shape") else np.asarray(X, object).shape
        if not shape or shape[0] <= self.rank or not kernel.requires_vector_input:
            return super().fit(X, y)
        X, y = self._validated(
            X, y, accept_sparse=False, dtype=float, multi_output=True, y_numeric=True
        )
        self._keep_data(X, y)
        generator = as_generator(self._seed())
        self._landmark_seed = int(generator.integers(2**63))
        self.kernel_ = kernel
        evidence = self._evidence()
        if learns := self.optimizer is not None and kernel.n_dims > 0:
            self._rng = check_random_state(self._legacy_seed())
            rounds = schedule(len(X), self.rank, generator)
            optimizer = self.optimizer if callable(self.optimizer) else None
            kernel.theta = evidence.search(rounds, self.n_restarts_optimizer, self._rng, optimizer)
            kernel._check_bounds_params()
        bound = evidence.bound(kernel.theta)
        self._process = sparse_posterior(bound, bound.problem, Levels(1.0, bound.noises, 0.0))
        if learns and rank_is_the_limit(bound, float(np.mean(self.y_train_**2)), generator):
            warn_of_rank(self.rank, None, len(X))
        self.log_marginal_likelihood_value_, self.L_ = bound.value, bound.fit.lower
        self.alpha_ = np.zeros(y.shape)
        self.alpha_[self._process.pivots] = self._process._coef
        return self

    def _keep_data(self, X: Array, y: Array) -> None:
        outputs = 1 if y.ndim == 1 else y.shape[1]
        if self.n_targets not in (None, outputs):
            raise ValueError(f"y has {outputs} targets, but n_targets={self.n_targets}.")
        if np.size(self.alpha) not in (1, len(y)):
            raise ValueError(
                "alpha must be a scalar or an array with same number of entries as y. "
                f"({np.size(self.alpha)} != {len(y)})"
            )
        self._y_train_mean, self._y_train_std = np.zeros(y.shape[1:]), np.ones(y.shape[1:])
        if self.normalize_y:
            spread = y.std(axis=0)
            self._y_train_mean = y.mean(axis=0)
            self._y_train_std = np.where(spread < 10 * np.finfo(float).eps, 1, spread)
        self.X_train_ = X.copy() if self.copy_X_train else X
        self.y_train_ = (y - self._y_train_mean) / self._y_train_std

    def _evidence(self) -> Evidence:
        parts = (self.X_train_, self.y_train_, self.alpha, self.rank, self._landmark_seed)
        return Evidence(self.kernel_, *parts)

    def predict(self, X: Any, return_std: bool = False, return_cov: bool = False) -> Any:
        """Predict the mean and, if asked, the deviation or the covariance. As in scikit-learn,
        those include a ``WhiteKernel``'s noise, but not ``alpha``."""
        if self._process is None:
            return super().predict(X, return_std, return_cov)
        if return_std and return_cov:
            raise RuntimeError("At most one of return_std or return_cov can be requested.")
        X = self._validated(X, accept_sparse=False, dtype=float, reset=False)
        found = self._process.predict(X, return_std, return_cov)
        parts, scale = list(found) if return_std or return_cov else [found], self._y_train_std
        parts[0] = parts[0] * scale + self._y_train_mean
        if return_std:
            parts[1] = np.sqrt(parts[1].T ** 2 + white_noise(self.kernel_, X)).T * scale
        if return_cov:
            parts[1] = (parts[1].T + np.diag(white_noise(self.kernel_, X))).T * scale**2
        if self.y_train_.shape[1:] == (1,):
            parts = [part[..., 0] for part in parts]
        return tuple(parts) if len(parts) > 1 else parts[0]

    def log_marginal_likelihood(
        self, theta: Any = None, eval_gradient: bool = False, clone_kernel: bool = True
    ) -> Any:
        """The log marginal likelihood at ``theta`` or, above ``rank`` samples, its lower bound.
        That takes landmarks of its own for each ``theta``; its gradient holds them still."""
        if self._process is None or theta is None:
            return super().log_marginal_likelihood(theta, eval_gradient, clone_kernel)
        evidence, theta = self._evidence(), np.asarray(theta, float)
        if not clone_kernel:
            self.kernel_.theta = theta
        bound = evidence.bound(theta)
        return (bound.value, evidence.gradient(theta, bound)) if eval_gradient else bound.value
