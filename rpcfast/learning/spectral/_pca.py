"""Kernel principal components, from the centred factor."""

import dataclasses
from typing import Annotated, Any

import numpy as np

from ..._base.arguments import as_integer
from ..._base.docs import described
from ..._base.errors import RankWarning, warn
from ..._base.products import squared_norms
from ..._base.typing import Array, PerRow, Seed
from ...kernels._bandwidth import median_sample
from ...kernels._origin import recentred
from ...kernels.evaluate._binding import bind
from ...linalg._dense import product
from ...linalg._eigen import leading_eigenpairs, leading_of_covariance, leading_of_lower
from ...linalg._formed import centre_in_place
from ...matrices._kernel_matrix import as_matrix
from ...matrices._matrix import Matrix
from ...matrices._noise import entry_point
from ...matrices._passes import apply, extend
from .._fit import Fit
from .._model import Model
from .._pivoting import Pivoting, require_rank
from .._small import all_as_landmarks, formed_if_cheaper

#: An eigenvector whose residual is above this share of its eigenvalue is worth a warning.
_SHORTFALL = 0.1
#: Pivots are drawn by the residual, so a component can expect rank · eigenvalue / (trace left out)
#: of them. With this many, the chance that it gets none is under 2%.
_SURE_DRAWS = 4
#: The rows on which that is judged; and the components, if all were asked for.
_SAMPLE = 200
_LEADING = 5


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PrincipalComponents(Model):
    """The leading principal components in a kernel's feature space.

    Attributes
    ----------
    embedding : ndarray of shape (N, n_components)
        The coordinates of the training points; lazy if they were on Dask.
    eigenvalues : ndarray of shape (n_components,)
        Of the centred FFᴴ, descending. A component beyond its rank is zero throughout.
    pivots : ndarray of shape (rank,)
    trace_error : float
    """

    embedding: Annotated[PerRow, "entry N m"]
    eigenvalues: Annotated[Array, "real m"]
    _coef: Annotated[Array, "number k m"]
    _offset: Annotated[Array, "number m"]

    _shown = ("rank", "trace_error")

    @described
    def transform(
        self, X_new: Any, *, n_threads: int | None = None, progress: bool = False
    ) -> PerRow:
        """Compute the coordinates of new points.

        Parameters
        ----------
        {X_new, n_threads, progress}

        Returns
        -------
        ndarray of shape (M, n_components)
        """
        return self._apply(X_new, self._coef, self._offset, n_threads, progress)


@described
@entry_point
def kernel_pca(
    A: Any,
    n_components: int,
    rank: int | None = None,
    *,
    pivots: Any = "rpcholesky",
    rtol: float | None = None,
    rng: Seed = None,
    n_threads: int | None = None,
    progress: bool = False,
) -> PrincipalComponents:
    """Find the principal components of the centred kernel matrix.

    Parameters
    ----------
    A : KernelMatrix, array_like, sparse matrix, ColumnMatrix or PSDMatrix
    n_components : int
        At most ``rank``.
    {rank, pivots, rtol, rng, n_threads, progress}

    Returns
    -------
    PrincipalComponents

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(5000, 2)) * [3, 1]
    >>> pca = rpcfast.kernel_pca(rpcfast.KernelMatrix(X, "linear"), 2, 10, rng=0)
    >>> pca.embedding.std(axis=0).round(1)
    array([3., 1.])
    """
    matrix = as_matrix(A, n_threads, progress)
    n_components = as_integer("n_components", n_components, 1)
    require_rank("n_components", n_components, rank)
    return principal_components(matrix, n_components, Pivoting(rank, rtol, pivots, rng))


def principal_components(
    matrix: Matrix, n_components: int | None, pivoting: Pivoting, as_exact: bool = False
) -> PrincipalComponents:
    """``n_components=None`` means all that are not zero. ``as_exact`` says that the result stands
    in for the exact one: few rows are then all landmarks, and too low a rank is reported."""
    if pivoting.outside is None:
        matrix = _near_the_origin(matrix)
    if as_exact and n_components is not None:
        lower = formed_if_cheaper(matrix, pivoting)
        if lower is not None:
            return _of_all_rows(matrix, lower, n_components)
    fit = Fit(matrix, pivoting)
    values, vectors, mean = _of_factor(fit, n_components or fit.rank)
    if n_components is None:
        vectors = vectors[:, values > 0]
        values = values[values > 0]
    coef = fit.dual(vectors)
    offset = -mean @ vectors
    F = fit.kept_factor()
    if F is not None and F.dtype == np.float64:
        embedding = np.add(product(F, vectors), offset, order="C")
    else:
        embedding = apply(matrix, fit.selection._landmarks, coef, offset)
    found = PrincipalComponents(
        **fit.fields(),
        embedding=embedding,
        eigenvalues=values,
        _coef=coef,
        _offset=offset,
    )
    if as_exact and fit.by_rule and not fit.has_warned:
        _check_rank(matrix, found, n_components or min(len(values), _LEADING))
    return found


