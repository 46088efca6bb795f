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
    square = bind(part, sample.shape[1], sample.dtype, sparse).block(sample, sample)
    lengths = square[(square > 0) & np.tri(len(square), k=-1, dtype=bool)] ** (1 / distance.degree)
    return float(np.median(lengths)) * scale if len(lengths) else 1.0
