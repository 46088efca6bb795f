"""From a problem to a model: choosing the approximation, searching with it, and checking the fit."""

import copy
import dataclasses
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from .._base.arguments import as_generator
from .._base.errors import ConvergenceWarning, warn
from .._base.typing import Array
from ..learning._pivoting import Pivoting
from ..linalg._kriging import flops
from ..matrices._passes import check_symmetric
from ._amplitude import best_amplitude
from ._diagnosis import NEGLIGIBLE, check_bands, check_outliers, is_better, warn_of_rank
from ._model import GaussianProcess, assemble
from ._optimizer import Point
from ._problem import Problem
from ._search import NEIGHBORS, TERMS, Search
from ._space import Space
from .approximations._exact import Exact
from .approximations._interface import Evidence, HeldOut
from .approximations._neighbors import Neighbors, Terms, two_steps
from .approximations._titsias import Titsias

#: The neighbours of a prediction, if the number is left to us.
USUAL_NEIGHBORS = 100
#: The rows that are held out to compare fits, and those of a sample that stands for all.
HELD_OUT, SAMPLE = 3000, 50_000


@dataclasses.dataclass
class Candidate:
    """A fit. Its prior is ``amplitude`` times the evidence's kernel, and so are its noises."""

    evidence: Evidence
    amplitude: float
    #: Where the search ended, if there was one.
    point: Point | None
    #: The problem whose ``rows`` are held out.
    sample: Problem
    rows: Array

    @cached_property
    def held_out(self) -> HeldOut:
        sample = self.sample.with_kernel(self.evidence.problem.matrix.kernel)
        errors, variances = self.evidence.held_out(sample, self.rows)
        return HeldOut(errors, self.amplitude * variances)

    @property
    def converged(self) -> bool:
        return self.point is None or self.point.converged

    def model(self) -> GaussianProcess:
        return assemble(self.evidence, self.amplitude, self.converged)


