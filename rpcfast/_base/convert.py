"""From data as people hold it to numeric arrays: the one check of array input."""

import sys
from typing import Any

import numpy as np
import scipy.sparse

from .frames import Column, Frame, opened, series_parts
from .native import core
from .products import as_real
from .times import is_missing, is_time
from .typing import Array

_NUMERIC = "biufc"
_WORKING = {code: np.dtype(code) for code in "fFdD"} | {"G": np.dtype("D")}


def working_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """float32 and complex64 stay single precision; all else becomes double."""
    return _WORKING.get(dtype.char, _WORKING["d"])


def is_dask(data: Any) -> bool:
    if "dask" not in sys.modules or type(data) is np.ndarray:
        return False
    return hasattr(data := unlabelled(data), "__dask_graph__") and hasattr(data, "ndim")


def unlabelled(data: Any) -> Any:
    """The array inside an xarray object: NumPy's, Dask's or another."""
    xarray = sys.modules.get("xarray")
    labelled = xarray is not None and isinstance(data, xarray.DataArray | xarray.Variable)
    return data.data if labelled else data


def is_stored(data: Any) -> bool:
    """Whether this is an array on disk, such as Zarr's or h5py's, which is read by slicing."""
    return not isinstance(data, np.ndarray) and all(
        hasattr(data, name) for name in ("chunks", "shape", "dtype", "__getitem__")
    )


def refuse_dask(data: Any, what: str, remedy: str) -> None:
    if is_dask(data):
        raise TypeError(f"{what} cannot run on a Dask array. {remedy}")


def is_numeric_array(data: Any) -> bool:
    return type(data) is np.ndarray and data.dtype.kind in _NUMERIC


def as_numeric(name: str, data: Any) -> Array:
    """A NumPy array of some numeric type. An array that already is one is not copied."""
    if type(data) is np.ndarray and data.dtype.kind in _NUMERIC:
        return data
    data = unlabelled(data)
    refuse_dask(data, f"This use of {name}", f"Pass {name}.compute() if it fits in memory.")
    if scipy.sparse.issparse(data):
        return data.toarray()
    if np.ma.is_masked(data):
        place = np.argwhere(np.atleast_1d(data.mask))[0]
        raise ValueError(f"{name} has a masked value at {_place(place)}. Fill or drop it.")
    if isinstance(data := opened(data), Frame):
        return _from_frame(name, data)
    if (parts := series_parts(data)) is not None:
        if len(parts) > 1:
            return _from_frame(name, Frame.of(None, parts))
        data = parts[0].values
    try:
        array = np.asarray(data)
    except ValueError:
        raise ValueError(_ragged(name, data)) from None
    return array if array.dtype.kind in _NUMERIC else _from_objects(name, data, array)


def local_data(name: str, data: Any) -> Any:
    """Points in a form that can be sliced by rows, without copying any that may be large."""
    if type(data) is np.ndarray:
        return as_numeric(name, data)
    if scipy.sparse.issparse(data):
        return scipy.sparse.csr_array(data.reshape(-1, 1) if data.ndim == 1 else data)
    return data if is_stored(data) else as_numeric(name, data)


def require_numeric(name: str, dtype: np.dtype[Any]) -> None:
    if dtype.kind not in _NUMERIC:
        raise TypeError(f"{name} must hold numbers, but its type is {dtype}. Convert it first.")


def _from_frame(name: str, frame: Frame) -> Array:
    if frame.numbers is not None:
        return frame.numbers
    columns = [_from_column(name, column) for column in frame.columns]
    return np.column_stack(columns) if columns else np.empty(frame.shape)


def _from_column(name: str, column: Column) -> Array:
    name = f"{name}'s column {column.label!r}"
    if column.values.dtype == object and any(np.ndim(cell) for cell in column.values[:100]):
        raise TypeError(
            f"{name} must hold numbers, but holds lists. Give each of their places a column of its "
            "own, or drop it."
        )
    return as_numeric(name, column.values)


def _from_objects(name: str, data: Any, array: Array) -> Array:
    if array.dtype.kind not in "OUS":
        require_numeric(name, array.dtype)
    if array.ndim == 0:
        raise TypeError(f"{name} must be an array of numbers, got {type(data).__name__} {data!r}.")
    objects = np.asarray(data, dtype=object)  # keeps the numbers of a list that also has text
    values = []
    for place, value in np.ndenumerate(objects):
        if is_missing(value) and not isinstance(value, float | np.floating):
            raise ValueError(
                f"{name} has a missing value (NaN) at {_place(place)}. Fill or drop it."
            )
        if isinstance(value, list | tuple | np.ndarray):
            raise ValueError(_ragged(name, data))
        try:
            if isinstance(value, str | bytes) or is_time(value):
                raise TypeError
            values.append(complex(value))
        except TypeError:
            kind = "text" if isinstance(value, str | bytes) else f"a {type(value).__name__}"
            raise TypeError(
                f"{name} must hold numbers, but has {kind}, {value!r}, at {_place(place)}. "
                "Encode or drop that column."
            ) from None
    numbers = np.array(values, dtype=complex).reshape(objects.shape)
    return numbers if numbers.imag.any() else numbers.real.copy()


