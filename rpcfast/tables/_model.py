"""A fitted model of a table: reading new rows, predicting them, and which columns matter."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.call import Call
from .._base.typing import Array
from ._blend import Blend, Blended
from ._choice import Chosen
from ._layout import Layout
from ._promise import Promise
from ._records import Records
from ._table import Table

#: Training rows that are kept, to stand in for unknown cells.
_DONORS = 16
#: Each has the median of this many rows' values.
_ROWS_EACH = 63
#: Up to this many columns, relevance is found by predicting about this many shuffled rows.
_MOST_SHUFFLED = 100
_SHUFFLED_ROWS = 1200

#: What an estimator makes of some rows' predictions, and of which of their cells are vague.
Reader = Callable[[Blended, Array], Array]


@dataclasses.dataclass(frozen=True)
class TableModel:
    layout: Layout
    blend: Blend
    donors: Table

    @classmethod
    def of(cls, layout: Layout, blend: Blend, records: Records) -> "TableModel":
        return cls(layout, blend, _donors(layout, records))

    def predict(self, X: Any, read: Reader, call: Call, with_variances: bool = False) -> Array:
        """A row with unknown cells gets the mean of ``read`` over the donors' values of them."""
        table, unknown, vague = self.layout.read(X)
        found = read(self.blend.predict(table, call, with_variances), vague)
        rows = np.flatnonzero(unknown.any(axis=1))
        if len(rows):
            some = table.take(rows)
            is_unknown = unknown[rows][:, self.layout.origins]
            found[rows] = 0
            for at in range(self.donors.size):
                filled = _replaced(some, is_unknown, self.donors.take(slice(at, at + 1)))
                found[rows] += read(self.blend.predict(filled, call, with_variances), vague[rows])
            found[rows] /= self.donors.size
        return found


def relevance(layout: Layout, chosen: Chosen, records: Records, call: Call) -> Array:
    """For each of the user's columns, as shares."""
    origins = layout.origins
    used = np.unique(origins)
    width = len(layout.kinds)
    shares: Array = np.zeros(width)
    if layout.is_sparse or len(used) > _MOST_SHUFFLED:
        form = chosen.process.form
        targets = records.cell_means(chosen.blend.task.normalised(records.y))
        covariances = form.points(records.table).T @ (targets - targets.mean(axis=0))
        sources = origins[form.sources(records.table)]
        shares = np.bincount(sources, np.linalg.norm(covariances, axis=1), width)
    elif len(used):
        changes = _changes_on_shuffling(origins == used[:, None], chosen.blend, records, call)
        shares[used] = np.abs(changes).mean(axis=1)
    return shares / shares.sum() if shares.any() else np.full(width, 1 / width)


def stakes(layout: Layout, blend: Blend, records: Records, call: Call) -> Array:
    """For each of the layout's ``marks``, how much a prediction varies with that column. Of many,
    only the most promising are tried, and the others get 0."""
    columns = np.array(list(layout.marks), int)
    found = np.zeros(len(columns))
    tried = np.arange(len(columns))
    if len(tried) > _MOST_SHUFFLED:
        places = np.argsort(Promise.of(records, blend.task.normalised(records.y)).order)
        tried = np.argsort(places[columns])[:_MOST_SHUFFLED]
    if len(tried):
        groups = columns[tried, None] == np.arange(records.table.width)
        found[tried] = (_changes_on_shuffling(groups, blend, records, call) ** 2).mean(axis=1) / 2
    return found


def _changes_on_shuffling(groups: Array, blend: Blend, records: Records, call: Call) -> Array:
    """In the predictions of typical rows. Each row of ``groups`` marks columns of the table."""
    rows = _typical_rows(records, int(np.clip(_SHUFFLED_ROWS // len(groups), 24, 300)))
    others = rows.take(np.random.default_rng(0).permutation(rows.size))
    versions = [rows, *(_replaced(rows, group, others) for group in groups)]
    stacked = Table(*(np.vstack(parts) for parts in zip(*versions, strict=True)))
    found = blend.predict(stacked, call).predictions.reshape(len(versions), -1)
    return np.asarray(found[1:] - found[0])


def _donors(layout: Layout, records: Records) -> Table:
    """So few rows would be a biased sample. So each column keeps their order, but takes even
    quantiles of all. Levels stay as they are if they must agree with a number."""
    rows = _typical_rows(records, _DONORS)
    if layout.is_sparse:
        return rows

    def evened(own: Array, pool: Array) -> Array:
        quantiles = np.sort(pool, axis=0)[_ROWS_EACH // 2 :: _ROWS_EACH]
        return np.take_along_axis(quantiles, own.argsort(0, kind="stable").argsort(0), 0)

    even = Table(*map(evened, rows, _typical_rows(records, _DONORS * _ROWS_EACH)))
    is_alone = ~np.isin(layout.origins[rows.numbers.shape[1] :], list(layout.numbers))
    return Table(even.numbers, np.where(is_alone, even.codes, rows.codes))


def _typical_rows(records: Records, count: int) -> Table:
    """Cells at even steps of their measurements."""
    totals = np.cumsum(records.cell_counts)
    return records.table.take(
        np.searchsorted(totals, (np.arange(count) + 0.5) / count * totals[-1])
    )


def _replaced(table: Table, where: Array, others: Table) -> Table:
    """``where`` has a column for each of the table's."""
    count = table.numbers.shape[1]
    numbers = np.where(where[..., :count], others.numbers, table.numbers)
    return Table(numbers, np.where(where[..., count:], others.codes, table.codes))
