"""Levels as coordinates: by their mean targets, or one-hot."""

from typing import NamedTuple

import numpy as np

from .._base.typing import Array
from ._records import Records

#: A level has the means of at most this many targets.
_MOST_TARGETS = 8
_FOLDS = 10
#: Levels with fewer measurements each than this would give their own targets away.
_AMPLE = 20


class Embedding(NamedTuple):
    """The coordinates of one column."""

    #: A row for each level, and then one for ``NEUTRAL``.
    of_levels: Array
    #: A row for each cell of the fit, if they do not have their levels' rows.
    of_cells: Array | None = None

    def scaled(self, factor: float | Array) -> "Embedding":
        of_cells = None if self.of_cells is None else self.of_cells * factor
        return Embedding(self.of_levels * factor, of_cells)


def one_hot(count: int) -> Embedding:
    """Any two levels are 1 apart."""
    if count == 2:
        return Embedding(np.array([[0.0], [1.0], [0.5]]))
    return Embedding(np.vstack([np.eye(count), np.zeros(count)]) / np.sqrt(2))


def by_means(codes: Array, searched: Records, targets: Array) -> Embedding:
    """With a deviation of 1. ``targets`` are those of the searched records, centred.

    Where levels are small, each cell gets the means of the cells in other folds."""
    count = int(codes.max()) + 1
    found = _shrunk_means(codes, count, searched, targets) if count > 2 else one_hot(count)
    spread = float(found.of_levels[codes].std(axis=0).max())
    return found.scaled(1 / (spread or 1))


def most_varied(targets: Array) -> Array:
    """A few of the outputs. Of one-hot labels, these are the commonest classes."""
    return targets[:, np.argsort(-targets.var(axis=0), kind="stable")[:_MOST_TARGETS]]


def _shrunk_means(codes: Array, count: int, searched: Records, targets: Array) -> Embedding:
    targets = most_varied(targets)
    weights = searched.weights * searched.say / searched.typical_weight
    places = codes[searched.cells] * _FOLDS + searched.cells % _FOLDS
    columns = [weights, *(weights * targets.T)]
    sums = np.column_stack([np.bincount(places, c, (count + 1) * _FOLDS) for c in columns])
    sums = sums.reshape(count + 1, _FOLDS, -1)
    whole = sums.sum(axis=1)
    doubt = _prior_weight(whole, (weights * targets.T**2).sum(axis=1))
    of_levels = whole[:, 1:] / (whole[:, :1] + doubt)
    if np.median(whole[:count, 0]) >= _AMPLE:
        return Embedding(of_levels)
    folds = np.arange(len(codes)) % _FOLDS
    others = whole[codes] - sums[codes, folds]
    # A level of one cell has no others, so no fit has seen what its own mean would say.
    is_shared = np.bincount(codes, minlength=count + 1) > 1
    return Embedding(of_levels * is_shared[:, None], others[:, 1:] / (others[:, :1] + doubt))


def _prior_weight(sums: Array, squares: Array) -> Array:
    """For each target, the variance within levels over that between them. ``sums`` has each level's
    weight, and then its weighted sums."""
    weights = sums[:, :1]
    total = weights.sum()
    used = np.count_nonzero(weights)
    explained = (sums[:, 1:] ** 2 / np.where(weights > 0, weights, 1)).sum(axis=0)
    within = np.maximum(squares - explained, 0) / max(total - used, 1)
    between = (explained - used * within) / total
    return np.asarray(np.clip(within / np.maximum(between, 1e-12), 0.1, 50))
