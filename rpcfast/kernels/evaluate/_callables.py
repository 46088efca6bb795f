"""Kernels that the user writes: in Python, or compiled."""

import contextlib
import copy
import re
import threading
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import scipy
import scipy.sparse

from ..._base.convert import as_numeric
from ..._base.native import core
from ..._base.products import double_dtype
from ..._base.typing import Array, Tile
from ._kernel import Kernel
from ._symmetry import check_corner

_ONE_AT_A_TIME = threading.RLock()


class CallableKernel(Kernel):
    """``function(X1, X2)`` returns a block."""

    runs_user_code = True
    diagonal_cost = 16

    def __init__(
        self,
        function: Callable[[Any, Any], Any],
        dim: int,
        point_dtype: np.dtype[Any],
        dtype: np.dtype[Any],
        sparse: bool,
        as_matrices: bool = False,
    ) -> None:
        self.given = function
        self.dim = dim
        self.sparse = sparse
        self.point_dtype = point_dtype
        self.dtype = dtype
        #: Whether sparse rows go as ``csr_matrix``, for which ``*`` is the matrix product.
        self.as_matrices = as_matrices
        self._serial = False

    @classmethod
    def probe(cls, function: Callable[[Any, Any], Any], point: Tile, as_matrices: bool) -> Self:
        """Learn the type of the entries from one of them."""
        sparse = not isinstance(point, np.ndarray)
        kernel = cls(function, point.shape[1], point.dtype, point.dtype, sparse, as_matrices)
        entry = as_numeric("The result of kernel(X1, X2)", kernel._call(point, point))
        single = point.dtype.char in "fF" or entry.dtype.char in "fF"
        code = "FD" if entry.dtype.kind == "c" else "fd"
        kernel.dtype = np.dtype(code[0] if single else code[1])
        kernel.checked(entry, point, point, "kernel(X1, X2)")
        return kernel

    def _call(self, *tiles: Tile) -> Any:
        # Copies: the function may write to its arguments, or treat `X1 is X2` specially.
        if self.as_matrices:
            return self.given(*(scipy.sparse.csr_matrix(tile, copy=True) for tile in tiles))
        return self.given(*(tile.copy() for tile in tiles))

    @property
    def flops(self) -> float:
        return 4000 if self.sparse else 4 * super().flops + 2000

    def serialised(self) -> "CallableKernel":
        """A copy that takes turns, for threads that are not ours to limit."""
        kernel = copy.copy(self)
        kernel._serial = True
        return kernel

    def in_double(self) -> "CallableKernel":
        kernel = copy.copy(self)
        kernel.point_dtype = double_dtype(self.point_dtype)
        kernel.dtype = double_dtype(self.dtype)
        return kernel

    def tried_on(self, point: Tile) -> "CallableKernel":
        """For a kernel in double precision, and a point as the user gave it. Some functions, such
        as a neural network, take only single precision, or return only that."""
        kernel = copy.copy(self)
        double = point.astype(self.point_dtype)
        try:
            entry = self._call(double, double)
        except Exception:  # the function has worked on the point as it was given
            kernel.point_dtype = point.dtype
            entry = self._call(point, point)
        if as_numeric("The result of kernel(X1, X2)", entry).dtype.char in "fF":
            kernel.note_coarseness(np.finfo(np.float32))
        return kernel

    def block(self, tile: Tile, landmarks: Tile) -> Array:
        if not tile.shape[0] or not landmarks.shape[0]:
            return np.empty((tile.shape[0], landmarks.shape[0]), self.dtype)
        with _ONE_AT_A_TIME if self._serial else contextlib.nullcontext():
            block = self._call(tile, landmarks)
        return self.checked(block, tile, landmarks, "kernel(X1, X2)")

    def diagonal(self, tile: Tile) -> Array:
        step = self.diagonal_cost
        runs = (tile[start : start + step] for start in range(0, tile.shape[0], step))
        return np.concatenate([self.block(run, run).diagonal() for run in runs])

    def fields(self, probed: Tile) -> dict[str, Any]:
        return super().fields(probed) | {"as_matrices": self.as_matrices}

    def check_hermitian(self, landmarks: Tile, L: Array) -> int:
        return check_corner(self, landmarks, L)


class CompiledKernel(Kernel):
    """A ``scipy.LowLevelCallable`` that returns one entry."""

    native = True
    SIGNATURE = "double (double *x, double *y, intptr_t d, void *user_data)"
    _PATTERN = (
        r"(double|float)\(\1\*,\1\*,(intptr_t|npy_intp|(Py_)?s?size_t|long|longlong),void\*\)"
    )

    def __init__(self, function: scipy.LowLevelCallable, dim: int) -> None:
        match = re.fullmatch(self._PATTERN, re.sub(r"\bconst\b|\s", "", function.signature))
        if match is None:
            raise ValueError(
                f"kernel has the signature {function.signature!r}, but a LowLevelCallable must be "
                f"{self.SIGNATURE!r}, or the same with float for double."
            )
        self.given = function
        self.dim = dim
        self.dtype = self.point_dtype = np.dtype(match[1][0])

    def __reduce__(self) -> Any:
        raise TypeError(
            "A LowLevelCallable kernel is an address in this process and cannot be pickled. "
            "Use rpcfast.save and load(path, kernel=...), or a Python callable."
        )

    @property
    def flops(self) -> float:
        return 16 * super().flops

    def source(self) -> "core.Source":
        # A LowLevelCallable is a tuple that hides its items; the first is the capsule.
        return super().source().pair(tuple.__getitem__(self.given, 0), self.dim)

    def diagonal(self, tile: Tile) -> Array:
        out = np.empty(len(tile))
        core.pair_diagonal(self.source(), core.Rows(len(tile), tile), out)
        return out

    def check_hermitian(self, landmarks: Tile, L: Array) -> int:
        return check_corner(self, landmarks, L)
