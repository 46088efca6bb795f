"""The spectral embedding of FFᴴ with its diagonal, as in the paper.

With the degrees D, the embedding is D⁻¹ F c for a few directions c. Only FᴴD⁻¹F needs a sweep: the
sums that give the degrees, and the embedding itself, are passes.
"""

import dataclasses
from collections.abc import Callable
from functools import partial

import numpy as np

from ..._base.errors import RankWarning, warn
from ..._base.products import matmul, squared_norms
from ..._base.typing import Array, PerRow, Tile
from ...cholesky._basis import Basis
from ...kernels.evaluate._kernel import Kernel
from ...linalg._eigen import leading_eigenpairs
from .._fit import Fit


class Degrees:
    """From rows of F to their degrees."""

    def __init__(self, L: Array, column_sums: Array) -> None:
        self.column_sums = column_sums
        self._typical_norm = np.sqrt(squared_norms(L).mean()) if len(L) else 1.0

    def __call__(self, F: Array) -> tuple[Array, Array]:
        """The degrees, and which of them are unreliable.

        A true row sum is at least the row's diagonal entry. Where the approximate one is not, its
        replacement is what a faint echo of one landmark would have, which bounds the embedding.
        """
        sums = np.einsum("ij,j->i", F, self.column_sums.conj()).real
        own = squared_norms(F)
        unreliable = ~(sums > 0.99 * own) | (sums < 1e-290)
        fallback = np.maximum(own, np.sqrt(own) * self._typical_norm)
        return np.where(unreliable, np.where(fallback > 0, fallback, 1), sums), unreliable

    def embed(self, F: Array, directions: Array) -> Array:
        with np.errstate(under="ignore"):
            scaled = F / self(F)[0][:, None]
        return matmul(scaled.astype(F.dtype, copy=False), directions)


@dataclasses.dataclass
class Embedding:
    rows: PerRow
    eigenvalues: Array
    column_sums: Array
    #: For a new point, which has no self-loop in either case.
    directions: Array


def warn_of_guesses(count: int, size: int) -> None:
    if count:
        warn(
            f"The rank is too low: {count} of {size} rows have an approximate row sum that is not "
            "positive, or implausibly small, so their labels are guesses. Raise the rank or the "
            "bandwidth, and check that no affinity is negative.",
            RankWarning,
        )


def last_pass(fit: Fit, fill: Callable[..., None], kept: list[Array], width: int) -> PerRow:
    """Have ``fill`` write each row's embedding, from its entries with the landmarks."""
    matrix = fit.matrix
    return matrix.points.map(
        fill,
        kept,
        matrix.call,
        flops=fit.rank * (matrix.kernel.flops + 2 * width) + 1,
        row_bytes=fit.rank * matrix.dtype.itemsize,
        tail=(width,),
        dtype=matrix.dtype,
        label="pass",
    )


def embed_with_loops(fit: Fit, width: int) -> Embedding:
    matrix = fit.matrix
    rank = fit.rank
    degrees = Degrees(fit.selection.cholesky, fit.column_sums())
    # The sweep keeps the degrees for the last pass. A lazy embedding has to find them again.
    kept = [] if matrix.on_dask else [np.empty(matrix.size)]
    gram = fit.gram(partial(_normalised, degrees), kept, [False])
    warn_of_guesses(round(gram[rank, rank].real), matrix.size)
    values, vectors = leading_eigenpairs(gram[:rank, :rank], width)
    directions = vectors / np.sqrt(np.where(values > 0, values, 1))
    landmarks = fit.selection._landmarks
    fill = _Filler(matrix.kernel, fit.basis, degrees, landmarks, fit.dual(directions))
    rows = last_pass(fit, fill, kept, width)
    return Embedding(rows, values, degrees.column_sums, directions)


def _normalised(
    rule: Degrees, first_row: int, F: Array, kept: Array | None = None
) -> tuple[Array, Array]:
    """The weights 1 / D, and a column whose weighted square counts the unreliable rows."""
    degrees, unreliable = rule(F)
    if kept is not None:
        kept[:] = degrees
    return (unreliable * np.sqrt(degrees))[:, None], 1 / degrees


@dataclasses.dataclass
class _Filler:
    kernel: Kernel
    basis: Basis
    degrees: Degrees
    landmarks: Tile
    coefficients: Array

    def __call__(self, first_row: int, tile: Tile, out: Array, kept: Array | None = None) -> None:
        degrees = self.degrees(self.basis.features(first_row, tile)[0])[0] if kept is None else kept
        sums = self.kernel.product(tile, self.landmarks, self.coefficients)
        with np.errstate(under="ignore"):
            out[:] = sums / degrees[:, None]
