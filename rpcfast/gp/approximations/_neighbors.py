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
from functools import cache, cached_property, partial
from typing import Annotated, Any

import numpy as np
import scipy.sparse

from ..._base.call import Call
from ..._base.native import core
from ..._base.products import squared_norms
from ..._base.typing import Array, Tile
from ...kernels._parameters import Derivatives
from ...learning._pivoting import Pivoting
from ...linalg._kriging import Kriged, Observed, flops, gathered, krige
from ...linalg._neighbors import Finder, earlier_neighbors, first_of
from ...matrices._matrix import Matrix
from ...matrices._passes import apply, runs
from ...matrices._points import Points, join_tiles
from .._problem import Problem, by_noise
from ._interface import Evidence, Fitted, HeldOut, Likelihood, Posterior
from ._titsias import Titsias


class Terms:
    """Some rows, their neighbours among those that come earlier, and how many rows each stands for.

    The first rows of the order have distant neighbours, and hold all that the likelihood knows of
    long ranges. So the sample is dense among them, and thins out later.
    """

    def __init__(self, problem: Problem, most: int, count: int, seed: int, learning: bool) -> None:
        matrix, points = problem.matrix, problem.matrix.local_points("Neighbours")
        count, size = min(count, matrix.size - 1), matrix.size
        order, places = np.random.default_rng(seed).permutation(size), np.arange(min(most, size))
        places += ((size - len(places)) * (places / len(places)) ** 2).astype(int)
        rows, self.importance = order[places], np.diff(places, append=size).astype(float)
        near = earlier_neighbors(matrix, count, order, places)[0]
        if learning and count:
            kept = ~_are_copies(problem, rows, near[:, 0])
            rows, near, self.importance = rows[kept], near[kept], self.importance[kept]
        self.rows, self.own = rows, points.read(rows)
        self.others, self.other_rows, self.near = gathered(points, near)


def _are_copies(problem: Problem, rows: Array, nearest: Array) -> Array:
    """Where a repeated point nearly always has the same target, the rows were copied, not measured
    again. They would drive the noise to 0, and so narrow the bands of all other points."""
    differs = problem.matrix.points.read(rows) != problem.matrix.points.read(np.maximum(nearest, 0))
    repeated = (np.ravel(differs.sum(axis=1)) == 0) & (nearest >= 0)
    copied = repeated & (problem.targets(rows) == problem.targets(nearest)).all(axis=1)
    return copied if copied.sum() > 0.9 * repeated.sum() else np.zeros_like(copied)


