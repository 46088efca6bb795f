"""The one place that knows data frames: any that narwhals reads becomes a ``Frame``.

narwhals is imported only when something other than an array or a list arrives.
"""

import dataclasses
import sys
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from .errors import InputWarning, warn
from .times import as_times, is_time
from .typing import Array


@dataclasses.dataclass(frozen=True)
class Column:
    label: Any
    #: Numbers with NaN for gaps, NumPy's times with NaT, or else objects.
    values: Array
    is_category: bool = False
    #: Its categories, if they have an order.
    order: list[Any] | None = None

    @classmethod
    def of(cls, label: Any, values: Array, is_category: bool = False) -> "Column":
        return cls(label, as_times(values) if values.dtype == object else values, is_category)


class Frame:
    """A table in memory. A column of fixed-size arrays or of structs counts as several."""

    def __init__(self, native: Any, labels: list[Any], numbers: Array | None) -> None:
        #: As its own library has it; None once the columns are in another order.
        self.native = native
        self.labels = labels
        #: All of it as one array, if it has only plain numbers.
        self.numbers = numbers

    @classmethod
    def of(cls, native: Any, columns: list[Column]) -> "Frame":
        frame = cls(native, [column.label for column in columns], None)
        frame.columns = columns
        return frame

    @cached_property
    def columns(self) -> list[Column]:
        assert self.numbers is not None
        return [Column(label, self.numbers[:, at]) for at, label in enumerate(self.labels)]

    @property
    def shape(self) -> tuple[int, int]:
        if self.numbers is not None:
            return len(self.numbers), len(self.labels)
        return len(self.columns[0].values) if self.columns else 0, len(self.labels)

    def __getitem__(self, labels: list[Any]) -> "Frame":
        places = {label: at for at, label in enumerate(self.labels)}
        order = [places[label] for label in labels]
        if self.numbers is not None:
            return Frame(None, labels, self.numbers[:, order])
        return Frame.of(None, [self.columns[at] for at in order])

    def refilled(self, numbers: Array) -> Any:
        """These numbers under the same names and in the same library; or else as they are."""
        names = column_names(self)
        if self.native is None or names is None or len(set(names)) < len(names):
            return numbers
        narwhals = _narwhals()
        library = narwhals.get_native_namespace(self.native)
        return narwhals.from_numpy(numbers, names.tolist(), backend=library).to_native()


def _narwhals() -> Any:
    import narwhals.stable.v2

    return narwhals.stable.v2


def _is_plain(data: Any) -> bool:
    return isinstance(data, np.ndarray | list | tuple | Frame) or scipy.sparse.issparse(data)


def _is_dask_frame(data: Any) -> bool:
    module = sys.modules.get("dask.dataframe")
    return module is not None and isinstance(data, module.DataFrame)


def opened(data: Any) -> Any:
    """A ``Frame``, if this is a frame; a lazy one is collected, unless it is Dask's. Anything else
    is returned as it is."""
    if type(data) is np.ndarray or _is_plain(data) or _is_dask_frame(data):
        return data
    narwhals = _narwhals()
    data = narwhals.to_native(data, pass_through=True)
    if narwhals.dependencies.is_pandas_like_dataframe(data):
        return _from_pandas(data)
    if hasattr(data, "column_names") and hasattr(data, "__arrow_c_array__"):  # a record batch
        data = narwhals.from_arrow(data, backend="pyarrow").to_native()
    try:
        frame = narwhals.from_native(data, pass_through=True)
    except narwhals.exceptions.DuplicateError as error:
        raise ValueError(f"Give the frame's columns distinct names. {error}") from None
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, narwhals.DataFrame):
        return _from_stranger(data)
    columns = [part for series in frame.iter_columns() for part in _parts(series.name, series)]
    return Frame.of(frame.to_native(), columns)


def _from_pandas(frame: Any) -> Frame:
    """pandas allows repeated labels, which narwhals does not. It also holds plain numbers in one
    block, which going by columns would copy."""
    labels = list(frame.columns)
    if all(isinstance(dtype, np.dtype) and dtype.kind in "iufc" for dtype in frame.dtypes):
        return Frame(frame, labels, frame.to_numpy())
    columns: list[Column] = []
    for at, label in enumerate(labels):
        columns += _parts(label, _narwhals().from_native(frame.iloc[:, at], series_only=True))
    return Frame.of(frame, columns)


