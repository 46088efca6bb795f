"""Finding equal rows, by a 64-bit key for each."""

import numpy as np

from .typing import Array, Tile


def row_keys(parts: list[Tile]) -> Array:
    """A hash of each row of these arrays of doubles, side by side. They may be CSR. NaN equals NaN,
    and −0 equals 0."""
    keys = np.zeros(parts[0].shape[0], np.uint64)
    generator = np.random.default_rng(0)
    for part in parts:
        if isinstance(part, np.ndarray):
            for column in part.T:
                bits = np.where(np.isnan(column), np.inf, column + 0.0).view(np.uint64)
                keys = _mixed(keys + _mixed(bits + generator.integers(2**63, dtype=np.uint64)))
        else:
            mixed = _mixed(_mixed(part.data.view(np.uint64)) + part.indices.astype(np.uint64))
            running = np.append(np.uint64(0), np.cumsum(mixed * (part.data != 0)))
            keys += np.diff(running[part.indptr])
    return keys


def copy_numbers(keys: Array) -> Array:
    """For each row, how many earlier rows have its key."""
    order = np.argsort(keys, kind="stable")
    ranked = keys[order]
    numbers = np.empty(len(keys), np.intp)
    numbers[order] = np.arange(len(keys)) - np.searchsorted(ranked, ranked)
    return numbers


def _mixed(bits: Array) -> Array:
    """Each bit of the result depends on all of the argument's."""
    for _ in range(2):
        bits = (bits ^ (bits >> np.uint64(32))) * np.uint64(0xD6E8FEB86659FD93)
    return bits ^ (bits >> np.uint64(32))
