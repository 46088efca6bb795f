"""k-means, with greedy ++ starts and restarts."""

import math
from functools import partial

import numpy as np

from ..._base.call import Call
from ..._base.errors import RankWarning, warn
from ..._base.products import matmul, squared_norms
from ..._base.typing import Array

#: Below this many products in a step, Python is most of a run, and threads would only queue.
_THREADED_SIZE = 50_000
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
    """Greedy k-means++: each centre is the best of a few draws. Single draws end in far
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


def _settled(points: Array, count: int, seed: int) -> tuple[float, Array]:
    """One run of Lloyd's iteration: its inertia, and its centres. It calls no BLAS."""
    centres = _first_centres(points, count, np.random.default_rng(seed))
    columns = np.ascontiguousarray(points.T)
    labels = np.full(len(points), -1)
    for _ in range(_MOST_STEPS):
        old = labels
        labels = (matmul(points, -2 * centres.T) + squared_norms(centres)).argmin(axis=1)
        sizes = np.bincount(labels, minlength=count)
        if not sizes.all():  # an empty cluster takes the point that is served worst
            centres[sizes.argmin()] = points[squared_norms(points - centres[labels]).argmax()]
            continue
        if np.array_equal(labels, old):
            break
        sums = [np.bincount(labels, column, count) for column in columns]
        centres = np.column_stack(sums) / sizes[:, None]
    return float(squared_norms(points - centres[labels]).sum()), centres


def _distinct(points: Array, most: int) -> Array:
    """All of them, or more than ``most``."""
    some = np.unique(points[:: len(points) // (20 * most) + 1].round(6), axis=0)
    return some if len(some) > most else np.unique(points.round(6), axis=0)


def find_centres(
    points: Array, count: int, restarts: int, generator: np.random.Generator, call: Call
) -> Array:
    """The best of several runs, its centres ordered from the largest cluster down."""
    scale = _usual_size(points)
    points = points.astype(float) / scale
    distinct = _distinct(points, count)
    best = distinct[:count]
    ends: list[tuple[float, Array]] = []
    if len(distinct) > count:  # else each is a centre
        seeds = generator.integers(2**63, size=restarts).tolist()
        runner = call if points.size * count > _THREADED_SIZE else Call(1)
        runner.each(partial(_settled, points, count), seeds, lambda _, end: ends.append(end))
    least = math.inf
    for inertia, centres in ends:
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
