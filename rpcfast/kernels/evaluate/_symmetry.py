"""Checks that a matrix which the user supplies is Hermitian where it was read."""

import numpy as np

from ..._base.errors import AsymmetryError
from ..._base.native import core
from ..._base.products import matmul, squared_norms
from ..._base.typing import Array, Tile
from ._kernel import Kernel


def check_square(block: Array, numbers: Array) -> None:
    """``block`` is A[numbers, numbers], whole."""
    scales = np.sqrt(np.abs(block.diagonal()))
    for start in range(0, len(block), 256):
        some = slice(start, start + 256)
        part, mirrored = block[some], block[:, some].T.conj()
        if not (part == mirrored).all():
            _compare(part, mirrored, scales[some], scales, numbers[some], numbers, "rows")


def check_mirrored(block: Array, mirror: Array, scales: Array, rows: Array, cols: Array) -> None:
    """``block`` is A[rows, cols], ``mirror`` is A[cols, rows], and ``scales`` is √diag A."""
    if not (block == mirror.T.conj()).all():
        _compare(block, mirror.T.conj(), scales[rows], scales[cols], rows, cols, "rows")


def check_corner(kernel: Kernel, landmarks: Tile, L: Array) -> int:
    """Compare a quarter of A[S, S], from the half that was not read, with LLᴴ.

    The pivots' own rows save more entries than this costs, so the paper's bound still holds.
    """
    half = len(L) // 2
    if half == 0:
        return 0
    unread = kernel.block(landmarks[:half], landmarks[half:])
    mirrored = matmul(L[:half, :half], L[half:, :half].T.conj())
    scales = np.sqrt(squared_norms(L))
    numbers = np.arange(len(L)) if kernel.has_coordinates else landmarks[:, 0]
    noun = "landmarks" if kernel.has_coordinates else "rows"
    _compare(unread, mirrored, scales[:half], scales[half:], numbers[:half], numbers[half:], noun)
    return unread.size


def _compare(
    block: Array, mirrored: Array, left: Array, right: Array, rows: Array, cols: Array, noun: str
) -> None:
    with np.errstate(all="ignore"):
        tolerance = (core.asymmetry_limit(block.real.itemsize) * left)[:, None] * right
        differs = np.abs(block - mirrored) > tolerance
    if differs.any():
        i, j = np.argwhere(differs)[0]
        raise asymmetry_error(
            f"for {noun} {rows[i]} and {cols[j]}, one entry is {block[i, j]:.6g} and its mirror "
            f"image {np.conj(mirrored[i, j]):.6g}"
        )


def asymmetry_error(evidence: str) -> AsymmetryError:
    return AsymmetryError(
        f"A is not symmetric (Hermitian): {evidence}. "
        "If that is only noise, pass (A + A.conj().T) / 2."
    )
