"""The features of the additive model, and their prior.

A column of numbers has a value at each of some knots, with straight lines between them. Its prior
is a Matérn 1/2 process in the knots' ranks, whose precision matrix is tridiagonal. A column of
levels has an independent effect for each.
"""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from .._base.typing import Array
from ._forms import excess, quantile_ranks
from ._table import NEUTRAL, Table

#: The knots of a column, and of all columns together.
_LEAST_KNOTS = 4
_MOST_KNOTS = 64
_ALL_KNOTS = 800
#: The levels that join the dense part of the Hessian, those of the smallest columns first.
_DENSE_LEVELS = 300


@dataclasses.dataclass(frozen=True)
class Features:
    """They come in blocks: an intercept, each column of numbers, and each column of levels."""

    #: For each column of numbers, its knots and their ranks.
    knots: list[tuple[Array, Array]]
    #: The columns of levels, smallest first, and how many levels they have.
    order: Array
    level_counts: Array

    @classmethod
    def of(cls, table: Table) -> "Features":
        most = int(np.clip(_ALL_KNOTS // max(table.numbers.shape[1], 1), _LEAST_KNOTS, _MOST_KNOTS))
        order = np.argsort(table.level_counts, kind="stable")
        knots = [quantile_ranks(column, most) for column in table.numbers.T]
        return cls(knots, order, table.level_counts[order])

    @cached_property
    def sizes(self) -> Array:
        """Of the blocks."""
        return np.array([1, *(len(knots) for knots, _ in self.knots), *self.level_counts])

    @property
    def dense_count(self) -> int:
        """The features after these are levels of large columns, which hardly overlap any other."""
        is_large = np.cumsum(self.level_counts) > _DENSE_LEVELS
        return int(self.sizes.sum() - self.level_counts[is_large].sum())

    def precision(self) -> Any:
        """Of the prior, for an amplitude of 1 in each block."""
        links: list[Array] = [np.zeros(1)]
        ends: list[Array] = [np.ones(1)]
        for _, ranks in self.knots:
            links.append(np.append(1 / np.diff(ranks), 0))
            ends.append(np.bincount([0, len(ranks) - 1]))
        links.append(np.zeros(self.level_counts.sum()))
        ends.append(np.ones(self.level_counts.sum()))
        beside = np.concatenate(links)
        own = np.concatenate(ends) + beside + np.roll(beside, 1)
        return scipy.sparse.diags_array(
            [-beside[:-1], own, -beside[:-1]], offsets=[-1, 0, 1]
        ).tocsr()

    def excesses(self, table: Table) -> Array:
        """For each of the table's numbers, how far it lies beyond its knots, in their range."""
        found = np.empty(table.numbers.shape)
        for at, (knots, _) in enumerate(self.knots):
            found[:, at] = excess(table.numbers[:, at], knots)
        return found

    def rises(self, coef: Array) -> Array:
        """For each column of numbers, how its function changes from the first knot to the last."""
        ends = np.cumsum(self.sizes)[: len(self.knots) + 1]
        return np.asarray(coef[ends[1:] - 1] - coef[ends[:-1]])

    def mirrored(self, table: Table) -> Table:
        """Each number beyond its knots, moved as far within them as it lies without."""
        lows, highs = np.array([knots[[0, -1]] for knots, _ in self.knots]).T
        edges = np.clip(table.numbers, lows, highs)
        return Table(edges + (edges - table.numbers), table.codes)

    def matrix(self, table: Table) -> Any:
        """A row of features for each row of the table."""
        count = len(self.knots)
        shape = (table.size, 1 + 2 * count + len(self.order))
        values = np.ones(shape)
        places = np.zeros(shape, np.int32)
        starts = np.cumsum(self.sizes)
        for at, (knots, _) in enumerate(self.knots):
            position = np.interp(table.numbers[:, at], knots, np.arange(len(knots)))
            below = position.astype(np.int32)
            places[:, 1 + 2 * at] = starts[at] + below
            places[:, 2 + 2 * at] = starts[at] + np.minimum(below + 1, len(knots) - 1)
            values[:, 1 + 2 * at] = 1 - (position - below)
            values[:, 2 + 2 * at] = position - below
        codes = table.codes[:, self.order]
        places[:, 1 + 2 * count :] = starts[count:-1] + np.maximum(codes, 0)
        values[:, 1 + 2 * count :] = codes != NEUTRAL
        ends = np.arange(table.size + 1) * shape[1]
        found = scipy.sparse.csr_array(
            (values.ravel(), places.ravel(), ends), (table.size, starts[-1])
        )
        found.eliminate_zeros()
        return found
