"""The lazy method: a plan says how the race is run, and that way runs it."""

import math

import numpy as np

from ..._base.call import Call
from ..._base.costs import PLAIN_BYTES
from ..._base.log import logger
from ..._base.memory import available_memory
from ..._base.native import core
from ..._base.typing import Array
from ...matrices._matrix import Matrix
from .._factorization import Factorization
from .._plain import Draws, factor_plainly
from .._request import Request
from .._stopping import Stopping
from ._budgets import fill_budgets
from ._by_columns import factor_by_columns
from ._folding import factor_by_folding
from ._plan import THREAD_ROWS, Plan, Shape
from ._race import Race
from ._rounds import factor_in_rounds


def factor_by_race(request: Request, race: Race, plan: Plan | None = None) -> Factorization:
    start = race.start
    if start is not None:
        stopping = request.stopping.after_start(start.given, len(start.pivots))
        request = request._replace(stopping=stopping)
    shape = Shape.of(request, race.factor is not None)
    rule = race.history.rule
    plan = plan or plan_for(shape, rule, request.stopping, request.matrix.call)
    try:
        made = _advance(request, race, plan)
    except MemoryError:  # a limit on addresses shows only now
        if request.keep or not plan.held_rank:
            raise
        made = None
    if made is None:
        plan = Plan.in_rounds(shape, rule, request.stopping, memory=0)
        made = _advance(request, race, plan._replace(reason="the first way gave up"))
        assert made is not None
    if start is not None:
        # The call that made an earlier F has checked the entries among its pivots.
        symmetric = 0 if start.factor is None else len(start.pivots)
        made = made._replace(evaluated=made.evaluated + start.evaluated, symmetric=symmetric)
    return made._replace(history=race.history)


def plan_for(shape: Shape, rule: str, stopping: Stopping, call: Call) -> Plan:
    """Looking up the threads and the free memory would take as long as a small call does."""
    threads = call.n_threads if shape.size >= 2 * THREAD_ROWS else 1
    row_bytes = stopping.cap * shape.entry_bytes + shape.row_bytes + 96
    is_small = 2 * shape.size * row_bytes <= PLAIN_BYTES
    memory = math.inf if is_small else available_memory(swap=False)
    return Plan.of(shape, rule, stopping, threads, memory)


def _advance(request: Request, race: Race, plan: Plan) -> Factorization | None:
    size = request.matrix.size
    logger.debug(
        "%s on %d rows takes the way %r: %s", race.history.rule, size, plan.way, plan.reason
    )
    if plan.way == "rounds":
        return factor_in_rounds(request, race, plan)
    if plan.way == "columns":
        return factor_by_columns(request, race, plan)
    budgets = _budgets(request.matrix, race, plan.threads)
    if plan.way == "folding":
        return factor_by_folding(request, budgets, race.greedy)
    return factor_plainly(request, Draws(budgets, clocks=True, greedy=race.greedy), plan.threads)


def _budgets(matrix: Matrix, race: Race, threads: int) -> Array:
    budgets = np.empty(matrix.size)
    key = race.key
    greedy = race.greedy
    if threads == 1:
        fill_budgets(key, race.first_budget, budgets, greedy)
    else:
        matrix.call.run(
            lambda rows: fill_budgets(key, race.first_budget + rows.start, budgets[rows], greedy),
            matrix.size,
            flops=300,
        )
    if matrix.is_weighted:
        core.start_clocks(core.Rows(matrix.size, weights=matrix.weights, budgets=budgets), greedy)
    return budgets
