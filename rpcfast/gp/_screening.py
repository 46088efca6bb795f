"""What can be seen of single columns and pairs of them, before any kernel is known.

The search starts with like bandwidths for all columns. It has no slope to follow from there if
a few columns matter among many, or if one or two matter on a far finer scale than the others.
"""

import itertools
import math

import numpy as np

from .._base.products import assemble_gram, gram_share
from .._base.typing import Array

_BINS = 6
_MOST_ROWS = 4000
_MOST_COLUMNS = 200
#: Detail in a plane takes more rows to see, and there are many planes.
_PLANE_ROWS = 10_000
_PLANE_COLUMNS = 20


def useful_columns(tile: Array, targets: Array) -> Array | None:
    """A mask, if some columns clearly matter and are at most half of all. It goes by the means of y
    over a coarse grid on each pair of columns."""
    tile = tile[:_MOST_ROWS]
    targets = targets[:_MOST_ROWS, :3]
    size, dim = tile.shape
    if not (4 <= dim <= _MOST_COLUMNS and size >= 5 * _BINS**2):
        return None
    edges = np.quantile(tile, np.arange(1, _BINS) / _BINS, axis=0)
    cells = (tile > edges[:, None]).sum(axis=0)[:, :, None] == np.arange(_BINS)
    flags = cells.reshape(size, -1).astype(np.float32)
    significance = np.zeros(dim)

    def sums(weights: Array) -> Array:
        """Over each cell of each pair of columns. The weights must not be negative."""
        share = gram_share(flags, np.empty((size, 0)), weights, False)
        return assemble_gram(share, np.zeros(1, bool)).reshape(dim, _BINS, dim, _BINS)

    counts = sums(np.ones(size))
    for y in targets.T:
        ranks = _ranks(y)
        excess = (sums(ranks) - ranks.mean() * counts) / (ranks.std() or 1)
        # By chance alone, each sum of squares would have about the law of a χ².
        squares = (excess**2 / np.maximum(counts, 1)).sum(axis=(1, 3))
        alone = squares.diagonal()
        freedom = (_BINS - 1) ** 2
        together = (squares - alone - alone[:, None] - freedom) / (2 * freedom) ** 0.5
        significance = np.max(
            [significance, together.max(axis=0), (alone - _BINS) / (3 * _BINS) ** 0.5], axis=0
        )
    useful = significance > 6
    return useful if 0 < useful.sum() <= dim / 2 else None


def fine_bandwidths(tile: Array, targets: Array) -> Array:
    """For each column along which y changes within a small part of its range, as with the codes of
    categories, about how far apart rows can be and still be alike. For the others, NaN."""
    dim = tile.shape[1]
    found = np.full(dim, np.nan)
    y = _ranks(targets[:_MOST_ROWS, 0])
    lags = 2 ** np.arange(max(int(np.log2(len(y) / 16)), 0))
    if not (1 < dim <= _MOST_COLUMNS and len(lags) > 3):
        return found
    for column, x in enumerate(tile[:_MOST_ROWS].T):
        order = np.argsort(x, kind="stable")
        unlike = _variogram(y[order], lags)
        if _rises(unlike, len(y)):
            found[column] = _typical_gap(x[order], _halfway(unlike, lags))
    return np.where(found > 0, found, np.nan)


def fine_plane(tile: Array, targets: Array) -> Array:
    """The same for the pair of columns with the clearest detail, which neither may show by itself.
    Rows are taken in order along narrow strips of each plane, so the next row is a near one."""
    tile = tile[:_PLANE_ROWS]
    size, dim = tile.shape
    found = np.full(dim, np.nan)
    if not (2 < dim <= _PLANE_COLUMNS and size >= _MOST_ROWS):
        return found
    ranks = np.column_stack([_ranks(x) for x in tile.T])
    centred = ranks - ranks.mean(axis=0)
    y = _ranks(targets[:size, 0])
    slopes = np.linalg.lstsq(np.einsum("ij,ik", centred, centred), y @ centred, rcond=None)[0]
    y = y - np.einsum("ij,j", centred, slopes)  # a trend would hide the detail
    strips = math.isqrt(size)
    lags = 2 ** np.arange(max(int(np.log2(strips / 6)), 0) + 1)

    def along(pair: tuple[int, int]) -> Array:
        order = np.argsort(np.floor(ranks[:, pair[0]] * strips) + ranks[:, pair[1]])
        return _variogram(y[order], lags)

    variograms = {pair: along(pair) for pair in itertools.combinations(range(dim), 2)}
    pair = min(variograms, key=lambda at: variograms[at][0] / (variograms[at][-1] or 1))
    if _rises(variograms[pair], size):
        places = _halfway(variograms[pair], lags) * strips
        for column in pair:
            found[column] = _typical_gap(np.sort(tile[:, column]), places) or np.nan
    return found


def _ranks(values: Array) -> Array:
    return np.asarray(np.searchsorted(np.sort(values), values) / len(values))


def _variogram(y: Array, lags: Array) -> Array:
    """How unlike y is between rows that stand this many places apart."""
    return np.array([np.square(y[lag:] - y[:-lag]).mean() for lag in lags])


def _rises(unlike: Array, size: int) -> bool:
    """By more than chance would have it."""
    return bool(unlike[0] < unlike[-1] * (1 - 6 / size**0.5))


def _halfway(unlike: Array, lags: Array) -> int:
    return int(lags[np.argmax(unlike > (unlike[0] + unlike[-1]) / 2)])


def _typical_gap(ordered: Array, places: int) -> float:
    gaps = ordered[places:] - ordered[:-places]
    return float(np.minimum(gaps, np.quantile(gaps, 0.9)).mean())
