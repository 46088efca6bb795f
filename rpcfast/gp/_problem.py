"""What a Gaussian process is fitted to."""

import dataclasses
from typing import Any

import numpy as np

from .._base.typing import Array, PerRow
from ..kernels.evaluate._kernel import Kernel
from ..learning._targets import Targets, moments
from ..matrices._matrix import Matrix
from ..matrices._weights import finite_tile
from ._noise import Noise


@dataclasses.dataclass(frozen=True)
class Problem:
    """A matrix in double precision, the targets (y − centre) / scale with a column for each output,
    and their noise."""

    matrix: Matrix
    y: PerRow
    centre: Array
    scale: Array
    noise: Noise
    #: The mean square of the targets.
    variance: float = 1.0
    #: In a sample, each row's number in the whole.
    numbers: Array | None = None

    @classmethod
    def of(cls, matrix: Matrix, y: Any, normalize: bool) -> "Problem":
        """With a noise that is the same for all rows, and not set."""
        targets = Targets(matrix, y)
        if targets.is_complex or "c" in (matrix.dtype.kind, matrix.kernel.point_dtype.kind):
            raise TypeError(
                "A Gaussian process needs a real A and a real y; one of them is complex."
            )
        centre, squares = moments(matrix, targets, normalize)
        sizes = np.sqrt(squares / matrix.size)
        noise = Noise(matrix.size, np.ones(len(sizes)))
        if normalize:
            return cls(matrix, targets.rows[0], centre, np.where(sizes > 0, sizes, 1), noise)
        variance = float(np.mean(sizes**2)) or 1.0
        return cls(matrix, targets.rows[0], centre, np.ones(len(sizes)), noise, variance)

    @property
    def outputs(self) -> int:
        return len(self.centre)

    def among(self, rows: Array) -> "Problem":
        """Some rows, held on this machine."""
        return dataclasses.replace(
            self,
            matrix=self.matrix.among(self.matrix.points.read(rows)),
            y=np.asarray(self.y[rows]),
            noise=self.noise.among(rows),
            numbers=self.numbers_of(rows),
        )

    def output(self, at: int) -> "Problem":
        """One of several."""
        own = slice(at, at + 1)
        parts = {"y": self.y[:, own], "centre": self.centre[own], "scale": self.scale[own]}
        return dataclasses.replace(self, **parts, noise=self.noise.output(at))

    def numbers_of(self, rows: Array) -> Array:
        return rows if self.numbers is None else self.numbers[rows]

    def with_kernel(self, kernel: Kernel) -> "Problem":
        old = self.matrix
        return dataclasses.replace(self, matrix=Matrix(kernel, old.points, old.call, old.names))

    def with_noise(self, noise: Noise) -> "Problem":
        return dataclasses.replace(self, noise=noise)

    def with_learned(self, variances: Array | float) -> "Problem":
        return self.with_noise(self.noise.at(variances))

    def targets(self, rows: Any = slice(None)) -> Array:
        """For a problem on this machine."""
        return normalised(self.centre, self.scale, 0, self.y[rows])


def normalised(centre: Array, scale: Array, first_row: int, y: Array) -> Array:
    return (finite_tile("y", y, first_row).reshape(len(y), len(centre)) - centre) / scale
