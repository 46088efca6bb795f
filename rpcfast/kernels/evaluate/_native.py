"""A formula bound to a kind of points, whose entries the micro-kernels compute."""

import json
from typing import Any

import numpy as np

from ..._base.native import core
from ..._base.products import double_dtype
from ..._base.typing import Array, Tile
from ._kernel import Kernel
from ._program import Program
from ._records import advice_on_lengths


class FormulaKernel(Kernel):
    native = surely_psd = True

    def __init__(self, formula: Any, dim: int, dtype: np.dtype[Any], sparse: bool) -> None:
        self.formula = formula
        self.dim = dim
        self.sparse = sparse
        self.given = formula
        self.dtype = dtype
        self.point_dtype = dtype
        self.program = Program(formula, dim, dtype, sparse)
        self.constant_diagonal = self.program.constant_diagonal
        self.nonnegative = formula._nonnegative(dim)
        self._flops = 50 * len(self.program.factors)
        for reduction in self.program.reductions:
            self._flops += 450 if sparse else reduction.distance.flops * len(reduction.weights)
        self._sources: dict[str, core.Source] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.formula, self.dim, self.point_dtype, self.sparse)

    @property
    def flops(self) -> float:
        return self._flops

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

    def nonfinite(self, value: Any, where: str) -> ValueError:
        is_normed = any(reduction.normed for reduction in self.program.reductions)
        advice = advice_on_lengths(self.dtype) if is_normed else ""
        return ValueError(f"{super().nonfinite(value, where)}{advice}")

    def in_double(self) -> "FormulaKernel":
        return type(self)(self.formula, self.dim, double_dtype(self.point_dtype), self.sparse)

    def fields(self, probed: Tile) -> dict[str, Any]:
        return {"kernel": "formula", "formula": json.dumps(self.formula._plain())}
