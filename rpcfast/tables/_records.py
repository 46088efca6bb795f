"""Rows that repeat, merged: a *record* is a distinct pair of X and y, and a *cell* a distinct X.

Both stand in an order that depends only on what they hold. Weights say how much rows matter beside
one another. How much evidence there is depends only on the number of rows.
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
MOST_VALUES = 32
#: A table with up to this many cells is small enough for rows to meet by chance.
_FEW_CELLS = 64
#: In what is learned of all cells, such as the noise, none counts for more than this many median
#: ones. Thousands of empty rows would otherwise speak for the ordinary ones.
_MOST_SAY = 20
#: The typical weight is the mean, with those above this quantile cut down to it.
_HEAVY = 0.95
#: In typical weights. Below these a row is *light*; *faint*, so that it joins only the final fit;
#: and left out.
_LIGHT = 0.5
FAINT = 0.005
_NEGLIGIBLE = 1e-6
#: Rows are not faint if together they hold more than this share of the weight, or of y's variance.
MOST_OF_FAINT = 0.05
#: Nor beside fewer heavy rows than this, or than a quarter of all. A search needs some.
_FEWEST_HEAVY = 50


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
    #: The share of each measurement that counts in what is learned of all cells; mostly 1.
    say: Array

    @classmethod
    def of(cls, table: Table, y: Array, weights: Array) -> "Records":
        rows = np.arange(table.size)
        return _merged(table, rows, y, weights, rows, np.ones(table.size))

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
    def row_weights(self) -> Array:
        """Of one of the user's rows in each record."""
        return np.asarray(self.weights / self.copies)

    @property
    def has_light_rows(self) -> bool:
        return bool(self.row_weights.min() < _LIGHT)

    @property
    def measurements(self) -> Array:
        """For how many each record counts, in what is learned of all cells."""
        return np.minimum(self.counts, self.copies * self.say)

    @property
    def loss_weights(self) -> Array:
        """Of one of those."""
        return np.asarray(self.weights * self.say / self.measurements)

    @cached_property
    def typical_weight(self) -> float:
        """Of a measurement. It is 1, unless rows were copied."""
        return float((self.copies * self.say).sum() / self.measurements.sum())

    def cell_means(self, targets: Array) -> Array:
        """Of the records' ``targets``; 0 for a cell with no weight."""
        shares = self.weights / self.cell_weights[self.cells]
        shape = (self.table.size, len(shares))
        places = (self.cells, np.arange(len(shares)))
        return np.asarray(scipy.sparse.csr_array((shares, places), shape) @ targets)

    def first(self, count: int) -> "Records":
        """Those of the first cells, which are as good as a random sample."""
        kept = self.cells < count
        parts = (self.cells, self.y, self.weights, self.counts, self.rows, self.copies, self.say)
        return Records(self.table.take(slice(count)), *(part[kept] for part in parts))

    def narrowed(self, columns: Array | None) -> "Records":
        """The same cells, though these columns alone may not tell them apart."""
        return dataclasses.replace(self, table=self.table.narrowed(columns))

    def without(self, taken: Array) -> "Records":
        """Less these numbers of measurements. The table keeps its cells, even if they are empty."""
        counts = self.counts - taken
        (left,) = (counts > 1e-9).nonzero()
        weights = self.unit_weights * counts
        copies = self.copies / self.counts * counts
        parts = (self.cells, self.y, weights, counts, self.rows, copies, self.say)
        return Records(self.table, *(part[left] for part in parts))

    def evened(self, rng: np.random.Generator) -> "Records":
        """With no row above the typical weight. A lighter one stays with its weight as its chance,
        so that light rows cannot outnumber the others."""
        kept = self.without(self.counts * (rng.random(len(self.y)) > self.row_weights))
        return dataclasses.replace(kept, weights=np.minimum(kept.weights, kept.copies))


def relative(weights: Array) -> Array:
    """With a typical weight of 1. They are rounded, so that their unit leaves no trace even in the
    last bit, which could send a search another way."""
    shares = (weights / weights.max()).astype(np.float32).astype(float)
    counted = _without_faint(np.sort(shares[shares > 0]))
    found = shares / np.minimum(counted, np.quantile(counted, _HEAVY)).mean()
    return np.where(found < _NEGLIGIBLE, 0, found)


def _without_faint(ascending: Array) -> Array:
    """Of some weights, the fewest heavy ones beside which the rest are faint."""
    heavy = min(_FEWEST_HEAVY, len(ascending) // 4 + 1)
    weights = np.minimum(ascending, ascending[-heavy])[::-1]
    totals = np.cumsum(weights)
    means = totals / np.arange(1, len(totals) + 1)
    is_next_faint = np.append(weights[1:], 0) < FAINT * means
    is_rest_slight = totals >= (1 - MOST_OF_FAINT) * totals[-1]
    return ascending[-1 - (is_next_faint & is_rest_slight).argmax() :]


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
    held = np.bincount(records, copies[counted])
    sizes = np.bincount(cells, held)
    say = np.minimum(1, _MOST_SAY * np.median(sizes) / sizes)[cells]
    are_measurements = _repeat_by_chance(targets) and _were_measured_again(
        distinct, cells, held * say
    )
    counts = held if are_measurements else np.ones(len(held))
    return Records(distinct, cells, targets, totals, counts, rows[counted[first]], held, say)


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
        if values > MOST_VALUES:
            return False
        logs += math.log(values)
    return bool(table.size <= _FEW_CELLS or logs <= math.log(4 * table.size))
