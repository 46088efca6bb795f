"""Nyström features."""

import dataclasses
from typing import Any, Self

import numpy as np
import scipy.linalg
from sklearn import kernel_approximation
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin

from .._base.arguments import as_integer
from .._base.docs import described
from .._base.errors import NotPSDError, RankWarning, warn
from .._base.products import squared_norms
from .._base.typing import Array
from ..cholesky._selection import Selection, selection_of
from ..learning._pivoting import Pivoting
from ..matrices._kernel_matrix import as_matrix
from ..matrices._matrix import Matrix
from ._base import KernelEstimator
from ._input import open_table


@described
class Nystroem(KernelEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Approximate a kernel's feature map, on landmarks chosen by randomly pivoted Cholesky.

    scikit-learn's class of this name takes over if the kernel is not positive semidefinite.

    Parameters
    ----------
    {kernel, gamma, kernel_params}
    n_components : int, default 100
        The number of features, and the most landmarks.
    {random_state, n_jobs, pivots, landmarks}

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
        self.kernel = kernel
        self.kernel_params = kernel_params
        self.gamma = gamma
        self.coef0 = coef0
        self.degree = degree
        self.n_components = n_components
        self.pivots = pivots
        self.landmarks = landmarks
        self.random_state = random_state
        self.n_jobs = n_jobs

    _counterpart = kernel_approximation.Nystroem

    @property
    def normalization_(self) -> Array:
        """L⁻¹, padded: the features are ``kernel(X, components_) @ normalization_.T``."""
        if self._delegate is not None:
            return np.asarray(self._delegate.normalization_)
        L = self._selection.cholesky
        inverse = np.zeros((self._n_features_out, len(L)), L.dtype)
        if len(L):
            inverse[: len(L)] = scipy.linalg.solve_triangular(L, np.eye(len(L)), lower=True)
        return inverse

    def _parameters(self, named: dict[str, Any]) -> dict[str, Any]:
        given = {name: value for name, value in named.items() if value is not None}
        if given and (callable(self.kernel) or self._precomputed):
            raise ValueError(
                "Don't pass gamma, coef0 or degree to Nystroem with a callable or precomputed "
                f"kernel; got {', '.join(given)}. Give a callable's parameters in kernel_params."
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
        """Returns the features, if they were asked for and came with the landmarks."""
        width = as_integer("n_components", self.n_components, 1)
        if self.landmarks is not None:
            width = np.shape(open_table(self.landmarks))[0]
        elif not self._draws_landmarks:
            width = np.size(self.pivots)
        elif width > X.shape[0]:
            warn(f"n_components={width} is above n_samples; using {X.shape[0]}.", RankWarning)
            width = X.shape[0]

        def fit(matrix: Matrix, pivoting: Pivoting) -> Selection:
            if keep and X.dtype == np.float64 and pivoting.outside is None:
                return pivoting.factor(matrix, keep=True).approximation()
            return pivoting.select(matrix)

        found = self._fit_low_rank(X, width, fit)
        self._n_features_out = width
        if found is None and self._precomputed and width < X.shape[0]:
            raise NotPSDError(
                "The precomputed kernel is not positive semidefinite, or not symmetric, and "
                "scikit-learn's Nystroem cannot take landmarks from such a matrix."
            )
        if found is None:
            self._hand_over(X, dense=False, n_components=width)
            return None
        self._selection = self._in_precision_of(X, selection_of(found))
        self.components_ = self._landmarks_of(found, X)
        self.component_indices_ = found.pivots
        return getattr(found, "factor", None)

    def _in_precision_of(self, X: Any, chosen: Selection) -> Selection:
        """float32 points get their features at its speed, if no pivot is too small for it."""
        if X.dtype == np.float64 or chosen._kernel.formula is None:
            return chosen
        try:
            kernel = as_matrix(self._matrix(X[:1])).kernel
            L = chosen.cholesky
        except ValueError:  # the bandwidth is beyond the range of float32
            return chosen
        sizes = squared_norms(L)
        in_range = ((sizes > 1e-30) & (sizes < 1e30)).all()
        if not in_range or (L.diagonal() ** 2 <= kernel.floors(sizes)).any():
            return chosen
        points = chosen._landmarks.astype(X.dtype)
        L = L.astype(X.dtype)
        return dataclasses.replace(chosen, _kernel=kernel, _landmarks=points, cholesky=L)

    def _features(self, X: Any) -> Array:
        if self._delegate is not None:
            return np.asarray(self._delegate.transform(self._for_delegate(X)), X.dtype)
        features = self._selection.transform(X, n_threads=self._n_threads())
        return self._padded(features.astype(X.dtype, copy=False))

    def _padded(self, features: Array) -> Array:
        missing = self._n_features_out - features.shape[1]
        return np.pad(features, ((0, 0), (0, missing))) if missing else features
