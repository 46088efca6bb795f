"""What the estimators share: validation, scikit-learn's meanings of common parameters, and
handing over to scikit-learn where a low rank cannot serve."""

import contextlib
import functools
import numbers
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from .._base.arguments import as_count_or_auto
from .._base.convert import as_numeric, refuse_dask
from .._base.cores import available_threads
from .._base.errors import AsymmetryError, NotPSDError, RankWarning, warn
from .._base.frames import column_names, in_order_of, warn_of_categories
from ..learning._enough import EXACT_ROWS
from ..learning._pivoting import Pivoting
from ..matrices._kernel_matrix import as_matrix
from ..matrices._matrix import Matrix
from ..matrices._noise import retry_on_noise
from ._input import as_plain, dense_for, in_fitted_order, open_table, present, ticks_of
from ._kernels import matrix_for

#: The private attributes that hold a fitted model, and so rows of its training data.
_FITTED = ("_delegate", "_model", "_components", "_inverse", "_selection")


def without_duplicates(X: Any) -> Any:
    """scikit-learn would square a sparse matrix's duplicate entries apart."""
    if scipy.sparse.issparse(X) and not X.has_canonical_format:
        X = X.copy()
        X.sum_duplicates()
    return X


def as_public(error: Exception) -> Exception:
    """The same message, in a type that the user knows."""
    return NotPSDError(str(error)) if isinstance(error, NotPSDError) else ValueError(str(error))


@functools.cache
def _parameter_names(kind: Any) -> frozenset[str]:
    return frozenset(kind._get_param_names())


class Scored:
    """A mixin that comes before scikit-learn's, whose ``score`` reads what lies under a mask."""

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return R² for a regressor, and the accuracy for a classifier."""
        given = (present("y", y), present("sample_weight", sample_weight))
        return float(super().score(X, *given))  # type: ignore[misc]


class Estimator:
    """A mixin that comes first, so that its tags are the last word."""

    random_state: Any
    n_jobs: int | None

    def _validated(self, X: Any, *y: Any, **options: Any) -> Any:
        refuse_dask(X, type(self).__name__, "The functions of rpcfast can, such as kernel_ridge.")
        options = {"accept_sparse": "csr", "dtype": [np.float64, np.float32]} | options
        fitting = options.get("reset", True)
        if fitting:
            for name in ("alpha", "alphas", "landmarks"):
                present(name, getattr(self, name, None))
        X = dense_for(getattr(self, "_kernel", None), self._plain(X, fitting))
        return validate_data(self, X, *(present("y", values) for values in y), **options)

    def _opened(self, X: Any, fitting: bool) -> Any:
        """A table as a ``Frame``, with its columns as in the fit; anything else as it is."""
        X = open_table(X)
        if fitting:
            self._names = column_names(X)
            return X
        names = getattr(self, "_names", None)
        return in_fitted_order(names, X, hasattr(self, "feature_names_in_"))

    def _plain(self, X: Any, fitting: bool) -> Any:
        """The same with only numbers in it, and its times in the units of the fit."""
        if isinstance(X, np.matrix | np.ma.MaskedArray):  # scikit-learn would ignore a mask
            X = as_numeric("X", X)
        X = self._opened(X, fitting)
        if fitting:
            warn_of_categories(X)
            self._ticks = ticks_of(X)
        return as_plain(X, getattr(self, "_ticks", []))

    def _attempt(
        self, fit: Callable[..., Any], make: Callable[[], Any], retry: bool = True, **options: Any
    ) -> Any:
        """The one door to a low-rank fit: ``fit(make())``, tried again with a higher floor if the
        entries are noisy. Returns None if the matrix is one for scikit-learn's own solver."""
        if retry:
            fit = retry_on_noise(fit, takes_large_noise=False)
        with self._fitting():
            return fit(make(), **options)
        return None

    @contextlib.contextmanager
    def _fitting(self) -> Iterator[None]:
        """Ends quietly on a matrix that is refused, if scikit-learn's solver can take over."""
        try:
            with np.errstate(under="ignore"):
                yield
        except (NotPSDError, AsymmetryError) as error:
            if not self._can_hand_over:
                raise as_public(error) from None

    @property
    def _can_hand_over(self) -> bool:
        return False

    def _warn_of_dense(self, kernel: Any, size: int) -> None:
        warn(
            f"The kernel {kernel!r} is not positive semidefinite on these points, or not "
            f"symmetric, so no low-rank factor can serve. {type(self).__name__} uses "
            f"scikit-learn's own solver, which forms a dense {size} × {size} matrix.",
            RankWarning,
        )

    def _seed(self) -> Any:
        if isinstance(self.random_state, np.random.RandomState):
            return int(self.random_state.randint(2**31 - 1))
        return self.random_state

    def _legacy_seed(self) -> Any:
        """``random_state`` for scikit-learn, which would take None for NumPy's global state."""
        if isinstance(self.random_state, numbers.Integral | np.random.RandomState):
            return self.random_state
        return int(np.random.default_rng(self.random_state).integers(2**31))

    def _n_threads(self) -> int | None:
        if self.n_jobs is None:
            return None
        if not isinstance(self.n_jobs, numbers.Integral) or self.n_jobs == 0:
            raise ValueError(
                f"n_jobs must be None or an integer other than 0, got {self.n_jobs!r}."
            )
        return self.n_jobs if self.n_jobs > 0 else max(1, available_threads() + 1 + self.n_jobs)


