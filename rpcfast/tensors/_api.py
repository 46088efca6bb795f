"""The public factorizations of tensors."""

from typing import Any

from .._base.arguments import as_choice, as_integer, as_number
from .._base.docs import described
from .._base.typing import Seed
from ._driver import factor
from ._factor import Factor, Options
from ._kernel_matrix import as_stack
from .frameworks import may_compile


@described
def rpcholesky(
    A: Any,
    rank: int,
    *,
    rtol: float | None = None,
    weights: Any = None,
    shift: Any = None,
    rng: Seed = None,
    n_threads: int | None = None,
) -> Factor:
    """Approximate each matrix of a stack as FFᵀ, by randomly pivoted Cholesky.

    Gradients reach A, the points, the bandwidth, ``shift`` and whatever a kernel function closes
    over, with the pivots held constant.

    Parameters
    ----------
    {stack}

    Returns
    -------
    Factor

    Raises
    ------
    NotPSDError
        If the entries that were read show that a member is not positive semidefinite. Under
        ``jax.jit`` and ``jax.vmap``, a bad member gets NaN instead, and -1 for its pivots and rank.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(8, 500, 2))
    >>> found = rpcfast.tensors.rpcholesky(rpcfast.tensors.KernelMatrix(X), 40, rng=0)
    >>> found.factor.shape, bool(found.trace_error.max() < 1e-3)
    ((8, 500, 40), True)
    """
    return run(A, _options(rank, "rpcholesky", rtol, n_threads, True), weights, shift, rng)


@described
def pivoted_cholesky(
    A: Any,
    rank: int,
    *,
    rule: str,
    rtol: float | None = None,
    weights: Any = None,
    shift: Any = None,
    rng: Seed = None,
    n_threads: int | None = None,
) -> Factor:
    """Approximate each matrix of a stack as FFᵀ, with a choice of rule for the pivots.

    Parameters
    ----------
    {stack, stack_rule}

    Returns
    -------
    Factor

    Examples
    --------
    >>> stack = np.stack([np.diag([1.0, 3.0, 2.0]), np.diag([3.0, 1.0, 2.0])])
    >>> rpcfast.tensors.pivoted_cholesky(stack, 2, rule="greedy").pivots
    array([[1, 2],
           [0, 2]])
    """
    return run(A, _options(rank, rule, rtol, n_threads, True), weights, shift, rng)


@described
def select_pivots(
    A: Any,
    rank: int,
    *,
    rule: str = "rpcholesky",
    rtol: float | None = None,
    weights: Any = None,
    shift: Any = None,
    rng: Seed = None,
    n_threads: int | None = None,
) -> Any:
    """Find the pivots of `pivoted_cholesky`, and nothing else.

    That is faster for an array or a built-in kernel in host memory. Elsewhere it holds F meanwhile.

    Parameters
    ----------
    {stack, stack_rule}

    Returns
    -------
    integer array of shape (..., k)
        Always k = min(rank, N) distinct rows. If the rank runs out, the lowest others follow,
        with those of weight 0 last.

    Examples
    --------
    >>> rpcfast.tensors.select_pivots(np.diag([0.0, 0.0, 2.0]), 2, rng=0)
    array([2, 0])
    """
    return run(A, _options(rank, rule, rtol, n_threads, False), weights, shift, rng).pivots


def _options(rank: Any, rule: Any, rtol: Any, n_threads: Any, keep: bool) -> Options:
    return Options(
        as_integer("rank", rank),
        as_choice("rule", rule, ("rpcholesky", "greedy")),
        None if rtol is None else as_number("rtol", rtol),
        None if n_threads is None else as_integer("n_threads", n_threads, 1),
        keep,
    )


def run(A: Any, options: Options, weights: Any, shift: Any, rng: Seed) -> Factor:
    if may_compile():
        from ._torch_compile import compiled

        return compiled(A, options, weights, shift, rng)
    return factor(as_stack(A, weights, shift, rng), options, rng)