def _ragged(name: str, data: Any) -> str:
    lengths = [len(row) if hasattr(row, "__len__") else 1 for row in data]
    for row, length in enumerate(lengths):
        if length != lengths[0]:
            return f"{name} is ragged: row {row} has length {length}, but row 0 has {lengths[0]}."
    return f"{name} is ragged or nested: its rows must be flat sequences of equal length."


def _place(index: Any) -> str:
    return f"row {index[0]}" + (f", column {index[1]}" if len(index) > 1 else "")


def cast(array: Array, dtype: np.dtype[Any]) -> Array:
    """An aligned C-ordered array. A value too large for ``dtype`` becomes infinite, quietly."""
    if array.dtype == dtype and array.flags.c_contiguous and array.flags.aligned:
        return array
    with np.errstate(all="ignore"):
        return np.array(array, dtype, order="C")


def first_nonfinite(values: Array) -> tuple[int, ...] | None:
    """The index of a NaN or infinity in a working-precision vector, or array of contiguous rows."""
    if values.size == 0 or core.all_finite(
        as_real(values if values.ndim == 2 else values[:, None])
    ):
        return None
    return tuple(int(i) for i in np.argwhere(~np.isfinite(values))[0])


def nonfinite_error(name: str, value: Any, place: Any) -> ValueError:
    word = "NaN" if np.isnan(value) else "inf"
    return ValueError(f"{name} contains {word} at {_place(place)}. Fill or drop such values.")


def require_finite(name: str, values: Array, first_row: int = 0) -> Array:
    if (place := first_nonfinite(values)) is not None:
        raise nonfinite_error(name, values[place], (place[0] + first_row, *place[1:]))
    return values


def as_finite(name: str, data: Any, dtype: np.dtype[Any] | None = None) -> Array:
    """A finite C-ordered array of one or two dimensions, in working precision."""
    array = as_numeric(name, data)
    if array.ndim not in (1, 2):
        raise ValueError(f"{name} must have one or two dimensions, but has shape {array.shape}.")
    if dtype is not None and array.dtype.kind == "c" and dtype.kind != "c":
        raise TypeError(f"{name} must be real, but its type is {array.dtype}.")
    return require_finite(name, cast(array, dtype or working_dtype(array.dtype)))


def as_vectors(name: str, data: Any, size: int) -> Array:
    """One vector of length ``size``, or several as columns."""
    array = as_finite(name, data)
    require_rows(name, array.shape, size)
    return array


def require_rows(name: str, shape: tuple[int, ...], size: int) -> None:
    if shape[0] != size:
        raise ValueError(f"{name} has {shape[0]} rows, but A has {size}; their lengths must match.")


def as_indices(name: str, data: Any, size: int) -> Array:
    """Row numbers from 0 to ``size`` - 1."""
    array = as_numeric(name, data)
    if array.ndim != 1:
        raise ValueError(f"{name} must be a flat list of row numbers, but has shape {array.shape}.")
    if array.size and array.dtype.kind not in "iu":
        remedy = "For a mask, pass np.flatnonzero(mask)." if array.dtype.kind == "b" else ""
        raise TypeError(f"{name} must be integers, got {array.dtype} {array[:5]}. {remedy}".strip())
    outside = (array < 0) | (array >= size)
    if outside.any():
        raise ValueError(
            f"{name} has {array[outside][0]}, which is out of range: rows are 0 to {size - 1}."
        )
    return cast(array, np.dtype(np.intp))


def require_nonnegative(name: str, tile: Any, columns: Array, numbers: Any) -> None:
    """Raise if a tile is negative where the mask ``columns`` says. ``numbers`` names its rows."""
    if (tile if isinstance(tile, np.ndarray) else tile.data).min(initial=0) >= 0:
        return
    rows, cols = (tile < 0).nonzero()
    if columns[cols].any():
        at = columns[cols].argmax()
        raise ValueError(
            f"{name} contains the negative value {tile[rows[at], cols[at]]:g} at row "
            f"{numbers[rows[at]]}, column {cols[at]}; the chi2 kernel takes only values ≥ 0."
        )
