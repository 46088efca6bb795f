"""Landmarks for a linear kernel that lose nothing to rounding.

An entry x·y is rounded on the scale of the largest column's square. A column that is 1e-7 of that
one is then lost from A, though X holds it to nine digits. With orthonormal vectors Q as landmarks,
L is the identity and F is XQ, which keeps those digits.
"""

import dataclasses

import numpy as np
import scipy.linalg

from ..._base.products import EPSILON
from ..._base.typing import Array
from ...kernels._origin import is_linear
from ...matrices._matrix import Matrix
from ...matrices._points import spread_rows
from .._selection import Selection
from ._choice import factor_on_given

#: The least number of rows that set the directions of the axes.
_SAMPLE = 500
#: The most entries of that sample, if it has to be made dense.
_MOST_DENSE = 2**26
#: A pivot below this share of the largest diagonal entry has fewer than seven good digits.
BLURRED = 1e-9


def linear_rank(matrix: Matrix) -> int | None:
    """For a linear kernel, a number that its rank cannot exceed."""
    kernel = matrix.kernel
    return kernel.dim + 1 if kernel.formula is not None and is_linear(kernel.formula) else None


def may_have_lost_rank(matrix: Matrix, chosen: Selection) -> bool:
    """Whether the last pivots, or the rows that retired, may be at the rounding of the entries
    though they are not at that of the points."""
    if chosen.stop_reason == "exhausted" and chosen.rank < matrix.kernel.dim:
        return True
    return bool((np.abs(chosen.cholesky.diagonal()) ** 2 < BLURRED * matrix.peak).any())


def axes_of(matrix: Matrix, most: int, centred: bool = False) -> Selection | None:
    """The points of some rows, made orthonormal, if at most so many span all the points of a linear
    kernel. The first lie along the points' largest directions, about their mean if ``centred``, so
    that F's columns hardly overlap."""
    kernel = matrix.kernel
    if linear_rank(matrix) is None or kernel.point_dtype != np.float64:
        return None
    if min(kernel.dim, matrix.size) > most:
        return None
    count = min(matrix.size, max(_SAMPLE, 2 * kernel.dim))
    if kernel.sparse and count * kernel.dim > _MOST_DENSE:
        return None
    matrix = matrix.on_dense_tiles(kernel.formula)
    rows = spread_rows(matrix.size, count)
    sample = matrix.points.read(rows)
    sample = sample - centred * sample.mean(axis=0)
    Q, _, order = scipy.linalg.qr(sample.T, mode="economic", pivoting=True)
    candidates = np.vstack([Q.T, np.zeros(kernel.dim)])  # the origin stands for any constant term
    among = matrix.among(np.ascontiguousarray(candidates))
    axes = factor_on_given(among, np.arange(among.size), None, None, keep=False).selection()
    if axes.rank > most:
        return None
    return dataclasses.replace(axes, pivots=rows[order[axes.pivots % count]])


def factor_on_axes(matrix: Matrix, axes: Selection) -> Array:
    """F, turned so that its columns are orthogonal, without those at the rounding of the points."""
    F = axes.transform(matrix.points.data, n_threads=matrix.call.given_threads)
    U, sizes, _ = scipy.linalg.svd(F, full_matrices=False)
    return np.asarray((U * sizes)[:, sizes > 16 * EPSILON["d"] * np.linalg.norm(sizes)])
