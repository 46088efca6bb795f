"""Binding a formula to a kind of points."""

from typing import Any

import numpy as np
import scipy.sparse

from ..._base.convert import (
    as_finite,
    local_data,
    require_nonnegative,
    require_numeric,
    working_dtype,
)
from ..._base.frames import column_names, in_order_of, opened
from ..._base.typing import Array, Tile
from ._complex import ComplexKernel
from ._native import FormulaKernel
from ._records import Recipe


def bind(formula: Recipe, dim: int, dtype: np.dtype[Any], sparse: bool) -> FormulaKernel:
    return (ComplexKernel if dtype.kind == "c" else FormulaKernel)(formula, dim, dtype, sparse)


def block_between(formula: Recipe, X1: Any, X2: Any) -> Array:
    X1 = opened(X1)
    X2 = in_order_of(column_names(X1), "X2", X2)
    given = {"X1": local_data("X1", X1), "X2": local_data("X2", X2)}
    for name, X in given.items():
        require_numeric(name, X.dtype)
        if len(X.shape) not in (1, 2) or 0 in X.shape[1:]:
            raise ValueError(f"{name} must have shape (N, d) or (N,), but has shape {X.shape}.")
    dims = [X.shape[1] if len(X.shape) == 2 else 1 for X in given.values()]
    if dims[0] != dims[1]:
        raise ValueError(f"X1 has {dims[0]} columns, but X2 has {dims[1]}.")
    dtype = np.result_type(*(working_dtype(X.dtype) for X in given.values()))
    kernel = bind(formula, dims[0], dtype, any(map(scipy.sparse.issparse, given.values())))
    return kernel.block(*(_as_tile(kernel, name, X) for name, X in given.items()))


def _as_tile(kernel: FormulaKernel, name: str, X: Any) -> Tile:
    dtype = kernel.point_dtype
    shape = (X.shape[0], kernel.dim)
    if not scipy.sparse.issparse(X):
        X = np.ascontiguousarray(as_finite(name, np.reshape(X[:], shape), dtype))
    if kernel.sparse:
        X = scipy.sparse.csr_array(X.reshape(shape), dtype=dtype, copy=True)
        X.sum_duplicates()
        as_finite(f"{name}.data", X.data)
    if kernel.nonnegative is not None:
        require_nonnegative(name, X, kernel.nonnegative, range(shape[0]))
    return X
