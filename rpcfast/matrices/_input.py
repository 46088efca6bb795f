"""Accepting points, and values that go with them, wherever they live."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import scipy.sparse

from .._base.convert import (
    as_numeric,
    is_dask,
    local_data,
    require_numeric,
    require_rows,
    unwrapped,
)
from .._base.frames import in_order_of
from .._base.typing import Array, PerRow
from ..kernels.evaluate._kernel import Kernel
from ._points import Points

if TYPE_CHECKING:
    from ._dask_points import DaskPoints

AnyPoints: TypeAlias = "Points | DaskPoints"


def point_data(name: str, data: Any) -> Any:
    """A two-dimensional or flat array of numbers, of whatever kind, with its shape checked."""
    if type(data) is np.ndarray:
        data = as_numeric(name, data)
    elif is_dask(data := unwrapped(name, data)):
        from ._dask_points import by_rows

        data = by_rows(name, data)
    else:
        data = local_data(name, data)
    require_numeric(name, data.dtype)
    shape = data.shape
    if len(shape) not in (1, 2):
        raise ValueError(
            f"{name} must have one or two dimensions, (N, d) or (N,), but has shape {shape}. "
            "Reshape it to one row per point. To factor a stack of sets, use rpcfast.tensors."
        )
    if 0 in shape:
        raise ValueError(
            f"{name} has no {'columns' if shape[0] else 'rows'}: its shape is {shape}."
        )
    return data


def is_sparse(data: Any) -> bool:
    return bool(scipy.sparse.issparse(getattr(data, "_meta", data)))


def open_points(
    name: str, data: Any, dtype: np.dtype[Any], sparse: bool, nonnegative: Array | None = None
) -> AnyPoints:
    if not is_dask(data):
        return Points(data, dtype, name=name, sparse=sparse, nonnegative=nonnegative)
    from ._dask_points import DaskPoints

    return DaskPoints(data, dtype, name=name, sparse=sparse, nonnegative=nonnegative)


def new_points(kernel: Kernel, names: Array | None, X_new: Any) -> AnyPoints:
    """Points at which to evaluate a result, whose training columns had these ``names``."""
    data = point_data("X_new", in_order_of(names, "X_new", X_new))
    points = open_points("X_new", data, kernel.point_dtype, kernel.sparse, kernel.nonnegative)
    if points.dim != kernel.dim:
        raise ValueError(
            f"X_new has {points.dim} columns, but {kernel.expected_columns()}."
            + (" For a single point, pass X_new[None, :]." if len(data.shape) == 1 else "")
        )
    if data.dtype.kind == "c" and kernel.point_dtype.kind != "c":
        raise TypeError(f"X_new is {data.dtype}, but the result was fitted on real points.")
    return points


def per_row(name: str, data: Any, points: AnyPoints) -> PerRow:
    """Numbers with a row for each point. Their finiteness is checked when a tile is read."""
    if is_dask(data) and not isinstance(points, Points):
        from ._dask_points import without_masks

        array = without_masks(name, point_data(name, data))
    else:
        array = as_numeric(name, data)
    if array.ndim not in (1, 2) or 0 in array.shape[1:]:
        raise ValueError(f"{name} must have shape (N,) or (N, m), but has shape {array.shape}.")
    require_rows(name, array.shape, points.count)
    return array
