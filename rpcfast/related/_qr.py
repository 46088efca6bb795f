"""Column-pivoted partial QR: what pivoted Cholesky of BᴴB is to B itself."""

import dataclasses
from collections.abc import Callable
from functools import cached_property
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

#: A column retires once its residual's norm is at most this many epsilons of its own norm.
_FLOOR = 32
#: The epsilons of its norm by which storing and projecting a column may move it.
_ROUNDING = 4
_DOUBLE_EPS = 2.0**-52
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
        rounding = _Rounding(B, weights, eps)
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
                if rounding.finds_noise(R, Q[start:k], pivots, s, g):
                    accurate_above[weights > 0] = np.inf
                if size < rounding.ceiling(k) and size <= rounding.floors(R, pivots, [s])[0]:
                    continue
                R[k, s] = length = size**0.5
                Q[k] = g / length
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


class _Rounding:
    """How large a residual rounding can leave of a column that the pivots span.

    Let b = Σ cᵢbᵢ, over the pivots bᵢ. If each column moves by a share δ of its norm, the residual
    of b is about δ·√(‖b‖² + Σ |cᵢ|²‖bᵢ‖²). That is far above δ‖b‖ where large columns cancel, as in
    profit = revenue − cost, and no column's unit has a say in it.

    δ is a few epsilons, until a residual shows noise that ``matrix_rank`` would not count.
    """

    def __init__(self, B: Array, weights: Array, eps: float) -> None:
        self._B = B
        self._norms = np.sqrt(weights)
        self._inverses = 1 / np.where(weights > 0, self._norms, np.inf)
        self._total = float(weights.sum())
        self._share = _ROUNDING * eps
        #: The tolerance of ``matrix_rank``, beside B's norm. It is that of double precision, since
        #: that of single would take 1% of a tall B for rounding.
        self._tolerance = max(B.shape) * _DOUBLE_EPS
        self._most_share = self._tolerance * B.shape[1] ** 0.5

    @cached_property
    def _noisy_share(self) -> float:
        """That tolerance for B with columns of length 1."""
        v = np.random.default_rng(0).normal(size=len(self._norms))
        for _ in range(3):  # the power method
            u = self._B @ (v * self._inverses)
            v = ((u / np.linalg.norm(u)).conj() @ self._B).conj() * self._inverses
        # That estimate is from below, and noise of one size is a larger share of a short column.
        return min(2 * float(np.linalg.norm(v)) * self._tolerance, self._most_share)

    def finds_noise(
        self, R: Array, recent: Array, pivots: list[int], column: int, residual: Array
    ) -> bool:
        """Whether this residual raises δ. Its size alone cannot tell: a direction that is faint in
        each column, but lies in many, has a singular value that counts. R still lacks the rows of
        the ``recent`` columns of Q."""
        size = squared_norms(residual[None])[0]
        if size >= self._most_share**2 * len(pivots) * self._total:
            return False
        if self._share >= self._most_share or self._share >= self._noisy_share:
            return False
        reach = self._reaches(R, pivots, [column])[0]
        if not self._share**2 * reach < size <= self._noisy_share**2 * reach:
            return False
        new = np.vstack([recent, residual / size**0.5]).conj() @ self._B
        rows = np.vstack([R[: len(pivots) - len(recent)], new]) * self._inverses
        if _distance_of_last(rows) > self._noisy_share:
            return False
        self._share = self._noisy_share
        return True

    def ceiling(self, rank: int) -> float:
        """No squared residual above this is rounding. It spares most columns a look at c."""
        return self._share**2 * rank * self._total

    def floors(self, R: Array, pivots: list[int], columns: Any) -> Array:
        """For some columns, the squared residual up to which they count as spanned."""
        return self._share**2 * self._reaches(R, pivots, columns)

    def _reaches(self, R: Array, pivots: list[int], columns: Any) -> Array:
        """‖b‖² + Σ |cᵢ|²‖bᵢ‖²."""
        known = R[: len(pivots)]
        with np.errstate(all="ignore"):  # below its diagonal, the triangle may not be set yet
            triangle = known[:, pivots] / self._norms[pivots]
            terms = scipy.linalg.solve_triangular(triangle, known[:, columns], check_finite=False)
            sizes = self._norms[columns] ** 2 + squared_norms(terms.T)
        # Nearly dependent pivots make any c large, but good ones leave no more of δB than this.
        return np.fmin(sizes, len(pivots) * self._total)


def _distance_of_last(rows: Array) -> float:
    """From the span of the other rows. It is about their least singular value."""
    gram = rows @ rows.conj().T
    lengths = np.sqrt(gram.diagonal().real[:-1])
    cosines = gram[:-1, :-1] / lengths / lengths[:, None]
    shares = np.linalg.lstsq(cosines.T, gram[-1, :-1] / lengths, rcond=None)[0] / lengths
    return float(np.linalg.norm(rows[-1] - shares @ rows[:-1]))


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
