"""Exact leave-one-out errors of ridge regression: residual / (1 − h), for the leverage h.

Where the fit nearly passes through a row, both of those are differences that cancel. Such rows
are few, since the leverages sum to at most the rank, and are set aside for a stable formula.
"""

import dataclasses
from functools import partial

import numpy as np
import scipy.linalg

from ..._base.products import matmul
from ..._base.typing import Array
from .._targets import checked_targets
from ._normal_equations import NormalEquations, with_ones

_EPS = float(np.finfo(float).eps)


@dataclasses.dataclass
class _Errors:
    sums: Array
    #: The rows set aside: their numbers, and their rows of √w·[F, 1, y].
    numbers: list[Array]
    rows: list[Array]

    def __add__(self, other: "_Errors") -> "_Errors":
        return _Errors(self.sums + other.sums, self.numbers + other.numbers, self.rows + other.rows)

    def copy(self) -> "_Errors":
        return self  # a sum is a new object


def leave_one_out(equations: NormalEquations, shifts: Array) -> Array:
    """The weighted mean of the squared errors, over rows and outputs, for each shift."""
    fit = equations.fit
    targets = equations.targets
    errors = fit.sum(_TileErrors(equations, shifts), targets.rows, passes=4)
    if len(numbers := np.concatenate(errors.numbers)):
        others = fit.gram(
            partial(_without, numbers), targets.rows, [targets.is_complex] * (1 + targets.outputs)
        )
        aside = np.concatenate(errors.rows)
        errors.sums += _stably(others, aside, fit.rank, equations.fit_intercept, shifts)
    return errors.sums / equations.total


class _TileErrors:
    def __init__(self, equations: NormalEquations, shifts: Array) -> None:
        self.vectors, self.inverses, rounding = equations.inverses(shifts)
        rotated = self.vectors.conj().T @ equations.moments
        self.solutions = (self.inverses[:, :, None] * rotated[:, None]).reshape(
            len(rotated), shifts.size * rotated.shape[1]
        )
        self.f_mean = equations.f_mean
        self.y_mean = equations.y_mean
        self.own_leverage = 1 / equations.total if equations.fit_intercept else 0.0
        # How far rounding in FᴴF can move a leverage, per squared rotated coordinate.
        steepest = self.inverses.max(axis=1, initial=0)
        self.drift = (rounding * steepest * steepest)[:, None]

    def __call__(self, first_row: int, F: Array, y: Array, weights: Array) -> _Errors:
        y, weights = checked_targets(first_row, y, weights)
        w = weights[:, None]
        rotated = matmul(F - self.f_mean, self.vectors)  # the mean makes it double precision
        predictions = matmul(rotated, self.solutions).reshape(len(F), -1, y.shape[1])
        with np.errstate(all="ignore"):
            squares = (np.abs(predictions - (y - self.y_mean)[:, None]) ** 2).mean(axis=2)
            shares = (rotated * rotated.conj()).real.copy()
            slack = 1 - w * (matmul(shares, self.inverses) + self.own_leverage)
            rounding = _EPS + w * matmul(shares, self.drift)
            aside = (slack < np.minimum(1e7 * rounding, 0.5)).any(axis=1)
            sums = (w * squares / slack**2)[~aside].sum(axis=0)
        rows = np.sqrt(w[aside]) * np.column_stack([F[aside], np.ones(aside.sum()), y[aside]])
        return _Errors(sums, [first_row + np.flatnonzero(aside)], [rows])


def _without(numbers: Array, first_row: int, F: Array, *targets: Array) -> tuple[Array, Array]:
    columns, weights = with_ones(first_row, F, *targets)
    return columns, weights * ~np.isin(first_row + np.arange(len(F)), numbers)


def _stably(others: Array, aside: Array, k: int, intercept: bool, shifts: Array) -> Array:
    """The sums over the rows set aside, given the Gram matrix of all other rows.

    A square root of that matrix stands for the other rows. With the full SVD of the stack,
    I − H = U diag(shift / (σ² + shift)) Uᴴ, in which nothing cancels.
    """
    width = k + intercept
    scales = np.sqrt(others.diagonal()[:width].real)
    scales[scales == 0] = 1
    values, vectors = np.linalg.eigh(others[:width, :width] / scales / scales[:, None])
    kept = values > 4 * width * _EPS * values.max(initial=0)
    roots = np.sqrt(values[kept])[:, None]
    vectors = vectors[:, kept].conj().T
    design = np.vstack([roots * vectors * scales, aside[:, :width]])
    y = np.vstack(
        [vectors @ (others[:width, k + 1 :] / scales[:, None]) / roots, aside[:, k + 1 :]]
    )
    # The constant is not penalised, so its direction leaves no residual at all.
    free = scipy.linalg.null_space(design[:, k:].conj().T) if intercept else np.eye(len(design))
    if not free.size:
        return np.full(len(shifts), np.inf)  # one row, which nothing else predicts
    U, sigmas, _ = np.linalg.svd(free.conj().T @ design[:, :k])
    squares = np.pad(sigmas**2, (0, len(U) - len(sigmas)))
    U = free @ U
    rotated = U.conj().T @ y
    U = U[-len(aside) :]
    sums = []
    for shift in np.maximum(shifts, 1e-24 * squares.max() or 1e-300):  # 0 is meant as a limit
        left = shift / (squares + shift)
        errors = (U * left) @ rotated / (np.abs(U) ** 2 @ left)[:, None]
        sums.append((np.abs(errors) ** 2).mean(axis=1).sum())
    return np.array(sums)
