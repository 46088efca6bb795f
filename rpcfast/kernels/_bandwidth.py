"""Finding a bandwidth: the median distance, in a kernel's own metric."""

import dataclasses
from collections.abc import Callable

import numpy as np

from .._base.products import double_dtype
from .._base.typing import Array, Tile
from ._elementary import Elementary
from ._formula import Formula
from .evaluate._binding import bind
from .evaluate._records import IDENTITY, SQUARED, Part

MEDIAN_SAMPLE = 500
#: Distances are found a strip of rows at a time. These pairs within one would come twice.
_ABOVE = ~np.tri(96, k=-1, dtype=bool)


def median_sample(count: int) -> Array:
    """The rows that the median looks at. They depend on nothing but their number."""
    if count <= MEDIAN_SAMPLE:
        return np.arange(count)
    uniform = (np.random.PCG64(0).random_raw(MEDIAN_SAMPLE) >> np.uint64(11)) * 2.0**-53
    return np.unique((uniform * count).astype(np.intp))


def resolved(formula: Formula, read_sample: Callable[[], Tile]) -> Formula:
    """With a number in place of each ``"median"``."""
    if not any(getattr(atom, "_wants_median", False) for atom in formula._atoms()):
        return formula
    sample = read_sample()
    return formula._with(
        dataclasses.replace(atom, bandwidth=median_distance(atom, sample))
        if getattr(atom, "_wants_median", False)
        else atom
        for atom in formula._atoms()
    )


def median_distance(atom: Elementary, sample: Tile) -> float:
    """Between points that differ, or 1 if none do. An inner product goes by Euclidean distance."""
    distance = atom._distance if atom._distance.is_metric else SQUARED
    sparse = not isinstance(sample, np.ndarray)
    scale = 1.0
    if atom.columns is not None:
        sample = sample[:, atom._read(sample.shape[1])]
    part = Part(distance, IDENTITY, np.ones(sample.shape[1]))
    if hasattr(atom, "period"):
        part.periods = part.bandwidths * atom.period
    else:  # a power of two rescales exactly, and keeps the squares in range
        scale = 2.0 ** int(np.clip(np.frexp(abs(sample).max())[1], -1000, 1000))
    with np.errstate(under="ignore"):
        sample = sample.astype(double_dtype(sample.dtype)) / scale
    sample = sample.sorted_indices() if sparse else np.ascontiguousarray(sample)
    kernel = bind(part, sample.shape[1], sample.dtype, sparse)
    count = sample.shape[0]
    sums = np.empty(count * (count + len(_ABOVE)) // 2)
    filled = 0
    for first in range(0, count, len(_ABOVE)):
        last = min(first + len(_ABOVE), count)
        strip = sums[filled : filled + (last - first) * last].reshape(-1, last)
        if kernel.native:
            kernel.fill_natively(sample[first:last], sample[:last], strip, among=sample)
        else:
            strip[:] = kernel.block(sample[first:last], sample)[:, :last].real
        np.copyto(strip[:, first:], 0, where=_ABOVE[: len(strip), : len(strip)])
        filled += strip.size
    return _middle_length(sums[:filled], distance.degree) * scale or 1.0


def _middle_length(sums: Array, degree: int) -> float:
    """The median root of those sums that are positive; 0 if none is. It reorders them."""
    unequal = int(np.count_nonzero(sums > 0))
    if not unequal:
        return 0.0
    upper = len(sums) - unequal + unequal // 2
    sums.partition(upper)
    middle = np.array([sums[upper] if unequal % 2 else sums[:upper].max(), sums[upper]])
    return float((middle ** (1 / degree)).mean())
