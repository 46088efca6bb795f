"""The lazy method: select by a race of clocks, then sweep if F or a tolerance needs it."""

import math
from collections.abc import Callable
from typing import Any

from .._typing import Array
from ._clocks import Clocks
from ._factorization import Factorization
from ._forecast import from_clocks, from_sweep
from ._selector import Selector

_FIRST_GOAL = 32


def factor_lazily(run: Factorization, budgets: Array) -> None:
    """``budgets`` is a key to draw them from, or the budgets themselves."""
    stopping = run.stopping
    selector = Selector(run.matrix, run.basis, budgets)
    total = None if stopping.has_tolerance else stopping.cap
    with run.matrix.call.bar("select", total, "pivots") as advance:
        if stopping.has_tolerance:
            _to_tolerance(run, selector, advance)
        else:
            _select(run, selector, stopping.cap, stopping.cap, advance)
    if run.keep and not (stopping.has_tolerance and run.basis.rank):
        run.sweep()
    run.evaluated += selector.evaluated


def _select(
    run: Factorization, selector: Selector, goal: int, room: float, advance: Callable[[int], Any]
) -> None:
    """Select up to ``goal``, keeping the sieve's work where F is stored."""
    if run.stores and isinstance(selector.clocks, Clocks):
        state = selector.clocks.state
        state.factor = run.reserve(
            goal if goal <= run.capacity else int(min(room, run.stopping.cap))
        )
        state.progress = run.progress
    selector.run(goal, advance)


def _to_tolerance(run: Factorization, selector: Selector, advance: Callable[[int], Any]) -> None:
    """Only a sweep gives the exact error, so aim each one at the rank that will suffice.

    Where F is stored, a sweep that falls short loses nothing, and one that overshoots does.
    Where it is not, each sweep starts afresh. So the margins differ.
    """
    basis, cap = run.basis, run.stopping.cap
    if run.tolerance_rank() is not None:
        return
    goal, forecast = min(_FIRST_GOAL, cap), 4.0 * _FIRST_GOAL
    if run.stopping.diag_tol is None and not basis.greedy:
        trace_goal = run.stopping.goals(run.matrix.trace)[0]
        while True:
            selector.run(goal, advance)
            forecast = from_clocks(selector, trace_goal)
            if forecast <= 1.5 * basis.rank or basis.rank == cap or selector.exhausted:
                break
            goal = int(min(cap, 2 * basis.rank, max(1.2 * basis.rank, 0.7 * forecast)))
        forecast = min(forecast, 1.5 * basis.rank)
        goal = min(cap, max(basis.rank, int(forecast * (0.85 if run.stores else 1.15))))
    while True:
        _select(
            run, selector, goal, goal if selector.exhausted else max(goal, 1.3 * forecast), advance
        )
        run.sweep(label=None)
        if run.tolerance_rank() is not None or basis.rank == cap or selector.exhausted:
            return
        forecast = min(from_sweep(run), 2.0 * basis.rank)
        goal = min(cap, math.ceil(forecast * (1.02 if run.stores else 1.1)) + 4)
