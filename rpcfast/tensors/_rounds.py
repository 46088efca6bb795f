"""The race in whole-array operations, for data on a device or a kernel in the caller's framework.

In a round, the rows that are due first form a pool. The host races on their residual block, up to
the time at which the next row is due, and all rows then take the winners at once. A pool of one is
the plain loop, which needs no host. The pivots are those of the native core.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from .._base.native import core
from .._base.typing import Array
from ..matrices._passes import runs
from ._entries import Entries
from ._factor import Options
from ._pool import budgets_of, race_pools
from .frameworks._base import Tensor

_MOST_POOL = 512
#: A smaller pool does not repay its trip to the host.
_LEAST_POOL = 16
#: Greedy's first pivots each lower most residuals, so that a pool would give just one.
_GREEDY_STEPS = 16
#: The most winners of a round, where shapes are fixed. Each round pays for that many.
_FIXED_WIDTH = 64


class State(NamedTuple):
    #: Fᵀ, of shape (B, k, N), and the pivots. The first ``done`` are known.
    columns: Tensor
    pivots: Tensor
    done: Any
    #: (B,). It is ``done`` for each member that is still going.
    rank: Tensor
    #: (B, N): the residual diagonal, which noise can make negative, and 1 unless a row is a pivot.
    residual: Tensor
    is_open: Tensor
    #: What each row has left; None for greedy.
    budgets: Tensor


class _Round(NamedTuple):
    """Its winners: m for each member, of which ``is_real`` is 1 for those that count."""

    rows: Tensor
    lower: Tensor
    times: Tensor
    is_real: Tensor
    count: Any


class Rounds:
    def __init__(self, entries: Entries, options: Options, diagonal: Tensor, least: Tensor) -> None:
        """``diagonal`` has the shift. ``least`` is None, or each member's least share of that at
        which a row retires, of shape (B, 1)."""
        xp = self._xp = entries.xp
        self._entries = entries
        self._framework = entries.framework
        self._options = options
        self._diagonal = diagonal
        self._weights = entries.scaled_weights()
        share = max(
            core.ROUNDING_FLOOR * float(xp.finfo(entries.dtype).eps), 2 * entries.coarseness
        )
        self._floor = share * diagonal
        self._rounding = None if entries.surely_psd else 4 * self._floor
        if least is not None:
            self._floor = xp.maximum(self._floor, least * diagonal)
        if self._weights is not None:
            self._floor = xp.where(self._weights > 0, self._floor, math.inf)
        self._goal = None if options.rtol is None else options.rtol * self.trace(diagonal)
        #: For greedy, the rows in the order in which ties go to them, unless that is their own.
        self._order: Tensor = None

    def trace(self, diagonal: Tensor) -> Tensor:
        """With the weights, of shape (B, 1)."""
        weighted = diagonal if self._weights is None else self._weights * diagonal
        return self._xp.sum(weighted, axis=1, keepdims=True)

    def run(self, key: Tensor) -> State:
        """``key`` is None if greedy's ties go to the lowest row."""
        entries = self._entries
        framework = self._framework
        rank = self._options.rank
        state = self._started(key)
        steps = 0
        if 4 * entries.count > rank or self._pool_size(rank) < _LEAST_POOL:
            steps = rank
        elif self._options.greedy:
            steps = min(rank, _GREEDY_STEPS)
        if steps:
            state = framework.repeat(lambda s: self._after(s, self._earliest(s)), state, steps)
        if steps < rank:
            state = framework.repeat(lambda s: self._after(s, self._raced(s)), state, rank)
        return state

    def _started(self, key: Tensor) -> State:
        xp = self._xp
        entries = self._entries
        framework = self._framework
        shape = (entries.count, entries.size)
        index = framework.arange(0).dtype
        budgets = None
        if not self._options.greedy:
            dtype = np.dtype(entries.stack.layout.dtype)
            draw = functools.partial(_budgets, shape, dtype)
            (budgets,) = framework.on_host(draw, [(shape, dtype)], key)
            if self._weights is not None:
                budgets = budgets / xp.where(self._weights > 0, self._weights, 1.0)
        elif key is not None:
            draw = functools.partial(_order_of_ties, shape)
            (self._order,) = framework.on_host(draw, [(shape, np.int64)], key)
        rank = self._options.rank
        return State(
            xp.zeros(
                (entries.count, rank, entries.size), dtype=entries.dtype, device=framework.device
            ),
            framework.full((entries.count, rank), 0, index),
            0,
            framework.full((entries.count,), 0, index),
            self._diagonal,
            framework.full(shape, 1, entries.dtype),
            budgets,
        )

    def _pool_size(self, wanted: int) -> int:
        """Its block, which goes to the host, stays well below the size of F."""
        size = self._entries.size
        return min(_MOST_POOL, 8 * wanted + 32, math.isqrt(size * self._options.rank) // 2, size)

    def _floors(self, state: State) -> Tensor:
        """The residuals at which rows retire. Noise shows as residuals that are negative beyond
        rounding, and a pivot below the largest of those would only magnify it."""
        xp = self._xp
        floors = self._floor
        if self._rounding is not None:
            floors = xp.maximum(
                floors, -xp.min(state.residual + self._rounding, axis=1, keepdims=True)
            )
        if self._goal is not None:
            goes_on = (self._left(state) > self._goal) & (state.rank[:, None] == state.done)
            floors = xp.where(goes_on, floors, math.inf)
        return floors

    def _left(self, state: State) -> Tensor:
        return self.trace(self._xp.where(state.residual > 0, state.residual, 0.0))

    def _keys(self, state: State, floors: Tensor) -> Tensor:
        """They are in the order of the due times, and infinite for a row that has retired."""
        residual = state.residual
        if state.budgets is not None:
            keys = state.budgets / residual
        else:
            keys = -residual if self._weights is None else -self._weights * residual
        keys = self._xp.where(residual > floors, keys, math.inf)
        return keys if self._order is None else self._framework.take(keys, self._order, 1)

    def _rows_at(self, places: Tensor) -> Tensor:
        return places if self._order is None else self._framework.take(self._order, places, 1)

    def _earliest(self, state: State) -> _Round:
        xp = self._xp
        take = self._framework.take
        keys = self._keys(state, self._floors(state))
        place = xp.argmin(keys, axis=1, keepdims=True)
        due = take(keys, place, 1)
        is_real = due < math.inf
        row = self._rows_at(place)
        root = xp.sqrt(xp.where(is_real, take(state.residual, row, 1), 1.0))
        time = None if state.budgets is None else xp.where(is_real, due, 0.0)
        return _Round(row, root[:, :, None], time, xp.astype(is_real, root.dtype), 1)

    def _raced(self, state: State) -> _Round:
        xp = self._xp
        framework = self._framework
        entries = self._entries
        take = framework.take
        rank = self._options.rank
        size = self._pool_size(rank if framework.fixed_shapes else rank - state.done)
        floors = self._floors(state)
        keys = self._keys(state, floors)
        if state.budgets is None:
            places = xp.argsort(keys, axis=1, stable=True)[:, :size]
        else:
            places = framework.earliest(keys, size)
        pool = self._rows_at(places)
        known = take(self._known(state), pool[:, None, :], 2)
        residual = xp.where(take(keys, places, 1) < math.inf, take(state.residual, pool, 1), 0.0)
        ties = xp.astype(places, entries.dtype)
        table = [
            residual,
            take(floors, pool, 1),
            ties if state.budgets is None else take(state.budgets, pool, 1),
            xp.ones_like(residual) if self._weights is None else take(self._weights, pool, 1),
        ]
        block = entries.among(pool) - xp.matrix_transpose(known) @ known
        width = min(_FIXED_WIDTH, rank, size) if framework.fixed_shapes else None
        each = (entries.count, width)
        dtype = entries.stack.layout.dtype
        results: Any = [
            (each, np.int64),
            ((*each, width), dtype),
            (each, dtype),
            (each, dtype),
            ((), np.int64),
        ]
        winners, *rest = framework.on_host(
            functools.partial(race_pools, self._options.greedy, width),
            results,
            xp.concat([block, xp.stack(table, axis=1)], axis=1),
            rank - state.done,
        )
        return _Round(take(pool, winners, 1), *rest)

    def _known(self, state: State) -> Tensor:
        """The columns of F so far. Where shapes are fixed, the later ones come too, as zeros."""
        return state.columns if self._framework.fixed_shapes else state.columns[:, : state.done, :]

    def _after(self, state: State, winners: _Round) -> State:
        """Eliminate the winners from every row."""
        xp = self._xp
        framework = self._framework
        rows, _, times, is_real, count = winners
        width = rows.shape[1]
        if not width:
            return state
        place = framework.span(state.done, width)
        chunks = runs(
            0, self._entries.size, self._entries.step(width, math.prod(state.columns.shape))
        )
        G = self._new_columns(state, winners, state.columns[:, place, :], chunks)
        if self._goal is not None and width > 1:
            is_real = is_real * self._is_needed(state, G, chunks)
            G *= is_real[:, :, None]
        is_open = framework.put(
            state.is_open, rows, framework.take(state.is_open, rows, 1) - is_real
        )

        lost = []
        drained = []
        for some in chunks:
            squares = xp.square(G[:, :, some])
            lost.append(squares[:, 0, :] if width == 1 else xp.sum(squares, axis=1))
            if state.budgets is not None:
                drained.append((times[:, None, :] @ squares)[:, 0, :])
        residual = (state.residual - self._joined(lost)) * is_open
        budgets = None
        if state.budgets is not None:
            # What is left of a residual was there all the while, and each square until its time.
            elapsed = xp.max(times, axis=1, keepdims=True)
            budgets = state.budgets - residual * elapsed - self._joined(drained)
        return State(
            framework.write(state.columns, (slice(None), place, slice(None)), G),
            framework.write(state.pivots, (slice(None), place), rows),
            state.done + count,
            state.rank + xp.astype(xp.sum(is_real, axis=1), state.rank.dtype),
            residual,
            is_open,
            budgets,
        )

    def _new_columns(self, state: State, winners: _Round, G: Tensor, chunks: list[slice]) -> Tensor:
        """Fill G with L⁻¹ (A[new, :] − F[new] Fᵀ). The pivots' own rows are known exactly."""
        framework = self._framework
        rows, lower, _, is_real, _ = winners
        known = self._known(state)
        coefficients = self._xp.matrix_transpose(framework.take(known, rows[:, None, :], 2))
        for some in chunks:
            block = self._entries.rows(rows, some) - coefficients @ known[:, :, some]
            if rows.shape[1] == 1:
                block *= is_real[:, :, None] / lower
            else:
                block = framework.solve_lower(lower, block) * is_real[:, :, None]
            block *= state.is_open[:, None, some]
            G = framework.write(G, (..., some), block)
        own = self._xp.matrix_transpose(lower) * is_real[:, None, :]
        if rows.shape[1] > 1:  # a row that only pads the winners keeps what it was given
            own += framework.take(G, rows[:, None, :], 2) * (1 - is_real[:, None, :])
        return framework.put(G, rows[:, None, :], own)

    def _is_needed(self, state: State, G: Tensor, chunks: list[slice]) -> Tensor:
        """1 for each winner before which the tolerance was not yet met."""
        xp = self._xp
        weights = state.is_open if self._weights is None else self._weights
        gains = sum((xp.square(G[:, :, some]) @ weights[:, some, None])[:, :, 0] for some in chunks)
        earlier = xp.cumulative_sum(gains, axis=1, include_initial=True)[:, :-1]
        return xp.astype(self._left(state) - earlier > self._goal, G.dtype)

    def _joined(self, parts: list[Tensor]) -> Tensor:
        return parts[0] if len(parts) == 1 else self._xp.concat(parts, axis=1)


def _budgets(shape: tuple[int, int], dtype: np.dtype[Any], key: Array) -> list[Array]:
    return [budgets_of(key, shape, False).astype(dtype, copy=False)]


def _order_of_ties(shape: tuple[int, int], key: Array) -> list[Array]:
    return [np.argsort(budgets_of(key, shape, True), axis=1)]
