"""The pivot rules: each turns an empty factorization into a finished one."""

import math
from typing import Any

import numpy as np

from ..._base.arguments import as_choice, as_generator, as_number
from ..._base.convert import as_indices
from ..._base.typing import Array, Seed
from ...matrices._matrix import Matrix
from .._factorization import Factorization
from .._plain import factor_plainly
from .._stopping import Stopping
from ..lazy._clocks import BY_ROW, draw_key
from ..lazy._given import factor_on
from ..lazy._method import factor_lazily
from ..lazy._steering import start_from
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
    matrix: Matrix,
    stopping: Stopping,
    rule: str,
    beta: float,
    rng: Seed,
    *,
    keep: bool,
    start: Any = None,
    out: Any = None,
) -> Factorization:
    if rule in RACED:
        key = BY_ROW if rule == "greedy" and rng is None else draw_key(rng)
        run = Factorization(matrix, stopping, keep=keep, out=out, greedy=rule == "greedy")
        if start is not None:
            start_from(run, start)
        factor_lazily(run, key)
        return run
    generator = as_generator(rng)
    if rule != "uniform":
        matrix.local_points(f"rule={rule!r}", "The default, 'greedy' and 'uniform' can. ")
    if rule == "gibbs" and beta > 1:
        run = Factorization(matrix, stopping, keep=True, out=out)
        factor_plainly(run, generator.random(stopping.cap), beta)
        return run
    count = stopping.required_rank(f"rule={rule!r}" + " with beta < 1" * (rule == "gibbs"))
    if rule in ("exact_leverage", "dpp"):
        require_small(matrix, f"rule={rule!r}")
    run = Factorization(matrix, stopping, keep=keep, out=out)
    if matrix.is_weighted:  # these rules have no use for weights, but pass over rows of weight 0
        kept = np.flatnonzero(np.asarray(matrix.weights))
        if rule == "uniform":
            rows = generator.choice(kept, min(count, len(kept)), replace=False)
            evaluated = 0
        else:
            rows, evaluated = _draw(
                matrix.subset(kept), rule, beta, min(count, len(kept)), generator
            )
            rows = kept[rows]
    else:
        rows, evaluated = _draw(matrix, rule, beta, count, generator)
    run.evaluated += evaluated
    factor_on(run, rows)
    return run


def factor_on_given(
    matrix: Matrix, pivots: Any, cap: int | None, rtol: Any, *, keep: bool
) -> Factorization:
    """Factor on a user's pivots, or the best ``cap`` of them. A repeated one counts once."""
    rows = as_indices("pivots", pivots, matrix.size)
    rows = rows[np.sort(np.unique(rows, return_index=True)[1])]
    rank = len(rows) if cap is None else min(cap, len(rows))
    run = Factorization(matrix, Stopping(matrix.size, rank, rtol), keep=keep)
    factor_on(run, rows)
    return run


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
        drawing = Factorization(matrix, Stopping(matrix.size, count), keep=True)
        factor_plainly(drawing, generator.random(count), beta)
        return drawing.basis.pivots, drawing.basis.rank * matrix.size
    whole = whole_factor(matrix.in_double(), f"rule={rule!r}")
    evaluated = whole.entries_evaluated
    if count >= whole.rank:  # any rows that span A give the same approximation
        return whole.pivots, evaluated
    values, vectors = spectrum_near(whole.factor, count)
    if rule == "dpp":
        return draw_dpp(values, vectors, count, generator), evaluated
    scores = exact_scores(values, vectors, shift_for_rank(values, count))
    return draw_distinct(scores * (matrix.diagonal > 0), count, generator), evaluated
