"""The lazy method: select by a race of clocks, then sweep if F or a tolerance needs it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base.costs import (
    EAGER_RACE_ROWS,
    ONE_RACE_FLOPS,
    ONE_RACE_ROWS,
    PLAIN_BYTES,
    PLAIN_COLUMN_ROWS,
    PLAIN_UP_TO,
    is_nearly_full,
    plain_excess,
)
from ..._base.memory import available_memory
from ..._base.native import core
from ..._base.typing import Array
from ...matrices._explicit import ArrayKernel
from .._factorization import Factorization
from .._plain import factor_plainly
from ._clocks import Clocks, fill_budgets
from ._folding import factor_by_folding
from ._forecast import PILOT_FROM, Pilot, from_sweep
from ._selector import Selector, centre_as_rounds_would

_FIRST_GOAL = 32
#: How much wider than foreseen F is made, since widening it later means a copy.
_ROOM = 1.3


def factor_lazily(run: Factorization, key: Array) -> None:
    """``key`` decides the budgets."""
    matrix = run.matrix
    stopping = run.stopping
    kernel = matrix.kernel
    # The short ways need entries that native code can get, from points that it can read.
    at_hand = kernel.native and matrix.points.direct is not None and PLAIN_UP_TO > 0
    if at_hand and not run.basis.native.rank:
        if _is_folding_cheaper(run) and factor_by_folding(run, _budgets(run, key)):
            return
        if _is_plain_cheaper(run):
            factor_plainly(run, _budgets(run, key), clocks=True)
            return
    selector = Selector(matrix, run.basis, key)
    store = matrix.kernel.store  # a subset's rows are not numbered as its columns are
    selector.forgets = store is not None and matrix.size == store.shape[0]
    total = None if stopping.has_tolerance else stopping.cap
    with run.matrix.call.bar("select", total, "pivots") as advance:
        advance(run.basis.rank)
        if stopping.has_tolerance:
            _to_tolerance(run, selector, advance)
        else:
            _store_in_factor(run, selector, stopping.cap, stopping.cap)
            most_rows = EAGER_RACE_ROWS if _is_eager(run) else ONE_RACE_ROWS
            if at_hand and store is None and matrix.size <= most_rows:
                selector.race_all(stopping.cap, ONE_RACE_FLOPS, advance)
            selector.run(stopping.cap, advance)
    if run.keep and not (stopping.has_tolerance and run.basis.rank):
        run.sweep()
    run.evaluated += selector.evaluated


def _is_eager(run: Factorization) -> bool:
    """Whether most rows will come due."""
    return run.basis.greedy and not run.matrix.is_weighted


def _is_plain_cheaper(run: Factorization) -> bool:
    matrix = run.matrix
    kernel = matrix.kernel
    store = kernel.store
    has_short_rounds = store is not None and (store.has_groups or run.stopping.has_tolerance)
    if has_short_rounds and matrix.size <= PLAIN_COLUMN_ROWS:
        return True
    row_bytes = kernel.dim * kernel.point_dtype.itemsize if kernel.has_coordinates else 0
    eager = _is_eager(run)
    cap = run.stopping.cap
    excess = plain_excess(matrix.size, cap, row_bytes, matrix.dtype.itemsize, eager, run.keep)
    if excess > PLAIN_UP_TO:
        return False
    # It holds F, a packed copy of the points, and a dozen vectors.
    held = matrix.size * (cap * matrix.dtype.itemsize + row_bytes + 96)
    if held <= PLAIN_BYTES:
        return True
    return run.keep and not run.borrowed and 2 * held < available_memory(swap=False)


def _is_folding_cheaper(run: Factorization) -> bool:
    matrix = run.matrix
    if not is_nearly_full(matrix.size, run.stopping.cap):
        return False
    is_array = isinstance(matrix.kernel, ArrayKernel) and matrix.dtype == np.float64
    return is_array and run.keep and not (run.stopping.has_tolerance or matrix.is_part)


def _budgets(run: Factorization, key: Array) -> Array:
    """For the plain loop."""
    matrix = run.matrix
    budgets = np.empty(matrix.size)
    fill_budgets(key, 0, budgets, run.basis.greedy)
    if run.basis.greedy:
        centre_as_rounds_would(matrix, run.basis, budgets)
    elif matrix.is_weighted:
        core.start_clocks(core.Rows(matrix.size, weights=matrix.weights, budgets=budgets), False)
    return budgets


def _select(
    run: Factorization, selector: Selector, goal: int, room: float, advance: Callable[[int], Any]
) -> None:
    _store_in_factor(run, selector, goal, room)
    selector.run(goal, advance)


def _store_in_factor(run: Factorization, selector: Selector, goal: int, room: float) -> None:
    """Where F is stored, the sieve and the race keep their work in it."""
    if run.stores and isinstance(selector.clocks, Clocks):
        state = selector.clocks.state
        state.factor = run.reserve(
            goal if goal <= run.capacity else int(min(room, run.stopping.cap))
        )
        state.progress = run.progress


def _to_tolerance(run: Factorization, selector: Selector, advance: Callable[[int], Any]) -> None:
    """Only a sweep gives the exact error, so aim each one just past the rank that will suffice."""
    basis = run.basis
    cap = run.stopping.cap
    # Where F is stored, a sweep that falls short loses little. Where not, the next starts afresh.
    margin = 1.015 if run.stores else 1.08
    if basis.rank:  # a start may suffice
        run.sweep(label=None)
    if run.tolerance_rank() is not None:
        return
    goal = min(basis.rank + _FIRST_GOAL, cap)
    diag_tol = run.stopping.diag_tol
    is_dear = run.matrix.kernel.store is not None
    if is_dear and basis.greedy and run.stopping.rtol is None and not run.matrix.is_weighted:
        # A greedy pivot is due at 1 / residual, so no column beyond the last need be fetched.
        selector.run_until(1 / diag_tol if diag_tol else math.inf, cap, advance)
        goal = basis.rank
    elif is_dear:
        goal = min(basis.rank + 1, cap)
    elif run.stopping.diag_tol is None and run.matrix.size >= PILOT_FROM:
        _follow_pilot(run, selector, margin, advance)
        goal = basis.rank
    while True:
        is_last = selector.exhausted or (is_dear and goal == basis.rank)
        _select(run, selector, goal, goal if is_last else _ROOM * goal, advance)
        run.sweep(label=None)
        if run.tolerance_rank() is not None or basis.rank == cap or selector.exhausted:
            return
        goal = min(cap, math.ceil(min(margin * from_sweep(run), 2 * basis.rank)) + 2)
        if is_dear:  # a sweep costs less than the columns that an overshoot would waste
            goal = basis.rank + max(1, (goal - basis.rank - 2) // 4)


def _follow_pilot(
    run: Factorization, selector: Selector, margin: float, advance: Callable[[int], Any]
) -> None:
    """Select until a sample of rows meets ``rtol``. F is stored once its width can be foreseen."""
    pilot = Pilot(run)
    basis = run.basis
    cap = run.stopping.cap
    selector.run(min(_FIRST_GOAL, cap), advance)
    while basis.rank < cap and not selector.exhausted:
        target = margin * pilot.forecast()
        if target <= basis.rank + 0.5:
            return
        # A distant forecast may be too high, and a pivot cannot be taken back: go part of the way.
        near = target < 1.2 * basis.rank
        goal = min(cap, math.ceil(target if near else min(0.9 * target, 1.7 * basis.rank)))
        if target <= 3 * basis.rank or run.capacity:
            _select(run, selector, goal, _ROOM * min(target, 2.3 * basis.rank), advance)
        else:
            selector.run(goal, advance)
        if near and run.stores:
            return
