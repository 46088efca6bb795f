"""Telling when a fit is not to be trusted, mostly from rows that are held out of it."""

import numpy as np

from .._base.errors import ConvergenceWarning, InputWarning, RankWarning, warn
from .._base.typing import Array
from ._methods import WithNeighbors
from ._plan import Plan
from ._schedule import Margin
from ._steps import Candidate
from .approximations._interface import HeldOut
from .approximations._neighbors import two_steps
from .approximations._titsias import Titsias

#: Errors below this share of the mean square of y are too small to be worth a warning.
NEGLIGIBLE = 1e-5
#: Fewer rows show neither an outlier nor a want of rank.
_FEWEST_ROWS = 30
#: Where all other targets are equal, this many rows are a rare kind, and no outliers.
_FEWEST_OF_A_KIND = 5


def diagnose(plan: Plan, found: Candidate, remedy: str) -> None:
    """Warn of the first thing that is wrong. ``remedy`` is for a kernel that does not suit."""
    problem = plan.problem
    has_learned = plan.unknowns.amplitude or plan.search is not None
    seen = plan.split.sample if problem.matrix.on_dask else problem
    if has_learned and check_outliers(seen.y, seen.numbers, seen.noise.known / seen.variance):
        return
    if check_rank(plan, found) or check_rank_beside_neighbors(plan, found):
        return
    if not found.learned.converged:
        warn(
            "The search for the kernel's parameters reached its limit on steps, or could not go "
            f"on. Fit again from the learned kernel and noise. {remedy}",
            ConvergenceWarning,
        )
    elif has_learned and problem.matrix.kernel.has_coordinates:
        check_bands(found.held_out, problem.variance, plan.schedule.least_inside, remedy)


def check_rank(plan: Plan, found: Candidate) -> bool:
    """Warn if the user's rank, with no neighbours, limits the fit. Returns whether it warned."""
    rank = plan.method.limiting_rank
    if rank is None or not _is_limited(plan, found):
        return False
    matrix = plan.problem.matrix
    remedy = f"rank={min(matrix.size, max(4 * rank, 100))}"
    if matrix.kernel.has_coordinates:
        remedy += ', or neighbors="auto"'
    warn(
        f"The rank, {rank}, limits this fit: the data have finer detail than it can hold, so the "
        f"errors and any learned noise are inflated. Try {remedy}.",
        RankWarning,
    )
    return True


def _is_limited(plan: Plan, found: Candidate) -> bool:
    """Whether neighbours, in a second step after this fit, would predict clearly better."""
    schedule = plan.schedule
    factor = found.evidence.low_rank
    sample = plan.split.sample
    least = NEGLIGIBLE * plan.problem.variance
    if not sample.matrix.kernel.has_coordinates:  # neighbours would cost more of its entries
        is_noisy = found.amplitude * factor.problem.noise.least.min() > least
        is_much = factor.left_out > schedule.limiting_rest
        return bool(plan.unknowns.amplitude and is_much and is_noisy)
    if sample.matrix.size < _FEWEST_ROWS:
        return False
    if plan.search is not None and found.learned.opened is not None:
        sample = plan.search.space.at(sample, found.learned.opened.x)
    elif _leaves_out_little(plan, factor):
        return False
    else:
        noise = sample.noise.over(found.amplitude)
        sample = sample.with_noise(noise.at(factor.problem.noise.learned))
    margins = [schedule.rank_warning_margin]
    # A factor chases the most exact rows. A first step must not; and the few wild errors that come
    # of it are no chance.
    if np.ndim(factor.problem.noise.known):
        own = factor.problem
        rest = factor.fit.sampled_error() * own.matrix.trace / own.matrix.size
        factor = factor.again(own.with_noise(own.noise.plus(rest)))
        margins.append(Margin(standard_errors=0, share=0.5))
    near = two_steps(factor, sample, plan.split.held, schedule.search_neighbors)
    return any(near.is_better(found.held_out, margin, least) for margin in margins)


