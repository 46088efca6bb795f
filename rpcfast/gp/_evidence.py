"""The log evidence and its gradient: Titsias's (2009) lower bound, or exact for few rows.

Both classes take the noise variance of each output, and give derivatives by its logarithm.
"""

import dataclasses
import math
import operator
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg.blas import dgemm

from .._base.products import matmul, solve_factored
from .._base.typing import Array, Tile
from ..cholesky._basis import Basis
from ..cholesky._selection import Selection
from ..kernels._parameters import Contraction
from ..learning._fit import Fit
from ..learning._pivoting import Pivoting
from ..linalg._dense import inverse_of, shifted_cholesky
from ..matrices._passes import columns
from ._problem import Problem, normalised

#: Landmarks that stay while the kernel changes can become dependent. This share of the diagonal
#: of A[S, S] is added to it, which keeps the bound a bound, and smooth.
JITTER = 1e-10


@dataclasses.dataclass
class Moments:
    """The sums of one sweep, with a weight w for each row."""

    gram: Array  # FᵀWF
    right: Array  # FᵀWy
    squares: Array  # Σ w y², for each output
    total: float  # Σ w
    residual: float  # Σ w (A − FFᵀ)ⱼⱼ

    @classmethod
    def split(cls, sums: Array, k: int) -> "Moments":
        squares, gram = sums.diagonal()[k:], sums[:k, :k]
        residual = max(squares[1] - gram.trace(), 0)
        return cls(gram, sums[:k, k + 2 :], squares[2:], squares[0], residual)


def lasting_landmarks(problem: Problem, rank: int, seed: int) -> Tile:
    """Landmarks for a round of the search. They are cheap, so each round draws its own, and none
    is optimised. If the rank runs out, spare rows follow, which the kernel may come to need."""
    matrix = problem.matrix
    chosen = Pivoting(rank, rng=seed).select(matrix).pivots
    others = np.random.default_rng(seed).permutation(np.delete(np.arange(matrix.size), chosen))
    return matrix.points.read(np.concatenate([chosen, others])[: min(rank, 2 * len(chosen) + 50)])


def fit_on(problem: Problem, landmarks: Tile) -> Fit:
    """A fit on landmarks that were chosen for another kernel."""
    kernel = problem.matrix.kernel
    block = kernel.block(landmarks, landmarks)
    L = shifted_cholesky(block, JITTER * block.diagonal() + 1e-150)
    chosen = Selection(np.arange(len(L)), kernel, landmarks, L, "rank", 0)
    return Fit(problem.matrix, Pivoting(outside=chosen))


def sweep(problem: Problem, fit: Fit, weights: Array | None = None) -> list[Moments]:
    """With weights, the moments for them and for their squares."""
    aligned = [problem.y, problem.matrix.diagonal, *([] if weights is None else [weights])]
    extend = partial(_columns, problem.centre, problem.scale)
    sums = fit.gram(extend, aligned, [False] * (2 + problem.outputs))
    return [Moments.split(one, fit.rank) for one in ([sums] if weights is None else sums)]


def _columns(
    centre: Array, scale: Array, first_row: int, F: Array, y: Array, diagonal: Array, w: Any = None
) -> tuple[Array, Array]:
    ones = np.ones(len(y))
    more = np.column_stack([ones, np.sqrt(diagonal), normalised(centre, scale, first_row, y)])
    return more, ones if w is None else np.array([w, w * w])


