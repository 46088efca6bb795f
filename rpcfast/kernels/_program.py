"""A formula as the micro-kernels take it: reductions, and terms that are products of factors.

src/simd/kernels.h describes the fields.
"""

import dataclasses
import math
from typing import Any

import numpy as np

from .._base.products import real_dtype
from .._base.typing import Array
from ._elementary import Elementary
from ._formula import Constant, Formula


@dataclasses.dataclass
class Reduction:
    metric: str
    steep: bool
    normed: bool
    weights: Array
    columns: Array | None
    periods: Array | None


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
    def __init__(self, formula: Formula, dim: int, dtype: np.dtype[Any], sparse: bool) -> None:
        atoms = formula._atoms()
        own = {
            number: _reduction(atom, dim, dtype, sparse)
            for number, atom in enumerate(atoms)
            if isinstance(atom, Elementary)
        }
        self.reductions: list[Reduction] = []
        factors = {}
        # The largest weights come first, so that sharing them shrinks s and its rounding errors.
        for number in sorted(own, key=lambda number: -own[number].weights.max()):
            profile, (shared, stretch) = atoms[number]._profile(), self._share(own[number])
            stretch **= atoms[number]._power
            factors[number] = Factor(
                profile.name, shared, stretch, profile.first, profile.second, atom=number
            )
        for reduction in self.reductions:
            reduction.weights = reduction.weights.astype(real_dtype(dtype))

        self.factors: list[Factor] = []
        for term in formula._terms():
            some = [dataclasses.replace(factors[n]) for n in term if n in own] or [Factor()]
            some[0].length = len(some)
            some[0].constants = tuple(n for n in term if isinstance(atoms[n], Constant))
            some[0].scale = math.prod(atoms[n].value for n in some[0].constants)
            self.factors += some
        #: k(x, x), if that is the same for every x. It then bounds every entry.
        self.constant_diagonal: float | None = None
        if all(reduction.metric != "inner" for reduction in self.reductions):
            self.constant_diagonal = sum(f.scale for f in self.factors if f.length)
        if not sum(f.scale for f in self.factors if f.length) < float(np.finfo(dtype).max) / 4:
            raise ValueError(f"The constants of {formula!r} overflow {dtype}. Rescale the kernel.")

    def _share(self, new: Reduction) -> tuple[int, float]:
        """The number of a reduction whose weights are proportional to these, and the ratio."""
        for number, old in enumerate(self.reductions):
            ratio = float(new.weights.max() / old.weights.max())
            if (
                old.metric == new.metric
                and (ratio == 1 if new.normed else ratio > 1e-4)
                and all(map(np.array_equal, _places(old), _places(new)))
                and np.allclose(ratio * old.weights, new.weights, 4 * np.finfo(float).eps, 0)
            ):
                old.steep, old.normed = old.steep or new.steep, old.normed or new.normed
                return number, ratio
        self.reductions.append(new)
        return len(self.reductions) - 1, 1.0


def _places(reduction: Reduction) -> list[Any]:
    return [() if part is None else part for part in (reduction.columns, reduction.periods)]


def _reduction(atom: Elementary, dim: int, dtype: np.dtype[Any], sparse: bool) -> Reduction:
    profile, read = atom._profile(), atom._read(dim)
    weights = profile.stretch ** (1 / atom._power) / atom._per_column("bandwidth", dim, dtype)
    periods = atom._per_column("period", dim, dtype) if atom._metric == "periodic" else None
    columns = None if np.array_equal(read, np.arange(dim)) else read
    if sparse and columns is not None:  # every column has a weight, which is 0 if it is not read
        spread = np.array([np.zeros(dim), np.ones(dim)])
        spread[0, read], spread[1, read] = weights, 1 if periods is None else periods
        weights, periods, columns = spread[0], None if periods is None else spread[1], None
    return Reduction(atom._metric, profile.steep, profile.normed, weights, columns, periods)
