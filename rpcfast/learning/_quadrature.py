"""Kernel quadrature: a few weighted points that stand for a measure on all of them."""

import dataclasses
from typing import Annotated, Any

import numpy as np

from .._base.docs import described
from .._base.products import double_dtype, squared_norms
from .._base.typing import Array, Seed
from ..matrices._kernel_matrix import as_matrix
from ..matrices._noise import retry_on_noise
from ..matrices._weights import as_weights, finite_tile
from ._fit import Fit
from ._model import Model
from ._pivoting import Pivoting


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Quadrature(Model):
    """The rule ``weights @ f(X[pivots])``.

    Attributes
    ----------
    pivots : ndarray of shape (rank,)
    weights : ndarray of shape (rank,)
        They may be negative, unless ``nonnegative`` was given.
    trace_error : float
    """

    weights: Annotated[Array, "number k"]

    _shown = ("rank", "trace_error")


@described
@retry_on_noise
def kernel_quadrature(
    A: Any,
    rank: int | None = None,
    *,
    weights: Any = None,
    nonnegative: bool = False,
    pivots: Any = "rpcholesky",
    rtol: float | None = None,
    rng: Seed = None,
    n_threads: int | None = None,
    progress: bool = False,
) -> Quadrature:
    """Choose nodes, and the weights on them that best match a measure on all the points.

    The weights w solve A[S, S] w = A[S, :] μ, which minimises the worst error over functions of
    norm one in the kernel's space.

    Parameters
    ----------
    A : KernelMatrix, array_like, sparse matrix, ColumnMatrix or PSDMatrix
    rank : int, optional
        The most nodes to take.
    weights : array_like of shape (N,), optional
        The measure μ, taken as it is; 1 / N for each point by default. It does not affect the
        choice of nodes.
    nonnegative : bool, default False
        Whether to minimise that error among weights that are real and not negative, as a coreset
        needs. Some nodes may then get the weight 0.
    {pivots, rtol, rng, n_threads, progress}

    Returns
    -------
    Quadrature

    Examples
    --------
    >>> x = np.linspace(0, 1, 10_001)
    >>> rule = rpcfast.kernel_quadrature(rpcfast.KernelMatrix(x, bandwidth=0.5), 10, rng=0)
    >>> float((rule.weights @ x[rule.pivots] ** 2).round(4))
    0.3333
    """
    matrix = as_matrix(A, n_threads, progress).in_double()
    measure = as_weights("weights", weights, matrix, 1 / matrix.size)
    fit = Fit(matrix, Pivoting(rank, rtol, pivots, rng))
    moments = fit.sum(_weighted_sum, [measure])
    found = fit.dual(moments)
    if nonnegative and (found.dtype.kind == "c" or (found < 0).any()):
        found = _best_nonnegative(fit.lower, moments)
    return Quadrature(**fit.fields(), weights=found)


def _best_nonnegative(L: Array, moments: Array) -> Array:
    """But for a constant, the squared error of weights w is ‖Lᴴw − moments‖²."""
    from scipy.optimize import nnls

    if not moments.any():
        return np.zeros(len(L))
    # The solver's tolerances are absolute, so each column and the right side get the length 1.
    lengths = np.sqrt(squared_norms(L))
    scale = np.abs(moments).max()
    system = np.column_stack([L.conj().T / lengths, moments / scale])
    if system.dtype.kind == "c":
        system = np.vstack([system.real, system.imag])
    return np.asarray(scale * nnls(system[:, :-1], system[:, -1], maxiter=30 * len(L))[0] / lengths)


def _weighted_sum(first_row: int, F: Array, measure: Array) -> Array:
    measure = finite_tile("weights", measure, first_row)
    return np.einsum("ij,i->j", F, measure, dtype=double_dtype(F.dtype)).conj()
