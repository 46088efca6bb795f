"""The host's share of the rounds: the budgets, and the native race on a pool."""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from .._base.native import core
from .._base.typing import Array
from ..cholesky.lazy._budgets import fill_budgets

#: A pool comes as its residual block, and then a row each for the tracked residuals, the floors at
#: which rows retire, the budgets and the weights. Its last row only marks the horizon.
TABLE_ROWS = 4


def budgets_of(key: Array, shape: tuple[int, int], greedy: bool, first: int = 0) -> Array:
    """For members from number ``first`` on. They take turns at one stream."""
    budgets = np.empty(shape)
    words = np.ascontiguousarray(key).view(np.uint64)
    fill_budgets(words, first * shape[1], budgets.reshape(-1), greedy)
    return budgets


class Winners(NamedTuple):
    """Of one member."""

    places: Array
    lower: Array
    #: When each fired, counted from the start of the round.
    times: Array


def race_pools(greedy: bool, width: int | None, pools: Array, wanted: Array | int) -> list[object]:
    """Returns each member's winners, padded to a common number: their places in the pool, their
    block of L, their times, and 1 for each that is real. Last comes that number.

    Members stay in step, so each takes only as many as any that is still going. The rest will
    win again in the next round. The arrays have ``width`` places, if that is given.
    """
    goal = int(wanted) if width is None else min(int(wanted), width)
    found = []
    for pool in pools:
        found.append(_race(pool, goal, greedy))
        goal = len(found[-1].places) or goal
    count = goal if any(len(winners.places) for winners in found) else 0
    width = width or count
    places = np.empty((len(pools), width), np.int64)
    lower = np.tile(np.eye(width, dtype=pools.dtype), (len(pools), 1, 1))
    times = np.zeros((len(pools), width), pools.dtype)
    is_real = np.zeros_like(times)
    for member, winners in enumerate(found):
        own = min(count, len(winners.places))
        places[member, :own] = winners.places[:own]
        if own < width:
            places[member, own:] = np.delete(np.arange(pools.shape[2]), places[member, :own])[
                : width - own
            ]
        lower[member, :own, :own] = winners.lower[:own, :own]
        times[member, :own] = winners.times[:own]
        is_real[member, :own] = 1
    return [places, lower, times, is_real, count]


def _race(pool: Array, goal: int, greedy: bool) -> Winners:
    table = np.array(pool[-TABLE_ROWS:], float)
    residual, floors, budgets, weights = table
    # The rows that can still be pivots come first.
    size = int(np.count_nonzero(residual[:-1] > 0))
    if not (size and np.isfinite(table[:, :size]).all()):
        return Winners(np.empty(0, np.intp), np.empty((0, 0)), np.empty(0))
    np.maximum(budgets, 0, out=budgets)
    horizon = math.inf
    if residual[-1] > 0:
        horizon = 1 / (weights[-1] * residual[-1]) if greedy else budgets[-1] / residual[-1]
    first = Winners(np.zeros(1, np.intp), np.sqrt(residual[:1, None]), budgets[:1] / residual[:1])

    goal = min(goal, size)
    source = core.Source(pool.itemsize, 1).array(np.ascontiguousarray(pool)[:size, :size])
    basis = core.Basis(source, greedy=greedy)
    rows = core.Rows(
        size,
        np.arange(size),
        diagonal=floors / (core.ROUNDING_FLOOR * float(np.finfo(pool.dtype).eps)),
        weights=weights if greedy else None,
        residual=residual,
        factor=np.empty((goal, size), pool.dtype).T,
    )
    places = np.empty(goal, np.intp)
    loop = core.PlainLoop(basis, rows, budgets, places, goal, True)
    loop.stop_at(horizon, budgets[-1])
    # At a fault the round ends, and all the rows will then show whether it was only noise.
    with contextlib.suppress(core.Fault):
        loop.run(np.empty((2, goal + 1)))
    if not basis.rank:
        return first
    lower = np.zeros((basis.rank, basis.rank), pool.dtype)
    basis.write_cholesky(lower, 0)
    times = np.array([basis.time(rank + 1) for rank in range(basis.rank)])
    return Winners(places[: basis.rank], lower, times * (not greedy))
