"""The full system (A + diag(shift)) x = b, directly or by preconditioned conjugate gradients."""

from typing import Any

import numpy as np

from .._base.arguments import as_choice, as_count_or_auto, as_generator, as_integer, as_number
from .._base.convert import as_vectors
from .._base.costs import UNTRIED_ROWS, is_iterating_surely_cheaper, solve_budget, worth_a_factor
from .._base.docs import described
from .._base.errors import ConvergenceWarning, warn
from .._base.log import logger
from .._base.products import squared_norms
from .._base.typing import Array, Seed
from ..cholesky._approximation import Approximation
from ..cholesky._request import Request
from ..cholesky._stopping import Stopping
from ..cholesky._tall import Tall
from ..cholesky._woodbury import as_shift, inverse_of
from ..cholesky.rules._axes import linear_rank
from ..cholesky.rules._choice import factor_by_rule
from ..linalg._krylov import Operator
from ..linalg._neighbors import earlier_neighbors
from ..linalg._sparse_inverse import corrected_inverse
from ..matrices._kernel_matrix import as_matrix
from ..matrices._matrix import Matrix
from ..matrices._noise import retry_on_noise
from ..matrices._passes import check_symmetric
from ._bandwidth import LINKED, check_bandwidth, check_formed
from ._pivoting import Pivoting
from ._system import ShiftedSystem, Solution

DEFAULT_RANK = 1000
_DEFAULT_ITERATIONS = 1000
#: The solution is exact at any bandwidth, so only the very identity is worth a warning.
_LINKED = 0
#: Below this share of the trace, a shift is lost in the rounding of a preconditioner.
_LEAST_SHIFT = 1e-14
#: A short factor has at most this rank at first. It is enough once it leaves out this share of the
#: shift, for each iteration then gains three digits.
_FIRST_RANK = 250
_LITTLE = 1e-2


