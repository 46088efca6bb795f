"""Reading a table as people hold it: each column as numbers, or as text."""

import decimal
import numbers
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .._base.frames import Column, Frame
from .._base.hashing import row_keys
from .._base.times import as_seconds, is_missing, is_time
from .._base.typing import Array, Tile

#: Stands for a missing cell in a column of text, where it is one more level.
MISSING = "\x00missing"


class Table(NamedTuple):
    #: With NaN for a missing cell, and times as seconds.
    numbers: Tile
    #: Strings, as objects.
    text: Array
    #: For each column of the input, whether it is among the text.
    is_text: Array

    def take(self, rows: Array) -> "Table":
        return Table(self.numbers[rows], self.text[rows], self.is_text)


def read_table(X: Any, is_text: Array | None = None) -> Table:
    """``X`` is a ``Frame``, or a checked array. ``is_text`` is that of the table fitted on."""
    size, width = X.shape
    labels = X.labels if isinstance(X, Frame) else range(width)
    if isinstance(X, Frame) and X.numbers is not None:
        X = X.numbers
    has_text = is_text is not None and is_text.any()
    if not isinstance(X, Frame) and X.dtype.kind in "biuf" and not has_text:
        table = Table(
            X.astype(float, copy=False), np.empty((size, 0), object), np.zeros(width, bool)
        )
    else:
        if isinstance(X, Frame):
            given = X.columns
        else:
            given = [Column.of(label, X[:, at]) for at, label in enumerate(labels)]
        columns = [
            _column(column, None if is_text is None else is_text[at])
            for at, column in enumerate(given)
        ]
        kinds = np.array([column.dtype == object for column in columns])
        table = Table(
            np.empty((size, (~kinds).sum())), np.empty((size, kinds.sum()), object), kinds
        )
        for part, wanted in ((table.numbers, ~kinds), (table.text, kinds)):
            for at, number in enumerate(np.flatnonzero(wanted)):
                part[:, at] = columns[number]
    if not scipy.sparse.issparse(X) and (infinite := np.isinf(table.numbers)).any():
        row, at = np.argwhere(infinite)[0]
        label = labels[np.flatnonzero(~table.is_text)[at]]
        raise ValueError(
            f"X contains infinity at row {row}, column {label!r}. "
            "Replace it with a number, or with NaN if the value is missing."
        )
    return table


def _column(column: Column, as_text: bool | None) -> Array:
    label = column.label
    values = column.values
    categories = column.is_category
    if values.dtype.kind in "mM" and not (categories if as_text is None else as_text):
        return as_seconds(values)
    if values.dtype.kind in "mM":
        values = as_seconds(values)
    if values.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: X's column {label!r} is {values.dtype}.")
    if values.dtype.kind in "biuf" and not (categories if as_text is None else as_text):
        return values.astype(float)
    cells = [None if is_missing(cell) else cell for cell in values.tolist()]
    if any(isinstance(cell, list | np.ndarray) for cell in cells):
        raise ValueError(
            f"X's column {label!r} holds lists. Give each of their places a column of its own, "
            "or drop it."
        )
    if not (categories if as_text is None else as_text):
        found = [np.nan if cell is None else _number(cell) for cell in cells]
        if None not in found:
            return np.array(found, float)
        if as_text is not None:
            row = found.index(None)
            raise ValueError(
                f"X's column {label!r} held numbers in the fit, but has {cells[row]!r} "
                f"at row {row}."
            )
    return np.array([_level(cell) for cell in cells], object)


def _number(cell: Any) -> float | None:
    if isinstance(cell, numbers.Real | decimal.Decimal | np.bool_) and not is_time(cell):
        return float(cell)
    return None


def _level(cell: Any) -> str:
    """A gap turns whole numbers into floats, which must still be the same levels."""
    if cell is None:
        return MISSING
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def distinct_rows(table: Table, y: Array, weights: Array) -> tuple[Array, Array]:
    """The rows that differ and count, in an order that depends only on what they hold, and the
    total weight of each one's copies. A copy would tell the model that there is no noise."""
    parts: list[Any] = [table.numbers, y[:, None].astype(float)]
    parts += [
        np.unique(column.astype(str), return_inverse=True)[1][:, None] * 1.0
        for column in table.text.T
    ]
    _, rows, copies = np.unique(row_keys(parts), return_index=True, return_inverse=True)
    totals = np.bincount(copies, weights)
    return rows[totals > 0], totals[totals > 0]
