"""Parameters that many functions share, described once.

A line of a docstring such as ``{rng, progress}`` becomes those entries, so that each docstring that
a user reads stands alone.
"""

import re
import textwrap
from typing import Any, TypeVar

Documented = TypeVar("Documented")

_ENTRIES = """
rank : int, optional
    The most pivots to take. Above N, it means N.
rtol : float, optional
    Stop at the first rank with tr(A − FFᴴ) ≤ rtol·tr A, where F is the low-rank factor.
diag_tol : float, optional
    Stop at the first rank with every diagonal entry of A − FFᴴ at most this.
weights : array_like of shape (N,), optional
    Numbers w ≥ 0. A pivot is then drawn in proportion to wⱼ times its residual, and the trace
    errors and ``rtol`` are weighted too. F is still the factor of A.
start : array_like of int, Selection or Approximation, optional
    Rows to take first, largest residual first; one that is a linear combination of the others is
    skipped. Or an earlier result of the same A and ``shift``, which is not changed: its pivots keep
    their order, and its F is used as it is. With the same rule and weights, and the same seed or no
    ``rng``, the result is that of one longer run, up to the rank at which noise in A's entries
    shows. All of ``start`` counts towards ``rank``, and the result's ``new_pivots`` came after it.
shift : float or array_like of shape (N,), optional
    Factor A + diag(shift), as for measurements with noise of that variance. It is not negative.
    Errors and tolerances are those of the shifted matrix.
pivots : str or array_like of int, default "rpcholesky"
    The rows whose points are the landmarks; or a rule to choose them by: ``"rpcholesky"``,
    ``"greedy"``, ``"uniform"``, ``"diagonal"``, ``"leverage"``, ``"exact_leverage"`` or ``"dpp"``.
rng : int or numpy.random.Generator, optional
    A seed or a generator. The same seed gives the same result.
n_threads : int, optional
    By default all the cores that the process may use; for a kernel written in Python, one.
progress : bool, default False
    Whether to show progress bars.
X_new : array_like, shape (M, d)
    Points, in any form that ``KernelMatrix`` takes. A frame's columns are matched by name. If A
    was an explicit matrix, a point is instead its N entries with the rows of A.
bandwidth : float, array_like or "median"
    σ, or one for each column that is read. ``KernelMatrix`` resolves ``"median"``, to the median
    distance between its points.
columns : list of int, optional
    The columns to read; all by default.
kernel : str, kernel object or callable
    ``"rbf"``, ``"laplacian"``, ``"linear"``, ``"poly"``, ``"cosine"``, ``"chi2"``, ``"sigmoid"``,
    ``"precomputed"``, an object from `rpcfast.kernels`, or a function of two rows.
gamma, degree, coef0 : float
    The parameters of a named kernel, as in exp(−gamma·‖x − y‖²) and (gamma·x·y + coef0)^degree.
kernel_params : dict, optional
    Keyword arguments for a callable kernel.
landmarks : array_like of shape (k, n_features), optional
    Points to use in place of pivots. They need not be training points.
random_state : int, RandomState or None
    The same seed gives the same model.
n_jobs : int, optional
    Threads. None means all cores, or one for a callable kernel.
verbose : int, default 0
    Above 0, progress bars are shown.
"""
_BY_NAME = {re.split("[ ,]", e)[0]: e for e in re.split(r"\n(?=\w)", _ENTRIES.strip())}
# The estimators without settings give these names meanings of their own.
_BY_NAME["table_model"] = """\
kernel : kernel object, str or callable, optional
    A kernel on the encoded columns, whose process is then the only member. By default there are
    several members, and the processes have ``Matern(nu=2.5) + Matern(nu=0.5)``.
rank : int or "auto", default "auto"
    The most landmarks to take. ``"auto"`` takes up to 1000, and on many rows fewer if held-out
    rows show that more do not help.
neighbors : int or "auto", default "auto"
    How many training rows each prediction draws on. ``"auto"`` takes 100, or 0 if the rank
    suffices. With any, the fitted estimator holds the encoded training rows."""

_BY_NAME["stack"] = """\
A : tensors.KernelMatrix, or array of shape (..., N, N)
    Real and symmetric, of PyTorch, JAX, CuPy or NumPy. Half precision is computed in float32.
rank : int
    The most pivots to take. The result always has k = min(rank, N) of them.
rtol : float, optional
    A member stops at the first rank with tr(A − FFᵀ) ≤ rtol·tr A.
weights : array of shape (..., N), optional
    Numbers w ≥ 0. Each residual counts as wⱼ times itself, in the choice of pivots, in the trace
    error and in ``rtol``.
shift : float or array of shape (..., N) or (..., 1), optional
    Factor A + diag(shift). It is not negative.
rng : int, numpy.random.Generator, torch.Generator or JAX key, optional
    In float64, a seed or a NumPy generator gives a single matrix the main functions' pivots. The
    members of a stack draw independently. Under ``jax.jit``, random pivots need a key or a seed.
n_threads : int, optional
    For the native core; by default all the cores that the process may use."""
_BY_NAME["stack_rule"] = """\
rule : {"rpcholesky", "greedy"}
    Greedy takes the largest residual. Ties go to the lowest row, or with ``rng`` to any."""

_BY_NAME["factor_shift"] = """\
shift : float or array_like of shape (N,)
    Positive: one number, or one for each row. It may be 0 if the rank is N."""

_BY_NAME["auto_rank"] = """\
rank : int or "auto", default "auto"
    ``"auto"`` gives scikit-learn's answer to within 1%. Up to 30,000 samples it takes a low rank
    only where a bound shows that to be enough, and else the whole matrix. On more, the rank doubles
    until the answer settles. A number is the most landmarks to take, whatever the error."""


def _expanded(match: re.Match[str]) -> str:
    return textwrap.indent("\n".join(_BY_NAME[name] for name in match[2].split(", ")), match[1])


def described(target: Documented) -> Documented:
    """Fill in the shared parameters of a function's or class's docstring."""
    owner: Any = target
    if owner.__doc__:
        owner.__doc__ = re.sub(r"^( *)\{([\w, ]+)\}$", _expanded, owner.__doc__, flags=re.MULTILINE)
    return target
