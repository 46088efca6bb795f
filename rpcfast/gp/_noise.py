"""All that is known or learned of the noise in the targets."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from .._base.typing import Array

#: Beyond this many outputs, they share one learned variance, since each costs a Cholesky factor.
MOST_VARIANCES = 16
#: Labels jump between classes, and so do numbers that take only a few values. A kernel that may fit
#: them with no noise does so by tricks, so their noise is at least this share of their variance.
NOISE_OF_JUMPS = 1e-3
_FEW_VALUES = 16


class Repeats(NamedTuple):
    """What rows that were merged into one said of the noise, by their spread about their mean."""

    #: The variance that they show for a row of weight 1, and its degrees of freedom.
    variance: float = 0.0
    freedom: float = 0.0

    def log_density(self, learned: Array) -> tuple[float, Array]:
        """Up to a constant; and its slope by the logarithm of each output's learned variance."""
        ratios = self.variance / learned
        value = -self.freedom * (np.log(learned) + ratios).sum() / 2
        return float(value), self.freedom * (ratios - 1) / 2


@dataclasses.dataclass(frozen=True)
class Noise:
    """In output o, row j has the variance learned[o] / weights[j] + known[j, o]. All variances are
    in the units of the normalised targets."""

    size: int
    learned: Array
    #: Whether ``learned`` was given or found, and is not just a placeholder.
    is_set: bool = False
    weights: Array | None = None
    #: One for all rows; one for each; or, if the outputs may differ, one for each row and output.
    known: Any = 0.0
    #: Whether the outputs share one learned variance even if they are few.
    is_shared: bool = False
    repeats: Repeats = dataclasses.field(default_factory=Repeats)

    @property
    def varies(self) -> bool:
        """From row to row."""
        return self.weights is not None or np.ndim(self.known) > 0

    @property
    def differs_by_output(self) -> bool:
        """In how it varies from row to row."""
        return np.ndim(self.known) == 2

    @property
    def free_count(self) -> int:
        """How many variances there are to learn."""
        are_tied = self.varies and not self.differs_by_output
        if self.is_shared or are_tied or len(self.learned) > MOST_VARIANCES:
            return 1
        return len(self.learned)

    @property
    def least(self) -> Array:
        """For each output, the least variance of a row of weight 1."""
        return np.asarray(
            self.learned + (np.min(self.known, axis=0) if np.ndim(self.known) else self.known)
        )

    def at(self, learned: Array | float) -> "Noise":
        return dataclasses.replace(self, learned=learned * np.ones(len(self.learned)), is_set=True)

    def plus(self, variance: float) -> "Noise":
        return dataclasses.replace(self, known=self.known + variance)

    def over(self, factor: float) -> "Noise":
        return dataclasses.replace(self, learned=self.learned / factor, known=self.known / factor)

    def output(self, at: int) -> "Noise":
        known = self.known[:, at] if self.differs_by_output else self.known
        return dataclasses.replace(self, learned=self.learned[at : at + 1], known=known)

    def among(self, rows: Array) -> "Noise":
        weights = None if self.weights is None else self.weights[rows]
        known = self.known[rows] if np.ndim(self.known) else self.known
        return dataclasses.replace(self, size=len(rows), weights=weights, known=known)

    def groups(self) -> list["Group"]:
        """The outputs that can be solved for together."""
        if self.differs_by_output:
            pairs = by_value(self.learned, apart=True)
            return [Group(self.output(own.start), learned, own) for learned, own in pairs]
        return [Group(self, learned, outputs) for learned, outputs in by_value(self.learned)]

    def factored(self) -> tuple[Array, Array | None]:
        """The variances as a product: a number for each output, and one for each row or None.
        The second has a column for each output, if they differ."""
        if self.differs_by_output:
            own = np.column_stack([group.variances for group in self.groups()])
            return np.ones(len(self.learned)), own
        if self.varies:
            return np.ones(len(self.learned)), self.groups()[0].variances
        return self.least, None


class Group(NamedTuple):
    """Some outputs that have the same noise."""

    noise: Noise
    learned: float
    outputs: slice

    @property
    def learned_parts(self) -> Array:
        """Of each row's variance."""
        if self.noise.weights is None:
            return np.broadcast_to(self.learned, self.noise.size)
        return self.learned / self.noise.weights

    @property
    def variances(self) -> Array:
        """Of each row."""
        if self.noise.varies:
            return np.asarray(self.learned_parts + self.noise.known)
        return np.broadcast_to(self.learned + self.noise.known, self.noise.size)


def by_value(variances: Array, apart: bool = False) -> list[tuple[float, slice]]:
    """Each variance and its outputs: all at once if they share it, else one at a time."""
    if not apart and (variances == variances[0]).all():
        return [(float(variances[0]), slice(None))]
    return [(float(variance), slice(at, at + 1)) for at, variance in enumerate(variances)]


def row_noises(own: Array | None, outputs: slice, size: int) -> Array:
    """One group's share of the second part of ``Noise.factored``."""
    if own is None:
        return np.broadcast_to(1.0, size)
    return own[:, outputs.start] if own.ndim == 2 else own


def least_noise_of(y: Array, points: int) -> float:
    """As a share of the variance of these targets, which lie at so many points."""
    return NOISE_OF_JUMPS if 1 < len(np.unique(y)) <= min(_FEW_VALUES, points / 2) else 0.0


def were_copied(same: float, repeated: float) -> bool:
    """Of the rows that repeat a point, ``same`` repeat its target too. If nearly all do, they were
    copied, not measured again. They would drive the noise to 0, and so narrow all the bands."""
    return same > 0.9 * repeated
