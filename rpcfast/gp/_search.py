"""The search for a kernel's parameters and the noise, in rounds that grow dearer.

Neighbours see the finest scales, and their cost hardly grows with N, so they go first. They see
little of a smooth function under much noise, so the bound on landmarks, or the exact evidence, has
the last word unless the model is to keep its neighbours.
"""

import dataclasses
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from .._base.typing import Array
from ._optimizer import Position
from ._problem import Problem
from ._round import Recheck, Round
from ._schedule import Schedule
from ._space import Space
from .approximations._exact import Exact
from .approximations._interface import Evidence, HeldOut
from .approximations._neighbors import Neighbors
from .approximations._titsias import Titsias


@dataclasses.dataclass(frozen=True)
class Search:
    space: Space
    #: The rows among which neighbours are found; and some of them in a random order.
    problem: Problem
    sample: Problem
    schedule: Schedule
    seed: int

    def by_neighbors(self, count: int) -> Position:
        """``count`` rounds. Each finds the neighbours again, in the distance learned so far."""
        if self._is_small:
            exact = self._exact_round()
            return exact.best(self._starts(exact, self.schedule.coarse_sizes))
        rounds = [self._on_neighbors(number, number == count - 1) for number in range(count)]
        # The finest bandwidth worth a try is the distance between points on a line.
        sizes = min(math.ceil(math.log(self.problem.matrix.size, 4)), self.schedule.sizes)
        best = rounds[0].best(self._starts(rounds[0], sizes))
        for number, later in enumerate(rounds[1:], 1):
            starts = [best.x]
            if number == min(count - 1, 2):
                starts += self._sharpened(best.x, later)
            best = later.best(starts)
        return best

    def _sharpened(self, x: Array, where: Round) -> list[Array]:
        """A start whose finest bandwidths are finer still, if there is such a thing."""
        change = self.schedule.sharpening * self.space.finest(x)
        if not change.any():
            return []
        x = np.clip(x + change, *self.space.bounds.T)
        return [self._rescaled(x, where.evidence(x)).x]

    def resumed(self, start: Position) -> Position:
        """The last of those rounds, from where a shorter search ended."""
        if self._is_small:
            return self._exact_round().climb(start.x)
        return self._on_neighbors(len(self.schedule.terms) - 1, True).climb(start.x)

    def exactly(self, opened: Position) -> Position:
        if self._is_small or self.problem.matrix.size > self.schedule.exact_rows:
            return opened
        return self._exact_round().climb(opened.x)

    def by_landmarks(self, rank: int, opened: Position) -> Position:
        if self._is_small or not (rank and self.schedule.landmark_rounds):
            return opened
        schedule = self.schedule
        size = self.sample.matrix.size
        shapes = [(min(rows, size), min(most, rank)) for rows, most in schedule.landmark_rounds]
        shapes = list(dict.fromkeys(shapes))
        first, *others = (self._on_landmarks(*shape, False) for shape in shapes[:-1] or shapes)
        best = first.best([*self._other_starts(first, opened.x), opened.x])
        for later in others:
            best = later.climb(best.x, best.secants)

        # A low rank favours smooth kernels. On small data the last round can afford a higher one.
        most_rows, usual = schedule.landmark_rounds[-1]
        rows = min(most_rows, size)
        last = self._on_landmarks(rows, min(rank, int(usual * math.sqrt(most_rows / rows))), True)
        # The bound charges a kernel for all that the landmarks leave out, which a prediction does
        # not. So the kernel of the neighbours can have the lower bound, and still predict better.
        if self._held_out(opened.x, last).is_better(self._held_out(best.x, last), schedule.lead):
            return opened
        return last.climb(best.x, best.secants)

    def _other_starts(self, first: Round, given: Array) -> list[Array]:
        schedule = self.schedule
        if not schedule.landmark_starts:
            return []

        def value(x: Array) -> float:
            likelihood = first.evidence(x).likelihood
            return likelihood.value / likelihood.size

        least = value(given) - schedule.most_start_deficit
        starts = self._starts(first, schedule.coarse_sizes)[: schedule.landmark_starts]
        return [x for x in starts if value(x) > least]

    def _held_out(self, x: Array, where: Round) -> HeldOut:
        problem = self.space.at(dataclasses.replace(where.problem, numbers=None), x)
        rows = np.arange(min(problem.matrix.size, self.schedule.held_out))
        return where.prepare(problem).held_out(problem, rows)

    @property
    def _is_small(self) -> bool:
        """Whether the exact evidence is as cheap as any, and so the only one."""
        matrix = self.problem.matrix
        if matrix.kernel.native:
            return matrix.size <= self.schedule.exact_rows_alone
        return matrix.size <= self.schedule.exact_rows_in_python

    def _on_neighbors(self, number: int, is_last: bool) -> Round:
        schedule = self.schedule
        terms = schedule.terms[number]
        seed = self.seed + number
        surprise = schedule.most_surprise if number else math.inf
        sampled = partial(Neighbors.for_search, terms, schedule.search_neighbors, seed)
        recheck = Recheck(partial(sampled, math.inf), schedule.widening, schedule.shortfall)
        found = self._round(self.problem, partial(sampled, surprise), is_last)
        if is_last:
            found = dataclasses.replace(found, tolerance=schedule.neighbors_tolerance)
        else:  # the evidence counts each term for the many rows that it stands for
            pull = schedule.pull * self.problem.matrix.size / terms
            found = dataclasses.replace(found, pull=pull)
        return dataclasses.replace(found, keeps_proportions=True, recheck=recheck)

    def _on_landmarks(self, rows: int, rank: int, is_last: bool) -> Round:
        prepare = partial(Titsias.for_search, rank, self.seed)
        return self._round(self.sample.among(np.arange(rows)), prepare, is_last)

    def _exact_round(self) -> Round:
        found = self._round(self.problem, Exact, True)
        least = self.schedule.least_gain / self.problem.matrix.size
        tolerance = max(self.schedule.exact_tolerance, least)
        return dataclasses.replace(found, tolerance=tolerance, amplitude_penalty=0.0)

    def _round(
        self, problem: Problem, prepare: Callable[[Problem], Evidence], is_last: bool
    ) -> Round:
        schedule = self.schedule
        rows_each = problem.matrix.size / self.space.free_count
        has_few_rows = is_last and rows_each < schedule.few_rows_each
        return Round(
            self.space,
            problem,
            prepare,
            schedule.last_steps if is_last else schedule.early_steps,
            schedule.early_tolerance,
            schedule.few_rows_pull / rows_each if has_few_rows else 0.0,
            schedule.few_rows_lift if has_few_rows and self.space.takes_priors else 0.0,
            schedule.amplitude_penalty,
            schedule.keeps_proportions,
            schedule.tie,
        )

    def _starts(self, first: Round, sizes: int) -> list[Array]:
        """The given points, and the best of each family."""
        space = self.space
        starts = list(space.given)
        for family in space.families(0.25 ** np.arange(sizes)):
            points = []
            evidence = None
            for change in family:
                x = space.nearest(change, first.problem.variance)
                if evidence is None or not evidence.serves_any_size:
                    evidence = first.evidence(x)
                points.append(self._rescaled(x, evidence))
            starts.append(max(points, key=lambda point: point.value).x)
        if space.given_noise is not None:
            starts.insert(0, space.nearest(space.change(starts[0]), space.given_noise))
        return starts

    def _rescaled(self, x: Array, evidence: Evidence) -> Position:
        """With about the best overall amplitude and noise."""
        space = self.space
        if not space.is_linear:
            return Position(x, evidence.likelihood.value / evidence.likelihood.size)
        change = space.change(x)
        problem = space.at(evidence.problem, x)
        height = problem.matrix.trace / problem.matrix.size or 1.0
        tried = []
        for share in self.schedule.noise_shares:
            allowed = space.at(problem, space.nearest(change, share * height)).noise
            evidence = evidence.again(problem.with_noise(allowed))
            factor = max(evidence.likelihood.misfit / evidence.likelihood.size, 1e-9)
            scaled = change + space.scales.scaling(np.log(factor))
            moved = space.nearest(scaled, share * height * factor)
            tried.append(Position(moved, evidence.likelihood.scaled(factor)))
        x = max(tried, key=lambda point: point.value).x
        likelihood = evidence.again(space.at(problem, x)).likelihood
        return Position(x, likelihood.value / likelihood.size)
