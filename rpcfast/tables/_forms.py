"""The forms in which Gaussian processes see a table. No one of them suits every table."""

import dataclasses
from collections.abc import Callable
from functools import partial

import numpy as np

from .._base.errors import InputWarning, warn
from .._base.typing import Array, Tile
from ._levels import Embedding, by_means, one_hot
from ._records import Records
from ._table import Table

#: Beyond this many columns, one bandwidth serves them all; and with fewer cells than this for each.
MOST_BANDWIDTHS = 200
_CELLS_EACH = 5
#: The most levels of a one-hot column; and the most of them in all, with a bandwidth for each
#: column and with one for all.
_MOST_LEVELS = 32
_ONE_HOT_BY_COLUMN = 64
_ONE_HOT_ALIKE = 300
#: Ranks are interpolated between this many quantiles.
_QUANTILES = 257
#: Beside ranks from 0 to 1: the distance between two levels, and the deviation of their means.
_LEVELS_APART = 0.7
_RANK_SPREAD = 12**-0.5
#: A column with a deviation within this factor of 1 counts as standardised.
_UNITS_APART = 2


@dataclasses.dataclass(frozen=True)
class Form:
    #: Writes a table's numbers into an array of their shape; None if they are sparse.
    fill: Callable[[Array, Array], None] | None
    #: The places of columns of levels, each with coordinates. A column may come twice.
    levels: list[tuple[int, Embedding]]
    #: Whether each column has a bandwidth of its own.
    by_column: bool

    def sources(self, table: Table) -> Array:
        """For each coordinate, the table's column that it comes from."""
        count = table.numbers.shape[1]
        parts = [np.full(one.of_levels.shape[1], count + at) for at, one in self.levels]
        return np.concatenate([np.arange(count), *parts]) if table.width else np.zeros(1, int)

    def groups(self, table: Table) -> Array:
        """For each coordinate, the number of its bandwidth."""
        count = table.numbers.shape[1]
        widths = [1] * count + [one.of_levels.shape[1] for _, one in self.levels] or [1]
        return np.repeat(np.arange(len(widths)), widths) * self.by_column

    def points(self, table: Table, *, of_the_fit: bool = False) -> Tile:
        if self.fill is None:
            return table.numbers
        out = np.zeros((table.size, len(self.sources(table))))
        start = table.numbers.shape[1]
        self.fill(table.numbers, out[:, :start])
        for at, (of_levels, of_cells) in self.levels:
            end = start + of_levels.shape[1]
            is_own = of_the_fit and of_cells is not None
            out[:, start:end] = of_cells if is_own else of_levels[table.codes[:, at]]
            start = end
        return out

    def for_new_rows(self) -> "Form":
        levels = [(at, Embedding(one.of_levels)) for at, one in self.levels]
        return dataclasses.replace(self, levels=levels)


def usual_forms(searched: Records, targets: Array) -> list[Form]:
    """``targets`` are those of the searched records, centred."""
    table = searched.table
    if table.is_sparse:
        return [Form(None, [], False)]
    as_they_are = []
    if table.width > 1 and _share_a_unit(table):  # standardised, rare pixels would be noise
        as_they_are = [Form(partial(_scaled, 0.0, np.abs(table.numbers).max()), [], False)]
        if table.width > MOST_BANDWIDTHS:  # where each form is dear
            return as_they_are
    cells = np.count_nonzero(searched.cell_weights)
    by_column = table.width <= min(MOST_BANDWIDTHS, cells / _CELLS_EACH)
    means = _means(searched, targets)
    ranked = partial(_ranked, [quantile_ranks(x, _QUANTILES) for x in table.numbers.T])
    forms = [Form(_standardiser(table.numbers), means, by_column)]
    if by_column:
        forms.append(Form(ranked, _one_hot_or_means(table, means, _ONE_HOT_BY_COLUMN), True))
    if table.width > 1 or not by_column:  # else it would be the last one again
        forms.append(Form(ranked, _one_hot_or_means(table, means, _ONE_HOT_ALIKE), False))
    return forms + as_they_are


