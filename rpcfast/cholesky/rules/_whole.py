"""The public functions that need the whole matrix."""

from typing import Any

from ..._base.arguments import as_generator, as_integer, as_number
from ..._base.docs import described
from ..._base.products import squared_norms
from ..._base.typing import Array, Seed
from ...matrices._kernel_matrix import as_matrix
from ...matrices._matrix import Matrix
from ...matrices._noise import retry_on_noise
from ._axes import axes_of, factor_on_axes, may_have_lost_rank
from ._dpp import draw_dpp
from ._spectrum import smoother_root, spectrum_near, whole_factor


@described
@retry_on_noise
def ridge_leverage_scores(
    A: Any, shift: float, *, n_threads: int | None = None, progress: bool = False
) -> Array:
    """Compute the exact ridge leverage scores, diag(A (A + shift·I)⁻¹).

    Parameters
    ----------
    A : KernelMatrix, array_like, sparse matrix, ColumnMatrix or PSDMatrix
        With N at most 20,000. What is at the rounding level of its own row counts as zero.
    shift : float
        Positive.
    {n_threads, progress}

    Returns
    -------
    ndarray of shape (N,)

    Examples
    --------
    >>> rpcfast.ridge_leverage_scores(np.diag([1.0, 3.0]), 1.0)
    array([0.5 , 0.75])
    """
    shift = as_number("shift", shift, positive=True)
    F = _factor(as_matrix(A, n_threads, progress), "ridge_leverage_scores")
    return squared_norms(smoother_root(F, shift))


@described
@retry_on_noise
def sample_dpp(
    A: Any, size: int, *, rng: Seed = None, n_threads: int | None = None, progress: bool = False
) -> Array:
    """Draw a set S of ``size`` rows with probability proportional to det A[S, S].

    Parameters
    ----------
    A : KernelMatrix, array_like, sparse matrix, ColumnMatrix or PSDMatrix
        With N at most 20,000. It may be nearly singular.
    size : int
        At most the numerical rank of A.
    {rng, n_threads, progress}

    Returns
    -------
    ndarray of shape (size,)
        Distinct row numbers, in random order.

    Examples
    --------
    >>> np.sort(rpcfast.sample_dpp(np.diag([1.0, 0.0, 2.0]), 2, rng=0))
    array([0, 2])
    """
    size = as_integer("size", size)
    generator = as_generator(rng)
    F = _factor(as_matrix(A, n_threads, progress), "sample_dpp")
    if size > F.shape[1]:
        raise ValueError(
            f"size={size} is above the numerical rank of A, so every determinant is zero; "
            f"take a size of at most {F.shape[1]}."
        )
    return draw_dpp(*spectrum_near(F, size), size, generator)


def _factor(matrix: Matrix, what: str) -> Array:
    """F with FFᴴ = A, whose columns go from large to small."""
    matrix = matrix.in_double()
    whole = whole_factor(matrix, what)
    axes = axes_of(matrix, matrix.size + 1) if may_have_lost_rank(matrix, whole) else None
    return whole.factor if axes is None else factor_on_axes(matrix, axes)
