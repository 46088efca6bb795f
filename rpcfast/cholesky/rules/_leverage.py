"""Ridge leverage scores, diag(A (A + shift·I)⁻¹): exact, and by recursive sampling."""

import math

import numpy as np
import scipy.linalg

from ..._base.products import cholesky_factor, double_dtype, solve_lower, squared_norms
from ..._base.typing import Array
from ...matrices._matrix import Matrix
from ...matrices._passes import columns
from .._basis import Basis
from .._sweeps import residual_diagonal


def draw_distinct(weights: Array, count: int, generator: np.random.Generator) -> Array:
    """Draw in proportion to ``weights`` without replacement; fewer if fewer are positive."""
    (rows,) = (weights > 0).nonzero()
    keys = np.log(generator.standard_exponential(len(rows))) - np.log(weights[rows])
    first = np.argpartition(keys, count)[:count] if count < len(rows) else np.arange(len(rows))
    return rows[first[np.argsort(keys[first])]]


def exact_scores(values: Array, vectors: Array, shift: float) -> Array:
    return squared_norms(vectors * np.sqrt(values / (values + shift)))


def shift_for_rank(values: Array, rank: int) -> float:
    """The shift at which the scores sum to ``rank``; 0 if A has no more rank than that."""
    from scipy.optimize import brentq

    if not 0 < rank < len(values):
        return 0.0
    bracket = math.log(values.min() / (2 * len(values))), math.log(2 * values.sum())
    return math.exp(brentq(lambda t: (values / (values + math.exp(t))).sum() - rank, *bracket))


def draw_by_recursive_scores(
    matrix: Matrix, count: int, generator: np.random.Generator
) -> tuple[Array, int]:
    """The recursive sampler of Musco and Musco (2017). Returns rows, and the entries it read.

    A weighted sample of a random half of the rows estimates the scores of them all, and that
    sample comes from a half of the half. The levels read about 2·count·N entries together.
    """
    order = generator.permutation(np.flatnonzero(matrix.diagonal > 0))
    if count == 0 or count >= len(order):
        return order[:count], 0
    sizes = [len(order)]
    while sizes[-1] > count:
        sizes.append(-(-sizes[-1] // 2))
    oversampling = max(1.0, math.log(count))
    head = math.ceil(count / (4 * oversampling))
    sample = order[: sizes[-1]]
    chances = np.ones(sizes[-1])
    evaluated = 0
    for size in reversed(sizes[:-1]):
        rows = np.arange(matrix.size) if size == len(order) else np.sort(order[:size])
        scores = _scores(matrix, rows, sample, chances, head)
        evaluated += len(sample) * (len(rows) + len(sample))
        if size < len(order):
            chances = np.minimum(1, oversampling * scores)
            kept = generator.random(size) < chances
            if not kept.any():
                kept = np.arange(size) < count
                chances = np.ones(size)
            sample = rows[kept]
            chances = chances[kept]
    return draw_distinct(np.minimum(1, scores), count, generator), evaluated


def _scores(matrix: Matrix, rows: Array, sample: Array, chances: Array, head: int) -> Array:
    """Those of ``rows``: their residuals over the shift, for LLᴴ = A[S, S] + shift·diag(chances).

    The shift is the weighted sample's eigenvalues beyond the first ``head``, over ``head``.
    """
    landmarks = matrix.points.read(sample)
    matrix.prefetch(sample)
    block = columns(matrix.among(landmarks), landmarks).astype(double_dtype(matrix.dtype))
    matrix.add_shift(block, sample)
    weights = chances**-0.5
    values = scipy.linalg.eigvalsh(block * weights[:, None] * weights)
    noise = 64 * float(np.finfo(matrix.dtype).eps) * values[-1] + 2 * max(0, -values[0])
    shift = max(values[:-head].sum() / head, noise)
    L = cholesky_factor(block + np.diag(shift * chances))
    basis = Basis.of(matrix.kernel, landmarks, L.astype(matrix.dtype), matrix.flush)
    residual = residual_diagonal(matrix.subset(rows) if len(rows) < matrix.size else matrix, basis)
    if matrix.shift is not None:  # the sweep has missed it in the sample's own entries
        own = block.diagonal().real - squared_norms(solve_lower(L, block).T)
        residual[np.searchsorted(rows, sample)] = np.maximum(own, 0)
    return residual / shift
