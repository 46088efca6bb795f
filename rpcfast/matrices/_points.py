"""Points on this machine, read a tile at a time: in memory, mapped, sparse or chunked on disk."""

import functools
import operator
import struct
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from .._base.call import MOST_BYTES, ROW_MULTIPLE, Call
from .._base.convert import cast, first_nonfinite, is_stored, nonfinite_error, require_nonnegative
from .._base.memory import allocate
from .._base.native import core
from .._base.products import as_real
from .._base.typing import Array, PerRow, Tile

#: Chunks of a stored array up to this size are kept while jobs work through them.
_CACHED_BYTES = 2**26
#: Points of fewer bytes are scanned at once, with no jobs.
_ONE_SCAN = 2**22
#: Up to this many row numbers are kept for the next call.
_KEPT_NUMBERS = 2**14
#: Each job of a pass packs the landmarks anew, which can cost as much as 150 rows do.
_LEAST_ROWS = 8 * ROW_MULTIPLE
_DOUBLE = struct.Struct("d")


class Points:
    """The rows of a matrix, each known by its coordinates, or by its number if it has none.

    ``map`` and ``reduce`` are all that an algorithm needs to visit every row, and
    ``DaskPoints`` offers the same two. ``offset`` is the number of the first row, where these
    are a part of more.
    """

    def __init__(
        self,
        data: Any,
        dtype: np.dtype[Any],
        *,
        name: str = "X",
        sparse: bool = False,
        offset: int = 0,
        checked: bool = False,
        nonnegative: Array | None = None,
    ) -> None:
        if isinstance(data, np.ndarray) and data.ndim == 1:
            data = data[:, None]
        self.data = data
        self.dtype = dtype
        self.name = name
        self.sparse = sparse
        self.offset = offset
        shape = data.shape
        self.count: int = shape[0]
        self.dim: int = shape[1] if len(shape) == 2 else 1
        self.nonnegative = nonnegative
        self.checked = checked or data.dtype.kind in ("biu" if nonnegative is None else "bu")
        #: A number that tells these points from others, once they are scanned.
        self.signature: int | None = None
        self._usable = (
            isinstance(data, np.ndarray)
            and not sparse
            and data.dtype == dtype
            and data.flags.aligned
            and (self.dim == 1 or data.strides[1] == dtype.itemsize)
        )
        self._chunks = _ChunkCache(data) if not self._usable and is_stored(data) else None

    @property
    def direct(self) -> Array | None:
        """The array itself, if native code can read it where it lies."""
        return self.data if self._usable and self.checked else None

    @property
    def row_bytes(self) -> float:
        """The memory that reading a row takes."""
        if self.direct is not None:
            return 0
        stored = self.data.nnz / self.count if self.sparse and hasattr(self.data, "nnz") else None
        return self.dtype.itemsize * (self.dim if stored is None else 2 * stored + 1)

    def retyped(self, dtype: np.dtype[Any]) -> "Points":
        return Points(
            self.data,
            dtype,
            name=self.name,
            sparse=self.sparse,
            checked=self.checked,
            nonnegative=self.nonnegative,
        )

    def subset(self, rows: Array) -> "Points":
        """Some of the rows, still read a tile at a time."""
        data = _Subset(self, rows)
        return Points(data, self.dtype, name=self.name, sparse=self.sparse, checked=True)

    def read(self, rows: slice | Array) -> Tile:
        """Some rows in working form, checked for NaN and infinity."""
        if self._usable and self.checked:
            return self.data[rows] if isinstance(rows, slice) else self._take(rows)
        tile = self.data[rows] if self._chunks is None else self._chunks.read(rows)
        if self.sparse:
            tile = scipy.sparse.csr_array(tile, dtype=self.dtype, copy=True)
            tile.sum_duplicates()
        elif not (self._usable and isinstance(rows, slice)):
            tile = tile if isinstance(tile, np.ndarray) else tile.toarray()
            tile = cast(tile.reshape(len(tile), self.dim), self.dtype)
        if not self.checked:
            self._check(tile, rows)
        return tile

    def _take(self, rows: Array) -> Array:
        # ``take`` is quicker than indexing, but first copies all of an array that has gaps.
        if self.data.flags.c_contiguous:
            return self.data.take(rows, 0)
        return np.ascontiguousarray(self.data[rows])

    def _check(self, tile: Tile, rows: slice | Array) -> None:
        values = tile.data if self.sparse else tile
        place = first_nonfinite(values)
        if place is None and self.nonnegative is None:
            return
        numbers = range(rows.start, rows.stop) if isinstance(rows, slice) else rows
        if place is None:
            assert self.nonnegative is not None
            require_nonnegative(self.name, tile, self.nonnegative, np.add(numbers, self.offset))
            return
        value = values[place]
        if self.sparse:
            place = (
                int(np.searchsorted(tile.indptr, place[0], "right")) - 1,
                tile.indices[place[0]],
            )
        raise nonfinite_error(self.name, value, (self.offset + numbers[place[0]], place[1]))

    def check(self) -> None:
        """Check every row now, on this thread."""
        self.reduce(lambda first_row, tile: None, [], Call(1), flops=30 * self.dim)

    def scan(self, n_threads: int | None = None) -> None:
        """Check every row now, so that no later read need, and take their signature."""
        is_small = self._usable and self.nonnegative is None and self.data.nbytes < _ONE_SCAN
        if is_small and core.all_finite(as_real(self.data)):
            self.signature = _signature_of(self.data, 0)
        else:
            self.signature = Call(n_threads).run(
                lambda rows: _signature_of(self.read(rows), rows.start),
                self.count,
                flops=(2 * self.dtype.itemsize if self._usable else 30) * self.dim,
                row_bytes=self.dtype.itemsize * self.dim if self._usable else self.row_bytes + 1,
                combine=operator.add,
            )
        self.checked = True

    def map(
        self,
        function: Callable[..., Any],
        aligned: Sequence[PerRow],
        call: Call,
        *,
        tail: tuple[int, ...],
        dtype: np.dtype[Any],
        out: Array | None = None,
        **options: Any,
    ) -> PerRow:
        """An array of shape (count, *tail), which ``function(first_row, tile, out, *aligned)``
        fills a tile at a time. Each array in ``aligned`` has a row per point."""
        if out is None:
            out = allocate((self.count, *tail), dtype, "The result", "Work on fewer rows at once.")
        self.reduce(function, [out, *aligned], call, **options)
        return out

    def reduce(
        self,
        function: Callable[..., Any],
        aligned: Sequence[PerRow],
        call: Call,
        *,
        row_bytes: float = 0,
        least_rows: int = _LEAST_ROWS,
        **options: Any,
    ) -> Any:
        """Combine the results of ``function(first_row, tile, *aligned)`` over all tiles.
        The options are those of ``Call.run``."""

        def work(rows: slice) -> Any:
            parts = [array[rows] for array in aligned]
            return function(self.offset + rows.start, self.read(rows), *parts)

        held = self.row_bytes + row_bytes + 32
        return call.run(work, self.count, row_bytes=held, least_rows=least_rows, **options)

    def whole(
        self, function: Callable[..., Any], aligned: Sequence[PerRow], call: Call, combine: Any
    ) -> Any:
        """Combine ``function(points, aligned, call)`` over the machines, for work that is split
        among threads in another way than by rows."""
        return function(self, aligned, call)

    def chunks(self, rows: int, call: Call, label: str) -> Iterator[tuple[slice, Tile]]:
        """All points in turn, at most ``rows`` at a time."""
        step = max(1, min(rows, int(4 * MOST_BYTES / (self.row_bytes + 1))))
        with call.bar(label, self.count, "rows") as advance:
            for start in range(0, self.count, step):
                some = slice(start, min(start + step, self.count))
                yield some, self.read(some)
                advance(some.stop - start)

    def constant(self, value: float) -> PerRow:
        """The same value for each row, in no memory."""
        return np.ndarray((self.count,), float, _DOUBLE.pack(value), 0, (0,))


