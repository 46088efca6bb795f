"""Nyström features."""

from typing import Any, Self

import numpy as np
import scipy.linalg
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin

from .._base.arguments import as_integer
from .._base.errors import RankWarning, warn
from .._base.typing import Array
from ..cholesky._selection import selection_of
from ..learning._fit import OutsideLandmarks, choose_pivots
from ..matrices._kernel_matrix import as_matrix
from ._base import KernelEstimator


class Nystroem(ClassNamePrefixFeaturesOutMixin, TransformerMixin, KernelEstimator):
    """Approximate a kernel's feature map, on landmarks chosen by randomly pivoted Cholesky.

    Parameters
    ----------
    kernel, gamma, coef0, degree, kernel_params, n_components, random_state
        As for ``sklearn.kernel_approximation.Nystroem``. The kernel must be positive semidefinite.
    n_jobs : int, optional
        Threads. None means all cores, or one for a callable kernel.
    pivots : str or array_like of int, default "rpcholesky"
        As for `rpcfast.kernel_ridge`.
    landmarks : array_like of shape (k, n_features), optional
        Points to use in place of pivots. They need not be training points.

    Attributes
    ----------
    components_ : ndarray of shape (rank, n_features)
        The landmarks. The rank may run out before ``n_components``; the features beyond it are 0.
    component_indices_ : ndarray of shape (rank,)
        Their rows in the training data, or in ``landmarks``.

    Examples
    --------
    >>> from rpcfast.sklearn import Nystroem
    >>> X = np.random.default_rng(0).normal(size=(1000, 5))
    >>> Nystroem(n_components=50, random_state=0).fit_transform(X).shape
    (1000, 50)
    """

    def __init__(
        self,
        kernel: Any = "rbf",
        *,
        gamma: float | None = None,
        coef0: float | None = None,
        degree: float | None = None,
        kernel_params: dict[str, Any] | None = None,
        n_components: int = 100,
        random_state: Any = None,
        n_jobs: int | None = None,
        pivots: Any = "rpcholesky",
        landmarks: Any = None,
    ) -> None:
        self.kernel, self.kernel_params = kernel, kernel_params
        self.gamma, self.coef0, self.degree = gamma, coef0, degree
        self.n_components, self.pivots, self.landmarks = n_components, pivots, landmarks
        self.random_state, self.n_jobs = random_state, n_jobs

    @property
    def normalization_(self) -> Array:
        """L⁻¹, padded: the features are ``kernel(X, components_) @ normalization_.T``."""
        L = self._selection.cholesky
        inverse = np.zeros((self._n_features_out, len(L)), L.dtype)
        if len(L):
            inverse[: len(L)] = scipy.linalg.solve_triangular(L, np.eye(len(L)), lower=True)
        return inverse

    def _parameters(self, named: dict[str, Any]) -> dict[str, Any]:
        given = {name: value for name, value in named.items() if value is not None}
        if given and (callable(self.kernel) or self._precomputed):
            raise ValueError(
                f"{', '.join(given)} cannot be used with a callable or precomputed kernel; "
                "give its parameters in kernel_params."
            )
        return (self.kernel_params or {}) | given

    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose the landmarks, without computing the features."""
        self._fit(self._validated(X), keep=False)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Array:
        """Choose the landmarks and compute the features, in one pass."""
        X = self._validated(X)
        factor = self._fit(X, keep=True)
        return self._features(X) if factor is None else self._padded(factor)

    def transform(self, X: Any) -> Array:
        """Compute the features of new points."""
        return self._features(self._new(X))

    def _fit(self, X: Any, keep: bool) -> Array | None:
        width, pivots, factor = (
            as_integer("n_components", self.n_components, 1),
            self._pivots(X),
            None,
        )
        if isinstance(pivots, OutsideLandmarks):
            width, self._selection = np.shape(self.landmarks)[0], pivots.selection
        else:
            if not isinstance(pivots, str):
                width = np.size(pivots)
            elif width > X.shape[0]:
                warn(f"n_components={width} is above n_samples; using {X.shape[0]}.", RankWarning)
                width = X.shape[0]
            matrix = as_matrix(self._matrix(X), self._n_threads())
            run = choose_pivots(matrix, width, None, pivots, self._rng(), keep=keep)
            if keep:
                approx = run.approximation()
                factor, self._selection = approx.factor, selection_of(approx)
            else:
                self._selection = run.selection()
        self._n_features_out = width
        self.components_ = self._landmarks_of(self._selection, X)
        self.component_indices_ = self._selection.pivots
        return factor

    def _features(self, X: Any) -> Array:
        return self._padded(self._selection.transform(X, n_threads=self._n_threads())).astype(
            X.dtype, copy=False
        )

    def _padded(self, features: Array) -> Array:
        missing = self._n_features_out - features.shape[1]
        return np.pad(features, ((0, 0), (0, missing))) if missing else features
