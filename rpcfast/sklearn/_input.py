"""Frames, times and gaps on their way to scikit-learn's checks, which read none of them reliably.

Whether scikit-learn sees a frame's names depends on both libraries' versions. It reads a time as a
count of its unit, whichever unit that is, and fails on many other types of column. It
reads what lies under a mask, or under a null of Arrow's categories, as if it were data.
"""

from typing import Any

import numpy as np
import scipy.sparse
from sklearn.utils.validation import _get_feature_names

from .._base.convert import (
    as_array,
    has_masked_rows,
    is_dask,
    is_numeric_array,
    missing_error,
    unmasked,
    unwrapped,
)
from .._base.frames import (
    Column,
    Frame,
    column_names,
    in_order_of,
    opened,
    series_parts,
    with_times,
)
from .._base.sparse_frames import all_sparse, densified
from .._base.times import as_seconds, is_missing, tick_of
from .._base.typing import Array
from ..kernels._formula import is_formula


def present(name: str, values: Any) -> Any:
    """Numbers or labels as scikit-learn can read them. Raises if one is masked or null.

    An array of plain numbers is not searched for NaN, which scikit-learn sees for itself.
    """
    if values is None or is_numeric_array(values) or np.isscalar(values):
        return values
    if scipy.sparse.issparse(values):
        return values
    values = unwrapped(name, values)
    if is_dask(values):
        values = values.compute()
    if not isinstance(getattr(values, "dtype", None), np.dtype):  # NumPy may not see its nulls
        if isinstance(table := opened(values), Frame):
            for column in table.columns:
                _refuse_gaps(f"{name}'s column {column.label!r}", column.values)
            return values if table.native is None else densified(table.native)
        for column in series_parts(values) or []:
            _refuse_gaps(name, column.values)
    array = unmasked(name, as_array(name, values))
    if array.ndim == 0:
        return values
    _refuse_gaps(name, array)
    # Labels in a list are of the type that NumPy gives them, not objects.
    return values if isinstance(values, list | tuple) and array.dtype == object else array


def _refuse_gaps(name: str, array: Array) -> None:
    if array.dtype.kind in "fcmM":
        is_gap = np.isnan(array)
    elif array.dtype.kind in "OT":
        is_gap = np.array([is_missing(cell) for cell in array.flat], bool).reshape(array.shape)
    else:
        return
    if is_gap.any():
        raise missing_error(name, np.argwhere(is_gap)[0])


def with_gaps(X: Any) -> Any:
    """For a model that takes missing cells: X with NaN, NaT or None in place of masked ones."""
    if has_masked_rows(X) or _is_column(X):
        X = as_array("X", X)
    if not isinstance(X, np.ma.MaskedArray):
        return X
    if X.dtype.kind in "mM":
        return np.where(X.mask, np.array("NaT", X.dtype), X.data)
    are_long = X.dtype.kind in "iu" and (np.abs(X.compressed()) >= 2**53).any()
    if X.dtype.kind in "biufc" and not are_long:
        return np.where(X.mask, np.nan, X.data)
    return np.where(X.mask, np.array(None), X.data.astype(object))


def _is_column(X: Any) -> bool:
    """Whether it is flat, so that it is a table only if its cells are vectors."""
    return hasattr(X, "__array__") and len(getattr(X, "shape", (0,))) == 1


def open_table(X: Any) -> Any:
    """A ``Frame``, if X is a frame or holds times. A column of vectors becomes their rows."""
    if is_numeric_array(X):
        return X
    X = opened(unwrapped("X", X))
    if not isinstance(X, Frame):
        X = as_array("X", X) if _is_column(X) else X
        return with_times(X) or X
    if X.native is not None and len(X.labels) != X.native.shape[1]:
        nested = [label for label in X.labels if label not in set(_labels_of(X.native))]
        raise ValueError(
            f"X has a column of arrays or structs, which holds {nested[0]!r}. Give each of its "
            "parts a column of its own, as polars's unnest and arr.to_struct do."
        )
    return X


def _labels_of(native: Any) -> list[Any]:
    return list(getattr(native, "column_names", native.columns))


def in_fitted_order(names: Array | None, X: Any, estimator_has_names: bool) -> Any:
    """Match an opened table's columns by name, unless scikit-learn will check their order."""
    if not isinstance(X, Frame):
        return X
    if estimator_has_names and _get_feature_names(X.native) is not None:
        return X
    return in_order_of(names, "X", X)


def has_hidden_names(X: Frame) -> bool:
    """Whether it has names that scikit-learn does not see. Those are matched here instead."""
    return column_names(X) is not None and _get_feature_names(X.native) is None


def ticks_of(X: Any) -> list[float | None]:
    """For each column of an opened table, the seconds in its unit; empty if none holds times."""
    if not isinstance(X, Frame) or X.is_numeric:
        return []
    ticks = [tick_of(column.values) for column in X.columns]
    return ticks if any(ticks) else []


def as_plain(X: Any, ticks: list[float | None]) -> Any:
    """An opened table as scikit-learn can read it, with its times as counts of ``ticks``."""
    if not isinstance(X, Frame):
        return present("X", X)
    if X.is_sparse:
        return all_sparse(X.native)
    if X.numbers is not None:
        return X.numbers if X.native is None else X.native
    if len(ticks) != len(X.labels):
        ticks = [None] * len(X.labels)
    columns = [_numbers(column, tick) for column, tick in zip(X.columns, ticks, strict=True)]
    return X.refilled(np.column_stack(columns)) if columns else np.empty(X.shape)


def dense_for(kernel: Any, X: Any) -> Any:
    """A callable that is not one of our kernels is given arrays, however a frame stores them."""
    return densified(X) if callable(kernel) and not is_formula(kernel) else X


def _numbers(column: Column, tick: float | None) -> Array:
    values = column.values
    if (own_tick := tick_of(values)) is not None:
        return as_seconds(values) / (tick or own_tick)
    if values.dtype.kind in "biufc":
        return values
    numbers = np.empty(len(values))
    for row, cell in enumerate(values):
        try:
            # With an older NumPy, float() takes an array of one number.
            plain = cell.tolist() if isinstance(cell, np.ndarray) else cell
            numbers[row] = np.nan if is_missing(cell) else float(plain)
        except (TypeError, ValueError):
            kind = "string" if isinstance(cell, str) else type(cell).__name__
            raise ValueError(
                f"X's column {column.label!r} must hold numbers, but has the {kind} {cell!r} "
                f"at row {row}. Encode or drop that column."
            ) from None
    return numbers
