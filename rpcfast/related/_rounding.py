"""Telling a partial QR's residuals from rounding."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from .._base.products import squared_norms
from .._base.typing import Array

#: The epsilons of its norm by which storing and projecting a column may move it.
_ROUNDING = 4
_DOUBLE_EPS = 2.0**-52


class Rounding:
    """How large a residual rounding can leave of a column that the pivots span.

    Let b = Σ cᵢbᵢ, over the pivots bᵢ. If each column moves by a share δ of its norm, the residual
    of b is about δ·√(‖b‖² + Σ |cᵢ|²‖bᵢ‖²). That is far above δ‖b‖ where large columns cancel, as in
    profit = revenue − cost, and no column's unit has a say in it.

    δ is a few epsilons, until a residual shows noise that ``matrix_rank`` would not count, in B as
    it is or with columns of length 1. It is then the tolerance of that function for the latter.
    """

    def __init__(self, B: Array, weights: Array, eps: float) -> None:
        self._B = B
        self._norms = np.sqrt(weights)
        self._total = float(weights.sum())
        self._share = _ROUNDING * eps
        self._most_share = max(B.shape) * _DOUBLE_EPS * B.shape[1] ** 0.5
        self._evened = _Spectrum(B, 1 / np.where(weights > 0, self._norms, np.inf))
        self._given = _Spectrum(B, np.ones(len(weights)))

    def finds_noise(self, Q: Array, R: Array, done: int, pivots: list[int], column: int) -> bool:
        """Whether a column's residual raises δ. It stands in Q after the pivots' rows, and R has
        only the first ``done`` of those. Its size alone cannot tell: a direction that is faint in
        each column, but lies in many, has a singular value that counts."""
        rank = len(pivots)
        size = float(abs(R[rank, column])) ** 2
        if self._share >= self._most_share or size >= self._most_share**2 * rank * self._total:
            return False
        share = min(self._evened.tolerance, self._most_share)
        if share <= self._share:
            return False
        reach = self._reaches(R, pivots, [column])[0]
        if not self._share**2 * reach < size <= share**2 * reach:
            return False
        seen = self._evened.rank
        rows = np.vstack([R[seen:done], Q[max(seen, done) : rank + 1].conj() @ self._B])
        if self._evened.counts_last(rows) and self._given.counts_last(rows):
            return False
        self._share = share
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


class _Spectrum:
    """The singular values of B times a scale for each column, as the rows of R show them."""

    def __init__(self, B: Array, scales: Array) -> None:
        self._B = B
        self._scales = scales
        self._basis = np.empty((0, B.shape[1]), B.dtype)

    @property
    def rank(self) -> int:
        return len(self._basis)

    @cached_property
    def tolerance(self) -> float:
        """That of ``matrix_rank`` in double precision. That of single would take 1% of a tall B for
        rounding."""
        v = np.random.default_rng(0).normal(size=len(self._scales))
        for _ in range(3):  # the power method
            u = self._B @ (v / np.linalg.norm(v) * self._scales)
            v = ((u / np.linalg.norm(u)).conj() @ self._B).conj() * self._scales
        # That estimate is from below, and noise of one size is a larger share of a short column.
        return 2 * float(np.linalg.norm(v)) * max(self._B.shape) * _DOUBLE_EPS

    def counts_last(self, rows: Array) -> bool:
        """Take in the next rows of R. The last one's distance from the span of all before it is
        about their least singular value."""
        rows = rows * self._scales
        for _ in range(2):
            rows -= (rows.conj() @ self._basis.T).conj() @ self._basis
        more, triangle = np.linalg.qr(rows.T)
        self._basis = np.vstack([self._basis, more.T])
        return bool(abs(triangle[-1, -1]) > self.tolerance)