@dataclasses.dataclass
class Fitting:
    problem: Problem
    #: Its ``rng`` is a generator.
    pivoting: Pivoting
    neighbors: int | str
    #: The noises to use, or to start from.
    noises: Array | None
    #: From a sample, what the search may change; None for no search.
    space_for: Callable[[Problem], Space] | None
    #: Whether the overall amplitude and the noises are fitted to all rows at the end.
    refit: bool
    #: What to advise if the error bars are too narrow.
    remedy: str = "Try another kernel, such as a rougher one."

    def run(self, check: bool = True) -> Candidate:
        matrix, pivoting, wanted = self.problem.matrix, self.pivoting, self.neighbors
        # A stream of its own, so that the seed gives the pivots that it gives elsewhere.
        self._spare = copy.deepcopy(pivoting.rng)
        self._seed = int(copy.deepcopy(pivoting.rng).integers(2**62))
        self._rank = pivoting.rank
        if self._rank is None:
            self._rank = 1000 if pivoting.by_rule else len(pivoting.pivots)
        exact = pivoting.by_rule and pivoting.rtol is None and self._rank >= matrix.size
        able = matrix.kernel.has_coordinates and not matrix.on_dask
        if wanted == "auto" and (exact or not able):
            wanted = 0
        self._draw_sample(whole=bool(wanted) or exact)
        with matrix.call.bar("search" if self.space_for else None, None, "steps") as advance:
            self._search = self.space_for and Search(
                self.space_for(self._sample), self._seed, advance
            )
            if wanted == "auto":
                found = self._better_of_both()
            elif wanted:
                found = self._with_neighbors(int(wanted))
            else:
                found = self._exactly() if exact else self._on_landmarks()
        if check:
            self._check(found, limited=not wanted and not exact)
        return found

    def _draw_sample(self, whole: bool) -> None:
        """``_sample`` has some rows in a random order, and ``_local`` those to find neighbours in."""
        problem, matrix = self.problem, self.problem.matrix
        most = max(min(SAMPLE, 2**23 // matrix.kernel.dim), 10_000)
        numbers = as_generator(self._seed).choice(matrix.size, min(matrix.size, most), False)
        self._sample = problem.among(numbers[: 10_000 if whole else None])
        held = numbers[: HELD_OUT if matrix.kernel.native else HELD_OUT // 6]
        if matrix.on_dask and whole:
            self.problem = problem.among(np.arange(matrix.size))
        self._local, self._rows = (
            (self.problem, held) if whole else (self._sample, np.arange(len(held)))
        )

    @cached_property
    def _by_neighbors(self) -> Point | None:
        rounds = len(TERMS) if self._local is self.problem else 2
        return self._search and self._search.by_neighbors(self._local, rounds)

    def _finished(
        self, point: Point | None, prepare: Callable[..., Evidence], refit: bool
    ) -> Candidate:
        problem, noises, amplitude = self.problem, self.noises, 1.0
        if self._search and point:
            problem, noises = self._search.space.at(problem, point.x)
        evidence = prepare(problem, np.ones(problem.outputs) if noises is None else noises)
        if refit:
            amplitude, noises = best_amplitude(evidence.curve(), problem, noises)
            evidence = evidence.again(problem, noises / amplitude)
        return Candidate(evidence, amplitude, point, self._local, self._rows)

    def _exactly(self) -> Candidate:
        check_symmetric(matrix := self.problem.matrix)
        if not matrix.kernel.surely_psd:  # the noise could hide that it is indefinite
            Pivoting(matrix.size, rng=0).factor(matrix, keep=True).approximation()
        point = self._search and self._search.exactly(self.problem)
        return self._finished(point, Exact, self.refit and not point)

    def _on_landmarks(self) -> Candidate:
        local = self._by_neighbors
        point = (
            local and self._search.by_landmarks(self._sample, self._rank, local)
            if self._rank
            else local
        )
        prepare = partial(Titsias.on_pivots, pivoting=self.pivoting)
        return self._finished(
            point, prepare, self.refit and not (point and self.problem.noise_varies)
        )

    def _with_neighbors(self, count: int) -> Candidate:
        pivoting, count = self.pivoting, min(count, self.problem.matrix.size)
        self.pivoting = dataclasses.replace(pivoting, rng=self._spare)

        def prepare(problem: Problem, noises: Array) -> Neighbors:
            most = int(np.clip(4e9 / flops(problem.matrix.kernel, count), 300, TERMS[-1]))
            terms = Terms(
                problem, most, count, self._seed, learning=self.refit and not self._search
            )
            return Neighbors(problem, noises, terms, count, pivoting)

        return self._finished(self._by_neighbors, prepare, self.refit and not self._search)

    def _better_of_both(self) -> Candidate:
        near = self._with_neighbors(USUAL_NEIGHBORS)
        assert isinstance(near.evidence, Neighbors)
        first = near.evidence.first_step
        if first.added < 0.01 * np.min(near.evidence.noises + np.min(self.problem.known_noise)):
            return self._on_landmarks()  # the factor leaves out nothing that matters
        alone = first.held_out(first.problem, self._rows)
        # Only if each fitted value rests on more rows than a neighbourhood has can the bound on
        # landmarks know the kernel better than the neighbours did.
        if is_better(near.held_out, alone, 2, 0.02) or first.leverage > 0.1:
            return near
        smooth = self._on_landmarks()
        return near if is_better(near.held_out, smooth.held_out, 1) else smooth

    def _check(self, found: Candidate, limited: bool) -> None:
        """``limited`` says whether the rank may be what holds the fit back."""
        problem, learned = self.problem, self.refit or self._search
        if learned and check_outliers(self._sample if problem.matrix.on_dask else problem):
            return
        if limited and self._is_limited(found):
            matrix = problem.matrix
            warn_of_rank(self._rank, matrix.size, matrix.kernel.has_coordinates)
        elif not found.converged:
            warn(
                "The search for the kernel's parameters reached its limit on steps, or could not go "
                f"on. Fit again from the learned kernel and noise. {self.remedy}",
                ConvergenceWarning,
            )
        elif learned and problem.matrix.kernel.has_coordinates:
            check_bands(found.held_out, problem.variance, self.remedy)

    def _is_limited(self, found: Candidate) -> bool:
        """Whether neighbours, in a second step after this fit, would predict clearly better."""
        fit, sample, variance = found.evidence, self._sample, self.problem.variance
        assert isinstance(fit, Titsias)
        share = fit.sums.residual / self.problem.matrix.size / fit.shifts.min()
        if not sample.matrix.kernel.has_coordinates:  # neighbours would cost more of its entries
            return (
                self.refit
                and share > 0.25
                and found.amplitude * fit.shifts.min() > NEGLIGIBLE * variance
            )
        if (share < 0.01 and not self._search) or sample.matrix.size < 30:
            return False
        local = self._by_neighbors
        sample, noises = self._search.space.at(sample, local.x) if local else (sample, fit.noises)
        near = two_steps(fit, sample, noises, self._rows, NEIGHBORS)
        return is_better(near, found.held_out, 3, 0.1, NEGLIGIBLE * variance)
