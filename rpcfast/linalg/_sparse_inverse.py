"""A preconditioner for A + shift·I where A is not of low rank.

The residual R = A − FFᴴ + shift·I is nearly local, so a sparse W with WᴴW ≈ R⁻¹ can be found a row
at a time (Vecchia's approximation; see Kaminetz and Webber, arXiv 2603.05709).
"""

import dataclasses

import numpy as np
import scipy.sparse

from .._base.native import core
from .._base.typing import Array
from ..cholesky._approximation import Approximation
from ..matrices._matrix import Matrix
from ._krylov import Operator


def corrected_inverse(matrix: Matrix, approx: Approximation, shift: float, near: Array) -> Operator:
    """(FFᴴ + (WᴴW)⁻¹)⁻¹, which is Wᴴ(I + UUᴴ)⁻¹W for U = WF. ``matrix`` is in double precision."""
    F, size = np.ascontiguousarray(approx.factor, matrix.dtype), matrix.size
    own = np.arange(size)[:, None]
    members = np.hstack([np.where(near >= 0, near, own), own])
    # Rounding in F must not make a block indefinite.
    shifts = shift + 64 * float(np.finfo(approx.factor.dtype).eps) * matrix.diagonal
    values, U = np.empty(members.shape, F.dtype), np.empty_like(F)

    def as_sparse(rows: slice) -> scipy.sparse.csr_array:
        starts = np.arange(len(values[rows]) + 1) * members.shape[1]
        parts = (values[rows].ravel(), members[rows].ravel(), starts)
        return scipy.sparse.csr_array(parts, shape=(len(starts) - 1, size))

    def fill(rows: slice) -> None:
        blocks = _residual_blocks(matrix, F, members[rows])
        values[rows] = _last_rows(blocks, shifts[members[rows]], near[rows] < 0)
        U[rows] = as_sparse(rows) @ F

    area = members.shape[1] ** 2
    matrix.call.run(
        fill, size, flops=area * (F.shape[1] + 200), row_bytes=128 * area, label="neighbors"
    )
    W, inverse = as_sparse(slice(None)), dataclasses.replace(approx, factor=U)._inverse(1.0, True)
    adjoint = W.conj().T
    return lambda r: adjoint @ inverse(W @ r)


def _residual_blocks(matrix: Matrix, F: Array, members: Array) -> Array:
    """(A − FFᴴ)[J, J] for each row J of ``members``, on and above the diagonal."""
    kernel, (count, width) = matrix.kernel, members.shape
    if kernel.surely_psd and kernel.native:
        blocks, points, places = np.zeros((count, width, width)), matrix.points.direct, members
        if points is None:
            distinct, places = np.unique(members, return_inverse=True)
            points, places = matrix.points.read(distinct), places.reshape(members.shape)
        core.local_entries(kernel.source(), core.Rows(points.shape[0], points), places, blocks)
    else:
        tiles = map(matrix.points.read, members)
        blocks = np.array([kernel.block(tile, tile) for tile in tiles])
    if F.dtype.kind == "c":
        return blocks - np.array([F[rows] @ F[rows].conj().T for rows in members])
    padded = np.pad(members, ((0, 0), (0, core.gram_size(width) - width)), "edge")
    grams = np.zeros((count, padded.shape[1], padded.shape[1]))
    core.local_grams(F, padded, grams)
    blocks -= grams[:, :width, :width]
    return blocks


def _last_rows(blocks: Array, shifts: Array, absent: Array) -> Array:
    """The last row of the inverse Cholesky factor of each shifted block."""
    width = blocks.shape[1]
    blocks = np.where(np.tri(width, dtype=bool), blocks.transpose(0, 2, 1).conj(), blocks)
    rows, places = absent.nonzero()
    blocks[rows, places, :] = blocks[rows, :, places] = 0
    diagonal = np.maximum(np.einsum("ijj->ij", blocks).real, 0) + shifts
    np.einsum("ijj->ij", blocks)[:] = diagonal
    last = np.eye(width)[-1]
    try:
        w = np.linalg.solve(blocks, last[None, :, None])[:, :, 0].conj()
    except np.linalg.LinAlgError:
        w = np.zeros(shifts.shape, blocks.dtype)
    # Any W with a positive diagonal is a valid preconditioner, so a failed row can go without.
    failed = ~(w[:, -1].real * diagonal[:, -1] > 0.5) | ~np.isfinite(w).all(axis=1)
    w[failed] = last / diagonal[failed, -1:]
    return w / np.sqrt(w[:, -1:].real)
