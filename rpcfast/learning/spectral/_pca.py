"""Kernel principal components, from the centred factor."""

import dataclasses
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np

from ..._base.arguments import as_integer
from ..._base.docs import described
from ..._base.products import EPSILON, squared_norms
from ..._base.typing import Array, PerRow, Seed
from ...cholesky.rules._axes import BLURRED, axes_of
from ...kernels._bandwidth import median_sample
from ...kernels._origin import recentred
from ...linalg._dense import graded_eigenpairs, product, with_fixed_signs
from ...linalg._eigen import leading_eigenpairs, leading_of_covariance, leading_of_lower
from ...linalg._formed import centre_in_place
from ...matrices._kernel_matrix import as_matrix
from ...matrices._matrix import Matrix
from ...matrices._noise import retry_on_noise
from ...matrices._passes import apply
from .._bandwidth import LINKED, check_formed
from .._enough import (
    MOST_RANK,
    TOLERANCE,
    WHOLE_ROWS,
    at_rank,
    exact_rank,
    first_factor,
    formed,
    is_complete,
    is_too_small_to_try,
    left_out,
    stands_for_whole,
    until_settled,
)
from .._fit import Fit, fit_on_axes
from .._model import Model, all_as_landmarks, as_single, is_single
from .._pivoting import Pivoting, require_rank
from ._unit_rows import apply_to_unit_rows, on_unit_rows

#: scikit-learn takes eigenvalues below this share of the largest for 0.
_NEGLIGIBLE = 1e-12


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

    embedding: Annotated[PerRow, "number N m"]
    eigenvalues: Annotated[Array, "real m"]
    _coef: Annotated[Array, "number k m"]
    _offset: Annotated[Array, "number m"]
    #: Whether the kernel is linear, and stands for the cosine.
    _takes_unit_rows: Annotated[bool, "flag"] = dataclasses.field(default=False, kw_only=True)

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
        if self._takes_unit_rows:
            rows = self._rows_for(X_new, n_threads, progress)
            found = apply_to_unit_rows(rows, self._landmarks, self._coef, self._offset)
            return as_single(found) if self._returns_single else found
        return self._apply(X_new, self._coef, self._offset, n_threads, progress)


@described
@retry_on_noise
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
    given = as_matrix(A, n_threads, progress)
    n_components = as_integer("n_components", n_components, 1)
    require_rank("n_components", n_components, rank)
    matrix = given.in_double()
    pivoting = Pivoting(rank, rtol, pivots, rng)

    def find(matrix: Matrix) -> PrincipalComponents:
        found = _on_landmarks(Fit(_near_the_origin(matrix), pivoting), n_components)
        return _sharpened(matrix, pivoting, found)

    found = _keeping_small_angles(find, matrix, pivoting)
    if not is_single(given):
        return found
    return dataclasses.replace(found, embedding=as_single(found.embedding), _returns_single=True)


def components_as_whole(
    matrix: Matrix, n_components: int | None, pivoting: Pivoting
) -> PrincipalComponents:
    """Those of the whole matrix, unless the user has limited the landmarks. The matrix is real, in
    double precision and on this machine. ``n_components=None`` means all that are not zero."""

    def find(matrix: Matrix) -> PrincipalComponents:
        moved = _near_the_origin(matrix) if pivoting.outside is None else matrix
        found = _as_whole(moved, n_components, pivoting)
        return found if n_components is None else _sharpened(matrix, pivoting, found)

    return _keeping_small_angles(find, matrix, pivoting)


def _keeping_small_angles(
    find: Callable[[Matrix], PrincipalComponents], matrix: Matrix, pivoting: Pivoting
) -> PrincipalComponents:
    """Cosines near 1 have lost the small components. The linear kernel of unit rows keeps them."""
    found = find(matrix)
    values = found.eigenvalues[: min(matrix.kernel.dim, matrix.size - 1)]
    is_sharp = len(values) and values[-1] >= BLURRED * matrix.trace
    if is_sharp or found.trace_error > BLURRED or not pivoting.by_rule:
        return found
    unit = on_unit_rows(matrix)
    if unit is None:
        return found
    return dataclasses.replace(find(unit), _names=matrix.names, _takes_unit_rows=True)


def _sharpened(
    matrix: Matrix, pivoting: Pivoting, found: PrincipalComponents
) -> PrincipalComponents:
    """The components again, on axes, if the last ones of a linear kernel are so small that the
    rounding of the entries may have blurred them."""
    count = len(found.eigenvalues)
    values = found.eigenvalues[: min(matrix.kernel.dim, matrix.size - 1)]
    if not (pivoting.by_rule and (values < BLURRED * values.max(initial=0)).any()):
        return found
    if pivoting.rtol is not None and found.trace_error > BLURRED:  # the user asked for no more
        return found
    axes = axes_of(matrix, MOST_RANK if pivoting.rank is None else pivoting.rank, centred=True)
    if axes is None:
        return found
    fit = fit_on_axes(matrix, axes)
    sums = fit.moments(_with_ones, [], [False], centred=True)
    values, vectors, rounding = graded_eigenpairs(sums.products[:, :-1], sums.rounding)
    kept = np.flatnonzero(values > 8 * rounding)[:count]
    missing = (0, count - len(kept))
    vectors = np.pad(with_fixed_signs(vectors[:, kept]), ((0, 0), missing))
    return _components(fit, np.pad(values[kept], missing), vectors, sums.means[:-1])