class Neighbors(Evidence):
    """A prediction has ``count`` neighbours, and ``pivoting`` is for its first step. ``terms`` is
    called only if the likelihood is wanted, and must then always give the same."""

    def __init__(
        self,
        problem: Problem,
        noises: Array,
        terms: Callable[[], Terms],
        count: int = 0,
        pivoting: Any = None,
    ) -> None:
        super().__init__(problem, noises)
        self._terms, self._count, self._pivoting = terms, count, pivoting
        self._likelihood: Likelihood | None = None
        self._values: tuple[Array, Array] | None = None

    @classmethod
    def for_search(
        cls, most: int, count: int, seed: int, problem: Problem, noises: Array
    ) -> "Neighbors":
        return cls(problem, noises, cache(partial(Terms, problem, most, count, seed, True)))

    def again(self, problem: Problem, noises: Array) -> "Neighbors":
        found = Neighbors(problem, noises, self._terms, self._count, self._pivoting)
        if problem.scale is self.problem.scale:
            found._values = self._targets()
        return found

    def _targets(self) -> tuple[Array, Array]:
        if self._values is None:
            terms, targets = self._terms(), self.problem.targets
            self._values = targets(terms.other_rows), targets(terms.rows)
        return self._values

    @property
    def likelihood(self) -> Likelihood:
        if self._likelihood is None:
            self._run(False, None)
        assert self._likelihood is not None
        return self._likelihood

    def gradient(self, derivatives: Derivatives | None) -> tuple[Array, Array]:
        return self._run(True, derivatives)

    def _run(self, gradient: bool, derivatives: Derivatives | None) -> tuple[Array, Array]:
        """One loop gives the likelihood and its gradient."""
        matrix, terms, values = self.problem.matrix, self._terms(), self._targets()
        cost = flops(matrix.kernel, terms.near.shape[1]) * (1 + gradient)
        starts, outputs_count = np.arange(0, len(terms.rows), core.BATCH), self.problem.outputs
        log_det, misfit, raw, slopes = 0.0, 0.0, 0.0, np.zeros((outputs_count, len(starts)))

        def work(others: Observed, own: Observed, some: slice) -> list[Kriged]:
            options: Any = {"importance": terms.importance[some], "derivatives": derivatives}
            near = terms.near[some]
            return [
                krige(matrix.kernel, near, others, own.take(some), **options if gradient else {})
            ]

        for noise, outputs in by_noise(self.noises):
            noises, learned = self.problem.row_noises(noise), self.problem.learned_noise(noise)
            others = Observed(terms.others, noises[terms.other_rows], values[0][:, outputs])
            own = Observed(terms.own, noises[terms.rows], values[1][:, outputs])
            job, width = partial(work, others, own), own.values.shape[1]
            parts = matrix.call.run(job, len(terms.rows), flops=cost, combine=operator.add, jobs=4)
            found = Kriged.joined(parts)
            log_det += width * (terms.importance * np.log(found.weights[:, -1])).sum()
            misfit += (terms.importance * squared_norms(found.scores)).sum()
            if gradient:
                shares = np.column_stack(
                    [learned[terms.other_rows][terms.near], learned[terms.rows]]
                )
                slopes[outputs] = (
                    np.add.reduceat((found.by_noise * shares).sum(axis=1), starts) / width
                )
                raw += 0.0 if derivatives is None else found.by_kernel
        size = int(terms.importance.sum()) * outputs_count
        value = log_det - (misfit + size * math.log(2 * math.pi)) / 2
        self._likelihood = Likelihood(float(value), float(misfit), size)
        if derivatives is None:
            return np.empty(0), slopes.sum(axis=1)
        by_kernel = derivatives.gradient(np.transpose(raw))
        self.scores = np.vstack([by_kernel, slopes]) / np.sqrt(
            np.maximum.reduceat(terms.importance, starts)
        )
        return by_kernel.sum(axis=1), slopes.sum(axis=1)

    @cached_property
    def first_step(self) -> Titsias:
        """To the first step, what the factor leaves out is more noise."""
        pivoting: Pivoting = self._pivoting
        fit, matrix = (
            Titsias.on_pivots(self.problem, self.noises, pivoting).fit,
            self.problem.matrix,
        )
        fit.checks_bandwidth = False  # neighbours see what the landmarks do not
        return Titsias(
            self.problem, self.noises, fit, added=fit.sampled_error() * matrix.trace / matrix.size
        )

    def held_out(self, sample: Problem, rows: Array) -> HeldOut:
        return two_steps(self.first_step, sample, self.noises, rows, self._count)

    def fitted(self) -> Fitted:
        problem, matrix = self.problem, self.problem.matrix
        fields, coef, _ = self.first_step.fitted()
        errors = problem.targets() - apply(matrix, fields["_landmarks"], coef)
        shifts, own = self.noises + np.min(problem.known_noise), None
        if problem.noise_varies:
            shifts, own = np.ones(problem.outputs), problem.row_noises(self.noises[0])
        points = matrix.points.read(np.arange(matrix.size))
        posterior = NeighborPosterior(matrix.kernel, shifts, points, errors, own, self._count)
        return Fitted(fields, coef, posterior)