def _signature_of(tile: Tile, first_row: int) -> int:
    first = first_row * tile.shape[1]
    if isinstance(tile, np.ndarray):
        return core.signature(tile.ravel(), first)
    entries = tile.tocoo()
    places = entries.row.astype(np.intp) * tile.shape[1] + entries.col
    return core.signature(np.ascontiguousarray(entries.data), first, places)


def spread_rows(size: int, most: int) -> Array:
    """Distinct row numbers, evenly spaced from the first to the last."""
    return np.linspace(0, size - 1, min(size, most), dtype=np.intp)


def row_numbers(count: int) -> Points:
    """The points of an explicit matrix. Making them would be a tenth of a small call."""
    return _numbered(count) if count <= _KEPT_NUMBERS else _numbered.__wrapped__(count)


@functools.lru_cache(4)
def _numbered(count: int) -> Points:
    numbers = np.arange(count, dtype=np.intp)
    numbers.flags.writeable = False
    return Points(numbers, numbers.dtype)


def join_tiles(tiles: Sequence[Tile]) -> Tile:
    if len(tiles) == 1:
        return tiles[0]
    if scipy.sparse.issparse(tiles[0]):
        return scipy.sparse.csr_array(scipy.sparse.vstack(tiles, format="csr"))
    return np.concatenate(tiles)


class _Subset:
    def __init__(self, points: Points, rows: Array) -> None:
        self._points = points
        self._rows = rows
        self.shape = (len(rows), points.dim)
        self.dtype = points.dtype
        self.nnz = len(rows) * points.row_bytes / (2 * points.dtype.itemsize)

    def __getitem__(self, rows: slice | Array) -> Tile:
        return self._points.read(self._rows[rows])


class _ChunkCache:
    """Reads a stored array so that consecutive tiles do not each decompress the same chunk."""

    def __init__(self, data: Any) -> None:
        self._data = data
        self._rows: int = data.chunks[0] if data.chunks else 0
        if self._rows * np.prod(data.shape[1:]) * data.dtype.itemsize > _CACHED_BYTES:
            self._rows = 0
        self._kept: dict[int, Array] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return _ChunkCache, (self._data,)

    def read(self, rows: slice | Array) -> Array:
        if not isinstance(rows, slice):
            if len(rows) == 0:
                return np.asarray(self._data[0:0])
            distinct, back = np.unique(rows, return_inverse=True)
            return np.asarray(self._data[distinct])[back]
        if rows.stop - rows.start >= self._rows:
            return np.asarray(self._data[rows])
        first = rows.start - rows.start % self._rows
        parts = [
            self._chunk(start)[max(rows.start - start, 0) : rows.stop - start]
            for start in range(first, rows.stop, self._rows)
        ]
        return join_tiles(parts)

    def _chunk(self, start: int) -> Array:
        with self._lock:
            if start not in self._kept:
                if len(self._kept) == 2:
                    del self._kept[next(iter(self._kept))]
                self._kept[start] = np.asarray(self._data[start : start + self._rows])
            return self._kept[start]
