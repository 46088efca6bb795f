"""Frames and times on their way to scikit-learn's checks, which read neither reliably.

Whether scikit-learn sees a frame's names depends on both libraries' versions. It reads a time as a
count of its unit, whichever unit that is, and fails on many other types of column.
"""

from typing import Any

import numpy as np
from sklearn.utils.validation import _get_feature_names

from .._base.frames import Column, Frame, column_names, in_order_of, opened, with_times
from .._base.times import as_seconds, is_missing, tick_of
from .._base.typing import Array


def open_table(X: Any) -> Any:
    """A ``Frame``, if X is a frame or holds times."""
    X = opened(X)
    if not isinstance(X, Frame):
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
    if not isinstance(X, Frame) or X.numbers is not None:
        return []
    ticks = [tick_of(column.values) for column in X.columns]
    return ticks if any(ticks) else []


def as_plain(X: Any, ticks: list[float | None]) -> Any:
    """An opened table as scikit-learn can read it, with its times as counts of ``ticks``."""
    if not isinstance(X, Frame):
        return X
    if X.numbers is not None:
        return X.numbers if X.native is None else X.native
    if len(ticks) != len(X.labels):
        ticks = [None] * len(X.labels)
    columns = [_numbers(column, tick) for column, tick in zip(X.columns, ticks, strict=True)]
    return X.refilled(np.column_stack(columns)) if columns else np.empty(X.shape)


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
