"""The last step of a fit: from a kernel to the posterior on all rows."""

import dataclasses
from typing import Any

import numpy as np

from .._base.arguments import as_generator
from .._base.errors import RankWarning, warn
from .._base.typing import Array
from ..learning._fit import Fit
from ..learning._pivoting import Pivoting
from ..matrices._passes import check_symmetric
from ._diagnosis import rank_is_the_limit
from ._evidence import Bound, Exact, sweep
from ._levels import Levels, Spectrum, best_levels
from ._posterior import GaussianProcess
from ._problem import Problem


def finish_exact(
    problem: Problem, pivoting: Pivoting, levels: Any, power: float | None
) -> GaussianProcess:
    """With ``power``, the amplitude and the noises are first fitted to all rows."""
    pivots = np.arange(problem.matrix.size)
    problem = problem.among(pivots)
    check_symmetric(problem.matrix)
    kernel = problem.matrix.kernel
    if not kernel.surely_psd:  # the noise could hide that it is indefinite
        Pivoting(len(pivots), rng=0).factor(problem.matrix, keep=True).approximation()
    if power is not None:
        levels = best_levels(Spectrum.of_problem(problem), power, levels)
    found = Exact(_relative(problem, levels), levels.noises / levels.amplitude)
    fields = {
        "pivots": pivots, "_kernel": kernel.for_new_points(), "_landmarks": found.tile,
        "trace_error": 0.0, "_names": problem.matrix.names,
        "_cholesky": np.empty((0, 0)), "_gram": np.empty((0, 0)),
    }  # fmt: skip
    return posterior(
        problem, levels, found.value, found.coef, levels.noises / levels.amplitude, fields
    )


def finish_sparse(
    problem: Problem, pivoting: Pivoting, levels: Any, power: float | None
) -> GaussianProcess:
    fit = Fit(problem.matrix, pivoting)
    (sums,) = sweep(problem, fit)
    if power is not None:
        levels = best_levels(Spectrum.of_moments(problem.matrix.size, sums), power, levels)
    a = levels.amplitude
    sums = dataclasses.replace(sums, right=sums.right / a**0.5, squares=sums.squares / a)
    bound = Bound(_relative(problem, levels), fit, levels.noises / a, [sums])
    if power is not None and rank_is_the_limit(bound, power / a, as_generator(pivoting.rng)):
        warn_of_rank(fit.rank, pivoting.rank, problem.matrix.size)
    return sparse_posterior(bound, problem, levels)


def warn_of_rank(rank: int, asked: int | None, size: int) -> None:
    rank = max(rank, asked or 0)
    warn(
        f"The rank, {rank}, limits this fit: part of what it calls noise is signal, so the noise "
        f"is inflated. Try rank={min(size, max(4 * rank, 100))}.",
        RankWarning,
    )


def _relative(problem: Problem, levels: Levels) -> Problem:
    """Dividing y by the root of the amplitude does what multiplying the kernel by it would."""
    return dataclasses.replace(problem, scale=problem.scale * levels.amplitude**0.5)


def sparse_posterior(bound: Bound, problem: Problem, levels: Levels) -> GaussianProcess:
    fit = bound.fit
    gram = np.ascontiguousarray(bound.swept[0].gram)
    fields = fit.fields() | {"_cholesky": fit.lower, "_gram": gram}
    return posterior(problem, levels, bound.value, fit.dual(bound.means), bound.shifts, fields)


def posterior(
    problem: Problem,
    levels: Levels,
    value: float,
    coef: Array,
    shifts: Array,
    fields: dict[str, Any],
) -> GaussianProcess:
    """``value``, ``coef`` and ``shifts`` are those of the relative problem."""
    tail, a = problem.y.shape[1:], levels.amplitude

    def shaped(values: Array) -> Any:
        return np.array(values) if tail else float(values[0])

    return GaussianProcess(
        **fields,
        noise=shaped(levels.noises * problem.scale**2),
        log_evidence=float(value - problem.matrix.size * problem.outputs * np.log(a) / 2),
        converged=True,
        _coef=(coef * problem.scale * a**0.5).reshape(len(coef), *tail),
        _centre=shaped(problem.centre),
        _scale=shaped(problem.scale),
        _amplitude=float(a),
        _shifts=np.array(shifts),
    )
