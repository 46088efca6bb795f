"""Formulas on complex points. The micro-kernels are real, so they get the two parts apart."""

import math
from typing import Any

import numpy as np
import scipy.sparse

from ..._base.native import core
from ..._base.products import real_dtype
from ..._base.typing import Array, Tile
from ._kernel import Kernel
from ._native import FormulaKernel
from ._records import INNER, MANHATTAN, Part


class ComplexKernel(FormulaKernel):
    native = False

    def __init__(self, formula: Any, dim: int, dtype: np.dtype[Any], sparse: bool) -> None:
        super().__init__(formula, dim, dtype, sparse)
        if self.constant_diagonal is not None:
            self.dtype = real_dtype(dtype)
        parts = self.program.parts
        for part in (part for part in parts if isinstance(part, Part)):
            able = part.distance.takes_complex and part.profile.takes_complex
            if not able or part.origin is not None:
                raise TypeError(f"{formula!r} takes real points, but X is {dtype}.")
        self._atoms = [_OnParts(p, dim, dtype, sparse) if isinstance(p, Part) else p for p in parts]

    @property
    def flops(self) -> float:
        return 8 * super().flops

    def source(self) -> "core.Source":
        return Kernel.source(self)

    def _combined(self, shape: tuple[int, ...], method: str, *tiles: Tile) -> Array:
        with np.errstate(all="ignore"):
            values = [
                getattr(atom, method)(*tiles) if isinstance(atom, _OnParts) else atom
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

    def __init__(self, part: Part, dim: int, dtype: np.dtype[Any], sparse: bool) -> None:
        self._part = part
        self._read = np.arange(dim) if part.columns is None else part.columns
        columns = np.concatenate([self._read, self._read + dim])
        profile = part.profile
        if profile.name == "polynomial":  # only the inner product is linear in the parts
            profile = profile._replace(first=1, second=0)
        real = Part(
            part.distance,
            profile,
            np.tile(part.bandwidths, 2),
            None if part.columns is None else columns,
        )
        self._real = FormulaKernel(real, 2 * dim, real_dtype(dtype), sparse)

    def diagonal(self, tile: Tile) -> Array:
        return self._raised(self._real.diagonal(_parts(tile)))

    def block(self, tile: Tile, landmarks: Tile) -> Array:
        if self._part.distance == MANHATTAN:
            return self._of_moduli(tile, landmarks)
        block = self._real.block(_parts(tile), _parts(landmarks))
        if self._part.distance != INNER:
            return block
        return self._raised(block + 1j * self._real.block(_parts(tile), _parts(1j * landmarks)))

    def _raised(self, values: Array) -> Array:
        name, _, degree, offset, *_ = self._part.profile
        return (values + offset) ** int(degree) if name == "polynomial" else values

    def _of_moduli(self, tile: Tile, landmarks: Tile) -> Array:
        read = self._read
        bandwidths = self._part.bandwidths
        if self._real.sparse:
            used = np.isin(read, np.concatenate([tile.indices, landmarks.indices]))
            read = read[used]
            bandwidths = bandwidths[used]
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
