"""Guessing the rank at which a tolerance will be met. A bad guess costs time, nothing else."""

import math
import operator

import numpy as np

from ..._base.typing import Array
from ...matrices._matrix import Matrix, entries_at
from .._basis import Basis, RowState
from .._stopping import Stopping, Tally
from .._sweeps import PartialFactor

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


def from_sweep(tally: Tally, goals: tuple[float, float]) -> float:
    return min(rank_for(tally.traces, goals[0]), rank_for(tally.peaks, goals[1]))


class Pilot:
    """A sample of the rows, kept up to date, whose error stands for the error of all.

    Until F is stored the sample is small, since its work is lost. From then on it works in F and
    spares the sweep that work, so it can be large, and the forecast sharp.
    """

    def __init__(self, matrix: Matrix, stopping: Stopping, will_store: bool) -> None:
        self._matrix = matrix
        self._stopping = stopping
        self.evaluated = 0
        size = matrix.size
        few = min(max(size // (128 if will_store else 32), 256), 4096)
        rows = np.random.default_rng(0).choice(
            size, min(max(size // 6, few), 50_000), replace=False
        )
        self._many = np.sort(rows)
        rows = np.sort(rows[:few])
        sample = matrix.restricted(rows)
        self._small = RowState(
            sample.local_points("A pilot"),
            sample.diagonal,
            entries_at(matrix.weights, rows) if matrix.is_weighted else np.ones(few),
            progress=np.zeros(few, np.intc),
            numbers=rows,
        )

    def forecast(self, basis: Basis, held: PartialFactor | None) -> float:
        state, rows = self._sample(basis.rank, held)
        assert state.weights is not None
        trace = (state.diagonal[rows] * state.weights[rows]).sum()
        # A pivot's own entry would lack the shift, and it has no residual left.
        others = rows[~np.isin(state.number(rows), basis.pivots)]
        tally = self._matrix.call.run(
            lambda some: basis.tally(state, others[some]),
            len(others),
            flops=basis.flops,
            row_bytes=state.points.row_bytes + 64,
            combine=operator.add,
        )
        self.evaluated += tally.evaluated
        return rank_for(tally.traces, self._stopping.goals(trace)[0])

    def _sample(self, rank: int, held: PartialFactor | None) -> tuple[RowState, Array]:
        matrix = self._matrix
        small = self._small
        if held is not None and held.width >= rank:
            points = matrix.local_points("A pilot")
            state = RowState(
                points, matrix.diagonal, matrix.weights, factor=held.factor, progress=held.progress
            )
            return state, self._many
        old = small.factor
        if old is None or rank > old.shape[1]:
            small.factor = np.empty((small.points.count, 2 * rank), matrix.dtype)
            if old is not None:
                small.factor[:, : old.shape[1]] = old
        return small, np.arange(small.points.count)
