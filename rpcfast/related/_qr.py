"""Column-pivoted partial QR: what pivoted Cholesky of BᴴB is to B itself."""

import dataclasses
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
import scipy.linalg

from .._base.arguments import as_generator, as_integer
from .._base.call import Call
from .._base.convert import as_finite
from .._base.docs import described
from .._base.native import core
from .._base.products import squared_norms
from .._base.result import Result
from .._base.typing import Array, Seed
from ..cholesky.rules._choice import resolve_rule
from ._rounding import Rounding

#: A column retires once its residual's norm is at most this many epsilons of its own norm.
_FLOOR = 32
#: Columns proposed for each pass over B.
_PROPOSALS = 128
#: From the columns' weights and the number still wanted: columns to try, and the squared norm that
#: each one's residual must then exceed.
Draw = Callable[[Array, int], tuple[Array, Array]]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PartialQR(Result):
    """B ≈ q @ r, the projection of B onto the span of some of its columns.

    Attributes
    ----------
    q : ndarray of shape (M, rank)
        Orthonormal columns.
    r : ndarray of shape (rank, N)
        In the column order of B, so ``r[:, pivots]`` is upper triangular.
    pivots : ndarray of shape (rank,)
        Fewer than asked for, if these span the other columns to within rounding.
    """

    q: Annotated[Array, "number M k"]
    r: Annotated[Array, "number k N"]
    pivots: Annotated[Array, "index k"]

    _shown = ("rank",)

    @property
    def rank(self) -> int:
        """The number of pivots."""
        return len(self.pivots)


@described
def rpqr(
    B: Any, rank: int, *, block_size: int = 1, rng: Seed = None, progress: bool = False
) -> PartialQR:
    """Compute a partial QR, drawing each column in proportion to its residual's squared norm.

    Parameters
    ----------
    B : array_like of shape (M, N)
        Real or complex. A sparse matrix is made dense.
    rank : int
        The most columns to take.
    block_size : int, default 1
        How many to draw from the same residual. More than 1 is a different law, and seldom faster.
    {rng, progress}

    Returns
    -------
    PartialQR

    Examples
    --------
    >>> B = np.outer(np.arange(5.0), np.arange(8.0))
    >>> qr = rpcfast.rpqr(B, 3, rng=0)
    >>> qr.rank, np.allclose(qr.q @ qr.r, B)
    (1, True)
    """
    block_size = as_integer("block_size", block_size, 1)
    generator = as_generator(rng)

    def draw(weights: Array, most: int) -> tuple[Array, Array]:
        count = min(block_size, most) if block_size > 1 else min(_PROPOSALS, 2 * most)
        drawn = np.empty(count, np.intp)
        core.sample_alias(weights, generator.random((count, 2)), drawn)
        # Rejection sampling: a column is taken with the chance that is left of its weight, so
        # each one taken follows the law of the residual at that moment.
        return drawn, weights[drawn] * (generator.random(count) if block_size == 1 else 0)

    return _partial_qr(B, rank, draw, progress)


@described
def pivoted_qr(
    B: Any,
    rank: int,
    *,
    rule: str = "greedy",
    beta: float | None = None,
    rng: Seed = None,
    progress: bool = False,
) -> PartialQR:
    """Compute a partial QR with a rule for its columns.

    Parameters
    ----------
    B : array_like of shape (m, n)
    rank : int
        The most columns to take.
    rule : {"greedy", "gibbs", "uniform", "rpcholesky"}, default "greedy"
        The rule of pivoted Cholesky on BᴴB, whose residual diagonal is the squared norms of the
        residual columns. Each rule draws one column at a time. Greedy's ties go to the lowest
        column or, with ``rng``, to one at random.
    beta : float, optional
        For ``"gibbs"``.
    {rng, progress}

    Returns
    -------
    PartialQR

    Examples
    --------
    >>> rpcfast.pivoted_qr([[1.0, 0.0, 3.0], [0.0, 2.0, 0.0]], 2).pivots
    array([2, 1])
    """
    rule, beta = resolve_rule(rule, beta, ("greedy", "gibbs", "uniform", "rpcholesky"))
    beta = {"greedy": np.inf, "uniform": 0.0}.get(rule, beta)
    generator = as_generator(rng)

    def draw(weights: Array, most: int) -> tuple[Array, Array]:
        powers = np.where(weights > 0, (weights / weights.max()) ** beta, 0)
        if rule == "greedy" and rng is None:
            return np.array([weights.argmax()]), np.zeros(1)
        return np.array([core.sample_cumulative(powers, generator.random())]), np.zeros(1)

    return _partial_qr(B, rank, draw, progress)


