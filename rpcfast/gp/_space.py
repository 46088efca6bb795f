"""What the search may change, as a vector x within bounds."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.typing import Array
from ..kernels._amplitudes import with_amplitudes
from ..kernels._elementary import Elementary
from ..kernels._origin import is_alone
from ..kernels._parameters import Derivatives, Parameters, Slot
from ..kernels.evaluate._native import FormulaKernel
from ._amplitude import NOISE_RANGE
from ._noise import least_noise_of
from ._problem import Problem
from ._starts import Scales, spreads_of
from .approximations._interface import Evidence


class Space:
    """The change of a kernel's logarithmic parameters, and then the logarithms of the noises, are
    ``offset + jacobian @ x``. As constructed, all of them are free."""

    #: If not, ``at`` and ``gradient`` are overridden, and there are only the given starts.
    is_linear = True
    #: A function to use in place of ours, as scikit-learn's regressor takes one.
    optimizer: Callable[..., Any] | None = None
    #: If not, the evidence alone sets the noise, as scikit-learn's regressor promises.
    takes_priors = False

    def __init__(self, sample: Problem, unset: set[int], groups: Array | None = None) -> None:
        """``unset`` numbers the atoms whose bandwidth the user left to the data. Columns with the
        same number in ``groups`` share a bandwidth."""
        kernel: Any = sample.matrix.kernel
        noise = sample.noise
        self._sample = sample
        self._groups = np.arange(kernel.dim) if groups is None else groups
        self.unset = unset
        self.parameters = Parameters(kernel)
        points = sample.matrix.points.data
        self.scales = Scales(self.parameters, points, sample.variance, self._groups)
        #: The number of the kernel's parameters, which come first in x.
        self.own = len(self.parameters.vector)
        count = noise.free_count
        bounds, steps = self.scales.limits()
        self.bounds = np.vstack([bounds, np.log([NOISE_RANGE] * count) + np.log(sample.variance)])
        #: For each amplitude, where its term has three times the variance of y.
        self.ceilings = np.append(self.scales.ceilings(3), np.full(count, np.inf))
        self.steps = np.append(steps, np.ones(count))
        self.offset = np.zeros(len(self.steps))
        self.jacobian = np.eye(len(self.steps))
        #: Points to search from as they are, and a noise to start from.
        self.given: list[Array] = []
        self.given_noise = noise.learned if noise.is_set else None

    @property
    def free_count(self) -> int:
        return len(self.steps) - sum(len(places) - 1 for places in self._shared)

    @functools.cached_property
    def _shared(self) -> list[Array]:
        """The places in x of each set of bandwidths that move as one."""
        found = []
        for slot in self.parameters.slots:
            if slot.field == "bandwidth" and not slot.tied:
                groups = self._groups[self.parameters.atoms[slot.atom]._read(len(self._groups))]
                names, sizes = np.unique(groups, return_counts=True)
                found += [slot.place.start + np.flatnonzero(groups == n) for n in names[sizes > 1]]
        return found

    @functools.cached_property
    def _bandwidths(self) -> list[Slot]:
        return [slot for slot in self.parameters.slots if slot.field == "bandwidth"]

    def drift(self, x: Array) -> Array:
        """How far the first part's bandwidths have each moved from their natural proportions."""
        found = np.zeros(len(x))
        if self._bandwidths:
            place = self._bandwidths[0].place
            own = x[place] - self.scales.natural[place]
            found[place] = own - own.mean()
        return found

    def widths(self, x: Array) -> Array:
        """The logarithms of those bandwidths over their natural sizes, less the least of them."""
        if not self._bandwidths:
            return np.zeros(1)
        logs = (self.change(x) - self.scales.natural)[self._bandwidths[0].place]
        return np.asarray(logs - logs.min())

    def finest(self, x: Array) -> Array:
        """The drift of the bandwidths that have shrunk, for each part that reads those columns."""
        found = np.zeros(len(x))
        slots = self._bandwidths
        if not slots or slots[0].tied:
            return found
        atoms = self.parameters.atoms
        shrunk = np.minimum(self.drift(x)[slots[0].place], 0)
        for slot in slots:
            if atoms[slot.atom].columns == atoms[slots[0].atom].columns and not slot.tied:
                found[slot.place] = shrunk
        return found

    def families(self, sizes: Array) -> list[list[Array]]:
        return self.scales.families(self.unset, sizes, self._sample.targets())

    def at(self, problem: Problem, x: Array) -> Problem:
        logs = self.offset + np.einsum("ij,j->i", self.jacobian, x)
        moved = problem.with_kernel(self.parameters.moved(logs[: self.own]))
        return moved.with_learned(np.exp(logs[self.own :]))

    def change(self, x: Array) -> Array:
        return (self.offset + np.einsum("ij,j->i", self.jacobian, x))[: self.own]

    def nearest(self, change: Array, noises: Array | float) -> Array:
        """The x that comes nearest to this kernel and these noises."""
        logs = np.append(change, np.resize(np.log(noises), len(self.offset) - self.own))
        return np.clip(np.einsum("ij,j->i", self._inverse, logs - self.offset), *self.bounds.T)

    @functools.cached_property
    def _inverse(self) -> Array:
        return np.linalg.pinv(self.jacobian)

    def gradient(self, problem: Problem, x: Array, evidence: Evidence) -> Array:
        kernel: Any = evidence.problem.matrix.kernel
        return self.pulled_back(np.append(*evidence.gradient(Derivatives(self.parameters, kernel))))

    def pulled_back(self, slopes: Array) -> Array:
        """From derivatives by the kernel's parameters and each output's noise, to those by x."""
        by_noise = slopes[self.own :].reshape(len(self.offset) - self.own, -1, *slopes.shape[1:])
        both = np.concatenate([slopes[: self.own], by_noise.sum(axis=1)])
        return np.einsum("ij,i...->j...", self.jacobian, both)

    def moves(self, kernel: Any, tied: bool) -> tuple[Array, Array]:
        """A column for each way in which x may move, and the entry of x whose bounds limit it.

        If ``tied``, parts of the kernel whose bandwidths are proportional keep them so. They then
        share one distance, and so one set of neighbours."""
        moves = np.diag(self.steps)
        free = np.ones(len(self.steps), bool)
        leaders: dict[int, slice] = {}
        reductions = {factor.atom: factor.reduction for factor in kernel.program.factors}
        for slot in self._bandwidths:
            if tied and not slot.tied:
                leader = leaders.setdefault(reductions[slot.atom], slot.place)
                if leader != slot.place:
                    moves[slot.place, leader] = moves[leader, leader]
                    moves[slot.place, slot.place.start] = 1
                    free[slot.place.start + 1 : slot.place.stop] = False
        for places in self._shared:
            if free[places].all():
                moves[:, places[0]] = moves[:, places].sum(axis=1)
                free[places[1:]] = False
        return moves[:, free], np.flatnonzero(free)


