"""The kernel matrix of a set of points, and the boundary at which any ``A`` is checked."""

import copy
import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy
import scipy.sparse

from .._base.call import Call
from .._base.convert import as_indices, as_vectors, working_dtype
from .._base.typing import Array, PerRow
from ..kernels._bandwidth import as_bandwidth, median_distance, median_sample
from ..kernels._callables import CallableKernel, CompiledKernel
from ..kernels._kernel import Kernel
from ..kernels._named import NamedKernel
from ._explicit import explicit_kernel
from ._input import is_sparse, open_points, point_data
from ._matrix import Matrix
from ._points import Points

#: Sparse points with up to this many columns are made dense a tile at a time, for speed.
DENSE_WIDTH = 2048


class KernelMatrix:
    """The matrix ``A[i, j] = k(X[i], X[j])``, whose entries are computed when they are needed.

    Parameters
    ----------
    X : array_like, shape (N, d) or (N,)
        The points: an array, data frame, sparse matrix, memory map, Zarr array or Dask array.
        An array is not copied, so do not change it while the matrix is in use. float32 and
        complex64 stay single precision; all else is computed in double.
    kernel : str, callable or scipy.LowLevelCallable, default "gaussian"
        With σ the bandwidth:

        - ``"gaussian"``: exp(−‖x − y‖₂² / 2σ²)
        - ``"laplace"``: exp(−‖x − y‖₁ / σ)
        - ``"matern"``: the Matérn function of √(2ν)·‖x − y‖₂ / σ
        - ``"linear"``: x·ȳ
        - ``"polynomial"``: (x·ȳ / σ² + offset) ** degree
        - a callable: ``kernel(X1, X2)`` returns the block between two sets of points
        - a ``LowLevelCallable``: ``double f(double *x, double *y, intptr_t d, void *data)``
    bandwidth : float, array_like of shape (d,) or "median", default "median"
        σ, or one σ per feature. ``"median"`` is the median distance, in the kernel's own metric,
        between unequal points of a fixed sample of 500.
    nu : {0.5, 1.5, 2.5}, default 1.5
        The smoothness of the Matérn kernel.
    degree : int, default 3
        The degree of the polynomial kernel.
    offset : float, default 1.0
        The constant of the polynomial kernel; not negative.

    Examples
    --------
    >>> A = rpcfast.KernelMatrix([0.0, 1.0, 3.0], "laplace", bandwidth=1.0)
    >>> A.block([0], [0, 1, 2]).round(3)
    array([[1.   , 0.368, 0.05 ]])
    >>> (A @ np.ones(3)).round(3)
    array([1.418, 1.503, 1.185])
    """

    __array_ufunc__ = None  # so that NumPy leaves `v @ A` to this class

    def __init__(
        self,
        X: Any,
        kernel: str | Callable[[Any, Any], Any] | scipy.LowLevelCallable = "gaussian",
        *,
        bandwidth: Any = "median",
        nu: float = 1.5,
        degree: int = 3,
        offset: float = 1.0,
    ) -> None:
        data = point_data("X", X)
        dtype, dim = working_dtype(data.dtype), data.shape[1] if len(data.shape) == 2 else 1
        use_median = isinstance(bandwidth, str) and bandwidth == "median"
        sigma = 1.0 if use_median else as_bandwidth(bandwidth, dim, dtype)
        sparse = not isinstance(data, np.ndarray) and is_sparse(data)

        self._kernel: Kernel
        if isinstance(kernel, scipy.LowLevelCallable):
            if dtype.kind == "c":
                raise TypeError(f"A LowLevelCallable kernel takes real points, but X is {dtype}.")
            self._kernel = CompiledKernel(kernel, dim)
            dtype, sparse = self._kernel.point_dtype, False
        elif not callable(kernel):
            sparse = sparse and dim > DENSE_WIDTH
            self._kernel = NamedKernel(kernel, sigma, nu, degree, offset, dim, dtype, sparse)
        if not isinstance(kernel, str) and not use_median:
            raise ValueError(
                f"bandwidth={bandwidth!r} has no effect on a callable kernel; build it into the "
                "callable."
            )

        self._points = open_points("X", data, dtype, sparse)
        if isinstance(self._points, Points):
            self._points.scan(Call())
        if callable(kernel):
            as_matrices = scipy.sparse.isspmatrix(getattr(X, "_meta", X))
            self._kernel = CallableKernel.probe(
                kernel, self._points.read(np.arange(1)), as_matrices
            )
        elif use_median and isinstance(self._kernel, NamedKernel) and kernel != "linear":
            sample = self._points.read(median_sample(self._points.count))
            sigma = as_bandwidth(median_distance(sample, self._kernel.power), dim, dtype)
            self._kernel = dataclasses.replace(self._kernel, bandwidth=sigma)

    @property
    def shape(self) -> tuple[int, int]:
        """(N, N)."""
        return self._points.count, self._points.count

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the entries."""
        return self._kernel.dtype

    @property
    def bandwidth(self) -> float | Array | None:
        """σ as resolved, or None for a linear or callable kernel."""
        kernel = self._kernel
        return (
            kernel.bandwidth
            if isinstance(kernel, NamedKernel) and kernel.name != "linear"
            else None
        )

    @property
    def points(self) -> Any:
        """The points, as the array that is read."""
        return self._points.data

    def diagonal(self) -> PerRow:
        """Return the diagonal, which is real."""
        return as_matrix(self).diagonal.astype(np.finfo(self.dtype).dtype)

    def block(self, rows: Any, cols: Any) -> Array:
        """Return the entries at ``rows`` × ``cols``: each a slice, or a list of integers."""
        tile, landmarks = (
            self._points.read(
                np.arange(*index.indices(self.shape[0]))
                if isinstance(index, slice)
                else as_indices(name, index, self.shape[0])
            )
            for name, index in (("rows", rows), ("cols", cols))
        )
        if not tile.shape[0]:
            return np.empty((0, landmarks.shape[0]), self.dtype)
        return as_matrix(self).among(tile).columns(landmarks)

    def __matmul__(self, v: Any) -> Array:
        """Return ``A @ v``, in the precision of A, without forming A."""
        return as_matrix(self).matvec(as_vectors("v", v, self.shape[0]))

    def __rmatmul__(self, v: Any) -> Array:
        return (self @ np.conj(np.transpose(v))).conj().T

    def __repr__(self) -> str:
        sigma = self.bandwidth
        shown = "" if sigma is None else "per feature" if np.ndim(sigma) else f"{sigma:.4g}"
        return (
            f"KernelMatrix(N={self._points.count}, d={self._points.dim}, "
            f"kernel={getattr(self._kernel, 'name', 'callable')!r}, "
            + (f"bandwidth={shown}, " if shown else "")
            + f"dtype={self.dtype})"
        )


@dataclasses.dataclass
class Noisy:
    """In place of ``A``, once its entries have shown noise. ``Kernel.noise`` has the meaning."""

    A: Any
    level: float
    typical: float


def as_matrix(A: Any, n_threads: int | None = None, progress: bool = False) -> Matrix:
    """Check whatever was given as ``A``, and the shared keywords with it."""
    if isinstance(A, Noisy):
        matrix = as_matrix(A.A, n_threads, progress)
        matrix.kernel = copy.copy(matrix.kernel)
        matrix.kernel.noise, matrix.kernel.typical = A.level, A.typical
        return matrix
    call = Call(n_threads, progress)
    if not isinstance(A, KernelMatrix):
        kernel = explicit_kernel(A)
        return Matrix(kernel, Points(np.arange(kernel.size), kernel.point_dtype), call)
    if isinstance(A._kernel, CallableKernel) and not isinstance(A._points, Points):
        return Matrix(A._kernel if call.threads_given else A._kernel.serialised(), A._points, call)
    return Matrix(A._kernel, A._points, call)
