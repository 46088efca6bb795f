"""What the algorithms ask of a matrix: entries between two sets of points."""

import abc
import contextlib
import functools
import math
import operator
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._base.convert import as_numeric, cast, first_nonfinite
from ..._base.native import core
from ..._base.products import (
    EPSILON,
    REAL_SIZE,
    as_real,
    double_dtype,
    matmul,
    product_dtype,
    real_product,
)
from ..._base.typing import Array, Tile

#: Landmarks packed at a time for a block, so that a tile stays in cache.
_LANDMARKS = 1024


class Kernel(abc.ABC):
    """A rule for entries. It holds no data, except that an explicit matrix is its own rule.

    A subclass gives either a native ``source`` or its own ``block``.
    """

    dtype: np.dtype[Any]
    point_dtype: np.dtype[Any]
    dim: int
    #: The formula or function, as the user knows it.
    given: Any = None
    #: The same, if it is a formula.
    formula: Any = None
    #: Whether tiles of points are CSR arrays.
    sparse = False
    #: Whether ``source`` computes entries without Python.
    native = False
    #: k(x, x), if that is known to be the same for every x.
    constant_diagonal: float | None = None
    #: Which columns of the points must not be negative, if any.
    nonnegative: Array | None = None
    #: Whether entries come from a user's Python code, which may not be thread-safe.
    runs_user_code = False
    #: Whether the points are coordinates, and not row numbers.
    has_coordinates = True
    #: For a matrix that comes by whole columns, which are dear: those that it has given.
    store: Any = None
    #: Entries that each diagonal entry costs.
    diagonal_cost = 1
    #: Whether the matrix is Hermitian and positive semidefinite by its construction.
    surely_psd = False
    #: Noise that the entries have shown: as a share of A[j, j], and in the units of A.
    relative_noise = 0.0
    absolute_noise = 0.0
    #: Whether that noise is too large to pass without a word.
    is_very_noisy = False
    #: The machine epsilon of the type that the entries come in, if ``dtype`` is more precise.
    coarseness = 0.0
    #: A gap between an entry and its mirror image that those explain, in the units of A.
    asymmetry = 0.0
    #: For an explicit matrix, once its diagonal is read: the rounding error of its largest entry.
    #: Any entry may be off by that much, however small its own row is.
    rounding = 0.0

    @property
    def parts(self) -> int:
        return 2 if self.dtype.kind == "c" else 1

    @property
    def flops(self) -> float:
        """The rough cost of an entry."""
        return 2 * self.dim + 50

    @property
    def is_noisy(self) -> bool:
        return self.relative_noise > 0 or self.absolute_noise > 0

    @property
    def entry_error(self) -> float:
        """How far any entry may be off, in the units of A."""
        return max(self.rounding, self.absolute_noise)

    @property
    def mirror_slack(self) -> float:
        """How far any entry may be from its mirror image, however small its row is."""
        return core.mirror_slack(REAL_SIZE[self.dtype.char]) * self.rounding + self.asymmetry

    def note_coarseness(self, rounded: Any) -> None:
        """The entries were rounded to the type of which this is the ``finfo``."""
        self.coarseness = float(rounded.eps)
        self.relative_noise = max(self.relative_noise, 2 * self.coarseness)
        least = self.coarseness * float(rounded.smallest_normal)
        self.absolute_noise = max(self.absolute_noise, 2 * least)

    def source(self) -> "core.Source":
        size = REAL_SIZE[self.dtype.char]
        noise = (self.relative_noise, self.absolute_noise, self.rounding, self.asymmetry)
        return core.Source(size, self.parts, *noise)

    @abc.abstractmethod
    def diagonal(self, tile: Tile) -> Array:
        """k(x, x) for each point, unchecked."""

    def block(self, tile: Tile, landmarks: Tile) -> Array:
        """The entries between two sets of points: finite, C-ordered, of type ``dtype``."""
        out = np.empty((tile.shape[0], landmarks.shape[0]), self.dtype)
        self.fill_natively(tile, landmarks, out)
        return out

    def fill_natively(self, tile: Tile, landmarks: Tile, out: Array, among: Tile = None) -> None:
        """``block``, from a native source, into an array that the caller may use again. The entries
        round as they would in a block with the landmarks ``among``, if those are given."""
        for start in range(0, out.shape[1] if len(out) else 0, _LANDMARKS):
            some = slice(start, start + _LANDMARKS)
            rows = core.Rows(len(out), tile, factor=out[:, some], parts=self.parts)
            with self._explaining(tile):
                self.packed(landmarks[some], False, among).sweep(rows)

    def product(self, tile: Tile, landmarks: Tile, coefficients: Array) -> Array:
        """``block(tile, landmarks) @ coefficients``, never holding much of the block."""
        count = landmarks.shape[0]
        if not self.native or not count:
            runs = [slice(at, at + _LANDMARKS) for at in range(0, count or 1, _LANDMARKS)]
            shares = (matmul(self.block(tile, landmarks[r]), coefficients[r]) for r in runs)
            return functools.reduce(operator.iadd, shares)
        basis = self.packed(landmarks)
        rows = core.Rows(tile.shape[0], tile)
        scale = _scale_of(coefficients)
        with self._explaining(tile):
            result = real_product(
                lambda right, out: core.multiply(basis, rows, right, out),
                tile.shape[0],
                self.dtype,
                coefficients / scale,
            )
        return result * scale

    def products(
        self,
        tile: Tile,
        landmarks: Tile,
        left: Array,
        coefficients: Array | None = None,
        gains: Array | None = None,
    ) -> tuple[Array | None, Array]:
        """With K the block: K @ coefficients, and Kᴴ @ U in double, from one evaluation of K.
        U is ``left`` or, with ``gains`` for the rows, gains * (K @ coefficients + left)."""
        given = [left] if coefficients is None else [left, coefficients]
        dtype = product_dtype(self.dtype, np.result_type(*given))
        if not self.native or self.parts == 2 or not landmarks.shape[0]:
            block = self.block(tile, landmarks)
            out = None if coefficients is None else matmul(block, coefficients)
            U = left if gains is None else gains[:, None] * (out + left)
            back = matmul(block.conj().T, U)
            return out, back.astype(double_dtype(back.dtype))
        scale = max(map(_scale_of, given))
        left, *right = (as_real(np.ascontiguousarray(part / scale, dtype)) for part in given)
        out = np.empty_like(left) if right else None
        back = np.empty((landmarks.shape[0], left.shape[1]))
        with self._explaining(tile):
            basis = self.packed(landmarks)
            rows = core.Rows(len(left), tile)
            core.multiply(basis, rows, right[0] if right else None, out, left, gains, back)
        back = back.view(double_dtype(dtype)) * scale
        return None if out is None else out.view(dtype) * scale, back

    def times(self, vectors: Array) -> Array | None:
        """For an explicit matrix that can multiply by itself: all of it, times the vectors."""
        return None

    def row(self, point: Array, landmarks: Tile) -> Array | None:
        """The entries of one unchecked point, if there is a quick way to them and all is well."""
        return None

    def packed(
        self, landmarks: Tile, flush: bool | None = None, among: Tile = None
    ) -> "core.Basis":
        """Bare landmarks, for a pass."""
        flush = (self.constant_diagonal or 0) > 1e-10 if flush is None else flush
        basis = core.Basis(self.source(), factored=False, flush=flush)
        if among is not None:
            basis.centre_on(core.Rows(among.shape[0], among))
        basis.adopt(core.Rows(landmarks.shape[0], landmarks))
        return basis

    @contextlib.contextmanager
    def _explaining(self, tile: Tile) -> Iterator[None]:
        try:
            yield
        except core.Fault as fault:
            raise self.nonfinite(fault.args[2], self.row_name(tile, fault.args[1])) from None

    def fields(self, probed: Tile) -> dict[str, Any]:
        """What a file holds of it, beyond its kind of points. A function cannot be stored, so it
        is known by its entries among the points ``probed``."""
        return {"kernel": "callable", "probe": self.block(probed, probed)}

    def expect_all(self, what: str) -> None:
        """Every entry is about to be read."""
        if self.store is not None:
            self.store.fetch_all(what)

    def check_hermitian(self, landmarks: Tile, L: Array) -> int:
        """Raise if A[S, S] is visibly not Hermitian. Returns the entries that this cost."""
        return 0

    def check_zero_rows(self, diagonal: Array) -> None:
        """Raise if rows whose diagonal is zero have entries beyond the noise, where that is cheap
        to see."""
        return

    @property
    def floor_share(self) -> float:
        return max(core.ROUNDING_FLOOR * EPSILON[self.dtype.char], self.relative_noise)

    def floor(self, diagonal: float) -> float:
        """The residual at which a row retires."""
        return max(self.floor_share * diagonal, self.absolute_noise)

    def floors(self, diagonal: Array) -> Array:
        return np.maximum(self.floor_share * diagonal, self.absolute_noise)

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


def _scale_of(values: Array) -> float:
    """Dividing by this keeps small numbers clear of the denormals that a pass flushes."""
    return 2.0 ** min(max(math.frexp(np.abs(values).max(initial=0))[1], -120), 120)
