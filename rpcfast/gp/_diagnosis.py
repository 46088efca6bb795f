"""Telling whether what a fit calls noise is signal that its rank cannot hold."""

import numpy as np

from .._base.typing import Array, Tile
from ..kernels._common import Gaussian
from ..matrices._passes import apply
from ._evidence import Bound

#: Below this share of the mean square of y, a noise is too small to be worth a warning.
_NEGLIGIBLE = 1e-4
#: The share of the noise that may be prior variance which the factor leaves out.
_LEFT_OUT = 0.25
#: How alike the errors of nearest neighbours may be. For true noise, this is 0.
_CORRELATION = 0.5
_SAMPLE = 2500


def rank_is_the_limit(bound: Bound, power: float, generator: np.random.Generator) -> bool:
    """``power`` is the mean square of the targets, in the units of the bound's noises.

    A search that is short of rank either leaves much of the kernel out, or makes the kernel
    smoother than the data, and then neighbours have like errors.
    """
    problem, fit, sums = bound.problem, bound.fit, bound.swept[0]
    counted, size = bound.noises > _NEGLIGIBLE * power, problem.matrix.size
    if (sums.residual / size > _LEFT_OUT * bound.shifts[counted]).any():
        return True
    kernel = problem.matrix.kernel
    if not counted.any() or size < 100 or kernel.sparse or not kernel.has_coordinates:
        return False
    sample = problem.among(np.sort(generator.choice(size, min(size, _SAMPLE), replace=False)))
    fitted = apply(sample.matrix, fit.selection._landmarks, fit.dual(bound.means))
    errors = (sample.targets() - fitted)[:, counted]
    points, distinct = np.unique(sample.matrix.points.data, axis=0, return_index=True)
    if len(points) < 100:
        return False
    # Signs, so that no outlier decides. For normal errors, their mean product
    # gives the correlation.
    signs = np.sign(errors[distinct] - np.median(errors, axis=0))
    agreement = (signs * signs[_nearest(points)]).mean(axis=0)
    return bool((np.sin(np.pi / 2 * agreement) > _CORRELATION).any())


def _nearest(points: Tile) -> Array:
    """For each point, another; by distance once every column has the same spread."""
    sizes = np.abs(points).max(axis=0)
    points = points / np.where(sizes > 0, sizes, 1)
    spreads = points.std(axis=0)
    alike = Gaussian(np.where(spreads > 1e-15, spreads, 1) * len(sizes) ** 0.5)(points)
    np.fill_diagonal(alike, -1)
    return alike.argmax(axis=1)
