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
from ._table import NEUTRAL
from ._text import MISSING, Distinct, distinct, loosely, name_of, spelled

#: Text that spells numbers is only levels if it has up to this many, and they repeat.
_FEW_LEVELS = 16
#: It is still read as numbers with this many distinct words among them, or a tenth of its values.
_STRAY_WORDS = 3


@dataclasses.dataclass(frozen=True)
class NumberReader:
    label: Any
    #: What the column held in the fit: "numbers", "times", "text" or "ordered categories".
    source: str = "numbers"
    #: Names whose number is not what they spell: the words of the fit, or places in an order.
    known: dict[str, float] = dataclasses.field(default_factory=dict)

    def read(self, column: Column) -> Array:
        """With NaN for a gap."""
        values = column.values
        if self.source != "ordered categories":
            if values.dtype.kind in "mM":
                return as_seconds(values)
            if values.dtype.kind in "biuf":
                return values.astype(float)
        found = distinct(column)
        if self.source == "ordered categories":
            places = [self.known.get(name, math.nan) for name in found.names]
            return np.array(places)[found.places]
        numbers = np.array([spelled(name) for name in found.names])
        words = [at for at in _words(found.names, numbers) if found.names[at] not in self.known]
        if words and self.source == "text":
            _warn_of_words(self.label, found, words)
        elif words:
            row = int(np.isin(found.places, words).argmax())
            raise ValueError(
                f"X's column {self.label!r} held {self.source} in the fit, but has "
                f"{_shortened(found.names[found.places[row]])!r} at row {row}."
            )
        return numbers[found.places]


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
    if kind in "biufmM" and not column.is_category:
        return NumberReader(label, "times" if kind in "mM" else "numbers"), None
    found = distinct(column)
    if found.are_numbers and not column.is_category:
        return NumberReader(label), None

    totals = np.bincount(found.places, weights)
    names = [found.names[at] for at in np.flatnonzero(totals)]
    levels = LevelReader(label, {name: code for code, name in enumerate(names)})
    if len(names) <= min(_FEW_LEVELS, np.count_nonzero(weights) / 2):
        return None, levels
    beside_numbers = dataclasses.replace(levels, others=NEUTRAL)
    if column.order is not None:
        places = {name_of(cell): float(place) for place, cell in enumerate(column.order)}
        return NumberReader(label, "ordered categories", places), beside_numbers

    numbers = np.array([spelled(name) for name in names])
    words = [names[at] for at in _words(names, numbers)]
    numbers = numbers[~np.isnan(numbers)]
    if len(words) >= len(numbers) or len(words) > max(_STRAY_WORDS, len(names) / 10):
        return None, levels
    if words:
        _warn_of_words(label, found, [found.names.index(word) for word in words[:5]])
    reader = NumberReader(label, "text", dict.fromkeys(words, math.nan))
    may_be_codes = column.is_category or (numbers == numbers.round()).all()
    return reader, beside_numbers if may_be_codes else None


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
