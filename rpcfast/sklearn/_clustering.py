"""Spectral clustering."""

from typing import Any, Self

import numpy as np
import scipy.sparse
import sklearn.cluster
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.cluster._spectral import cluster_qr, discretize

from .._base.arguments import as_choice, as_generator, as_integer
from .._base.docs import described
from .._base.typing import Array
from ..kernels._translate import as_formula
from ..learning._pivoting import Pivoting
from ..learning.spectral._automatic import embed_as_whole
from ..learning.spectral._clustering import checked_counts, partition
from ..matrices._matrix import Matrix
from ._base import KernelEstimator, without_duplicates

_GRAPHS = ("nearest_neighbors", "precomputed_nearest_neighbors")


@described
class SpectralClustering(KernelEstimator, ClusterMixin, BaseEstimator):
    """Spectral clustering on landmarks, where a low rank is enough.

    As in scikit-learn, the affinity's diagonal is dropped. There is no ``affinity_matrix_``, unless
    scikit-learn's own solver does the work: for an affinity that is sparse or not positive
    semidefinite, and with no more samples than 1000, or than a ``rank`` that you give.

    Parameters
    ----------
    n_clusters : int, default 8
    n_components : int, optional
        The number of eigenvectors; ``n_clusters`` by default.
    n_init : int, default 10
        The number of runs of k-means.
    affinity : str or callable, default "rbf"
        A kernel, by scikit-learn's name for it; ``"nearest_neighbors"``; or ``"precomputed"``.
    assign_labels : {"kmeans", "discretize", "cluster_qr"}, default "kmeans"
        How to turn the embedding into labels.
    {gamma, kernel_params}
    eigen_solver, eigen_tol, n_neighbors
        For scikit-learn's solver.
    verbose : bool, default False
        Whether to show progress bars.
    {auto_rank, random_state, n_jobs, pivots, landmarks}

    Attributes
    ----------
    labels_ : ndarray of shape (n_samples,)

    Examples
    --------
    >>> from sklearn.datasets import make_circles
    >>> from rpcfast.sklearn import SpectralClustering
    >>> X, _ = make_circles(2000, factor=0.3, noise=0.03, random_state=0)
    >>> np.bincount(SpectralClustering(2, gamma=20, rank=200, random_state=0).fit_predict(X))
    array([1000, 1000])
    """

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        eigen_solver: str | None = None,
        n_components: int | None = None,
        random_state: Any = None,
        n_init: int = 10,
        gamma: float = 1.0,
        affinity: Any = "rbf",
        n_neighbors: int = 10,
        eigen_tol: Any = "auto",
        assign_labels: str = "kmeans",
        degree: float = 3,
        coef0: float = 1,
        kernel_params: dict[str, Any] | None = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        rank: int | str = "auto",
        pivots: Any = "rpcholesky",
        landmarks: Any = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.n_components = n_components
        self.n_init = n_init
        self.eigen_solver = eigen_solver
        self.eigen_tol = eigen_tol
        self.n_neighbors = n_neighbors
        self.affinity = affinity
        self.kernel_params = kernel_params
        self.assign_labels = assign_labels
        self.verbose = verbose
        self.gamma = gamma
        self.coef0 = coef0
        self.degree = degree
        self.rank = rank
        self.pivots = pivots
        self.landmarks = landmarks
        self.random_state = random_state
        self.n_jobs = n_jobs

    _counterpart = sklearn.cluster.SpectralClustering
    labels_: Array

    @property
    def _kernel(self) -> Any:
        return self.affinity

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the clusters."""
        X = self._validated(X, ensure_min_samples=2)
        as_choice("assign_labels", self.assign_labels, ("kmeans", "discretize", "cluster_qr"))
        cap = self._cap()

        def fit(matrix: Matrix, pivoting: Pivoting) -> Array:
            n_init = as_integer("n_init", self.n_init, 1)
            count, width = checked_counts(matrix.size, cap, self.n_clusters, self.n_components)
            generator = as_generator(pivoting.rng)
            found = embed_as_whole(matrix, pivoting, width)
            if found is None:
                return self._hand_over_quietly(X)
            embedding = found.rows[:, found.rows.any(axis=0)]
            if self.assign_labels == "kmeans" or not embedding.size:
                return partition(matrix, found.rows, found.pivots, count, n_init, generator)[0]
            if self.assign_labels == "cluster_qr":
                return np.asarray(cluster_qr(embedding))
            return np.asarray(discretize(embedding, random_state=self._legacy_seed()))

        # With few samples the dense solver is as quick, and keeps degrees that a factor rounds off.
        few = self._is_few(X, cap)
        graph = self.affinity in _GRAPHS or (self._precomputed and scipy.sparse.issparse(X))
        if self._draws_landmarks and (few or graph):
            self._hand_over_quietly(X)
        elif (labels := self._fit_low_rank(X, cap, fit, bool(self.verbose))) is None:
            self._hand_over(X, dense=not self._precomputed)
        else:
            self.labels_ = labels
        return self

    def _hand_over_quietly(self, X: Any) -> Array:
        """scikit-learn would call a kernel object on single rows, so it gets that one's matrix."""
        if as_formula(self.affinity, X.shape[1], X.dtype) is None or self.kernel_params:
            self._hand_over(X, dense=False)
        else:
            A = self._matrix(X.astype(float, copy=False))
            self._hand_over(A.block(slice(None), slice(None)), dense=False, affinity="precomputed")
        return self.labels_

    def _for_delegate(self, X: Any) -> Any:
        # A graph stays sparse, and one of neighbours keeps its rows in the order of distance.
        graph = self._precomputed or self.affinity == "precomputed_nearest_neighbors"
        return X if graph else without_duplicates(X)
