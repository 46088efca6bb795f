"""Learning a formula's amplitudes, bandwidths and periods, and the noise."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.typing import Array
from ..kernels._parameters import Contraction, Parameters
from ..kernels.evaluate._native import FormulaKernel
from ._climb import SCHEDULE, Round, climb, schedule
from ._diagnosis import rank_is_the_limit
from ._evidence import Bound, Exact, fit_on, lasting_landmarks, sweep
from ._levels import MOST_NOISES, NOISE_RANGE, Spectrum, best_levels
from ._problem import Problem
from ._starts import Scales, times

#: Raising an amplitude and its bandwidths together hardly changes the bound, but makes the
#: process extrapolate wildly to outliers. This, in nats for each row, times the squared logarithm
#: of an amplitude's excess, breaks that tie.
_PENALTY = 2e-3


@dataclasses.dataclass
class State:
    kernel: FormulaKernel
    noises: Array
    #: The evidence for each row, in the round that ended here.
    value: float = -np.inf
    converged: bool = False


@dataclasses.dataclass
class Search:
    problem: Problem
    #: The mean square of the targets.
    power: float
    generator: np.random.Generator
    advance: Callable[[int], Any]

    def run(self, rank: int | None, noises: Array | None, defaulted: list[bool]) -> State:
        """``rank`` is None for the exact evidence; ``noises`` are the user's start, if any."""
        size, kernel = self.problem.matrix.size, self.problem.matrix.kernel
        assert isinstance(kernel, FormulaKernel)
        rounds = schedule(size, size if rank is None else rank, self.generator)
        if rank is None:
            rounds = [Round(r.rows, r.rank) for r in rounds[:2] if r.rank and 3 * r.rank < size]
            rounds.append(Round(np.arange(size), None, last=True))
        self._sample = self.problem.among(rounds[-1].rows)
        self._scales = Scales(kernel, self._sample.matrix.points.data, defaulted)
        self._seed = int(self.generator.integers(2**63))

        state = self._best(self._starts(rounds[0], noises), rounds[0])
        for stage in rounds[1:]:
            others = []
            if state.noises.mean() > self.power / 2:  # the signal may be too fine for a low rank
                others = self._starts(stage, None)
            state = self._best([state, *others], stage)
        last, usual = rounds[-1], SCHEDULE[-1][1]
        if rank and rank >= 1.5 * usual and self._is_limited(state, last):
            last = Round(last.rows, min(rank, 4 * usual), last=True)
            starts = [self._levelled(state.kernel, last), *self._starts(last, None)]
            state = self._climbed(max(starts, key=lambda start: start.value), last)
        return state

    def _starts(self, stage: Round, noises: Array | None) -> list[State]:
        families = [
            max((self._levelled(kernel, stage) for kernel in family), key=lambda s: s.value)
            for family in self._scales.starts()
        ]
        if noises is not None:
            families.insert(0, dataclasses.replace(families[0], noises=noises))
        return families

    def _best(self, starts: list[State], stage: Round) -> State:
        """Of ends that are about as good, the first."""
        ends = [self._climbed(start, stage) for start in starts]
        top = max(end.value for end in ends)
        return next(end for end in ends if not end.value < top - 10 * stage.tolerance)

    def _among(self, stage: Round, kernel: FormulaKernel) -> Problem:
        whole = len(stage.rows) == self._sample.matrix.size
        return (self._sample if whole else self.problem.among(stage.rows)).with_kernel(kernel)

    def _landmarks(self, problem: Problem, stage: Round) -> Any:
        return lasting_landmarks(problem, stage.rank or 0, self._seed)

    def _levelled(self, kernel: FormulaKernel, stage: Round) -> State:
        problem = self._among(stage, kernel)
        if stage.rank is None:
            spectrum = Spectrum.of_problem(problem)
        else:
            sums = sweep(problem, fit_on(problem, self._landmarks(problem, stage)))[0]
            spectrum = Spectrum.of_moments(len(stage.rows), sums)
        levels = best_levels(spectrum, self.power)
        self.advance(1)
        formula = times(levels.amplitude, kernel.formula)
        kernel = FormulaKernel(formula, kernel.dim, kernel.dtype, kernel.sparse)
        return State(kernel, levels.noises, levels.value)

    def _climbed(self, start: State, stage: Round) -> State:
        problem, outputs = self._among(stage, start.kernel), self.problem.outputs
        parameters = Parameters(start.kernel, ("value", "bandwidth", "period"))
        own, count = len(parameters.vector), outputs if outputs <= MOST_NOISES else 1
        landmarks = None if stage.rank is None else self._landmarks(problem, stage)
        limits = self._scales.limits(parameters, self.power)
        bounds = np.vstack([limits.bounds, np.log([NOISE_RANGE] * count) + np.log(self.power)])
        steps = np.append(limits.steps, np.ones(count))
        origin = np.append(parameters.vector, np.log(start.noises[:count]))
        entries = len(stage.rows) * outputs

        def state_at(x: Array) -> State:
            logs = origin + steps * x
            return State(parameters.at(logs[:own]), np.broadcast_to(np.exp(logs[own:]), outputs))

        def evidence(x: Array) -> tuple[float, Array]:
            state = state_at(x)
            here = problem.with_kernel(state.kernel)
            found: Bound | Exact
            if landmarks is None:
                found = Exact(here, state.noises)
            else:
                found = Bound(here, fit_on(here, landmarks), state.noises)
            by_kernel, by_noise = found.gradient(Contraction(parameters, state.kernel))
            excess = np.maximum((origin + steps * x)[:own] - limits.ceilings, 0)
            penalty = 0 if landmarks is None else _PENALTY * entries * excess
            gradient = np.append(by_kernel - 2 * penalty, by_noise.reshape(count, -1).sum(axis=1))
            return (found.value - (penalty * excess).sum()) / entries, steps * gradient / entries

        box = (bounds - origin[:, None]) / steps[:, None]
        x, value, converged = climb(evidence, np.zeros(len(origin)), box, stage, self.advance)
        return dataclasses.replace(state_at(x), value=value, converged=converged)

    def _is_limited(self, state: State, stage: Round) -> bool:
        problem = self._among(stage, state.kernel)
        bound = Bound(problem, fit_on(problem, self._landmarks(problem, stage)), state.noises)
        return rank_is_the_limit(bound, self.power, self.generator)
