"""What can be seen of single columns and pairs of them, before any kernel is known.

The search starts with like bandwidths for all columns. It has no slope to follow from there if
a few columns matter among many, or if one matters on a far finer scale than the others.
"""

import numpy as np

from .._base.products import assemble_gram, gram_share
from .._base.typing import Array

_BINS, _MOST_ROWS, _MOST_COLUMNS = 6, 4000, 200


def useful_columns(tile: Array, targets: Array) -> Array | None:
    """A mask, if some columns clearly matter and are at most half of all. It goes by the means of y
    over a coarse grid on each pair of columns."""
    tile, targets = tile[:_MOST_ROWS], targets[:_MOST_ROWS, :3]
    size, dim = tile.shape
    if not (4 <= dim <= _MOST_COLUMNS and size >= 5 * _BINS**2):
        return None
    edges = np.quantile(tile, np.arange(1, _BINS) / _BINS, axis=0)
    cells = (tile > edges[:, None]).sum(axis=0)[:, :, None] == np.arange(_BINS)
    flags, scores = cells.reshape(size, -1).astype(np.float32), np.zeros(dim)

    def sums(weights: Array) -> Array:
        """Over each cell of each pair of columns. The weights must not be negative."""
        share = gram_share(flags, np.empty((size, 0)), weights, False)
        return assemble_gram(share, np.zeros(1, bool)).reshape(dim, _BINS, dim, _BINS)

    counts = sums(np.ones(size))
    for y in targets.T:
        ranks = np.searchsorted(np.sort(y), y) / size
        excess = (sums(ranks) - ranks.mean() * counts) / (ranks.std() or 1)
        # By chance alone, each sum of squares would have about the law of a χ².
        squares = (excess**2 / np.maximum(counts, 1)).sum(axis=(1, 3))
        alone, freedom = squares.diagonal(), (_BINS - 1) ** 2
        together = (squares - alone - alone[:, None] - freedom) / (2 * freedom) ** 0.5
        scores = np.max(
            [scores, together.max(axis=0), (alone - _BINS) / (3 * _BINS) ** 0.5], axis=0
        )
    useful = scores > 6
    return useful if 0 < useful.sum() <= dim / 2 else None


def fine_bandwidths(tile: Array, targets: Array) -> Array:
    """For each column along which y changes within a small part of its range, as with the codes of
    categories, about how far apart rows can be and still be alike. For the others, NaN."""
    tile, y = tile[:_MOST_ROWS], targets[:_MOST_ROWS, 0]
    (size, dim), ranks = tile.shape, np.searchsorted(np.sort(y), y)
    found, lags = np.full(dim, np.nan), 2 ** np.arange(max(int(np.log2(size / 16)), 0))
    for column in range(dim if dim > 1 and len(lags) > 3 and dim <= _MOST_COLUMNS else 0):
        order = np.argsort(tile[:, column], kind="stable")
        x, along = tile[order, column], ranks[order]
        # The variogram: how unlike y is between rows that stand this many places apart.
        unlike = np.array([np.square(along[lag:] - along[:-lag]).mean() for lag in lags])
        if unlike[0] < unlike[-1] * (1 - 6 / size**0.5):
            lag = lags[np.argmax(unlike > (unlike[0] + unlike[-1]) / 2)]
            found[column] = np.minimum(gaps := x[lag:] - x[:-lag], np.quantile(gaps, 0.9)).mean()
    return np.where(found > 0, found, np.nan)
