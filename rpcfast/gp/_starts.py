"""Where the search starts and how far it may go, in terms that no column's unit affects.

A kernel is given here by its *change*: what to add to the logarithms of its parameters.
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._base.typing import Array, Tile
from ..kernels._elementary import Elementary
from ..kernels._formula import Product
from ..kernels._parameters import Parameters
from ..kernels.evaluate._native import FormulaKernel
from ._amplitude import AMPLITUDE_RANGE
from ._screening import fine_bandwidths, fine_plane, useful_columns


def spreads_of(tile: Array) -> Array:
    """Each column's deviation, which a few wild cells cannot inflate; 0 if it is constant."""
    sizes = np.abs(tile).max(axis=0)
    scaled = tile / np.where(sizes > 0, sizes, 1)
    spreads = scaled.std(axis=0)
    for share in (0.25, 0.05):  # the quartiles of a rare flag are equal, and so say nothing
        bulk = 3 * np.subtract(*np.quantile(scaled, [1 - share, share], axis=0))
        spreads = np.where(bulk > 1e-15, np.minimum(spreads, bulk), spreads)
    return sizes * np.where(spreads > 1e-15, spreads, 0)


class Scales:
    """What a sample of the points says of a kernel's parameters."""

    def __init__(self, parameters: Parameters, tile: Tile, variance: float, groups: Array) -> None:
        """Columns with the same number in ``groups`` share a bandwidth."""
        self._groups = groups
        self._group_sizes = np.bincount(groups)[groups]
        self._parameters = parameters
        self._sample = tile
        self._variance = variance
        self._terms = parameters.kernel.formula._terms()
        self._bandwidths = [slot for slot in parameters.slots if slot.field == "bandwidth"]
        #: For each term, which parameters multiply it.
        self._constants = np.zeros((len(self._terms), len(parameters.vector)))
        for slot in (slot for slot in parameters.slots if slot.field == "value"):
            self._constants[:, slot.place] = [[slot.atom in term] for term in self._terms]
        #: The change to bandwidths at which typical points are moderately alike.
        self.natural = np.zeros(len(parameters.vector))
        if parameters.kernel.sparse:
            return
        sizes = np.abs(tile).max(axis=0)
        self._spreads = spreads_of(tile)
        self._sizes = np.where(sizes > 0, sizes, 1)
        self._lengths = np.hypot(self._spreads, np.median(np.abs(tile), axis=0))
        for slot in self._bandwidths:
            logs = np.log(self._natural(parameters.atoms[slot.atom], slot.tied))
            self.natural[slot.place] = logs - parameters.vector[slot.place]

    def _natural(self, atom: Elementary, tied: bool) -> Array:
        read = atom._read(self._parameters.kernel.dim)
        if hasattr(atom, "period"):
            return np.ones(1 if tied else len(read))
        centred = atom._distance.is_metric or getattr(atom, "origin", None) is not None
        spreads = (self._spreads if centred else self._lengths)[read]
        degree = atom._distance.degree
        if tied and (widest := spreads.max()):
            return widest * ((spreads / widest) ** degree).sum(keepdims=True) ** (1 / degree)
        groups = self._groups[read]
        if self._group_sizes[read].max() > 1:
            spreads = np.sqrt(np.bincount(groups, spreads**2))[groups]
        # A constant column gets a bandwidth at which it is ignored.
        widths = np.where(spreads > 0, spreads, 1e3 * self._sizes[read])
        count = max(len(np.unique(groups[spreads > 0])), 1)
        return (widths * count ** (1 / degree))[: 1 if tied else None]

    def families(self, unset: set[int], sizes: Array, targets: Array) -> list[list[Array]]:
        """Kernels of which the best in each family is worth a search, each with the variance of y.

        One family keeps any bandwidths that the user chose: those of atoms not in ``unset``.
        Another has natural ones, and the rest follow what screening sees of the sample's targets.
        The bandwidths that vary do so by the factors ``sizes``.
        """
        families = []
        every = {slot.atom for slot in self._bandwidths}
        if every - unset or not every:
            some = sizes if every & unset else sizes[:1]
            families.append([self._resized(unset, size, balanced=False) for size in some])
        if every:
            families.append([self._resized(every, size, balanced=True) for size in sizes])
        if all(slot.tied for slot in self._bandwidths):
            return families
        useful = useful_columns(self._sample, targets)
        if useful is not None:
            is_useless = np.bincount(self._groups, useful)[self._groups] == 0
            families.append([self._widened(change, is_useless) for change in families[-1]])
        coarse = families[-1][:2]
        fine = np.where(self._group_sizes > 1, np.nan, fine_bandwidths(self._sample, targets))
        if not np.isnan(fine).all():
            families.append([self._set_to(change, fine) for change in coarse])
        plane = np.where(self._group_sizes > 1, np.nan, fine_plane(self._sample, targets))
        if (np.isnan(fine) & ~np.isnan(plane)).any():
            plain = self._resized(every, 1, balanced=True)
            families.append([self._set_to(plain, plane)])
        return families

    def _by_column(self) -> Iterator[tuple[slice, Any, Array]]:
        """For each atom with a bandwidth for each column: its place, itself, and its columns."""
        for slot in self._bandwidths:
            if not slot.tied:
                atom = self._parameters.atoms[slot.atom]
                yield slot.place, atom, atom._read(len(self._groups))

    def _widened(self, change: Array, columns: Array) -> Array:
        found = change.copy()
        for place, _, read in self._by_column():
            found[place] += np.log(100) * columns[read]
        return found

    def _set_to(self, change: Array, bandwidths: Array) -> Array:
        """But where they are NaN."""
        found = change.copy()
        for place, atom, read in self._by_column():
            if atom._distance.is_metric and not hasattr(atom, "period"):
                wanted = np.log(bandwidths[read] / atom.bandwidth)
                found[place] = np.where(np.isnan(wanted), change[place], wanted)
        return found

    def _resized(self, atoms: set[int], size: float, balanced: bool) -> Array:
        change = np.zeros(len(self.natural))
        for slot in (slot for slot in self._bandwidths if slot.atom in atoms):
            change[slot.place] = self.natural[slot.place] + np.log(size)
            size = size**0.5 if size < 1 else 2 * size  # like parts must not start alike
        heights = self._heights(change)
        shares = heights * (heights > 0).sum() if balanced else heights.sum() * (heights > 0)
        return change + self.scaling(
            np.log(self._variance / np.where(shares > 0, shares, self._variance))
        )

    def scaling(self, logs: Array | float) -> Array:
        """The change that multiplies the terms by these factors, as nearly as can be."""
        return np.linalg.pinv(self._constants) @ (logs * np.ones(len(self._terms)))

    def _heights(self, change: Array) -> Array:
        """Each term's typical prior variance."""
        kernel = self._parameters.moved(change)
        atoms = kernel.formula._atoms()
        form = (kernel.dim, kernel.dtype, kernel.sparse)
        terms = (functools.reduce(Product, [atoms[n] for n in term]) for term in self._terms)
        return np.array(
            [FormulaKernel(term, *form).diagonal(self._sample[:500]).mean() for term in terms]
        )

    def ceilings(self, share: float) -> Array:
        """For each amplitude, the change at which its term has this share of the variance of y."""
        highest = (self._constants.T * self._heights(self.natural)).max(axis=1)
        known = np.where(highest > 0, highest, 1)
        return np.where(highest > 0, np.log(share * self._variance / known), np.inf)

    def limits(self) -> tuple[Array, Array]:
        """The bounds of each change, which include 0, and the change that counts as a step of 1."""
        parameters = self._parameters
        ceilings = self.ceilings(1)
        bounds = np.empty((len(self.natural), 2))
        steps = np.ones(len(self.natural))
        for slot in parameters.slots:
            atom = parameters.atoms[slot.atom]
            place = slot.place
            if slot.field == "bandwidth":
                bounds[place] = self.natural[place, None] + np.log([1e-6, 1e5])
            elif slot.field == "value":
                bounds[place] = np.log(AMPLITUDE_RANGE) + np.nan_to_num(ceilings[place], posinf=0)
            elif slot.field == "period":  # the evidence is sharp in it: a step is part of a turn
                turns = self._spreads[atom._read(parameters.kernel.dim)] / atom.period
                bounds[place] = np.log([0.1, 10])
                steps[place] = 1 / (1 + 3 * (turns.max() if slot.tied else turns))
            else:
                bounds[place] = np.log([1e-3, 1e5]) - parameters.vector[place, None]
        bounds = np.clip(bounds, *(edge - parameters.vector[:, None] for edge in (-650, 650)))
        return np.column_stack([np.minimum(bounds[:, 0], 0), np.maximum(bounds[:, 1], 0)]), steps
