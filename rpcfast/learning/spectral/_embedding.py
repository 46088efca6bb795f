"""The spectral embedding of FFᴴ with its diagonal, as in the paper.

With the degrees D, the embedding is D⁻¹ F c for a few directions c. Only FᴴD⁻¹F needs a sweep: the
sums that give the degrees, and the embedding itself, are passes.
"""

import dataclasses
from collections.abc import Callable
from functools import partial

import numpy as np

from ..._base.errors import BandwidthWarning, RankWarning, warn
from ..._base.products import matmul, squared_norms
from ..._base.typing import Array, PerRow, Tile
from ...cholesky._basis import Basis
from ...kernels.evaluate._kernel import Kernel
from ...linalg._eigen import leading_eigenpairs
from .._fit import Fit

#: A row is stray if its own entry is this share of its degree. It would be a cluster by itself.
_NEARLY_ALL = 0.9


class Degrees:
    """From rows of F to their degrees."""

    def __init__(self, L: Array, column_sums: Array) -> None:
        self.column_sums = column_sums
        self._typical_norm = np.sqrt(squared_norms(L).mean()) if len(L) else 1.0

    def __call__(self, F: Array, joins_strays: bool = False) -> tuple[Array, Array]:
        """The degrees, and which are unreliable. A row that takes no part has an infinite one.

        A true row sum is at least the row's diagonal entry. Where the approximate one is not, its
        replacement is what a faint echo of one landmark would have, which bounds the embedding.
        """
        sums = np.einsum("ij,j->i", F, self.column_sums.conj()).real
        own = squared_norms(F)
        unreliable = ~(sums > 0.99 * own) | (sums < 1e-290)
        fallback = np.maximum(own, np.sqrt(own) * self._typical_norm)
        if joins_strays:
            sums[own >= _NEARLY_ALL * sums] = np.inf
        return np.where(unreliable, np.where(fallback > 0, fallback, 1), sums), unreliable

    def are_stray(self, F: Array) -> Array:
        return np.asarray(self(F, joins_strays=True)[0] == np.inf)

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
    #: The rows whose place is a guess, for want of a degree.
    guessed: int = 0
    #: Whether the graph falls into more pieces than there are eigenvectors.
    has_more_pieces: bool = False
    #: The trace of what the factor leaves out of the normalised graph, if that is known. No
    #: eigenvalue is off by much more.
    left_out: float = np.inf
    #: Whether stray rows joined landmarks.
    joins_strays: bool = False
    #: The rows that were landmarks.
    pivots: Array = dataclasses.field(default_factory=lambda: np.empty(0, np.intp))


def report(found: Embedding, guesses: bool = True) -> Embedding:
    """Give the warnings of an embedding that is kept."""
    size, width = found.rows.shape
    if guesses and found.guessed:
        warn(
            f"The rank is too low: {found.guessed} of {size} rows have an approximate row sum that "
            "is not positive, or implausibly small, so their labels are guesses. Raise the rank or "
            "the bandwidth, and check that no affinity is negative.",
            RankWarning,
        )
    if found.has_more_pieces:
        warn(
            f"The bandwidth is too small for {width} clusters: the graph falls into more pieces "
            "than that, with next to no affinity between them, so it is chance which are put "
            "together. Take a larger bandwidth (a smaller gamma), or more clusters.",
            BandwidthWarning,
        )
    return found


@dataclasses.dataclass
class Hosts:
    """The landmarks that a stray row can join, and their embedding."""

    kernel: Kernel
    landmarks: Tile
    places: Array

    @classmethod
    def of(
        cls, kernel: Kernel, landmarks: Tile, L: Array, degrees: Degrees, directions: Array
    ) -> "Hosts":
        (kept,) = (~degrees.are_stray(L)).nonzero()
        return cls(kernel, landmarks[kept], degrees.embed(L[kept], directions))

    def receive(self, tile: Tile, are_stray: Array, out: Array) -> None:
        """Give each stray row the place of its most similar landmark; or of its nearest, if it is
        so far out that all its affinities are 0."""
        (rows,) = are_stray.nonzero()
        if not (len(rows) and len(self.places)):
            return
        affinities = self.kernel.block(tile[rows], self.landmarks).real
        hosts = affinities.argmax(axis=1)
        if self.kernel.has_coordinates and not self.kernel.sparse:
            for at in np.flatnonzero(~affinities.any(axis=1)):
                hosts[at] = np.abs(self.landmarks - tile[rows[at]]).sum(axis=1).argmin()
        out[rows] = self.places[hosts]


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


def embed_with_loops(fit: Fit, width: int, least_hosts: float) -> Embedding:
    """Stray rows take no part, if at least ``least_hosts`` landmarks are not stray."""
    matrix = fit.matrix
    rank = fit.rank
    L = fit.selection.cholesky
    degrees = Degrees(L, fit.column_sums())
    joins_strays = bool((~degrees.are_stray(L)).sum() >= least_hosts)
    # The sweep keeps the degrees for the last pass. A lazy embedding has to find them again.
    kept = [] if matrix.on_dask else [np.empty(matrix.size)]
    gram = fit.gram(partial(_normalised, degrees, joins_strays), kept, [False])
    values, vectors = leading_eigenpairs(gram[:rank, :rank], width)
    directions = vectors / np.sqrt(np.where(values > 0, values, 1))
    landmarks = fit.selection._landmarks
    hosts = Hosts.of(matrix.kernel, landmarks, L, degrees, directions) if joins_strays else None
    fill = _Filler(matrix.kernel, fit.basis, degrees, landmarks, fit.dual(directions), hosts)
    rows = last_pass(fit, fill, kept, width)
    guessed = round(gram[rank, rank].real)
    return Embedding(
        rows, values, degrees.column_sums, directions, guessed, joins_strays=joins_strays
    )


def _normalised(
    rule: Degrees, joins_strays: bool, first_row: int, F: Array, kept: Array | None = None
) -> tuple[Array, Array]:
    """The weights 1 / D, and a column whose weighted square counts the unreliable rows."""
    degrees, unreliable = rule(F, joins_strays)
    if kept is not None:
        kept[:] = degrees
    return np.sqrt(np.where(unreliable, degrees, 0))[:, None], 1 / degrees


@dataclasses.dataclass
class _Filler:
    kernel: Kernel
    basis: Basis
    degrees: Degrees
    landmarks: Tile
    coefficients: Array
    hosts: Hosts | None

    def __call__(self, first_row: int, tile: Tile, out: Array, kept: Array | None = None) -> None:
        degrees = kept
        if degrees is None:
            F = self.basis.features(first_row, tile)[0]
            degrees = self.degrees(F, self.hosts is not None)[0]
        sums = self.kernel.product(tile, self.landmarks, self.coefficients)
        with np.errstate(under="ignore"):
            out[:] = sums / degrees[:, None]
        if self.hosts is not None:
            self.hosts.receive(tile, degrees == np.inf, out)
