"""The exact process, for a matrix small enough to form."""

import dataclasses
import math
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from scipy.linalg.blas import dgemm

from ..._base.products import solve_factored, squared_norms
from ..._base.typing import Array, Tile
from ...cholesky._basis import Basis
from ...kernels._parameters import Derivatives
from ...linalg._dense import eigenpairs, inverse_of, product, shifted_cholesky
from ...matrices._passes import columns
from .._noise import row_noises
from .._problem import Problem
from ._interface import Curve, Evidence, HeldOut, Likelihood, ModelParts, Posterior
from ._spectrum import Spectrum


class Exact(Evidence):
    """For a problem on this machine. Every row is a landmark."""

    def again(self, problem: Problem) -> "Exact":
        return Exact(problem)

    @cached_property
    def _tile(self) -> Tile:
        return self.problem.matrix.points.read(np.arange(self.problem.matrix.size))

    @cached_property
    def _solved(self) -> tuple[list[Array], Array]:
        """The Cholesky factor for each noise, and C⁻¹y."""
        entries = columns(self.problem.matrix, self._tile)
        coef = self.problem.targets()
        roots = []
        for group in self.problem.noise.groups():
            roots.append(shifted_cholesky(entries, group.variances))
            coef[:, group.outputs] = solve_factored(roots[-1], coef[:, group.outputs])
        return roots, coef

    @cached_property
    def likelihood(self) -> Likelihood:
        roots, coef = self._solved
        log_det = 2 * self.problem.outputs * np.mean([np.log(L.diagonal()).sum() for L in roots])
        misfit = float((self.problem.targets() * coef).sum())
        value = -(coef.size * math.log(2 * math.pi) + log_det + misfit) / 2
        return Likelihood(float(value), misfit, coef.size)

    def gradient(self, derivatives: Derivatives | None) -> tuple[Array, Array]:
        roots, coef = self._solved
        slopes_by_noise = np.empty(self.problem.outputs)
        slopes = dgemm(1.0, coef, coef, trans_b=True).T
        for root, group in zip(roots, self.problem.noise.groups(), strict=True):
            inverse = inverse_of(root)
            own = coef[:, group.outputs]
            excess = own**2 - inverse.diagonal()[:, None]
            slopes_by_noise[group.outputs] = (group.learned_parts * excess.T).sum(axis=1) / 2
            slopes -= own.shape[1] * inverse
        if derivatives is None:
            return np.empty(0), slopes_by_noise
        raw = derivatives.block(self._tile, self._tile, slopes / 2)
        return derivatives.gradient(raw), slopes_by_noise

    def curve(self) -> Curve:
        if self.problem.noise.varies:
            return super().curve()
        values, vectors = eigenpairs(columns(self.problem.matrix, self._tile))
        shares = np.einsum("ij,io->jo", vectors, self.problem.targets()) ** 2
        return Spectrum(len(values), values, shares, np.zeros(self.problem.outputs), 0.0)

    def held_out(self, sample: Problem, rows: Array) -> HeldOut:
        roots, coef = self._solved
        precisions = np.column_stack([inverse_of(root).diagonal()[rows] for root in roots])
        return HeldOut(coef[rows] / precisions, np.ones_like(coef[rows]) / precisions)

    def parts(self) -> ModelParts:
        problem = self.problem
        kernel = problem.matrix.kernel.for_new_points()
        shifts, own = problem.noise.factored()
        fields = {
            "pivots": np.arange(problem.matrix.size),
            "_kernel": kernel,
            "_landmarks": self._tile,
            "_names": problem.matrix.names,
            "trace_error": 0.0,
        }
        return ModelParts(fields, self._solved[1], ExactPosterior(kernel, shifts, self._tile, own))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ExactPosterior(Posterior):
    """The covariance is the prior's, less f·fᵀ for the features f of A + noise·I."""

    _landmarks: Annotated[Tile, "points k"]
    _row_noises: Annotated[Array | None, "real k o?"]

    @property
    def is_apart(self) -> bool:
        return self._row_noises is not None and self._row_noises.ndim == 2

    @cached_property
    def _bases(self) -> list[Basis]:
        kernel = self._kernel
        tile = self._landmarks
        entries = kernel.block(tile, tile)
        roots = (
            shifted_cholesky(entries, shift * row_noises(self._row_noises, outputs, len(entries)))
            for shift, outputs in self.groups()
        )
        return [Basis.of(kernel, tile, root, flush=False) for root in roots]

    def flops(self) -> float:
        return sum(basis.flops for basis in self._bases)

    def moments(self, tile: Tile, diagonal: Array) -> tuple[Any, Array]:
        explained = [squared_norms(basis.features(0, tile)[0]) for basis in self._bases]
        return 0.0, np.maximum(diagonal - explained, 0).T

    def covariance(self, tile: Tile, output: int) -> Array:
        features = self._bases[output].features(0, tile)[0]
        return self._kernel.block(tile, tile) - product(features, features.T)
