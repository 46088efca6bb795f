"""Spectral clustering on the low-rank factor."""

import dataclasses
import math
from functools import partial
from typing import Annotated, Any

import numpy as np

from ..._base.arguments import as_choice, as_generator, as_integer
from ..._base.docs import described
from ..._base.products import as_real
from ..._base.typing import Array, PerRow, Seed, Tile
from ...cholesky._basis import Basis
from ...cholesky._selection import basis_on
from ...matrices._kernel_matrix import as_matrix
from ...matrices._matrix import Matrix
from ...matrices._noise import retry_on_noise
from .._fit import Fit
from .._model import Model, as_single, is_single
from .._pivoting import Pivoting, require_rank
from ._embedding import Degrees, Hosts, embed_with_loops, report
from ._kmeans import find_centres, nearest
from ._loopless import embed_without_loops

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
    embedding: Annotated[PerRow, "number N m"]
    eigenvalues: Annotated[Array, "real m"]
    _cholesky: Annotated[Array, "cholesky k k"]
    _column_sums: Annotated[Array, "number k"]
    _directions: Annotated[Array, "number k m"]
    _centres: Annotated[Array, "real c p"]
    _joins_strays: Annotated[bool, "flag"] = False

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
        hosts = None
        if self._joins_strays:
            hosts = Hosts.of(
                self._kernel, self._landmarks, self._cholesky, degrees, self._directions
            )
        return rows.points.map(
            partial(_fill_labels, basis, degrees, hosts, self._directions, self._centres),
            [],
            rows.call,
            flops=basis.flops,
            row_bytes=basis.rank * rows.dtype.itemsize,
            tail=(),
            dtype=np.dtype(np.intp),
            label="sweep",
        )


@described
@retry_on_noise
def spectral_clustering(
    A: Any,
    n_clusters: int,
    rank: int | None = None,
    *,
    n_components: int | None = None,
    n_init: int = 10,
    self_loops: bool | str = "auto",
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
    self_loops : bool or "auto", default "auto"
        Whether each point keeps its affinity with itself. ``True`` is the paper's algorithm, in
        which a stray point can be a cluster of its own. ``"auto"`` is the same, except that a row
        whose own entry is nine tenths of its degree takes no cluster, and joins its most similar
        landmark. ``False`` drops all those entries, as scikit-learn does.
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
    given = as_matrix(A, n_threads, progress)
    matrix = given.in_double()
    if isinstance(self_loops, str):
        as_choice("self_loops", self_loops, ("auto",))
    generator = as_generator(rng)
    pivoting = Pivoting(rank, rtol, pivots, None if rng is None else generator)
    n_init = as_integer("n_init", n_init, 1)
    n_clusters, width = checked_counts(matrix.size, rank, n_clusters, n_components)
    fit = Fit(matrix, pivoting)
    if self_loops:
        found = embed_with_loops(fit, width, n_clusters if self_loops == "auto" else math.inf)
    else:
        found = embed_without_loops(fit, width)
    report(found)
    labels, centres = partition(matrix, found.rows, fit.rows, n_clusters, n_init, generator)
    return Clustering(
        **fit.fields(),
        labels=labels,
        embedding=as_single(found.rows) if is_single(given) else found.rows,
        eigenvalues=found.eigenvalues,
        _cholesky=fit.selection.cholesky,
        _column_sums=found.column_sums,
        _directions=found.directions,
        _centres=centres,
        _joins_strays=found.joins_strays,
    )


def partition(
    matrix: Matrix,
    embedding: PerRow,
    pivots: Array,
    n_clusters: int,
    n_init: int,
    generator: np.random.Generator,
) -> tuple[PerRow, Array]:
    """The labels and the centres."""
    if matrix.size <= KMEANS_SAMPLE:
        sample = np.asarray(embedding)
    else:
        rows = np.union1d(generator.choice(matrix.size, KMEANS_SAMPLE, replace=False), pivots)
        sample = np.asarray(embedding[rows])
    points = as_real(np.ascontiguousarray(sample))
    centres = find_centres(points, n_clusters, n_init, generator, matrix.call)
    if matrix.on_dask:
        return embedding.map_blocks(partial(_nearest, centres), drop_axis=1, dtype=np.intp), centres
    labels = np.empty(matrix.size, np.intp)
    matrix.call.run(
        lambda rows: np.copyto(labels[rows], _nearest(centres, embedding[rows])),
        matrix.size,
        flops=100 * centres.size,
        row_bytes=256 * embedding.shape[1],
    )
    return labels, centres


def checked_counts(size: int, rank: Any, n_clusters: Any, n_components: Any) -> tuple[int, int]:
    """Of clusters and of eigenvectors."""
    n_clusters = as_integer("n_clusters", n_clusters, 1)
    if n_clusters > size:
        raise ValueError(f"n_clusters={n_clusters} is more than the {size} rows of A.")
    width = n_clusters if n_components is None else as_integer("n_components", n_components, 1)
    require_rank("n_clusters" if n_components is None else "n_components", width, rank)
    return n_clusters, width


def _nearest(centres: Array, embedding: Array) -> Array:
    return nearest(as_real(np.ascontiguousarray(embedding)), centres)


def _fill_labels(
    basis: Basis,
    degrees: Degrees,
    hosts: Hosts | None,
    directions: Array,
    centres: Array,
    at: int,
    tile: Tile,
    out: Array,
) -> None:
    F = basis.features(at, tile)[0]
    embedding = degrees.embed(F, directions)
    if hosts is not None:
        hosts.receive(tile, degrees.are_stray(F), embedding)
    out[:] = _nearest(centres, embedding)
