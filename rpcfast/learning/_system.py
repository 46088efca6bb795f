"""A shifted system with its right-hand sides, and the two ways to solve it."""

import dataclasses
import math
from functools import partial
from typing import Annotated

import numpy as np

from .._base.costs import passes_to_keep
from .._base.memory import allocate, allocate_if_roomy
from .._base.products import double_dtype
from .._base.result import Result
from .._base.typing import Array
from ..linalg._formed import fill_lower, inverse_in_place, keep_above, lower_times
from ..linalg._krylov import Operator, System, conjugate_gradients, first_to_solve
from ..matrices._matrix import Matrix
from ..matrices._passes import matvec

#: Iterations to mend the rounding of a direct solve, and any slight asymmetry of A.
_REFINEMENTS = 10
#: Beyond this, A has more entries than the integers of BLAS can count.
_MOST_KEPT_ROWS = 46_340


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Solution(Result):
    """The outcome of `kernel_solve`.

    Attributes
    ----------
    x : ndarray
        Shaped like b, in double precision.
    iterations : int
        0 for a direct solve.
    residuals : ndarray of shape (iterations + 1,)
        ‖b − (A + shift·I) x‖ / ‖b‖ at the start and after each iteration, for the worst column.
        The last is computed afresh, not by recurrence, and a direct solve has only that one.
    converged : bool
    """

    x: Annotated[Array, "number N m?"]
    iterations: Annotated[int, "index"]
    residuals: Annotated[Array, "real i"]
    converged: Annotated[bool, "flag"]

    _shown = ("iterations", "converged")


class ShiftedSystem:
    """With its columns scaled to a largest entry of 1, and room for A's entries if there is any."""

    def __init__(
        self,
        matrix: Matrix,
        b: Array,
        shift: float | Array,
        tol: float,
        *,
        required: bool = False,
        is_symmetric: bool = False,
    ) -> None:
        """``shift`` is one number, or one for each row. ``required`` says that A must be kept, and
        ``is_symmetric`` that its lower triangle is to stand for all of it."""
        self._matrix = matrix.in_double()
        self._shape = b.shape
        self._shift = np.reshape(shift, (-1, 1))
        self.tol = tol
        columns = b.reshape(len(b), -1).astype(double_dtype(b.dtype, matrix.dtype))
        self._scales = np.abs(columns).max(axis=0)
        self._scales[self._scales == 0] = 1
        self._columns = columns / self._scales
        shape = (matrix.size, matrix.size)
        dtype = self._matrix.dtype
        self.space: Array | None = None
        if required:
            self.space = allocate(shape, dtype, "A", "solver='iterative' needs no such room.")
        elif matrix.size <= _MOST_KEPT_ROWS:
            self.space = allocate_if_roomy(shape, dtype)
        self._is_formed = False
        # In products, only a real formula's lower triangle speaks for all of it.
        self._triangle_serves = (is_symmetric or matrix.kernel.surely_psd) and dtype.kind != "c"

    def form(self) -> Array:
        assert self.space is not None
        if not self._is_formed:
            fill_lower(self._matrix, self.space)
        self._is_formed = True
        return self.space

    def _times(self, v: Array) -> Array:
        if self._is_formed:
            return lower_times(self.form(), v) + self._shift * v
        return matvec(self._matrix, v) + self._shift * v

    def iterate(self, inverses: list[Operator], max_iter: int) -> Solution:
        can_keep = self.space is not None and self._triangle_serves
        cost = passes_to_keep(self._matrix.kernel.flops)
        seen: list[float] = []

        def times(v: Array) -> Array:
            if can_keep and _products_to_come(seen, self.tol) > cost:
                self.form()
            return self._times(v)

        with self._matrix.call.bar("solve", None, "iterations") as advance:
            x, residuals = first_to_solve(
                times, inverses, self._columns, self.tol, max_iter, advance, seen.append
            )
        return self._solution(x, residuals)

    def solve_directly(self) -> Solution:
        lower = self.form()
        product = keep_above(lower) if self._triangle_serves else partial(matvec, self._matrix)
        self._is_formed = False
        inverse = inverse_in_place(lower, self._shift[:, 0])

        def times(v: Array) -> Array:
            return product(v) + self._shift * v

        sizes = np.maximum(np.linalg.norm(self._columns, axis=0), 1)
        system = System(
            times,
            inverse,
            lambda x: self._columns - times(x),
            lambda r: np.linalg.norm(r, axis=0) / sizes,
        )
        x = inverse(self._columns)
        history = conjugate_gradients(
            system, x, system.residual(x), self.tol, _REFINEMENTS, lambda count: None
        )
        return self._solution(x, history[-1:])

    def _solution(self, x: Array, residuals: list[float]) -> Solution:
        x = (x * self._scales).reshape(self._shape)
        return Solution(x, len(residuals) - 1, np.array(residuals), residuals[-1] <= self.tol)


def _products_to_come(residuals: list[float], tol: float) -> float:
    """At the pace so far, with the one that checks the result. The first residual is 1."""
    if len(residuals) < 2:
        return 2
    if residuals[-1] <= tol:
        return 1
    if residuals[-1] >= 1 or tol == 0:
        return math.inf
    return 1 + (len(residuals) - 1) * math.log(tol / residuals[-1]) / math.log(residuals[-1])
