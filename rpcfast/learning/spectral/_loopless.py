"""The spectral embedding of the graph W = FFᴴ less its diagonal.

The embedding u solves W u = λ D u, for the degrees D. A row that is no landmark then has
uⱼ = Fⱼ·c / (λDⱼ + ownⱼ), where ownⱼ = ‖Fⱼ‖² and c = Fᴴu. So the search is among vectors that are
free on the landmarks, and F c / (D + own) elsewhere: 2k unknowns, and exact where λ is 1.

Affinities can be far below the diagonal that is dropped. Nothing here subtracts a landmark's own
entry: its affinities are read from the kernel, and all sums over F pass over its row.
"""

import dataclasses
from functools import partial

import numpy as np
import scipy.linalg

from ..._base.native import core
from ..._base.products import cholesky_factor, double_dtype, solve_lower, squared_norms
from ..._base.typing import Array, Tile
from ...cholesky._basis import Basis
from ...kernels.evaluate._kernel import Kernel
from ...linalg._dense import LIFT, product, shifted_cholesky, whitened, with_fixed_signs
from ...linalg._eigen import Pencil, leading_of_pencil
from ...linalg._krylov import Operator
from ...matrices._matrix import Matrix
from ...matrices._passes import column_sums, columns
from .._fit import Fit
from ._embedding import Embedding, Hosts, last_pass

#: A row of lower degree is stray. It takes no part, and joins the most similar landmark.
_LEAST_DEGREE = 1e-140
#: From this eigenvalue on, each row is finally replaced by the mean of its neighbours, over λ.
_SMOOTHED_FROM = 0.1
#: A row is light if its degree is below this share of the largest.
_LIGHT = 1e-6
#: Light rows are replaced this many times. A row's error also comes from lighter rows beside it.
_SMOOTHINGS = 3
#: An eigenvalue this close to 1 is that of a separate piece, for all that the solver can tell.
_APART = 1e-10
#: The share of its own size below which a column of F adds nothing to the others.
_JITTER = 1e-12


@dataclasses.dataclass
class _Degrees:
    """From rows of F to their degrees, which are 0 for landmarks and for stray rows."""

    landmark_rows: Array
    #: Of F: over all rows, and over the landmarks.
    column_sums: Array
    landmark_sums: Array

    def __call__(self, first_row: int, F: Array) -> tuple[Array, Array]:
        """Also each row's own entry."""
        own = squared_norms(F)
        degrees = np.einsum("ij,j->i", F, self.column_sums.conj()).real - own
        # The affinities with the landmarks are exact, so a far lower total cannot be right.
        certain = np.einsum("ij,j->i", F, self.landmark_sums.conj()).real
        rounding = 1e3 * np.finfo(F.dtype).eps * own
        degrees[~(degrees > np.maximum(np.maximum(certain / 2, rounding), _LEAST_DEGREE))] = 0
        degrees[_places(self.landmark_rows, first_row, len(F))[0]] = 0
        return degrees, own


def _places(rows: Array, first_row: int, count: int) -> tuple[Array, Array]:
    """Where those of ``rows`` lie that are in a tile, and which they are."""
    (which,) = ((rows >= first_row) & (rows < first_row + count)).nonzero()
    return rows[which] - first_row, which


def _weights(
    rule: _Degrees, first_row: int, F: Array, diagonal: Array, kept: Array | None = None
) -> tuple[Array, Array]:
    """The weights 1 / E and D / E², for E = D + own; and two columns. The weighted square of one
    counts the rows that are stray for want of rank; the other's sums residual / degree."""
    degrees, own = rule(first_row, F)
    if kept is not None:
        kept[:, 0] = degrees
        kept[:, 1] = own
    absent = degrees == 0
    F[absent] = 0
    inverses = 1 / np.where(absent, 1, degrees + own)
    guessed = absent & (own < 0.99 * diagonal)
    shares = np.maximum(diagonal - own, 0) / np.where(absent, np.inf, degrees)
    extra = np.column_stack([guessed, np.sqrt(shares / inverses)])
    return extra, np.array([inverses, degrees * inverses * inverses])


