"""Telling when a fit is not to be trusted, mostly from rows that are held out of it."""

import numpy as np

from .._base.errors import ConvergenceWarning, InputWarning, RankWarning, warn
from ._problem import Problem
from .approximations._interface import HeldOut

#: Errors below this share of the mean square of y are too small to be worth a warning.
NEGLIGIBLE = 1e-5


def is_better(
    new: HeldOut, old: HeldOut, sigmas: float, share: float = 0, least: float = 0
) -> bool:
    """Whether the mean squared error is lower by that many standard errors, by that share of the
    old one, and by ``least``."""
    squares = np.square(old.errors).mean(axis=1)
    gains = squares - np.square(new.errors).mean(axis=1)
    chance = gains.std() / len(gains) ** 0.5
    return bool(gains.mean() > max(sigmas * chance, share * squares.mean(), least))


def warn_of_rank(rank: int, size: int, with_neighbors: bool) -> None:
    more = f"rank={min(size, max(4 * rank, 100))}" + ', or neighbors="auto"' * with_neighbors
    warn(
        f"The rank, {rank}, limits this fit: the data have finer detail than it can hold, so the "
        f"errors and any learned noise are inflated. Try {more}.",
        RankWarning,
    )


def check_bands(held: HeldOut, variance: float, remedy: str) -> None:
    inside = np.mean(held.errors**2 < 1.96**2 * held.variances + NEGLIGIBLE * variance)
    if inside < 0.8 - 1 / len(held.errors) ** 0.5:
        warn(
            f"The error bars of this fit are too narrow: only {inside:.0%} of held-out rows lie "
            f"inside their 95% band. {remedy}",
            ConvergenceWarning,
        )


def check_outliers(problem: Problem) -> bool:
    """Warn if a few targets stand far from all others, and so decide the fit. Returns whether it
    warned."""
    size = problem.matrix.size
    for column in np.reshape(problem.y, (size, -1)).T if size >= 30 else ():
        gaps, most = np.abs(column - np.median(column.astype(float))), size // 100 + 1
        gaps /= gaps.max() or 1
        top = np.argpartition(-gaps, most)[: most + 1]
        top = top[np.argsort(-gaps[top])]
        for count in (
            np.flatnonzero((gaps[top[:-1]] > 10 * gaps[top[1:]]) & (gaps[top[1:]] > 0))[::-1] + 1
        ):
            if np.square(gaps[top[:count]]).sum() > np.square(gaps).sum() / 2:
                rows = np.sort(problem.numbers_of(top[:count]))
                warn(
                    f"y has an outlier at {', '.join(f'row {row}' for row in rows[:5])}"
                    f"{' and more' * (len(rows) > 5)}: a value such as "
                    f"{column[top[0]]:g} outweighs all "
                    "the other rows, and so decides the fit. Drop or correct it, or transform y.",
                    InputWarning,
                )
                return True
    return False
