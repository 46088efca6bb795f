"""Checking a bandwidth, or finding one."""

from typing import Any

import numpy as np
import scipy.sparse

from .._base.arguments import as_number
from .._base.convert import as_finite
from .._base.products import as_real, double_dtype
from .._base.typing import Array, Tile
from ._distances import distances

MEDIAN_SAMPLE = 500


def as_bandwidth(bandwidth: Any, dim: int, dtype: np.dtype[Any]) -> float | Array:
    if isinstance(bandwidth, str):
        raise ValueError(
            f"bandwidth={bandwidth!r} is not known; give a positive number, one per feature, "
            "or 'median'."
        )
    value: float | Array
    if np.ndim(bandwidth) == 0:
        value = least = most = as_number("bandwidth", bandwidth, positive=True)
    else:
        value = np.array(as_finite("bandwidth", bandwidth, np.dtype(float)))
        if value.shape != (dim,):
            raise ValueError(
                f"bandwidth has shape {value.shape}, but X has {dim} columns; "
                "give one number, or one per column."
            )
        least, most = value.min(), value.max()
        as_number(f"bandwidth[{value.argmin()}]", float(least), positive=True)
        value.flags.writeable = False
    # Within this range, differences on the scale of the bandwidth are normal numbers.
    limit = 1e30 if dtype.char in "fF" else 1e290
    if least < 1 / limit or most > limit:
        raise ValueError(
            f"bandwidth must lie between {1 / limit:g} and {limit:g} for points of type {dtype}, "
            f"got {most if most > limit else least:g}. Rescale the points."
        )
    return value


def median_sample(count: int) -> Array:
    """The rows that the median looks at. They depend on nothing but their number."""
    if count <= MEDIAN_SAMPLE:
        return np.arange(count)
    uniform = (np.random.PCG64(0).random_raw(MEDIAN_SAMPLE) >> np.uint64(11)) * 2.0**-53
    return np.unique((uniform * count).astype(np.intp))


def median_distance(sample: Tile, power: int) -> float:
    """The median ℓ1 or ℓ2 distance between points that differ, or 1 if none do."""
    from scipy.spatial.distance import pdist

    # A power of two rescales exactly, and keeps the squares in range.
    scale = 2.0 ** int(np.clip(np.frexp(abs(sample).max())[1], -1000, 1000))
    with np.errstate(under="ignore"):
        sample = sample.astype(double_dtype(sample.dtype)) / scale
        if scipy.sparse.issparse(sample) or (power == 1 and sample.dtype.kind == "c"):
            square = distances(sample, sample, np.ones(sample.shape[1]), power)
            lengths = square[np.triu_indices(len(square), 1)] ** (1 / power)
        else:
            lengths = pdist(as_real(sample), "cityblock" if power == 1 else "euclidean")
    lengths = lengths[lengths > 0]
    return float(np.median(lengths)) * scale if len(lengths) else 1.0
