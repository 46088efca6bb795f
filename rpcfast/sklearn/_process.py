"""Gaussian-process regression."""

import dataclasses
import numbers
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn import gaussian_process
from sklearn.base import clone
from sklearn.utils import check_random_state
from sklearn.utils._param_validation import Interval, StrOptions
from sklearn.utils.validation import validate_data

from .._base.arguments import as_generator
from .._base.convert import refuse_dask
from .._base.docs import described
from .._base.sparse_frames import densified
from .._base.typing import Array
from ..gp._diagnosis import diagnose
from ..gp._plan import Plan, Unknowns
from ..gp._problem import Problem
from ..gp._schedule import Schedule
from ..gp._steps import Candidate, fit
from ..learning._pivoting import Pivoting
from ..matrices._kernel_matrix import KernelMatrix, as_matrix
from ._base import Estimator, Scored
from ._input import present
from ._theta import Theta, white_noise, with_kernel

_Exact = gaussian_process.GaussianProcessRegressor
_REMEDY = "If y has noise, add a WhiteKernel term to the kernel, or raise alpha."


@described
class GaussianProcessRegressor(Scored, Estimator, _Exact):  # type: ignore[misc, valid-type]
    """Gaussian-process regression on ``rank`` landmarks, in time linear in the number of samples.

    With no more samples than ``rank``, scikit-learn's exact regressor does the work, as it does for
    a kernel that is not positive semidefinite. With more, this is `rpcfast.gaussian_process`, and
    the log marginal likelihood is an approximation. Unless the data are free of noise, give the
    kernel a ``WhiteKernel`` term.

    Parameters
    ----------
    kernel : scikit-learn kernel, optional
        Its free hyperparameters are learned, within their bounds.
    alpha : float or array_like of shape (n_samples,), default 1e-10
        A known variance of the noise, for all rows or for each.
    optimizer : "fmin_l_bfgs_b", callable or None
        None keeps the kernel as it is. Above ``rank`` samples, the name stands for our own search.
    n_restarts_optimizer : int, default 0
        Further random starts for the search.
    normalize_y, copy_X_train : bool
        Whether to centre and scale y, and to keep a copy of X in place of a reference.
    n_targets : int, optional
        The number of outputs, for sampling before a fit.
    {random_state}
    rank : int, default 1000
        The most landmarks to take.
    neighbors : int or "auto", default "auto"
        How many training rows each prediction draws on, beside the landmarks. ``"auto"`` takes 100,
        or 0 if the rank suffices.
    n_jobs : int, optional
        Threads. None means all cores.

    Attributes
    ----------
    kernel_, X_train_, y_train_, log_marginal_likelihood_value_
        The kernel as learned, the training data, and the log marginal likelihood there.
    alpha_ : ndarray of shape (n_samples,) or (n_samples, n_targets)
        The coefficients of the training points, which are 0 but for the landmarks. They leave out
        what neighbours add to a prediction.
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
        "rank": [Interval(numbers.Integral, 1, None, closed="left")],
        "neighbors": [Interval(numbers.Integral, 0, None, closed="left"), StrOptions({"auto"})],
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
        neighbors: int | str = "auto",
        n_jobs: int | None = None,
    ) -> None:
        super().__init__()  # so that a parameter which a later version adds has its default
        self.kernel = kernel
        self.alpha = alpha
        self.normalize_y = normalize_y
        self.optimizer = optimizer
        self.n_restarts_optimizer = n_restarts_optimizer
        self.copy_X_train = copy_X_train
        self.n_targets = n_targets
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.rank = rank
        self.neighbors = neighbors

    _can_hand_over = True

    def fit(self, X: Any, y: Any) -> Self:
        """Learn the kernel's free hyperparameters, and fit the model."""
        self._validate_params()
        self._process = None
        refuse_dask(X, type(self).__name__, "rpcfast.gaussian_process can.")
        y = present("y", y)
        present("alpha", self.alpha)
        kernel = _default_kernel() if self.kernel is None else clone(self.kernel)
        if kernel.requires_vector_input:
            X = self._plain(X, fitting=True)
        shape = X.shape if hasattr(X, "shape") else np.asarray(X, object).shape
        if shape and shape[0] > self.rank and kernel.requires_vector_input:
            self._keep_data(
                *validate_data(self, X, y, dtype=float, multi_output=True, y_numeric=True)
            )
            self.kernel_ = kernel
            self._own_seed = int(as_generator(self._seed()).integers(2**63))
            found = self._attempt(self._fit, lambda: KernelMatrix(self.X_train_, kernel))
            if found is not None:
                return self
            self._warn_of_dense(kernel, shape[0])
        return super().fit(X, y)

    def _plain(self, X: Any, fitting: bool) -> Any:
        """scikit-learn's kernels take no sparse points."""
        return densified(super()._plain(X, fitting))

    def _plan(self, A: Any, kernel: Any, neighbors: Any, space_for: Any = None) -> Plan:
        alpha = np.squeeze(np.asarray(self.alpha, float))
        if not (alpha >= 0).all():
            raise ValueError("alpha is a variance, and must not be negative or NaN.")
        matrix = as_matrix(A, self._n_threads())
        problem = Problem.of(matrix, self.y_train_, False)
        known = np.maximum(alpha if np.ptp(alpha) else alpha.max(), 1e-14 * problem.variance)
        noise = dataclasses.replace(with_kernel(problem, kernel).noise, known=known, is_shared=True)
        pivoting = Pivoting(self.rank, rng=self._own_seed)
        unknowns = Unknowns(space_for)
        return Plan.of(problem.with_noise(noise), pivoting, neighbors, unknowns, Schedule())

    def _fit(self, A: Any) -> Candidate:
        kernel = self.kernel_
        space_for = None
        if self.optimizer is not None and kernel.n_dims:
            if self.n_restarts_optimizer and not np.isfinite(kernel.bounds).all():
                raise ValueError("n_restarts_optimizer > 0 requires that all bounds are finite.")
            rng = self._rng = check_random_state(self._legacy_seed())
            more = [rng.uniform(*kernel.bounds.T) for _ in range(self.n_restarts_optimizer)]
            space_for = partial(Theta, kernel, [kernel.theta, *more], self.optimizer)
        plan = self._plan(A, kernel, self.neighbors, space_for)
        found = fit(plan)
        diagnose(plan, found, _REMEDY)
        self._process = model = found.model()
        if found.learned.closed is not None:
            kernel.theta = found.learned.closed.x
            kernel._check_bounds_params()
        self.log_marginal_likelihood_value_ = model.log_evidence
        self.L_ = found.evidence.low_rank.fit.lower
        self.alpha_ = np.zeros(self.y_train_.shape)
        self.alpha_[model.pivots] = model._coef
        return found

    def _keep_data(self, X: Array, y: Array) -> None:
        outputs = 1 if y.ndim == 1 else y.shape[1]
        if self.n_targets not in (None, outputs):
            raise ValueError(f"y has {outputs} targets, but n_targets={self.n_targets}.")
        if np.size(self.alpha) not in (1, len(y)):
            raise ValueError(
                "alpha must be a scalar or an array with same number of entries as y. "
                f"({np.size(self.alpha)} != {len(y)})"
            )
        self._y_train_mean = np.zeros(y.shape[1:])
        self._y_train_std = np.ones(y.shape[1:])
        if self.normalize_y:
            spread = y.std(axis=0)
            self._y_train_mean = y.mean(axis=0)
            self._y_train_std = np.where(spread < 10 * np.finfo(float).eps, 1, spread)
        self.X_train_ = X.copy() if self.copy_X_train else X
        self.y_train_ = (y - self._y_train_mean) / self._y_train_std

    def predict(self, X: Any, return_std: bool = False, return_cov: bool = False) -> Any:
        """Predict the mean and, if asked, the deviation or the covariance. As in scikit-learn,
        those include a ``WhiteKernel``'s noise, but not ``alpha``."""
        if self._process is None:
            kernel = getattr(self, "kernel_", self.kernel)
            if kernel is None or kernel.requires_vector_input:
                X = self._plain(X, fitting=False)
            return super().predict(X, return_std, return_cov)
        if return_std and return_cov:
            raise RuntimeError("At most one of return_std or return_cov can be requested.")
        X = self._validated(X, accept_sparse=False, dtype=float, reset=False)
        found = self._process.predict(X, return_std, return_cov, n_threads=self._n_threads())
        parts = list(found) if return_std or return_cov else [found]
        scale = self._y_train_std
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
        """The log marginal likelihood at ``theta`` or, above ``rank`` samples, the fit's
        approximation of it. That takes landmarks or neighbours of its own for each ``theta``, and
        its gradient holds them still."""
        if self._process is None or theta is None:
            return super().log_marginal_likelihood(theta, eval_gradient, clone_kernel)
        kernel = self.kernel_.clone_with_theta(theta := np.asarray(theta, float))
        if not clone_kernel:
            self.kernel_.theta = theta

        def evaluate(A: Any) -> Any:
            plan = self._plan(A, kernel, self._process.neighbors)
            problem = plan.problem
            evidence = fit(plan).evidence
            share = self.y_train_.size / evidence.likelihood.size
            if not eval_gradient:
                return share * evidence.likelihood.value
            space = Theta(kernel, [], None, problem)
            if space.is_linear:
                evidence = evidence.again(space.at(problem, theta))
            gradient = space.gradient(problem, theta, evidence)
            return share * evidence.likelihood.value, share * gradient

        found = self._attempt(evaluate, lambda: KernelMatrix(self.X_train_, kernel))
        if found is None:  # as scikit-learn answers for a matrix with no Cholesky factor
            return (-np.inf, np.zeros_like(theta)) if eval_gradient else -np.inf
        return found


def _default_kernel() -> Any:
    """That of the installed scikit-learn, in whose older versions it is fixed."""
    return _Exact(optimizer=None).fit([[0.0]], [0.0]).kernel_
