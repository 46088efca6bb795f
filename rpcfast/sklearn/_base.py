"""What the estimators share: validation, and scikit-learn's meanings of common parameters."""

import numbers
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from .._base.convert import as_numeric, refuse_dask
from .._base.threads import available_threads
from ..cholesky.rules._choice import factor_on_given
from ..learning._fit import OutsideLandmarks
from ..matrices._kernel_matrix import as_matrix
from ._kernels import matrix_for


class KernelEstimator(BaseEstimator):
    gamma: Any
    degree: Any
    coef0: Any
    kernel_params: dict[str, Any] | None
    pivots: Any
    landmarks: Any
    random_state: Any
    n_jobs: int | None

    @property
    def _kernel(self) -> Any:
        return self.kernel

    @property
    def _precomputed(self) -> bool:
        return isinstance(self._kernel, str) and self._kernel == "precomputed"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.pairwise = self._precomputed
        if tags.transformer_tags is not None:
            tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _validated(self, X: Any, *y: Any, **options: Any) -> Any:
        refuse_dask(X, type(self).__name__, "The functions of rpcfast can, such as kernel_ridge.")
        if isinstance(X, np.matrix | np.ma.MaskedArray):  # scikit-learn would ignore a mask
            X = as_numeric("X", X)
        dtypes = [np.float64, np.float32]
        return validate_data(self, X, *y, accept_sparse="csr", dtype=dtypes, **options)

    def _new(self, X: Any) -> Any:
        check_is_fitted(self)
        return self._validated(X, reset=False)

    def _matrix(self, X: Any) -> Any:
        parameters = {"gamma": self.gamma, "degree": self.degree, "coef0": self.coef0}
        return matrix_for(X, self._kernel, self._parameters(parameters))

    def _parameters(self, named: dict[str, Any]) -> dict[str, Any]:
        return dict(self.kernel_params or {}) if callable(self._kernel) else named

    def _rng(self) -> Any:
        if isinstance(self.random_state, np.random.RandomState):
            return int(self.random_state.randint(2**31 - 1))
        return self.random_state

    def _n_threads(self) -> int | None:
        if self.n_jobs is None:
            return None
        if not isinstance(self.n_jobs, numbers.Integral) or self.n_jobs == 0:
            raise ValueError(
                f"n_jobs must be None or an integer other than 0, got {self.n_jobs!r}."
            )
        return self.n_jobs if self.n_jobs > 0 else max(1, available_threads() + 1 + self.n_jobs)

    def _pivots(self, X: Any) -> Any:
        """What to pass to a driver as ``pivots``."""
        if self.landmarks is None:
            return self.pivots
        if self._precomputed:
            raise ValueError("landmarks are points; with a precomputed kernel, give pivots.")
        points = check_array(
            self.landmarks, accept_sparse="csr", dtype=X.dtype, input_name="landmarks"
        )
        if points.shape[1] != X.shape[1]:
            raise ValueError(f"landmarks has {points.shape[1]} columns, but X has {X.shape[1]}.")
        if not isinstance(X, np.ndarray):
            points = type(X)(points)
        elif not isinstance(points, np.ndarray):
            points = points.toarray()
        matrix = as_matrix(self._matrix(points), self._n_threads())
        run = factor_on_given(matrix, np.arange(matrix.size), None, None, keep=False)
        return OutsideLandmarks(run.selection())

    def _landmarks_of(self, result: Any, X: Any) -> Any:
        return X[result.pivots] if self._precomputed else result.landmarks
