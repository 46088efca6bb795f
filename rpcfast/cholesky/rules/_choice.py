"""The pivot rules: each turns a request into a factorization."""

import math
from typing import Any

import numpy as np

from ..._base.arguments import as_choice, as_generator, as_number
from ..._base.log import logger
from ..._base.typing import Array, Seed
from ...matrices._matrix import Matrix
from .._factorization import Factorization
from .._plain import Draws, factor_plainly
from .._request import Request
from .._selection import Selection
from .._stopping import Stopping
from ..lazy._driver import factor_by_race
from ..lazy._given import distinct_rows, factor_on
from ..lazy._race import Race
from ._dpp import draw_dpp
from ._leverage import draw_by_recursive_scores, draw_distinct, exact_scores, shift_for_rank
from ._spectrum import require_small, spectrum_near, whole_factor

RULES = (
    "rpcholesky", "greedy", "gibbs", "uniform", "diagonal", "leverage", "exact_leverage", "dpp",
)  # fmt: skip
#: The rules that the race of clocks serves.
RACED = ("rpcholesky", "greedy")
_GIBBS_LIMITS = {0.0: "uniform", 1.0: "rpcholesky", math.inf: "greedy"}


def resolve_rule(rule: Any, beta: Any, choices: tuple[str, ...]) -> tuple[str, float]:
    """Check a rule and its exponent. Gibbs at 0, 1 or ∞ is another rule."""
    if as_choice("rule", rule, choices) != "gibbs":
        if beta is not None:
            raise ValueError(f"beta={beta!r} belongs to rule='gibbs', but rule={rule!r}.")
        return rule, 1.0
    if beta is None:
        raise ValueError("rule='gibbs' needs beta, from 0 (uniform) through 1 to inf (greedy).")
    beta = as_number("beta", beta, finite=False)
    return _GIBBS_LIMITS.get(beta, "gibbs"), beta


def refuse_steering(rule: str, weights: Any, start: Any) -> None:
    if rule not in RACED and not (weights is None and start is None):
        raise ValueError(
            f"weights and start need rule='rpcholesky' or 'greedy', but rule={rule!r}."
        )


def factor_by_rule(
    request: Request, rule: str, rng: Seed, *, beta: float = 1.0, start: Any = None
) -> Factorization:
    if rule in ("exact_leverage", "dpp"):
        require_small(request.matrix, f"rule={rule!r}")
    request.require_memory()
    if isinstance(start, Selection):
        return factor_by_race(request, Race.resumed(request, rule, rng, start))
    if rule in RACED:
        return factor_by_race(request, Race.started(request, rule, rng, start))
    matrix = request.matrix
    generator = as_generator(rng)
    if rule != "uniform":
        matrix.local_points(f"rule={rule!r}", "The default, 'greedy' and 'uniform' can. ")
    if rule == "gibbs" and beta > 1:
        logger.debug(
            "gibbs on %d rows takes the way 'plain': each draw needs them all", matrix.size
        )
        return factor_plainly(request, Draws(generator.random(request.stopping.cap), beta))
    count = request.stopping.required_rank(f"rule={rule!r}" + " with beta < 1" * (rule == "gibbs"))
    if not matrix.is_weighted:
        return factor_on(request, *_draw(matrix, rule, beta, count, generator))
    # These rules have no use for weights, but pass over rows of weight 0.
    kept = np.flatnonzero(np.asarray(matrix.weights))
    count = min(count, len(kept))
    if rule == "uniform":
        return factor_on(request, generator.choice(kept, count, replace=False))
    rows, evaluated = _draw(matrix.subset(kept), rule, beta, count, generator)
    return factor_on(request, kept[rows], evaluated)


def factor_on_given(
    matrix: Matrix, pivots: Any, cap: int | None, rtol: Any, *, keep: bool
) -> Factorization:
    """Factor on a user's pivots, or the best ``cap`` of them. A repeated one counts once."""
    rows = distinct_rows("pivots", pivots, matrix.size)
    rank = len(rows) if cap is None else min(cap, len(rows))
    request = Request(matrix, Stopping(matrix.size, rank, rtol), keep)
    request.require_memory()
    return factor_on(request, rows)


def _draw(
    matrix: Matrix, rule: str, beta: float, count: int, generator: np.random.Generator
) -> tuple[Array, int]:
    """Distinct rows chosen all at once, and the entries that choosing them read."""
    if rule == "uniform":
        return generator.choice(matrix.size, count, replace=False).astype(np.intp), 0
    if rule == "diagonal":
        return draw_distinct(matrix.diagonal, count, generator), 0
    if rule == "leverage":
        return draw_by_recursive_scores(matrix, count, generator)
    if rule == "gibbs":
        request = Request(matrix, Stopping(matrix.size, count), keep=True)
        drawn = factor_plainly(request, Draws(generator.random(count), beta))
        return drawn.pivots, drawn.evaluated
    whole = whole_factor(matrix.in_double(), f"rule={rule!r}")
    evaluated = whole.entries_evaluated
    count = min(count, whole.rank)
    values, vectors = spectrum_near(whole.factor, count)
    # At A's rank, the DPP includes each row with the chance of its leverage score, and spans A.
    if rule == "dpp" or count == whole.rank:
        return draw_dpp(values, vectors, count, generator), evaluated
    scores = exact_scores(values, vectors, shift_for_rank(values, count))
    return draw_distinct(scores * (matrix.diagonal > 0), count, generator), evaluated
