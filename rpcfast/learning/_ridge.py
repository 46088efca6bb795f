"""Kernel ridge regression, restricted to the span of the pivots."""

import dataclasses
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg

from .._base.arguments import as_number
from .._base.products import matmul
from .._base.typing import Array, PerRow, Seed
from ..matrices._input import per_row
from ..matrices._kernel_matrix import as_matrix
from ..matrices._matrix import Matrix
from ._fit import Fit
from ._model import Model
from ._weights import as_weights, finite_tile, weight_tile


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class RidgeModel(Model):
    """The function x ↦ k(x, landmarks) @ coef + intercept.

    Attributes
    ----------
    coef : ndarray of shape (rank,) or (rank, m)
    intercept : float or ndarray of shape (m,)
    ridge : float
        The λ that was used.
    loo_errors : ndarray or None
        If ``ridge`` was a list: for each λ, the weighted mean of the squared leave-one-out
        errors, over rows and outputs.
    pivots : ndarray of shape (rank,)
    trace_error : float
        The relative trace error of the factor on these pivots.
    """

    coef: Array
    intercept: Any
    ridge: float
    loo_errors: Array | None

    _shown = ("rank", "ridge", "trace_error")

    def predict(
        self, X_new: Any, *, n_threads: int | None = None, progress: bool = False
    ) -> PerRow:
        """Evaluate the function at new points.

        Parameters
        ----------
        X_new, n_threads, progress
            As for `Selection.transform`.

        Returns
        -------
        ndarray of shape (M,) or (M, m)
            In the precision of A; a lazy Dask array, if ``X_new`` is one.
        """
        rows = self._rows_for(X_new, n_threads, progress)
        return rows.apply(self._landmarks, self.coef, self.intercept)


def kernel_ridge(
    A: Any,
    y: Any,
    rank: int | None = None,
    *,
    ridge: Any,
    sample_weight: Any = None,
    fit_intercept: bool = False,
    pivots: Any = "rpcholesky",
    rtol: float | None = None,
    rng: Seed = None,
    n_threads: int | None = None,
    progress: bool = False,
) -> RidgeModel:
    """Fit kernel ridge regression on the pivots, in memory that does not hold F.

    Minimises ``Σ wⱼ |f(xⱼ) + c − yⱼ|² + λN ‖f‖²`` over the functions f that the landmarks span.

    Parameters
    ----------
    A : KernelMatrix, array_like, sparse matrix or PSDMatrix
    y : array_like of shape (N,) or (N, m)
        Real or complex targets.
    rank : int, optional
        The most pivots to take.
    ridge : float or list of float
        λ ≥ 0. Of a list, the one with the least exact leave-one-out error is kept, for the price
        of one more sweep.
    sample_weight : array_like of shape (N,), optional
        The weights w ≥ 0. They do not affect the choice of pivots.
    fit_intercept : bool, default False
        Whether to fit the constant c, which is not penalised.
    pivots : str or array_like of int, default "rpcholesky"
        A rule of `pivoted_cholesky` other than ``"gibbs"``, or row numbers as for `nystrom`.
    rtol, rng, n_threads, progress
        As for `rpcholesky`.

    Returns
    -------
    RidgeModel

    Examples
    --------
    >>> x = np.linspace(0, 6, 5000)
    >>> A = rpcfast.KernelMatrix(x, bandwidth=1.0)
    >>> model = rpcfast.kernel_ridge(A, np.sin(x), 30, ridge=1e-10, rng=0)
    >>> model.predict([np.pi / 2]).round(4)
    array([1.])
    """
    is_list = np.ndim(ridge) > 0
    ridges = [as_number("ridge", value) for value in (ridge if is_list else [ridge])]
    if not ridges:
        raise ValueError("ridge is empty; give a number, or a list of them.")
    matrix = as_matrix(A, n_threads, progress)
    problem = RidgeProblem(matrix, y, sample_weight, fit_intercept, (rank, rtol, pivots, rng))
    errors = problem.leave_one_out(np.array(ridges) * matrix.size) if is_list else None
    best = ridges[0 if errors is None else errors.argmin()]
    return problem.model(best * matrix.size, best, errors)


