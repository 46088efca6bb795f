"""The search for a kernel's parameters and the noise, in rounds that grow dearer.

Neighbours see the finest scales, and their cost hardly grows with N, so they go first. They see
little of a smooth function under much noise, so the bound on landmarks, or the exact evidence, has
the last word unless the model is to keep its neighbours.
"""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._base.call import Call
from .._base.typing import Array
from ._optimizer import Point, maximise
from ._problem import Problem
from ._space import Space
from .approximations._exact import Exact
from .approximations._interface import Evidence
from .approximations._neighbors import Neighbors
from .approximations._titsias import Titsias

#: The terms of Vecchia's likelihood in each round, and the neighbours of a term.
TERMS, NEIGHBORS = (1000, 1000, 2000, 4000), 30
#: The rows and the rank of each round on landmarks.
SCHEDULE = ((2500, 150), (5000, 250), (10_000, 400))
#: The most steps in an early round, and in the last.
EARLY_STEPS, LAST_STEPS = 15, 200
#: Raising an amplitude and its bandwidths together hardly changes the evidence, but makes the
#: process extrapolate wildly to outliers. This, in nats for each target, times the squared
#: logarithm of an amplitude's excess, breaks that tie.
PENALTY = 2e-3
#: A column that a small sample drops by chance seldom comes back. So in early rounds, the logarithm
#: of each bandwidth has a standard normal prior about its natural proportion to the others.
PULL = 0.5
#: With fewer rows than this for each parameter, the last round keeps that prior, the firmer the
#: fewer they are. Free bandwidths would explain the noise away, and the bands would be too narrow.
FEW_ROWS_EACH = 5
#: A start has its noise at one of these shares of the signal, which so cannot vanish.
_NOISE_SHARES = (0.003, 0.1, 1.0)


@dataclasses.dataclass
class Round:
    problem: Problem
    #: Chooses landmarks or neighbours for a kernel. They stay while the kernel changes.
    prepare: Callable[[Problem, Array], Evidence]
    #: In nats for each target. A sample's own error is far larger.
    tolerance: float
    last: bool = False
    #: ``PULL``, for each target.
    pull: float = 0.0


