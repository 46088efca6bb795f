"""The one place that chooses how a race is run. Every way gives the same pivots.

The way never depends on the threads, since ways round their sums differently.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from ..._base.costs import (
    PLAIN_BYTES,
    PLAIN_COLUMN_ROWS,
    PLAIN_ROWS,
    is_nearly_full,
    is_plain_cheaper,
)
from ...matrices._explicit import ArrayKernel
from .._request import Request
from .._stopping import Stopping

#: The most rows in a race. It bounds the race's memory, and its share of the work, which is serial.
_POOL_SIZE = 384
#: The fewest rows for which a step of the plain loop is worth waking another thread.
THREAD_ROWS = 2**14


class Shape(NamedTuple):
    """All that a plan knows of a request."""

    size: int
    entry_bytes: int = 8
    #: Of a point; 0 for an explicit matrix.
    row_bytes: int = 0
    #: Whether native code can get the entries, from points that it can read where they lie.
    at_hand: bool = True
    #: Whether A is a whole array of real doubles.
    foldable: bool = False
    by_columns: bool = False
    fetches_groups: bool = False
    on_dask: bool = False
    is_weighted: bool = False
    #: Whether the result has F, and whether the caller gave an array for it.
    keep: bool = True
    has_out: bool = False
    #: The pivots of a start, and whether their columns of F came with them.
    started: int = 0
    has_factor: bool = False

    @classmethod
    def of(cls, request: Request, has_factor: bool) -> "Shape":
        matrix = request.matrix
        kernel = matrix.kernel
        return cls(
            matrix.size,
            matrix.dtype.itemsize,
            kernel.dim * kernel.point_dtype.itemsize if kernel.has_coordinates else 0,
            kernel.native and matrix.points.direct is not None,
            isinstance(kernel, ArrayKernel) and matrix.dtype == np.float64 and not matrix.is_part,
            kernel.store is not None,
            kernel.store is not None and kernel.store.has_groups,
            matrix.on_dask,
            matrix.is_weighted,
            request.keep,
            request.out is not None,
            request.stopping.least,
            has_factor,
        )


class Plan(NamedTuple):
    way: Literal["plain", "folding", "rounds", "columns"]
    reason: str = "it was given"
    #: Up to this rank, rounds keep their work in F.
    held_rank: float = math.inf
    pool_size: int = _POOL_SIZE
    #: From this rank on, rounds are large and each runs as a race of its own, unless F is held.
    nested_from: float = 768
    #: That share each step of the plain loop.
    threads: int = 1

    @classmethod
    def of(cls, shape: Shape, rule: str, stopping: Stopping, threads: int, memory: float) -> "Plan":
        """``memory`` is the bytes that are free."""
        cap = stopping.cap
        if shape.at_hand and not shape.started and shape.size <= PLAIN_ROWS:
            folds = shape.foldable and shape.keep and not stopping.has_tolerance
            if folds and is_nearly_full(shape.size, cap) and 32 * shape.size**2 <= memory:
                return cls("folding", "an array goes to nearly its full rank")
            has_short_rounds = shape.fetches_groups or (shape.by_columns and stopping.has_tolerance)
            if has_short_rounds and shape.size <= PLAIN_COLUMN_ROWS:
                return cls("plain", "to spare columns, rounds would be short")
            if _suits_plain_loop(shape, rule, cap, memory):
                threads = max(1, min(threads, shape.size // THREAD_ROWS))
                return cls("plain", "updating all rows costs less than rounds", threads=threads)
        return cls.in_rounds(shape, rule, stopping, memory)

    @classmethod
    def in_rounds(cls, shape: Shape, rule: str, stopping: Stopping, memory: float) -> "Plan":
        held_rank = _held_rank(shape, rule, stopping, memory)
        pool_size = _POOL_SIZE
        if rule == "greedy":  # every row of a greedy pool is renewed after nearly every pivot
            pool_size = min(_POOL_SIZE, max(96, shape.size // 32))
        if shape.by_columns:  # a nested round would fetch columns on other threads
            return cls("columns", "A comes by whole columns", held_rank, pool_size, math.inf)
        if shape.started:
            reason = "there is a start"
        elif shape.at_hand:
            reason = "updating all rows would cost more time or memory"
        else:
            reason = "the plain loop cannot read these points or entries where they lie"
        return cls("rounds", reason, held_rank, pool_size)


def _most_rows_come_due(shape: Shape, rule: str) -> bool:
    return rule == "greedy" and not shape.is_weighted


def _suits_plain_loop(shape: Shape, rule: str, cap: int, memory: float) -> bool:
    sizes = (shape.size, cap, shape.row_bytes, shape.entry_bytes)
    if not is_plain_cheaper(
        *sizes, _most_rows_come_due(shape, rule), shape.keep or rule == "greedy"
    ):
        return False
    # It holds F, a packed copy of the points, and a dozen vectors.
    held = shape.size * (cap * shape.entry_bytes + shape.row_bytes + 96)
    return held <= PLAIN_BYTES or (not shape.has_out and (2 if shape.keep else 4) * held < memory)


def _held_rank(shape: Shape, rule: str, stopping: Stopping, memory: float) -> float:
    """A caller who wants no F gains from one if it is there already, or if rows come due again and
    again, as greedy's do. It may then take a quarter of the free memory."""
    if shape.on_dask:
        return 0
    if shape.keep:
        return math.inf
    fitting = memory / (4 * shape.size * shape.entry_bytes)
    least = shape.started if stopping.has_tolerance else stopping.cap
    return fitting if (rule == "greedy" or shape.has_factor) and least <= fitting else 0
