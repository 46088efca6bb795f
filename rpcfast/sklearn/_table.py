"""Reading a table as people hold it: each column as numbers, or as text."""

import datetime
import decimal
import numbers
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from .._base.frames import as_seconds, column_at, is_frame, tick_of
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
    """``X`` is a frame, or a checked array. ``is_text`` is that of the table fitted on, if any."""
    (size, width), labels = X.shape, list(X.columns) if is_frame(X) else range(X.shape[1])
    if not is_frame(X) and X.dtype.kind in "biuf" and (is_text is None or not is_text.any()):
        table = Table(
            X.astype(float, copy=False), np.empty((size, 0), object), np.zeros(width, bool)
        )
    else:
        columns = [
            _column(column_at(X, at), label, None if is_text is None else is_text[at])
            for at, label in enumerate(labels)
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


def _column(column: Any, label: Any, as_text: bool | None) -> Array:
    if tick_of(column.dtype) and not as_text:
        return as_seconds(column)
    values, categories = np.asarray(column), hasattr(column.dtype, "ordered")
    if values.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: X's column {label!r} is {values.dtype}.")
    if values.dtype.kind in "biuf" and not (categories if as_text is None else as_text):
        return values.astype(float)
    cells = [None if is_missing(cell) else cell for cell in values.tolist()]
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


def is_missing(cell: Any) -> bool:
    kind = type(cell).__name__
    return (
        cell is None
        or kind in ("NAType", "NaTType")
        or (isinstance(cell, float | np.floating) and cell != cell)
    )


def _number(cell: Any) -> float | None:
    if isinstance(cell, numbers.Real | decimal.Decimal | np.bool_):
        return float(cell)
    if isinstance(cell, datetime.datetime):
        return (cell if cell.tzinfo else cell.replace(tzinfo=datetime.UTC)).timestamp()
    if isinstance(cell, datetime.date):
        return (cell - datetime.date(1970, 1, 1)).total_seconds()
    return cell.total_seconds() if isinstance(cell, datetime.timedelta) else None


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
    keys, generator = np.zeros(len(y), np.uint64), np.random.default_rng(0)
    for part in parts:
        if not isinstance(part, np.ndarray):
            mixed = _mixed(_mixed(part.data.view(np.uint64)) + part.indices.astype(np.uint64))
            keys += np.diff(
                np.append(np.uint64(0), np.cumsum(mixed * (part.data != 0)))[part.indptr]
            )
        for column in part.T if isinstance(part, np.ndarray) else ():
            bits = np.where(np.isnan(column), np.inf, column + 0.0).view(np.uint64)
            keys = _mixed(keys + _mixed(bits + generator.integers(2**63, dtype=np.uint64)))
    _, rows, copies = np.unique(keys, return_index=True, return_inverse=True)
    totals = np.bincount(copies, weights)
    return rows[totals > 0], totals[totals > 0]


def _mixed(bits: Array) -> Array:
    """A hash: each bit of the result depends on all of the argument's."""
    for _ in range(2):
        bits = (bits ^ (bits >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return bits ^ (bits >> np.uint64(32))