def _partial_qr(B: Any, rank: Any, draw: Draw, progress: bool) -> PartialQR:
    B = as_finite("B", B)
    if B.ndim != 2 or B.size == 0:
        raise ValueError(f"B must have two dimensions, with rows and columns, not shape {B.shape}.")
    rank = min(as_integer("rank", rank), *B.shape)
    eps = float(np.finfo(B.dtype).eps)
    with np.errstate(under="ignore"), Call(1, progress).bar("select", rank, "pivots") as advance:
        B, weights, scale = _safe_to_square(B)
        Q = np.empty((rank, len(B)), B.dtype)
        R = np.empty((rank, B.shape[1]), B.dtype)
        floors = (_FLOOR * eps) ** 2 * weights
        accurate_above = eps**0.5 * weights
        rounding = Rounding(B, weights, eps)
        pivots: list[int] = []
        while len(pivots) < rank and weights.any():
            start = len(pivots)
            drawn, bars = draw(weights, rank - start)
            residuals = _residuals(B, Q[:start], R[:start], drawn)
            for s, g, bar in zip(drawn.tolist(), residuals, bars, strict=True):
                if len(pivots) == rank or weights[s] == 0:
                    continue
                k = len(pivots)
                if k > start:  # R's new rows come after the block, but ``floors`` needs this part
                    R[start:k, s] = along = _coordinates(g, Q[start:k])
                    g = g - along @ Q[start:k]
                    if squared_norms(g[None])[0] < bar:
                        continue
                # Once leaves g only as orthogonal as B is well conditioned.
                g = g - _coordinates(g, Q[:k]) @ Q[:k]
                size = squared_norms(g[None])[0]
                weights[s] = accurate_above[s] = 0
                if size <= floors[s]:
                    continue
                R[k, s] = length = scipy.linalg.norm(g, check_finite=False)  # size may be denormal
                Q[k] = g / length
                if rounding.finds_noise(Q, R, start, pivots, s):
                    accurate_above[weights > 0] = np.inf
                if size >= rounding.ceiling(k) or size > rounding.floors(R, pivots, [s])[0]:
                    pivots.append(s)
            done = len(pivots)
            np.matmul(Q[start:done].conj(), B, out=R[start:done])
            weights = np.maximum(weights - squared_norms(R[start:done].T), 0)
            # Subtracting loses the norms that have shrunk most, so compute those afresh.
            stale = np.flatnonzero((weights < accurate_above) & (done < rank))
            for at in range(0, len(stale), 512):
                some = stale[at : at + 512]
                fresh = _residual_norms(B, Q[:done], R[:done], some)
                fresh[fresh <= floors[some]] = 0
                if fresh.any() and fresh[fresh > 0].min() < rounding.ceiling(done):
                    fresh[fresh <= rounding.floors(R, pivots, some)] = 0
                weights[some] = fresh
                accurate_above[some] = eps**0.5 * weights[some]
            advance(done - start)
        R = R[: len(pivots)] * scale
    R[:, pivots] = np.triu(R[:, pivots])
    return PartialQR(Q[: len(pivots)].T, R, np.array(pivots, np.intp))


def _safe_to_square(B: Array) -> tuple[Array, Array, float]:
    """B over a power of two, its columns' squared norms, and that power. It is seldom a copy."""
    with np.errstate(over="ignore"):
        weights = squared_norms(B.T)
    # The squares are in double precision. Scaling down sooner would flush small float32 columns.
    if 1e-16 < weights.max() < 1e70:
        return B, weights, 1.0
    limit = np.finfo(B.dtype).maxexp - 2
    scale = 2.0 ** int(np.clip(np.frexp(np.abs(B).max())[1], -limit, limit))
    B = B / scale
    return B, squared_norms(B.T), scale


def _residuals(B: Array, Q: Array, R: Array, columns: Any) -> Array:
    """Some columns of B − QR, as rows."""
    residuals = R[:, columns].T @ Q
    return np.subtract(B[:, columns].T, residuals, out=residuals)


def _residual_norms(B: Array, Q: Array, R: Array, columns: Array) -> Array:
    """The squared norms of some columns of B − QR, whose numbers rise."""
    span = slice(columns[0], columns[-1] + 1)
    if span.stop - span.start > 2 * len(columns) or B.flags.f_contiguous:
        return squared_norms(_residuals(B, Q, R, columns))
    # Gathering columns costs more than also computing the few between them.
    residuals = Q.T @ R[:, span]
    return squared_norms(np.subtract(B[:, span], residuals, out=residuals).T)[columns - span.start]


def _coordinates(g: Array, Q: Array) -> Array:
    return (Q @ g.conj()).conj()
