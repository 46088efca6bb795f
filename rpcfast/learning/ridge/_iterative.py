"""Ridge regression by passes: conjugate gradients, preconditioned with a sketch.

The method is that of Díaz, Epperly, Frangella, Tropp and Webber (arXiv 2304.12465).
"""

import math
import operator
from functools import partial

import numpy as np

from ..._base.errors import NotPSDError
from ..._base.products import as_real, solve_factored
from ..._base.typing import Array, Tile
from ...kernels.evaluate._kernel import Kernel
from ...linalg._dense import shifted_cholesky
from ...linalg._krylov import System, conjugate_gradients, inner
from ...linalg._sketch import sketched_gram
from .._fit import Fit
from .._targets import Targets, checked_targets, moments
from ._normal_equations import with_ones

#: Reading a coordinate from a disk or a network, at some 200 MB a second.
_LOADED_NUMBER = 1400


def plan(fit: Fit, outputs: int, tol: float) -> tuple[int, bool]:
    """The best height for the sketch, and whether iterating is then cheaper than a direct fit."""
    matrix = fit.matrix
    k = fit.rank
    # In flops at the rate of a matrix product. Dask may have to load its points for each pass.
    loading = _LOADED_NUMBER * matrix.points.dim / max(k, 1) if matrix.on_dask else 0
    entry = 1.2 * matrix.kernel.flops + 6 * outputs + loading
    sketches = len(getattr(matrix.points, "partitions", ()))  # each sends one of its own
    digits = math.log(min(max(tol, 1e-15), 0.1))

    def cost(ratio: int) -> float:
        passes = 2 + digits / math.log(ratio**-0.5)
        return ratio * k * (2.3 * k + sketches * _LOADED_NUMBER / 2) + passes * matrix.size * entry

    # The sketch holds ratio · k² numbers, which must stay well below N·k.
    ratios = [r for r in (4, 6, 8, 12) if r * k <= matrix.size / 2 and r * k * k <= 2**26]
    ratio = min(ratios, key=cost, default=4)
    direct = matrix.size * ((1.3 + matrix.dtype.itemsize / 8) * k + matrix.kernel.flops)
    # Only a sweep would notice an indefinite matrix, and a pass cannot reach every tolerance.
    able = matrix.kernel.surely_psd and matrix.kernel.native and tol >= 1e-10
    return max(ratio * k, 64), able and cost(ratio) < direct


class Iteration:
    """(PᵀWP + shift on the part of F) x = PᵀWy, for P = [F, 1], in double precision.

    The entries are real, so each part of a complex y is an output of its own.
    """

    def __init__(self, fit: Fit, targets: Targets, fit_intercept: bool, shift: float) -> None:
        self._fit = fit
        self._targets = targets
        self._shift = shift
        self._matrix = fit.matrix
        self._size = fit.rank + fit_intercept
        self._landmarks = fit.selection._landmarks
        self._centre, squares = moments(self._matrix, targets, fit_intercept)
        self._norms = np.repeat(np.sqrt(squares), 1 + targets.is_complex)

    def solve(self, height: int, tol: float) -> tuple[Array, Array, int] | None:
        """z, the intercepts and the number of iterations; None if it does not converge."""
        norms = np.where(self._norms > 0, self._norms, 1)
        k = self._fit.rank
        try:
            root, x = self._preconditioner(height)
            precondition = partial(solve_factored, root)
            system = System(
                lambda p: self._pass(p, 0),
                precondition,
                lambda x: -self._pass(x, 1),
                # As far as the preconditioner is right, this bounds the error of the fitted values.
                lambda r: np.sqrt(np.abs(inner(r, precondition(r)))) / norms,
            )
            with self._matrix.call.bar("solve", None, "iterations") as advance:
                history = conjugate_gradients(system, x, system.residual(x), tol, 80, advance)
        except NotPSDError:  # the shift is lost in rounding
            return None
        if not history[-1] <= tol:
            return None
        x = np.ascontiguousarray(x).view(self._centre.dtype)
        return x[:k], self._centre + x[k:].sum(axis=0), max(len(history) - 1, 1)

    def _preconditioner(self, height: int) -> tuple[Array, Array]:
        """The Cholesky factor of the sketched problem, and its solution."""
        fit = self._fit
        size = self._size
        k = self._fit.rank
        if 2 * height <= self._matrix.size:
            extra = partial(_centred, self._centre)
            parts = (self._landmarks, fit.lower, self._targets.rows, extra, height)
            gram = sketched_gram(self._matrix, *parts)
            right = gram[:size, k + 1 :].copy()
        else:  # a sketch would be hardly smaller than F
            gram = fit.gram(_ones, self._targets.rows, [False])
            right = np.zeros((size, len(self._norms)))
        root = shifted_cholesky(gram[:size, :size].T, self._shift * (np.arange(size) < k))
        return root, solve_factored(root, right)

    def _pass(self, x: Array, share_of_y: int) -> Array:
        """The matrix of the system times x, less that share of its right-hand side."""
        fit = self._fit
        matrix = self._matrix
        k = self._fit.rank
        model = (fit.dual(x[:k]), x[k:].sum(axis=0), self._centre if share_of_y else None)
        sums = matrix.points.reduce(
            partial(_normal_product, matrix.kernel, self._landmarks, *model),
            self._targets.rows,
            matrix.call,
            flops=k * (matrix.kernel.flops + 4 * x.shape[1]),
            row_bytes=32 * x.shape[1] + (0 if matrix.kernel.native else 16 * k),
            combine=operator.iadd,
        )
        sums[:k] = fit.primal(sums[:k]) + self._shift * x[:k]
        return sums[: self._size]


def _centred(centre: Array, first_row: int, y: Array, weights: Array) -> tuple[Array, Array]:
    y, weights = checked_targets(first_row, y, weights)
    return np.column_stack([np.ones(len(y)), as_real(y - centre)]), weights


def _ones(first_row: int, F: Array, y: Array, weights: Array) -> tuple[Array, Array]:
    columns, weights = with_ones(first_row, F, y, weights)
    return columns[:, :1].real, weights


def _normal_product(
    kernel: Kernel,
    landmarks: Tile,
    coef: Array,
    intercept: Array,
    centre: Array | None,
    first_row: int,
    tile: Tile,
    *aligned: Array,
) -> Array:
    y, weights = checked_targets(first_row, *aligned)
    left = np.tile(intercept, (len(y), 1))
    if centre is not None:
        left -= as_real(y - centre)
    out, back = kernel.products(tile, landmarks, left, coef, np.ascontiguousarray(weights))
    return np.vstack([back, np.einsum("i,ij->j", weights, out + left)])