def check_rank_beside_neighbors(plan: Plan, found: Candidate) -> bool:
    """In many dimensions, neighbours cannot make up for a low rank. So warn if the fit is still
    clearly better than with half of its landmarks. Returns whether it warned."""
    method = plan.method
    size = plan.problem.matrix.size
    if not isinstance(method, WithNeighbors) or size < _FEWEST_ROWS:
        return False
    factor = found.evidence.low_rank
    rank = factor.fit.rank
    if not (2 <= rank == method.landmarks.rank < size) or _leaves_out_little(plan, factor):
        return False
    half = Titsias.on_landmarks(factor.problem, factor.fit.selection._landmarks[: rank // 2])
    coarser = two_steps(half, found.sample, plan.split.held, min(method.count, size))
    least = NEGLIGIBLE * plan.problem.variance
    if not found.held_out.is_better(coarser, plan.schedule.doubling_margin, least):
        return False
    warn(
        f"The rank, {rank}, limits this fit, and neighbours do not make up for it: half of it "
        f"does clearly worse, so more is likely to do better. Try rank={min(size, 4 * rank)}.",
        RankWarning,
    )
    return True


def _leaves_out_little(plan: Plan, factor: Titsias) -> bool:
    """Beside a row's noise, or beside what it holds."""
    schedule = plan.schedule
    held = factor.fit.rank / plan.problem.matrix.size
    return factor.left_out < max(schedule.negligible_rest, schedule.rest_beside_rank * held)


def check_bands(held: HeldOut, variance: float, least_inside: float, remedy: str) -> None:
    inside = np.mean(held.errors**2 < 1.96**2 * held.variances + NEGLIGIBLE * variance)
    if inside < least_inside - 1 / len(held.errors) ** 0.5:
        warn(
            f"The error bars of this fit are too narrow: only {inside:.0%} of held-out rows lie "
            f"inside their 95% band. {remedy}",
            ConvergenceWarning,
        )


def check_outliers(y: Array, numbers: Array | None = None, known: Array | float = 0.0) -> bool:
    """Warn if a few targets stand far from all others, and so decide the fit. ``numbers`` are those
    by which the user knows the rows. ``known`` is their known noise, beside y's variance: a noisy
    row may lie further out. Returns whether it warned."""
    if len(y) < _FEWEST_ROWS:
        return False
    columns = np.reshape(y, (len(y), -1)).T
    spreads = np.broadcast_to(np.sqrt(1 + np.transpose(known)), columns.shape)
    for column, spread in zip(columns, spreads, strict=True):
        found = _outliers(column, spread)
        if len(found):
            rows = np.sort(found if numbers is None else numbers[found])
            places = ", ".join(f"row {row}" for row in rows[:5])
            if len(rows) > 5:
                places += " and more"
            warn(
                f"y has an outlier at {places}: a value such as {column[found[0]]:g} outweighs all "
                "the other rows, and so decides the fit. Drop or correct it, or transform y.",
                InputWarning,
            )
            return True
    return False


def _outliers(y: Array, spreads: Array) -> Array:
    """Up to 1% of the rows, farthest first, if they lie ten times as far from the median as the
    next and hold half of the sum of squares."""
    gaps = np.abs(y - np.median(y.astype(float))) / spreads
    gaps /= gaps.max() or 1
    most = len(y) // 100 + 1
    top = np.argpartition(-gaps, most)[: most + 1]
    top = top[np.argsort(-gaps[top])]
    is_cliff = gaps[top[:-1]] > 10 * gaps[top[1:]]
    is_cliff[_FEWEST_OF_A_KIND - 1 :] &= gaps[top[_FEWEST_OF_A_KIND:]] > 0
    if not is_cliff.any():
        return top[:0]
    found = top[: np.flatnonzero(is_cliff)[-1] + 1]
    return found if np.square(gaps[found]).sum() > np.square(gaps).sum() / 2 else top[:0]
