"""The distinct values of a column, by name; and the numbers that such names may spell."""

import datetime
import decimal
import math
import numbers
import re
from typing import Any, NamedTuple

import numpy as np

from .._base.frames import Column
from .._base.times import as_seconds, is_missing, is_time
from .._base.typing import Array

#: The name of a missing cell.
MISSING = "\x00missing"
#: Beyond this, doubles skip whole numbers.
LARGEST_WHOLE = 2**53
_DATE = re.compile(r"\d{4}-\d{2}(-\d{2}\b|-\d{2}T|$)|\d{8}T\d")
_TIME = re.compile(r"\d{2}:\d{2}")


class Distinct(NamedTuple):
    #: Sorted, so that they do not depend on the order of the rows.
    names: list[str]
    #: Each row's place among them.
    places: Array
    #: Whether every cell is a number or a gap, and none is text.
    are_numbers: bool


def distinct(column: Column) -> Distinct:
    values = column.values
    if values.dtype.kind in "mM":
        values = as_seconds(values).round(3)  # the same in any unit
    cells = values.tolist()
    try:
        seen = dict.fromkeys(cells)
    except TypeError:
        cells = [_hashable(column.label, cell) for cell in cells]
        seen = dict.fromkeys(cells)
    named = {cell: name_of(cell) for cell in seen}
    names = sorted(set(named.values()))
    place_of = {name: place for place, name in enumerate(names)}
    places = {cell: place_of[name] for cell, name in named.items()}
    are_numbers = all(is_missing(cell) or _is_number(cell) for cell in seen)
    return Distinct(names, np.fromiter(map(places.get, cells), np.int32, len(cells)), are_numbers)


def _hashable(label: Any, cell: Any) -> Any:
    if isinstance(cell, list | np.ndarray):
        raise ValueError(
            f"X's column {label!r} holds lists. Give each of their places a column of its own, "
            "or drop it."
        )
    return cell if cell.__hash__ is not None else str(cell)


def _is_number(cell: Any) -> bool:
    return isinstance(cell, numbers.Real | decimal.Decimal | np.bool_) and not is_time(cell)


def name_of(cell: Any) -> str:
    """A gap turns whole numbers into floats, which must still have the same names."""
    if is_missing(cell):
        return MISSING
    if _is_number(cell) and math.isfinite(cell) and cell == int(cell):
        return str(int(cell))
    return str(cell)


def spelled_number(name: str, origin: int = 0) -> float:
    """The number that a name spells, less ``origin``; else NaN."""
    try:
        number = float(name)
    except ValueError:
        return math.nan
    if origin and math.isfinite(number):  # a double may not hold all the digits
        return float(decimal.Decimal(name) - origin)
    return number


def spelled_time(name: str) -> float:
    """The seconds of an ISO date or time; else NaN."""
    text = name.strip()
    if _TIME.match(text):
        text = f"1970-01-01T{text}"
    if not _DATE.match(text):
        return math.nan
    try:
        moment = datetime.datetime.fromisoformat(text if len(text) > 7 else f"{text}-01")
    except ValueError:
        return math.nan
    return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()


def loosely(name: str) -> str:
    """What stays of a name when its column comes in another type."""
    number = spelled_time(name)
    if math.isnan(number):
        number = spelled_number(name)
    if not math.isfinite(number):
        word = name.strip().casefold()
        return {"true": "1", "false": "0"}.get(word, word)
    if abs(number) >= LARGEST_WHOLE:
        return str(int(decimal.Decimal(name)))
    if number.is_integer() or abs(number) > 1e6:
        return name_of(round(number, 3))
    return str(np.float32(number))
