"""A preconditioner for A + shift·I where A is not of low rank.

The residual R = A − FFᴴ + shift·I is nearly local, so a sparse W with WᴴW ≈ R⁻¹ can be found a row
at a time (Vecchia's approximation; see Kaminetz and Webber, arXiv 2603.05709).
"""

import numpy as np
import scipy.sparse

from .._base.native import core
from .._base.typing import Array
from ..cholesky._approximation import Approximation
from ..cholesky._tall import Tall
from ..cholesky._woodbury import Woodbury
from ..matrices._matrix import Matrix
from ._kriging import Observed, gathered, krige
from ._krylov import Operator


def corrected_inverse(
    matrix: Matrix, approx: Approximation, shift: float | Array, near: Array
) -> Operator:
    """(FFᴴ + (WᴴW)⁻¹)⁻¹, which is Wᴴ(I + UUᴴ)⁻¹W for U = WF. ``matrix`` is in double precision."""
    F = np.ascontiguousarray(approx.factor, matrix.dtype)
    size = matrix.size
    points = matrix.local_points("Neighbours")
    own = np.arange(size)[:, None]
    members = np.hstack([np.where(near >= 0, near, own), own])
    # Rounding in F must not make a block indefinite.
    shifts = shift + 64 * float(np.finfo(approx.factor.dtype).eps) * matrix.diagonal
    values = np.empty(members.shape, F.dtype)
    U = np.empty_like(F)
    nothing = np.empty((size, 0))
    # Rows that have their lowest neighbour in common share many, whose rows of F stay in cache.
    order = np.argsort(members.min(axis=1))

    def as_sparse(rows: slice | Array) -> scipy.sparse.csr_array:
        starts = np.arange(len(values[rows]) + 1) * members.shape[1]
        parts = (values[rows].ravel(), members[rows].ravel(), starts)
        return scipy.sparse.csr_array(parts, shape=(len(starts) - 1, size))

    def fill(some: slice) -> None:
        rows = order[some]
        tile, held, within = gathered(points, near[rows])
        others = Observed(tile, shifts[held], nothing[held])
        ours = Observed(points.read(rows), shifts[rows], nothing[rows])
        w = krige(matrix.kernel, within, others, ours, blocks=_lost(F, members[rows])).weights
        # Any W with a positive diagonal is a valid preconditioner, so a failed row can go without.
        failed = ~(np.abs(w[:, -1]) ** 2 * shifts[rows] < 2) | ~np.isfinite(w).all(axis=1)
        w[failed] = 0
        w[failed, -1] = (approx.residual_diagonal[rows] + shifts[rows])[failed] ** -0.5
        values[rows] = w
        U[rows] = as_sparse(rows) @ F

    area = members.shape[1] ** 2
    matrix.call.run(
        fill, size, flops=area * (F.shape[1] + 200), row_bytes=128 * area, label="neighbors"
    )
    W = as_sparse(slice(None))
    inverse = Woodbury(Tall(U, matrix.call), 1.0).precondition
    adjoint = W.conj().T
    return lambda r: adjoint @ inverse(W @ r)


def _lost(F: Array, members: Array) -> Array:
    """−F[J] F[J]ᴴ for each row J of ``members``, on and above the diagonal."""
    if F.dtype.kind == "c":
        return -np.array([F[rows] @ F[rows].conj().T for rows in members])
    count, width = members.shape
    padded = np.pad(members, ((0, 0), (0, core.gram_size(width) - width)), "edge")
    grams = np.zeros((count, padded.shape[1], padded.shape[1]))
    core.local_grams(F, padded, grams)
    return -grams[:, :width, :width]
