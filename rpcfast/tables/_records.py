"""Rows that repeat, merged: a *record* is a distinct pair of X and y, and a *cell* a distinct X.

Everything after this counts weight, not rows, so a weight of w is the same as w copies. Both stand
in an order that depends only on what they hold.
"""

import dataclasses
import math
from functools import cached_property

import numpy as np
import scipy.sparse

from .._base.hashing import row_keys
from .._base.typing import Array
from ..gp._noise import were_copied
from ._table import Table

#: A column of numbers with more distinct values than this is taken to be continuous.
_MOST_VALUES = 32
#: A table with up to this many cells is small enough for rows to meet by chance.
_FEW_CELLS = 64


@dataclasses.dataclass(frozen=True)
class Records:
    #: A row for each cell.
    table: Table
    #: For each record: its cell, its target and its total weight.
    cells: Array
    y: Array
    weights: Array
    #: The measurements that it stands for, each with an equal part of its weight.
    counts: Array
    #: The first of the user's rows that it holds, and how many of them it holds.
    rows: Array
    copies: Array

    @classmethod
    def of(cls, table: Table, y: Array, weights: Array) -> "Records":
        rows = np.arange(table.size)
        return _merged(table, rows, y, weights, rows, 1.0 * (weights > 0))

    def merged_again(self, table: Table) -> "Records":
        """``table`` has a row for each cell, and some of them may be equal."""
        return _merged(table, self.cells, self.y, self.weights, self.rows, self.copies)

    @cached_property
    def cell_weights(self) -> Array:
        return np.bincount(self.cells, self.weights, self.table.size)

    @cached_property
    def cell_counts(self) -> Array:
        return np.bincount(self.cells, self.counts, self.table.size)

    @property
    def unit_weights(self) -> Array:
        """Of one measurement of each record."""
        return np.asarray(self.weights / self.counts)

    @property
    def new_weight(self) -> float:
        """That of a new row of weight 1. Copies add to a record's weight, not to its precision."""
        return max(1.0, float(self.copies.sum() / self.counts.sum()))

    def cell_means(self, targets: Array) -> Array:
        """Of the records' ``targets``; 0 for a cell with no weight."""
        shares = self.weights / self.cell_weights[self.cells]
        shape = (self.table.size, len(shares))
        places = (self.cells, np.arange(len(shares)))
        return np.asarray(scipy.sparse.csr_array((shares, places), shape) @ targets)

    def first(self, count: int) -> "Records":
        """Those of the first cells, which are as good as a random sample."""
        kept = self.cells < count
        parts = (self.cells, self.y, self.weights, self.counts, self.rows, self.copies)
        return Records(self.table.take(slice(count)), *(part[kept] for part in parts))

    def without(self, taken: Array) -> "Records":
        """Less these numbers of measurements. The table keeps its cells, even if they are empty."""
        counts = self.counts - taken
        (left,) = (counts > 1e-9).nonzero()
        weights = (self.unit_weights * counts)[left]
        parts = (counts[left], self.rows[left], self.copies[left])
        return Records(self.table, self.cells[left], self.y[left], weights, *parts)


def _merged(
    table: Table, places: Array, y: Array, weights: Array, rows: Array, copies: Array
) -> Records:
    """Of things that each have a place in ``table``."""
    (counted,) = weights.nonzero()
    places = places[counted]
    of_x = row_keys([table.numbers, table.codes.astype(float)])[places]
    of_both = of_x + row_keys([y[counted, None].astype(float)]) * np.uint64(3)
    _, first, records = np.unique(of_both, return_index=True, return_inverse=True)
    _, leaders, cells = np.unique(of_x[first], return_index=True, return_inverse=True)
    distinct = table.take(places[first[leaders]])
    targets = y[counted[first]]
    totals = np.bincount(records, weights[counted])
    counts = np.maximum(totals, 1)
    if not (_repeat_by_chance(targets) and _were_measured_again(distinct, cells, counts)):
        counts = np.ones(len(counts))
    held = np.bincount(records, copies[counted])
    return Records(distinct, cells, targets, totals, counts, rows[counted[first]], held)


def _repeat_by_chance(y: Array) -> bool:
    """Whether two measurements can be equal: these are classes, counts, or rounded."""
    values = np.unique(y).astype(float)
    if len(values) < 3 or 2 * len(values) <= len(y):
        return True
    gaps = np.diff(values / 2)
    return bool(np.median(gaps) < 10 * gaps.min())


def _were_measured_again(table: Table, cells: Array, counts: Array) -> bool:
    """Whether the rows of a cell are measurements of their own, and not copies of one."""
    totals = np.bincount(cells, counts)
    same = np.bincount(cells, counts * (counts - 1)) / totals
    if not were_copied(same.sum(), (totals - 1).sum()):
        return True
    return bool(totals.mean() >= 2 and _has_few_kinds_of_row(table))


def _has_few_kinds_of_row(table: Table) -> bool:
    """Whether new rows would often fall into these cells."""
    if table.is_sparse:
        return False
    logs = np.log(table.level_counts).sum()
    for column in table.numbers.T:
        values = len(np.unique(column))
        if values > _MOST_VALUES:
            return False
        logs += math.log(values)
    return bool(table.size <= _FEW_CELLS or logs <= math.log(4 * table.size))
