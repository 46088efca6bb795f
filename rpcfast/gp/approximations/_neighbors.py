"""The process with nearest neighbours.

Its evidence is Vecchia's (1988) likelihood: in a shuffled order, the density of each row given its
nearest earlier rows. A sample of those terms is enough, since their neighbours come from all rows.

It predicts in two steps: a ridge fit on the landmarks gives the smooth part, and the errors of that
fit are kriged from the nearest rows, with the whole kernel.
"""

import dataclasses
import math
import operator
from collections.abc import Callable
from functools import cached_property, partial
from typing import Annotated, Any

import numpy as np
import scipy.sparse

from ..._base.call import Call
from ..._base.native import core
from ..._base.products import squared_norms
from ..._base.typing import Array, Tile
from ...kernels._parameters import Derivatives
from ...learning._fit import Fit
from ...learning._pivoting import Pivoting
from ...linalg._kriging import Kriged, Observed, flops, gathered, krige
from ...linalg._neighbors import Finder, first_of
from ...linalg._sites import Sites, harmless_width
from ...matrices._matrix import Matrix
from ...matrices._passes import apply, runs
from ...matrices._points import Points, join_tiles
from .._noise import row_noises
from .._problem import Problem
from ._interface import Evidence, HeldOut, Likelihood, ModelParts, Posterior
from ._terms import Terms
from ._titsias import Titsias, steered


class Neighbors(Evidence):
    """A prediction has ``count`` neighbours, and ``pivoting`` is for its first step. ``terms`` is
    called only if the likelihood is wanted, and must then always give the same."""

    serves_any_size = True

    def __init__(
        self, problem: Problem, terms: Callable[[], Terms], count: int = 0, pivoting: Any = None
    ) -> None:
        super().__init__(problem)
        self._terms = terms
        self._count = count
        self._pivoting: Pivoting = pivoting
        self._likelihood: Likelihood | None = None
        #: With it, each term's squared error in deviations, as a mean over the outputs.
        self._squares = np.empty(0)

    @classmethod
    def for_search(
        cls, most: int, count: int, seed: int, surprise: float, problem: Problem
    ) -> "Neighbors":
        """A term whose error is now over ``surprise`` deviations counts for less."""
        terms = Terms(problem, most, count, seed, True)
        found = cls(problem, lambda: terms)
        if surprise == math.inf:
            return found
        found._run(False, None)
        tamed = terms.scaled(surprise**2 / np.maximum(found._squares, surprise**2))
        return cls(problem, lambda: tamed)

    def again(self, problem: Problem) -> "Neighbors":
        return Neighbors(problem, self._terms, self._count, self._pivoting)

    @property
    def likelihood(self) -> Likelihood:
        if self._likelihood is None:
            self._run(False, None)
        assert self._likelihood is not None
        return self._likelihood

    @property
    def kernel_share(self) -> float:
        """The other rows repeat a site, and speak only of the noise."""
        return float(self._terms().importance.sum() / self.problem.matrix.size)

    def gradient(self, derivatives: Derivatives | None) -> tuple[Array, Array]:
        return self._run(True, derivatives)

    def _run(self, gradient: bool, derivatives: Derivatives | None) -> tuple[Array, Array]:
        """One loop gives the likelihood and its gradient."""
        problem = self.problem
        matrix = problem.matrix
        terms = self._terms()
        count = len(terms.importance)
        cost = flops(matrix.kernel, terms.near.shape[1]) * (1 + gradient)
        starts = np.arange(0, count, core.BATCH)
        log_det = misfit = raw = 0.0
        slopes = np.zeros((problem.outputs, len(starts)))
        scatter_slopes = np.zeros(problem.outputs)
        self._squares = np.zeros(count)

        def work(others: Observed, own: Observed, some: slice) -> list[Kriged]:
            options: Any = {}
            if gradient:
                options = {"importance": terms.importance[some], "derivatives": derivatives}
            return [krige(matrix.kernel, terms.near[some], others, own.take(some), **options)]

        for group in problem.noise.groups():
            others, own = terms.sides(problem, group)
            width = own.observed.values.shape[1]
            job = partial(work, others.observed, own.observed)
            # A kernel in Python evaluates fewer entries for one large job than for several.
            least = 1 if matrix.kernel.native else count
            parts = matrix.call.run(job, count, flops=cost, combine=operator.add, least_rows=least)
            found = Kriged.joined(parts)
            scatter = terms.scatter(problem, group)
            log_det -= 2 * width * (terms.importance * np.log(found.weights[:, -1])).sum()
            log_det += width * scatter.log_det
            squares = squared_norms(found.surprises)
            self._squares += squares / problem.outputs
            misfit += (terms.importance * squares).sum() + scatter.misfits.sum()
            if gradient:
                learned = np.append(others.learned, 0)  # for the neighbours that are lacking
                shares = np.column_stack([learned[terms.near], own.learned])
                by_term = (found.by_noise * shares).sum(axis=1)
                slopes[group.outputs] = np.add.reduceat(by_term, starts) / width
                scatter_slopes[group.outputs] = scatter.slopes
                raw += 0.0 if derivatives is None else found.by_kernel
        size = (round(terms.importance.sum()) + scatter.freedom) * problem.outputs
        value = -(log_det + misfit + size * math.log(2 * math.pi)) / 2
        self._likelihood = Likelihood(float(value), float(misfit), size)
        by_noises = slopes.sum(axis=1) + scatter_slopes
        if derivatives is None:
            return np.empty(0), by_noises
        by_kernel = derivatives.gradient(np.transpose(raw))
        sampled = np.vstack([by_kernel, slopes])
        sampled /= np.sqrt(np.maximum.reduceat(terms.importance, starts))
        of_scatter = np.eye(len(sampled))[:, len(by_kernel) :] * (scatter.freedom / 2) ** 0.5
        self.term_slopes = np.hstack([sampled, of_scatter])
        return by_kernel.sum(axis=1), by_noises

    @cached_property
    def low_rank(self) -> Titsias:
        """The first step, to which what the factor leaves out is more noise."""
        problem = self.problem
        fit = Fit(problem.matrix, self._pivoting, steered(problem))
        fit.checks_bandwidth = False  # neighbours see what the landmarks do not
        left_out = fit.sampled_error() * problem.matrix.trace / problem.matrix.size
        return Titsias.of(problem.with_noise(problem.noise.plus(left_out)), fit)

    def held_out(self, sample: Problem, rows: Array) -> HeldOut:
        return two_steps(self.low_rank, sample, rows, self._count)

    def parts(self) -> ModelParts:
        problem = self.problem
        matrix = problem.matrix
        fields, coef, _ = self.low_rank.parts()
        errors = problem.targets() - apply(matrix, fields["_landmarks"], coef)
        shifts, own = problem.noise.factored()
        points = matrix.points.read(np.arange(matrix.size))
        posterior = NeighborPosterior(matrix.kernel, shifts, points, errors, own, self._count)
        return ModelParts(fields, coef, posterior)


