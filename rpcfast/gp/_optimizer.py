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


class Position(NamedTuple):
    x: Array
    value: float = -np.inf
    gradient: Any = None
    #: Columns s, for which Σ s·sᵀ estimates the curvature; or None.
    term_slopes: Any = None
    #: Whether the run that ended here had come to rest.
    converged: bool = False
    #: What it learned of the curvature.
    secants: tuple["Secant", ...] = ()


class Secant(NamedTuple):
    step: Array
    #: The fall of the gradient over it.
    bend: Array


def maximise(
    objective: Callable[[Array], Position],
    bounds: Array,
    steps: int,
    tolerance: float,
    secants: tuple[Secant, ...] = (),
) -> Position:
    """Start from 0, and stop when a step can gain no more than about ``tolerance``. ``secants`` may
    come from a like objective."""
    best = objective(np.zeros(len(bounds)))
    values = [best.value]
    radius = 1.0
    boldness = 1.0
    inherited = len(secants)
    for _ in range(steps):
        low, high = (bounds - best.x[:, None]).T
        free = np.where(best.gradient > 0, high > 1e-9, low < -1e-9)
        curvature = _curvature(best, secants) / boldness
        step = np.zeros(len(bounds))
        step[free] = _damped(curvature[free][:, free], best.gradient[free], radius)
        promised = (step * (best.gradient - np.einsum("ij,j->i", curvature, step) / 2)).sum()
        # Without slopes of the terms, the curvature is too high along the directions not yet tried.
        least = tolerance / 10 if best.term_slopes is None else tolerance
        is_spent = promised < least and len(secants) > inherited + 1
        is_stalled = len(values) > 4 and values[-1] - values[-5] < tolerance
        if is_stalled or is_spent or radius < 1e-6 or not step.any():
            # Rounding errors can end a run early, but they cannot explain so steep a slope.
            converged = bool((np.abs(best.gradient[free]) < 100).all())
            return best._replace(converged=converged, secants=secants)

        step = np.clip(step, low, high)
        tried = objective(best.x + step)
        gain = tried.value - best.value
        bend = best.gradient - tried.gradient
        if (step * bend).sum() > 0 and gain > -10 * promised:
            secants = (*secants, Secant(step, bend))
            boldness = 1.0
        else:  # a slope that steepens teaches BFGS nothing, and calls for a longer step
            boldness = 4 * boldness if gain > 0 else 1.0
        length = np.abs(step).max()
        if gain > 0:
            best = tried
            values.append(best.value)
            radius = min(max(radius, 2 * length), 2.0) if gain > promised / 4 else length / 2
        else:
            radius = length / 4
    return best._replace(secants=secants)


def _curvature(point: Position, secants: tuple[Secant, ...]) -> Array:
    """Positive semidefinite, for the negative of the objective."""
    identity = np.eye(len(point.x))
    found = 0.02 * identity
    if point.term_slopes is not None:
        found = matmul(point.term_slopes, point.term_slopes.T) + 1e-6 * identity
        if secants:  # heavy tails inflate the slopes of the terms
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
