"""Per-row weights and targets, checked a tile at a time."""

from typing import Any

import numpy as np

from .._base.convert import cast, require_finite
from .._base.products import double_dtype
from .._base.typing import Array, PerRow
from ._input import per_row
from ._matrix import Matrix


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
