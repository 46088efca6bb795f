"""A formula bound to a kind of points, whose entries the micro-kernels compute."""

import json
from typing import Any

import numpy as np
import scipy.sparse

from .._base.convert import (
    as_finite,
    local_data,
    require_nonnegative,
    require_numeric,
    working_dtype,
)
from .._base.native import core
from .._base.products import double_dtype
from .._base.typing import Array, Tile
from ._formula import Formula
from ._kernel import Kernel
from ._program import Program


class FormulaKernel(Kernel):
    native = trusted = True

    def __init__(self, formula: Formula, dim: int, dtype: np.dtype[Any], sparse: bool) -> None:
        self.formula, self.dim, self.sparse = formula, dim, sparse
        self.given, self.dtype, self.point_dtype = formula, dtype, dtype
        self.program = Program(formula, dim, dtype, sparse)
        self.constant_diagonal = self.program.constant_diagonal
        self.nonnegative = nonnegative_columns(formula, dim)
        self._sources: dict[str, core.Source] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return bind, (self.formula, self.dim, self.point_dtype, self.sparse)

    @property
    def flops(self) -> float:
        costs = {"chi2": 8, "periodic": 8}
        return 50 * len(self.program.factors) + sum(
            450 if self.sparse else costs.get(reduction.metric, 2) * len(reduction.weights)
            for reduction in self.program.reductions
        )

    def source(self) -> "core.Source":
        if (name := core.instruction_set()) not in self._sources:
            self._sources[name] = self.source_of(self.program.factors)
        return self._sources[name]

    def source_of(self, factors: list[Any]) -> "core.Source":
        bounded = self.constant_diagonal is not None
        return (
            super()
            .source()
            .builtin(self.program.reductions, factors, self.dim, self.sparse, bounded)
        )

    def diagonal(self, tile: Tile) -> Array:
        out = np.empty(tile.shape[0], self.dtype)
        core.kernel_column(self.source(), core.Rows(len(out), tile), None, out)
        return out

    def row(self, point: Array, landmarks: Tile) -> Array | None:
        point = np.ascontiguousarray(point)
        plain = self.native and not self.sparse and self.nonnegative is None and len(landmarks)
        if not (plain and core.all_finite(point)):
            return None
        out = np.empty(len(landmarks), self.dtype)
        try:
            rows = core.Rows(len(out), landmarks)
            core.kernel_column(self.source(), rows, core.Rows(1, point), out)
        except core.Fault:
            return None
        return out[None]

    def in_double(self) -> "FormulaKernel":
        return bind(self.formula, self.dim, double_dtype(self.point_dtype), self.sparse)

    def fields(self, probed: Tile) -> dict[str, Any]:
        return {"kernel": "formula", "formula": json.dumps(self.formula._plain())}


def bind(formula: Formula, dim: int, dtype: np.dtype[Any], sparse: bool) -> FormulaKernel:
    if dtype.kind != "c":
        return FormulaKernel(formula, dim, dtype, sparse)
    from ._complex import ComplexKernel

    return ComplexKernel(formula, dim, dtype, sparse)


def nonnegative_columns(formula: Formula, dim: int) -> Array | None:
    """Which columns a χ² kernel reads, if any does."""
    mask = np.zeros(dim, bool)
    for atom in formula._atoms():
        if getattr(atom, "_metric", None) == "chi2":
            mask[atom._read(dim)] = True
    return mask if mask.any() else None


def block_between(formula: Formula, X1: Any, X2: Any) -> Array:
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
    dtype, shape = kernel.point_dtype, (X.shape[0], kernel.dim)
    if not scipy.sparse.issparse(X):
        X = np.ascontiguousarray(as_finite(name, np.reshape(X[:], shape), dtype))
    if kernel.sparse:
        X = scipy.sparse.csr_array(X.reshape(shape), dtype=dtype, copy=True)
        X.sum_duplicates()
        as_finite(f"{name}.data", X.data)
    if kernel.nonnegative is not None:
        require_nonnegative(name, X, kernel.nonnegative, range(shape[0]))
    return X
