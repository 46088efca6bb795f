"""Matrices that come by whole columns, and the store of those that a call has fetched."""

import functools
import mmap
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.convert import (
    as_numeric,
    cast,
    first_nonfinite,
    is_numeric_array,
    nonfinite_error,
    working_dtype,
)
from .._base.errors import InputWarning, warn
from .._base.memory import require_room
from .._base.native import core
from .._base.products import REAL_SIZE
from .._base.typing import Array, Tile
from ._diagonal import negligible_entry
from ._explicit import ExplicitKernel

#: The most that is asked for in one call, unless it is a group; and between looks at the memory.
_STEP_BYTES = 2**26


class ColumnMatrix:
    """A positive-semidefinite matrix given by its diagonal, and a function for whole columns.

    Use it where a column costs no more than a part of one: an operator, a PDE solve, or integrals
    that come in batches. A factorization asks for the pivots' columns, each once, from the calling
    thread, and has the pivots that the same matrix would have as an array.

    Parameters
    ----------
    diagonal : array_like of shape (N,)
    columns : callable or scipy.sparse.linalg.LinearOperator
        ``columns(J)`` returns ``A[:, J]``, of shape (N, len(J)), for an array of integers J. The
        result's type, real or complex, single or double, is the type of A.
    groups : array_like of shape (N,), optional
        A label for each column, if columns with one label are computed together. J is then always
        one whole group, ascending.

    Examples
    --------
    >>> t = np.arange(1.0, 1001)
    >>> A = rpcfast.ColumnMatrix(t, lambda J: np.minimum.outer(t, t[J]))
    >>> rpcfast.rpcholesky(A, 50, rng=0).entries_evaluated  # the diagonal, and 50 columns
    51000
    """

    def __init__(
        self, diagonal: Any, columns: Callable[[Array], Any], *, groups: Any = None
    ) -> None:
        self._diagonal = np.array(as_numeric("diagonal", diagonal))
        self._columns = columns
        if self._diagonal.ndim != 1 or not (size := len(self._diagonal)):
            raise ValueError(
                f"diagonal must have shape (N,), but has shape {self._diagonal.shape}."
            )
        if not callable(columns):
            raise TypeError(
                "columns must be a function of an array of column numbers, or a LinearOperator; "
                f"got {type(columns).__name__}."
            )
        if hasattr(columns, "matmat") and (shape := getattr(columns, "shape", None)) != self.shape:
            raise ValueError(f"columns has shape {shape}, but diagonal has {size} entries.")
        if groups is not None and np.shape(groups) != (size,):
            raise ValueError(f"groups must have shape ({size},), but has shape {np.shape(groups)}.")
        self._groups = None if groups is None else np.unique(groups, return_inverse=True)[1]

    @property
    def shape(self) -> tuple[int, int]:
        """(N, N)."""
        return len(self._diagonal), len(self._diagonal)

    def diagonal(self) -> Array:
        """Return the diagonal."""
        return self._diagonal.copy()

    def __repr__(self) -> str:
        groups = "" if self._groups is None else f", groups={self._groups.max() + 1}"
        return f"ColumnMatrix(N={len(self._diagonal)}{groups})"


class OtherType(Exception):
    """The columns are not of the type that the diagonal suggested, so the call must start again."""


