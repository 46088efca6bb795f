"""A formula's parameters as one vector of logarithms, and derivatives of its entries by them."""

import dataclasses

import numpy as np

from .._base.native import core
from .._base.typing import Array, Tile
from .evaluate._native import FormulaKernel
from .evaluate._program import Factor


@dataclasses.dataclass
class Slot:
    """A field of an atom, and its place in the vector. If it is ``tied``, its numbers move
    together, and the vector holds the first."""

    atom: int
    field: str
    place: slice
    tied: bool


class Parameters:
    """The fields that a kernel's atoms declare to be learned. A constant of 0 stays. For sparse
    points, so do periods, and ratios between bandwidths."""

    def __init__(self, kernel: FormulaKernel) -> None:
        self.kernel = kernel
        self.atoms = kernel.formula._atoms()
        self.slots: list[Slot] = []
        logs: list[float] = []
        for number, atom in enumerate(self.atoms):
            for field in atom._learned:
                value = getattr(atom, field)
                if np.all(value) and not (kernel.sparse and field == "period"):
                    tied = kernel.sparse or np.ndim(value) == 0
                    own = np.log(np.ravel(value)[: 1 if tied else None])
                    self.slots.append(
                        Slot(number, field, slice(len(logs), len(logs) + len(own)), tied)
                    )
                    logs += own.tolist()
        self.vector = np.array(logs)

    def moved(self, change: Array) -> FormulaKernel:
        """The kernel whose vector is ours plus ``change``."""
        atoms = list(self.atoms)
        ratios = np.exp(change)
        old = self.kernel
        for slot in self.slots:
            ratio = ratios[slot.place][0] if slot.tied else ratios[slot.place]
            value = getattr(atoms[slot.atom], slot.field) * ratio
            atoms[slot.atom] = dataclasses.replace(atoms[slot.atom], **{slot.field: value})
        return FormulaKernel(old.formula._with(iter(atoms)), old.dim, old.dtype, old.sparse)


class Derivatives:
    """Derivatives of Σ weights * entries. Raw ones add up over blocks; ``gradient`` sorts them."""

    def __init__(self, parameters: Parameters, kernel: FormulaKernel) -> None:
        self._parameters = parameters
        self._kernel = kernel
        by_column = {s.atom for s in parameters.slots if not s.tied or s.field == "period"}
        self._factors = [
            dataclasses.replace(factor, by_column=factor.atom in by_column)
            for factor in kernel.program.factors
        ]
        self._ends = np.cumsum([3 + 2 * self._columns(factor) for factor in self._factors])
        self.size = int(self._ends[-1])

    def _columns(self, factor: Factor) -> int:
        reductions = self._kernel.program.reductions
        return len(reductions[factor.reduction].weights) if factor.by_column else 0

    def source(self) -> "core.Source":
        return self._kernel.source_of(self._factors)

    def block(self, tile: Tile, landmarks: Tile, weights: Array) -> Array:
        raw = np.zeros(self.size)
        if weights.size:
            basis = core.Basis(self.source(), factored=False, flush=True)
            basis.adopt(core.Rows(landmarks.shape[0], landmarks))
            core.contract(basis, core.Rows(len(weights), tile), np.ascontiguousarray(weights), raw)
        return raw

    def diagonal(self, tile: Tile, weights: Array) -> Array:
        if self._kernel.constant_diagonal is not None:
            tile = tile[:1]
            weights = weights.sum(keepdims=True)
        runs = [slice(at, at + 96) for at in range(0, len(weights), 96)]
        return np.sum([self.block(tile[r], tile[r], np.diag(weights[r])) for r in runs], axis=0)

    def gradient(self, raw: Array) -> Array:
        """By the parameters. A matrix of raw derivatives gives a column for each of its own."""
        parameters = self._parameters
        gradient = np.zeros((len(parameters.vector), *raw.shape[1:]))
        for factor, own in zip(self._factors, np.split(raw, self._ends[:-1]), strict=True):
            scale, stretch, shape = own[:3]
            shares, periods = np.split(own[3:], 2)
            for slot in parameters.slots:
                if slot.atom in factor.constants:
                    gradient[slot.place] += scale
                elif slot.atom == factor.atom and slot.field == "bandwidth":
                    degree = parameters.atoms[slot.atom]._distance.degree
                    gradient[slot.place] -= degree * (stretch if slot.tied else shares)
                elif slot.atom == factor.atom and slot.field == "period":
                    gradient[slot.place] += periods.sum(axis=0) if slot.tied else periods
                elif slot.atom == factor.atom:
                    gradient[slot.place] += shape
        return gradient
