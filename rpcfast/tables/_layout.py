"""What became of each column of the user's table, and reading new rows in the same way."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.stats import rankdata

from .._base.frames import Column, Frame
from .._base.typing import Array
from ._columns import LevelReader, NumberReader, readers_for
from ._forms import MOST_BANDWIDTHS
from ._records import Records
from ._table import NEUTRAL, Table
from ._text import MISSING
from ._twins import originals

#: A level that was measured once says nothing of new rows. Such levels become one, which new levels
#: join too if it has this many members.
_MANY_LONE_LEVELS = 10
#: In a column that is also numbers, a level needs this many measurements to say more than those do.
_LEAST_BESIDE_NUMBERS = 10
#: Fewer gaps than this in a column do not show what a new one means, unless the targets of their
#: rows stand out by this many standard errors. A process would make wild guesses from them.
_MANY_GAPS = 10
_STANDING_OUT = 2


class Reading(NamedTuple):
    table: Table
    #: For each row and each of the user's columns: a level or a gap that the fit cannot judge.
    unknown: Array
    #: As ``Layout.vague`` gives it, but for the unknown cells.
    vague: Array


@dataclasses.dataclass(frozen=True)
class Layout:
    """A table's columns are the numbers; and then, as levels, flags for gaps and the text."""

    #: For each of the user's columns, what it was read as, or why it was left out.
    kinds: list[str]
    #: By their places in the user's table.
    numbers: dict[int, NumberReader]
    levels: dict[int, LevelReader]
    #: For each of ``numbers``: what fills a gap, whether the fit showed what one means, and whether
    #: it varies.
    fills: Array
    knows_gaps: Array
    varies: Array
    #: Which of ``numbers`` have a flag. Columns whose gaps coincide share one.
    flagged: Array
    #: For each column of a table that can have vague cells: the column of codes that marks them,
    #: and the codes that do. A vague cell is a gap, or a level that has no code of its own.
    marks: dict[int, tuple[int, list[int]]]
    is_sparse: bool = False

    @property
    def origins(self) -> Array:
        """For each column of a table, the user's column that it comes from."""
        if self.is_sparse:
            return np.arange(len(self.kinds))
        places = np.array(list(self.numbers), int)
        parts = [places[self.varies], places[self.flagged], np.array(list(self.levels), int)]
        return np.concatenate(parts)

    def read(self, X: Any) -> Reading:
        """``X`` is a ``Frame``, or a checked array."""
        if self.is_sparse:
            none = np.zeros((X.shape[0], 0), bool)
            return Reading(_as_it_is(X), none, none)
        raw, unknown = _read(
            X.toarray() if scipy.sparse.issparse(X) else X, self.numbers, self.levels
        )
        gaps = np.isnan(raw.numbers)
        unknown[:, list(self.numbers)] |= gaps & ~self.knows_gaps
        table = self._filled(raw)
        vague = self.vague(table)
        # Gaps that coincided in the fit have one flag, but need not coincide now.
        of_numbers = [at for at in self.marks if at < table.numbers.shape[1]]
        vague[:, : len(of_numbers)] = gaps[:, np.flatnonzero(self.varies)[of_numbers]]
        return Reading(table, unknown, vague & ~unknown[:, self.origins[list(self.marks)]])

    def vague(self, table: Table) -> Array:
        """For each row and each of ``marks``, whether the cell is vague."""
        found = np.empty((table.size, len(self.marks)), bool)
        for place, (at, codes) in enumerate(self.marks.values()):
            found[:, place] = np.isin(table.codes[:, at], codes)
        return found

    def _filled(self, raw: Table) -> Table:
        numbers = raw.numbers if self.varies.all() else raw.numbers[:, self.varies]
        if np.isnan(numbers).any():
            numbers = np.where(np.isnan(numbers), self.fills[self.varies], numbers)
        return Table(numbers, np.hstack([np.isnan(raw.numbers[:, self.flagged]), raw.codes]))


