"""Twins: rows that are copies of one measurement, though they differ in a few columns, as after a
join, or by a tiny jitter in all.

A row is easy to predict from its twin. So twins would flatter every search and every withheld
error, and make a model sure of new rows, which have none.
"""

from collections.abc import Iterator

import numpy as np

from .._base.hashing import row_keys
from .._base.typing import Array
from ..gp._noise import were_copied
from ._records import MOST_VALUES, Records

#: Twins do little harm if they are under this share of the cells.
_LEAST_SHARE = 0.05
#: The most columns by which twins are looked for, and the most rows on which the others are tested.
_KEY_COLUMNS = 6
_SAMPLE = 2000
#: In deviations: the sides of the boxes in which jittered twins are looked for.
_BOXES = (0.1, 0.01, 0.001)


def originals(records: Records, level_columns: Array) -> Array:
    """For each cell, the one that is to stand for it; mostly itself. Of the columns of levels, only
    these are compared, since the others repeat a column of numbers."""
    table = records.table
    own = np.arange(table.size)
    y = np.full(table.size, np.inf)
    np.minimum.at(y, records.cells, records.y)
    columns = [*table.numbers.T, *table.codes.T[level_columns]]
    values = np.array([len(np.unique(column)) for column in columns])
    # Only in continuous columns is it no accident that two rows meet.
    continuous = np.flatnonzero(values[: table.numbers.shape[1]] > MOST_VALUES)
    if not len(continuous) or y.min() == y.max():
        return own
    varied = [columns[at] for at in np.flatnonzero(values > 1)]
    repeating = [columns[at] for at in continuous if _are_many(table.size - values[at], table.size)]
    for search in (_joined(varied, repeating, y), _jittered(table.numbers)):
        for firsts in search:
            if _share_their_targets(firsts, y):
                # Where a group's targets differ, the columns that differ may be why.
                is_mixed = np.bincount(firsts, y != y[firsts])[firsts] > 0
                return np.where(is_mixed, own, firsts)
    return own


def _joined(columns: list[Array], repeating: list[Array], y: Array) -> Iterator[Array]:
    """Ways to group rows that are equal in most columns, as each row's first. They are found among
    the rows that are equal in a few of the ``repeating`` columns, those that best tell y."""
    ranked = sorted(repeating, key=lambda x: _count([x, y]) / _count([x]))
    for count in range(1, min(len(ranked), _KEY_COLUMNS) + 1):
        firsts = _firsts([y, *ranked[:count]])
        later = _later(firsts)
        if not _are_many(len(later), len(y)):
            return
        later = later[:_SAMPLE]
        shared = [x for x in columns if were_copied(_equal(x, later, firsts).sum(), len(later))]
        if 2 * len(shared) > len(columns) and _meet_beyond_chance(shared):
            yield _firsts(shared)


def _jittered(numbers: Array) -> Iterator[Array]:
    """Ways to group rows that lie in one box, in the columns that fill the most boxes. Rows that
    merely are dense would be spread over their box, where twins are within a tenth of it."""
    some = np.nan_to_num(numbers[:_SAMPLE])
    sizes = np.abs(some).max(axis=0)
    spreads = (some / np.where(sizes > 0, sizes, 1)).std(axis=0) * sizes
    units = np.where(spreads > 0, spreads, np.inf)
    filled = [len(np.unique(x)) for x in np.rint(some / units / _BOXES[0]).T]
    finest = np.argsort(filled, kind="stable")[-_KEY_COLUMNS:]
    for side in _BOXES:
        firsts = _firsts(list(np.rint(numbers[:, finest] / units[finest] / side).T))
        later = _later(firsts)
        if not _are_many(len(later), len(numbers)):
            return
        gaps = np.abs(numbers[later] / units - numbers[firsts[later]] / units)
        is_far = (gaps > side / 10).any(axis=1)
        if were_copied((~is_far & (gaps > 0).any(axis=1)).sum(), len(later)):
            firsts[later[is_far]] = later[is_far]
            yield firsts


def _share_their_targets(firsts: Array, y: Array) -> bool:
    """Rows often share the commonest target without being copies, so only the others count."""
    values, counts = np.unique(y, return_counts=True)
    is_telling = y != values[counts.argmax()]
    later = _later(firsts)
    later = later[is_telling[later] | is_telling[firsts[later]]]
    same = int(_equal(y, later, firsts).sum())
    return _are_many(same, int(is_telling.sum())) and were_copied(same, len(later))


def _meet_beyond_chance(columns: list[Array]) -> bool:
    """Whether far fewer rows repeat once each column is shuffled. On a grid, as many would."""
    generator = np.random.default_rng(0)
    size = len(columns[0])
    shuffled = [generator.permutation(column) for column in columns]
    return size - _count(columns) > 2 * (size - _count(shuffled))


def _are_many(repeats: int, size: int) -> bool:
    return bool(repeats > _LEAST_SHARE * size)


def _keys(columns: list[Array]) -> Array:
    return row_keys([column[:, None].astype(float) for column in columns])


def _count(columns: list[Array]) -> int:
    """Of the distinct rows."""
    return 1 + int(np.count_nonzero(np.diff(np.sort(_keys(columns)))))


def _firsts(columns: list[Array]) -> Array:
    """For each row, the first that equals it in these columns."""
    _, first, groups = np.unique(_keys(columns), return_index=True, return_inverse=True)
    return np.asarray(first[groups])


def _later(firsts: Array) -> Array:
    """The rows that are not the first of their group."""
    return np.flatnonzero(firsts != np.arange(len(firsts)))


def _equal(column: Array, rows: Array, firsts: Array) -> Array:
    """Whether each of these rows has the value of its first. A gap equals a gap."""
    return np.asarray(_keys([column[rows]]) == _keys([column[firsts[rows]]]))
