"""What a regression is fitted to."""

from typing import Any

import numpy as np

from .._base.typing import Array
from ..matrices._input import per_row
from ..matrices._matrix import Matrix
from ..matrices._weights import as_weights, finite_tile, weight_tile


class Targets:
    """``y`` and the rows' weights, wherever they live. ``rows`` are aligned with the points."""

    def __init__(self, matrix: Matrix, y: Any, weights: Any = None) -> None:
        y = per_row("y", y, matrix.points)
        self.tail, self.outputs = y.shape[1:], int(np.prod(y.shape[1:]))
        self.is_complex = y.dtype.kind == "c"
        self.rows = [y, as_weights("sample_weight", weights, matrix, 1.0)]
        # Bad values should not cost a selection first.
        if not matrix.on_dask:
            matrix.call.run(
                lambda rows: checked_targets(rows.start, *(a[rows] for a in self.rows))[1].size,
                matrix.size,
                flops=100,
                row_bytes=64 * self.outputs,
            )
        #: The matrix to draw landmarks from, which passes over the rows of weight 0.
        self.candidates = matrix
        if weights is not None and (used := int((self.rows[1] != 0).sum())) < matrix.size:
            if not used:
                raise ValueError(
                    "sample_weight is zero for every row; at least one must be positive."
                )
            self.candidates = matrix.weighted((self.rows[1] != 0).astype(float))


def checked_targets(first_row: int, y: Array, weights: Array) -> tuple[Array, Array]:
    """A tile of each, in double precision, with a column for each output."""
    y = finite_tile("y", y, first_row)
    return y.reshape(len(y), -1), weight_tile("sample_weight", weights, first_row)
