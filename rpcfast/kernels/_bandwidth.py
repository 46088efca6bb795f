"""Finding a bandwidth: the median distance, in a kernel's own metric."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.products import double_dtype
from .._base.typing import Array, Tile
from ._bound import bind
from ._elementary import Elementary, Profile
from ._formula import Formula

MEDIAN_SAMPLE = 500


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class _Distance(Elementary):
    """The reduction itself."""

    metric: str
    period: Any = 1.0

    _metric = property(lambda self: self.metric)

    def _profile(self) -> Profile:
        return Profile("polynomial", first=1, steep=True)


def median_sample(count: int) -> Array:
    """The rows that the median looks at. They depend on nothing but their number."""
    if count <= MEDIAN_SAMPLE:
        return np.arange(count)
    uniform = (np.random.PCG64(0).random_raw(MEDIAN_SAMPLE) >> np.uint64(11)) * 2.0**-53
    return np.unique((uniform * count).astype(np.intp))


def resolved(formula: Formula, read_sample: Callable[[], Tile]) -> Formula:
    """With a number in place of each ``"median"``."""
    sample = functools.cache(read_sample)
    return formula._with(
        dataclasses.replace(atom, bandwidth=median_distance(atom, sample()))
        if getattr(atom, "_wants_median", False)
        else atom
        for atom in formula._atoms()
    )


def median_distance(atom: Elementary, sample: Tile) -> float:
    """Between points that differ, or 1 if none do. An inner product goes by Euclidean distance."""
    metric = "squared" if atom._metric == "inner" else atom._metric
    sparse, scale = not isinstance(sample, np.ndarray), 1.0
    if atom.columns is not None:
        sample = sample[:, atom._read(sample.shape[1])]
    if metric != "periodic":  # a power of two rescales exactly, and keeps the squares in range
        scale = 2.0 ** int(np.clip(np.frexp(abs(sample).max())[1], -1000, 1000))
    with np.errstate(under="ignore"):
        sample = sample.astype(double_dtype(sample.dtype)) / scale
    sample = sample.sorted_indices() if sparse else np.ascontiguousarray(sample)
    distance = _Distance(metric, getattr(atom, "period", 1.0))
    square = bind(distance, sample.shape[1], sample.dtype, sparse).block(sample, sample)
    lengths = square[(square > 0) & np.tri(len(square), k=-1, dtype=bool)] ** (1 / atom._power)
    return float(np.median(lengths)) * scale if len(lengths) else 1.0
