"""Random Fourier features: the Monte Carlo alternative to choosing landmarks."""

import dataclasses
from functools import partial
from typing import Annotated, Any

import numpy as np

from .._base.arguments import as_generator, as_integer
from .._base.call import Call
from .._base.docs import described
from .._base.products import matmul
from .._base.result import Result
from .._base.typing import Array, PerRow, Seed, Tile
from ..kernels._bandwidth import median_sample
from ..kernels.evaluate._kernel import Kernel
from ..matrices._input import AnyPoints, new_points
from ..matrices._kernel_matrix import as_matrix


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class FourierFeatures(Result):
    """Random features whose inner products are unbiased estimates of the kernel.

    Attributes
    ----------
    factor : ndarray of shape (N, n_features)
        A ≈ factor @ factor.T; lazy if the points were on Dask.
    """

    factor: Annotated[PerRow, "entry N m"]
    _kernel: Annotated[Kernel, "kernel"]
    _centre: Annotated[Array, "entry d"]
    _frequencies: Annotated[Array, "entry d m"]
    _phases: Annotated[Array, "entry m"]
    _names: Annotated[Array | None, "text d"] = None

    _shown = ("n_features",)

    @property
    def n_features(self) -> int:
        """The number of features."""
        return len(self._phases)

    @described
    def transform(
        self, X_new: Any, *, n_threads: int | None = None, progress: bool = False
    ) -> PerRow:
        """Compute the features of new points.

        Parameters
        ----------
        {X_new, n_threads, progress}

        Returns
        -------
        ndarray of shape (M, n_features)
        """
        points = new_points(self._kernel, self._names, X_new)
        call = Call(n_threads, progress)
        return _features(self._kernel, points, call, self._centre, self._frequencies, self._phases)


@described
def random_fourier_features(
    A: Any,
    n_features: int,
    *,
    rng: Seed = None,
    n_threads: int | None = None,
    progress: bool = False,
) -> FourierFeatures:
    """Approximate the matrix of a kernel that depends only on x − y by random Fourier features.

    Features come as the cosine and sine of each frequency, which has less variance than cosines
    alone. The error falls only as the square root of their number.

    Parameters
    ----------
    A : KernelMatrix
        Of real points.
    n_features : int
    {rng, n_threads, progress}

    Returns
    -------
    FourierFeatures

    Examples
    --------
    >>> A = rpcfast.KernelMatrix([0.0, 1.0], bandwidth=1.0)
    >>> F = rpcfast.random_fourier_features(A, 100_000, rng=0).factor
    >>> float((F[0] @ F[1]).round(1))
    0.6
    """
    matrix = as_matrix(A, n_threads, progress)
    generator = as_generator(rng)
    kernel = matrix.kernel
    count = as_integer("n_features", n_features, 1)
    shape = (kernel.dim, (count + 1) // 2)
    try:
        if kernel.formula is None:
            raise NotImplementedError
        frequencies = np.repeat(kernel.formula._frequencies(shape, generator), 2, axis=1)[:, :count]
    except NotImplementedError:
        raise ValueError(
            "Random Fourier features need A to be a KernelMatrix whose kernel depends only on "
            "x − y, such as 'gaussian', 'laplace' or 'matern'; for any other, use rpcholesky."
        ) from None
    if kernel.point_dtype.kind == "c":
        raise TypeError("Random Fourier features need real points; give both parts as columns.")
    phases = (generator.uniform(0, 2 * np.pi, (shape[1], 1)) - [0, np.pi / 2]).ravel()[:count]
    # Centring changes only the phases, and keeps points far from the origin accurate.
    centre = np.zeros(kernel.dim, matrix.dtype)
    if not kernel.sparse:
        centre[:] = np.median(matrix.points.read(median_sample(matrix.size)), axis=0)
    parts = (centre, frequencies.astype(matrix.dtype), phases.astype(matrix.dtype))
    factor = _features(kernel, matrix.points, matrix.call, *parts)
    return FourierFeatures(factor, kernel, *parts, matrix.names)


def _features(
    kernel: Kernel, points: AnyPoints, call: Call, centre: Array, frequencies: Array, phases: Array
) -> PerRow:
    return points.map(
        partial(
            _fill,
            (2 * kernel.formula._variance() / len(phases)) ** 0.5,
            centre,
            frequencies,
            phases,
        ),
        [],
        call,
        flops=len(phases) * (500 + 2 * min(len(centre), 2048)),
        row_bytes=phases.nbytes,
        tail=phases.shape,
        dtype=phases.dtype,
        label="sweep",
    )


def _fill(
    size: float, centre: Array, frequencies: Array, phases: Array, _: int, tile: Tile, out: Array
) -> None:
    angles = (
        matmul(tile - centre, frequencies) if isinstance(tile, np.ndarray) else tile @ frequencies
    )
    angles += phases
    np.multiply(np.cos(angles, out=angles), size, out=out)
