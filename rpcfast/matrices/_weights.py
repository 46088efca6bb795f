"""Checking the weights, shifts and targets that come with a number for each row."""

import math
from typing import Any

import numpy as np

from .._base.arguments import as_number
from .._base.convert import cast, is_dask, require_finite
from .._base.native import core
from .._base.products import double_dtype
from .._base.typing import Array, PerRow
from ._input import per_row
from ._matrix import Matrix, computed


def as_weights(name: str, weights: Any, matrix: Matrix, default: float) -> PerRow:
    """One real number per row, or one for all."""
    if weights is None or isinstance(weights, int | float | np.integer | np.floating):
        return matrix.points.constant(default if weights is None else float(weights))
    array = per_row(name, weights, matrix.points)
    if array.shape[1:] not in ((), (1,)) or array.dtype.kind == "c":
        raise ValueError(
            f"{name} must be one real number per row, got {array.dtype} {array.shape}."
        )
    return array if array.ndim == 1 else array[:, 0]


def with_weights(matrix: Matrix, weights: Any) -> Matrix:
    if weights is None:
        return matrix
    weights, most = _nonnegative("weights", weights, matrix)
    # A power of two changes neither pivots nor relative errors, and keeps the budgets in range.
    half = 2.0 ** -(math.frexp(most)[1] // 2)
    return matrix.weighted(weights * half * half)


def with_shift(matrix: Matrix, shift: Any) -> Matrix:
    if shift is None:
        return matrix
    if np.ndim(shift) == 0:
        shift = most = as_number(
            "shift", np.asarray(shift).item() if hasattr(shift, "item") else shift
        )
    else:
        shift, most = _nonnegative("shift", shift, matrix)
    return matrix.shifted(shift) if most > 0 else matrix


def _nonnegative(name: str, given: Any, matrix: Matrix) -> tuple[PerRow, float]:
    """A checked double for each row, and the largest."""
    values = as_weights(name, given, matrix, 1.0).astype(float, copy=False)
    if is_dask(values):
        least = float(computed(values.min()))
        most = float(computed(values.max()))
    else:
        _, most, _, least = core.summarise(values, None)
    if not (least >= 0 and most < math.inf):
        weight_tile(name, np.asarray(values), 0)  # it raises, and names the row
    return values, most


def finite_tile(name: str, values: Array, first_row: int) -> Array:
    return require_finite(name, cast(values, double_dtype(values.dtype)), first_row)


def weight_tile(name: str, values: Array, first_row: int) -> Array:
    weights = finite_tile(name, values, first_row)
    if weights.min() < 0:
        row = weights.argmin()
        raise ValueError(
            f"{name} must not be negative, got {weights[row]} at row {first_row + row}."
        )
    return weights
