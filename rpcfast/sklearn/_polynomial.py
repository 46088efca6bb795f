"""Ridge regression with a polynomial kernel on columns that are not scaled, through its monomials.

The entries then span so many powers of ten that their rounding hides the low degrees, and the
penalty. A QR factorization of the monomials judges each on its own scale.
"""

import dataclasses
import math

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.special import factorial
from sklearn.preprocessing import PolynomialFeatures

from .._base.typing import Array, Tile
from ..kernels import Polynomial
from ..learning._enough import stands_for_whole
from ..learning.ridge._automatic import Regression
from ..matrices._passes import runs

_MOST_MONOMIALS = 3000
_ROWS = 4096


@dataclasses.dataclass(frozen=True)
class Monomials:
    """Features whose inner products are the kernel's entries."""

    powers: PolynomialFeatures
    scales: Array

    @classmethod
    def if_needed(cls, problem: Regression, shift: float) -> "Monomials | None":
        matrix = problem.matrix
        kernel = matrix.kernel.formula
        dim = matrix.kernel.dim
        if not (isinstance(kernel, Polynomial) and kernel.degree > 1 and kernel.columns is None):
            return None
        is_few = math.comb(dim + kernel.degree, dim) <= _MOST_MONOMIALS
        is_wanted = shift > 0 and stands_for_whole(matrix, problem.pivoting)
        if not (is_few and is_wanted and problem.is_blurred(shift)):
            return None
        powers = PolynomialFeatures(kernel.degree).fit(np.zeros((1, dim)))
        exponents = powers.powers_
        rest = kernel.degree - exponents.sum(axis=1)
        counts = factorial(kernel.degree) / factorial(rest) / factorial(exponents).prod(axis=1)
        widths = (np.asarray(kernel.bandwidth, float) ** exponents).prod(axis=1)
        return cls(powers, np.sqrt(counts * float(kernel.offset) ** rest) / widths)

    def __call__(self, tile: Tile) -> Array:
        """The first is a constant for the intercept."""
        tile = tile.toarray() if scipy.sparse.issparse(tile) else tile
        features = self.powers.transform(tile.astype(float)) * self.scales
        return np.column_stack([np.ones(len(features)), features])


@dataclasses.dataclass(frozen=True)
class MonomialModel:
    """It has what the estimators read of a ``RidgeModel``, with every row as a landmark."""

    monomials: Monomials
    slopes: Array
    landmarks: Tile
    #: They are right, but a sum over the landmarks would lose the function to rounding.
    coef: Array
    intercept: Array
    loo_errors: Array | None = None

    def predict(self, X: Tile, n_threads: int | None = None) -> Array:
        parts = [self.monomials(X[rows]) @ self.slopes for rows in runs(0, X.shape[0], _ROWS)]
        return np.concatenate(parts)


class MonomialFit:
    """The triangle R of √W·[monomials, y]."""

    def __init__(self, problem: Regression, monomials: Monomials) -> None:
        self._problem = problem
        self._monomials = monomials
        self._X = problem.matrix.points.read(np.arange(problem.matrix.size))
        self._first = int(not problem.fit_intercept)
        self._width = 1 + len(monomials.scales) - self._first
        self._triangle = np.empty((0, self._width + problem.targets.outputs))
        for rows in runs(0, problem.matrix.size, _ROWS):
            self._triangle = _triangle_of(self._triangle, self._weighted(rows))

    def _weighted(self, rows: slice) -> Array:
        problem = self._problem
        both = np.hstack([self._monomials(self._X[rows])[:, self._first :], problem.y[rows]])
        return np.asarray(both * np.sqrt(problem.weights[rows, None]))

    def _solved(self, shift: float) -> tuple[Array, Array]:
        """The triangle with the penalty, and the slopes."""
        width = self._width
        penalty = shift**0.5 * np.eye(width, self._triangle.shape[1])[1 - self._first :]
        R = _triangle_of(self._triangle, penalty)[:width]
        return R[:, :width], scipy.linalg.solve_triangular(R[:, :width], R[:, width:])

    def model(self, shifts: Array) -> MonomialModel:
        """There is one shift, or one for each output."""
        problem = self._problem
        tail = problem.targets.tail
        slopes = np.zeros((self._first + self._width, problem.targets.outputs))
        for shift in np.unique(shifts):
            outputs = np.broadcast_to(shifts == shift, slopes[0].shape)
            slopes[self._first :, outputs] = self._solved(shift)[1][:, outputs]
        found = MonomialModel(self._monomials, slopes, self._X, slopes, slopes[0].reshape(tail)[()])
        coef = (problem.y - found.predict(self._X)) * problem.weights[:, None] / shifts
        return dataclasses.replace(
            found, slopes=slopes.reshape(-1, *tail), coef=coef.reshape(-1, *tail)
        )

    def best_model(self, shifts: Array) -> MonomialModel:
        """That of the shift with the least leave-one-out error."""
        errors = np.array([self._leave_one_out(shift) for shift in shifts])
        return dataclasses.replace(self.model(shifts[[errors.argmin()]]), loo_errors=errors)

    def _leave_one_out(self, shift: float) -> float:
        R, slopes = self._solved(shift)
        total = 0.0
        for rows in runs(0, self._problem.matrix.size, _ROWS):
            design, y = np.hsplit(self._weighted(rows), [self._width])
            leverages = np.square(scipy.linalg.solve_triangular(R, design.T, "T")).sum(axis=0)
            slack = np.maximum(1 - leverages, np.finfo(float).eps)
            total += (np.square(y - design @ slopes).mean(axis=1) / slack**2).sum()
        return total / self._problem.weights.sum()


def _triangle_of(*parts: Array) -> Array:
    return np.asarray(np.linalg.qr(np.vstack(parts), mode="r"))
