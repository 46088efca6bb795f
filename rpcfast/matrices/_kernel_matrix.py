"""The kernel matrix of a set of points, and the boundary at which any ``A`` is checked."""

import copy
import dataclasses
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
import scipy
import scipy.sparse

from .._base.call import Call
from .._base.convert import as_indices, as_vectors, is_numeric_array, working_dtype
from .._base.docs import described
from .._base.errors import InputWarning, warn
from .._base.frames import Frame, column_names, opened, warn_of_categories
from .._base.products import product_dtype
from .._base.typing import Array, PerRow, Tile
from ..kernels._bandwidth import median_sample, resolved
from ..kernels._elementary import Elementary, as_scale
from ..kernels._reading import read_name, read_object
from ..kernels.evaluate._binding import bind
from ..kernels.evaluate._callables import CallableKernel, CompiledKernel
from ..kernels.evaluate._kernel import Kernel
from ._columns import ColumnKernel, ColumnMatrix, Store
from ._explicit import ArrayKernel, ExplicitKernel, explicit_kernel
from ._input import is_sparse, new_points, open_points, point_data
from ._matrix import Matrix
from ._passes import columns, extend, matvec
from ._points import Points, row_numbers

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
    kernel : str, kernel object, callable or scipy.LowLevelCallable, default "gaussian"
        With σ the bandwidth:

        - ``"gaussian"``: exp(−‖x − y‖₂² / 2σ²)
        - ``"laplace"``: exp(−‖x − y‖₁ / σ)
        - ``"matern"``: the Matérn function of √(2ν)·‖x − y‖₂ / σ
        - ``"linear"``: x·ȳ
        - ``"polynomial"``: (x·ȳ / σ² + offset) ** degree
        - ``"cosine"``, ``"chi2"``, ``"tanimoto"``: as their classes in `rpcfast.kernels`
        - an object from `rpcfast.kernels`, or a sum or product of them
        - a callable: ``kernel(X1, X2)`` returns the block between two sets of points.
          scikit-learn's common Gaussian-process kernels are translated into objects.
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
        X = opened(X)
        data = point_data("X", X)
        self._names = column_names(X)
        warn_of_categories(X)
        dtype = working_dtype(data.dtype)
        dim = data.shape[1] if len(data.shape) == 2 else 1
        sparse = not isinstance(data, np.ndarray) and is_sparse(data)
        options = (as_scale("bandwidth", bandwidth), nu, degree, offset)
        compiled = isinstance(kernel, scipy.LowLevelCallable)
        if not (compiled or callable(kernel)):
            reading = read_name(kernel, options, dim, dtype, sparse and dim > DENSE_WIDTH)
        else:
            reading = read_object(kernel, options, dim, dtype, sparse and dim > DENSE_WIDTH)
        for message in reading.complaints:
            warn(message, InputWarning)
        #: For each elementary kernel, whether the user left its bandwidth to the data.
        self._defaulted = reading.defaulted

        self._kernel: Kernel
        if reading.formula is not None:
            sparse = sparse and dim > DENSE_WIDTH
        elif compiled:
            if dtype.kind == "c":
                raise TypeError(f"A LowLevelCallable kernel takes real points, but X is {dtype}.")
            self._kernel = CompiledKernel(kernel, dim)
            dtype = self._kernel.point_dtype
            sparse = False
        elif isinstance(X, Frame):  # a callable is given arrays, however the frame stores them
            sparse = False
        points = self._points = open_points("X", data, dtype, sparse, reading.nonnegative)
        if isinstance(points, Points):
            points.scan()
        if reading.bound is not None:
            self._kernel = reading.bound
        elif reading.formula is not None:
            formula = resolved(reading.formula, self._sample)
            self._kernel = bind(formula, dim, dtype, sparse)
        elif callable(kernel):
            as_matrices = scipy.sparse.isspmatrix(getattr(X, "_meta", X))
            self._kernel = CallableKernel.probe(kernel, points.read(np.arange(1)), as_matrices)

    def _sample(self) -> Tile:
        return self._points.read(median_sample(self._points.count))

    @property
    def shape(self) -> tuple[int, int]:
        """(N, N)."""
        return self._points.count, self._points.count

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the entries."""
        return self._kernel.dtype

    @property
    def kernel(self) -> Any:
        """The kernel as an object, with its bandwidths resolved; or the callable."""
        return self._kernel.given

    @property
    def bandwidth(self) -> float | Array | None:
        """σ as resolved; None unless exactly one part of the kernel has a bandwidth."""
        atoms = [] if self._kernel.formula is None else self.kernel._atoms()
        found = [atom.bandwidth for atom in atoms if hasattr(atom, "bandwidth")]
        return found[0] if len(found) == 1 else None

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
        return columns(as_matrix(self).among(tile), landmarks)

    def __matmul__(self, v: Any) -> Array:
        """Return ``A @ v``, in the precision of A, without forming A."""
        return self.matvec(v)

    @described
    def matvec(self, v: Any, *, n_threads: int | None = None) -> Array:
        """Compute ``A @ v``. With this, SciPy's ``aslinearoperator``, ``cg`` and ``eigsh`` take A.

        A is Hermitian, so ``rmatvec``, ``matmat`` and ``rmatmat`` are the same.

        Parameters
        ----------
        v : array_like of shape (N,) or (N, m)
        {n_threads}

        Returns
        -------
        ndarray
            Shaped like v, in the precision of A.
        """
        return matvec(as_matrix(self, n_threads), as_vectors("v", v, self.shape[0]))

    rmatvec = matmat = rmatmat = matvec

    def __array__(self, dtype: Any = None, copy: Any = None) -> NoReturn:
        raise TypeError(
            f"A KernelMatrix is no array: it stands for one of shape {self.shape}. To form that, "
            "call A.block(slice(None), slice(None))."
        )

    @described
    def extend(self, v: Any, X_new: Any, *, n_threads: int | None = None) -> PerRow:
        """Compute k(X_new, X) @ v without forming it: the prediction from a full solution.

        Parameters
        ----------
        v : array_like of shape (N,) or (N, m)
            Such as the ``x`` of `kernel_solve`.
        {X_new, n_threads}

        Returns
        -------
        ndarray of shape (M,) or (M, m)
            In the precision of A. It is summed in double, since a solution's terms cancel.
        """
        matrix = as_matrix(self, n_threads).in_double()
        v = as_vectors("v", v, self.shape[0])
        others = Matrix(matrix.kernel, new_points(matrix.kernel, self._names, X_new), matrix.call)
        return extend(matrix, others, v).astype(product_dtype(self.dtype, v.dtype), copy=False)

    def __rmatmul__(self, v: Any) -> Array:
        return (self @ np.conj(np.transpose(v))).conj().T

    def __repr__(self) -> str:
        kernel = self.kernel
        sigma = self.bandwidth
        if self._kernel.formula is None:
            shown = "'callable'"
        elif isinstance(kernel, Elementary) and kernel.columns is None:
            shown = repr(type(kernel).__name__.lower())
            if sigma is not None:
                shown += ", bandwidth=" + ("per feature" if np.ndim(sigma) else f"{sigma:.4g}")
        else:
            shown = repr(kernel)
        return (
            f"KernelMatrix(N={self._points.count}, d={self._points.dim}, kernel={shown}, "
            f"dtype={self.dtype})"
        )


@dataclasses.dataclass
class Noisy:
    """In place of ``A``, once its entries have shown noise. The fields are those of ``Kernel``."""

    A: Any
    relative_noise: float = 0.0
    absolute_noise: float = 0.0
    asymmetry: float = 0.0
    is_very_noisy: bool = False


@dataclasses.dataclass
class Converted:
    """An explicit ``A`` that has been read, and the names of its columns."""

    kernel: ExplicitKernel
    names: Array | None


def converted(A: Any) -> Any:
    """``A`` in a form that ``as_matrix`` takes without copying it."""
    if isinstance(A, (KernelMatrix, ColumnMatrix, Store, Converted)):
        return A
    A = A if hasattr(A, "block") else opened(A)
    return Converted(explicit_kernel(A), column_names(A))


def as_matrix(A: Any, n_threads: int | None = None, progress: bool = False) -> Matrix:
    """Check whatever was given as ``A``, and the shared keywords with it."""
    if isinstance(A, Noisy):
        matrix = as_matrix(A.A, n_threads, progress)
        matrix.kernel = copy.copy(matrix.kernel)
        matrix.kernel.relative_noise = max(matrix.kernel.relative_noise, A.relative_noise)
        matrix.kernel.absolute_noise = max(matrix.kernel.absolute_noise, A.absolute_noise)
        matrix.kernel.asymmetry = A.asymmetry
        matrix.kernel.is_very_noisy = A.is_very_noisy
        return matrix
    call = Call(n_threads, progress)
    if isinstance(A, KernelMatrix):
        rule = A._kernel
        if rule.runs_user_code and not (isinstance(A._points, Points) or call.threads_given):
            assert isinstance(rule, CallableKernel)
            rule = rule.serialised()
        return Matrix(rule, A._points, call, A._names)
    names = None
    if is_numeric_array(A):
        kernel: ExplicitKernel = ArrayKernel(A)
    elif isinstance(A, (ColumnMatrix, Store)):
        kernel = ColumnKernel(A if isinstance(A, Store) else Store(A))
    else:
        A = converted(A)
        kernel = A.kernel
        names = A.names
    return Matrix(kernel, row_numbers(kernel.size), call, names)
