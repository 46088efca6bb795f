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
from .sparse_frames import are_sparse_numbers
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

    def __init__(
        self, native: Any, labels: list[Any], numbers: Array | None, is_sparse: bool = False
    ) -> None:
        #: As its own library has it; None once dense columns are in another order.
        self.native = native
        self.labels = labels
        #: All of it as one array, if it has only plain numbers and is not sparse.
        self.numbers = numbers
        #: Whether it is pandas's, of numbers that are mostly not stored. ``columns`` are dense.
        self.is_sparse = is_sparse

    @classmethod
    def of(cls, native: Any, columns: list[Column]) -> "Frame":
        frame = cls(native, [column.label for column in columns], None)
        frame.columns = columns
        return frame

    @cached_property
    def columns(self) -> list[Column]:
        if self.numbers is None:
            return _pandas_columns(self.native)
        return [Column(label, self.numbers[:, at]) for at, label in enumerate(self.labels)]

    @property
    def is_numeric(self) -> bool:
        """Whether it is known to hold only plain numbers, with no look at its ``columns``."""
        return self.is_sparse or self.numbers is not None

    @property
    def shape(self) -> tuple[int, int]:
        if self.is_sparse:
            return self.native.shape
        if self.numbers is not None:
            return len(self.numbers), len(self.labels)
        return len(self.columns[0].values) if self.columns else 0, len(self.labels)

    def reordered(self, order: list[int]) -> "Frame":
        if self.is_sparse:
            return _from_pandas(self.native.iloc[:, order])
        if self.numbers is not None:
            return Frame(None, [self.labels[at] for at in order], self.numbers[:, order])
        return Frame.of(None, [self.columns[at] for at in order])

    def refilled(self, numbers: Array) -> Any:
        """These numbers under the same names and in the same library; or else as they are."""
        names = {label for label in self.labels if isinstance(label, str)}
        if self.native is None or len(names) < len(self.labels):
            return numbers
        narwhals = _narwhals()
        library = narwhals.get_native_namespace(self.native)
        return narwhals.from_numpy(numbers, self.labels, backend=library).to_native()


def _narwhals() -> Any:
    import narwhals.stable.v2

    return narwhals.stable.v2


def _is_plain(data: Any) -> bool:
    return isinstance(data, np.ndarray | list | tuple | Frame) or scipy.sparse.issparse(data)


def _is_dask_frame(data: Any) -> bool:
    module = sys.modules.get("dask.dataframe")
    return module is not None and isinstance(data, module.DataFrame | module.Series)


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
    dtypes = list(frame.dtypes)
    if all(isinstance(dtype, np.dtype) and dtype.kind in "iufc" for dtype in dtypes):
        numbers = frame.to_numpy()
        whole = [at for at, dtype in enumerate(dtypes) if dtype.kind in "iu"]
        if not any(_may_be_rounded(numbers[:, at]) for at in whole):
            return Frame(frame, labels, numbers)
    if are_sparse_numbers(dtypes):
        return Frame(frame, labels, None, is_sparse=True)
    return Frame.of(frame, _pandas_columns(frame))


def _pandas_columns(frame: Any) -> list[Column]:
    columns: list[Column] = []
    for at, label in enumerate(frame.columns):
        columns += _parts(label, _narwhals().from_native(frame.iloc[:, at], series_only=True))
    return columns


def _may_be_rounded(whole: Array) -> bool:
    """Whether these whole numbers have become floats, which cannot hold all their digits."""
    return whole.dtype.kind == "f" and bool((np.abs(whole) >= 2**53).any())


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
    if is_category and hasattr(getattr(series.to_native(), "dtype", None), "pyarrow_dtype"):
        # pandas holds Arrow's categories, but cannot say what they are.
        series = narwhals.from_native(series.to_native().array.__arrow_array__(), series_only=True)
    if is_category and series.implementation.is_pyarrow():  # whose to_numpy fills their gaps
        values = np.array(series.to_list(), object)
    else:
        values = series.to_numpy()
    if dtype.is_integer() and _may_be_rounded(values):
        values = np.array(series.to_list(), object)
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
    """The labels of an opened frame's columns as text, if any is text, or a tuple as pandas has
    for several levels. Numbers and dates alone are places, not names."""
    if type(data) is np.ndarray:
        return None
    if isinstance(data, Frame):
        labels = data.labels
    elif _is_dask_frame(data) and data.ndim == 2:
        labels = list(data.columns)
    else:
        return None
    if not any(isinstance(label, str | tuple) for label in labels):
        return None
    return np.array([str(label) for label in labels], str)


def in_order_of(names: Array | None, label: str, data: Any) -> Any:
    """``data``, opened, with its columns in the order of ``names`` if it has just those. With other
    names they go by position, unless one of ``names`` shows that to be wrong."""
    data = opened(data)
    given = None if names is None else column_names(data)
    if names is None or given is None or np.array_equal(given, names):
        return data
    if len(given) != len(names):  # an error, which the caller raises
        return data
    wanted = names.tolist()
    found = given.tolist()
    known = set(wanted)
    if len(known) == len(wanted) and known == set(found):
        places = {name: at for at, name in enumerate(found)}
        order = [places[name] for name in wanted]
        return data.reordered(order) if isinstance(data, Frame) else data[list(data.columns[order])]
    others = [(name, old) for name, old in zip(found, wanted, strict=True) if name != old]
    pairs = _listed([f"{name!r} for {old!r}" for name, old in others])
    if moved := [repr(name) for name, _ in others if name in known]:
        raise ValueError(
            f"{label} cannot be matched to the training points' columns, by name or by position. "
            f"It has {_listed(moved)} in another place, and has {pairs}. Give it their names."
        )
    warn(
        f"{label} has other column names than the training points, so its columns go by "
        f"position: {pairs}.",
        InputWarning,
    )
    return data


def _listed(items: list[str]) -> str:
    return ", ".join(items[:10]) + " and more" * (len(items) > 10)


def warn_of_categories(data: Any) -> None:
    """Categories that are numbers become magnitudes with no complaint. ``data`` is opened."""
    if type(data) is np.ndarray:
        return
    if isinstance(data, Frame):
        columns = [] if data.is_numeric else data.columns
    else:
        columns = series_parts(data) or []
    names = [repr(column.label) for column in columns if column.is_category]
    if names:
        warn(
            f"X has categories in column {', '.join(names)}, which are read as magnitudes. If they "
            "are labels, encode them; if they are magnitudes, convert them with astype(float).",
            InputWarning,
        )
