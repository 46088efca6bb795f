"""The full system (A + shift·I) x = b, by preconditioned conjugate gradients."""

import dataclasses
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np

from .._base.arguments import as_integer, as_number
from .._base.convert import as_vectors
from .._base.errors import ConvergenceWarning, NotPSDError, warn
from .._base.products import double_dtype
from .._base.result import Result
from .._base.typing import Array, Seed
from ..matrices._kernel_matrix import as_matrix
from ..matrices._noise import entry_point
from ._choice import Choice
from ._fit import check_bandwidth

DEFAULT_RANK = 1000
Operator = Callable[[Array], Array]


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


@entry_point
def kernel_solve(
    A: Any,
    b: Any,
    shift: float,
    *,
    rank: int | None = None,
    tol: float = 1e-8,
    max_iter: int | None = None,
    pivots: Any = "rpcholesky",
    rtol: float | None = None,
    rng: Seed = None,
    n_threads: int | None = None,
    progress: bool = False,
) -> Solution:
    """Solve (A + shift·I) x = b by conjugate gradients, preconditioned with FFᴴ + shift·I.

    Each iteration evaluates all N² entries of A, in double precision, and stores none. F is
    stored.

    Parameters
    ----------
    A : KernelMatrix, array_like, sparse matrix or PSDMatrix
    b : array_like of shape (N,) or (N, m)
    shift : float
        Positive.
    rank : int, optional
        The rank of the preconditioner: 1000, unless ``rtol`` or row numbers are given. With 0,
        this is plain conjugate gradients.
    tol : float, default 1e-8
        The relative residual at which to stop.
    max_iter : int, optional
        1000 by default.
    pivots, rtol, rng, n_threads, progress
        As for `kernel_ridge`.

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
    matrix.check_symmetric()
    approx = Choice(rank, rtol, pivots, rng).factor(matrix, keep=True).approximation()
    check_bandwidth(matrix, approx, approx.trace_error)

    exact = matrix.in_double()
    columns = b.reshape(len(b), -1).astype(double_dtype(b.dtype, matrix.dtype))
    scales = np.abs(columns).max(axis=0)
    scales[scales == 0] = 1
    with matrix.call.bar("solve", None, "iterations") as advance, np.errstate(under="ignore"):
        x, residuals = _conjugate_gradients(
            lambda v: exact.matvec(v) + shift * v,
            approx._inverse(shift),
            columns / scales,
            tol,
            max_iter,
            advance,
        )
    iterations, converged = len(residuals) - 1, residuals[-1] <= tol
    if not converged:
        warn(
            f"kernel_solve stopped after {iterations} iterations at a relative residual of "
            f"{residuals[-1]:.2g}, above tol={tol:g}. Raise rank, shift, max_iter or tol.",
            ConvergenceWarning,
        )
    return Solution((x * scales).reshape(b.shape), iterations, np.array(residuals), converged)


def _conjugate_gradients(
    operator: Operator,
    precondition: Operator,
    b: Array,
    tol: float,
    max_iter: int,
    advance: Callable[[int], Any],
) -> tuple[Array, list[float]]:
    """One recurrence per column. Rounding lets the recurred residual drift from the true one, so
    that is checked at the end, and the iteration starts again for as long as that helps."""
    sizes = np.linalg.norm(b, axis=0)
    sizes[sizes == 0] = 1

    def relative(r: Array) -> Array:
        return np.linalg.norm(r, axis=0) / sizes

    def inner(u: Array, v: Array) -> Array:
        return np.einsum("ij,ij->j", u.conj(), v).real

    goal = max(tol, float(np.finfo(float).eps))
    x, r = np.zeros_like(b), b.copy()
    history, before = [float(relative(r).max(initial=0))], np.inf
    while goal < history[-1] < before / 2 and len(history) <= max_iter:
        before, p, energy = history[-1], np.zeros_like(b), np.ones(b.shape[1])
        while history[-1] > goal and len(history) <= max_iter:
            live = relative(r) > goal
            z = precondition(r[:, live])
            old, energy[live] = energy[live], inner(r[:, live], z)
            p[:, live] = z + energy[live] / old * p[:, live]
            q = operator(p[:, live])
            curvature = inner(p[:, live], q)
            if not (curvature > 0).all():
                raise NotPSDError(
                    "A + shift·I is not positive definite: conjugate gradients met a direction of "
                    "negative curvature. Check A, or raise shift above its rounding errors."
                )
            x[:, live] += energy[live] / curvature * p[:, live]
            r[:, live] -= energy[live] / curvature * q
            history.append(float(relative(r).max()))
            advance(1)
        r = b - operator(x)
        history[-1] = float(relative(r).max())
    return x, history
