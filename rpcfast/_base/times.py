"""Dates, times of day and durations, in whichever form they come, as NumPy's."""

import datetime
from typing import Any

import numpy as np

from .typing import Array

_TIMES = (np.datetime64, np.timedelta64, datetime.date, datetime.time, datetime.timedelta)


def is_missing(cell: Any) -> bool:
    """None, a masked cell, and whatever is not equal to itself: NaN, NaT, and pandas's NA."""
    if cell is None or cell is np.ma.masked:
        return True
    try:
        return bool(cell != cell)
    except TypeError:  # NA refuses to say
        return True
    except ValueError:  # an array
        return False


def is_time(cell: Any) -> bool:
    return isinstance(cell, _TIMES) or hasattr(cell, "to_timestamp")


def as_times(cells: Array) -> Array:
    """A column of objects as ``datetime64`` or ``timedelta64``, if it holds only such times and
    gaps. Any other column is returned as it is."""
    first = next((cell for cell in cells if not is_missing(cell)), None)
    if not is_time(first):
        return cells
    known = np.array([not is_missing(cell) for cell in cells])
    if not all(map(is_time, cells[known])):
        return cells
    scalars = [_scalar(cell) for cell in cells[known]]
    if len({type(scalar) for scalar in scalars}) > 1:
        return cells
    values = np.array(scalars)
    times = np.full(len(cells), "NaT", values.dtype)
    times[known] = values
    return times


def _scalar(cell: Any) -> np.datetime64 | np.timedelta64:
    """In UTC if it has a zone. A time of day is the time since midnight; a period is its start."""
    if isinstance(cell, np.datetime64 | np.timedelta64):
        return cell
    if hasattr(cell, "to_timestamp"):
        cell = cell.to_timestamp()
    if hasattr(cell, "to_numpy"):  # pandas's own types, which know nanoseconds
        return cell.to_numpy()
    if isinstance(cell, datetime.time):
        midnight = datetime.datetime.min
        cell = datetime.datetime.combine(midnight, cell, tzinfo=None) - midnight
    if isinstance(cell, datetime.timedelta):
        return np.timedelta64(cell)
    if isinstance(cell, datetime.datetime) and cell.tzinfo is not None:
        cell = cell.astimezone(datetime.UTC).replace(tzinfo=None)
    return np.datetime64(cell)


def tick_of(values: Array) -> float | None:
    """For an array of times, the seconds that one of its units lasts."""
    if values.dtype.kind not in "mM":
        return None
    unit, count = np.datetime_data(values.dtype)
    if unit == "generic":
        return 1.0
    tick = np.array(count, f"m8[{unit}]")
    whole_seconds = tick.astype("m8[s]").astype(float)  # this way serves months and years too
    return float(whole_seconds or tick / np.timedelta64(1, "s"))


def as_seconds(times: Array) -> Array:
    """Since 1970, with NaN for gaps."""
    counts = np.where(np.isnat(times), np.nan, times.astype(np.int64))
    return counts * (tick_of(times) or 1.0)
