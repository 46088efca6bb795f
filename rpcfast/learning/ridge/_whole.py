"""Ridge regression on the whole matrix: (A + shift·W⁻¹) coef = y, with every row as a landmark.

An intercept is not penalised, so the coefficients then sum to 0.
"""

import numpy as np
from scipy.linalg import lapack

from ..._base.errors import NotPSDError
from ..._base.products import squared_norms
from ..._base.typing import Array
from ...cholesky._approximation import Approximation
from ...linalg._formed import inverse_in_place, keep_above
from ...matrices._matrix import Matrix
from ...matrices._passes import check_symmetric, runs
from .._bandwidth import LINKED, check_formed
from .._enough import EXACT_ROWS, formed
from .._solve import solve_after
from .._system import ShiftedSystem

#: As shares of y's deviation: the residual that is aimed at, and the most that rounding may leave.
#: The fitted values are no further off than that.
_AIM = 1e-7
_AIM_ON_FEW_ROWS = 1e-10
_MOST_RESIDUAL = 0.02


def deviations(y: Array, weights: Array) -> Array:
    """For each output, the root of its weighted mean square about its mean; or its size, if it is
    constant."""
    shares = weights / weights.sum()
    sizes = (np.sqrt(shares / shares.max())[:, None] * np.abs(y)).max(axis=0)
    y = y / np.where(sizes > 0, sizes, 1)
    spreads = np.sqrt(np.einsum("i,ij->j", shares, (y - np.einsum("i,ij->j", shares, y)) ** 2))
    return np.where(spreads > 1e-13, spreads, 1) * np.where(sizes > 0, sizes, 1)


def solve_whole(
    matrix: Matrix, factor: Approximation | None, y: Array, shifts: Array, fit_intercept: bool
) -> tuple[Array, Array] | None:
    """The coefficients and the intercepts, given a shift for each row. With any factor of A, it
    takes the cheaper solver and checks the result. None if the shifts are lost in rounding, or if
    iterations fail and A does not fit in memory."""
    weights = shifts.min() / shifts if shifts.min() else np.ones(len(y))
    centre = np.average(y, 0, weights) if fit_intercept else np.zeros(y.shape[1])
    b = np.column_stack([y - centre, np.ones(len(y))]) if fit_intercept else y
    if factor is None:
        x = _directly(matrix, b, shifts)
    else:
        sizes = np.maximum(np.abs(y - centre).max(axis=0), 1e-300)
        share = float((deviations(y, weights) / sizes).min(initial=1))
        x = _checked(matrix, factor, b, shifts, share)
    if x is None:
        return None
    if not fit_intercept:
        return x, centre
    coef = x[:, :-1]
    of_ones = x[:, -1:]
    intercept = coef.sum(axis=0) / of_ones.sum()
    return coef - of_ones * intercept, centre + intercept


def _directly(matrix: Matrix, b: Array, shifts: Array) -> Array | None:
    lower = formed(matrix)
    if lower is None:
        return None
    check_formed(matrix, lower, LINKED)
    return inverse_in_place(lower, shifts)(b)


def _checked(
    matrix: Matrix, factor: Approximation, b: Array, shifts: Array, share: float
) -> Array | None:
    """y's deviation is that ``share`` of the size of b."""
    aim = _AIM if matrix.size > EXACT_ROWS else _AIM_ON_FEW_ROWS
    if matrix.size <= EXACT_ROWS and not matrix.kernel.has_coordinates:
        check_symmetric(matrix, "A ridge regression")
    # A product with all of an explicit matrix is cheap, and shows any asymmetry.
    is_symmetric = matrix.kernel.has_coordinates
    system = ShiftedSystem(matrix, b, shifts, aim * share, is_symmetric=is_symmetric)
    try:
        found = solve_after(system, matrix, factor, shifts)
    except NotPSDError:
        if matrix.kernel.surely_psd:
            return None
        raise
    if found is None or not found.residuals[-1] <= _MOST_RESIDUAL * share:
        check_symmetric(matrix, "A ridge regression")
        return None
    return found.x


def leave_one_out_of_whole(
    lower: Array, y: Array, weights: Array, shifts: Array, fit_intercept: bool
) -> Array:
    """As ``leave_one_out``, from A's lower triangle, which is overwritten. With G the inverse of
    the system, the error of row i is (Gy)ᵢ / Gᵢᵢ."""
    keep_above(lower)
    diagonal = lower.diagonal().copy()
    scores = []
    for shift in shifts:
        inverse = inverse_in_place(lower, shift / weights)
        coef = inverse(y - np.average(y, 0, weights) * fit_intercept)
        of_ones = inverse(np.ones((len(y), 1)))
        lapack.dtrtri(lower.T, overwrite_c=True)
        precisions = np.zeros(len(y))
        for rows in runs(0, len(y), 256):
            precisions[: rows.stop] += squared_norms(
                np.tril(lower[rows, : rows.stop], rows.start).T
            )
            _restore(lower, rows, diagonal)
        if fit_intercept:
            coef -= of_ones * coef.sum(axis=0) / of_ones.sum()
            precisions -= of_ones[:, 0] ** 2 / of_ones.sum()
        squares = np.square(coef / precisions[:, None]).mean(axis=1)
        scores.append(np.average(squares, weights=weights))
    return np.array(scores)


def _restore(square: Array, rows: slice, diagonal: Array) -> None:
    """Some rows of A's lower triangle, from the upper one."""
    square[rows, : rows.start] = square[: rows.start, rows].T
    above = np.triu(square[rows, rows], 1)
    square[rows, rows] = above + above.T + np.diag(diagonal[rows])
