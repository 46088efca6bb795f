"""Checks that a matrix which the user supplies is Hermitian where it was read."""

from typing import Any, NamedTuple

import numpy as np

from ..._base.errors import AsymmetryError
from ..._base.native import core
from ..._base.products import matmul, squared_norms
from ..._base.typing import Array, Tile
from ._kernel import Kernel


class Lines(NamedTuple):
    """The rows or the columns of a block: their numbers, and the roots of their diagonal."""

    numbers: Array
    scales: Array

    def take(self, which: Any) -> "Lines":
        return Lines(self.numbers[which], self.scales[which])


def check_square(block: Array, numbers: Array, slack: float) -> None:
    """``block`` is A[numbers, numbers], whole. ``slack`` is ``Kernel.mirror_slack``."""
    lines = Lines(numbers, np.sqrt(np.abs(block.diagonal())))
    for start in range(0, len(block), 256):
        some = slice(start, start + 256)
        check_mirrored(block[some], block[:, some], lines.take(some), lines, slack)


def check_mirrored(
    block: Array, mirror: Array, rows: Lines, cols: Lines, slack: float, noun: str = "rows"
) -> None:
    """``block`` is A[rows, cols], and ``mirror`` is A[cols, rows]."""
    mirrored = mirror.T.conj()
    if (block == mirrored).all():
        return
    with np.errstate(all="ignore"):
        tolerance = (core.asymmetry_limit(block.real.itemsize) * rows.scales)[:, None] * cols.scales
        differs = np.abs(block - mirrored) > tolerance + slack
    if differs.any():
        i, j = np.argwhere(differs)[0]
        raise asymmetry_error(
            f"for {noun} {rows.numbers[i]} and {cols.numbers[j]}, one entry is {block[i, j]:.6g} "
            f"and its mirror image {mirror[j, i]:.6g}"
        )


def check_corner(kernel: Kernel, landmarks: Tile, L: Array) -> int:
    """Compare a quarter of A[S, S], from the half that was not read, with LLᴴ.

    ``L`` may be only the last rows of L, with their ``landmarks``.
    The pivots' own rows save more entries than this costs, so the paper's bound still holds.
    """
    half = len(L) // 2
    if half == 0:
        return 0
    unread = kernel.block(landmarks[:half], landmarks[half:])
    width = L.shape[1] - len(L) + half
    mirror = matmul(L[half:, :width], L[:half, :width].T.conj())
    numbers = np.arange(len(L)) if kernel.has_coordinates else landmarks[:, 0]
    lines = Lines(numbers, np.sqrt(squared_norms(L)))
    noun = "landmarks" if kernel.has_coordinates else "rows"
    rows = lines.take(slice(half))
    cols = lines.take(slice(half, None))
    check_mirrored(unread, mirror, rows, cols, kernel.mirror_slack, noun)
    return unread.size


def asymmetry_error(evidence: str) -> AsymmetryError:
    return AsymmetryError(
        f"A is not symmetric (Hermitian): {evidence}. "
        "If that is only noise, pass (A + A.conj().T) / 2."
    )
