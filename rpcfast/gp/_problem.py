"""What a Gaussian process is fitted to."""

import dataclasses
from typing import Any

import numpy as np

from .._base.typing import Array, PerRow
from ..kernels.evaluate._kernel import Kernel
from ..learning._targets import Targets, moments
from ..matrices._matrix import Matrix
from ..matrices._weights import finite_tile

#: Beyond this many outputs, they share one noise, since each costs a Cholesky factor.
MOST_NOISES = 16


@dataclasses.dataclass(frozen=True)
class Problem:
    """A matrix in double precision, and the targets (y − centre) / scale, a column an output.

    Given a noise variance s, row j has the noise s / weights[j] + known_noise[j].
    """

    matrix: Matrix
    y: PerRow
    centre: Array
    scale: Array
    #: The mean square of the targets.
    variance: float = 1.0
    weights: Array | None = None
    known_noise: Any = 0.0
    #: Whether the outputs share one noise even if they are few.
    one_noise: bool = False
    #: In a sample, each row's number in the whole.
    numbers: Array | None = None

    @classmethod
    def of(cls, matrix: Matrix, y: Any, normalize: bool, **fields: Any) -> "Problem":
        targets = Targets(matrix, y)
        if targets.is_complex or "c" in (matrix.dtype.kind, matrix.kernel.point_dtype.kind):
            raise TypeError(
                "A Gaussian process needs a real A and a real y; one of them is complex."
            )
        centre, squares = moments(matrix, targets, normalize)
        sizes = np.sqrt(squares / matrix.size)
        if fields.get("one_noise"):  # which needs one unit
            sizes[:] = np.sqrt(np.mean(sizes**2))
        scale = np.where(sizes > 0, sizes, 1) if normalize else np.ones(len(sizes))
        variance = 1.0 if normalize else float(np.mean(sizes**2)) or 1.0
        return cls(matrix, targets.rows[0], centre, scale, variance, **fields)

    @property
    def outputs(self) -> int:
        return len(self.centre)

    @property
    def noise_varies(self) -> bool:
        """From row to row."""
        return self.weights is not None or np.ndim(self.known_noise) > 0

    @property
    def noise_count(self) -> int:
        """How many noises there are to learn."""
        shared = self.one_noise or self.noise_varies or self.outputs > MOST_NOISES
        return 1 if shared else self.outputs

    def learned_noise(self, noise: float) -> Array:
        """Each row's share of ``noise``."""
        return self.matrix.points.constant(noise) if self.weights is None else noise / self.weights

    def row_noises(self, noise: float) -> Array:
        if self.noise_varies:
            return self.learned_noise(noise) + self.known_noise
        return self.matrix.points.constant(noise + self.known_noise)

    def among(self, rows: Array) -> "Problem":
        """Some rows, held on this machine."""
        parts = {"y": self.y, "weights": self.weights, "known_noise": self.known_noise}
        taken: Any = {name: np.asarray(a[rows]) for name, a in parts.items() if np.ndim(a)}
        matrix = self.matrix.among(self.matrix.points.read(rows))
        return dataclasses.replace(self, matrix=matrix, numbers=self.numbers_of(rows), **taken)

    def numbers_of(self, rows: Array) -> Array:
        return rows if self.numbers is None else self.numbers[rows]

    def with_kernel(self, kernel: Kernel) -> "Problem":
        old = self.matrix
        return dataclasses.replace(self, matrix=Matrix(kernel, old.points, old.call, old.names))

    def targets(self, rows: Any = slice(None)) -> Array:
        """For a problem on this machine."""
        return normalised(self.centre, self.scale, 0, self.y[rows])


def normalised(centre: Array, scale: Array, first_row: int, y: Array) -> Array:
    return (finite_tile("y", y, first_row).reshape(len(y), len(centre)) - centre) / scale


def by_noise(noises: Array) -> list[tuple[float, slice]]:
    """Each noise and its outputs: all at once if they share it, else one at a time."""
    if (noises == noises[0]).all():
        return [(float(noises[0]), slice(None))]
    return [(float(noise), slice(at, at + 1)) for at, noise in enumerate(noises)]
