"""k-means by SciPy, with ++ starts and restarts."""

import contextlib
import inspect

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


def find_centres(points: Array, count: int, restarts: int, generator: np.random.Generator) -> Array:
    """The best of several runs, its centres ordered from the largest cluster down."""
    from scipy.cluster.vq import ClusterError, kmeans2, vq

    scale = _usual_size(points)
    points = points.astype(float) / scale
    seed = {"rng" if "rng" in inspect.signature(kmeans2).parameters else "seed": generator}
    distinct = np.unique(points.round(6), axis=0)
    best = distinct[:count]
    least = np.inf
    if len(distinct) <= count:  # each is a centre
        restarts = 0
    for _ in range(restarts):
        with contextlib.suppress(ClusterError):  # a cluster ran empty: the other runs will do
            centres, _ = kmeans2(points, count, _STEPS, minit="++", missing="raise", **seed)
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
