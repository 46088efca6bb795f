"""Spectral clustering on the low-rank factor."""

import dataclasses
from functools import partial
from typing import Annotated, Any, NamedTuple

import numpy as np

from ..._base.arguments import as_generator, as_integer
from ..._base.costs import DENSE_GRAPH_ROWS
from ..._base.docs import described
from ..._base.products import as_real, mirrored
from ..._base.typing import Array, PerRow, Seed, Tile
from ...cholesky._basis import Basis
from ...cholesky._selection import basis_on
from ...matrices._kernel_matrix import as_matrix
from ...matrices._matrix import Matrix
from ...matrices._noise import entry_point
from .._fit import Fit
from .._model import Model
from .._pivoting import Pivoting, require_rank
from .._small import formed_if_cheaper
from ._embedding import Degrees, embed_with_loops
from ._kmeans import find_centres, nearest
from ._loopless import embed_all_rows, embed_without_loops

#: k-means sees at most this many rows, and the pivots.
KMEANS_SAMPLE = 20_000


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Clustering(Model):
    """A spectral embedding, and clusters in it.

    Attributes
    ----------
    labels : ndarray of shape (N,)
        From 0, the largest cluster, upwards; lazy if the points were on Dask.
    embedding : ndarray of shape (N, n_components)
        D^-½ U, for the leading eigenvectors U of D^-½ FFᴴ D^-½; lazy on Dask.
    eigenvalues : ndarray of shape (n_components,)
        Their eigenvalues, descending from 1.
    pivots : ndarray of shape (rank,)
    trace_error : float
    """

    labels: Annotated[PerRow, "index N"]
    embedding: Annotated[PerRow, "entry N m"]
    eigenvalues: Annotated[Array, "real m"]
    _cholesky: Annotated[Array, "cholesky k k"]
    _column_sums: Annotated[Array, "number k"]
    _directions: Annotated[Array, "number k m"]
    _centres: Annotated[Array, "real c p"]

    _shown = ("n_clusters", "rank", "trace_error")

    @property
    def n_clusters(self) -> int:
        """The number of clusters."""
        return len(self._centres)

    @described
    def predict(
        self, X_new: Any, *, n_threads: int | None = None, progress: bool = False
    ) -> PerRow:
        """Label new points by the nearest centre in the embedding.

        Parameters
        ----------
        {X_new, n_threads, progress}

        Returns
        -------
        ndarray of shape (M,)
        """
        rows = self._rows_for(X_new, n_threads, progress)
        degrees = Degrees(self._cholesky, self._column_sums)
        basis = basis_on(self._kernel, self._landmarks, self._cholesky)
        return rows.points.map(
            partial(_fill_labels, basis, degrees, self._directions, self._centres),
            [],
            rows.call,
            flops=basis.flops,
            row_bytes=basis.rank * rows.dtype.itemsize,
            tail=(),
            dtype=np.dtype(np.intp),
            label="sweep",
        )


@described
@entry_point
def spectral_clustering(
    A: Any,
    n_clusters: int,
    rank: int | None = None,
    *,
    n_components: int | None = None,
    n_init: int = 10,
    self_loops: bool = True,
    pivots: Any = "rpcholesky",
    rtol: float | None = None,
    rng: Seed = None,
    n_threads: int | None = None,
    progress: bool = False,
) -> Clustering:
    """Cluster by k-means on the leading eigenvectors of the normalised kernel matrix.

    Above N = 20,000, the centres are fitted on a sample of that size and on the pivots, which
    keep the rare clusters in it.

    Parameters
    ----------
    A : KernelMatrix, array_like, sparse matrix, ColumnMatrix or PSDMatrix
        Affinities, which should not be negative.
    n_clusters : int
    rank : int, optional
        The most pivots to take.
    n_components : int, optional
        The number of eigenvectors: ``n_clusters`` by default, and at most ``rank``.
    n_init : int, default 10
        The number of runs of k-means.
    self_loops : bool, default True
        Whether each point keeps its affinity with itself, as in the paper. Then a stray point can
        be a cluster of its own. scikit-learn drops it.
    {pivots, rtol, rng, n_threads, progress}

    Returns
    -------
    Clustering

    Warns
    -----
    RankWarning
        If some approximate row sums are not positive, so that those rows' labels are guesses.

    Examples
    --------
    >>> x = np.concatenate([np.linspace(0, 1, 900), np.linspace(3, 4, 100)])
    >>> clusters = rpcfast.spectral_clustering(rpcfast.KernelMatrix(x, bandwidth=0.5), 2, 20, rng=0)
    >>> np.bincount(clusters.labels), clusters.predict([0.2, 3.9])
    (array([900, 100]), array([0, 1]))
    """
    matrix = as_matrix(A, n_threads, progress)
    pivoting = Pivoting(rank, rtol, pivots, rng)
    return cluster(matrix, pivoting, n_clusters, n_components, n_init, self_loops)


