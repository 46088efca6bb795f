"""A formula as the micro-kernels take it: reductions, and terms that are products of factors.

src/simd/kernels.h describes the fields.
"""

import dataclasses
import math
from typing import Any

import numpy as np

from ..._base.products import real_dtype
from ..._base.typing import Array
from ._records import Distance, Part, Recipe


@dataclasses.dataclass
class Reduction:
    distance: Distance
    steep: bool
    normed: bool
    weights: Array
    columns: Array | None
    periods: Array | None
    origin: Array | None


@dataclasses.dataclass
class Factor:
    profile: str = "one"
    reduction: int = -1
    stretch: float = 1.0
    first: float = 0.0
    second: float = 0.0
    length: int = 0
    scale: float = 1.0
    by_column: bool = False
    #: The number of its elementary kernel among the formula's atoms; -1 in a constant term.
    atom: int = -1
    #: In the first factor of a term: the atoms whose product is the scale.
    constants: tuple[int, ...] = ()


class Program:
    def __init__(self, formula: Recipe, dim: int, dtype: np.dtype[Any], sparse: bool) -> None:
        parts: list[Any] = formula._parts(dim, dtype)
        own = {n: _reduction(p, dim, sparse) for n, p in enumerate(parts) if isinstance(p, Part)}
        self.parts = parts
        self.reductions: list[Reduction] = []
        factors = {}
        # The largest weights come first, so that sharing them shrinks s and its rounding errors.
        order = list(own)
        if len(order) > 1:
            order.sort(key=lambda n: -own[n].weights.max())
        for number in order:
            profile = parts[number].profile
            shared, stretch = self._share(own[number])
            stretch **= parts[number].distance.degree
            factors[number] = profile.name, shared, stretch, profile.first, profile.second
        for reduction in self.reductions:
            reduction.weights = reduction.weights.astype(real_dtype(dtype), copy=False)

        self.factors: list[Factor] = []
        for term in formula._terms():
            some = [Factor(*factors[n], atom=n) for n in term if n in own] or [Factor()]
            some[0].length = len(some)
            some[0].constants = tuple(n for n in term if n not in own)
            some[0].scale = math.prod(parts[n] for n in some[0].constants)
            self.factors += some
        #: k(x, x), if that is the same for every x. It then bounds every entry.
        self.constant_diagonal: float | None = None
        if all(reduction.distance.is_metric for reduction in self.reductions):
            self.constant_diagonal = sum(f.scale for f in self.factors if f.length)
        if not sum(f.scale for f in self.factors if f.length) < float(np.finfo(dtype).max) / 4:
            raise ValueError(f"The constants of {formula!r} overflow {dtype}. Rescale the kernel.")

    def _share(self, new: Reduction) -> tuple[int, float]:
        """The number of a reduction whose weights are proportional to these, and the ratio."""
        for number, old in enumerate(self.reductions):
            ratio = float(new.weights.max() / old.weights.max())
            if (
                old.distance == new.distance
                and (ratio == 1 if new.normed else ratio > 1e-4)
                and all(map(np.array_equal, _places(old), _places(new)))
                and np.allclose(ratio * old.weights, new.weights, 256 * np.finfo(float).eps, 0)
            ):
                old.steep = old.steep or new.steep
                old.normed = old.normed or new.normed
                return number, ratio
        self.reductions.append(new)
        return len(self.reductions) - 1, 1.0


def _places(reduction: Reduction) -> list[Any]:
    places = reduction.columns, reduction.periods, reduction.origin
    return [() if place is None else place for place in places]


def _reduction(part: Part, dim: int, sparse: bool) -> Reduction:
    profile = part.profile
    columns = part.columns
    periods = part.periods
    weights = profile.stretch ** (1 / part.distance.degree) / part.bandwidths
    if sparse and part.origin is not None:
        raise ValueError("A kernel with an origin would make sparse points dense; leave it out.")
    if sparse and columns is not None:  # every column has a weight, which is 0 if it is not read
        spread = np.array([np.zeros(dim), np.ones(dim)])
        spread[0, columns] = weights
        spread[1, columns] = 1 if periods is None else periods
        weights = spread[0]
        periods = None if periods is None else spread[1]
        columns = None
    return Reduction(
        part.distance, profile.steep, profile.normed, weights, columns, periods, part.origin
    )