class Bound:
    """The noise of a row is s / w: one of the two is 1. With G = FᵀWF and B = I + G / s, the
    posterior mean is Fμ for μ = B⁻¹FᵀWy / s."""

    def __init__(
        self, problem: Problem, fit: Fit, noises: Array, swept: list[Moments] | None = None
    ) -> None:
        self.problem, self.fit, self.noises = problem, fit, noises
        self.weights, self.shifts, logs = None, noises, 0.0
        if problem.row_noise is not None:
            self.weights, self.shifts = 1 / (noises[0] + problem.row_noise), np.ones(len(noises))
            logs = np.log(self.weights).sum()
        self.swept = swept or sweep(problem, fit, self.weights)
        sums, size = self.swept[0], problem.matrix.size
        self._roots = {s: shifted_cholesky(sums.gram / s, 1) for s in set(self.shifts.tolist())}
        self.means, self.value = np.empty_like(sums.right), 0.0
        for output, s in enumerate(self.shifts):
            right = sums.right[:, output]
            mean = self.means[:, output] = solve_factored(self._roots[s], right / s)
            misfit = max(sums.squares[output] - (right * mean).sum(), 0) + sums.residual
            log_det = 2 * np.log(self._roots[s].diagonal()).sum() - logs
            self.value -= (size * math.log(2 * math.pi * s) + log_det + misfit / s) / 2

    def gradient(self, contraction: Contraction | None) -> tuple[Array, Array]:
        """By the kernel's parameters, which takes a second sweep, and by the noises."""
        first, second, k = self.swept[0], self.swept[-1], self.fit.rank
        inverses = {s: inverse_of(root) for s, root in self._roots.items()}
        by_noise, rows, corner = np.empty(len(self.shifts)), np.zeros((k, k)), np.zeros((k, k))
        for output, (s, mean) in enumerate(zip(self.shifts, self.means.T, strict=True)):
            outer = np.outer(mean, mean)
            misfit = second.squares[output] - 2 * (mean * second.right[:, output]).sum()
            misfit += ((outer + inverses[s]) * second.gram).sum() + second.residual
            by_noise[output] = self.noises[output] * (misfit / s - first.total) / (2 * s)
            explained = np.eye(k) - inverses[s]
            rows += (explained - outer) / s
            corner += outer + first.gram / s - explained
        if contraction is None:
            return np.empty(0), by_noise

        # ∂/∂A[:, S] = W (y μᵀ / s + F rows) L⁻¹, and ∂/∂A[S, S] = −½ L⁻ᵀ corner L⁻¹.
        fit, problem, matrix = self.fit, self.problem, self.problem.matrix
        landmarks, corner = fit.selection._landmarks, -fit.dual(fit.dual(corner).T) / 2
        np.einsum("ii->i", corner)[:] *= 1 + JITTER * (not len(fit.rows))
        work = _RowSlopes(
            fit.basis, contraction, landmarks, np.ascontiguousarray(fit.dual(rows).T),
            fit.dual(self.means / self.shifts).T, -(1 / self.shifts).sum() / 2,
            problem.centre, problem.scale,
        )  # fmt: skip
        raw = matrix.points.reduce(
            work,
            [problem.y, matrix.weights if self.weights is None else self.weights],
            matrix.call,
            flops=3 * fit.basis.flops,
            row_bytes=16 * k,
            combine=operator.iadd,
            label="gradient",
            jobs=12,
        )
        return contraction.gradient(raw + contraction.block(landmarks, landmarks, corner)), by_noise


@dataclasses.dataclass
class _RowSlopes:
    basis: Basis
    contraction: Contraction
    landmarks: Tile
    of_features: Array
    of_targets: Array
    of_diagonal: float
    centre: Array
    scale: Array

    def __call__(self, first_row: int, tile: Tile, y: Array, weights: Array) -> Array:
        k, y = self.basis.rank, normalised(self.centre, self.scale, first_row, y)
        both = np.empty((len(y), k + y.shape[1]))
        self.basis.sweep(first_row, tile, both[:, :k])
        both[:, k:] = y
        if (weights != 1).any():
            both *= weights[:, None]
        slopes = matmul(both, np.vstack([self.of_features, self.of_targets]))
        raw = self.contraction.block(tile, self.landmarks, slopes)
        return raw + self.contraction.diagonal(tile, self.of_diagonal * weights)


class Exact:
    """For a problem on this machine, whose matrix is formed."""

    def __init__(self, problem: Problem, noises: Array) -> None:
        self.noises, size = noises, problem.matrix.size
        self.tile = problem.matrix.points.read(np.arange(size))
        entries, y = columns(problem.matrix, self.tile), problem.targets()
        self._roots = {s: shifted_cholesky(entries, s) for s in set(noises.tolist())}
        self.coef = np.column_stack(
            [solve_factored(self._roots[s], b) for s, b in zip(noises, y.T, strict=True)]
        )
        log_det = sum(2 * np.log(self._roots[s].diagonal()).sum() for s in noises)
        self.value = -(y.size * math.log(2 * math.pi) + log_det + (y * self.coef).sum()) / 2

    def gradient(self, contraction: Contraction) -> tuple[Array, Array]:
        inverses = {s: inverse_of(root) for s, root in self._roots.items()}
        traces = np.array([inverses[s].trace() for s in self.noises])
        slopes = dgemm(1.0, self.coef, self.coef, trans_b=True).T - sum(
            inverses[s] for s in self.noises
        )
        raw = contraction.block(self.tile, self.tile, slopes / 2)
        return contraction.gradient(raw), self.noises * ((self.coef**2).sum(axis=0) - traces) / 2