class _OwnSpace(Space):
    takes_priors = True


def formula_space(
    sample: Problem,
    defaulted: list[bool],
    groups: Array | None = None,
    least_noise: float | None = None,
) -> Space:
    """For the sample's own kernel, with an amplitude for each term and a bandwidth for each column.
    ``defaulted`` says, for each elementary kernel, whether its bandwidth is the median. Columns
    with the same number in ``groups`` share one. ``least_noise`` is a share of y's variance; by
    default, the sample's targets decide it."""
    if least_noise is None:
        least_noise = least_noise_of(np.asarray(sample.y), sample.matrix.size)
    per_column = groups is None or len(groups) == 1 or np.ptp(groups) > 0
    kernel: Any = sample.matrix.kernel
    formula = with_amplitudes(kernel.formula)
    flags = iter(defaulted)
    atoms = formula._atoms()
    unset = {n for n, atom in enumerate(atoms) if isinstance(atom, Elementary) and next(flags)}
    if not kernel.sparse:
        for number, atom in enumerate(atoms):
            if hasattr(atom, "bandwidth") and per_column:
                bandwidths = atom._per_column("bandwidth", kernel.dim, kernel.dtype)
                atom = dataclasses.replace(atom, bandwidth=bandwidths)
            lacks_origin = getattr(atom, "origin", 0) is None
            if lacks_origin and sample.centre.any() and is_alone(formula, number):
                atom = _centred(atom, sample.matrix.points.data[:, atom._read(kernel.dim)])
            atoms[number] = atom
    kernel = FormulaKernel(formula._with(iter(atoms)), kernel.dim, kernel.dtype, kernel.sparse)
    space = _OwnSpace(sample.with_kernel(kernel), unset, groups)
    space.bounds[space.own :, 0] = np.log(max(least_noise, NOISE_RANGE[0]) * sample.variance)
    return space


def _centred(atom: Any, tile: Array) -> Any:
    """y is centred, so a trend through the origin cannot fit columns that lie far from it."""
    means = tile.mean(axis=0)
    far = np.abs(np.median(tile, axis=0)) > 10 * spreads_of(tile)
    return dataclasses.replace(atom, origin=means * far) if far.any() else atom
