"""Formulas on complex points. The micro-kernels are real, so they get the two parts apart."""

import dataclasses
import math
from typing import Any

import numpy as np
import scipy.sparse

from .._base.native import core
from .._base.products import real_dtype
from .._base.typing import Array, Tile
from ._bound import FormulaKernel
from ._common import Polynomial
from ._elementary import Elementary
from ._formula import Constant, Formula
from ._kernel import Kernel


class ComplexKernel(FormulaKernel):
    native = False

    def __init__(self, formula: Formula, dim: int, dtype: np.dtype[Any], sparse: bool) -> None:
        super().__init__(formula, dim, dtype, sparse)
        if self.constant_diagonal is not None:
            self.dtype = real_dtype(dtype)
        self._atoms = [
            atom if isinstance(atom, Constant) else _OnParts(atom, dim, dtype, sparse)
            for atom in formula._atoms()
        ]

    @property
    def flops(self) -> float:
        return 8 * super().flops

    def source(self) -> "core.Source":
        return Kernel.source(self)

    def _combined(self, shape: tuple[int, ...], method: str, *tiles: Tile) -> Array:
        with np.errstate(all="ignore"):
            values = [
                atom.value if isinstance(atom, Constant) else getattr(atom, method)(*tiles)
                for atom in self._atoms
            ]
            terms = (math.prod(values[n] for n in term) for term in self.formula._terms())
            return np.broadcast_to(sum(terms), shape).copy()

    def diagonal(self, tile: Tile) -> Array:
        return self._combined(tile.shape[:1], "diagonal", tile)

    def block(self, tile: Tile, landmarks: Tile) -> Array:
        block = self._combined((tile.shape[0], landmarks.shape[0]), "block", tile, landmarks)
        return self.checked(block, tile, landmarks, "the kernel")


class _OnParts:
    """One elementary kernel, on real points that hold the real parts and then the imaginary."""

    def __init__(self, atom: Elementary, dim: int, dtype: np.dtype[Any], sparse: bool) -> None:
        if atom._metric in ("chi2", "periodic") or atom._profile().name == "tanimoto":
            raise TypeError(f"{atom!r} takes real points, but X is {dtype}.")
        self._atom, self._read = atom, atom._read(dim)
        self._bandwidths = atom._per_column("bandwidth", dim, dtype)
        changes: dict[str, Any] = {"columns": np.concatenate([self._read, self._read + dim])}
        if hasattr(atom, "bandwidth"):
            changes["bandwidth"] = np.tile(self._bandwidths, 2)
        if isinstance(atom, Polynomial):  # only the inner product is linear in the parts
            changes |= {"degree": 1, "offset": 0}
        real = dataclasses.replace(atom, **changes)
        self._real = FormulaKernel(real, 2 * dim, real_dtype(dtype), sparse)

    def diagonal(self, tile: Tile) -> Array:
        return self._raised(self._real.diagonal(_parts(tile)))

    def block(self, tile: Tile, landmarks: Tile) -> Array:
        if self._atom._metric == "manhattan":
            return self._of_moduli(tile, landmarks)
        block = self._real.block(_parts(tile), _parts(landmarks))
        if self._atom._metric != "inner":
            return block
        return self._raised(block + 1j * self._real.block(_parts(tile), _parts(1j * landmarks)))

    def _raised(self, values: Array) -> Array:
        atom = self._atom
        return (values + atom.offset) ** atom.degree if isinstance(atom, Polynomial) else values

    def _of_moduli(self, tile: Tile, landmarks: Tile) -> Array:
        read, bandwidths = self._read, self._bandwidths
        if self._real.sparse:
            used = np.isin(read, np.concatenate([tile.indices, landmarks.indices]))
            read, bandwidths = read[used], bandwidths[used]
        x, y = (
            P[:, read].toarray() if self._real.sparse else P[:, read] for P in (tile, landmarks)
        )
        s = np.zeros((len(x), len(y)))
        for left, right, bandwidth in zip(x.T, y.T, bandwidths, strict=True):
            s += np.abs(left[:, None] - right) / bandwidth
        s = s.astype(self._real.dtype, copy=False)
        self._real.source().profile(s.reshape(-1))
        return s


def _parts(tile: Tile) -> Tile:
    if isinstance(tile, np.ndarray):
        return np.ascontiguousarray(np.hstack([tile.real, tile.imag]))
    return scipy.sparse.csr_array(scipy.sparse.hstack([tile.real, tile.imag], format="csr"))
