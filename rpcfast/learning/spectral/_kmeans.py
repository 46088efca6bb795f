"""k-means by SciPy, with greedy ++ starts and restarts."""

import contextlib
import math

import numpy as np

from ..._base.errors import RankWarning, warn
from ..._base.typing import Array

_STEPS = 5
_MOST_STEPS = 300


def nearest(points: Array, centres: Array) -> Array:
    """The number of each point's nearest centre. It calls no BLAS, so jobs may use it."""
    best = np.full(len(points), np.inf)
    labels = np.zeros(len(points), np.intp)
    for label, centre in enumerate(centres):
        offsets = points - centre
        distances = np.einsum("ij,ij->i", offsets, offsets)
        labels[distances < best] = label
        np.minimum(best, distances, out=best)
    return labels


def _usual_size(points: Array) -> float:
    """Not the largest: a few rows of tiny degree can lie a million times farther out than the
    rest, whose differences would then look like rounding."""
    sizes = np.abs(points).max(axis=1).astype(float)
    return float(max(np.median(sizes), 1e-100 * sizes.max())) or 1.0


def _first_centres(points: Array, count: int, generator: np.random.Generator) -> Array:
    """Greedy k-means++: each centre is the best of a few draws. SciPy's single draws end in far
    worse optima when there are many clusters."""
    from scipy.spatial.distance import cdist

    chosen = [generator.integers(len(points))]
    squares = cdist(points[chosen], points, "sqeuclidean")[0]
    for _ in range(count - 1):
        drawn = generator.choice(len(points), 2 + int(math.log(count)), p=squares / squares.sum())
        outcomes = np.minimum(squares, cdist(points[drawn], points, "sqeuclidean"))
        best = outcomes.sum(axis=1).argmin()
        chosen.append(drawn[best])
        squares = outcomes[best]
    return points[chosen]


def find_centres(points: Array, count: int, restarts: int, generator: np.random.Generator) -> Array:
    """The best of several runs, its centres ordered from the largest cluster down."""
    from scipy.cluster.vq import ClusterError, kmeans2, vq

    scale = _usual_size(points)
    points = points.astype(float) / scale
    distinct = np.unique(points.round(6), axis=0)
    best = distinct[:count]
    least = np.inf
    if len(distinct) <= count:  # each is a centre
        restarts = 0
    for _ in range(restarts):
        with contextlib.suppress(ClusterError):  # a cluster ran empty: the other runs will do
            centres = _first_centres(points, count, generator)
            for _ in range(_MOST_STEPS // _STEPS):
                old = centres
                centres, _ = kmeans2(points, old.copy(), _STEPS, minit="matrix", missing="raise")
                if np.abs(centres - old).max() < 1e-9:
                    break
            inertia = np.square(vq(points, centres)[1]).sum()
            if inertia < least * (1 - 1e-9):
                best = centres
                least = inertia
    if len(best) < count:
        warn(
            f"The embedding has only {len(best)} distinct points, fewer than n_clusters={count}. "
            "Raise the rank, change the bandwidth, or ask for fewer clusters.",
            RankWarning,
        )
    sizes = np.bincount(nearest(points, best), minlength=len(best))
    return best[np.argsort(-sizes, kind="stable")] * scale
