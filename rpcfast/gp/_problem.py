"""What a Gaussian process is fitted to."""

import dataclasses

import numpy as np

from .._base.typing import Array, PerRow
from ..kernels.evaluate._kernel import Kernel
from ..matrices._matrix import Matrix
from ..matrices._weights import finite_tile


@dataclasses.dataclass(frozen=True)
class Problem:
    """A matrix in double precision, and the targets (y − centre) / scale, a column an output."""

    matrix: Matrix
    y: PerRow
    centre: Array
    scale: Array
    #: Noise of each row's own, which adds to that of all. The outputs then share one noise.
    row_noise: Array | None = None

    @property
    def outputs(self) -> int:
        return len(self.centre)

    def among(self, rows: Array) -> "Problem":
        """A few rows, held on this machine."""
        matrix = self.matrix.among(self.matrix.points.read(rows))
        noise = None if self.row_noise is None else self.row_noise[rows]
        return Problem(matrix, np.asarray(self.y[rows]), self.centre, self.scale, noise)

    def with_kernel(self, kernel: Kernel) -> "Problem":
        return dataclasses.replace(
            self, matrix=Matrix(kernel, self.matrix.points, self.matrix.call, self.matrix.names)
        )

    def targets(self) -> Array:
        """All of them, for a problem on this machine."""
        return normalised(self.centre, self.scale, 0, self.y)


def normalised(centre: Array, scale: Array, first_row: int, y: Array) -> Array:
    return (finite_tile("y", y, first_row).reshape(len(y), -1) - centre) / scale