@dataclasses.dataclass
class Search:
    space: Space
    seed: int
    call: Call
    #: Whether the last thousandth of a nat for each target is not worth the steps.
    quick: bool = False

    def by_neighbors(self, problem: Problem, rounds: int = len(TERMS)) -> Point:
        """Each round finds the neighbours again, in the distance that the last one learned."""
        # On many rows a sweep costs more than all this, so the last round can afford more terms.
        terms = [*TERMS[:-1], int(np.clip(problem.matrix.size // 8, TERMS[-1], 4 * TERMS[-1]))]
        if self.space.is_isotropic:  # few parameters, which leave the neighbours as they are
            terms = [TERMS[0] // 2, TERMS[-2]]
        stages = []
        for number, most in enumerate(terms[:rounds]):
            prepare = partial(Neighbors.for_search, most, NEIGHBORS, self.seed + number)
            stages.append(Round(problem, prepare, 5e-4, pull=PULL / (most * problem.outputs)))
        stages[-1] = Round(problem, prepare, 5e-4 if self.quick else 5e-5, last=True)
        # The finest bandwidth worth a try is the distance between points on a line.
        finest, each = min(max(np.log(problem.matrix.size) / np.log(4), 1), 8), 2
        if self.quick or self.space.is_isotropic:
            finest, each = min(finest, 4), 1
        best = self._best(self._starts(stages[0], 0.25 ** np.arange(finest), each), stages[0])
        for stage in stages[1:]:
            best = self._climb(best.x, stage)
        return best

    def exactly(self, problem: Problem) -> Point:
        stage, size = Round(problem, Exact, 1e-6, last=True), problem.matrix.size
        starts = self._starts(stage) if size <= 300 else []
        if size > 2 * NEIGHBORS:
            starts.append(self.by_neighbors(problem, 2).x)
        return self._best(starts, stage)

    def from_given(self, problem: Problem) -> Point:
        """On the exact evidence, with no starts from neighbours."""
        stage = Round(problem, Exact, 1e-5, last=True)
        return self._best(self._starts(stage), stage)

    def by_landmarks(self, sample: Problem, rank: int, local: Point) -> Point:
        """``local`` is what neighbours found. The sample's rows are in a random order."""
        size, (most_rows, usual) = sample.matrix.size, SCHEDULE[-1]
        sizes = list(dict.fromkeys((min(rows, size), min(most, rank)) for rows, most in SCHEDULE))
        stages = [self._on_landmarks(sample, *pair) for pair in sizes[:-1] or sizes]
        best = self._best([*self._starts(stages[0])[:2], local.x], stages[0])
        for stage in stages[1:]:
            best = self._climb(best.x, stage)
        # A low rank favours smooth kernels. On small data the last round can afford a higher one,
        # and it needs one if neighbours explain far more.
        rows, has_detail = sizes[-1][0], local.value > best.value + 0.5
        most = 4 * usual if has_detail else int(usual * (most_rows / rows) ** 0.5)
        stage, start = self._on_landmarks(sample, rows, min(rank, most), last=True), best.x
        if has_detail:
            starts = [self._rescaled(x, self._evidence(x, stage)) for x in (best.x, local.x)]
            start = max(starts, key=lambda point: point.value).x
        return self._climb(start, stage)

    def _on_landmarks(self, sample: Problem, rows: int, rank: int, last: bool = False) -> Round:
        prepare = partial(Titsias.for_search, rank, self.seed)
        return Round(sample.among(np.arange(rows)), prepare, 5e-4 if rows > 2000 else 1e-4, last)

    def _evidence(self, x: Array, stage: Round) -> Evidence:
        return stage.prepare(*self.space.at(stage.problem, x))

    def _starts(
        self, stage: Round, sizes: Any = (1, 1 / 4, 1 / 16, 1 / 64), each: int = 1
    ) -> list[Array]:
        """The given points, and the best of each family; ``each`` of them, if there is only one."""
        space, starts = self.space, list(self.space.given)
        for family in (families := space.families(np.array(sizes))):
            points, evidence = [], None
            for change in family:
                x = space.nearest(change, stage.problem.variance)
                if not isinstance(evidence, Neighbors):  # whose lists serve every size
                    evidence = self._evidence(x, stage)
                points.append(self._rescaled(x, evidence))
            points.sort(key=lambda point: -point.value)
            starts += [point.x for point in points[: each if len(families) == 1 else 1]]
        if space.noises is not None:
            starts.insert(0, space.nearest(space.change(starts[0]), space.noises))
        return starts

    def _rescaled(self, x: Array, evidence: Evidence) -> Point:
        """With about the best overall amplitude and noise."""
        if not self.space.is_linear:
            return Point(x, evidence.likelihood.value / evidence.likelihood.size)
        space, change, tried = self.space, self.space.change(x), []
        problem = space.at(evidence.problem, x)[0]
        height = problem.matrix.trace / problem.matrix.size or 1.0
        for share in _NOISE_SHARES:
            noises = space.at(problem, space.nearest(change, share * height))[1]
            evidence = evidence.again(problem, noises)
            factor = max(evidence.likelihood.misfit / evidence.likelihood.size, 1e-9)
            moved = space.nearest(
                change + space.scales.scaling(np.log(factor)), share * height * factor
            )
            tried.append((evidence.likelihood.scaled(factor), moved))
        x = max(tried, key=lambda pair: pair[0])[1]
        value, _, size = evidence.again(*space.at(problem, x)).likelihood
        return Point(x, value / size)

    def _best(self, starts: list[Array], stage: Round) -> Point:
        """Of ends that are about as good, the first."""
        ends = [self._climb(start, stage) for start in starts]
        top = max(end.value for end in ends)
        return next(end for end in ends if not end.value < top - min(10 * stage.tolerance, 5e-3))

    def _climb(self, start: Array, stage: Round) -> Point:
        rows_each = stage.problem.matrix.size / len(self.space.steps)
        if stage.last and rows_each < FEW_ROWS_EACH:
            pull = 6 * PULL / rows_each / (stage.problem.matrix.size * stage.problem.outputs)
            stage = dataclasses.replace(stage, pull=pull)
        with self.call.bar("search", None, "steps") as advance:
            return self._climb_from(start, stage, advance)

    def _climb_from(self, start: Array, stage: Round, advance: Callable[[int], Any]) -> Point:
        space, first = self.space, self._evidence(start, stage)

        def objective(x: Array) -> Point:
            evidence = first.again(*space.at(stage.problem, x))
            gradient = space.gradient(stage.problem, x, evidence)
            value, _, size = evidence.likelihood
            scores = (
                None if evidence.scores is None else space.pulled_back(evidence.scores) / size**0.5
            )
            advance(1)
            excess = np.maximum(x - space.ceilings, 0) * (not isinstance(first, Exact))
            value, gradient = value / size - PENALTY * (excess**2).sum(), gradient / size
            drift = space.drift(x)
            if stage.last and stage.pull and scores is not None:  # the prior's own curvature
                scores = np.hstack([scores, np.diag((drift != 0) * (2 * stage.pull) ** 0.5)])
            value, gradient = (
                value - stage.pull * (drift**2).sum(),
                gradient - 2 * stage.pull * drift,
            )
            return Point(x, value, gradient - 2 * PENALTY * excess, scores)

        if space.optimizer is not None:
            x = space.optimizer(objective, start, first.likelihood.size)
            return objective(x)._replace(converged=True)
        moves, limited = space.moves(first.problem.matrix.kernel, isinstance(first, Neighbors))
        room = (space.bounds - start[:, None])[limited] / space.steps[limited, None]

        def along(u: Array) -> Point:
            found = objective(start + np.einsum("ij,j->i", moves, u))
            slopes = [a if a is None else np.einsum("ij,i...->j...", moves, a) for a in found[2:4]]
            return Point(u, found.value, slopes[0], slopes[1])

        box = np.column_stack([np.minimum(room[:, 0], 0), np.maximum(room[:, 1], 0)])
        end = maximise(along, box, LAST_STEPS if stage.last else EARLY_STEPS, stage.tolerance)
        return Point(start + np.einsum("ij,j->i", moves, end.x), end.value, converged=end.converged)