class _Graph:
    """The Laplacian D − W and the degrees D, as matrices on the 2k unknowns.

    Those are √D·u on the landmarks that are not stray, and then Cᴴc, where CCᴴ = FᴴE⁻¹F over the
    columns of F that are ``used``. The landmarks' ``affinities`` may be overwritten.
    """

    def __init__(
        self, affinities: Array, degrees: Array, L: Array, grams: Array, used: Array
    ) -> None:
        self.roots = np.sqrt(degrees)
        self._count = len(degrees)
        self.used = used
        first, second = (gram[np.ix_(self.used, self.used)] for gram in grams)
        # The jitter adds unknowns that stand for no vector. They get a λ just below 0, where they
        # are never chosen, and hardly widen the spectrum.
        jitter = _JITTER * first.diagonal()
        self.C = shifted_cholesky(first, jitter)
        self._other_degrees = whitened(second + np.diag(0.99 * jitter), self.C)
        # The other columns of F are combinations of those, and C goes on through their rows.
        rest = np.setdiff1d(np.arange(len(grams[0])), used)
        whole = np.empty((len(grams[0]), len(used)), self.C.dtype)
        whole[used] = self.C
        whole[rest] = solve_lower(self.C, grams[0][np.ix_(used, rest)]).conj().T
        coupling = product(L / self.roots[:, None], whole)
        size = self._count + len(self.used)
        self._laplacian = np.empty((size, size), affinities.dtype) if len(self.used) else affinities
        ours = slice(self._count)
        others = slice(self._count, size)
        np.divide(affinities, -self.roots, out=self._laplacian[ours, ours])
        self._laplacian[ours, ours] /= self.roots[:, None]
        self._laplacian[ours, others] = -coupling
        self._laplacian[others, ours] = -coupling.conj().T
        self._laplacian[others, others] = -product(whole, whole, True)
        np.einsum("ii->i", self._laplacian)[:] += 1
        self._laplacian += LIFT

    def _times_degrees(self, x: Array) -> Array:
        return np.vstack([x[: self._count], product(self._other_degrees, x[self._count :])])

    def _nearly_singular_root(self) -> tuple[Array, float]:
        """The factor of the Laplacian, with the least shift that gives it one. Where the factor
        has negative affinities, that is more than rounding needs."""
        shift = 1e-9
        while True:
            shifted = self._laplacian.copy()
            np.einsum("ii->i", shifted)[:] += shift
            try:
                return cholesky_factor(shifted), shift
            except np.linalg.LinAlgError:
                shift *= 100 if shift < 1e-3 else 10

    def leading(self, count: int) -> tuple[Array, Array, bool]:
        """The largest λ; vectors of unknowns with uᴴDu = 1, of which any that are lacking are zero;
        and whether the graph has more pieces than those."""
        size = len(self._laplacian)
        values = np.zeros(count)
        vectors = np.zeros((size, count), self._laplacian.dtype)
        if not size:
            return values, vectors, False
        root, shift = self._nearly_singular_root()
        height = 1 + shift
        pencil = Pencil(
            size,
            vectors.dtype,
            self._times_degrees,
            lambda x: product(self._laplacian, x) + height * self._times_degrees(x) + 1e-12 * x,
            lambda r: solve_lower(root, solve_lower(root, r), adjoint=True),
        )
        shares, found = leading_of_pencil(pencil, count)
        real = int((shares > 0.5 / (2 + height)).sum())  # λ ≥ −1 in any graph
        values[:real] = 1 + height - 1 / shares[:real]
        vectors[:, :real] = found[:, :real] / np.sqrt(shares[:real])
        has_more = values[-1] > 1 - _APART and self._has_another_piece(vectors, pencil.precondition)
        return values, with_fixed_signs(vectors), bool(has_more)

    def _has_another_piece(self, found: Array, inverse: Operator) -> bool:
        """By inverse iteration beside the vectors found. It may miss one, but invents none."""
        if len(found) <= found.shape[1]:
            return False
        x = np.random.default_rng(0).standard_normal((len(found), 1)).astype(found.dtype)
        for _ in range(4):
            x = inverse(self._times_degrees(x / np.linalg.norm(x)))
            x = x - product(found, product(found, self._times_degrees(x), True))
        cut = abs(np.vdot(x, product(self._laplacian, x)))
        return bool(cut < _APART * np.vdot(x, self._times_degrees(x)).real)


