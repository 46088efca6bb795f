"""pandas's frames of sparse columns. Each column has a fill value of its own, which pandas's
``to_coo``, and so scikit-learn, takes for 0 or refuses."""

import sys
from typing import Any

import numpy as np
import scipy.sparse

from .times import is_missing


def are_sparse_numbers(dtypes: list[Any]) -> bool:
    """Whether columns of these types hold numbers, and take less room as a sparse matrix."""
    mostly_sparse = 2 * sum(map(_omits_zeros, dtypes)) > len(dtypes)
    return mostly_sparse and all(dtype.kind in "biuf" for dtype in dtypes)


def _omits_zeros(dtype: Any) -> bool:
    fill = getattr(dtype, "fill_value", None)
    return not is_missing(fill) and fill == 0


def _numpy_type(dtype: Any) -> Any:
    """Of a sparse, nullable or plain column."""
    return getattr(dtype, "subtype", getattr(dtype, "numpy_dtype", dtype))


def all_sparse(frame: Any) -> Any:
    """The same numbers, with every column sparse, filled with 0, and in one working precision."""
    pandas = sys.modules["pandas"]
    common = np.result_type(*set(map(_numpy_type, frame.dtypes)))
    dtype = pandas.SparseDtype(np.float32 if common == np.float32 else np.float64, 0)
    arrays = {}
    for at, (_, series) in enumerate(frame.items()):
        if _omits_zeros(series.dtype):
            arrays[at] = series.array.astype(dtype)
        else:
            arrays[at] = pandas.arrays.SparseArray(series.astype(dtype.subtype), dtype=dtype)
    converted = pandas.DataFrame(arrays, copy=False)
    converted.columns = frame.columns
    return converted


def as_csr(frame: Any) -> Any:
    return scipy.sparse.csr_array(all_sparse(frame).sparse.to_coo())


def densified(data: Any) -> Any:
    """A frame whose columns are all sparse, with them dense. Anything else is returned as it is."""
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(data, pandas.DataFrame) or data.empty:
        return data
    if all(isinstance(dtype, pandas.SparseDtype) for dtype in data.dtypes):
        return pandas.DataFrame(data.to_numpy(), columns=data.columns, copy=False)
    return data
