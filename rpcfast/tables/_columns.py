"""Reading one column: as numbers, as levels, or as both."""

import dataclasses
import math
from functools import cached_property
from typing import Any

import numpy as np

from .._base.errors import InputWarning, warn
from .._base.frames import Column
from .._base.times import as_seconds
from .._base.typing import Array
from ._notations import looks_like_number, looks_like_time
from ._table import NEUTRAL
from ._text import (
    LARGEST_WHOLE,
    MISSING,
    Distinct,
    distinct,
    loosely,
    name_of,
    spelled_number,
    spelled_time,
)

#: Text that spells numbers is only levels if it has up to this many, and they repeat.
_FEW_LEVELS = 16
#: It is still read as numbers with this many distinct words among them, or a tenth of its values.
_STRAY_WORDS = 3
#: Whole numbers this many times larger than their range are counted from the least of them.
_FAR = 2**32


@dataclasses.dataclass(frozen=True)
class NumberReader:
    label: Any
    #: What the column held in the fit: "numbers", "times" or "ordered categories".
    source: str = "numbers"
    #: Names whose number is not what they spell: the words of the fit, or places in an order.
    known: dict[str, float] = dataclasses.field(default_factory=dict)
    #: Whether it was text, in which a new word is only a gap.
    was_text: bool = False
    #: It is taken off before the numbers become doubles, which might not tell them apart.
    origin: int = 0

    @property
    def is_plain(self) -> bool:
        """Whether an array of numbers needs only a cast."""
        return self.source == "numbers" and not self.origin

    def read(self, column: Column) -> Array:
        """With NaN for a gap."""
        values = column.values
        if self.source == "ordered categories":
            found = distinct(column)
            places = [self.known.get(name, math.nan) for name in found.names]
            return np.array(places)[found.places]
        if values.dtype.kind not in "biufmM":
            return self._read_text(distinct(column))

        holds_times = values.dtype.kind in "mM"
        numbers = as_seconds(values) if holds_times else values.astype(float)
        if holds_times != (self.source == "times") and not np.isnan(numbers).all():
            row = int(np.isnan(numbers).argmin())
            raise ValueError(self._of_another_type(str(values[row]), row))
        if self.origin and values.dtype.kind in "iu":
            return np.asarray((values.astype(object) - self.origin).astype(float))
        if self.origin and (np.abs(numbers) >= LARGEST_WHOLE).any():
            raise ValueError(
                f"X's column {self.label!r} held whole numbers in the fit, but now has floats, "
                "which are too coarse to tell those apart. Give it as integers, or as text."
            )
        return numbers - float(self.origin)

    def spelled(self, names: list[str]) -> Array:
        if self.source == "times":
            return np.array([spelled_time(name) for name in names])
        return np.array([spelled_number(name, self.origin) for name in names])

    def _read_text(self, found: Distinct) -> Array:
        numbers = self.spelled(found.names)
        words = [at for at in _words(found.names, numbers) if found.names[at] not in self.known]
        refused = [at for at in words if not self.was_text or _has_a_value(found.names[at])]
        if refused:
            row = int(np.isin(found.places, refused).argmax())
            raise ValueError(self._of_another_type(found.names[found.places[row]], row))
        if words:
            _warn_of_words(self.label, found, words)
        return np.asarray(numbers[found.places])

    def _of_another_type(self, name: str, row: int) -> str:
        remedy = "pandas.to_datetime" if self.source == "times" else "pandas.to_numeric"
        return (
            f"X's column {self.label!r} held {self.source} in the fit, but has "
            f"{_shortened(name)!r} at row {row}. Convert it to {self.source}, as {remedy} does."
        )


@dataclasses.dataclass(frozen=True)
class LevelReader:
    label: Any
    codes: dict[str, int]
    #: The code of any other level. With None, such a cell is unknown.
    others: int | None = None

    @cached_property
    def _loose_codes(self) -> dict[str, int]:
        return {loosely(name): code for name, code in self.codes.items()}

    def read(self, column: Column) -> tuple[Array, Array]:
        """The codes, and which cells are unknown."""
        found = distinct(column)
        codes = np.array([self._code(name) for name in found.names], np.int32)
        is_new = codes == NEUTRAL
        if self.others is not None:
            codes[is_new] = self.others
            return codes[found.places], np.zeros(len(found.places), bool)
        if is_new.sum() > max(1, len(codes) / 2):
            new = _shortened(found.names[is_new.argmax()])
            old = _shortened(max(self.codes))
            warn(
                f"Most levels of X's column {self.label!r} were not in the fit, such as {new!r}, "
                f"where it had such as {old!r}. They count as unknown. Check their type and "
                "spelling.",
                InputWarning,
            )
        return codes[found.places], is_new[found.places]

    def vague_codes(self) -> list[int]:
        """Those of a gap, of levels that were merged, and of new ones."""
        (shared,) = (np.bincount(list(self.codes.values())) > 1).nonzero()
        others = [code for code in (self.codes.get(MISSING), self.others) if code is not None]
        return sorted({*shared.tolist(), *others})

    def _code(self, name: str) -> int:
        if name in self.codes:
            return self.codes[name]
        return self._loose_codes.get(loosely(name), NEUTRAL)


