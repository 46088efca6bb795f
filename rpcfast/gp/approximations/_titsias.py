"""The sparse process of Titsias (2009) on the landmarks, and his lower bound on the evidence.

With a weight w for each row, let G = FᵀWF and B = I + G / s. The posterior mean is Fμ, for
μ = B⁻¹FᵀWy / s. If all rows have one noise, that is s, and w = 1. If not, w is the reciprocal of
the row's noise, and s = 1.
"""

import dataclasses
import math
import operator
from functools import cached_property, partial
from typing import Annotated, Any

import numpy as np

from ..._base.products import (
    add_gram,
    assemble_gram,
    matmul,
    solve_factored,
    solve_lower,
    squared_norms,
)
from ..._base.typing import Array, PerRow, Tile
from ...cholesky._basis import Basis
from ...cholesky._selection import Selection, basis_on
from ...kernels._parameters import Derivatives
from ...learning._fit import Fit
from ...learning._pivoting import Pivoting
from ...linalg._dense import eigenpairs, inverse_of, product, shifted_cholesky
from ...matrices._matrix import Matrix
from .._noise import by_value
from .._problem import Problem, normalised
from ._for_each import ForEachOutput
from ._interface import Curve, Evidence, HeldOut, Likelihood, ModelParts, Posterior
from ._spectrum import Spectrum


@dataclasses.dataclass
class NormalSums:
    """Those of one sweep."""

    gram: Array  # FᵀWF
    right: Array  # FᵀWy
    squares: Array  # Σ w y², for each output
    residual: float  # Σ w (A − FFᵀ)ⱼⱼ