def _from_stranger(data: Any) -> Any:
    """A frame of a library that narwhals does not know, if it offers names and an array."""
    if not (hasattr(data, "columns") and hasattr(data, "dtypes")):
        return data
    labels = list(data.columns)
    values = np.asarray(data.to_numpy() if hasattr(data, "to_numpy") else data)
    if values.dtype.kind in "biufc":
        return Frame(data, labels, values)
    return Frame.of(None, [Column.of(label, values[:, at]) for at, label in enumerate(labels)])


def series_parts(data: Any) -> list[Column] | None:
    """What a frame of this one column would hold; None if it is no such column."""
    if _is_plain(data):
        return None
    narwhals = _narwhals()
    if not narwhals.dependencies.is_into_series(data):
        return None
    series = narwhals.from_native(data, series_only=True)
    return list(_parts(series.name, series))


def _parts(label: Any, series: Any) -> Iterator[Column]:
    narwhals = _narwhals()
    dtype = series.dtype
    if dtype == narwhals.Struct:
        for field in dtype.fields:
            yield from _parts(f"{label}.{field.name}", series.struct.field(field.name))
        return
    if dtype in (narwhals.Int128, narwhals.UInt128, narwhals.Decimal):
        series = series.cast(narwhals.Float64)
    is_category = dtype in (narwhals.Categorical, narwhals.Enum)
    if is_category and series.implementation.is_pyarrow():  # whose to_numpy fills their gaps
        values = np.array(series.to_list(), object)
    else:
        values = series.to_numpy()
    if dtype == narwhals.Array and len(values) and not series.null_count():
        block = (values if values.ndim > 1 else np.stack(list(values))).reshape(len(values), -1)
        for at in range(block.shape[1]):
            yield Column.of(f"{label}[{at}]", block[:, at])
    elif values.ndim > 1:
        yield Column.of(label, np.fromiter(series.to_list(), object))
    else:
        column = Column.of(label, values, is_category)
        yield dataclasses.replace(column, order=_order_of(series)) if is_category else column


def _order_of(series: Any) -> list[Any] | None:
    """Older versions of polars say that any ``Categorical`` has an order."""
    narwhals = _narwhals()
    if series.implementation.is_polars():
        return list(series.dtype.categories) if series.dtype == narwhals.Enum else None
    if not narwhals.is_ordered_categorical(series):
        return None
    return list(series.cat.get_categories().to_list())


def with_times(data: Any) -> Frame | None:
    """An array or a list of rows that holds times, as a frame whose labels are numbers."""
    if isinstance(data, list | tuple):
        first = data[0] if len(data) else ()
        if isinstance(first, np.ndarray) and first.dtype.kind in "mM":
            data = [list(row) for row in data]  # as objects, their rows would lose the unit
        elif not (isinstance(first, list | tuple | np.ndarray) and _may_be_times(first)):
            return None
        data = np.array(data, object)
    elif not _is_plain(data) and getattr(getattr(data, "dtype", None), "kind", "") in ("m", "M"):
        data = np.asarray(data)
    if not (isinstance(data, np.ndarray) and data.ndim == 2 and data.dtype.kind in "mMO"):
        return None
    columns = [Column.of(at, np.asarray(data)[:, at]) for at in range(data.shape[1])]
    if any(column.values.dtype.kind in "mM" for column in columns):
        return Frame.of(None, columns)
    return None


def _may_be_times(row: Any) -> bool:
    return np.ndim(row) == 1 and any(cell is None or is_time(cell) for cell in row)


def column_names(data: Any) -> Array | None:
    """The names of an opened frame's columns, if all are text."""
    if type(data) is np.ndarray:
        return None
    if isinstance(data, Frame):
        labels = data.labels
    elif _is_dask_frame(data):
        labels = list(data.columns)
    else:
        return None
    return np.array(labels, str) if all(isinstance(label, str) for label in labels) else None


def in_order_of(names: Array | None, label: str, data: Any) -> Any:
    """``data``, opened, with its columns in the order of ``names`` if it has just those."""
    data = opened(data)
    given = None if names is None else column_names(data)
    if names is None or given is None or np.array_equal(given, names):
        return data
    wanted = names.tolist()
    found = given.tolist()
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
    """Categories that are numbers become magnitudes with no complaint. ``data`` is opened."""
    if type(data) is np.ndarray:
        return
    if isinstance(data, Frame):
        columns = data.columns if data.numbers is None else []
    else:
        columns = series_parts(data) or []
    names = [repr(column.label) for column in columns if column.is_category]
    if names:
        warn(
            f"X has categories in column {', '.join(names)}, which are read as magnitudes. If they "
            "are labels, encode them; if they are magnitudes, convert them with astype(float).",
            InputWarning,
        )
