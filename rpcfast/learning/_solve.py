"""The full system (A + shift·I) x = b, by preconditioned conjugate gradients."""

import dataclasses
from typing import Annotated, Any

import numpy as np

from .._base.arguments import as_count_or_auto, as_generator, as_integer, as_number
from .._base.convert import as_vectors
from .._base.docs import described
from .._base.errors import ConvergenceWarning, warn
from .._base.products import double_dtype
from .._base.result import Result
from .._base.typing import Array, Seed
from ..cholesky._approximation import Approximation
from ..linalg._krylov import first_to_solve
from ..linalg._neighbors import earlier_neighbors
from ..linalg._sparse_inverse import corrected_inverse
from ..matrices._kernel_matrix import as_matrix
from ..matrices._matrix import Matrix
from ..matrices._noise import entry_point
from ..matrices._passes import check_symmetric, matvec
from ._bandwidth import check_bandwidth
from ._pivoting import Pivoting

DEFAULT_RANK = 1000


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Solution(Result):
    """The outcome of `kernel_solve`.

    Attributes
    ----------
    x : ndarray
        Shaped like b, in double precision.
    iterations : int
    residuals : ndarray of shape (iterations + 1,)
        ‖b − (A + shift·I) x‖ / ‖b‖ at the start and after each iteration, for the worst column.
        The last is computed afresh, not by recurrence.
    converged : bool
    """

    x: Annotated[Array, "number N m?"]
    iterations: Annotated[int, "index"]
    residuals: Annotated[Array, "real i"]
    converged: Annotated[bool, "flag"]

    _shown = ("iterations", "converged")


@described
@entry_point
def kernel_solve(
    A: Any,
    b: Any,
    shift: float,
    *,
    rank: int | None = None,
    neighbors: int | str = "auto",
    tol: float = 1e-8,
    max_iter: int | None = None,
    pivots: Any = "rpcholesky",
    rtol: float | None = None,
    rng: Seed = None,
    n_threads: int | None = None,
    progress: bool = False,
) -> Solution:
    """Solve (A + shift·I) x = b by preconditioned conjugate gradients.

    The preconditioner is FFᴴ plus a sparse model of the rest. Each iteration evaluates A, in double
    precision, and stores none of it. F is stored. `KernelMatrix.extend` predicts from the solution.

    Parameters
    ----------
    A : KernelMatrix, array_like, sparse matrix, ColumnMatrix or PSDMatrix
    b : array_like of shape (N,) or (N, m)
    shift : float
        Positive.
    rank : int, optional
        The rank of the preconditioner: 1000, unless ``rtol`` or row numbers are given. With 0,
        this is plain conjugate gradients.
    neighbors : int or "auto", default "auto"
        The neighbours of each row in the sparse part, or 0 for none. ``"auto"`` takes some where
        the low rank leaves much of A out, and none for a callable kernel or an explicit matrix.
    tol : float, default 1e-8
        The relative residual at which to stop.
    max_iter : int, optional
        1000 by default.
    {pivots, rtol, rng, n_threads, progress}

    Returns
    -------
    Solution

    Warns
    -----
    ConvergenceWarning
        If ``tol`` was not met.

    Examples
    --------
    >>> x = np.linspace(0, 6, 2000)
    >>> A = rpcfast.KernelMatrix(x, "matern", bandwidth=1.0)
    >>> solution = rpcfast.kernel_solve(A, np.sin(x), 1e-3, rank=300, rng=0)
    >>> solution.converged, solution.iterations < 10
    (True, True)
    """
    matrix = as_matrix(A, n_threads, progress)
    matrix.local_points("kernel_solve", "kernel_ridge can. ")
    b = as_vectors("b", b, matrix.size)
    shift, tol = as_number("shift", shift, positive=True), as_number("tol", tol)
    max_iter = as_integer("max_iter", 1000 if max_iter is None else max_iter)
    if rank is None and rtol is None and isinstance(pivots, str):
        rank = DEFAULT_RANK
    neighbors = as_count_or_auto("neighbors", neighbors)
    check_symmetric(matrix, "kernel_solve")
    generator, exact = as_generator(rng), matrix.in_double()
    approx = Pivoting(rank, rtol, pivots, generator).factor(matrix, keep=True).approximation()
    check_bandwidth(matrix, approx, approx.trace_error)
    count = _worthwhile_neighbors(matrix, approx, shift) if neighbors == "auto" else neighbors
    inverses, narrow = [], False
    if count := min(int(count), matrix.size - 1):
        order = generator.permutation(matrix.size)
        near, narrow = earlier_neighbors(exact, count, order, np.arange(matrix.size))
        near = near[np.argsort(order)]
        inverses.append(corrected_inverse(exact, approx, shift, near))
        del near
    # In many dimensions neighbours can do harm, so the low rank alone runs beside them.
    if not count or (neighbors == "auto" and not narrow):
        inverses.append(approx._inverse(shift, matrix.call))
    del approx

    columns = b.reshape(len(b), -1).astype(double_dtype(b.dtype, matrix.dtype))
    scales = np.abs(columns).max(axis=0)
    scales[scales == 0] = 1

    def shifted(v: Array) -> Array:
        return matvec(exact, v) + shift * v

    with matrix.call.bar("solve", None, "iterations") as advance:
        x, residuals = first_to_solve(shifted, inverses, columns / scales, tol, max_iter, advance)
    iterations, converged = len(residuals) - 1, residuals[-1] <= tol
    if not converged:
        warn(
            f"kernel_solve stopped after {iterations} iterations at a relative residual of "
            f"{residuals[-1]:.2g}, above tol={tol:g}. Raise rank, shift, max_iter or tol.",
            ConvergenceWarning,
        )
    return Solution((x * scales).reshape(b.shape), iterations, np.array(residuals), converged)


def _worthwhile_neighbors(matrix: Matrix, approx: Approximation, shift: float) -> int:
    """With the row itself, the counts are multiples of the width of a tile."""
    # Rank 0 asks for plain conjugate gradients, and a user's entries may be dear.
    if not (matrix.kernel.surely_psd and matrix.kernel.native and approx.rank):
        return 0
    excess, errors = np.mean(approx.residual_diagonal) / shift, approx.trace_errors
    own = matrix.diagonal[approx.pivots].sum() / matrix.trace
    if excess < 1 or 1 - errors[-1] < 1.001 * own:  # nearly of low rank, or nearly diagonal
        return 0
    # Where the error was still falling fast, the residual is smooth and reaches further.
    return 95 if excess > 5 and errors[len(errors) // 2] > 1.5 * errors[-1] else 47
