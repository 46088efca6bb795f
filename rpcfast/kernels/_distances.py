"""Distances for the points that the micro-kernels do not take: complex, and wide sparse."""

import numpy as np
import scipy.sparse

from .._base.native import core
from .._base.typing import Array, Tile

#: An expanded distance is computed again if its terms are this many times larger than it.
_CANCELLATION = 16


def distances(tile: Tile, landmarks: Tile, weights: Array, power: int) -> Array:
    """Σ |w (x - y)|^power for each pair, in double precision; ``power`` is 1 or 2."""
    if scipy.sparse.issparse(tile):
        return _sparse_distances(tile, landmarks, weights, power)
    total = np.zeros((len(tile), len(landmarks)))
    for x, y, weight in zip(tile.T, landmarks.T, weights.astype(float), strict=True):
        total += (np.abs(x[:, None] - y) * weight) ** power
    return total


def inner_products(tile: Tile, landmarks: Tile, weights: Array) -> Array:
    """Σ (w x) conj(w y) for each pair."""
    product = scaled(tile, weights) @ scaled(landmarks, weights).conj().T
    return product.toarray() if scipy.sparse.issparse(product) else product


def scaled(tile: Tile, weights: Array) -> Tile:
    if not scipy.sparse.issparse(tile):
        return tile * weights
    values = tile.data * weights[tile.indices].astype(float)
    return scipy.sparse.csr_array((values, tile.indices, tile.indptr), shape=tile.shape)


def sparse_sizes(tile: Tile, power: int) -> Array:
    return np.asarray((abs(tile) ** power).sum(axis=1)).ravel()


def _sparse_distances(tile: Tile, landmarks: Tile, weights: Array, power: int) -> Array:
    x, y = scaled(tile, weights), scaled(landmarks, weights)
    sizes = sparse_sizes(x, power)[:, None] + sparse_sizes(y, power)
    if power == 2:
        total = sizes - 2 * (x @ y.conj().T).toarray().real
    elif x.dtype.kind == "c":
        total = np.zeros_like(sizes)  # no expansion: every pair goes by differences
    else:
        total = sizes - _overlap(x, y.tocsc())
    rows, cols = np.nonzero(~(sizes <= _CANCELLATION * total))
    for start in range(0, len(rows), 4096):
        i, j = rows[start : start + 4096], cols[start : start + 4096]
        total[i, j] = sparse_sizes(scaled(tile[i] - landmarks[j], weights), power)
    return total


def _overlap(x: Tile, y: Tile) -> Array:
    out = np.zeros((x.shape[0], y.shape[0]))
    x_starts, features, y_starts, owners = (
        index.astype(np.intp) for index in (x.indptr, x.indices, y.indptr, y.indices)
    )
    core.shared_overlap(x_starts, features, x.data, y_starts, owners, y.data, out)
    return out
