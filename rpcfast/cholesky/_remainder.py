"""A check on "the residual is zero", which pivoting concludes from its diagonal alone."""

import numpy as np

from .._base.errors import NegativeResidual
from .._base.native import core
from .._base.products import matmul
from .._base.typing import Array, Tile
from ..matrices._matrix import Matrix
from ..matrices._noise import NOISE_LIMIT
from ..matrices._points import spread_rows
from ._basis import Basis


def check_remainder(
    matrix: Matrix, pivots: Array, landmarks: Tile, L: Array, factor: Array | None
) -> int:
    """Raise if, among some of the other rows, the residual has an entry too large for its
    diagonal. Returns the entries that this cost a user's code."""
    kernel = matrix.kernel
    most = 1024 if not (kernel.has_coordinates or kernel.runs_user_code) else 64
    spread = spread_rows(matrix.size, most)
    rows = np.array(sorted({*spread.tolist()} - {*pivots.tolist()}), np.intp)
    if len(rows) < 2:
        return 0
    tile = matrix.points.read(rows)
    evaluated = len(rows) ** 2
    if factor is not None:
        F = factor[rows, : len(L)]
    else:
        F = Basis.of(kernel, landmarks, L, False).features(0, tile)[0]
        evaluated += F.size
    block = np.array(kernel.block(tile, tile))
    matrix.add_shift(block, rows)
    residual = np.abs(block - matmul(F, F.conj().T))
    scales = np.abs(block.diagonal()).astype(float)
    noise = NOISE_LIMIT * scales + 100 * kernel.floors(scales)
    noise += core.ROUNDING_FLOOR * float(np.finfo(matrix.dtype).eps) * matrix.peak
    roots = np.sqrt(4 * residual.diagonal() + noise)
    excess = residual - roots[:, None] * roots
    if excess.max() > 0:
        i, j = np.unravel_index(excess.argmax(), excess.shape)
        size = float(residual[i, j])
        raise NegativeResidual(
            f"A is not positive semidefinite: after {len(L)} pivots, the residual has an entry of "
            f"size {residual[i, j]:.3g} between row {rows[i]} and row {rows[j]}, whose own "
            f"residuals are only {residual[i, i]:.3g} and {residual[j, j]:.3g}.",
            np.inf,
            size * (size / max(size, float(residual[i, i]), float(residual[j, j]))),
            0.0,
        )
    return evaluated if kernel.runs_user_code or kernel.has_coordinates else 0