def laid_out(X: Any, y: Array, weights: Array) -> tuple[Layout, Records]:
    """``y`` holds numbers, or the numbers of classes. A sparse matrix stays so only if it is wide,
    and mostly empty."""
    if scipy.sparse.issparse(X):
        table = _as_it_is(X)
        if X.shape[1] > MOST_BANDWIDTHS and 2 * X.nnz < X.shape[0] * X.shape[1]:
            none = np.empty(0, bool)
            kinds = ["numbers"] * X.shape[1]
            layout = Layout(kinds, {}, {}, none, none, none, none, {}, is_sparse=True)
            return layout, Records.of(table, y, weights)
        X = X.toarray()

    pairs = dict(enumerate(readers_for(column, weights) for column in _columns_of(X)))
    numbers = {at: pair[0] for at, pair in pairs.items() if pair[0] is not None}
    given = {at: pair[1] for at, pair in pairs.items() if pair[1] is not None}
    lenient = {at: dataclasses.replace(reader, others=NEUTRAL) for at, reader in given.items()}
    records = Records.of(_read(X, numbers, lenient)[0], y, weights)
    firsts = originals(records, np.array([at not in numbers for at in given], bool))
    if (firsts != np.arange(len(firsts))).any():
        records = records.merged_again(records.table.take(firsts))

    levels, codes = _useful_levels(given, records)
    found = _useful_numbers(numbers, records.table.numbers)
    kinds = [
        _kind(found.readers.get(at), levels.get(at), given.get(at), at in found.empty)
        for at in pairs
    ]
    # A column that is constant but for its gaps is one of yes and no.
    knows_gaps = _show_their_meaning(np.isnan(found.values), records) | ~found.varies
    marks = _marks(found, levels)
    layout = Layout(
        kinds, found.readers, levels, found.fills, knows_gaps, found.varies, found.flagged, marks
    )
    table = layout._filled(Table(found.values, codes))
    if given:  # merged levels can make rows equal
        return layout, records.merged_again(table)
    return layout, dataclasses.replace(records, table=table)


class _Numbers(NamedTuple):
    """The columns of numbers that vary or have gaps, with the fields of ``Layout``."""

    readers: dict[int, NumberReader]
    values: Array
    fills: Array
    varies: Array
    flagged: Array
    #: The places in the user's table of the columns that hold nothing at all.
    empty: set[int]


