"""The result, and what a caller asks for."""

from typing import Any, NamedTuple

from .frameworks._base import Framework, Tensor


class Factor(NamedTuple):
    """A ≈ FFᵀ, for each member of a stack. All five are arrays of A's library, on A's device.

    Their shapes are fixed, with k = min(rank, N).

    Attributes
    ----------
    factor : array of shape (..., N, k)
        F. Past a member's ``rank``, its columns are 0.
    pivots : integer array of shape (..., k)
        Rows, in the order of elimination. Past a member's ``rank``, they are the lowest others,
        with those of weight 0 last.
    rank : integer array of shape (...)
        How many pivots each member has.
    residual_diagonal : array of shape (..., N)
        The diagonal of A − FFᵀ, never negative.
    trace_error : array of shape (...)
        tr(A − FFᵀ) / tr A.

    Examples
    --------
    >>> F, pivots, rank, _, _ = rpcfast.tensors.rpcholesky(np.diag([0.0, 4.0, 0.0]), 2)
    >>> F.T, pivots, int(rank)
    (array([[0., 2., 0.],
           [0., 0., 0.]]), array([1, 0]), 1)
    """

    factor: Any
    pivots: Any
    rank: Any
    residual_diagonal: Any
    trace_error: Any


class Options(NamedTuple):
    rank: int
    rule: str
    rtol: float | None
    n_threads: int | None
    #: Whether the result has more than its pivots and its rank.
    keep: bool

    @property
    def greedy(self) -> bool:
        return self.rule == "greedy"


def padded(framework: Framework, pivots: Tensor, rank: Tensor, weights: Tensor | None) -> Tensor:
    """Pivots of shape (B, k), with the lowest other rows in the places past each ``rank``. Rows of
    weight 0 come last. ``weights`` has shape (B, N) or (B, 1)."""
    xp = framework.xp
    count = pivots.shape[1]
    if not count:
        return pivots
    places = framework.arange(count)
    rank = rank[:, None]
    # With equal weights the first k rows are enough. Every other place marks a slot of its own.
    size = count if weights is None else max(count, weights.shape[1])
    marks = xp.where((places < rank) & (pivots < size), pivots, places + size)
    is_pivot = framework.full((pivots.shape[0], size + count), 0, pivots.dtype)
    lateness = 2 * framework.put(is_pivot, marks, xp.ones_like(marks))[:, :size]
    if weights is not None:
        lateness = lateness + xp.astype(weights == 0, pivots.dtype)
    others = xp.astype(xp.argsort(lateness, axis=1, stable=True), pivots.dtype)
    later = xp.where(places < rank, 0, places - rank)
    return xp.where(places < rank, pivots, framework.take(others, later, 1))
