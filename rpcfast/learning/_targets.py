"""What a regression is fitted to."""

import operator
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .._base.call import Call
from .._base.typing import Array
from ..matrices._input import per_row
from ..matrices._matrix import Matrix
from ..matrices._points import Points
from ..matrices._weights import as_weights, finite_tile, weight_tile


class Targets:
    """``y`` and the rows' weights, wherever they live. ``rows`` are aligned with the points."""

    def __init__(self, matrix: Matrix, y: Any, weights: Any = None) -> None:
        y = per_row("y", y, matrix.points)
        self.tail = y.shape[1:]
        self.outputs = int(np.prod(y.shape[1:]))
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
    return np.ascontiguousarray(y.reshape(len(y), -1)), weight_tile(
        "sample_weight", weights, first_row
    )


def moments(matrix: Matrix, targets: Targets, centred: bool) -> tuple[Array, Array]:
    """For each output: the weighted mean, or 0; and the weighted sum of squares about that."""

    def sums(centre: Array) -> Array:
        return matrix.points.whole(
            partial(_sums_about, centre), targets.rows, matrix.call, operator.iadd
        )

    centre = np.zeros(targets.outputs, complex if targets.is_complex else float)
    with np.errstate(all="ignore"):
        # The second step mends the rounding of the first, so that a constant y is seen as one.
        for _ in range(2 * centred):
            total, first, _ = sums(centre)
            centre = centre + first / total
        squares = sums(centre)[2].real
    if not np.isfinite(squares).all():
        raise ValueError("The sums over y and sample_weight overflow. Rescale them.")
    return centre, squares


def suits_single(matrix: Matrix, targets: Targets) -> bool:
    """Whether single precision can hold y's values, and tell them apart to four digits."""
    if targets.rows[0].dtype.char in "efF":
        return True
    centre, squares = moments(matrix, targets, True)
    spreads = np.sqrt(squares / float(targets.rows[1].sum()))
    is_resolved = (spreads > 1e-30) & (np.abs(centre) < 1e3 * spreads)
    return bool(((is_resolved | (spreads == 0)) & (np.abs(centre) + spreads < 1e30)).all())


def _sums_about(centre: Array, points: Points, aligned: Sequence[Array], call: Call) -> Array:
    def share(rows: slice) -> Array:
        y, weights = checked_targets(points.offset + rows.start, *(a[rows] for a in aligned))
        with np.errstate(all="ignore"):
            powers = [np.ones(y.shape), y - centre, np.abs(y - centre) ** 2]
            return np.einsum("i,pij->pj", weights, powers)

    return call.run(
        share, points.count, flops=100, row_bytes=128 * len(centre), combine=operator.iadd
    )
