"""The spectral embedding of FFᴴ, with or without its diagonal.

With the degrees D, the embedding is D⁻¹ F c for a few directions c. Only FᴴD⁻¹F needs a sweep: the
sums that give the degrees, and the embedding itself, are passes.
"""

import dataclasses
from functools import partial

import numpy as np

from ..._base.errors import RankWarning, warn
from ..._base.products import matmul, squared_norms
from ..._base.typing import Array, PerRow, Tile
from ...cholesky._basis import Basis
from ...kernels.evaluate._kernel import Kernel
from ...linalg._dense import leading_eigenpairs
from .._fit import Fit

#: Without self-loops, a row whose degree is below this share of its own entry counts as stray.
_STRAY = 1e-4


class Degrees:
    """From rows of F to their degrees."""

    def __init__(self, L: Array, column_sums: Array, self_loops: bool = True) -> None:
        self.column_sums, self.self_loops = column_sums, self_loops
        self._typical_norm = np.sqrt(squared_norms(L).mean()) if len(L) else 1.0

    def __call__(self, F: Array) -> tuple[Array, Array, Array]:
        """The degrees, which of them are unreliable, and the rows' own entries in FFᴴ.

        A true row sum is at least the row's diagonal entry. Where the approximate one is not, its
        replacement is what a faint echo of one landmark would have, which bounds the embedding.
        Without self-loops a unreliable row takes no part, and its degree is given as 0.
        """
        sums, own = np.einsum("ij,j->i", F, self.column_sums.conj()).real, squared_norms(F)
        if not self.self_loops:
            unreliable = ~(sums - own > _STRAY * own) | (sums < 1e-140)
            return np.where(unreliable, 0, sums - own), unreliable, own
        unreliable = ~(sums > 0.99 * own) | (sums < 1e-290)
        fallback = np.maximum(own, np.sqrt(own) * self._typical_norm)
        return np.where(unreliable, np.where(fallback > 0, fallback, 1), sums), unreliable, own

    def embed(self, F: Array, directions: Array) -> Array:
        degrees = self(F)[0]
        with np.errstate(under="ignore"):
            scaled = F / np.where(degrees > 0, degrees, np.inf)[:, None]
        return matmul(scaled.astype(F.dtype, copy=False), directions)


@dataclasses.dataclass
class Embedding:
    rows: PerRow
    eigenvalues: Array
    column_sums: Array
    #: For a new point, which has no self-loop in either case.
    directions: Array


def embed(fit: Fit, width: int, self_loops: bool) -> Embedding:
    matrix, k, L = fit.matrix, fit.rank, fit.selection.cholesky
    degrees = Degrees(L, fit.column_sums(), self_loops)
    # The sweep keeps the degrees for the last pass. A lazy embedding has to find them again.
    kept = [] if matrix.on_dask else [np.empty(matrix.size)]
    grams = fit.gram(partial(_normalised, degrees), [matrix.diagonal, *kept], [False])
    if unreliable := round(grams[0, k, k].real):
        warn(
            f"The rank is too low: {unreliable} of {matrix.size} rows have an approximate row sum "
            "that is not positive, or implausibly small, so their labels are guesses. Raise the "
            "rank or the bandwidth, and check that no affinity is negative.",
            RankWarning,
        )
    G = grams[0, :k, :k]
    if self_loops:
        values, vectors = leading_eigenpairs(G, width)
        directions = onward = vectors / np.sqrt(np.where(values > 0, values, 1))
    else:
        values, directions = _rayleigh_ritz(G, grams[1, :k, :k], width)
        onward = G @ directions / np.where(np.abs(values) > 1e-8, values, np.inf)
    landmarks, (anchored,) = fit.selection._landmarks, degrees(L)[0].nonzero()
    fill = _Filler(
        matrix.kernel, fit.basis, degrees, landmarks, fit.dual(directions),
        landmarks[anchored], degrees.embed(L[anchored], directions),
    )  # fmt: skip
    rows = matrix.points.map(
        fill,
        kept,
        matrix.call,
        flops=k * (matrix.kernel.flops + 2 * width) + 1,
        row_bytes=k * matrix.dtype.itemsize,
        tail=(width,),
        dtype=matrix.dtype,
        label="pass",
    )
    return Embedding(rows, values, degrees.column_sums, onward)


def _normalised(
    rule: Degrees, first_row: int, F: Array, diagonal: Array, kept: Array | None = None
) -> tuple[Array, Array]:
    """The weights 1 / D and own / D², and a column whose weighted square counts the rows that
    are unreliable for want of rank."""
    degrees, unreliable, own = rule(F)
    if kept is not None:
        kept[:] = degrees
    if rule.self_loops:
        return (unreliable * np.sqrt(degrees))[:, None], 1 / degrees[None]
    F[unreliable] = 0
    inverses = 1 / np.where(unreliable, 1, degrees)
    return 1.0 * (unreliable & (own < 0.99 * diagonal))[:, None], np.array(
        [inverses, own * inverses**2]
    )


def _rayleigh_ritz(G: Array, H: Array, count: int) -> tuple[Array, Array]:
    """The leading eigenpairs of BBᴴ − diag(own / D) within the span of B = D^-½ F, as directions
    for B. G is BᴴB, and H is Bᴴ diag(own / D) B."""
    scales = np.sqrt(G.diagonal().real)
    scales[scales == 0] = 1
    values, vectors = np.linalg.eigh(G / scales / scales[:, None])
    kept = values > 1e-10 * values.max(initial=0)
    C = vectors[:, kept] / np.sqrt(values[kept]) / scales[:, None]  # BC is orthonormal
    image = G @ C
    # The spectrum lies in [-1, 1]; the shift lets the negative part count.
    small = image.conj().T @ image - C.conj().T @ H @ C + 2 * np.eye(C.shape[1])
    values, vectors = leading_eigenpairs(small, count)
    return np.where(values > 0, values - 2, 0), C @ vectors


@dataclasses.dataclass
class _Filler:
    kernel: Kernel
    basis: Basis
    degrees: Degrees
    landmarks: Tile
    coefficients: Array
    #: The landmarks that are not stray, and their embedding. A stray row joins the most similar.
    anchors: Tile
    places: Array

    def __call__(self, first_row: int, tile: Tile, out: Array, kept: Array | None = None) -> None:
        degrees = self.degrees(self.basis.features(first_row, tile)[0])[0] if kept is None else kept
        sums = self.kernel.product(tile, self.landmarks, self.coefficients)
        with np.errstate(under="ignore"):
            out[:] = sums / np.where(degrees > 0, degrees, np.inf)[:, None]
        if len(self.places) and len(stray := np.flatnonzero(degrees == 0)):
            out[stray] = self.places[
                self.kernel.block(tile[stray], self.anchors).real.argmax(axis=1)
            ]