@described
@retry_on_noise
def kernel_solve(
    A: Any,
    b: Any,
    shift: Any,
    *,
    solver: str = "auto",
    rank: int | None = None,
    neighbors: int | str | None = None,
    tol: float = 1e-8,
    max_iter: int | None = None,
    pivots: Any = None,
    rtol: float | None = None,
    rng: Seed = None,
    n_threads: int | None = None,
    progress: bool = False,
) -> Solution:
    """Solve (A + diag(shift)) x = b, in double precision, with no approximation of A.

    `KernelMatrix.extend` predicts from the solution.

    Parameters
    ----------
    A : KernelMatrix, array_like, sparse matrix, ColumnMatrix or PSDMatrix
    b : array_like of shape (N,) or (N, m)
    shift : float or array_like of shape (N,)
        One number, or one for each row. It may be 0 if A is positive definite.
    solver : {"auto", "direct", "iterative"}, default "auto"
        ``"direct"`` forms A and takes its Cholesky factor. ``"iterative"`` is conjugate gradients,
        preconditioned with FFᴴ plus a sparse model of the rest. It keeps A's entries if they take
        under half of the free memory, and more than a few iterations are to come. ``"auto"``
        takes the cheaper, which is to iterate if a short factor holds nearly all of A. To give
        ``rank``, ``rtol``, ``pivots``, ``neighbors`` or ``max_iter`` is to ask for iterations.
    rank : int, optional
        The rank of the preconditioner: 1000, unless ``rtol`` or row numbers are given. With 0,
        this is plain conjugate gradients.
    neighbors : int or "auto", optional
        The neighbours of each row in the sparse part, or 0 for none. By default it takes some where
        the low rank leaves much of A out, and none for a callable kernel or an explicit matrix.
    tol : float, default 1e-8
        The relative residual at which to stop.
    max_iter : int, optional
        1000 by default.
    pivots : str or array_like of int, optional
        The preconditioner's: row numbers, or a rule as in `kernel_ridge`; random ones by default.
    {rtol, rng, n_threads, progress}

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
    matrix = matrix.in_double()
    b = as_vectors("b", b, matrix.size)
    shift = as_shift(shift, matrix.size)
    tol = as_number("tol", tol)
    as_choice("solver", solver, ("auto", "direct", "iterative"))
    if any(option is not None for option in (rank, rtol, pivots, neighbors, max_iter)):
        if solver == "direct":
            raise ValueError(
                "rank, rtol, pivots, neighbors and max_iter are for iterations, but "
                "solver='direct'. Leave them out."
            )
        solver = "iterative"
    max_iter = as_integer("max_iter", _DEFAULT_ITERATIONS if max_iter is None else max_iter)
    pivots = "rpcholesky" if pivots is None else pivots
    if rank is None and rtol is None and isinstance(pivots, str):
        rank = DEFAULT_RANK
    neighbors = as_count_or_auto("neighbors", "auto" if neighbors is None else neighbors)
    generator = as_generator(rng)
    check_symmetric(matrix, "kernel_solve")
    system = ShiftedSystem(matrix, b, shift, tol, required=solver == "direct")

    def preconditioners() -> list[Operator]:
        approx = Pivoting(rank, rtol, pivots, rng).factor(matrix, keep=True).approximation()
        check_bandwidth(matrix, approx, approx.trace_error, _LINKED)
        return _preconditioners(matrix, approx, neighbors, _above_0(shift, approx), generator)

    if solver == "iterative" or system.space is None:
        logger.debug("kernel_solve iterates: that was asked for, or A does not fit well in memory")
        found = system.iterate(preconditioners(), max_iter)
    elif solver == "auto" and (limit := _iterations_worth_trying(matrix)):
        logger.debug("kernel_solve tries %d iterations: they cost less than a direct solve", limit)
        found = system.iterate(preconditioners(), limit)
        if not found.converged:
            found = system.solve_directly()
    else:
        found = _after_a_short_factor(system, matrix, shift, may_iterate=solver == "auto")
    if not found.converged:
        warn(
            f"kernel_solve stopped after {found.iterations} iterations at a relative residual of "
            f"{found.residuals[-1]:.2g}, above tol={tol:g}. Raise "
            f"{'rank, shift, max_iter' if found.iterations else 'shift'} or tol.",
            ConvergenceWarning,
        )
    return found


def _after_a_short_factor(
    system: ShiftedSystem, matrix: Matrix, shift: float | Array, may_iterate: bool
) -> Solution:
    """Directly, unless a short factor leaves out so little that a few iterations surely do. That
    factor also checks the entries. It has a seed of its own."""
    least = float(np.min(shift))
    may_iterate &= matrix.size > UNTRIED_ROWS and least > _LEAST_SHIFT * matrix.trace
    if may_iterate:
        approx = _short_factor(matrix, _LITTLE * least)
        condition = 1 + (approx.residual_diagonal / shift).sum()
        if is_iterating_surely_cheaper(matrix.size, approx.rank, condition, system.tol):
            logger.debug("kernel_solve iterates: a rank of %d holds nearly all of A", approx.rank)
            inverse = _low_rank_inverse(matrix, approx, shift)
            if (found := system.iterate([inverse], _DEFAULT_ITERATIONS)).converged:
                return found
    elif not matrix.kernel.surely_psd:
        rank = min(worth_a_factor(matrix.size), 100)
        Pivoting(rank, rng=0).factor(matrix, keep=True).approximation()
    logger.debug("kernel_solve is direct: that was asked for, or it costs less")
    check_formed(matrix, system.form(), _LINKED)
    return system.solve_directly()


def _short_factor(matrix: Matrix, goal: float) -> Approximation:
    """Its cost is slight beside a direct solve's. It goes further only while the residual's trace
    promises to fall to the goal."""
    most = min(DEFAULT_RANK, matrix.size // 3)
    rank = min(worth_a_factor(matrix.size), _FIRST_RANK)
    if (known := linear_rank(matrix)) is not None and known <= most:
        rank = known
    approx = None
    while True:
        request = Request(matrix, Stopping(matrix.size, rank), keep=True)
        approx = factor_by_rule(request, "rpcholesky", 0, start=approx).approximation()
        curve = np.append(1, approx.trace_errors) * matrix.trace
        if approx.rank < rank or curve[-1] <= goal or not _may_reach(curve, goal, most):
            return approx
        rank = min(2 * rank, most)


def _may_reach(curve: Array, goal: float, most: int) -> bool:
    """Whether a falling curve, with an entry for each rank from 0, may come to the goal by the rank
    ``most``. That of a smooth kernel falls by a steady factor, and that of a matrix whose
    eigenvalues are alike falls by a steady amount."""
    rank = len(curve) - 1
    first, middle, last = curve[[0, rank // 2, rank]]
    halves = (most - rank) / (rank - rank // 2)
    is_straight = 2 * (middle - last) > first - middle
    by_factors = last * (last / middle) ** halves
    return bool((last - (middle - last) * halves if is_straight else by_factors) <= goal)


def _above_0(shift: float | Array, approx: Approximation) -> float | Array:
    """A preconditioner needs one. What the factor leaves out of a row then stands in for it."""
    if np.min(shift) > 0:
        return shift
    rounding = _LEAST_SHIFT * squared_norms(approx.factor).sum()
    shifts = np.broadcast_to(shift, len(approx.factor))
    return np.where(shifts, shifts, max(approx.residual_diagonal.mean(), rounding) or 1.0)


def solve_after(
    system: ShiftedSystem, matrix: Matrix, approx: Approximation, shifts: Array
) -> Solution | None:
    """The cheaper way, for a caller who has a factor already, and a shift for each row. None if a
    shift is 0 and A does not fit in memory."""
    preconditioners = []
    limit = _DEFAULT_ITERATIONS
    if shifts.min() > _LEAST_SHIFT * matrix.trace:
        condition = 1 + (approx.residual_diagonal / shifts).sum()
        if is_iterating_surely_cheaper(matrix.size, approx.rank, condition, system.tol):
            preconditioners = [_low_rank_inverse(matrix, approx, shifts)]
        elif system.space is None or (limit := _iterations_worth_trying(matrix)):
            generator = np.random.default_rng(0)
            preconditioners = _preconditioners(matrix, approx, "auto", shifts, generator)
    if preconditioners:
        found = system.iterate(preconditioners, limit)
        if found.residuals[-1] <= 100 * system.tol or system.space is None:
            check_bandwidth(matrix, approx, approx.trace_error)
            return found
    if system.space is None:
        return None
    check_formed(matrix, system.form(), LINKED)
    return system.solve_directly()


def _iterations_worth_trying(matrix: Matrix) -> int:
    """Before a direct solve; 0 if that is likely to be the cheaper."""
    kernel = matrix.kernel
    affordable, expected = solve_budget(matrix.size, DEFAULT_RANK, kernel.dim, kernel.flops)
    if affordable < expected:
        return 0
    return max(int(2 * affordable), 1)


def _preconditioners(
    matrix: Matrix,
    approx: Approximation,
    neighbors: int | str,
    shift: float | Array,
    generator: np.random.Generator,
) -> list[Operator]:
    count = _worthwhile_neighbors(matrix, approx, shift) if neighbors == "auto" else neighbors
    count = min(int(count), matrix.size - 1)
    inverses = []
    narrow = False
    if count:
        order = generator.permutation(matrix.size)
        near, narrow = earlier_neighbors(matrix, count, order, np.arange(matrix.size))
        near = near[np.argsort(order)]
        inverses.append(corrected_inverse(matrix, approx, shift, near))
        del near
    # In many dimensions neighbours can do harm, so the low rank alone runs beside them.
    if not count or (neighbors == "auto" and not narrow):
        inverses.append(_low_rank_inverse(matrix, approx, shift))
    return inverses


def _low_rank_inverse(matrix: Matrix, approx: Approximation, shift: float | Array) -> Operator:
    """(FFᴴ + diag(shift))⁻¹."""
    return inverse_of(Tall(approx.factor, matrix.call), as_shift(shift, matrix.size)).precondition


def _worthwhile_neighbors(matrix: Matrix, approx: Approximation, shift: float | Array) -> int:
    """With the row itself, the counts are multiples of the width of a tile."""
    # Rank 0 asks for plain conjugate gradients, and a user's entries may be dear.
    if not (matrix.kernel.surely_psd and matrix.kernel.native and approx.rank):
        return 0
    excess = np.mean(approx.residual_diagonal / shift)
    errors = approx.trace_errors
    own = matrix.diagonal[approx.pivots].sum() / matrix.trace
    if excess < 1 or 1 - errors[-1] < 1.001 * own:  # nearly of low rank, or nearly diagonal
        return 0
    # Where the error was still falling fast, the residual is smooth and reaches further.
    return 95 if excess > 5 and errors[len(errors) // 2] > 1.5 * errors[-1] else 47
