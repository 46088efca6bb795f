"""From data as people hold it to numeric arrays: the one check of array input."""

import sys
from typing import Any

import numpy as np
import scipy.sparse

from .frames import Column, Frame, opened, series_parts
from .native import core
from .products import as_real
from .sparse_frames import as_csr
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
    # A wrapper, such as xarray's or pint's, has Dask's methods whatever it holds.
    return sys.modules["dask"].is_dask_collection(data) and hasattr(data, "ndim")


def unwrapped(name: str, data: Any) -> Any:
    """The array inside an xarray object: NumPy's, Dask's or another. A pint quantity is refused,
    since new points in another unit would be read as if in that of the fit."""
    xarray = sys.modules.get("xarray")
    if xarray is not None and isinstance(data, xarray.DataArray | xarray.Variable):
        data = data.data
    if hasattr(type(data), "m_as"):
        raise TypeError(
            f"{name} is a quantity with units, which would be lost. Pass its magnitude in a unit "
            f"that you keep to, such as {name}.m_as({str(data.units)!r})."
        )
    return data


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
    data = unwrapped(name, data)
    refuse_dask(data, f"This use of {name}", f"Pass {name}.compute() if it fits in memory.")
    if scipy.sparse.issparse(data):
        return data.toarray()
    if isinstance(data := opened(data), Frame):
        return _from_frame(name, data)
    if (parts := series_parts(data)) is not None:
        if len(parts) > 1:
            return _from_frame(name, Frame.of(None, parts))
        data = parts[0].values
    array = unmasked(name, as_array(name, data))
    return array if array.dtype.kind in _NUMERIC else _from_objects(name, data, array)


def as_array(name: str, data: Any) -> Array:
    """``np.asarray``, but masks are kept, a column of vectors becomes their rows, and a list that
    has text keeps its numbers."""
    if hasattr(data, "__array__"):
        array = data if isinstance(data, np.ma.MaskedArray) else _by_protocol(name, data)
        if not (array.dtype == object and array.ndim == 1 and any(map(_is_vector, array[:100]))):
            return array
        data = list(array)
    try:
        if has_masked_rows(data):
            masks = [np.ma.getmaskarray(row) for row in data]
            return np.ma.array(as_array(name, [np.ma.getdata(row) for row in data]), mask=masks)
        array = np.asarray(data)
    except ValueError:
        raise _ragged(name, data) from None
    return np.array(data, object) if array.dtype.kind in "US" else array


def _by_protocol(name: str, data: Any) -> Array:
    try:
        return np.asarray(data)
    except (TypeError, RuntimeError) as error:
        if not (hasattr(data, "__dlpack__") or hasattr(data, "__array_namespace__")):
            raise
        raise TypeError(
            f"{name} is a tensor that NumPy cannot read: it is on a device, needs gradients, is "
            "being traced, or has a type that NumPy lacks. rpcfast.tensors takes such tensors as "
            "A, and as its KernelMatrix's X and bandwidth. For other functions, make a NumPy array "
            "of it first."
        ) from error


def _is_vector(cell: Any) -> bool:
    if isinstance(cell, list | tuple):
        return True
    return hasattr(cell, "__array__") and len(getattr(cell, "shape", ())) > 0


def has_masked_rows(data: Any) -> bool:
    """Whether this is a list of what iterating over a masked array gives."""
    if not isinstance(data, list | tuple):
        return False
    return any(issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, data)))


def unmasked(name: str, array: Any, first_row: int = 0) -> Any:
    """A masked array's values, if it hides none. Anything else is returned as it is."""
    if not isinstance(array, np.ma.MaskedArray):
        return array
    if array.dtype.names is None and array.mask.any():  # records are refused for their type
        row, *column = np.argwhere(np.atleast_1d(array.mask))[0]
        place = _place((first_row + row, *column))
        raise ValueError(f"{name} has a masked value at {place}. Fill or drop it.")
    return np.asarray(array)


def local_data(name: str, data: Any) -> Any:
    """Points in a form that can be sliced by rows, without copying any that may be large."""
    if type(data) is np.ndarray:
        return as_numeric(name, data)
    if scipy.sparse.issparse(data):
        return scipy.sparse.csr_array(data.reshape(-1, 1) if data.ndim == 1 else data)
    if isinstance(data, Frame) and data.is_sparse:
        return as_csr(data.native)
    return data if is_stored(data) else as_numeric(name, data)


def require_numeric(name: str, dtype: np.dtype[Any]) -> None:
    if dtype.kind not in _NUMERIC:
        raise TypeError(f"{name} must hold numbers, but its type is {dtype}. Convert it first.")


def _from_frame(name: str, frame: Frame) -> Array:
    if frame.numbers is not None:
        return frame.numbers
    if frame.is_sparse:
        return as_csr(frame.native).toarray()
    columns = [_from_column(name, column) for column in frame.columns]
    return np.column_stack(columns) if columns else np.empty(frame.shape)


def _from_column(name: str, column: Column) -> Array:
    name = f"{name}'s column {column.label!r}"
    if column.values.dtype == object and any(map(_is_vector, column.values[:100])):
        raise TypeError(
            f"{name} must hold numbers, but holds lists. Give each of their places a column of its "
            "own, or drop it. If the lists are the points, pass that column alone."
        )
    return as_numeric(name, column.values)


def _from_objects(name: str, data: Any, array: Array) -> Array:
    if array.dtype.kind not in "OUS":
        require_numeric(name, array.dtype)
    if array.ndim == 0:
        raise TypeError(f"{name} must be an array of numbers, got {type(data).__name__} {data!r}.")
    objects = array.astype(object, copy=False)
    values = []
    for place, value in np.ndenumerate(objects):
        if is_missing(value) and not isinstance(value, float | np.floating):
            raise missing_error(name, place)
        if isinstance(value, list | tuple | np.ndarray):
            raise _ragged(name, objects)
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


def _ragged(name: str, rows: Any) -> ValueError:
    lengths = [len(cells) if _is_vector(cells) else 1 for cells in rows]
    for row, (cells, length) in enumerate(zip(rows, lengths, strict=True)):
        if not _is_vector(cells) and is_missing(cells):
            return missing_error(name, (row,))
        if length != lengths[0]:
            return ValueError(
                f"{name} is ragged: row {row} has length {length}, but row 0 has {lengths[0]}."
            )
    return ValueError(
        f"{name} is ragged or nested: its rows must be flat sequences of equal length."
    )


def missing_error(name: str, place: Any) -> ValueError:
    return ValueError(f"{name} has a missing value (NaN) at {_place(place)}. Fill or drop it.")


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
