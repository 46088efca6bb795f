"""A fitted Gaussian process: its mean, its uncertainty, and samples from it."""

import dataclasses
from functools import cached_property, partial
from typing import Annotated, Any

import numpy as np
import scipy.linalg

from .._base.arguments import as_generator, as_integer
from .._base.memory import allocate
from .._base.products import matmul, squared_norms
from .._base.typing import Array, PerRow, Seed, Tile
from ..cholesky._basis import Basis
from ..learning._model import Model
from ..linalg._dense import shifted_cholesky
from ..matrices._matrix import Matrix
from ..matrices._passes import columns
from ._starts import times


@dataclasses.dataclass
class _Spread:
    """The posterior covariance is the prior's, less f·fᵀ, plus (f R)·(f R)ᵀ for rows f of F."""

    outputs: Array
    basis: Basis
    root: Array

    def parts(self, tile: Tile) -> tuple[Array, Array]:
        features = self.basis.features(0, tile)[0]
        return features, matmul(features, self.root)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class GaussianProcess(Model):
    """The posterior of a Gaussian process. It computes in double precision.

    Attributes
    ----------
    noise : float or ndarray of shape (m,)
        The variance of the noise, in the units of y.
    log_evidence : float
        Titsias's lower bound on the log marginal likelihood of all rows, summed over outputs;
        exact if N ≤ rank. Like ``kernel``, it refers to y as normalised for the fit.
    converged : bool
        Whether the search ended before its limit on steps; True if there was none.
    pivots : ndarray of shape (rank,)
    trace_error : float
    """

    noise: Annotated[Any, "real m?"]
    log_evidence: Annotated[float, "real"]
    converged: Annotated[bool, "flag"]
    _coef: Annotated[Array, "real k m?"]
    _centre: Annotated[Any, "real m?"]
    _scale: Annotated[Any, "real m?"]
    #: The prior is this times the kernel, and each output's posterior is that for the kernel
    #: alone with the noise ``_shifts``.
    _amplitude: Annotated[float, "real"]
    _shifts: Annotated[Array, "real o"]
    #: L and FᵀF; empty if the process is exact.
    _cholesky: Annotated[Array, "entry s s"]
    _gram: Annotated[Array, "real s s"]

    _shown = ("rank", "noise", "log_evidence", "converged")

    def __post_init__(self) -> None:
        fits = len(self._gram) in (0, self.rank) and len(self._shifts) == np.size(self._scale)
        if not (fits and self._amplitude > 0 and (self._shifts > 0).all()):
            raise ValueError("The parts of this Gaussian process are damaged, and do not agree.")

    @property
    def kernel(self) -> Any:
        """The kernel, as learned: an object, or a callable. None for an explicit matrix."""
        given = self._kernel.given
        if self._kernel.formula:
            return times(self._amplitude, given)
        if given is None or self._amplitude == 1:
            return given
        return partial(_scaled_block, self._amplitude, self._kernel)

    @cached_property
    def _spreads(self) -> list[_Spread]:
        spreads, k = [], self.rank
        for shift in np.unique(self._shifts):
            if len(self._gram):
                L, inner = self._cholesky, shifted_cholesky(self._gram / shift, 1)
                root = scipy.linalg.solve_triangular(inner, np.eye(k), lower=True).T
            else:
                entries = self._kernel.block(self._landmarks, self._landmarks)
                L, root = shifted_cholesky(entries, shift), np.empty((k, 0))
            spreads.append(_Spread(self._shifts == shift, self._basis_on(L), root))
        return spreads

    def predict(
        self,
        X_new: Any,
        return_std: bool = False,
        return_cov: bool = False,
        *,
        n_threads: int | None = None,
        progress: bool = False,
    ) -> Any:
        """Compute the posterior of the function at new points.

        The uncertainty is that of the function. For a new measurement, add ``noise`` to the
        variance.

        Parameters
        ----------
        X_new, n_threads, progress
            As for `Selection.transform`.
        return_std, return_cov : bool, default False
            Whether to return the standard deviations too, or else the covariance.

        Returns
        -------
        mean : ndarray of shape (M,) or (M, m)
            Lazy, like ``std``, if ``X_new`` is a Dask array.
        std : ndarray of shape (M,) or (M, m)
        cov : ndarray of shape (M, M) or (M, M, m)
        """
        if return_std and return_cov:
            raise ValueError("Ask for return_std or return_cov, not both.")
        mean = self._apply(X_new, self._coef, self._centre, n_threads, progress)
        if not (return_std or return_cov):
            return mean
        if not self._kernel.has_coordinates:
            raise ValueError(
                "Uncertainty needs k(x, x) for the new points, which an explicit matrix does not "
                "give. Fit on a KernelMatrix."
            )
        rows = self._rows_for(X_new, n_threads, progress)
        return mean, self._deviations(rows) if return_std else self._covariance(rows)

    def sample(self, X_new: Any, n_samples: int = 1, *, rng: Seed = None) -> Array:
        """Draw functions from the posterior, without noise. This forms the M × M covariance.

        Parameters
        ----------
        X_new : array_like, shape (M, d)
        n_samples : int, default 1
        rng
            As for `rpcholesky`.

        Returns
        -------
        ndarray of shape (M, n_samples) or (M, m, n_samples)
        """
        count, generator = as_integer("n_samples", n_samples), as_generator(rng)
        mean, covariance = self.predict(X_new, return_cov=True)
        draws = []
        for one in np.moveaxis(np.atleast_3d(covariance), 2, 0):
            values, vectors = np.linalg.eigh(one)
            normal = generator.standard_normal((len(one), count))
            draws.append(vectors * np.sqrt(np.maximum(values, 0)) @ normal)
        return mean[..., None] + np.stack(draws, axis=1).reshape(*mean.shape, count)

    def _deviations(self, rows: Matrix) -> PerRow:
        sizes = np.ravel(self._scale) * self._amplitude**0.5
        return rows.points.map(
            partial(_fill_deviations, self._spreads, sizes),
            [rows.diagonal],
            rows.call,
            flops=3 * self._spreads[0].basis.flops * len(self._spreads),
            row_bytes=16 * self.rank,
            tail=self._coef.shape[1:],
            dtype=np.dtype(float),
            label="sweep",
        )

    def _covariance(self, rows: Matrix) -> Array:
        tile = rows.local_points("A covariance", "return_std can. ").read(slice(0, rows.size))
        shape, remedy = (rows.size, rows.size, len(self._shifts)), "Ask for return_std instead."
        out = allocate(shape, np.dtype(float), "The covariance", remedy)
        for spread in self._spreads:
            explained, doubt = spread.parts(tile)
            one = columns(rows, tile) - explained @ explained.T
            np.fill_diagonal(one, np.maximum(one.diagonal(), 0))
            one += doubt @ doubt.T
            out[:, :, spread.outputs] = ((one + one.T) / 2)[:, :, None]
        out *= self._amplitude * np.ravel(self._scale) ** 2
        return out.reshape(*shape[:2], *self._coef.shape[1:])


def _fill_deviations(
    spreads: list[_Spread], sizes: Array, _: int, tile: Tile, out: Array, diagonal: Array
) -> None:
    variances = np.empty((len(out), len(sizes)))
    for spread in spreads:
        explained, doubt = map(squared_norms, spread.parts(tile))
        variances[:, spread.outputs] = (np.maximum(diagonal - explained, 0) + doubt)[:, None]
    out[:] = (np.sqrt(variances) * sizes).reshape(out.shape)


def _scaled_block(amplitude: float, kernel: Any, X1: Any, X2: Any) -> Array:
    if callable(kernel.given):
        return amplitude * np.asarray(kernel.given(X1, X2))
    return amplitude * kernel.block(
        *(np.ascontiguousarray(X, kernel.point_dtype) for X in (X1, X2))
    )
