"""From a problem to a model: choosing the approximation, searching, and checking the fit."""

import copy
import dataclasses
from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any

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
#: Up to this many rows, a kernel in Python is learned on the exact evidence.
EXACT_IN_PYTHON = 3000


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
    #: Whether the rank is only the most to spend on a model with neighbours.
    thrifty: bool = False
    #: Whether the search may stop a little short of the top.
    quick: bool = False
    #: The rows to hold out, if not a random sample. All rows must then be on this machine.
    held_rows: Array | None = None

    def __post_init__(self) -> None:
        matrix, pivoting = self.problem.matrix, self.pivoting
        # A stream of its own, so that the seed gives the pivots that it gives elsewhere.
        self._spare = copy.deepcopy(pivoting.rng)
        self._seed, self._rank = int(copy.deepcopy(pivoting.rng).integers(2**62)), pivoting.rank
        if self._rank is None:
            self._rank = 1000 if pivoting.by_rule else len(pivoting.pivots)
        self._exact = pivoting.by_rule and pivoting.rtol is None and self._rank >= matrix.size
        able = matrix.kernel.has_coordinates and not matrix.on_dask
        if self.neighbors == "auto" and (self._exact or not able):
            self.neighbors = 0
        self._draw_sample(whole=bool(self.neighbors) or self._exact or self.held_rows is not None)
        self._search: Any = None
        if self.space_for is not None:
            self._search = Search(self.space_for(self._sample), self._seed, matrix.call, self.quick)

    def _draw_sample(self, whole: bool) -> None:
        """``_sample`` has some rows, shuffled, and ``_local`` those to find neighbours in."""
        problem, matrix = self.problem, self.problem.matrix
        most = 10_000 if whole else max(min(SAMPLE, 2**23 // matrix.kernel.dim), 10_000)
        numbers = as_generator(self._seed).choice(matrix.size, min(matrix.size, most), False)
        held = numbers[: HELD_OUT if matrix.kernel.native else HELD_OUT // 6]
        self._local = self._sample = problem.among(numbers)
        self._rows = np.arange(len(held))
        if whole:
            self._local = self.problem = (
                problem.among(np.arange(matrix.size)) if matrix.on_dask else problem
            )
            self._rows = held if self.held_rows is None else self.held_rows

    def run(self) -> Candidate:
        if self.neighbors == "auto":
            return self._better_of_both()
        if self.neighbors:
            return self._thriftily(int(self.neighbors))
        return self._exactly if self._exact else self._on_landmarks()

    def preview(self) -> Candidate:
        """A cheap fit, by which to compare kernels. ``run`` goes on from its search."""
        if self._exact and not self.neighbors:
            return self._exactly
        return self._with_neighbors(NEIGHBORS, Pivoting(min(self._rank, 100), rng=self._seed))

    @cached_property
    def _by_neighbors(self) -> Any:
        if self._searches_exactly:
            return self._search.from_given(self.problem)
        rounds = len(TERMS) if self._local is self.problem else 2
        return self._search and self._search.by_neighbors(self._local, rounds)

    @property
    def _searches_exactly(self) -> bool:
        """A kernel in Python is slow in many small blocks, and quick in one large one."""
        matrix = self.problem.matrix
        in_python = not (matrix.kernel.native or matrix.on_dask)
        return self._search is not None and in_python and matrix.size <= EXACT_IN_PYTHON

    def _finished(
        self, point: Point | None, prepare: Callable[..., Evidence], refit: bool
    ) -> Candidate:
        problem, noises, amplitude = self.problem, self.noises, 1.0
        if point is not None:
            problem, noises = self._search.space.at(problem, point.x)
        evidence = prepare(problem, np.ones(problem.outputs) if noises is None else noises)
        if refit:
            amplitude, noises = best_amplitude(evidence.curve(), problem, noises)
            evidence = evidence.again(problem, noises / amplitude)
        return Candidate(evidence, amplitude, point, self._local, self._rows)

    @cached_property
    def _exactly(self) -> Candidate:
        check_symmetric(matrix := self.problem.matrix, "With rank ≥ N, gaussian_process")
        if not matrix.kernel.surely_psd:  # the noise could hide that it is indefinite
            Pivoting(matrix.size, rng=0).factor(matrix, keep=True).approximation()
        point = self._search and self._search.exactly(self.problem)
        return self._finished(point, Exact, self.refit and not point)

    def _on_landmarks(self) -> Candidate:
        point = self._by_neighbors
        if point is not None and self._rank and not self._searches_exactly:
            point = self._search.by_landmarks(self._sample, self._rank, point)
        prepare = partial(Titsias.on_pivots, pivoting=self.pivoting)
        return self._finished(
            point, prepare, self.refit and not (point and self.problem.noise_varies)
        )

    def _with_neighbors(self, count: int, pivoting: Pivoting) -> Candidate:
        count, refit = min(count, self.problem.matrix.size), self.refit and not self._search

        def prepare(problem: Problem, noises: Array) -> Neighbors:
            most = int(np.clip(4e9 / flops(problem.matrix.kernel, count), 300, TERMS[-1]))
            return Neighbors(
                problem,
                noises,
                cache(partial(Terms, problem, most, count, self._seed, refit)),
                count,
                pivoting,
            )

        return self._finished(self._by_neighbors, prepare, refit)

    def _thriftily(self, count: int) -> Candidate:
        """With neighbours, and no more of the rank than helps. On few rows all of it is cheap."""
        before = None
        for share in (16, 4) if self.thrifty and self.problem.matrix.size > SAMPLE else ():
            found = self._with_neighbors(count, Pivoting(self._rank // share, rng=self._seed))
            if before is not None and not is_better(found.held_out, before.held_out, 1):
                return found
            before = found
        pivoting, self.pivoting = self.pivoting, dataclasses.replace(self.pivoting, rng=self._spare)
        return self._with_neighbors(count, pivoting)

    def _better_of_both(self) -> Candidate:
        near = self._thriftily(USUAL_NEIGHBORS)
        assert isinstance(near.evidence, Neighbors)
        first = near.evidence.first_step
        if first.added < 0.01 * np.min(near.evidence.noises + np.min(self.problem.known_noise)):
            return self._on_landmarks()  # the factor leaves out nothing that matters
        alone = first.held_out(first.problem, self._rows)
        # Only if each fitted value rests on more rows than a neighbourhood has can the bound on
        # landmarks know the kernel better than the neighbours did.
        is_trusted = self.quick or first.leverage > 1 / NEIGHBORS
        if first.leverage > 0.1 or not is_better(alone, near.held_out, 1 if is_trusted else 0):
            return near
        smooth = self._on_landmarks()
        return near if is_better(near.held_out, smooth.held_out, 1) else smooth

    def checked(self, found: Candidate, numbers: Array | None = None) -> Candidate:
        """Warn of whatever is wrong with the result of ``run``. ``numbers`` are those by which the
        user knows the rows, if they were reordered."""
        problem, learned = self.problem, self.refit or self._search
        seen = (
            self._sample
            if problem.matrix.on_dask
            else dataclasses.replace(problem, numbers=numbers)
        )
        if learned and check_outliers(seen):
            return found
        if not (self.neighbors or self._exact) and self._is_limited(found):
            matrix = problem.matrix
            warn_of_rank(self._rank, matrix.size, matrix.kernel.has_coordinates)
        elif not found.converged:
            warn(
                "The search for the kernel's parameters reached its limit on steps, or "
                "could not go "
                f"on. Fit again from the learned kernel and noise. {self.remedy}",
                ConvergenceWarning,
            )
        elif learned and problem.matrix.kernel.has_coordinates:
            check_bands(found.held_out, problem.variance, self.remedy)
        return found

    def _is_limited(self, found: Candidate) -> bool:
        """Whether neighbours, in a second step after this fit, would predict clearly better."""
        fit, sample, variance = found.evidence, self._local, self.problem.variance
        assert isinstance(fit, Titsias)
        share = fit.sums.residual / self.problem.matrix.size / fit.shifts.min()
        if not sample.matrix.kernel.has_coordinates:  # neighbours would cost more of its entries
            return (
                self.refit
                and share > 0.25
                and found.amplitude * fit.shifts.min() > NEGLIGIBLE * variance
            )
        # What the factor leaves out must matter: beside one row's noise, and beside what it holds.
        is_slight = share < max(0.01, 0.1 * fit.fit.rank / self.problem.matrix.size)
        if (is_slight and not self._search) or sample.matrix.size < 30:
            return False
        local = self._by_neighbors
        sample, noises = self._search.space.at(sample, local.x) if local else (sample, fit.noises)
        near = two_steps(fit, sample, noises, self._rows, NEIGHBORS)
        return is_better(near, found.held_out, 3, 0.1, NEGLIGIBLE * variance)
