"""What the algorithms ask of a matrix: entries between two sets of points."""

import abc
from typing import Any

import numpy as np

from .._base.convert import as_numeric, cast, first_nonfinite
from .._base.native import core
from .._base.products import matmul, real_dtype, real_product
from .._base.typing import Array, Tile

#: Landmarks packed at a time for a block or a product, so that a tile stays in cache.
_LANDMARKS = 1024


class Kernel(abc.ABC):
    """A rule for entries. It holds no data, except that an explicit matrix is its own rule.

    A subclass gives either a native ``source`` or its own ``block``.
    """

    dtype: np.dtype[Any]
    point_dtype: np.dtype[Any]
    dim: int
    #: Whether tiles of points are CSR arrays.
    sparse = False
    #: Whether ``source`` computes entries without Python.
    native = False
    unit_diagonal = False
    #: Whether entries come from a user's Python code, which may not be thread-safe.
    runs_user_code = False
    #: Whether the points are coordinates, and not row numbers.
    has_coordinates = True
    #: Entries that each diagonal entry costs.
    diagonal_cost = 1
    #: Whether the matrix is Hermitian and positive semidefinite by its construction.
    trusted = False
    #: Noise that the entries have shown, as a share of max(A[j, j], ``typical``).
    noise, typical = 0.0, 0.0

    @property
    def parts(self) -> int:
        return 2 if self.dtype.kind == "c" else 1

    @property
    def flops(self) -> float:
        """The rough cost of an entry."""
        return 2 * self.dim + 50

    def source(self) -> "core.Source":
        return core.Source(real_dtype(self.dtype).itemsize, self.parts, self.noise, self.typical)

    @abc.abstractmethod
    def diagonal(self, tile: Tile) -> Array:
        """k(x, x) for each point, unchecked."""

    def block(self, tile: Tile, landmarks: Tile) -> Array:
        """The entries between two sets of points: finite, C-ordered, of type ``dtype``."""
        out = np.empty((len(tile), len(landmarks)), self.dtype)
        for start in range(0, len(landmarks) if len(tile) else 0, _LANDMARKS):
            some = slice(start, start + _LANDMARKS)
            rows = core.Rows(len(tile), tile, factor=out[:, some], parts=self.parts)
            try:
                self._packed(landmarks[some], flush=False).sweep(rows)
            except core.Fault as fault:
                raise self.nonfinite(fault.args[2], self.row_name(tile, fault.args[1])) from None
        return out

    def product(self, tile: Tile, landmarks: Tile, coefficients: Array) -> Array:
        """``block(tile, landmarks) @ coefficients``, never holding much of the block."""
        total = None
        for start in range(0, max(landmarks.shape[0], 1), _LANDMARKS):
            some = slice(start, start + _LANDMARKS)
            share = self._product(tile, landmarks[some], coefficients[some])
            total = share if total is None else total + share
        assert total is not None
        return total

    def _product(self, tile: Tile, landmarks: Tile, coefficients: Array) -> Array:
        if not self.native or not len(landmarks):
            return matmul(self.block(tile, landmarks), coefficients)
        basis, rows = self._packed(landmarks, self.unit_diagonal), core.Rows(len(tile), tile)
        # Scaling keeps small coefficients clear of the denormals that the kernel flushes.
        scale = 2.0 ** np.clip(np.frexp(np.abs(coefficients).max(initial=0))[1], -120, 120)
        try:
            result = real_product(
                lambda right, out: core.multiply(basis, rows, right, out),
                len(tile),
                self.dtype,
                coefficients / float(scale),
            )
        except core.Fault as fault:
            raise self.nonfinite(fault.args[2], self.row_name(tile, fault.args[1])) from None
        return result * float(scale)

    def _packed(self, landmarks: Tile, flush: bool) -> "core.Basis":
        basis = core.Basis(self.source(), factored=False, flush=flush)
        basis.adopt(core.Rows(len(landmarks), landmarks))
        return basis

    def check_hermitian(self, landmarks: Tile, L: Array) -> int:
        """Raise if A[S, S] is visibly not Hermitian. Returns the entries that this cost."""
        return 0

    def check_zero_rows(self, rows: Array, peak: float) -> None:
        """Raise if rows whose diagonal is zero have entries, where that is cheap to see."""
        return

    def floors(self, diagonal: Array) -> Array:
        """The residuals at which rows retire."""
        rounding = core.ROUNDING_FLOOR * float(np.finfo(self.dtype).eps) * diagonal
        return np.maximum(rounding, self.noise * np.maximum(diagonal, self.typical))

    def in_double(self) -> "Kernel":
        """The same rule with its entries in double precision, as far as it can give them."""
        return self

    def for_new_points(self) -> "Kernel":
        """The rule that a result keeps. It must not hold the training data."""
        return self

    def expected_columns(self) -> str:
        return f"the training points had {self.dim}"

    def row_name(self, tile: Tile, position: int) -> str:
        if not self.has_coordinates:
            return f"row {tile[position, 0]}"
        point = tile[[position]].toarray()[0] if self.sparse else tile[position]
        return f"the row of the point {np.array2string(point, threshold=6, precision=4)}"

    def nonfinite(self, value: Any, where: str) -> ValueError:
        word = "NaN" if np.isnan(value) else "inf"
        cause = "The kernel gave" if self.has_coordinates else "A contains"
        return ValueError(f"{cause} {word} in {where}; every entry must be finite in {self.dtype}.")

    def checked(self, block: Any, tile: Tile, landmarks: Tile, origin: str) -> Array:
        """A block computed in Python, as ``block`` promises it."""
        array = as_numeric(f"The result of {origin}", block)
        shape = (tile.shape[0], landmarks.shape[0])
        if array.shape != shape:
            raise ValueError(
                f"{origin} returned shape {array.shape}, but must return the whole block, "
                f"of shape {shape}."
            )
        if array.dtype.kind == "c" and self.dtype.kind != "c":
            raise TypeError(f"{origin} returned complex entries for a matrix of type {self.dtype}.")
        array = cast(array, self.dtype)
        if (place := first_nonfinite(array)) is not None:
            raise self.nonfinite(array[place], self.row_name(tile, place[0]))
        return array