def two_steps(first: Titsias, sample: Problem, noises: Array, rows: Array, count: int) -> HeldOut:
    """Predict rows of a sample, whose kernel need not be the first step's. Each row is left out of
    its own neighbours, and they are left out of the first step in folds of at most N / 5."""
    matrix, points = sample.matrix, sample.matrix.local_points("Neighbours")
    finder, smooth = Finder(matrix, count + 1), first.problem.matrix
    near, found = np.empty((len(rows), count), np.intp), np.empty((2, len(rows), sample.outputs))

    def search(some: slice) -> None:
        nearest = finder.nearest(points.read(rows[some]))
        near[some] = first_of(nearest, (nearest != rows[some, None]) & (nearest >= 0), count)

    def fill(others: Observed, members: Array, out: Array, some: slice) -> None:
        kriged = krige(matrix.kernel, members[some, :-1], others, others.take(members[some, -1]))
        deviations = 1 / kriged.weights[:, -1:]
        out[0, some], out[1, some] = kriged.scores * deviations, deviations**2

    matrix.call.run(search, len(rows), flops=finder.flops, jobs=16)
    for fold in runs(0, len(rows), max(1, smooth.size // 5)):
        tile, used, members = gathered(points, np.column_stack([near[fold], rows[fold]]), True)
        coef, landmarks = first.coef_without(sample, rows[fold]), first.fit.selection._landmarks
        errors = sample.targets(used) - apply(smooth.among(tile), landmarks, coef)
        for noise, outputs in by_noise(noises):
            others = Observed(tile, sample.row_noises(noise)[used], errors[:, outputs])
            work = partial(fill, others, members, found[:, fold, outputs])
            matrix.call.run(work, len(members), flops=flops(matrix.kernel, count))
    return HeldOut(*found)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class NeighborPosterior(Posterior):
    """It holds the training points, and the first step's error at each."""

    _points: Annotated[Tile, "points n"]
    _errors: Annotated[Array, "real n o"]
    _row_noises: Annotated[Array | None, "real n"]
    _neighbors: Annotated[int, "index"]

    def __post_init__(self) -> None:
        if not (0 < self._neighbors <= self._points.shape[0] and self._kernel.dtype.char == "d"):
            raise ValueError("the parts of the Gaussian process do not agree")

    @property
    def neighbors(self) -> int:
        return self._neighbors

    @cached_property
    def _training(self) -> Points:
        kernel = self._kernel
        return Points(self._points, kernel.point_dtype, sparse=kernel.sparse, checked=True)

    @cached_property
    def _finder(self) -> Finder:
        return Finder(Matrix(self._kernel, self._training, Call(1)), self._neighbors)

    def flops(self) -> float:
        return self._finder.flops + flops(self._kernel, self._neighbors) * len(
            by_noise(self._shifts)
        )

    def _noises(self, shift: float) -> Array:
        return self._training.constant(shift) if self._row_noises is None else self._row_noises

    def _kriged(self, tile: Tile, near: Array, shift: float, outputs: slice) -> tuple[Array, Array]:
        held, rows, within = gathered(self._training, near)
        others = Observed(held, self._noises(shift)[rows], self._errors[rows, outputs])
        own = Observed(tile, np.zeros(len(near)), np.zeros((len(near), others.values.shape[1])))
        found = krige(self._kernel, within, others, own)
        return found.weights, found.scores

    def moments(self, tile: Tile, diagonal: Array) -> tuple[Any, Array]:
        near, (means, variances) = (
            self._finder.nearest(tile),
            np.empty((2, len(diagonal), len(self._shifts))),
        )
        for shift, outputs in by_noise(self._shifts):
            weights, scores = self._kriged(tile, near, shift, outputs)
            means[:, outputs], variances[:, outputs] = (
                -scores / weights[:, -1:],
                weights[:, -1:] ** -2.0,
            )
        return means, variances

    def covariance(self, tile: Tile, output: int) -> Array:
        """That of the errors of the points' predictors, which are the rows of a sparse W."""
        near, shift = self._finder.nearest(tile), self._shifts[output]
        weights, size = self._kriged(tile, near, shift, slice(0))[0], len(near)
        held, rows, within = gathered(self._training, near, True)
        members = np.column_stack([np.maximum(within, 0), len(rows) + np.arange(size)])
        starts = np.arange(size + 1) * members.shape[1]
        W = scipy.sparse.csr_array(((weights / weights[:, -1:]).ravel(), members.ravel(), starts))
        points, Wt = join_tiles([held, tile]), scipy.sparse.csr_array(W.T)
        total = (W * np.append(self._noises(shift)[rows], np.zeros(size)) @ Wt).toarray()
        for some in runs(0, Wt.shape[0], 2**22 // Wt.shape[0] + 1):
            touched = np.unique(Wt[some].indices)
            total[touched] += (
                Wt[some][:, touched].T @ (W @ self._kernel.block(points, points[some])).T
            )
        return total
