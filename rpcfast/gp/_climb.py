"""Maximising the evidence: L-BFGS-B, in rounds on growing samples of the rows."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.typing import Array

#: Rows and rank of each round. Most steps need neither all rows nor the full rank.
SCHEDULE = ((2500, 150), (5000, 250), (10_000, 400))
#: The most steps in an early round, and in the last.
EARLY_STEPS, LAST_STEPS = 25, 200
#: A round ends once this many steps have together gained less than its tolerance.
_LOOK_BACK = 3


@dataclasses.dataclass(frozen=True)
class Round:
    rows: Array
    #: None for the exact evidence.
    rank: int | None
    last: bool = False

    @property
    def tolerance(self) -> float:
        """In nats for each row. A sample's own error is far larger than this."""
        return 5e-4 if len(self.rows) > 2000 else 1e-4 if self.rank else 1e-6


def schedule(size: int, rank: int, generator: np.random.Generator) -> list[Round]:
    """Each round's rows include those of the one before."""
    order = generator.choice(size, min(size, SCHEDULE[-1][0]), replace=False)
    sizes = dict.fromkeys((min(rows, size), min(most, rank)) for rows, most in SCHEDULE)
    rounds = [Round(np.sort(order[:rows]), most) for rows, most in sizes]
    # A low rank favours smooth kernels, and with fewer rows the same flops buy a higher one.
    rows, most = SCHEDULE[-1]
    affordable = int(most * (rows / len(order)) ** 0.5)
    return [*rounds[:-1], Round(rounds[-1].rows, min(rank, affordable), last=True)]


def climb(
    evidence: Callable[[Array], tuple[float, Array]],
    start: Array,
    bounds: Array,
    stage: Round,
    advance: Callable[[int], Any],
) -> tuple[Array, float, bool]:
    """``evidence`` gives a value for each row and its gradient. Returns the best point that was
    met, its value, and whether the search ended before its limit."""
    from scipy.optimize import minimize

    best, history = (-np.inf, np.clip(start, *bounds.T)), []

    def loss(x: Array) -> tuple[float, Array]:
        nonlocal best
        value, gradient = evidence(x)
        advance(1)
        if value > best[0]:
            best = value, x.copy()
        return -value / steepness(gradient), -gradient / steepness(gradient)

    first: list[float] = []

    def steepness(gradient: Array) -> float:
        # Within bounds, the first step is the gradient itself, which must not leap.
        first[:] = first or [max(1.0, float(np.abs(gradient).max()))]
        return first[0]

    def watch(x: Array) -> None:
        history.append(best[0])
        if len(history) > _LOOK_BACK and best[0] - history[-1 - _LOOK_BACK] < stage.tolerance:
            raise StopIteration

    steps = LAST_STEPS if stage.last else EARLY_STEPS
    options = {"maxiter": steps, "maxls": 8, "maxcor": 20, "ftol": 1e-13, "gtol": 1e-7}
    found = minimize(
        loss, best[1], jac=True, method="L-BFGS-B", bounds=bounds, callback=watch, options=options
    )
    return best[1], best[0], found.status != 1
