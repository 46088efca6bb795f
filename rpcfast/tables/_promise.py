"""Which columns of a wide table promise most, for the members that cannot afford them all.

Each column is cut into a few bins, and a χ² test asks whether the targets differ between them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc
from scipy.stats import rankdata

from .._base.typing import Array
from ._levels import most_varied
from ._records import Records
from ._table import Table

_BINS = 5
_MOST_CELLS = 10_000
#: A sparse column with fewer entries than this is not tested.
_FEWEST_ENTRIES = 10


class Promise(NamedTuple):
    #: The table's columns, the most promising first.
    order: Array
    #: How many of them stand out. About one does so by chance.
    clear: int

    @classmethod
    def of(cls, searched: Records, targets: Array) -> "Promise":
        """``targets`` are those of the searched records."""
        cells = np.flatnonzero(searched.cell_weights)[:_MOST_CELLS]
        means = searched.cell_means(most_varied(targets))[cells]
        scores = _scores(means, np.minimum(searched.cell_weights[cells], searched.typical_weight))
        chances = np.ones(searched.table.width)
        for column, rows, bins in _binned(searched.table.take(cells)):
            chances[column] = _chance(scores[rows], bins, len(cells))
        tests = np.count_nonzero(chances < 1) * scores.shape[1]
        return cls(np.argsort(chances, kind="stable"), int((chances * max(tests, 1) < 1).sum()))

    def first(self, count: int) -> Array:
        """In the table's order."""
        return np.sort(self.order[:count])


def _scores(targets: Array, weights: Array) -> Array:
    """With mean 0 and variance 1. They are ranks, since heavy tails would spoil the test. A column
    that acts only together with another shows in the spread of the target, so that is one more."""
    ranks = rankdata(targets, axis=0)
    if ranks.shape[1] == 1 and len(np.unique(ranks)) > 2:
        ranks = np.hstack([ranks, np.abs(ranks - ranks.mean())])
    scores = weights[:, None] * (ranks - np.average(ranks, axis=0, weights=weights))
    spreads = scores.std(axis=0)
    return np.asarray(scores / np.where(spreads > 0, spreads, 1))


def _binned(table: Table) -> Iterator[tuple[int, Array | slice, Array]]:
    """Each column's place, the rows in which it has entries, and their bins."""
    if table.is_sparse:
        numbers = table.numbers.tocsc()
        for at in np.flatnonzero(np.diff(numbers.indptr) >= _FEWEST_ENTRIES).tolist():
            entries = slice(*numbers.indptr[at : at + 2])
            yield at, numbers.indices[entries], _bins(numbers.data[entries])
        return
    for at, values in enumerate(table.numbers.T):
        yield at, slice(None), _bins(values)
    for at, codes in enumerate(table.codes.T, table.numbers.shape[1]):
        yield at, slice(None), codes


def _bins(values: Array) -> Array:
    """A value at an edge is apart from both sides, so that a rare flag keeps its bin."""
    edges = np.sort(values)[np.arange(1, _BINS) * len(values) // _BINS]
    ties = edges[[np.count_nonzero(values == edge) > 1 for edge in edges]]
    return np.asarray(np.searchsorted(edges, values) + np.searchsorted(ties, values, "right"))


def _chance(scores: Array, bins: Array, size: int) -> float:
    """Of so great a difference, for the clearest score. The rows that are lacking are a bin too."""
    counts = np.append(np.bincount(bins), size - len(bins))
    sums = np.array([np.append(np.bincount(bins, score), -score.sum()) for score in scores.T])
    freedom = np.count_nonzero(counts) - 1
    squares = (sums**2 / np.maximum(counts, 1)).sum(axis=1)
    return float(chdtrc(freedom, squares.max())) if freedom else 1.0
