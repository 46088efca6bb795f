"""Points in a Dask array. Each partition runs the local code, on one thread."""

import asyncio
import contextlib
import sys
import uuid
from collections.abc import Callable, Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np

from .._base.call import Call
from .._base.convert import local_data, unmasked, working_dtype
from .._base.typing import Array, PerRow, Tile
from ._points import Points, join_tiles

_FAN_IN = 8


def by_rows(name: str, array: Any) -> Any:
    """The same array with known chunk sizes, and whole rows in each chunk."""
    if hasattr(array, "to_dask_array"):
        array = array.astype(_common_type(name, array)).to_dask_array()
    if np.isnan(array.shape).any():
        array = array.copy().compute_chunk_sizes()
    return array.rechunk({1: -1}) if array.ndim == 2 else array


def without_masks(name: str, array: Any) -> Any:
    """The same array, whose chunks raise when they are computed if they hide a value. Its type
    need not tell whether any has a mask."""
    meta = np.empty((0,) * array.ndim, array.dtype)
    return array.map_blocks(_unmasked_block, name, dtype=array.dtype, meta=meta)


def _unmasked_block(block: Any, name: str, block_info: Any = None) -> Any:
    return unmasked(name, block, first_row=block_info[0]["array-location"][0][0])


def _common_type(name: str, frame: Any) -> np.dtype[Any]:
    """Left to itself, a frame with a boolean or nullable column becomes an array of objects."""
    types = frame.dtypes.items() if frame.ndim == 2 else [(frame.name, frame.dtype)]
    plain = []
    for label, dtype in types:
        if dtype.kind not in "biufc":
            raise TypeError(
                f"{name}'s column {label!r} must hold numbers, but its type is {dtype}. "
                "Encode or drop that column."
            )
        if not isinstance(dtype, np.dtype):  # a missing value must be able to become NaN
            dtype = working_dtype(np.dtype(getattr(dtype, "numpy_dtype", float)))
        plain.append(dtype)
    return np.result_type(*plain) if plain else np.dtype(float)


class Shared:
    """Hides a value from Dask, which would otherwise search it and copy it into every task."""

    def __init__(self, value: Any) -> None:
        self.value = value


def share(value: Any) -> Any:
    return dask.delayed(Shared(value), name=f"shared-{uuid.uuid4().hex}", traverse=False)


def task(function: Callable[..., Any], *arguments: Any) -> Any:
    return dask.delayed(function, pure=False)(*arguments)


def fold(parts: list[Any], combine: Callable[[Any, Any], Any]) -> Any:
    """Compute delayed values and combine them in a tree, so that the client receives one."""
    shared = share(combine)
    while len(parts) > 1:
        parts = [
            task(_fold, shared, *parts[i : i + _FAN_IN]) for i in range(0, len(parts), _FAN_IN)
        ]
    return _computed(parts[0])[0]


def _computed(*values: Any) -> tuple[Any, ...]:
    """A cluster's client releases a graph from its own thread. Unless that thread gets a turn, the
    user's next graph can overtake the release, and define the same keys in fused form."""
    results: tuple[Any, ...] = dask.compute(*values)
    if distributed := sys.modules.get("distributed"):
        with contextlib.suppress(ValueError):  # there is no client
            distributed.default_client().sync(asyncio.sleep, 0)
    return results


def _fold(combine: Shared, first: Any, *others: Any) -> Any:
    # Combining may work in place, and a task must leave its inputs as they were.
    total = first.copy() if others and hasattr(first, "copy") else first
    for other in others:
        total = combine.value(total, other)
    return total


def _open(block: Any, options: Shared, offset: int) -> Points:
    name = options.value["name"]
    return Points(local_data(name, unmasked(name, block, offset)), offset=offset, **options.value)


def _visit(job: Shared, points: Points, *aligned: Array) -> Any:
    method, function, options = job.value
    if method is not Points.whole:
        # One thread needs few jobs. Each costs fresh pages, as workers give memory back at once.
        options = options | {"least_rows": points.count}
    return method(points, function, aligned, Call(1), **options)


