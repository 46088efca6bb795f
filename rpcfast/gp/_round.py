"""One round of the search: a climb on one evidence, whose landmarks or neighbours stay."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._base.typing import Array
from ._optimizer import Position, Secant, maximise
from ._problem import Problem
from ._space import Space
from .approximations._interface import Evidence


@dataclasses.dataclass(frozen=True)
class Recheck:
    """Neighbours that are near in a column hide the loss of that column, as long as they stay. So
    a climb that all but drops one is judged again, on the neighbours that belong to its end."""

    prepare: Callable[[Problem], Evidence]
    #: Those of ``Schedule``.
    widening: float
    shortfall: float

    def __call__(self, space: Space, problem: Problem, start: Array, end: Position) -> Position:
        """The end, or a point on the way back that is clearly better."""
        before = space.widths(start)
        limit = np.log(self.widening)
        if not ((before < limit) & (space.widths(end.x) - before > limit)).any():
            return end

        def judged(x: Array) -> Position:
            likelihood = self.prepare(space.at(problem, x)).likelihood
            factor = max(likelihood.misfit / likelihood.size, 1e-9)
            return end._replace(x=x, value=likelihood.scaled(factor) / likelihood.size)

        best = judged(end.x)
        if best.value > end.value - self.shortfall:
            return end
        while (nearer := judged((start + best.x) / 2)).value > best.value + self.shortfall:
            best = nearer
        return end if best.x is end.x else best


@dataclasses.dataclass(frozen=True)
class Round:
    space: Space
    problem: Problem
    #: Chooses landmarks or neighbours for a kernel.
    prepare: Callable[[Problem], Evidence]
    steps: int
    tolerance: float
    #: Those of ``Schedule``.
    pull: float
    lift: float
    amplitude_penalty: float
    keeps_proportions: bool
    tie: float
    recheck: Recheck | None = None

    def evidence(self, x: Array) -> Evidence:
        return self.prepare(self.space.at(self.problem, x))

    def best(self, starts: list[Array]) -> Position:
        """Of ends that are about as good, the first."""
        ends = [self.climb(start) for start in starts]
        enough = max(end.value for end in ends) - min(10 * self.tolerance, self.tie)
        return next(end for end in ends if not end.value < enough)

    def climb(self, start: Array, secants: tuple[Secant, ...] = ()) -> Position:
        """``secants`` are from an earlier round."""
        first = self.evidence(start)
        with self.problem.matrix.call.bar("search", None, "steps") as advance:
            objective = partial(self._objective, first, advance)
            if self.space.optimizer is not None:
                x = self.space.optimizer(objective, start, first.likelihood.size)
                return objective(x)._replace(converged=True)
            end = self._maximised(objective, start, first, secants)
        if self.recheck is None:
            return end
        return self.recheck(self.space, self.problem, start, end)

    def _objective(self, first: Evidence, advance: Callable[[int], Any], x: Array) -> Position:
        """For each target."""
        space = self.space
        evidence = first.again(space.at(self.problem, x))
        gradient = space.gradient(self.problem, x, evidence)
        size = evidence.likelihood.size
        advance(1)

        noise = evidence.problem.noise
        of_repeats, by_noise = noise.repeats.log_density(noise.learned)
        drift = space.drift(x)
        value = evidence.likelihood.value + of_repeats - self.pull * (drift**2).sum()
        gradient = gradient - 2 * self.pull * drift
        if self.lift:
            value += self.lift * np.log(noise.learned).sum()
            by_noise = by_noise + self.lift
        if noise.repeats.freedom or self.lift:
            gradient += space.pulled_back(np.append(np.zeros(space.own), by_noise))
        term_slopes = None
        if evidence.term_slopes is not None:
            of_pull = np.diag((drift != 0) * (2 * self.pull) ** 0.5)
            term_slopes = np.hstack([space.pulled_back(evidence.term_slopes), of_pull]) / size**0.5

        excess = np.maximum(x - space.ceilings, 0)
        value = value / size - self.amplitude_penalty * (excess**2).sum()
        return Position(
            x, value, gradient / size - 2 * self.amplitude_penalty * excess, term_slopes
        )

    def _maximised(
        self,
        objective: Callable[[Array], Position],
        start: Array,
        first: Evidence,
        secants: tuple[Secant, ...],
    ) -> Position:
        space = self.space
        moves, limited = space.moves(first.problem.matrix.kernel, self.keeps_proportions)
        # Parts whose bandwidths have grown far apart share no distance, and move in more ways.
        secants = tuple(one for one in secants if len(one.step) == len(limited))
        room = (space.bounds - start[:, None])[limited] / space.steps[limited, None]

        def along(u: Array) -> Position:
            found = objective(start + np.einsum("ij,j->i", moves, u))
            term_slopes = (
                None
                if found.term_slopes is None
                else np.einsum("ij,ik->jk", moves, found.term_slopes)
            )
            return Position(
                u, found.value, np.einsum("ij,i->j", moves, found.gradient), term_slopes
            )

        box = np.column_stack([np.minimum(room[:, 0], 0), np.maximum(room[:, 1], 0)])
        end = maximise(along, box, self.steps, self.tolerance * first.kernel_share, secants)
        x = start + np.einsum("ij,j->i", moves, end.x)
        return Position(x, end.value, converged=end.converged, secants=end.secants)
