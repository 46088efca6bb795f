"""The steps of a fit: learn the kernel and the noise, condition on all rows, and choose.

The fourth step, which warns, is in ``_diagnosis``.
"""

import dataclasses
from functools import cached_property

from ._amplitude import best_amplitude
from ._methods import Method
from ._model import GaussianProcess, assemble
from ._optimizer import Position
from ._plan import Plan, Split
from ._problem import Problem
from ._schedule import Margin
from .approximations._interface import Evidence, HeldOut


@dataclasses.dataclass(frozen=True)
class Learned:
    #: All rows, with the kernel and the noise that were found or given.
    problem: Problem
    #: If there was a search: where it stood after its opening rounds, and where it ended.
    opened: Position | None = None
    closed: Position | None = None

    @property
    def converged(self) -> bool:
        return self.closed is None or self.closed.converged


@dataclasses.dataclass(frozen=True)
class Candidate:
    """A model, not yet assembled. Its prior and noise are ``amplitude`` times the evidence's."""

    learned: Learned
    evidence: Evidence
    amplitude: float
    split: Split

    @property
    def sample(self) -> Problem:
        """That of the split, with this model's kernel and noise."""
        own = self.evidence.problem
        sample = self.split.sample.with_kernel(own.matrix.kernel)
        return sample.with_noise(sample.noise.over(self.amplitude).at(own.noise.learned))

    @cached_property
    def held_out(self) -> HeldOut:
        found = self.evidence.held_out(self.sample, self.split.held)
        return HeldOut(found.errors, self.amplitude * found.variances)

    def model(self) -> GaussianProcess:
        return assemble(self.evidence, self.amplitude, self.learned.converged)


def fit(plan: Plan, opened: Position | None = None) -> Candidate:
    """``opened`` is where to go on from, if the opening rounds have been run."""
    plan.method.check(plan.problem)
    learned = learn(plan, plan.method, opened)
    first = condition(plan, plan.method, learned)
    if plan.rival is None:
        return first
    factor = first.evidence.low_rank
    # To the factor, what it leaves out is more noise.
    excess = factor.problem.noise.least / first.evidence.problem.noise.least - 1
    suffices = excess.max() < plan.schedule.negligible_rest
    margin = plan.schedule.gain_of_neighbors
    if not suffices:
        alone = factor.held_out(factor.problem, plan.split.held)
        if not alone.is_better(first.held_out, margin):
            return first
    second = condition(plan, plan.rival, learn(plan, plan.rival, learned.opened))
    return second if suffices else choose(second, first, margin)


def learn(plan: Plan, method: Method, opened: Position | None = None) -> Learned:
    if plan.search is None:
        return Learned(plan.problem)
    if opened is None:
        opened = method.opening(plan.search)
    closed = method.closing(plan.search, opened)
    return Learned(plan.search.space.at(plan.problem, closed.x), opened, closed)


def condition(plan: Plan, method: Method, learned: Learned) -> Candidate:
    problem = learned.problem
    rescales = plan.unknowns.amplitude and (plan.search is None or method.rescales(problem))
    evidence = method.evidence(problem, rescales)
    amplitude = 1.0
    if rescales:
        amplitude, variances = best_amplitude(evidence.curve(), problem)
        evidence = evidence.again(problem.with_noise(problem.noise.at(variances).over(amplitude)))
    return Candidate(learned, evidence, amplitude, plan.split)


def choose(simpler: Candidate, richer: Candidate, margin: Margin) -> Candidate:
    return richer if richer.held_out.is_better(simpler.held_out, margin) else simpler