def users_form(searched: Records, targets: Array, *, standardised: bool, is_plain: bool) -> Form:
    """For a user's kernel. Only a plain one, which names no column, can have more coordinates."""
    table = searched.table
    if table.is_sparse:
        return Form(None, [], False)
    levels = _means(searched, targets)
    if is_plain:
        coded = _one_hot_places(table, _ONE_HOT_BY_COLUMN)
        levels += [(at, one_hot(count)) for at, count in coded.items() if count > 2]
    fill = _standardiser(table.numbers) if standardised else partial(_scaled, 0.0, 1.0)
    return Form(fill, levels, True)


def warn_of_units(table: Table) -> None:
    """For a kernel that gets standardised columns, though it may hold lengths of its own."""
    if table.is_sparse:
        return
    spreads = _moments(table.numbers)[1]
    if ((spreads < 1 / _UNITS_APART) | (spreads > _UNITS_APART)).any():
        warn(
            "This kernel gets standardised columns, so any period or bandwidth in it is not in "
            "X's units. Use a formula from rpcfast.kernels, whose numbers are; or standardise X.",
            InputWarning,
        )


def quantile_ranks(values: Array, most: int) -> tuple[Array, Array]:
    """Some of the distinct values, evenly spread over the rows, and their mid-ranks from 0 to 1."""
    ordered = np.sort(values[:100_000])
    knots = np.unique(ordered)
    if len(knots) > most:
        knots = np.unique(ordered[np.linspace(0, len(ordered) - 1, most).round().astype(int)])
    places = np.searchsorted(ordered, knots) + np.searchsorted(ordered, knots, "right")
    return knots, places / (2 * len(ordered))


def _means(searched: Records, targets: Array) -> list[tuple[int, Embedding]]:
    return [(at, by_means(c, searched, targets)) for at, c in enumerate(searched.table.codes.T)]


def _one_hot_places(table: Table, most: int) -> dict[int, int]:
    """The columns with the fewest levels, and how many they have."""
    counts = table.level_counts
    order = np.argsort(counts, kind="stable")
    fits = np.cumsum(counts[order] * (counts[order] > 2)) <= most
    return {int(at): int(counts[at]) for at in order[fits] if counts[at] <= _MOST_LEVELS}


def _one_hot_or_means(
    table: Table, means: list[tuple[int, Embedding]], most: int
) -> list[tuple[int, Embedding]]:
    coded = _one_hot_places(table, most)
    return [
        (at, one_hot(coded[at]).scaled(_LEVELS_APART) if at in coded else one.scaled(_RANK_SPREAD))
        for at, one in means
    ]


def _share_a_unit(table: Table) -> bool:
    """Whether all columns are numbers of about the same range."""
    if table.codes.shape[1]:
        return False
    spans = table.numbers.max(axis=0) / 2 - table.numbers.min(axis=0) / 2
    return bool(spans.max() < 2 * np.median(spans))


def _moments(numbers: Array) -> tuple[Array, Array]:
    """Each column's mean and deviation; or its size, for one that seems constant."""
    sizes = np.maximum(numbers.max(axis=0), -numbers.min(axis=0))
    some = numbers[:100_000] / sizes  # whose squares cannot overflow
    spreads = some.std(axis=0)
    return some.mean(axis=0) * sizes, np.where(spreads > 0, spreads, 1) * sizes


def _standardiser(numbers: Array) -> Callable[[Array, Array], None]:
    return partial(_scaled, *_moments(numbers))


def _scaled(centre: Array | float, scale: Array | float, numbers: Array, out: Array) -> None:
    np.subtract(numbers, centre, out=out)
    out /= scale


def _ranked(quantiles: list[tuple[Array, Array]], numbers: Array, out: Array) -> None:
    for at, (knots, ranks) in enumerate(quantiles):
        out[:, at] = np.interp(numbers[:, at], knots, ranks)
