"""Matrices given by their entries. Their "points" are row numbers."""

import copy
import math
from typing import Any, Protocol, runtime_checkable

import numpy as np
import scipy.sparse

from .._base.cached import cached
from .._base.convert import as_numeric, refuse_dask, require_numeric, working_dtype
from .._base.costs import DENSE_ENTRIES
from .._base.errors import NegativeResidual
from .._base.frames import Frame
from .._base.native import core
from .._base.products import double_dtype, matmul
from .._base.typing import Array, Tile
from ..kernels.evaluate._kernel import Kernel
from ..kernels.evaluate._symmetry import check_corner, check_square


@runtime_checkable
class PSDMatrix(Protocol):
    """What an object needs in order to be factored. It need not inherit from this class.

    It is called from one thread at a time, unless ``n_threads`` is given.

    Examples
    --------
    >>> class Brownian:
    ...     shape, dtype = (1000, 1000), np.dtype(float)
    ...     def diagonal(self):
    ...         return np.arange(1.0, 1001)
    ...     def block(self, rows, cols):
    ...         return np.minimum.outer(rows, cols) + 1.0
    >>> rpcfast.rpcholesky(Brownian(), 50, rng=0).trace_error < 0.02
    True
    """

    @property
    def shape(self) -> tuple[int, int]:
        """(N, N)."""

    @property
    def dtype(self) -> Any:
        """The type of the entries."""

    def diagonal(self) -> Any:
        """Return the N diagonal entries."""

    def block(self, rows: Array, cols: Array) -> Any:
        """Return the entries at ``rows`` × ``cols``, which are arrays of integers."""


class ExplicitKernel(Kernel):
    has_coordinates = False
    point_dtype = np.dtype(np.intp)
    dim = 1

    def __init__(self, matrix: Any) -> None:
        shape = tuple(matrix.shape)
        if len(shape) != 2 or shape[0] != shape[1]:
            remedy = "If these are data points, pass rpcfast.KernelMatrix(X)."
            if len(shape) > 2:
                remedy += " For a stack of matrices, use rpcfast.tensors."
            raise ValueError(
                f"A must be a square matrix of two dimensions, but has shape {shape}. {remedy}"
            )
        if shape[0] == 0:
            raise ValueError("A has no rows: its shape is (0, 0).")
        given = np.dtype(matrix.dtype)
        require_numeric("A", given)
        self.matrix = matrix
        self.size = int(shape[0])
        self.dtype = working_dtype(given)
        if given.char == "e":
            self.note_coarseness(np.finfo(given))

    def diagonal(self, tile: Tile) -> Array:
        """All of it: ``tile`` is every row, in order."""
        values = as_numeric("The result of A.diagonal()", self.matrix.diagonal())
        if values.shape != (self.size,):
            raise ValueError(
                f"A.diagonal() returned shape {values.shape}, but must return ({self.size},)."
            )
        return values

    def check_hermitian(self, landmarks: Tile, L: Array) -> int:
        check_square(self.block(landmarks, landmarks), landmarks[:, 0], self.mirror_slack)
        return 0  # these entries were only looked up

    def in_double(self) -> "ExplicitKernel":
        kernel = copy.copy(self)
        kernel.dtype = double_dtype(self.dtype)
        if kernel.dtype != self.dtype:
            kernel.native = False
            kernel.note_coarseness(np.finfo(self.dtype))
        return kernel

    def for_new_points(self) -> Kernel:
        return PrecomputedKernel(self.size, self.dtype)


