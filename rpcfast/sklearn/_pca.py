"""Kernel principal component analysis."""

import dataclasses
from typing import Any, Self

import numpy as np
from sklearn import decomposition
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.exceptions import NotFittedError

from .._base.arguments import as_integer, as_number
from .._base.docs import described
from .._base.typing import Array
from ..learning._pivoting import Pivoting, require_rank
from ..learning._targets import Targets
from ..learning.ridge._automatic import Regression, fit_to_shifts
from ..learning.spectral._pca import components_as_whole
from ..matrices._kernel_matrix import as_matrix
from ..matrices._noise import retry_on_noise
from ._base import KernelEstimator
from ._kernels import matrix_for


@described
class KernelPCA(KernelEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Kernel PCA on landmarks, where a low rank is enough.

    Parameters
    ----------
    n_components : int, optional
        By default, all that are not zero.
    {kernel, gamma, kernel_params}
    fit_inverse_transform : bool, default False
        Whether to learn a map back to the points, by ridge regression with the penalty ``alpha``.
    alpha : float, default 1.0
    remove_zero_eig : bool, default False
        Whether to drop the components whose eigenvalue is zero.
    eigen_solver, tol, max_iter, iterated_power, copy_X
        For scikit-learn's solver, which takes over if the kernel is not positive semidefinite.
    {auto_rank, random_state, n_jobs, pivots, landmarks}

    Attributes
    ----------
    eigenvalues_ : ndarray of shape (n_components,)
    eigenvectors_ : ndarray of shape (n_samples, n_components)
    X_fit_ : ndarray of shape (rank, n_features)
        The landmarks, which may be all the samples.
    gamma_ : float
    X_transformed_fit_, dual_coef_
        With ``fit_inverse_transform``: the landmarks of the inverse map, and their coefficients.

    Examples
    --------
    >>> from rpcfast.sklearn import KernelPCA
    >>> X = np.random.default_rng(0).normal(size=(3000, 5))
    >>> KernelPCA(2, kernel="rbf", rank=200, random_state=0).fit_transform(X).shape
    (3000, 2)
    """

    def __init__(
        self,
        n_components: int | None = None,
        *,
        kernel: Any = "linear",
        gamma: float | None = None,
        degree: float = 3,
        coef0: float = 1,
        kernel_params: dict[str, Any] | None = None,
        alpha: float = 1.0,
        fit_inverse_transform: bool = False,
        eigen_solver: str = "auto",
        tol: float = 0,
        max_iter: int | None = None,
        iterated_power: Any = "auto",
        remove_zero_eig: bool = False,
        random_state: Any = None,
        copy_X: bool = True,
        n_jobs: int | None = None,
        rank: int | str = "auto",
        pivots: Any = "rpcholesky",
        landmarks: Any = None,
    ) -> None:
        self.n_components = n_components
        self.remove_zero_eig = remove_zero_eig
        self.copy_X = copy_X
        self.alpha = alpha
        self.fit_inverse_transform = fit_inverse_transform
        self.eigen_solver = eigen_solver
        self.iterated_power = iterated_power
        self.tol = tol
        self.max_iter = max_iter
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

    _counterpart = decomposition.KernelPCA
    eigenvalues_: Array
    eigenvectors_: Array

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the components."""
        self._fit(X)
        return self

    def fit_transform(self, X: Any, y: Any = None) -> Array:
        """Find the components, and return the coordinates of X."""
        return self._fit(X)

    def transform(self, X: Any) -> Array:
        """Compute the coordinates of new points."""
        X = self._new(X)
        if self._delegate is not None:
            coordinates: Array = self._delegate.transform(self._for_delegate(X))
        else:
            coordinates = self._components.transform(X, n_threads=self._n_threads())
        return coordinates.astype(X.dtype, copy=False)

    def inverse_transform(self, X: Any) -> Array:
        """Map coordinates back to points, by kernel ridge regression."""
        if self._delegate is not None:
            return np.asarray(self._delegate.inverse_transform(X))
        if getattr(self, "_inverse", None) is None:
            raise NotFittedError("inverse_transform needs a fit with fit_inverse_transform=True.")
        points: Array = self._inverse.predict(X, n_threads=self._n_threads())
        return points.astype(self.eigenvalues_.dtype, copy=False)

    def _fit(self, X: Any) -> Array:
        if self.fit_inverse_transform and self._precomputed:
            raise ValueError(
                "Cannot fit_inverse_transform with a precomputed kernel; it needs points."
            )
        X = self._validated(X)
        cap = self._cap()
        count = self.n_components
        if count is not None:
            count = min(as_integer("n_components", count, 1), X.shape[0])
            require_rank("n_components", count, cap)
        found = None
        # A small matrix that is already formed gains nothing from a factor.
        if not (self._is_dense_already(X) and self._draws_landmarks and self._is_few(X, cap)):
            found = self._fit_low_rank(
                X, cap, lambda matrix, choice: components_as_whole(matrix, count, choice)
            )
        if found is None:
            self._hand_over(X, dense=not self._is_dense_already(X), copy_X=True)
            self._n_features_out = len(self.eigenvalues_)
            return np.asarray(self.eigenvectors_ * np.sqrt(self.eigenvalues_), X.dtype)

        self.gamma_ = 1 / X.shape[1] if self.gamma is None else self.gamma
        landmarks = self._landmarks_of(found, X)
        # scikit-learn's signs: the largest entry of each eigenvector is positive.
        values = found.eigenvalues
        embedding = found.embedding
        largest = embedding[np.abs(embedding).argmax(axis=0), np.arange(len(values))]
        kept = (values > 0) | (not self.remove_zero_eig)
        signs = np.where(largest < 0, -1, 1).astype(embedding.dtype)[kept]
        embedding = embedding[:, kept] * signs
        self._components = dataclasses.replace(
            found,
            embedding=None,
            _coef=found._coef[:, kept] * signs,
            _offset=found._offset[kept] * signs,
        )
        self.eigenvalues_ = values[kept].astype(X.dtype)
        lengths = np.sqrt(np.where(values > 0, values, 1))[kept]
        self.eigenvectors_ = (embedding / lengths).astype(X.dtype, copy=False)
        self.X_fit_ = X.copy() if self.copy_X and landmarks is X else landmarks
        self._n_features_out = len(signs)
        self._inverse: Any = self._fit_inverse(embedding, X) if self.fit_inverse_transform else None
        return embedding.astype(X.dtype, copy=False)

    def _fit_inverse(self, embedding: Array, X: Any) -> Any:
        if not embedding.shape[1]:
            raise ValueError("X is constant, so it has no component to fit an inverse map on.")
        named = {"gamma": self.gamma_, "degree": self.degree, "coef0": self.coef0}
        shifts = np.array([as_number("alpha", self.alpha)])

        def fit(A: Any, rng: Any) -> Any:
            matrix = as_matrix(A, self._n_threads()).in_double()
            pivoting = Pivoting(self._cap(), rng=rng)
            return fit_to_shifts(Regression.of(matrix, pivoting, Targets(matrix, X), False), shifts)

        A = matrix_for(embedding, self.kernel, self._parameters(named))
        inverse = retry_on_noise(fit)(A, rng=self._seed())
        self.X_transformed_fit_ = inverse.landmarks
        self.dual_coef_ = inverse.coef
        return inverse