class RidgeProblem:
    """The normal equations in the coordinates of F, (FᴴWF + shift·I) z = FᴴWy, from one sweep.

    The paper's equations in the coordinates of A[:, S] have the square of their condition number.
    """

    def __init__(
        self, matrix: Matrix, y: Any, weights: Any, fit_intercept: bool, choice: tuple[Any, ...]
    ) -> None:
        y = per_row("y", y, matrix.points)
        self._tail = y.shape[1:]
        self._rows = [y, as_weights("sample_weight", weights, matrix, 1.0)]
        if not matrix.on_dask:  # bad values should not cost a selection first
            matrix.call.run(
                lambda rows: _targets(rows.start, *(array[rows] for array in self._rows))[1].size,
                matrix.size,
                flops=100,
                row_bytes=64 * int(np.prod(self._tail)),
            )
        self._fit = fit = Fit(matrix, *choice)
        k, outputs = fit.rank, int(np.prod(self._tail))
        gram = fit.gram(_with_ones, self._rows, [y.dtype.kind == "c"] * (1 + outputs))
        self._total = gram[k, k].real
        if not self._total > 0:
            raise ValueError("sample_weight is zero for every row; at least one must be positive.")
        means = gram[k] / self._total if fit_intercept else np.zeros(len(gram), gram.dtype)
        self._f_mean, self._y_mean = means[:k], means[k + 1 :]
        self._own_leverage = 1 / self._total if fit_intercept else 0.0
        system = gram[:k]
        if fit_intercept:
            system -= self._total * np.outer(self._f_mean.conj(), means)
        if not np.isfinite(system).all():
            raise ValueError("The sums over y and sample_weight overflow. Rescale them.")
        self._gram, self._moments = system[:, :k], system[:, k + 1 :]
        if matrix.dtype.kind != "c":
            self._gram, self._f_mean = self._gram.real, self._f_mean.real

    def model(self, shift: Any, ridge: float, errors: Array | None = None) -> RidgeModel:
        """``shift`` is λN: one, or one for each output."""
        shifts = np.broadcast_to(shift, self._y_mean.shape)
        z = np.empty_like(self._moments)
        for value in np.unique(shifts):
            z[:, shifts == value] = self._solve(value, self._moments[:, shifts == value])
        intercept = (self._y_mean - self._f_mean @ z).reshape(self._tail)
        return RidgeModel(
            **self._fit.fields(),
            coef=self._fit.dual(z).reshape(len(z), *self._tail),
            intercept=intercept if self._tail else intercept.item(),
            ridge=ridge,
            loo_errors=errors,
        )

    def _solve(self, shift: float, moments: Array) -> Array:
        size = len(self._gram)
        if shift > 0 and size:
            shifted = self._gram.copy()
            shifted.flat[:: size + 1] += shift
            try:
                return scipy.linalg.cho_solve(
                    scipy.linalg.cho_factor(shifted, overwrite_a=True), moments
                )
            except np.linalg.LinAlgError:  # a shift below rounding level is no shift
                pass
        vectors, inverses = self._inverses(np.array([shift]))
        return vectors @ (inverses * (vectors.conj().T @ moments))

    def _inverses(self, shifts: Array) -> tuple[Array, Array]:
        """Eigenvectors, and 1 / (eigenvalue + shift) per shift; 0 where that is only noise."""
        values, vectors = np.linalg.eigh(self._gram)
        shifted = np.maximum(values, 0)[:, None] + shifts
        noise = 4 * np.finfo(float).eps * values.max(initial=0)
        return vectors, 1 / np.where(shifted > noise, shifted, np.inf)

    def leave_one_out(self, shifts: Array) -> Array:
        """The mean squared error for each shift, from the leverages h: residual / (1 − h)."""
        vectors, inverses = self._inverses(shifts)
        rotated = vectors.conj().T @ self._moments
        solutions = (inverses[:, :, None] * rotated[:, None]).reshape(
            len(vectors), shifts.size * rotated.shape[1]
        )
        function = partial(
            _left_out, vectors, inverses, solutions, self._f_mean, self._y_mean, self._own_leverage
        )
        return self._fit.sum(function, self._rows, passes=4) / self._total


def _targets(first_row: int, y: Array, weights: Array) -> tuple[Array, Array]:
    y = finite_tile("y", y, first_row)
    return y.reshape(len(y), -1), weight_tile("sample_weight", weights, first_row)


def _with_ones(first_row: int, F: Array, y: Array, weights: Array) -> tuple[Array, Array]:
    y, weights = _targets(first_row, y, weights)
    return np.column_stack([np.ones(len(y)), y]), weights


def _left_out(
    vectors: Array,
    inverses: Array,
    solutions: Array,
    f_mean: Array,
    y_mean: Array,
    own_leverage: float,
    first_row: int,
    F: Array,
    y: Array,
    weights: Array,
) -> Array:
    y, weights = _targets(first_row, y, weights)
    rotated = matmul(F - f_mean, vectors)  # the mean makes it double precision
    predictions = matmul(rotated, solutions).reshape(len(F), -1, y.shape[1])
    with np.errstate(all="ignore"):
        squares = (np.abs(predictions - (y - y_mean)[:, None]) ** 2).mean(axis=2)
        leverages = matmul((rotated * rotated.conj()).real.copy(), inverses) + own_leverage
        slack = 1 - weights[:, None] * leverages
        # A row that the fit passes through has no leave-one-out error to speak of.
        return np.where(slack > 0, weights[:, None] * squares / slack**2, np.inf).sum(axis=0)
