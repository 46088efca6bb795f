"""What a data frame knows beyond its numbers: names, categories, and units of time.

pandas, polars and Dask are never imported here; their frames are known by what they offer.
"""

from typing import Any

import numpy as np

from .errors import InputWarning, warn
from .typing import Array


def is_frame(data: Any) -> bool:
    return type(data) is not np.ndarray and hasattr(data, "columns") and hasattr(data, "dtypes")


def column_at(frame: Any, position: int) -> Any:
    """Of a frame or an array."""
    return frame.iloc[:, position] if hasattr(frame, "iloc") else frame[:, position]


def column_names(data: Any) -> Array | None:
    """The names of a frame's columns, if all are text."""
    if is_frame(data) and all(isinstance(name, str) for name in data.columns):
        return np.array(list(data.columns), str)
    return None


def in_order_of(names: Array | None, label: str, data: Any) -> Any:
    """``data``, with its columns in the order of ``names`` if it has just those."""
    given = None if names is None else column_names(data)
    if names is None or given is None or np.array_equal(given, names):
        return data
    wanted, found = names.tolist(), given.tolist()
    if len(set(wanted)) == len(found) and sorted(wanted) == sorted(found):
        return data[wanted]
    if len(found) == len(wanted):  # any other width is an error, which the caller raises
        pairs = [f"{a!r} for {b!r}" for a, b in zip(found, wanted, strict=True) if a != b]
        warn(
            f"{label} has other column names than the training points, so its columns go by "
            f"position: {', '.join(pairs[:10])}{' and more' * (len(pairs) > 10)}.",
            InputWarning,
        )
    return data


def warn_of_categories(data: Any) -> None:
    """A pandas column of numeric categories becomes numbers with no complaint."""
    if is_frame(data):
        types = list(zip(data.columns, data.dtypes, strict=True))
    else:
        types = [(getattr(data, "name", None), getattr(data, "dtype", None))]
    if names := [repr(name) for name, dtype in types if hasattr(dtype, "ordered")]:
        warn(
            f"X has categories in column {', '.join(names)}, which are read as magnitudes. If they "
            "are labels, encode them; if they are magnitudes, convert them with astype(float).",
            InputWarning,
        )


def tick_of(dtype: Any) -> float | None:
    """For a type of dates or durations, the seconds that one of its units lasts."""
    unit = getattr(dtype, "unit", None) or getattr(dtype, "time_unit", None)
    if isinstance(dtype, np.dtype) and dtype.kind in "mM":
        unit = "{1}{0}".format(*np.datetime_data(dtype))
    elif hasattr(dtype, "pyarrow_dtype"):
        unit = getattr(dtype.pyarrow_dtype, "unit", None)
    elif str(dtype) == "Date":
        unit = "D"
    if unit is None or "generic" in unit:
        return None
    coarse = np.timedelta64(1, unit).astype("m8[s]").astype(float)  # months too
    return float(coarse or np.timedelta64(1, unit) / np.timedelta64(1, "s"))


def ticks_of(data: Any) -> list[float | None]:
    """``tick_of`` each column; empty if none holds times."""
    ticks = list(map(tick_of, data.dtypes if is_frame(data) else [getattr(data, "dtype", None)]))
    if not any(ticks):
        return []
    return ticks if is_frame(data) else ticks * int(np.prod(data.shape[1:]))


def as_seconds(column: Any) -> Array:
    """A column of times as seconds since 1970, in UTC if it has a zone, with NaN for gaps."""
    if hasattr(column, "iloc") and getattr(getattr(column, "dt", None), "tz", None):
        column = column.dt.tz_convert(None)
    values = np.asarray(column)
    if values.dtype.kind not in "mM":
        values = np.asarray(column.astype(f"{column.dtype.kind}8[us]"))
    counts = np.where(np.isnat(values), np.nan, values.astype(np.int64))
    return counts * (tick_of(values.dtype) or 1.0)