class Titsias(Evidence):
    def __init__(self, problem: Problem, fit: Fit, jitter: float = 0.0) -> None:
        """``jitter`` is the share of its diagonal that was added to A[S, S]."""
        super().__init__(problem)
        self.fit = fit
        self._jitter = jitter
        self.shifts, own = problem.noise.factored()
        self.weights = None if own is None else 1 / own

    @classmethod
    def of(cls, problem: Problem, fit: Fit, jitter: float = 0.0) -> Any:
        """For any noise."""
        if problem.noise.differs_by_output:
            return ForEachOutput(problem, partial(cls, fit=fit, jitter=jitter))
        return cls(problem, fit, jitter)

    @classmethod
    def on_pivots(cls, problem: Problem, pivoting: Pivoting) -> "Titsias":
        return cls.of(problem, Fit(problem.matrix, pivoting, steered(problem)))

    @classmethod
    def for_search(cls, rank: int, seed: int, problem: Problem) -> "Titsias":
        """Landmarks are cheap, so each round draws its own, and none is optimised."""
        rows = Pivoting(rank, rng=seed).select(steered(problem)).pivots
        return cls.on_landmarks(problem, problem.matrix.points.read(rows))

    @classmethod
    def on_landmarks(cls, problem: Problem, landmarks: Tile) -> "Titsias":
        """Landmarks that were chosen for another kernel can be dependent. A jitter keeps the bound
        a bound, and smooth. It counts as residual, so it must stay well below the noise."""
        kernel = problem.matrix.kernel
        block = kernel.block(landmarks, landmarks)
        least = problem.noise.least.min()
        jitter = float(np.clip(1e-4 * least / (block.diagonal().max(initial=0) or 1), 1e-14, 1e-10))
        L = shifted_cholesky(block, jitter * block.diagonal() + 1e-150)
        chosen = Selection(np.arange(len(L)), kernel, landmarks, L, "rank", 0)
        return cls.of(problem, Fit(problem.matrix, Pivoting(outside=chosen)), jitter)

    def again(self, problem: Problem) -> "Titsias":
        if problem.matrix is not self.problem.matrix:
            return self.on_landmarks(problem, self.fit.selection._landmarks)
        found = Titsias.of(problem, self.fit, self._jitter)
        is_unweighted = self.weights is None and not problem.noise.varies
        if problem.scale is self.problem.scale and is_unweighted:
            found.sums = self.sums
        return found

    @property
    def low_rank(self) -> "Titsias":
        return self

    @cached_property
    def sums(self) -> NormalSums:
        return self._sweep(self.weights)

    @property
    def left_out(self) -> float:
        """The variance that the factor leaves out of a row, over the noise."""
        return float(self.sums.residual / self.problem.matrix.size / self.shifts.min())

    def _sweep(self, weights: Array | None) -> NormalSums:
        problem = self.problem
        k = self.fit.rank
        aligned = [problem.y, problem.matrix.diagonal, self._or_ones(weights)]
        extend = partial(_more_columns, problem.centre, problem.scale)
        sums = self.fit.gram(extend, aligned, [False] * (1 + problem.outputs))
        squares = sums.diagonal()[k:]
        gram = sums[:k, :k]
        return NormalSums(gram, sums[:k, k + 1 :], squares[1:], max(squares[0] - gram.trace(), 0))

    def _or_ones(self, weights: Array | None) -> PerRow:
        return self.problem.matrix.weights if weights is None else weights

    @cached_property
    def _solved(self) -> tuple[list[Array], Array]:
        """The Cholesky factor of B for each noise, and μ."""
        roots = []
        means = np.empty_like(self.sums.right)
        for s, outputs in by_value(self.shifts):
            roots.append(shifted_cholesky(self.sums.gram / s, 1))
            means[:, outputs] = solve_factored(roots[-1], self.sums.right[:, outputs] / s)
        return roots, means

    @cached_property
    def likelihood(self) -> Likelihood:
        roots, means = self._solved
        sums = self.sums
        s = self.shifts
        size = self.problem.matrix.size
        misfit = (np.maximum(sums.squares - (sums.right * means).sum(axis=0), 0) / s).sum()
        log_det = 2 * np.mean([np.log(root.diagonal()).sum() for root in roots])
        log_det -= 0 if self.weights is None else np.log(self.weights).sum()
        rest = (size * np.log(2 * math.pi * s) + log_det + sums.residual / s).sum()
        return Likelihood(float(-(rest + misfit) / 2), float(misfit), size * len(s))

    def gradient(self, derivatives: Derivatives | None) -> tuple[Array, Array]:
        problem = self.problem
        fit = self.fit
        k = self.fit.rank
        roots, means = self._solved
        # With w′ = w² · the learned part of each row's noise, these are the sums for w′.
        other = self.sums
        total = problem.matrix.size
        gains = problem.noise.learned
        if self.weights is not None:
            learned = self.weights * problem.noise.groups()[0].learned_parts
            other = self._sweep(self.weights * learned)
            total = learned.sum()
            gains = self.shifts
        slopes = np.empty(len(gains))
        rows = np.zeros((k, k))
        corner = np.zeros((k, k))
        for root, (s, outputs) in zip(roots, by_value(self.shifts), strict=True):
            inverse = inverse_of(root)
            mean = np.ascontiguousarray(means[:, outputs])
            fitted = matmul(other.gram, mean) - 2 * other.right[:, outputs]
            misfit = other.squares[outputs] + (mean * fitted).sum(axis=0)
            misfit += (inverse * other.gram).sum() + other.residual
            slopes[outputs] = gains[outputs] * (misfit / s - total) / (2 * s)
            outer = matmul(mean, mean.T)
            explained = mean.shape[1] * (np.eye(k) - inverse)
            rows += (explained - outer) / s
            corner += outer + mean.shape[1] * self.sums.gram / s - explained
        if derivatives is None:
            return np.empty(0), slopes

        # ∂/∂A[:, S] = W (y μᵀ / s + F rows) L⁻¹, and ∂/∂A[S, S] = −½ L⁻ᵀ corner L⁻¹.
        landmarks = fit.selection._landmarks
        corner = -fit.dual(fit.dual(corner).T) / 2
        np.einsum("ii->i", corner)[:] *= 1 + self._jitter
        right = np.vstack([fit.dual(rows).T, fit.dual(means / self.shifts).T])
        own = -(1 / self.shifts).sum() / 2
        raw = problem.matrix.points.reduce(
            partial(_row_slopes, problem, fit.basis, derivatives, right, own),
            [problem.y, self._or_ones(self.weights)],
            problem.matrix.call,
            flops=3 * fit.basis.flops,
            row_bytes=16 * k,
            combine=operator.iadd,
        )
        return derivatives.gradient(raw + derivatives.block(landmarks, landmarks, corner)), slopes

    def curve(self) -> Curve:
        if self.weights is not None:
            return super().curve()
        sums = self.sums
        values, vectors = eigenpairs(self.sums.gram)
        kept = values > 1e-15 * values.max(initial=0)
        shares = np.einsum("ij,io->jo", vectors[:, kept], sums.right) ** 2 / values[kept, None]
        rest = sums.squares - shares.sum(axis=0)
        return Spectrum(self.problem.matrix.size, values[kept], shares, rest, sums.residual)

    def held_out(self, sample: Problem, rows: Array) -> HeldOut:
        roots, means = self._solved
        tile = sample.matrix.points.read(rows)
        F = self.fit.selection._basis.features(0, tile)[0]
        noise = self.problem.noise.among(sample.numbers_of(rows))
        noises = np.column_stack([group.variances for group in noise.groups()])
        spreads = np.column_stack([squared_norms(solve_lower(root, F.T).T) for root in roots])
        slack = np.maximum(1 - spreads / noises, 1e-6)  # 1 less the row's leverage
        left = np.maximum(self.problem.matrix.among(tile).diagonal - squared_norms(F), 0)
        errors = (sample.targets(rows) - matmul(F, means)) / slack
        return HeldOut(errors, np.ones_like(errors) * (noises / slack + left[:, None]))

    def coef_without(self, sample: Problem, rows: Array) -> Array:
        """The landmarks' coefficients, had some rows of a sample been left out."""
        k = self.fit.rank
        numbers = sample.numbers_of(rows)
        F = self.fit.features_of(sample.matrix.points.read(rows))
        _, here, there = np.intersect1d(numbers, self.fit.rows, return_indices=True)
        F[here] = self.fit.lower[there]  # exactly as the sweep had them
        weights = np.ones(len(rows)) if self.weights is None else self.weights[numbers]
        share = add_gram(None, F, sample.targets(rows), weights, False, self.fit.matrix.call)
        share = assemble_gram(share, np.zeros(len(share), bool))
        gram = self.sums.gram - share[:k, :k]
        means = self.sums.right - share[:k, k:]
        for s, outputs in by_value(self.shifts):
            shift = s + 1e-12 * self.sums.gram.diagonal()  # the subtraction leaves rounding errors
            means[:, outputs] = solve_factored(shifted_cholesky(gram, shift), means[:, outputs])
        return self.fit.dual(means)

    def parts(self) -> ModelParts:
        coef = self.fit.dual(self._solved[1])
        chosen = self.fit.selection
        parts = (chosen._landmarks, self.fit.lower, np.ascontiguousarray(self.sums.gram))
        posterior = TitsiasPosterior(chosen._kernel, self.shifts, *parts)
        return ModelParts(self.fit.fields(), coef, posterior)