def readers_for(column: Column, weights: Array) -> tuple[NumberReader | None, LevelReader | None]:
    """Only rows of positive weight have a say. Every level has a code of its own."""
    label = column.label
    kind = column.values.dtype.kind
    if kind == "c":
        raise ValueError(
            f"Complex data not supported: X's column {label!r} is {column.values.dtype}."
        )
    if kind in "bfmM" and not column.is_category:
        return NumberReader(label, "times" if kind in "mM" else "numbers"), None
    if kind in "iu" and not column.is_category:
        plain = _reader_of_whole_numbers(label, column.values[weights > 0])
        if plain is not None:
            return plain, None
    found = distinct(column)
    totals = np.bincount(found.places, weights)
    names = [found.names[at] for at in np.flatnonzero(totals)]
    if found.are_numbers and not column.is_category:
        digits = [name for name in names if name != MISSING]
        if not (digits and all(name.lstrip("-").isdigit() for name in digits)):
            return NumberReader(label), None
        plain = _reader_of_whole_numbers(label, np.array(list(map(int, digits)), object))
        if plain is not None:
            return plain, None

    levels = LevelReader(label, {name: code for code, name in enumerate(names)})
    do_repeat = len(names) <= np.count_nonzero(weights) / 2
    if do_repeat and len(names) <= _FEW_LEVELS:
        return None, levels
    beside_numbers = dataclasses.replace(levels, others=NEUTRAL)
    if column.order is not None:
        places = {name_of(cell): float(place) for place, cell in enumerate(column.order)}
        return NumberReader(label, "ordered categories", places), beside_numbers

    readers = [NumberReader(label, source, was_text=True) for source in ("numbers", "times")]
    spellings = [(reader, reader.spelled(names)) for reader in readers]
    reader, numbers = min(spellings, key=lambda pair: np.isnan(pair[1]).sum())
    words = [names[at] for at in _words(names, numbers)]
    numbers = numbers[~np.isnan(numbers)]
    if not column.is_category:
        _refuse_other_notations(label, found, words, len(numbers))
    if not _are_stray(len(words), len(numbers)):
        return None, levels
    are_digits = all(name.strip(" -").isdigit() for name in set(names) - {MISSING, *words})
    if do_repeat and are_digits and np.abs(numbers).max() >= LARGEST_WHOLE:
        return None, levels  # only codes have so many digits
    if words:
        _warn_of_words(label, found, [found.names.index(word) for word in words[:5]])
    reader = dataclasses.replace(reader, known=dict.fromkeys(words, math.nan))
    may_be_codes = column.is_category or (numbers == numbers.round()).all()
    return reader, beside_numbers if may_be_codes else None


def _reader_of_whole_numbers(label: Any, values: Array) -> NumberReader | None:
    """None if doubles cannot tell them apart, from any origin."""
    least = int(values.min())
    span = int(values.max()) - least
    if span > LARGEST_WHOLE and len(np.unique(values.astype(float))) < len(np.unique(values)):
        return None
    return NumberReader(label, origin=least if abs(least) > _FAR * max(span, 1) else 0)


def _are_stray(words: int, values: int) -> bool:
    return words < values and words <= max(_STRAY_WORDS, (words + values) / 10)


def _has_a_value(name: str) -> bool:
    return looks_like_time(name) or looks_like_number(name)


def _refuse_other_notations(label: Any, found: Distinct, words: list[str], read: int) -> None:
    """``words`` are the names that could not be read, and ``read`` is how many could."""
    valued = list(filter(_has_a_value, words))
    if not (valued and _are_stray(len(words) - len(valued), read + len(valued))):
        return
    if looks_like_time(valued[0]):
        kind = "dates or times"
        remedy = "pandas.to_datetime(column, format=...)"
    else:
        kind = "numbers"
        remedy = "pandas.read_csv(..., thousands=..., decimal=...), or by stripping their unit"
    row = (found.places == found.names.index(valued[0])).argmax()
    raise ValueError(
        f"X's column {label!r} seems to hold {kind} as text, such as {valued[0]!r} at row {row}. "
        "Only plain numbers and ISO dates are read, and not both in one column. Convert it, as "
        f'with {remedy}. If these are labels, give the column the type "category".'
    )


def _words(names: list[str], numbers: Array) -> list[int]:
    """The places of the names that are neither numbers nor gaps."""
    return [int(at) for at in np.flatnonzero(np.isnan(numbers)) if names[at] != MISSING]


def _warn_of_words(label: Any, found: Distinct, words: list[int]) -> None:
    cells = [
        f"{_shortened(found.names[at])!r} at row {(found.places == at).argmax()}"
        for at in words[:5]
    ]
    warn(
        f"X's column {label!r} is read as numbers, but has {', '.join(cells)}. Such a cell counts "
        "as missing.",
        InputWarning,
    )


def _shortened(name: str) -> str:
    if name == MISSING:
        return "a missing cell"
    return name if len(name) <= 40 else f"{name[:37]}..."
