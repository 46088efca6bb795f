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
    #: Writes a table's numbers into an array of their shape.
    fill: Callable[[Array, Array], None]
    #: The places of columns of levels, each with coordinates. A column may come twice.
    levels: list[tuple[int, Embedding]]
    #: Whether each column has a bandwidth of its own.
    by_column: bool
    #: The only columns that it sees, if not all. The other fields speak of just these.
    columns: Array | None = None

    def sources(self, table: Table) -> Array:
        """For each coordinate, the table's column that it comes from."""
        count = self._number_count(table)
        parts = [np.full(one.of_levels.shape[1], count + at) for at, one in self.levels]
        found = np.concatenate([np.arange(count), *parts]) if table.width else np.zeros(1, int)
        return found if self.columns is None else self.columns[found]

    def groups(self, table: Table) -> Array:
        """For each coordinate, the number of its bandwidth."""
        count = self._number_count(table)
        widths = [1] * count + [one.of_levels.shape[1] for _, one in self.levels] or [1]
        return np.repeat(np.arange(len(widths)), widths) * self.by_column

    def points(self, table: Table, *, of_the_fit: bool = False) -> Tile:
        out = np.zeros((table.size, len(self.sources(table))))
        table = table.narrowed(self.columns)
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

    def _number_count(self, table: Table) -> int:
        count = table.numbers.shape[1]
        return int(count if self.columns is None else (self.columns < count).sum())


@dataclasses.dataclass(frozen=True)
class SparseForm:
    """It has one bandwidth, and is not centred, so that it stays sparse."""

    #: By which each column is divided, if at all.
    units: Array | None = None
    by_column = False

    def sources(self, table: Table) -> Array:
        return np.arange(table.width)

    def groups(self, table: Table) -> Array:
        return np.zeros(table.width, int)

    def points(self, table: Table, *, of_the_fit: bool = False) -> Tile:
        if self.units is None:
            return table.numbers
        scaled = table.numbers.copy()
        scaled.data /= self.units[scaled.indices]
        return scaled

    def for_new_rows(self) -> "SparseForm":
        return self


AnyForm = Form | SparseForm


def most_bandwidths(searched: Records) -> int:
    """A form with more columns than this has one bandwidth for all."""
    return min(MOST_BANDWIDTHS, int(np.count_nonzero(searched.cell_weights)) // _CELLS_EACH)


def usual_forms(searched: Records, targets: Array) -> list[AnyForm]:
    """``targets`` are those of the searched records, centred."""
    table = searched.table
    if table.is_sparse:
        return _sparse_forms(table.numbers)
    as_they_are: list[AnyForm] = []
    if table.width > 1 and _share_a_unit(table):  # standardised, rare pixels would be noise
        as_they_are = [Form(partial(_scaled, 0.0, np.abs(table.numbers).max()), [], False)]
        if table.width > MOST_BANDWIDTHS:  # where each form is dear
            return as_they_are
    by_column = table.width <= most_bandwidths(searched)
    return [*_scaled_forms(searched, targets, by_column), *as_they_are]


def narrow_forms(searched: Records, targets: Array, columns: Array) -> list[AnyForm]:
    """Of a few columns of a wide table, each with its own bandwidth."""
    forms = _scaled_forms(searched.narrowed(columns), targets, by_column=True)
    return [dataclasses.replace(form, columns=columns) for form in forms if form.by_column]


def _scaled_forms(searched: Records, targets: Array, by_column: bool) -> list[Form]:
    table = searched.table
    means = _means(searched, targets)
    ranked = partial(_ranked, [quantile_ranks(x, _QUANTILES) for x in table.numbers.T])
    forms = [Form(_standardiser(table.numbers), means, by_column)]
    if by_column:
        forms.append(Form(ranked, _one_hot_or_means(table, means, _ONE_HOT_BY_COLUMN), True))
    if table.width > 1 or not by_column:  # else it would be the last one again
        forms.append(Form(ranked, _one_hot_or_means(table, means, _ONE_HOT_ALIKE), False))
    return forms


def _sparse_forms(numbers: Tile) -> list[AnyForm]:
    """The columns may be counts of words, which share a unit, or have units of their own."""
    sizes = np.zeros(numbers.shape[1])
    np.maximum.at(sizes, numbers.indices, np.abs(numbers.data))
    if not sizes.any() or _are_alike(sizes[sizes > 0]):
        return [SparseForm()]
    return [SparseForm(), SparseForm(np.where(sizes > 0, sizes, np.inf))]


def users_form(searched: Records, targets: Array, *, standardised: bool, is_plain: bool) -> AnyForm:
    """For a user's kernel. Only a plain one, which names no column, can have more coordinates."""
    table = searched.table
    if table.is_sparse:
        return SparseForm()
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


def excess(values: Array, knots: Array) -> Array:
    """How far each value lies above the knots, or if negative below, in units of their range."""
    beyond = values / 2 - np.clip(values, knots[0], knots[-1]) / 2
    return np.asarray(beyond / (knots[-1] / 2 - knots[0] / 2 or np.inf))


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
    return _are_alike(table.numbers.max(axis=0) / 2 - table.numbers.min(axis=0) / 2)


def _are_alike(spans: Array) -> bool:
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
        # Ranks go on beyond the knots, so that a process can tell that it has not been there.
        beyond = np.clip(excess(numbers[:, at], knots), -1, 1)
        out[:, at] = np.interp(numbers[:, at], knots, ranks) + beyond
