"""A fitted Gaussian process: its mean, its uncertainty, and samples from it."""

import dataclasses
from functools import partial
from typing import Annotated, Any

import numpy as np

from .._base.arguments import as_generator, as_integer
from .._base.docs import described
from .._base.memory import WORTH_CHECKING, allocate, require_room
from .._base.typing import Array, Seed, Tile
from ..kernels._amplitudes import times
from ..learning._model import Model
from ..linalg._dense import product, shifted_cholesky
from ..matrices._matrix import Matrix
from ..matrices._passes import apply
from .approximations._interface import Evidence, Posterior

#: This share of the prior variance is added to a covariance, so that it has a Cholesky factor.
_JITTER = 1e-13


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class GaussianProcess(Model):
    """The posterior of a Gaussian process. It computes in double precision.

    Attributes
    ----------
    noise : float or ndarray of shape (m,)
        The variance of the noise, in the units of y. If some was given for each row, this is only
        the common part that was learned on top.
    log_evidence : float
        The log marginal likelihood of all rows, summed over outputs. It is exact if N ≤ rank,
        an estimate of Vecchia's approximation if there are neighbours, and otherwise Titsias's
        lower bound. Like ``kernel``, it refers to y as normalised for the fit.
    converged : bool
        Whether the search ended before its limit on steps; True if there was none.
    pivots : ndarray of shape (rank,)
        The rows that are landmarks.
    trace_error : float
        The share of the kernel matrix's trace that the landmarks leave out.
    """

    noise: Annotated[Any, "real m?"]
    log_evidence: Annotated[float, "real"]
    converged: Annotated[bool, "flag"]
    _coef: Annotated[Array, "real k m?"]
    _centre: Annotated[Any, "real m?"]
    _scale: Annotated[Any, "real m?"]
    #: The prior is this times the kernel.
    _amplitude: Annotated[float, "real"]
    _posterior: Annotated[Posterior, "part"]

    _shown = ("rank", "neighbors", "noise", "log_evidence", "converged")

    def __post_init__(self) -> None:
        shifts = self._posterior._shifts
        if not (len(shifts) == np.size(self._scale) and self._amplitude > 0 and (shifts > 0).all()):
            raise ValueError("the parts of the Gaussian process do not agree")

    @property
    def neighbors(self) -> int:
        """How many training rows each prediction draws on, beside the landmarks."""
        return self._posterior.neighbors

    @property
    def kernel(self) -> Any:
        """The kernel, as learned: an object, or a callable. None for an explicit matrix."""
        given = self._kernel.given
        if self._kernel.formula:
            return times(self._amplitude, given)
        if given is None or self._amplitude == 1:
            return given
        return partial(_scaled_block, self._amplitude, self._kernel)

    @described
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
        variance, and any noise that is known for it.

        Parameters
        ----------
        {X_new, n_threads, progress}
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
        if not (return_std or return_cov or self.neighbors):
            return self._apply(X_new, self._coef, self._centre, n_threads, progress)
        rows = self._with_variances(X_new, n_threads, progress)
        mean, std = self._moments(rows, return_std)
        if return_cov:
            return mean, self._covariance(rows)
        return (mean, std) if return_std else mean

    def _with_variances(self, X_new: Any, n_threads: int | None, progress: bool) -> Matrix:
        if not self._kernel.has_coordinates:
            raise ValueError(
                "Uncertainty needs k(x, x) for the new points, which an explicit matrix does not "
                "give. Fit on a KernelMatrix."
            )
        return self._rows_for(X_new, n_threads, progress)

    def _moments(self, rows: Matrix, with_std: bool) -> tuple[Any, Any]:
        mean = apply(rows, self._landmarks, self._coef, self._centre)
        if not (with_std or self.neighbors):
            return mean, None
        scales = np.ravel(self._scale) * [[1], [self._amplitude**0.5]]
        both = rows.points.map(
            partial(_fill_moments, self._posterior, scales),
            [rows.diagonal],
            rows.call,
            flops=self._posterior.flops(),
            row_bytes=16 * (self.rank + 4 * self.neighbors),
            tail=(2, *self._coef.shape[1:]),
            dtype=np.dtype(float),
            label="predict",
        )
        return mean + both[:, 0], both[:, 1].copy()

    @described
    def sample(self, X_new: Any, n_samples: int = 1, *, rng: Seed = None) -> Array:
        """Draw functions from the posterior, without noise. This forms the M × M covariance.

        Parameters
        ----------
        X_new : array_like, shape (M, d)
        n_samples : int, default 1
        {rng}

        Returns
        -------
        ndarray of shape (M, n_samples) or (M, m, n_samples)
        """
        count = as_integer("n_samples", n_samples)
        generator = as_generator(rng)
        rows = self._with_variances(X_new, None, False)
        tile = self._tile_for_covariance(rows)
        mean = self._moments(rows, False)[0]
        scales = self._amplitude**0.5 * np.ravel(self._scale)
        # The covariance is a difference, and so has the rounding errors of the prior's.
        prior = rows.diagonal + 1e-100 * (rows.peak or 1)
        draws = generator.standard_normal((rows.size, len(scales), count))
        for group, (_, outputs) in enumerate(self._posterior.groups()):
            L = shifted_cholesky(self._posterior.covariance(tile, group), _JITTER * prior, prior)
            normal = draws[:, outputs]
            draws[:, outputs] = product(L, normal.reshape(len(L), -1)).reshape(normal.shape)
        return mean[..., None] + (draws * scales[:, None]).reshape(*mean.shape, count)

    def _tile_for_covariance(self, rows: Matrix) -> Tile:
        points = rows.local_points("A covariance", "return_std can. ")
        needed = 3 * 8 * rows.size**2
        if needed > WORTH_CHECKING:
            require_room(needed, "The covariance", "Ask for return_std, or for fewer points.")
        return points.read(slice(0, rows.size))

    def _covariance(self, rows: Matrix) -> Array:
        tile = self._tile_for_covariance(rows)
        shape = (rows.size, rows.size, np.size(self._scale))
        remedy = "Ask for return_std instead."
        out = allocate(shape, np.dtype(float), "The covariance", remedy)
        for number, (_, outputs) in enumerate(self._posterior.groups()):
            one = self._posterior.covariance(tile, number)
            np.fill_diagonal(one, np.maximum(one.diagonal(), 0))
            out[:, :, outputs] = ((one + one.T) / 2)[:, :, None]
        out *= self._amplitude * np.ravel(self._scale) ** 2
        return out.reshape(*shape[:2], *self._coef.shape[1:])