class Store:
    """The columns that one call has fetched. It lasts through the call's retries."""

    def __init__(self, matrix: ColumnMatrix, guess: Any = None) -> None:
        """``guess`` is anything whose type A is likely to have."""
        self._matrix = matrix
        self.shape = matrix.shape
        self.diagonal = matrix.diagonal
        known = (a.dtype for a in (matrix._columns, guess, matrix._diagonal) if hasattr(a, "dtype"))
        self.dtype = working_dtype(np.dtype(next(known)))
        self.has_groups = matrix._groups is not None
        self.columns: dict[int, Array] = {}
        #: Where each column lies in memory, or 0, for native code.
        self.addresses = np.zeros(self.shape[0], np.uintp)
        #: How many columns were asked for.
        self.asked = 0
        self._warned = False

    @functools.cached_property
    def _negligible(self) -> float:
        """Asked for only once the columns have shown their type."""
        return negligible_entry(np.abs(self._matrix._diagonal), self.dtype)

    @property
    def _step(self) -> int:
        return _STEP_BYTES // (self.shape[0] * self.dtype.itemsize) + 1

    def fetch(self, wanted: Any) -> None:
        groups = self._matrix._groups
        missing = sorted({j for j in wanted if j not in self.columns})
        if groups is not None:
            labels = sorted({groups[j] for j in missing})
            batches = [(groups == label).nonzero()[0] for label in labels]
        else:
            step = self._step
            starts = range(0, len(missing), step)
            batches = [np.array(missing[at : at + step], np.intp) for at in starts]
        if len(batches) > 1:
            self._require_room(sum(map(len, batches)))
        for batch in batches:
            self._ask(batch)

    def fetch_all(self, what: str) -> None:
        self._require_room(self.shape[0] - len(self.columns))
        if not self._warned:
            warn(
                f"{what} needs all {self.shape[0]} columns of this ColumnMatrix, and "
                "holds them in memory.",
                InputWarning,
            )
        self._warned = True
        self.fetch(range(self.shape[0]))

    def spares(self, pivots: Array) -> Array:
        """Columns that came with a group, and may be let go."""
        is_spare = (self.addresses != 0) & (not self._warned)
        is_spare[pivots] = False
        return np.flatnonzero(is_spare)

    def forget(self, columns: Array) -> None:
        self.addresses[columns] = 0
        for column in columns.tolist():
            del self.columns[column]

    def _require_room(self, count: int) -> None:
        size = count * self.shape[0] * self.dtype.itemsize
        what = f"Holding {count} more columns"
        require_room(size, what, "Lower the rank, or make the groups smaller.")

    def _ask(self, batch: Array) -> None:
        step = self._step
        if (self.asked + len(batch)) // step > self.asked // step:
            self._require_room(max(len(batch), step))
        block = self._called(batch)
        before = self.dtype
        if not self.asked:
            self.dtype = working_dtype(block.dtype)
        elif block.dtype.kind == "c":
            self.dtype = np.result_type(before, np.complex64)
        self.asked += len(batch)
        if self.dtype != before:
            for j, column in self.columns.items():
                self._keep(j, column.astype(self.dtype))
        for at, j in enumerate(batch.tolist()):
            if j not in self.columns:
                self._keep(j, self._checked(j, block[:, at]))
        if self.dtype != before:
            raise OtherType

    def _called(self, batch: Array) -> Array:
        size = self.shape[0]
        function = self._matrix._columns
        if hasattr(function, "matmat"):
            block = function.matmat((np.arange(size)[:, None] == batch).astype(self.dtype))
        else:
            block = function(batch.copy())
        if not is_numeric_array(block):
            block = as_numeric(f"The result of columns({_listed(batch)})", block)
        if block.shape != (size, len(batch)):
            raise ValueError(
                f"columns({_listed(batch)}) returned shape {block.shape}, but must "
                f"return {(size, len(batch))}."
            )
        return block

    def _keep(self, j: int, column: Array) -> None:
        self.columns[j] = column
        self.addresses[j] = core.address_of_column(column)

    def _checked(self, j: int, column: Array) -> Array:
        column = _own_copy(column if column.dtype == self.dtype else cast(column, self.dtype))
        if (place := first_nonfinite(column)) is not None:
            raise nonfinite_error("A", column[place], (*place, j))
        expected = self._matrix._diagonal.item(j)
        slack = core.asymmetry_limit(REAL_SIZE[self.dtype.char]) * abs(expected)
        if abs(column.item(j) - expected) > slack + self._negligible:
            raise ValueError(
                f"A's column {j} disagrees with its diagonal: A[{j}, {j}] is "
                f"{column[j]:.8g} in the one, and {expected:.8g} in the other."
            )
        return column


def _own_copy(column: Array) -> Array:
    """On pages of its own if it is long, since freeing it must give them back to the system."""
    if column.nbytes < 2**15:
        return column.copy()
    copy = np.frombuffer(mmap.mmap(-1, column.nbytes, access=mmap.ACCESS_COPY), column.dtype)
    copy[:] = column
    return copy


def _listed(batch: Array) -> str:
    parts = batch.tolist() if len(batch) <= 6 else [*batch[:3], "...", *batch[-3:]]
    return f"[{', '.join(map(str, parts))}]"


class ColumnKernel(ExplicitKernel):
    native = True

    def __init__(self, store: Store) -> None:
        super().__init__(store)
        self.store = store

    def source(self) -> "core.Source":
        source = super().source()
        return source.fetched(self.store.addresses, self.store.fetch) if self.native else source

    def block(self, tile: Tile, landmarks: Tile) -> Array:
        self.store.fetch(landmarks[:, 0])
        out = np.empty((len(tile), len(landmarks)), self.dtype)
        rows = tile[:, 0]
        for at, j in enumerate(landmarks[:, 0].tolist()):
            out[:, at] = self.store.columns[j][rows]
        return out