class DaskPoints:
    """The counterpart of ``Points``: ``map`` gives a lazy array, and ``reduce`` computes."""

    direct = None
    signature = None

    def retyped(self, dtype: np.dtype[Any]) -> "DaskPoints":
        return DaskPoints(
            self.data, dtype, name=self.name, sparse=self.sparse, nonnegative=self.nonnegative
        )

    def __init__(
        self,
        data: Any,
        dtype: np.dtype[Any],
        *,
        name: str,
        sparse: bool,
        nonnegative: Array | None = None,
    ) -> None:
        self.data = data
        self.dtype = dtype
        self.name = name
        self.sparse = sparse
        self.nonnegative = nonnegative
        self.count: int = data.shape[0]
        self.dim: int = data.shape[1] if data.ndim == 2 else 1
        sizes = np.array(data.chunks[0], dtype=np.int64)
        self.sizes: list[int] = sizes[sizes > 0].tolist()
        self.offsets: list[int] = (np.cumsum(sizes) - sizes)[sizes > 0].tolist()
        options = share(
            {"dtype": dtype, "name": name, "sparse": sparse, "nonnegative": nonnegative}
        )
        #: One delayed ``Points`` for each chunk that has rows.
        self.partitions = [
            task(_open, block, options, offset)
            for block, offset in zip(_blocks(data), self.offsets, strict=True)
        ]

    def split(self, array: PerRow) -> list[Any]:
        """An array with a row per point, as one delayed block per partition."""
        chunks = (tuple(self.sizes), *array.shape[1:])
        if isinstance(array, np.ndarray):
            return _blocks(da.from_array(array, chunks, name=False))
        return _blocks(array.rechunk(chunks))

    def read(self, rows: Array) -> Tile:
        """Fetch a few rows to the client."""
        order = np.argsort(rows, kind="stable")
        groups = np.split(rows[order], np.searchsorted(rows[order], self.offsets[1:]))
        tiles = [
            task(Points.read, partition, group - offset)
            for partition, group, offset in zip(self.partitions, groups, self.offsets, strict=True)
            if len(group) or offset == 0
        ]
        return join_tiles(_computed(*tiles))[np.argsort(order)]

    def _tasks(
        self, method: Any, function: Any, aligned: Sequence[PerRow], options: dict[str, Any]
    ) -> list[Any]:
        job = share((method, function, options))
        blocks = zip(self.partitions, *map(self.split, aligned), strict=True)
        return [task(_visit, job, *arguments) for arguments in blocks]

    def map(
        self, function: Callable[..., Any], aligned: Sequence[PerRow], call: Call, **options: Any
    ) -> PerRow:
        tasks = self._tasks(Points.map, function, aligned, options)
        return da.concatenate(
            [
                da.from_delayed(block, (size, *options["tail"]), dtype=options["dtype"])
                for block, size in zip(tasks, self.sizes, strict=True)
            ]
        )

    def reduce(
        self, function: Callable[..., Any], aligned: Sequence[PerRow], call: Call, **options: Any
    ) -> Any:
        tasks = self._tasks(Points.reduce, function, aligned, options)
        return fold(tasks, options["combine"])

    def whole(
        self, function: Callable[..., Any], aligned: Sequence[PerRow], call: Call, combine: Any
    ) -> Any:
        return fold(self._tasks(Points.whole, function, aligned, {"combine": None}), combine)

    def constant(self, value: float) -> PerRow:
        return da.full(self.count, value, dtype=float, chunks=(tuple(self.sizes),))


def _blocks(array: Any) -> list[Any]:
    # Optimising would fuse tasks under their old keys, which other graphs define unfused.
    blocks = array.to_delayed(optimize_graph=False).ravel()
    return [block for block, size in zip(blocks, array.chunks[0], strict=True) if size]
