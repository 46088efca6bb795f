"""Guessing the rank at which a tolerance will be met. A bad guess costs time, nothing else."""

import math

import numpy as np

from .._products import squared_norms
from .._typing import Array
from ._clocks import Clocks
from ._factorization import Factorization

#: Below this many rows, a sweep of them all is cheap enough to serve as its own forecast.
PILOT_FROM = 2048


def rank_for(curve: Array, goal: float) -> float:
    """Where a falling curve, one entry per pivot, reaches ``goal``; beyond its end, where a power
    law through its last quarter would."""
    rank, early = len(curve), len(curve) * 3 // 4
    if rank and curve[-1] <= goal:
        return float(np.argmax(curve <= goal) + 1)
    if early == 0 or goal <= 0 or not curve[-1] < curve[early - 1]:
        return math.inf
    slope = math.log(curve[early - 1] / curve[-1]) / math.log(rank / early)
    return rank * math.exp(min((math.log(curve[-1]) - math.log(goal)) / max(slope, 1e-9), 50))


def from_sweep(run: Factorization) -> float:
    trace_goal, peak_goal = run.stopping.goals(run.matrix.trace)
    return min(rank_for(run.tally.traces, trace_goal), rank_for(run.tally.peaks, peak_goal))


class Pilot:
    """A few percent of the rows, kept up to date, whose error stands for the error of all."""

    def __init__(self, run: Factorization) -> None:
        matrix, self._run = run.matrix, run
        count = min(max(matrix.size // 32, 256), 4096)
        rows = np.sort(np.random.default_rng(0).choice(matrix.size, count, replace=False))
        sample = matrix.restricted(rows)
        self._clocks = Clocks(
            sample.local_points("A pilot"), sample.diagonal, np.ones(count), False, sample.call
        )
        state = self._clocks.state
        state.numbers, state.progress = rows, np.zeros(count, np.intc)
        self._factor = np.zeros((count, 0), matrix.dtype)
        self._gains = np.empty(0)

    def forecast(self) -> float:
        run, state, known = self._run, self._clocks.state, len(self._gains)
        rank = run.basis.rank
        if rank > self._factor.shape[1]:
            self._factor = np.pad(self._factor[:, :known], ((0, 0), (0, rank + rank // 3 - known)))
            state.factor = self._factor
        run.evaluated += self._clocks.sieve(run.basis, math.inf, 1).evaluated
        self._gains = np.append(self._gains, squared_norms(self._factor[:, known:rank].T))
        trace = state.diagonal.sum()
        return rank_for(trace - np.cumsum(self._gains), run.stopping.goals(trace)[0])