def two_steps(first: Titsias, sample: Problem, rows: Array, count: int) -> HeldOut:
    """Predict rows of a sample, whose kernel need not be the first step's. Each row is left out of
    its own neighbours, and they are left out of the first step in folds of at most N / 5."""
    matrix = sample.matrix
    smooth = first.problem.matrix
    groups = sample.noise.groups()
    width = harmless_width(matrix.kernel, min(group.variances.min() for group in groups))
    sites = Sites(matrix, width, count)
    near = _nearest_without(sites, matrix, rows, count)
    found = np.empty((2, len(rows), sample.outputs))

    def fill(others: Observed, members: Array, own: Observed, out: Array, some: slice) -> None:
        kriged = krige(matrix.kernel, members[some], others, own.take(some))
        deviations = 1 / kriged.weights[:, -1:]
        out[0, some] = kriged.surprises * deviations
        out[1, some] = deviations**2

    for fold in runs(0, len(rows), max(1, smooth.size // 5)):
        held = rows[fold]
        homes = sites.of(held)
        points = sites.matrix.local_points("Neighbours")
        tile, used, members = gathered(points, np.column_stack([near[fold], homes]), True)
        homes = members[:, -1]
        # What is left of a row's own site follows the sites, as one more of them.
        rests = len(used) + np.arange(len(held))[:, None]
        members = np.where(members[:, :-1] == homes[:, None], rests, members[:, :-1])
        tile = join_tiles([tile, matrix.points.read(held)])
        coef = first.coef_without(sample, held)
        fitted = apply(smooth.among(tile), first.fit.selection._landmarks, coef)
        targets = sample.targets(held)
        for group in groups:
            outputs = group.outputs
            variances = group.variances
            site_noises, means = sites.pooled(used, variances, sample.targets)
            shares = site_noises[homes] / variances[held]
            left = np.maximum(1 - shares, 1e-12)
            site_noises = np.concatenate([site_noises, site_noises[homes] / left])
            means = np.vstack([means, (means[homes] - shares[:, None] * targets) / left[:, None]])
            others = Observed(tile, site_noises, (means - fitted)[:, outputs])
            errors = (targets - fitted[len(used) :])[:, outputs]
            own = Observed(tile[len(used) :], variances[held], errors)
            work = partial(fill, others, members, own, found[:, fold, outputs])
            matrix.call.run(work, len(members), flops=flops(matrix.kernel, count))
    return HeldOut(*found)


def _nearest_without(sites: Sites, matrix: Matrix, rows: Array, count: int) -> Array:
    """The sites nearest to these rows. A row's own counts only if it has other rows too."""
    finder = Finder(sites.matrix, count + 1)
    near = np.empty((len(rows), count), np.intp)
    homes = sites.of(rows)
    excluded = np.where(sites.sizes(homes) > 1, -1, homes)

    def search(some: slice) -> None:
        nearest = finder.nearest(matrix.points.read(rows[some]))
        near[some] = first_of(nearest, (nearest != excluded[some, None]) & (nearest >= 0), count)

    matrix.call.run(search, len(rows), flops=finder.flops)
    return near


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class NeighborPosterior(Posterior):
    """It holds the training points, and the first step's error at each."""

    _points: Annotated[Tile, "points n"]
    _errors: Annotated[Array, "real n o"]
    _row_noises: Annotated[Array | None, "real n o?"]
    _neighbors: Annotated[int, "index"]

    def __post_init__(self) -> None:
        if not (0 < self._neighbors <= self._points.shape[0] and self._kernel.dtype.char == "d"):
            raise ValueError("the parts of the Gaussian process do not agree")

    @property
    def neighbors(self) -> int:
        return self._neighbors

    @property
    def is_apart(self) -> bool:
        return self._row_noises is not None and self._row_noises.ndim == 2

    @cached_property
    def _sites(self) -> Sites:
        kernel = self._kernel
        points = Points(self._points, kernel.point_dtype, sparse=kernel.sparse, checked=True)
        noises = self._shifts if self._row_noises is None else self._row_noises
        width = harmless_width(kernel, noises.min())
        return Sites(Matrix(kernel, points, Call(1)), width, self._neighbors)

    @cached_property
    def _observed(self) -> list[tuple[Array, Array]]:
        """For each group, and each site: its noise, and the mean error of each output."""
        found = []
        for shift, outputs in self.groups():
            noises = row_noises(self._row_noises, outputs, len(self._errors))
            pooled, errors = self._sites.pooled(
                slice(None), noises, self._errors[:, outputs].__getitem__
            )
            found.append((shift * pooled, errors))
        return found

    @property
    def _training(self) -> Points:
        return self._sites.matrix.local_points("Neighbours")

    @cached_property
    def _finder(self) -> Finder:
        return Finder(self._sites.matrix, min(self._neighbors, self._sites.matrix.size))

    def flops(self) -> float:
        return self._finder.flops + flops(self._kernel, self._neighbors) * len(self._observed)

    def _kriged(self, tile: Tile, near: Array, group: int) -> tuple[Array, Array]:
        held, rows, within = gathered(self._training, near, True)
        noises, errors = self._observed[group]
        others = Observed(held, noises[rows], errors[rows])
        own = Observed(tile, np.zeros(len(near)), np.zeros((len(near), others.values.shape[1])))
        found = krige(self._kernel, within, others, own)
        return found.weights, found.surprises

    def moments(self, tile: Tile, diagonal: Array) -> tuple[Any, Array]:
        near = self._finder.nearest(tile)
        means, variances = np.empty((2, len(diagonal), len(self._shifts)))
        for group, (_, outputs) in enumerate(self.groups()):
            weights, surprises = self._kriged(tile, near, group)
            means[:, outputs] = -surprises / weights[:, -1:]
            variances[:, outputs] = weights[:, -1:] ** -2.0
        return means, variances

    def covariance(self, tile: Tile, output: int) -> Array:
        """That of the errors of the points' predictors, which are the rows of a sparse W."""
        near = self._finder.nearest(tile)
        weights = self._kriged(tile, near, output)[0]
        size = len(near)
        held, rows, within = gathered(self._training, near, True)
        members = np.column_stack([np.maximum(within, 0), len(rows) + np.arange(size)])
        starts = np.arange(size + 1) * members.shape[1]
        W = scipy.sparse.csr_array(((weights / weights[:, -1:]).ravel(), members.ravel(), starts))
        points = join_tiles([held, tile])
        Wt = scipy.sparse.csr_array(W.T)
        total = (W * np.append(self._observed[output][0][rows], np.zeros(size)) @ Wt).toarray()
        for some in runs(0, Wt.shape[0], 2**22 // Wt.shape[0] + 1):
            touched = np.unique(Wt[some].indices)
            total[touched] += (
                Wt[some][:, touched].T @ (W @ self._kernel.block(points, points[some])).T
            )
        return total
