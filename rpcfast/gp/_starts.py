"""Where the search starts and how far it may go, in terms that no column's unit affects."""

import dataclasses
import functools
from collections.abc import Iterator

import numpy as np

from .._base.typing import Array, Tile
from ..kernels._elementary import Elementary
from ..kernels._formula import Constant, Formula, Product, Sum
from ..kernels._parameters import Parameters
from ..kernels.evaluate._native import FormulaKernel
from ._levels import AMPLITUDE_RANGE


def with_amplitudes(formula: Formula) -> Formula:
    """The same kernel, with a constant in each of its terms."""
    if isinstance(formula, Sum):
        return Sum(with_amplitudes(formula.left), with_amplitudes(formula.right))
    if _has_amplitudes(formula):
        return formula
    if isinstance(formula, Product) and len(formula.right._terms()) > 1:
        return Product(formula.left, with_amplitudes(formula.right))
    if isinstance(formula, Product):
        return Product(with_amplitudes(formula.left), formula.right)
    return Product(Constant(1.0), formula)


def _has_amplitudes(formula: Formula) -> bool:
    atoms = formula._atoms()
    return all(any(isinstance(atoms[n], Constant) for n in term) for term in formula._terms())


def times(amplitude: float, formula: Formula) -> Formula:
    """amplitude * formula, taken into the constants that it has."""
    if isinstance(formula, Constant):
        return Constant(amplitude * formula.value)
    if isinstance(formula, Sum):
        return Sum(times(amplitude, formula.left), times(amplitude, formula.right))
    if isinstance(formula, Product) and _has_amplitudes(formula.left):
        return Product(times(amplitude, formula.left), formula.right)
    if isinstance(formula, Product) and _has_amplitudes(formula.right):
        return Product(formula.left, times(amplitude, formula.right))
    return formula if amplitude == 1 else Product(Constant(amplitude), formula)


@dataclasses.dataclass
class Limits:
    """For each parameter, as a logarithm."""

    bounds: Array
    #: The change that counts as a step of 1.
    steps: Array
    #: For an amplitude, where the prior variance is three times that of y.
    ceilings: Array


class Scales:
    """The spread of a sample of the points. ``defaulted`` says which of the kernel's elementary
    parts had their bandwidth from the median, and so none from the user."""

    def __init__(self, kernel: FormulaKernel, tile: Tile, defaulted: list[bool]) -> None:
        self._kernel, self._tile, self._defaulted = kernel, tile, defaulted
        if not kernel.sparse:
            sizes = np.abs(tile).max(axis=0)
            sizes[sizes == 0] = 1
            spreads = (tile / sizes).std(axis=0)
            self._varies = spreads > 1e-15
            # A constant column gets a bandwidth at which it is ignored.
            self._spreads = sizes * np.where(self._varies, spreads, 1e3)
            self._lengths = sizes * np.maximum(np.sqrt(((tile / sizes) ** 2).mean(axis=0)), 1e-3)

    def natural(self, atom: Elementary) -> Array:
        """A bandwidth for each column, at which typical points are moderately alike."""
        if self._kernel.sparse:
            return np.asarray(atom.bandwidth)  # type: ignore[attr-defined]
        read = atom._read(self._kernel.dim)
        if hasattr(atom, "period"):
            return np.ones(len(read))
        spreads = self._spreads if atom._distance.is_metric else self._lengths
        return spreads[read] * max(self._varies[read].sum(), 1) ** (1 / atom._distance.degree)

    def starts(self) -> Iterator[list[FormulaKernel]]:
        """Families of kernels, of which the best of each is worth a search: the user's kernel,
        if they chose any bandwidth, and the natural bandwidths at several sizes."""
        formula = with_amplitudes(self._kernel.formula)
        atoms = formula._atoms()
        flags = iter(self._defaulted)
        free = [isinstance(atom, Elementary) and next(flags) for atom in atoms]
        has = [hasattr(atom, "bandwidth") for atom in atoms]
        if free != has or not any(has):
            yield [
                self._resized(formula, free, size) for size in _SIZES[: None if any(free) else 1]
            ]
        if any(has):
            yield [self._balanced(self._resized(formula, has, size)) for size in _SIZES]

    def _resized(self, formula: Formula, chosen: list[bool], size: float) -> FormulaKernel:
        atoms = formula._atoms()
        for number, atom in enumerate(atoms):
            if hasattr(atom, "bandwidth"):
                natural = self.natural(atom)
                sigma = natural * size if chosen[number] else atom.bandwidth + 0 * natural
                atoms[number] = dataclasses.replace(atom, bandwidth=sigma)
                size = size**0.5 if chosen[number] else size  # like parts must not start alike
        return self._bound(formula._with(iter(atoms)))

    def _bound(self, formula: Formula) -> FormulaKernel:
        return FormulaKernel(formula, self._kernel.dim, self._kernel.dtype, self._kernel.sparse)

    def _height(self, formula: Formula) -> float:
        return float(self._bound(formula).diagonal(self._tile[:500]).mean()) or 1.0

    def _balanced(self, kernel: FormulaKernel) -> FormulaKernel:
        """With the same prior variance in each part of a sum."""

        def even(formula: Formula) -> Formula:
            if isinstance(formula, Sum):
                return Sum(even(formula.left), even(formula.right))
            return times(1 / self._height(formula), formula)

        return self._bound(even(kernel.formula))

    def limits(self, parameters: Parameters, power: float) -> "Limits":
        vector, atoms = parameters.vector, parameters.atoms
        bounds, steps = np.column_stack([vector, vector]), np.ones(len(vector))
        ceilings = np.full(len(vector), np.inf)
        for slot in parameters.slots:
            atom, own = atoms[slot.atom], vector[slot.place]
            if slot.field == "bandwidth":
                centre = np.log(np.ravel(self.natural(atom))[: len(own)])
                room = np.log([1e-6, 1e5])
            elif slot.field == "period":  # the evidence is sharp in it: a step is part of a turn
                read = atom._read(self._kernel.dim)
                turns = self._spreads[read] * self._varies[read] / atom.period
                steps[slot.place] = 1 / (1 + 3 * (turns.max() if slot.tied else turns))
                centre, room = own, np.log([0.1, 10])
            else:
                terms = [term for term in parameters.kernel.formula._terms() if slot.atom in term]
                parts = (functools.reduce(Product, [atoms[n] for n in term]) for term in terms)
                centre = own + np.log(power / max(map(self._height, parts)))
                room, ceilings[slot.place] = np.log(AMPLITUDE_RANGE), centre + np.log(3)
            bounds[slot.place] = np.clip(centre[:, None] + room, -660, 660)
        bounds = np.column_stack(
            [np.minimum(bounds[:, 0], vector), np.maximum(bounds[:, 1], vector)]
        )
        return Limits(bounds, steps, ceilings)


_SIZES = (1, 1 / 4, 1 / 16, 1 / 64)
