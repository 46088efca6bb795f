"""Guessing the rank at which a tolerance will be met. A bad guess costs time, nothing else."""

import math

from ._factorization import Factorization
from ._selector import Selector


def extrapolate(ranks: tuple[float, float], values: tuple[float, float], goal: float) -> float:
    """The rank at which a power law through two points falls to ``goal``."""
    if values[1] <= goal:
        return ranks[1]
    if goal <= 0 or not values[1] < values[0] < math.inf:
        return math.inf
    slope = math.log(values[0] / values[1]) / math.log(ranks[1] / ranks[0])
    return ranks[1] * math.exp(min((math.log(values[1]) - math.log(goal)) / max(slope, 1e-9), 50))


def from_clocks(selector: Selector, trace_goal: float) -> float:
    """For free, from the times at which the pivots fired; good to some 15%."""
    rank = selector.basis.rank
    if rank < 16:
        return math.inf
    early, late = rank // 3, 2 * rank // 3
    traces = selector.estimated_trace(early, late), selector.estimated_trace(late, rank)
    return extrapolate(((early + late) / 2, (late + rank) / 2), traces, trace_goal)


def from_sweep(run: Factorization) -> float:
    """From the exact residuals of the last sweep, which met no tolerance."""
    rank = len(run.tally.traces)
    early = rank * 4 // 5
    if early == 0:
        return math.inf
    curves = (run.tally.traces, run.tally.peaks)
    return min(
        extrapolate((early, rank), (curve[early - 1], curve[rank - 1]), goal)
        for curve, goal in zip(curves, run.stopping.goals(run.matrix.trace), strict=True)
    )