def steered(problem: Problem) -> Matrix:
    """A row's residual costs the bound in proportion to the row's precision."""
    own = problem.noise.factored()[1]
    if own is None:
        return problem.matrix
    return problem.matrix.weighted((own.min() / own).reshape(len(own), -1).mean(axis=1))


def _more_columns(
    centre: Array, scale: Array, first_row: int, F: Array, y: Array, diagonal: Array, weights: Array
) -> tuple[Array, Array]:
    return np.column_stack([np.sqrt(diagonal), normalised(centre, scale, first_row, y)]), weights


def _row_slopes(
    problem: Problem,
    basis: Basis,
    derivatives: Derivatives,
    right: Array,
    of_diagonal: float,
    first_row: int,
    tile: Tile,
    y: Array,
    weights: Array,
) -> Array:
    both = np.empty((len(y), len(right)))
    basis.sweep(first_row, tile, both[:, : basis.rank])
    both[:, basis.rank :] = normalised(problem.centre, problem.scale, first_row, y)
    if problem.noise.varies:
        both *= weights[:, None]
    raw = derivatives.block(tile, basis.landmarks(), matmul(both, right))
    return raw + derivatives.diagonal(tile, of_diagonal * weights)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class TitsiasPosterior(Posterior):
    """The covariance is the prior's, less f·fᵀ, plus f·B⁻¹·fᵀ, for rows f of F."""

    _landmarks: Annotated[Tile, "points k"]
    _cholesky: Annotated[Array, "cholesky k k"]
    _gram: Annotated[Array, "real k k o?"]

    @property
    def is_apart(self) -> bool:
        return self._gram.ndim == 3

    @cached_property
    def _parts(self) -> tuple[Basis, list[Array]]:
        """The basis, and for each noise an R with RRᵀ = B⁻¹."""
        grams = (
            (self._gram[:, :, outputs.start] if self.is_apart else self._gram) / shift
            for shift, outputs in self.groups()
        )
        roots = (shifted_cholesky(gram, 1) for gram in grams)
        inverses = [solve_lower(root, np.eye(len(root))).T for root in roots]
        return basis_on(self._kernel, self._landmarks, self._cholesky), inverses

    def flops(self) -> float:
        return self._parts[0].flops * (1 + 2 * len(self._parts[1]))

    def moments(self, tile: Tile, diagonal: Array) -> tuple[Any, Array]:
        F = self._parts[0].features(0, tile)[0]
        spreads = np.column_stack([squared_norms(matmul(F, R)) for R in self._parts[1]])
        return 0.0, np.maximum(diagonal - squared_norms(F), 0)[:, None] + spreads

    def covariance(self, tile: Tile, output: int) -> Array:
        F = self._parts[0].features(0, tile)[0]
        left = self._kernel.block(tile, tile) - product(F, F.T)
        spread = F @ self._parts[1][output]
        np.fill_diagonal(left, np.maximum(left.diagonal(), 0))
        return left + product(spread, spread.T)