def _spanning_columns(gram: Array, rows: int) -> Array:
    """Columns of F that span all of them, on that many rows, which have this Gram matrix."""
    used = np.flatnonzero(gram.diagonal().real > _LEAST_DEGREE**2)
    if 2 * rows >= len(used):  # too few could go to repay the search
        return used
    if len(used) > core.BLAS_TILE:  # the jitter does the same job, more slowly
        return used
    scales = np.sqrt(gram.diagonal().real[used])
    cosines = gram[np.ix_(used, used)] / scales / scales[:, None]
    factor = scipy.linalg.get_lapack_funcs("pstrf", (cosines,))
    _, order, rank, _ = factor(cosines, tol=_JITTER)
    return used[np.sort(order[:rank] - 1)]


class _LightRows:
    """The unknowns hold √D·u, so the solver's error is large in u where a degree is tiny. Such a
    row takes the mean of its neighbours. They can be light too, so the heavier rows go first."""

    def __init__(self, affinities: Array, degrees: Array) -> None:
        rows = np.flatnonzero(degrees < _LIGHT * degrees.max(initial=0))
        self._rows = rows[np.argsort(-degrees[rows], kind="stable")]
        self._shares = affinities[self._rows] / degrees[self._rows, None]

    def mend(self, places: Array, values: Array, from_outside: Array) -> None:
        """``from_outside`` is the part of each mean that comes from rows without a place here."""
        smoothed = values > _SMOOTHED_FROM
        for _ in range(_SMOOTHINGS):
            for row, shares in zip(self._rows, self._shares, strict=True):
                mean = np.einsum("i,ij->j", shares, places) + from_outside[row]
                places[row, smoothed] = mean[smoothed] / values[smoothed]


def embed_all_rows(matrix: Matrix, affinities: Array, width: int) -> Embedding:
    """From the whole matrix, which is overwritten. It cannot place new points."""
    np.fill_diagonal(affinities, 0)
    degrees = affinities.sum(axis=1)
    are_stray = ~(degrees > _LEAST_DEGREE)
    (linked,) = (~are_stray).nonzero()
    affinities = _compacted(affinities, linked)
    light = _LightRows(affinities, degrees[linked])
    nothing = np.empty((len(linked), 0))
    graph = _Graph(affinities, degrees[linked], nothing, np.empty((2, 0, 0)), linked[:0])
    values, unknowns, has_more_pieces = graph.leading(width)
    places = unknowns / graph.roots[:, None]
    light.mend(places, values, np.zeros_like(places))
    rows = np.zeros((matrix.size, width))
    rows[linked] = places
    if are_stray.any():
        points = matrix.points.read(np.arange(matrix.size))
        Hosts(matrix.kernel, points[linked], places).receive(points, are_stray, rows)
    return Embedding(rows, values, np.empty(0), nothing, int(are_stray.sum()), has_more_pieces, 0.0)


def _compacted(square: Array, kept: Array) -> Array:
    """Those rows and columns, in the same memory."""
    if len(kept) == len(square):
        return square
    smaller = square.reshape(-1)[: len(kept) ** 2].reshape(len(kept), len(kept))
    for place, row in enumerate(kept):
        smaller[place] = square[row, kept]
    return smaller


