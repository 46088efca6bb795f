"""The terms of Vecchia's likelihood: a sample of the sites, each with its nearest earlier sites."""

import copy
from typing import NamedTuple

import numpy as np

from ..._base.typing import Array
from ...linalg._kriging import Observed, gathered
from ...linalg._neighbors import earlier_neighbors
from ...linalg._sites import Sites
from .._noise import Group, were_copied
from .._problem import Problem

#: In bandwidths. A search can make those far smaller, so this is well below what would be harmless.
_SITE_WIDTH = 1e-5


class Side(NamedTuple):
    """Some sites under one noise."""

    observed: Observed
    #: The derivative of each one's noise by the logarithm of the learned noise.
    learned: Array


class Scatter(NamedTuple):
    """What the rows of the sites say about their means, which is nothing of the kernel."""

    #: For one output: the degrees of freedom, and the log determinant of their covariance.
    freedom: int
    log_det: float
    #: For each output: the weighted sum of squares, and the log density's slope by the log noise.
    misfits: Array
    slopes: Array


class Terms:
    """Some sites, their neighbours among the earlier ones, and how many sites each stands for.

    The first sites of the order have distant neighbours, and hold all that the likelihood knows of
    long ranges. So the sample is dense among them, and thins out later.
    """

    def __init__(self, problem: Problem, most: int, count: int, seed: int, learning: bool) -> None:
        self._sites = Sites(problem.matrix, _SITE_WIDTH, count + 1)
        # A site's mean must not depend on the noise that is being learned.
        known = problem.noise.known
        shifting = np.ndim(known) > 0 or (problem.noise.weights is not None and known > 0)
        if shifting or (learning and _are_copies(problem, *self._sites.pairs).any()):
            self._sites = Sites(problem.matrix, 0, problem.matrix.size)
        matrix = self._sites.matrix
        points = matrix.local_points("Neighbours")
        count = min(count, matrix.size - 1)
        order = np.random.default_rng(seed).permutation(matrix.size)
        places = np.arange(min(most, matrix.size))
        places += ((matrix.size - len(places)) * (places / len(places)) ** 2).astype(int)
        own = order[places]
        self.importance = np.diff(places, append=matrix.size).astype(float)
        near = earlier_neighbors(matrix, count, order, places)[0]
        if learning and count and matrix is problem.matrix:
            kept = ~_are_copies(problem, own, near[:, 0])
            own = own[kept]
            near = near[kept]
            self.importance = self.importance[kept]
        self._own = (points.read(own), own)
        tile, others, self.near = gathered(points, near, True)
        self._others = (tile, others)

    def scaled(self, factors: Array) -> "Terms":
        found = copy.copy(self)
        found.importance = self.importance * factors
        return found

    def sides(self, problem: Problem, group: Group) -> list[Side]:
        """The neighbours, and the terms' own sites."""
        noises = group.variances
        learned = group.learned_parts
        outputs = group.outputs

        def values(rows: Array | slice) -> Array:
            return np.column_stack(
                [problem.targets(rows)[:, outputs], learned[rows] / noises[rows]]
            )

        found = []
        for tile, sites in (self._others, self._own):
            pooled, means = self._sites.pooled(sites, noises, values)
            found.append(Side(Observed(tile, pooled, means[:, :-1]), pooled * means[:, -1]))
        return found

    def scatter(self, problem: Problem, group: Group) -> Scatter:
        outputs = group.outputs
        rows = self._sites.crowded
        targets = problem.targets(rows)[:, outputs]
        if not len(rows):
            return Scatter(0, 0.0, np.zeros(targets.shape[1]), np.zeros(targets.shape[1]))
        sites, homes = np.unique(self._sites.of(rows), return_inverse=True)
        noises = group.variances
        pooled, means = self._sites.pooled(sites, noises, problem.targets)
        shares = group.learned_parts[rows] / noises[rows]
        squares = (targets - means[homes][:, outputs]) ** 2 / noises[rows, None]
        expected = 1 - pooled[homes] / noises[rows]
        slopes = (shares[:, None] * (squares - expected[:, None])).sum(axis=0) / 2
        log_det = np.log(noises[rows]).sum() - np.log(pooled).sum()
        return Scatter(len(rows) - len(sites), float(log_det), squares.sum(axis=0), slopes)


def _are_copies(problem: Problem, rows: Array, nearest: Array) -> Array:
    """Which rows are mere copies of their nearest."""
    if not len(rows):
        return np.zeros(0, bool)
    differs = problem.matrix.points.read(rows) != problem.matrix.points.read(np.maximum(nearest, 0))
    repeated = (np.ravel(differs.sum(axis=1)) == 0) & (nearest >= 0)
    copied = repeated & (problem.targets(rows) == problem.targets(nearest)).all(axis=1)
    return copied if were_copied(copied.sum(), repeated.sum()) else np.zeros_like(copied)