def assemble(evidence: Evidence, amplitude: float, converged: bool) -> GaussianProcess:
    """The model whose prior and noises are ``amplitude`` times those of the evidence."""
    problem = evidence.problem
    fields, coef, posterior = evidence.parts()
    tail = problem.y.shape[1:]
    share = problem.matrix.size * problem.outputs / evidence.likelihood.size

    def shaped(values: Array) -> Any:
        return np.array(values) if tail else float(values[0])

    return GaussianProcess(
        **fields,
        noise=shaped(amplitude * problem.noise.learned * problem.scale**2),
        log_evidence=share * evidence.likelihood.scaled(amplitude),
        converged=converged,
        _coef=(coef * problem.scale).reshape(len(coef), *tail),
        _centre=shaped(problem.centre),
        _scale=shaped(problem.scale),
        _amplitude=float(amplitude),
        _posterior=posterior,
    )


def _fill_moments(
    posterior: Posterior, scales: Array, _: int, tile: Tile, out: Array, diagonal: Array
) -> None:
    means, variances = posterior.moments(tile, diagonal)
    both = out.reshape(len(out), *scales.shape)
    both[:, 0] = means * scales[0]
    both[:, 1] = np.sqrt(variances) * scales[1]


def _scaled_block(amplitude: float, kernel: Any, X1: Any, X2: Any) -> Array:
    if callable(kernel.given):
        return amplitude * np.asarray(kernel.given(X1, X2))
    return amplitude * kernel.block(
        *(np.ascontiguousarray(X, kernel.point_dtype) for X in (X1, X2))
    )