class KernelEstimator(Estimator):
    """Fits are in double precision, since float32 retires a row at 6e-5 of its diagonal entry."""

    kernel: Any
    gamma: Any
    degree: Any
    coef0: Any
    kernel_params: dict[str, Any] | None
    pivots: Any
    landmarks: Any
    rank: int | str
    #: scikit-learn's class of the same name, and a fitted one of them if it did the work.
    _counterpart: Any = None
    _delegate: Any = None

    @property
    def _kernel(self) -> Any:
        return self.kernel

    @property
    def _precomputed(self) -> bool:
        return isinstance(self._kernel, str) and self._kernel == "precomputed"

    @property
    def _draws_landmarks(self) -> bool:
        return self.landmarks is None and isinstance(self.pivots, str)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()  # type: ignore[misc]
        tags.input_tags.sparse = True
        tags.input_tags.pairwise = isinstance(self._kernel, str) and "precomputed" in self._kernel
        if tags.transformer_tags is not None:
            tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _new(self, X: Any) -> Any:
        check_is_fitted(self)
        return self._validated(X, reset=False)

    def _matrix(self, X: Any) -> Any:
        parameters = {"gamma": self.gamma, "degree": self.degree, "coef0": self.coef0}
        return matrix_for(X, self._kernel, self._parameters(parameters))

    def _parameters(self, named: dict[str, Any]) -> dict[str, Any]:
        return dict(self.kernel_params or {}) if callable(self._kernel) else named

    def _cap(self) -> int | None:
        """``rank``, checked; None for "auto"."""
        rank = as_count_or_auto("rank", self.rank)
        return None if isinstance(rank, str) else rank

    def _is_few(self, X: Any, cap: int | None) -> bool:
        """Whether the answer must be scikit-learn's to rounding."""
        return bool(X.shape[0] <= (EXACT_ROWS if cap is None else cap))

    def _fit_low_rank(
        self,
        X: Any,
        cap: int | None,
        fit: Callable[[Matrix, Pivoting], Any],
        progress: bool = False,
    ) -> Any:
        """What ``fit`` returns; or None, if the matrix is one for scikit-learn's own solver."""
        self._forget_fit()
        X = X.astype(float, copy=False)

        def attempt(A: Any, rng: Any) -> Any:
            matrix = as_matrix(A, self._n_threads(), progress).in_double()
            return fit(matrix, Pivoting(cap, None, self.pivots, rng, self._outside(X)))

        # With few rows, nothing is gained by leaving out the part of a matrix that is noise.
        retry = not (self._can_hand_over and self._is_few(X, cap))
        return self._attempt(attempt, lambda: self._matrix(X), retry, rng=self._seed())

    @property
    def _can_hand_over(self) -> bool:
        return self._counterpart is not None and self._draws_landmarks

    def _hand_over(self, X: Any, *arguments: Any, dense: bool, **changes: Any) -> None:
        """Fit scikit-learn's class, and take its fitted attributes. ``dense`` says whether that
        forms a matrix that the user has not."""
        self._forget_fit()
        if dense:
            self._warn_of_dense(self._kernel, X.shape[0])
        kind: Any = type(self)
        names = _parameter_names(self._counterpart)
        parameters = {name: getattr(self, name) for name in names & _parameter_names(kind)}
        if "random_state" in names:
            parameters["random_state"] = self._legacy_seed()
        if self.kernel_params:  # scikit-learn may write to it
            parameters["kernel_params"] = dict(self.kernel_params)
        delegate = self._counterpart(**parameters | changes)
        if hasattr(delegate, "set_output"):
            delegate.set_output(transform="default")
        self._delegate = delegate.fit(self._for_delegate(X), *arguments)
        fitted = {name for name in vars(delegate) if name.endswith("_")} - {"n_features_in_"}
        borrowed = [name for name in fitted if not hasattr(type(self), name)]
        vars(self).update({name: getattr(delegate, name) for name in borrowed})

    def _forget_fit(self) -> None:
        """All that an earlier fit left, but what the check of this one's input has set."""
        for name in list(vars(self)):
            if name in _FITTED or (name.endswith("_") and not name.endswith("_in_")):
                delattr(self, name)

    def _for_delegate(self, X: Any) -> Any:
        X = without_duplicates(X.astype(float, copy=False))
        return X.toarray() if self._precomputed and scipy.sparse.issparse(X) else X

    def _is_dense_already(self, X: Any) -> bool:
        return self._precomputed and not scipy.sparse.issparse(X)

    def _outside(self, X: Any) -> Any:
        """The user's own landmarks, factored."""
        if self.landmarks is None:
            return None
        if self._precomputed:
            raise ValueError("landmarks are points; with a precomputed kernel, give pivots.")
        points = in_order_of(self._names, "landmarks", open_table(self.landmarks))
        points = as_plain(points, self._ticks)
        points = check_array(points, accept_sparse="csr", dtype=X.dtype, input_name="landmarks")
        if points.shape[1] != X.shape[1]:
            raise ValueError(f"landmarks has {points.shape[1]} columns, but X has {X.shape[1]}.")
        if not isinstance(X, np.ndarray):
            points = type(X)(points)
        elif not isinstance(points, np.ndarray):
            points = points.toarray()
        matrix = as_matrix(self._matrix(points), self._n_threads())
        return Pivoting(pivots=np.arange(matrix.size)).select(matrix)

    def _landmarks_of(self, result: Any, X: Any) -> Any:
        if self._precomputed and np.array_equal(result.pivots, np.arange(X.shape[0])):
            return X
        return (
            X[result.pivots] if self._precomputed else result.landmarks.astype(X.dtype, copy=False)
        )