def _of_factor(fit: Fit, count: int) -> tuple[Array, Array, Array]:
    """The eigenpairs of the covariance of F's rows, and their mean. Centring cancels digits of the
    size of F's largest column."""
    F = fit.kept_factor()
    if F is not None and F.dtype == np.float64:
        mean = F.mean(axis=0)
        scale = squared_norms(F.T).max(initial=0)
        return *leading_of_covariance(F, mean, count, scale), mean
    k = fit.rank
    gram = fit.gram(_with_ones, [], [False])
    mean = gram[k, :k] / fit.matrix.size
    covariance = gram[:k, :k] - fit.matrix.size * np.outer(mean.conj(), mean)
    scale = gram.diagonal()[:k].real.max(initial=0)
    return *leading_eigenpairs(covariance, count, scale), mean


def _of_all_rows(matrix: Matrix, lower: Array, count: int) -> PrincipalComponents:
    means = centre_in_place(lower)
    values, vectors = leading_of_lower(lower, count, matrix.trace)
    roots = np.sqrt(values)
    coef = (vectors - vectors.mean(axis=0)) / np.where(roots > 0, roots, np.inf)
    return PrincipalComponents(
        **all_as_landmarks(matrix),
        embedding=vectors * roots,
        eigenvalues=values,
        _coef=coef,
        _offset=-np.einsum("i,ij->j", means, coef),
    )


def _near_the_origin(matrix: Matrix) -> Matrix:
    """Far from the origin, a linear kernel's entries are nearly all offset, which centring removes
    only after the factor has rounded the rest away."""
    kernel = matrix.kernel
    if kernel.formula is None or kernel.constant_diagonal is not None:
        return matrix
    if kernel.sparse or kernel.point_dtype.kind == "c":
        return matrix
    sample = matrix.points.read(median_sample(matrix.size))
    formula = recentred(kernel.formula, sample, kernel.floor_share)
    if formula == kernel.formula:
        return matrix
    moved = bind(formula, kernel.dim, kernel.point_dtype, False)
    return Matrix(moved, matrix.points, matrix.call, matrix.names)


def _check_rank(matrix: Matrix, found: PrincipalComponents, count: int) -> None:
    """Warn if the leading components may not be those of the whole matrix, which is real and on
    this machine."""
    values = found.eigenvalues[:count]
    values = values[values > 0]
    left_out = found.trace_error * matrix.trace
    # No eigenvalue is off by more than the trace that the factor leaves out.
    if not len(values) or left_out < _SHORTFALL * values[-1] or found.rank == matrix.size:
        return
    miss = _largest_miss(matrix, found, values)
    if miss > _SHORTFALL:
        fault = f"they miss about {miss:.0%} of the kernel matrix's"
    elif found.rank * values[-1] < _SURE_DRAWS * left_out:
        fault = "they lie on so few rows that others as large may have got no landmark"
    else:
        return
    warn(
        f"rank={found.rank} limits these components: {fault}. "
        f"Try rank={min(matrix.size, 4 * found.rank)}, or a wider kernel.",
        RankWarning,
    )


def _largest_miss(matrix: Matrix, found: PrincipalComponents, values: Array) -> float:
    """How far the components are from being eigenvectors, judging by some rows."""
    vectors = found.embedding[:, : len(values)] / np.sqrt(values)
    # A component can lie on a few rows, so half of the sample goes where the components are large.
    chances = np.square(vectors).mean(axis=1) + 1 / matrix.size
    chances[found.pivots] *= 0.1  # their residuals are 0, but for the centring
    chances /= chances.sum()
    rows = np.random.default_rng(0).choice(matrix.size, _SAMPLE, p=chances)
    images = extend(matrix, matrix.restricted(rows), vectors)
    residuals = images - values * vectors[rows]
    residuals -= np.average(residuals, axis=0, weights=1 / chances[rows])
    misses = np.sqrt((np.square(residuals) / chances[rows, None]).mean(axis=0)) / values
    return float(misses.max())


def _with_ones(first_row: int, F: Array) -> tuple[Array, Array]:
    return np.ones((len(F), 1)), np.ones(len(F))
