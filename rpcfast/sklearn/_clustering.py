"""Spectral clustering."""

from typing import Any, Self

from sklearn.base import ClusterMixin

from .._base.arguments import as_choice
from ..learning._clustering import spectral_clustering
from ._base import KernelEstimator


class SpectralClustering(ClusterMixin, KernelEstimator):
    """Spectral clustering on ``rank`` landmarks, in time linear in the number of samples.

    The affinity keeps its diagonal and is never formed, so there is no ``affinity_matrix_``.

    Parameters
    ----------
    n_clusters, n_components, n_init, gamma, affinity, assign_labels, degree, coef0, kernel_params
        As for ``sklearn.cluster.SpectralClustering``. The affinity must be positive semidefinite,
        which a graph of nearest neighbours is not.
    eigen_solver, eigen_tol, n_neighbors
        Accepted and unused: the eigenproblem is small and dense.
    verbose : bool, default False
        Whether to show progress bars.
    rank : int, default 1000
        The most landmarks to take.
    random_state, n_jobs, pivots, landmarks
        As for `Nystroem`.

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
        rank: int = 1000,
        pivots: Any = "rpcholesky",
        landmarks: Any = None,
    ) -> None:
        self.n_clusters, self.n_components, self.n_init = n_clusters, n_components, n_init
        self.eigen_solver, self.eigen_tol, self.n_neighbors = eigen_solver, eigen_tol, n_neighbors
        self.affinity, self.kernel_params = affinity, kernel_params
        self.assign_labels, self.verbose = assign_labels, verbose
        self.gamma, self.coef0, self.degree = gamma, coef0, degree
        self.rank, self.pivots, self.landmarks = rank, pivots, landmarks
        self.random_state, self.n_jobs = random_state, n_jobs

    @property
    def _kernel(self) -> Any:
        return self.affinity

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the clusters."""
        X = self._validated(X, ensure_min_samples=2)
        as_choice("assign_labels", self.assign_labels, ("kmeans", "discretize", "cluster_qr"))
        clusters = spectral_clustering(
            self._matrix(X),
            self.n_clusters,
            self.rank,
            n_components=self.n_components,
            n_init=self.n_init,
            pivots=self._pivots(X),
            rng=self._rng(),
            n_threads=self._n_threads(),
            progress=bool(self.verbose),
        )
        self.labels_ = clusters.labels
        if self.assign_labels != "kmeans":
            from sklearn.cluster._spectral import cluster_qr, discretize

            embedding = clusters.embedding[:, clusters.eigenvalues > 0]
            if self.assign_labels == "cluster_qr":
                self.labels_ = cluster_qr(embedding)
            else:
                self.labels_ = discretize(embedding, random_state=self.random_state)
        return self