class ArrayKernel(ExplicitKernel):
    def __init__(self, matrix: Array) -> None:
        super().__init__(matrix)
        self.native = matrix.dtype == self.dtype and matrix.flags.aligned

    @property
    def flops(self) -> float:
        return 16

    def diagonal(self, tile: Tile) -> Array:
        return self.matrix.diagonal()

    def source(self) -> "core.Source":
        return super().source().array(self.matrix) if self.native else super().source()

    def block(self, tile: Tile, landmarks: Tile) -> Array:
        return self.checked(self.matrix[tile, landmarks.T], tile, landmarks, "A")

    def times(self, vectors: Array) -> Array | None:
        return self.matrix @ vectors if self.native else None

    def product(self, tile: Tile, landmarks: Tile, coefficients: Array) -> Array:
        # The native source may read A[j, i] for A[i, j]; a product speaks of A as it is given.
        return matmul(self.block(tile, landmarks), coefficients)

    def check_zero_rows(self, diagonal: Array) -> None:
        rows = np.flatnonzero(diagonal == 0)
        for some in np.array_split(rows, len(rows) * self.size // 2**22 + 1):
            for lines in (self.matrix[some], self.matrix[:, some].T):
                sizes = np.abs(lines)
                places = np.nonzero(~(sizes <= self.entry_error))
                _require_noise(self, diagonal, some[places[0]], places[1], sizes[places])


class SparseMatrixKernel(ExplicitKernel):
    def __init__(self, matrix: Any) -> None:
        super().__init__(matrix)
        self.matrix = scipy.sparse.csr_array(matrix, dtype=self.dtype)

    def block(self, tile: Tile, landmarks: Tile) -> Array:
        rows = tile[:, 0]
        cols = landmarks[:, 0]
        if 4 * len(cols) < len(rows):  # choosing the many rows first would copy most of A
            return self.checked(self._transposed[cols][:, rows].T, tile, landmarks, "A")
        return self.checked(self.matrix[rows][:, cols], tile, landmarks, "A")

    @cached
    def _transposed(self) -> Any:
        return scipy.sparse.csr_array(self.matrix.T)

    def times(self, vectors: Array) -> Array:
        return np.asarray(self.matrix @ vectors)

    def check_zero_rows(self, diagonal: Array) -> None:
        rows = np.flatnonzero(diagonal == 0)
        for lines in (self.matrix[rows], self.matrix[:, rows].T):
            sizes = abs(lines).tocoo()
            _require_noise(self, diagonal, rows[sizes.row], sizes.col, sizes.data)


def _require_noise(kernel: Kernel, diagonal: Array, rows: Array, cols: Array, sizes: Array) -> None:
    """For entries of these sizes, in rows whose diagonal is 0. The noise that one shows is the
    least shift that makes its 2 × 2 principal submatrix semidefinite."""
    if not sizes.any():
        return
    with np.errstate(all="ignore"):
        halves = diagonal[cols] / 2
        shifts = np.where(sizes == 0, 0, sizes * (sizes / (halves + np.hypot(halves, sizes))))
    worst = np.argmax(shifts)  # a NaN comes first
    if not np.isfinite(sizes[worst]):
        raise kernel.nonfinite(sizes[worst], f"row {rows[worst]}")
    if shifts[worst] > kernel.entry_error:
        raise NegativeResidual(
            f"A is not positive semidefinite: the diagonal entry of row {rows[worst]} is 0, but "
            f"the row has an entry of size {sizes[worst]:.3g}. Distances and adjacency matrices "
            "are not kernels; the estimators of rpcfast.sklearn take them.",
            np.inf,
            float(shifts[worst]),
            0.0,
        )


class ProtocolKernel(ExplicitKernel):
    runs_user_code = True

    @property
    def flops(self) -> float:
        return 2000

    def block(self, tile: Tile, landmarks: Tile) -> Array:
        if not len(tile) or not len(landmarks):
            return np.empty((len(tile), len(landmarks)), self.dtype)
        block = self.matrix.block(tile[:, 0].copy(), landmarks[:, 0].copy())
        return self.checked(block, tile, landmarks, "A.block(rows, cols)")

    def check_hermitian(self, landmarks: Tile, L: Array) -> int:
        return check_corner(self, landmarks, L)


class PrecomputedKernel(Kernel):
    """For a result of an explicit matrix: a new point is its entries with all N old ones."""

    has_coordinates = False

    def __init__(self, dim: int, dtype: np.dtype[Any]) -> None:
        self.dim = dim
        self.dtype = dtype
        self.point_dtype = dtype

    def diagonal(self, tile: Tile) -> Array:
        raise TypeError("The entries of new points with old ones do not give their diagonal.")

    def block(self, tile: Tile, landmarks: Tile) -> Array:
        return np.take(tile, landmarks[:, 0], axis=1)

    def fields(self, probed: Tile) -> dict[str, Any]:
        return {"kernel": "precomputed"}

    def expected_columns(self) -> str:
        return (
            f"A was an explicit matrix, so a new point is its {self.dim} entries with the rows "
            "of A. To give coordinates, fit on a KernelMatrix"
        )


def explicit_kernel(A: Any) -> ExplicitKernel:
    if type(A) not in (np.ndarray, Frame):
        refuse_dask(A, "An explicit matrix A", "If these are points, pass KernelMatrix(X).")
        if scipy.sparse.issparse(A):
            is_small = math.prod(A.shape) <= DENSE_ENTRIES
            return ArrayKernel(A.toarray()) if is_small else SparseMatrixKernel(A)
        if hasattr(A, "block"):
            missing = [name for name in ("shape", "dtype", "diagonal") if not hasattr(A, name)]
            if missing:
                raise TypeError(f"A has block() but lacks {missing}; see rpcfast.PSDMatrix.")
            return ProtocolKernel(A)
        if type(A).__module__.startswith("rpcfast.tensors"):
            raise TypeError(
                "A belongs to rpcfast.tensors. Pass the array or rpcfast.KernelMatrix of the "
                "points, or call the function of that module."
            )
        if hasattr(A, "residual_diagonal"):
            raise TypeError(
                "A is an Approximation, which is factored already. Pass the matrix that it came "
                "from, or use its own solve, eigh or truncate."
            )
        if hasattr(A, "matmat"):
            raise TypeError(
                "A is a LinearOperator, which does not know its diagonal. Give that with it: "
                "rpcfast.ColumnMatrix(diagonal, A)."
            )
        if not hasattr(A, "__array__") and not hasattr(A, "__len__"):
            raise TypeError(
                "A must be a KernelMatrix, an array, a sparse matrix, a ColumnMatrix, or a "
                "PSDMatrix with shape, dtype, diagonal() and block(rows, cols); "
                f"got {type(A).__name__}."
            )
    return ArrayKernel(as_numeric("A", A))
