"""Fitting a Gaussian process."""

import copy
import dataclasses
from typing import Any

import numpy as np

from .._base.arguments import as_choice, as_generator, as_integer, as_number
from .._base.errors import ConvergenceWarning, warn
from .._base.typing import Array, Seed
from ..learning._pivoting import MODEL_RULES, Pivoting
from ..learning._targets import Targets, moments
from ..matrices._kernel_matrix import as_matrix
from ..matrices._matrix import Matrix
from ..matrices._noise import entry_point
from ._finish import finish_exact, finish_sparse
from ._levels import Levels
from ._posterior import GaussianProcess
from ._problem import Problem
from ._search import Search


@entry_point
def gaussian_process(
    A: Any,
    y: Any,
    rank: int | None = None,
    *,
    noise: Any = None,
    optimize: bool = True,
    normalize_y: bool = True,
    pivots: Any = "rpcholesky",
    rtol: float | None = None,
    rng: Seed = None,
    n_threads: int | None = None,
    progress: bool = False,
) -> GaussianProcess:
    """Fit a Gaussian process that learns its kernel's scales, and predicts with error bars.

    It is the sparse process of Titsias (2009) on the pivots, and exact if N ≤ rank. Its memory
    does not grow with N.

    Parameters
    ----------
    A : KernelMatrix, array_like, sparse matrix or PSDMatrix
        Real. ``KernelMatrix(X, "matern")`` suits most tables, and its columns need no scaling.
    y : array_like of shape (N,) or (N, m)
        Real targets. The outputs share the kernel; up to 16, each learns its own noise.
    rank : int, optional
        The most pivots to take.
    noise : float or array_like of shape (m,), optional
        The variance of the noise, in the units of y. Without ``optimize``, it is required.
    optimize : bool, default True
        Whether to learn the noise, an amplitude for each term, a bandwidth for each column, and
        periods. The search starts from A's kernel and ``noise``, and from bandwidths that follow
        the columns' spreads. A callable or a matrix learns only its amplitude and the noise.
    normalize_y : bool, default True
        Whether to centre y and scale it to variance 1 for the fit.
    pivots, rtol, rng, n_threads, progress
        As for `kernel_ridge`.

    Returns
    -------
    GaussianProcess

    Warns
    -----
    ConvergenceWarning
        If the search reached its limit on steps.
    RankWarning
        If the rank limits the fit, so that the learned noise includes signal.

    Examples
    --------
    >>> x = np.linspace(0, 6000, 3000)
    >>> y = np.sin(x / 1000) + np.random.default_rng(0).normal(0, 0.1, 3000)
    >>> gp = rpcfast.gaussian_process(rpcfast.KernelMatrix(x, "matern"), y, 100, rng=0)
    >>> mean, std = gp.predict([1571.0], return_std=True)
    >>> mean.round(1), std.round(2), round(gp.noise**0.5, 2)
    (array([1.]), array([0.01]), 0.1)
    """
    matrix, generator = as_matrix(A, n_threads, progress).in_double(), as_generator(rng)
    pivoting = Pivoting(rank, rtol, pivots, generator)
    problem, power = _problem(matrix, y, bool(normalize_y))
    noises = None if noise is None else _as_noises(noise, problem)
    if noises is None and not optimize:
        raise ValueError("With optimize=False, give noise: its variance, in the units of y.")
    if pivoting.by_rule:
        as_choice("pivots", pivots, MODEL_RULES)
    if rank is None and rtol is None and pivoting.by_rule:
        raise ValueError("Give rank or rtol, or the row numbers to use as pivots.")
    most = (
        as_integer("rank", rank) if rank is not None else 1000 if pivoting.by_rule else len(pivots)
    )
    exact = pivoting.by_rule and rtol is None and most >= matrix.size

    converged = True
    if optimize and matrix.kernel.formula and most:
        with matrix.call.bar("search", None, "steps") as advance:
            # A stream of its own, so that the seed gives the pivots that it gives elsewhere.
            own = as_generator(int(copy.deepcopy(generator).integers(2**63)))
            search = Search(problem, power, own, advance)
            state = search.run(None if exact else most, noises, A._defaulted)
        problem, noises, converged = (
            problem.with_kernel(state.kernel),
            state.noises,
            state.converged,
        )
    start = None if noises is None else Levels(1.0, noises, 0.0)
    if not converged:
        warn(
            "The search for the kernel's parameters reached its limit on steps. To go on, fit "
            "again with the model's kernel and noise, or simplify the kernel.",
            ConvergenceWarning,
        )
    finish = finish_exact if exact else finish_sparse
    return dataclasses.replace(
        finish(problem, pivoting, start, power if optimize else None), converged=converged
    )


def _problem(matrix: Matrix, y: Any, normalize: bool) -> tuple[Problem, float]:
    """The problem, and the mean square of its targets."""
    targets = Targets(matrix, y)
    if targets.is_complex or matrix.dtype.kind == "c" or matrix.kernel.point_dtype.kind == "c":
        raise TypeError("A Gaussian process needs a real A and a real y; one of them is complex.")
    centre, squares = moments(matrix, targets, normalize)
    sizes = np.sqrt(squares / matrix.size)
    scale = np.where(sizes > 0, sizes, 1) if normalize else np.ones(len(sizes))
    power = 1.0 if normalize else float(np.mean(sizes**2)) or 1.0
    return Problem(matrix, targets.rows[0], centre, scale), power


def _as_noises(noise: Any, problem: Problem) -> Array:
    values = [as_number("noise", value, positive=True) for value in np.ravel(noise).tolist()]
    if len(values) not in (1, problem.outputs):
        raise ValueError(f"noise has {len(values)} values, but y has {problem.outputs} outputs.")
    return np.clip(np.array(values) / problem.scale / problem.scale, 1e-100, 1e100)
