"""Kernel quadrature: a few weighted points that stand for a measure on all of them."""

import dataclasses
from typing import Annotated, Any

import numpy as np

from .._base.docs import described
from .._base.products import double_dtype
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
        They may be negative.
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
        pivoting of nodes.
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
    return Quadrature(**fit.fields(), weights=fit.dual(moments))


def _weighted_sum(first_row: int, F: Array, measure: Array) -> Array:
    measure = finite_tile("weights", measure, first_row)
    return np.einsum("ij,i->j", F, measure, dtype=double_dtype(F.dtype)).conj()
