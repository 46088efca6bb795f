"""Preconditioned conjugate gradients, with one recurrence for each column."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.errors import NotPSDError
from .._base.typing import Array

Operator = Callable[[Array], Array]


@dataclasses.dataclass
class System:
    operator: Operator
    precondition: Operator
    #: The true residual at a point.
    residual: Operator
    #: The relative size of each column of a residual.
    measure: Operator


def inner(u: Array, v: Array) -> Array:
    return np.einsum("ij,ij->j", u.conj(), v).real


def conjugate_gradients(
    system: System, x: Array, r: Array, tol: float, max_iter: int, advance: Callable[[int], Any]
) -> list[float]:
    """Improve ``x``, whose residual is ``r``, in place. Returns the worst column's measure at the
    start and after each iteration.

    Rounding lets the recurred residual drift from the true one, so that is checked at the end, and
    the iteration starts again for as long as that helps.
    """
    goal = max(tol, float(np.finfo(float).eps))
    sizes = system.measure(r)
    history = [float(sizes.max(initial=0))]
    before = np.inf
    while goal < history[-1] < before / 2 and len(history) <= max_iter:
        before = history[-1]
        p = np.zeros_like(x)
        energy = np.ones(x.shape[1])
        while history[-1] > goal and len(history) <= max_iter:
            live = sizes > goal
            z = system.precondition(r[:, live])
            old = energy[live]
            energy[live] = inner(r[:, live], z)
            p[:, live] = z + energy[live] / old * p[:, live]
            q = system.operator(p[:, live])
            curvature = inner(p[:, live], q)
            if not (curvature > 0).all():
                raise NotPSDError(
                    "A + shift·I is not positive definite: conjugate gradients met a direction of "
                    "negative curvature. Check A, or raise shift above its rounding errors."
                )
            x[:, live] += energy[live] / curvature * p[:, live]
            r[:, live] -= energy[live] / curvature * q
            history.append(float((sizes := system.measure(r)).max()))
            advance(1)
        r = system.residual(x)
        history[-1] = float((sizes := system.measure(r)).max())
    return history


def first_to_solve(
    operator: Operator,
    preconditioners: list[Operator],
    columns: Array,
    tol: float,
    max_iter: int,
    advance: Callable[[int], Any],
    watch: Callable[[float], Any],
) -> tuple[Array, list[float]]:
    """A solution, and the history. Each preconditioner has its own copy of the columns, and all
    share each product. A column's largest entry must be 1, unless all are 0. ``watch`` is told
    the worst residual as it goes."""
    copies = len(preconditioners)
    width = columns.shape[1]
    sizes = np.maximum(np.linalg.norm(columns, axis=0), 1)
    right = np.tile(columns, copies)
    x = np.zeros_like(right)
    winners = np.zeros(width, int)

    def measure(r: Array) -> Array:  # the same for each copy, so that they retire together
        norms = np.linalg.norm(r, axis=0).reshape(copies, width)
        winners[:] = norms.argmin(axis=0)
        best = norms.min(axis=0) / sizes
        watch(float(best.max(initial=0)))
        return np.tile(best, copies)

    def precondition(r: Array) -> Array:
        pairs = zip(preconditioners, np.hsplit(r, copies), strict=True)
        return np.hstack([inverse(part) for inverse, part in pairs])

    system = System(operator, precondition, lambda x: right - operator(x), measure)
    history = conjugate_gradients(system, x, right.copy(), tol, max_iter, advance)
    return x[:, winners * width + np.arange(width)], history