def _as_whole(matrix: Matrix, n_components: int | None, pivoting: Pivoting) -> PrincipalComponents:
    if not stands_for_whole(matrix, pivoting):
        return _on_landmarks(Fit(matrix, pivoting), n_components)

    def is_enough(found: PrincipalComponents, trace: float) -> bool:
        """No eigenvalue is off by more than the trace that a factor leaves out."""
        values = found.eigenvalues
        least = values[-1] if n_components else 0.0
        unresolved = max(_NEGLIGIBLE * values.max(initial=0), 64 * EPSILON["d"] * matrix.trace)
        return bool(trace <= max(TOLERANCE * least, unresolved))

    def change(earlier: PrincipalComponents, later: PrincipalComponents) -> float:
        values = later.eigenvalues[: n_components or len(earlier.eigenvalues)]
        moves = np.abs(values - earlier.eigenvalues[: len(values)])
        return float((moves / np.where(values > 0, values, np.inf)).max(initial=0))

    is_small = n_components and is_too_small_to_try(matrix) and not exact_rank(matrix, pivoting)
    if matrix.size <= WHOLE_ROWS and not is_small:
        factor = first_factor(matrix, pivoting)
        trace = left_out(matrix, pivoting, factor)
        # The last eigenvalue that is wanted cannot be above this.
        most = matrix.trace * (1 - factor.trace_error) / (n_components or np.inf)
        if is_complete(matrix, factor) or trace <= TOLERANCE * most:
            found = _on_landmarks(Fit.on(matrix, factor), n_components)
            if is_enough(found, trace):
                return found
    if matrix.size <= WHOLE_ROWS:
        lower = formed(matrix, copies=1 if n_components else 3)
        if lower is not None:
            check_formed(matrix, lower, LINKED)
            return _of_all_rows(matrix, lower, n_components)
    return until_settled(
        matrix.size,
        lambda rank: _on_landmarks(Fit(matrix, at_rank(pivoting, rank)), n_components),
        lambda found, rank: (
            (pivoting.is_adaptive and found.rank < rank)
            or is_enough(found, found.trace_error * matrix.trace)
        ),
        change,
        2 * (n_components or 0),
    )


def _on_landmarks(fit: Fit, n_components: int | None) -> PrincipalComponents:
    values, vectors, mean = _of_factor(fit, n_components or fit.rank)
    if n_components is None:
        vectors = vectors[:, values > 0]
        values = values[values > 0]
    return _components(fit, values, vectors, mean)


def _components(fit: Fit, values: Array, vectors: Array, mean: Array) -> PrincipalComponents:
    coef = fit.dual(vectors)
    offset = -mean @ vectors
    F = fit.kept_factor()
    if F is not None and F.dtype == np.float64:
        embedding = np.add(product(F, vectors), offset, order="C")
    else:
        embedding = apply(fit.matrix, fit.selection._landmarks, coef, offset)
    return PrincipalComponents(
        **fit.fields(),
        embedding=embedding,
        eigenvalues=values,
        _coef=coef,
        _offset=offset,
    )


def _of_factor(fit: Fit, count: int) -> tuple[Array, Array, Array]:
    """The eigenpairs of the covariance of F's rows, and their mean. Centring cancels digits of the
    size of F's largest column."""
    F = fit.kept_factor()
    if F is not None and F.dtype == np.float64:
        mean = F.mean(axis=0)
        scale = squared_norms(F.T).max(initial=0)
        return *leading_of_covariance(F, mean, count, scale), mean
    sums = fit.moments(_with_ones, [], [False], centred=True)
    scale = sums.rounding.max(initial=0) / EPSILON["d"]
    return *leading_eigenpairs(sums.products[:, :-1], count, scale), sums.means[:-1]


def _of_all_rows(matrix: Matrix, lower: Array, count: int | None) -> PrincipalComponents:
    means = centre_in_place(lower)
    values, vectors = leading_of_lower(lower, count or matrix.size, matrix.trace)
    if count is None:
        vectors = vectors[:, values > 0]
        values = values[values > 0]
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
    if kernel.point_dtype.kind == "c":
        return matrix
    sample = matrix.points.read(median_sample(matrix.size))
    formula = recentred(kernel.formula, sample, kernel.floor_share)
    if formula == kernel.formula:
        return matrix
    return matrix.on_dense_tiles(formula)


def _with_ones(first_row: int, F: Array) -> tuple[Array, Array]:
    return np.ones((len(F), 1)), np.ones(len(F))