def embed_without_loops(fit: Fit, width: int) -> Embedding:
    matrix = fit.matrix
    rank = fit.rank
    landmarks = fit.selection._landmarks
    members = len(fit.rows)  # 0 if the landmarks are not rows of the matrix
    L = fit.lower[:members]
    affinities = np.zeros((0, 0), L.dtype)
    if members:
        affinities = columns(matrix.among(landmarks), landmarks).astype(double_dtype(L.dtype))
        np.fill_diagonal(affinities, 0)
    others = column_sums(matrix, landmarks, without=fit.rows)
    rule = _Degrees(fit.rows, fit.primal(others).conj() + L.sum(axis=0), L.sum(axis=0))

    # The sweep keeps the degrees for the last pass. A lazy embedding has to find them again.
    kept = [] if matrix.on_dask else [np.empty((matrix.size, 2))]
    degrees = (others[:members] + affinities.sum(axis=1)).real
    (linked,) = (degrees > _LEAST_DEGREE).nonzero()
    # Affinities far below the diagonal still make a graph, as long as they do not underflow.
    fit.checks_bandwidth = len(linked) < 0.99 * members
    grams = fit.gram(partial(_weights, rule), [matrix.diagonal, *kept], [False, False])
    guessed, left_out = grams[0].diagonal()[rank:].real
    grams = grams[:, :rank, :rank]

    affinities = affinities[np.ix_(linked, linked)]
    used = _spanning_columns(grams[0], matrix.size - members)
    graph = _Graph(affinities.copy(), degrees[linked], L[linked], grams, used)
    values, unknowns, has_more_pieces = graph.leading(width)
    places = unknowns[: len(linked)] / graph.roots[:, None]
    directions = np.zeros((rank, width), L.dtype)
    directions[graph.used] = solve_lower(graph.C, unknowns[len(linked) :], adjoint=True)

    from_others = product(grams[0], directions)
    from_outside = product(L[linked], from_others) / degrees[linked, None]
    _LightRows(affinities, degrees[linked]).mend(places, values, from_outside)
    totals = from_others + product(L[linked], places, True)
    smoothed = values > _SMOOTHED_FROM
    rates = np.where(smoothed, values, 1)
    means = product(affinities, places) / degrees[linked, None] + from_outside
    fill = _Filler(
        matrix.kernel,
        fit.basis,
        rule,
        landmarks,
        fit.dual(np.where(smoothed, totals, directions)),
        rates,
        linked,
        Hosts(matrix.kernel, landmarks[linked], np.where(smoothed, means / rates, places)),
    )
    rows = last_pass(fit, fill, kept, width)
    onward = totals / np.where(np.abs(values) > 1e-8, values, np.inf)
    return Embedding(
        rows,
        values,
        rule.column_sums,
        onward,
        round(guessed),
        has_more_pieces,
        left_out,
        pivots=fit.rows,
    )


@dataclasses.dataclass
class _Filler:
    kernel: Kernel
    basis: Basis
    degrees: _Degrees
    landmarks: Tile
    coefficients: Array
    #: For each component, what multiplies the degree in a row's denominator.
    rates: Array
    #: Which landmarks are not stray.
    linked: Array
    hosts: Hosts

    def __call__(self, first_row: int, tile: Tile, out: Array, kept: Array | None = None) -> None:
        if kept is None:
            degrees, own = self.degrees(first_row, self.basis.features(first_row, tile)[0])
        else:
            degrees, own = kept.T
        stray = degrees == 0
        denominators = degrees[:, None] * self.rates + np.where(stray, np.inf, own)[:, None]
        with np.errstate(under="ignore"):
            out[:] = self.kernel.product(tile, self.landmarks, self.coefficients) / denominators
        rows, which = _places(self.degrees.landmark_rows[self.linked], first_row, len(out))
        out[rows] = self.hosts.places[which]
        stray[rows] = False
        self.hosts.receive(tile, stray, out)
