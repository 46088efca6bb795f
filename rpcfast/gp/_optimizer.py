"""Maximising an objective that is dear, within bounds: Newton's steps in a trust region.

The curvature is an estimate of Fisher's information, where there is one, corrected by BFGS updates.
An evidence has long flat ridges, along which an amplitude and a bandwidth grow together. L-BFGS-B
starts from no curvature, takes twice the steps, and still comes to rest partway along them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base.products import matmul
from .._base.typing import Array
from ..linalg._dense import eigenpairs


class Point(NamedTuple):
    x: Array
    value: float = -np.inf
    gradient: Any = None
    #: Columns s, for which Σ s·sᵀ estimates the curvature; or None.
    scores: Any = None
    #: Whether the run that ended here had come to rest.
    converged: bool = False


def maximise(
    objective: Callable[[Array], Point], bounds: Array, steps: int, tolerance: float
) -> Point:
    """Start from 0, and stop when a step can gain no more than about ``tolerance``."""
    best, radius = objective(np.zeros(len(bounds))), 1.0
    secants: list[tuple[Array, Array]] = []
    values, boldness = [best.value], 1.0
    for _ in range(steps):
        low, high = (bounds - best.x[:, None]).T
        free = np.where(best.gradient > 0, high > 1e-9, low < -1e-9)
        curvature, step = _curvature(best, secants) / boldness, np.zeros(len(bounds))
        step[free] = _damped(curvature[free][:, free], best.gradient[free], radius)
        promised = (step * (best.gradient - np.einsum("ij,j->i", curvature, step) / 2)).sum()
        # Without scores, the curvature is too high along the directions not yet tried.
        least = tolerance / 10 if best.scores is None else tolerance
        stalled = len(values) > 4 and values[-1] - values[-5] < tolerance
        if stalled or radius < 1e-6 or (promised < least and len(secants) > 1) or not step.any():
            # Rounding errors can end a run early, but they cannot explain so steep a slope.
            return best._replace(converged=bool((np.abs(best.gradient[free]) < 100).all()))
        step = np.clip(step, low, high)
        tried, length = objective(best.x + step), np.abs(step).max()
        gain, bend = tried.value - best.value, best.gradient - tried.gradient
        if (step * bend).sum() > 0 and gain > -10 * promised:
            secants.append((step, bend))
            boldness = 1.0
        else:  # a slope that steepens teaches BFGS nothing, and calls for a longer step
            boldness = 4 * boldness if gain > 0 else 1.0
        if gain > 0:
            best, radius = (
                tried,
                min(max(radius, 2 * length), 2.0) if gain > promised / 4 else length / 2,
            )
            values.append(best.value)
        else:
            radius = length / 4
    return best


def _curvature(point: Point, secants: list[tuple[Array, Array]]) -> Array:
    """Positive semidefinite, for the negative of the objective."""
    found = 0.02 * np.eye(len(point.x))
    if point.scores is not None:
        found = matmul(np.ascontiguousarray(point.scores), point.scores.T) + 1e-6 * np.eye(
            len(found)
        )
        if secants:  # heavy tails inflate the scores
            step, bend = secants[-1]
            found *= np.clip((step * bend).sum() / np.einsum("i,ij,j", step, found, step), 1e-6, 1)
    for step, bend in secants[-20:]:
        image = np.einsum("ij,j->i", found, step)
        found += np.outer(bend, bend) / (step * bend).sum()
        found -= np.outer(image, image) / max((step * image).sum(), 1e-300)
    return found


def _damped(curvature: Array, gradient: Array, radius: float) -> Array:
    """Newton's step, with the least damping that keeps each of its entries within the radius."""
    if not gradient.any():
        return gradient
    values, vectors = eigenpairs(curvature)
    shares = np.einsum("ij,i->j", vectors, gradient)
    for damping in np.linalg.norm(gradient) / radius * 1.5 ** np.arange(-45, 2):
        step = np.einsum("ij,j->i", vectors, shares / (np.maximum(values, 0) + damping))
        if np.abs(step).max() <= radius:
            break
    return step
