"""Guessing the rank at which a tolerance will be met. A bad guess costs time, nothing else."""

import math
import operator

import numpy as np

from ..._base.typing import Array
from .._basis import RowState
from .._factorization import Factorization

#: Below this many rows, a sweep of them all is cheap enough to serve as its own forecast.
PILOT_FROM = 2048


def rank_for(curve: Array, goal: float) -> float:
    """Where a falling curve, one entry per pivot, reaches ``goal``; beyond its end, where a power
    law through its last quarter would."""
    rank = len(curve)
    early = len(curve) * 3 // 4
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
    """A sample of the rows, kept up to date, whose error stands for the error of all.

    Until F is stored the sample is small, since its work is lost. From then on it works in F and
    spares the sweep that work, so it can be large, and the forecast sharp.
    """

    def __init__(self, run: Factorization) -> None:
        self._run = run
        size = run.matrix.size
        few = min(max(size // (128 if run.stores else 32), 256), 4096)
        rows = np.random.default_rng(0).choice(
            size, min(max(size // 6, few), 50_000), replace=False
        )
        self._many = np.sort(rows)
        rows = np.sort(rows[:few])
        sample = run.matrix.restricted(rows)
        self._small = RowState(
            sample.local_points("A pilot"),
            sample.diagonal,
            np.asarray(run.matrix.weights[rows]) if run.matrix.is_weighted else np.ones(few),
            progress=np.zeros(few, np.intc),
            numbers=rows,
        )

    def forecast(self) -> float:
        run = self._run
        basis = self._run.basis
        state, rows = self._sample()
        tally = run.matrix.call.run(
            lambda some: basis.tally(state, rows[some]),
            len(rows),
            flops=basis.flops,
            row_bytes=state.points.row_bytes + 64,
            combine=operator.add,
            jobs=8,
        )
        run.evaluated += tally.evaluated
        assert state.weights is not None
        trace = (state.diagonal[rows] * state.weights[rows]).sum()
        return rank_for(tally.traces, run.stopping.goals(trace)[0])

    def _sample(self) -> tuple[RowState, Array]:
        run = self._run
        small = self._small
        rank = self._run.basis.rank
        if run.progress is not None:
            points = run.matrix.local_points("A pilot")
            diagonal = run.matrix.diagonal
            return RowState(
                points, diagonal, run.matrix.weights, factor=run.factor, progress=run.progress
            ), self._many
        old = small.factor
        if old is None or rank > old.shape[1]:
            small.factor = np.empty((small.points.count, 2 * rank), run.matrix.dtype)
            if old is not None:
                small.factor[:, : old.shape[1]] = old
        return small, np.arange(small.points.count)
