"""How many landmarks an estimator takes, if its answer is to be that of the whole matrix.

Up to ``WHOLE_ROWS`` rows, it tries one cheap factor, and keeps it only if a bound shows that to be
enough. Otherwise it uses the whole matrix. On more rows, the rank doubles until the answer settles.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .._base.arguments import as_integer
from .._base.costs import UNTRIED_ROWS, rank_worth_trying
from .._base.errors import RankWarning, warn
from .._base.memory import allocate_if_roomy, available_memory
from .._base.products import EPSILON
from .._base.typing import Array
from ..cholesky._approximation import Approximation
from ..cholesky.rules._axes import linear_rank
from ..linalg._formed import fill_lower
from ..matrices._matrix import Matrix
from ._pivoting import Pivoting

Found = TypeVar("Found")

#: How far an answer may be from that of the whole matrix, as a share of its size.
TOLERANCE = 0.01
WHOLE_ROWS = 30_000
#: The answer is exact to rounding up to this many rows, or up to as many as a rank that is given.
EXACT_ROWS = 1000
FIRST_RANK = 1000
MOST_RANK = 8000
#: A model of rank k holds about this many bytes for each of k² entries, at its peak.
_BYTES = 112


def stands_for_whole(matrix: Matrix, pivoting: Pivoting) -> bool:
    """Whether the user has set no limit on the landmarks, or none that could bind."""
    if not pivoting.by_rule:
        return False
    return pivoting.rank is None or matrix.size <= min(
        as_integer("rank", pivoting.rank), WHOLE_ROWS
    )


def is_too_small_to_try(matrix: Matrix) -> bool:
    """Any other matrix needs the checks that come with a factor."""
    return matrix.size <= UNTRIED_ROWS and matrix.kernel.surely_psd


def first_factor(matrix: Matrix, pivoting: Pivoting) -> Approximation:
    """At a rank that wastes little if the whole matrix is needed after all."""
    rank = min(rank_worth_trying(matrix.size, matrix.kernel.flops), FIRST_RANK)
    return (
        at_rank(pivoting, exact_rank(matrix, pivoting) or rank)
        .factor(matrix, keep=True)
        .approximation()
    )


def exact_rank(matrix: Matrix, pivoting: Pivoting) -> int | None:
    """One that is known to hold all of A, and is cheaper than A."""
    rank = linear_rank(matrix) if pivoting.is_adaptive else None
    return rank if rank is not None and 3 * rank <= min(matrix.size, 3 * MOST_RANK) else None


def at_rank(pivoting: Pivoting, rank: int) -> Pivoting:
    return dataclasses.replace(pivoting, rank=rank)


def left_out(
    matrix: Matrix, pivoting: Pivoting, factor: Approximation, weights: Any = 1.0
) -> float:
    """The weighted trace of A − FFᴴ, which bounds its norm. It is never below the rounding or the
    noise of the entries. Where the answer must be exact, it is infinite unless that is all."""
    kernel = matrix.kernel
    must_be_exact = matrix.size <= EXACT_ROWS or pivoting.rank is not None
    if must_be_exact and not is_complete(matrix, factor):
        return np.inf
    noise = kernel.floors(matrix.diagonal) if kernel.is_noisy else EPSILON["d"] * matrix.diagonal
    return float((weights * np.maximum(factor.residual_diagonal, noise)).sum())


def is_complete(matrix: Matrix, factor: Approximation) -> bool:
    """Whether every row has retired. A rule that draws all at once can stop short of that."""
    return bool((factor.residual_diagonal <= 2 * matrix.kernel.floors(matrix.diagonal)).all())


def formed(matrix: Matrix, *, copies: int = 1, is_graph: bool = False) -> Array | None:
    """A's lower triangle, if there is room for that many arrays of its size."""
    out = allocate_if_roomy((matrix.size, matrix.size), matrix.dtype, copies)
    return None if out is None else fill_lower(matrix, out, is_graph)


def has_room_for(rank: int) -> bool:
    return _BYTES * rank**2 <= available_memory(swap=False)


def until_settled(
    size: int,
    fit_at: Callable[[int], Found],
    is_enough: Callable[[Found, int], bool],
    change: Callable[[Found, Found], float],
    least_rank: int = 0,
) -> Found:
    """Double the rank until a fit ``is_enough`` by a bound, or differs little from the last."""
    rank = max(FIRST_RANK, least_rank)
    found = fit_at(rank)
    while rank < size and not is_enough(found, rank):
        wanted = min(2 * rank, size, MOST_RANK)
        if rank >= MOST_RANK or not has_room_for(wanted):
            cause = "rank='auto' takes no more" if rank >= MOST_RANK else "memory allows no more"
            warn(
                f"The answer has not settled at {rank} landmarks, and {cause}. So it may differ "
                "from that of the whole matrix. Give a higher rank as a number, or a wider kernel.",
                RankWarning,
            )
            break
        rank = wanted
        earlier = found
        found = fit_at(rank)
        if change(earlier, found) <= TOLERANCE:
            break
    return found