def _useful_numbers(readers: dict[int, NumberReader], values: Array) -> _Numbers:
    places = np.array(list(readers), int)
    gaps = np.isnan(values)
    is_empty = gaps.all(axis=0)
    is_gappy = np.asarray(gaps.any(axis=0) & ~is_empty)
    highs = np.fmax.reduce(values)
    lows = np.fmin.reduce(values)
    varies = highs / 2 - lows / 2 > 5e-15 * np.fmax(highs, -lows)
    (used,) = (varies | is_gappy).nonzero()
    if len(used) < len(readers):
        values = values[:, used]

    fills = highs[used]
    if len(used):
        medians = np.nanmedian(values[: 2**22 // len(used)], axis=0)
        fills = np.where(np.isnan(medians), fills, medians)
    flags = {gaps[:, at].tobytes(): place for place, at in enumerate(used) if is_gappy[at]}
    return _Numbers(
        {at: readers[at] for at in places[used].tolist()},
        values,
        fills,
        varies[used],
        np.array(sorted(flags.values()), int),
        set(places[is_empty].tolist()),
    )


def _marks(numbers: _Numbers, levels: dict[int, LevelReader]) -> dict[int, tuple[int, list[int]]]:
    gaps = np.isnan(numbers.values)
    flags = {gaps[:, at].tobytes(): flag for flag, at in enumerate(numbers.flagged)}
    varying = np.flatnonzero(numbers.varies)
    marks = {
        column: (flags[gaps[:, at].tobytes()], [1])
        for column, at in enumerate(varying)
        if gaps[:, at].any()
    }
    for at, reader in enumerate(levels.values(), len(flags)):
        if codes := reader.vague_codes():
            marks[len(varying) + at] = (at, codes)
    return marks


def _show_their_meaning(gaps: Array, records: Records) -> Array:
    """For each column. ``gaps`` has a row for each cell."""
    found = np.asarray(gaps.any(axis=0))
    if found.any():
        ranks = rankdata(records.y)
        ranks -= np.average(ranks, weights=records.counts)
        spread = np.sqrt(np.average(ranks**2, weights=records.counts))
        sums = np.bincount(records.cells, records.counts * ranks)
        for at in np.flatnonzero(found):
            count = records.cell_counts[gaps[:, at]].sum()
            stands_out = abs(sums[gaps[:, at]].sum()) > _STANDING_OUT * spread * np.sqrt(count)
            found[at] = count >= _MANY_GAPS or stands_out
    return found


def _useful_levels(
    readers: dict[int, LevelReader], records: Records
) -> tuple[dict[int, LevelReader], Array]:
    """Those that keep more than one level, and the cells' codes in them."""
    kept = {}
    codes = [np.empty((records.table.size, 0), np.int32)]
    for (at, reader), own in zip(readers.items(), records.table.codes.T, strict=True):
        counts = np.bincount(own, records.cell_counts, len(reader.codes))
        merged = _with_lone_levels_merged(reader, counts)
        if merged is not None:
            kept[at] = merged
            renamed = [merged.codes.get(name, NEUTRAL) for name in reader.codes]
            codes.append(np.array(renamed, np.int32)[own, None])
    return kept, np.hstack(codes)


def _with_lone_levels_merged(reader: LevelReader, counts: Array) -> LevelReader | None:
    """None if that leaves only one level. A level that only twins had is forgotten."""
    names = [name for name, count in zip(reader.codes, counts, strict=True) if count]
    counts = counts[counts > 0]
    is_lone = counts < (2 if reader.others is None else _LEAST_BESIDE_NUMBERS)
    rest = int((~is_lone).sum())
    codes = np.where(is_lone, rest, np.cumsum(~is_lone) - 1)
    if not codes.any():
        return None
    others = rest if is_lone.sum() >= _MANY_LONE_LEVELS else reader.others
    return LevelReader(reader.label, dict(zip(names, codes.tolist(), strict=True)), others)


def _kind(
    numbers: NumberReader | None,
    levels: LevelReader | None,
    given: LevelReader | None,
    is_empty: bool,
) -> str:
    if numbers is not None:
        kind = "times" if numbers.source == "times" else "numbers"
        return kind if levels is None else f"{kind} and levels"
    if levels is not None:
        return "levels"
    if is_empty or (given is not None and list(given.codes) == [MISSING]):
        return "left out: empty"
    if given is not None and len(given.codes) > 1:
        return "left out: no level repeats"
    return "left out: constant"


def _columns_of(X: Any) -> list[Column]:
    if isinstance(X, Frame):
        return X.columns
    return [Column.of(at, X[:, at]) for at in range(X.shape[1])]


def _read(
    X: Any, numbers: dict[int, NumberReader], levels: dict[int, LevelReader]
) -> tuple[Table, Array]:
    """With NaN for gaps; and which cells hold unknown levels."""
    size = X.shape[0]
    columns = _columns_of(X)
    block = X.numbers if isinstance(X, Frame) else X
    are_plain = all(reader.is_plain for reader in numbers.values())
    if block is not None and block.dtype.kind in "biuf" and are_plain:
        block = block if len(numbers) == X.shape[1] else block[:, list(numbers)]
        values = block.astype(float, copy=False)
    else:
        values = np.empty((size, len(numbers)))
        for place, (at, reader) in enumerate(numbers.items()):
            values[:, place] = reader.read(columns[at])
    if np.isinf(values).any():
        row, place = np.argwhere(np.isinf(values))[0]
        raise ValueError(
            f"X contains infinity at row {row}, column {list(numbers.values())[place].label!r}. "
            "Replace it with a number, or with NaN if the value is missing."
        )
    codes = np.empty((size, len(levels)), np.int32)
    unknown = np.zeros(X.shape, bool)
    for place, (at, level_reader) in enumerate(levels.items()):
        codes[:, place], unknown[:, at] = level_reader.read(columns[at])
    return Table(values, codes), unknown


def _as_it_is(X: Any) -> Table:
    """For a model of a sparse matrix, which has no place for a gap."""
    if not scipy.sparse.issparse(X):
        readers = {at: NumberReader(column.label) for at, column in enumerate(_columns_of(X))}
        X = scipy.sparse.csr_array(_read(X, readers, {})[0].numbers)
    is_bad = ~np.isfinite(X.data)
    if is_bad.any():
        entry = is_bad.argmax()
        row = np.searchsorted(X.indptr, entry, "right") - 1
        raise ValueError(
            f"X contains {'NaN' if np.isnan(X.data[entry]) else 'infinity'} at row {row}, column "
            f"{X.indices[entry]}. A model of a sparse matrix needs a number in every cell."
        )
    return Table.of_numbers(X.astype(float, copy=False))