def cluster(
    matrix: Matrix,
    pivoting: Pivoting,
    n_clusters: Any,
    n_components: Any,
    n_init: Any,
    self_loops: bool,
) -> Clustering:
    generator = as_generator(pivoting.rng)
    n_init = as_integer("n_init", n_init, 1)
    n_clusters, width = _counts(matrix, pivoting, n_clusters, n_components)
    fit = Fit(matrix, dataclasses.replace(pivoting, rng=generator))
    found = embed_with_loops(fit, width) if self_loops else embed_without_loops(fit, width)
    embedding = found.rows

    if matrix.size <= KMEANS_SAMPLE:
        sample = np.asarray(embedding)
    else:
        rows = np.union1d(generator.choice(matrix.size, KMEANS_SAMPLE, replace=False), fit.rows)
        sample = np.asarray(embedding[rows])
    centres = find_centres(as_real(np.ascontiguousarray(sample)), n_clusters, n_init, generator)
    if matrix.on_dask:
        labels = embedding.map_blocks(partial(_nearest, centres), drop_axis=1, dtype=np.intp)
    else:
        labels = np.empty(matrix.size, np.intp)
        matrix.call.run(
            lambda rows: np.copyto(labels[rows], _nearest(centres, embedding[rows])),
            matrix.size,
            flops=100 * centres.size,
            row_bytes=256 * width,
        )
    return Clustering(
        **fit.fields(),
        labels=labels,
        embedding=embedding,
        eigenvalues=found.eigenvalues,
        _cholesky=fit.selection.cholesky,
        _column_sums=found.column_sums,
        _directions=found.directions,
        _centres=centres,
    )


def _counts(
    matrix: Matrix, pivoting: Pivoting, n_clusters: Any, n_components: Any
) -> tuple[int, int]:
    """Of clusters and of eigenvectors, checked."""
    n_clusters = as_integer("n_clusters", n_clusters, 1)
    if n_clusters > matrix.size:
        raise ValueError(f"n_clusters={n_clusters} is more than the {matrix.size} rows of A.")
    width = n_clusters if n_components is None else as_integer("n_components", n_components, 1)
    require_rank("n_clusters" if n_components is None else "n_components", width, pivoting.rank)
    return n_clusters, width


class Partition(NamedTuple):
    """What an estimator needs of a `Clustering`."""

    labels: Array
    embedding: Array
    eigenvalues: Array


def cluster_all_rows(
    matrix: Matrix, pivoting: Pivoting, n_clusters: Any, n_components: Any, n_init: Any
) -> Partition | None:
    """Exactly and without self-loops, if there are few enough rows for that to be the cheaper."""
    n_init = as_integer("n_init", n_init, 1)
    n_clusters, width = _counts(matrix, pivoting, n_clusters, n_components)
    if matrix.kernel.constant_diagonal is None:  # its affinities may be negative
        return None
    lower = formed_if_cheaper(matrix, pivoting, DENSE_GRAPH_ROWS, is_graph=True)
    found = None if lower is None else embed_all_rows(matrix, mirrored(lower), width)
    if found is None:
        return None
    values, embedding = found
    centres = find_centres(embedding, n_clusters, n_init, as_generator(pivoting.rng))
    return Partition(nearest(embedding, centres), embedding, values)


def _nearest(centres: Array, embedding: Array) -> Array:
    return nearest(as_real(np.ascontiguousarray(embedding)), centres)


def _fill_labels(
    basis: Basis,
    degrees: Degrees,
    directions: Array,
    centres: Array,
    at: int,
    tile: Tile,
    out: Array,
) -> None:
    out[:] = _nearest(centres, degrees.embed(basis.features(at, tile)[0], directions))
