"""The public factorizations. Each checks its input, and hands over to a method or a rule."""

from typing import Any

from .._base.arguments import as_choice, as_generator, as_integer
from .._base.docs import described
from .._base.log import logger
from .._base.typing import Array, Seed
from ..matrices._kernel_matrix import as_matrix
from ..matrices._noise import retry_on_noise
from ..matrices._weights import with_shift, with_weights
from ._approximation import Approximation
from ._plain import Draws, factor_plainly
from ._request import Request
from ._selection import Selection
from ._stopping import Stopping
from .rules._block import factor_by_blocks
from .rules._choice import RULES, factor_by_rule, factor_on_given, refuse_steering, resolve_rule


@described
@retry_on_noise
def rpcholesky(
    A: Any,
    rank: int | None = None,
    *,
    rtol: float | None = None,
    diag_tol: float | None = None,
    weights: Any = None,
    start: Any = None,
    shift: Any = None,
    method: str = "lazy",
    block_size: int | None = None,
    out: Array | None = None,
    rng: Seed = None,
    n_threads: int | None = None,
    progress: bool = False,
) -> Approximation:
    """Approximate a positive-semidefinite matrix as FFᴴ, by randomly pivoted Cholesky.

    Each pivot is drawn with probability proportional to the diagonal of the residual A − FFᴴ.
    Give at least one of ``rank``, ``rtol`` and ``diag_tol``; the first one reached ends the run.

    Parameters
    ----------
    A : KernelMatrix, array_like, sparse matrix, ColumnMatrix or PSDMatrix
        Real symmetric or complex Hermitian, of shape (N, N). It is not modified.
    {rank, rtol, diag_tol, weights, start, shift}
    method : {"lazy", "simple", "block"}, default "lazy"
        ``"lazy"`` is the fast one. ``"simple"`` is the paper's first algorithm: the same law,
        other pivots. ``"block"`` draws several pivots at once, which is a different law. Only
        ``"lazy"`` takes ``weights`` and ``start``.
    block_size : int, optional
        For ``"block"``; 100 by default.
    out : ndarray of shape (N, rank), optional
        An array or memory map, of the type of A, to hold F. Unused columns are set to zero.
    rng : int or numpy.random.Generator, optional
        Anything that ``numpy.random.default_rng`` takes. For the same A, weights, start and shift,
        it decides the lazy method's pivots on any number of threads, and a shorter run is a prefix
        of a longer one. Near the rounding level, as in float32, another rank or machine may differ.
    {n_threads, progress}

    Returns
    -------
    Approximation

    Raises
    ------
    NotPSDError
        If the entries that were read show that A is not positive semidefinite.
    MemoryError
        If F cannot fit.

    See Also
    --------
    select_pivots : The same pivots, without F.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(20_000, 3))
    >>> approx = rpcfast.rpcholesky(rpcfast.KernelMatrix(X, bandwidth=2.0), rtol=1e-6, rng=0)
    >>> approx.rank < 300, approx.trace_error <= 1e-6
    (True, True)
    """
    matrix = with_weights(with_shift(as_matrix(A, n_threads, progress), shift), weights)
    stopping = Stopping(matrix.size, rank, rtol, diag_tol)
    if as_choice("method", method, ("lazy", "simple", "block")) != "lazy":
        matrix.local_points(f"method={method!r}", "The default method can. ")
        if weights is not None or start is not None:
            raise ValueError(f"weights and start need method='lazy', but method={method!r}.")
    if block_size is not None and method != "block":
        raise ValueError(f"block_size={block_size!r} needs method='block', but method={method!r}.")
    request = Request(matrix, stopping, keep=True).into(out)
    if method == "lazy":
        return factor_by_rule(request, "rpcholesky", rng, start=start).approximation()
    request.require_memory()
    logger.debug("rpcholesky on %d rows takes the method %r: it was given", matrix.size, method)
    generator = as_generator(rng)
    if method == "simple":
        return factor_plainly(request, Draws(generator.random(stopping.cap))).approximation()
    block_size = as_integer("block_size", 100 if block_size is None else block_size, 1)
    return factor_by_blocks(request, generator, block_size).approximation()


@described
@retry_on_noise
def select_pivots(
    A: Any,
    rank: int | None = None,
    *,
    rtol: float | None = None,
    diag_tol: float | None = None,
    weights: Any = None,
    start: Any = None,
    shift: Any = None,
    rule: str = "rpcholesky",
    beta: float | None = None,
    rng: Seed = None,
    n_threads: int | None = None,
    progress: bool = False,
) -> Selection:
    """Find the pivots of `rpcholesky` without returning F, or reading most of A.

    Checking a tolerance takes a pass over all rows, which ``rank`` alone does not.

    Parameters
    ----------
    A : KernelMatrix, array_like, sparse matrix, ColumnMatrix or PSDMatrix
    {rank, rtol, diag_tol, weights, start, shift}
    rule : str, default "rpcholesky"
        Any rule of `pivoted_cholesky`, whose pivots these then are. Only ``"rpcholesky"`` and
        ``"greedy"`` take ``weights`` and ``start``. Greedy takes the largest weight times
        residual. It reads more of A, and holds F meanwhile if that takes under a quarter of the
        free memory.
    beta : float, optional
        For ``"gibbs"``, which holds F while it draws.
    {rng, n_threads, progress}

    Returns
    -------
    Selection

    Examples
    --------
    >>> A = rpcfast.KernelMatrix(np.random.default_rng(0).normal(size=(200_000, 10)))
    >>> chosen = rpcfast.select_pivots(A, 100, rng=0)
    >>> chosen.entries_evaluated < 0.05 * 200_000 * 100
    True
    """
    matrix = with_weights(with_shift(as_matrix(A, n_threads, progress), shift), weights)
    stopping = Stopping(matrix.size, rank, rtol, diag_tol)
    rule, beta = resolve_rule(rule, beta, RULES)
    refuse_steering(rule, weights, start)
    request = Request(matrix, stopping, keep=False)
    return factor_by_rule(request, rule, rng, beta=beta, start=start).selection()


@described
@retry_on_noise
def pivoted_cholesky(
    A: Any,
    rank: int | None = None,
    *,
    rule: str,
    beta: float | None = None,
    rtol: float | None = None,
    diag_tol: float | None = None,
    weights: Any = None,
    start: Any = None,
    shift: Any = None,
    out: Array | None = None,
    rng: Seed = None,
    n_threads: int | None = None,
    progress: bool = False,
) -> Approximation:
    """Approximate a positive-semidefinite matrix as FFᴴ, with another rule for the pivots.

    Parameters
    ----------
    A : KernelMatrix, array_like, sparse matrix, ColumnMatrix or PSDMatrix
    rank : int, optional
        The most pivots to take. A pivot whose residual is at rounding level is dropped.
    rule : str
        Rules that adapt to the residual:

        - ``"rpcholesky"``: in proportion to its diagonal
        - ``"greedy"``: its largest diagonal entry. Ties go to the lowest row or, with ``rng``,
          to one at random.
        - ``"gibbs"``: in proportion to its diagonal to the power ``beta``

        Rules that choose distinct pivots all at once, and so need ``rank``:

        - ``"uniform"``
        - ``"diagonal"``: in proportion to the diagonal of A
        - ``"leverage"``: by ridge leverage scores, estimated recursively
        - ``"exact_leverage"``: by the exact scores that sum to ``rank``; N ≤ 20,000
        - ``"dpp"``: a set with probability proportional to det A[S, S]; N ≤ 20,000

        These, and Gibbs with ``beta`` < 1, are eliminated as by `nystrom`. So an error curve
        for one of them needs a new draw for each rank. If ``rank`` reaches the numerical
        rank of A, the last two take greedy's pivots, which span all of it.
    beta : float, optional
        For ``"gibbs"``: from 0 (uniform) through 1 (RPCholesky) to ``inf`` (greedy).
    {rtol, diag_tol}
    weights : array_like of shape (N,), optional
        Numbers w ≥ 0, for ``"rpcholesky"`` and ``"greedy"``. Each residual counts as wⱼ times
        itself, in the choice of pivots, in the trace errors and in ``rtol``.
    start : array_like of int, Selection or Approximation, optional
        For the same two rules: rows to take first, or an earlier result of the same A to go on
        from. They count towards ``rank``, and the result's ``new_pivots`` came after them.
    {shift}
    out : ndarray of shape (N, rank), optional
        An array or memory map, of the type of A, to hold F. Unused columns are set to zero.
    {rng, n_threads, progress}

    Returns
    -------
    Approximation

    Examples
    --------
    >>> rpcfast.pivoted_cholesky(np.diag([1.0, 3.0, 2.0]), 2, rule="greedy").pivots
    array([1, 2])
    """
    matrix = with_weights(with_shift(as_matrix(A, n_threads, progress), shift), weights)
    stopping = Stopping(matrix.size, rank, rtol, diag_tol)
    rule, beta = resolve_rule(rule, beta, RULES)
    refuse_steering(rule, weights, start)
    request = Request(matrix, stopping, keep=True).into(out)
    return factor_by_rule(request, rule, rng, beta=beta, start=start).approximation()


@described
@retry_on_noise
def nystrom(
    A: Any, pivots: Any, *, shift: Any = None, n_threads: int | None = None, progress: bool = False
) -> Approximation:
    """Form the Nyström approximation A[:, S] A[S, S]⁺ A[S, :] on pivots of your own.

    For stability the pivots are eliminated, and reported, largest residual first. A repeated
    pivot counts once. One whose residual is at rounding level is dropped, and ``stop_reason``
    is then ``"exhausted"``.

    Parameters
    ----------
    A : KernelMatrix, array_like, sparse matrix, ColumnMatrix or PSDMatrix
    pivots : array_like of int
        Row numbers from 0 to N − 1.
    {shift, n_threads, progress}

    Returns
    -------
    Approximation

    Examples
    --------
    >>> rpcfast.nystrom(np.diag([1.0, 3.0, 2.0]), [0, 2, 2]).pivots
    array([2, 0])
    """
    matrix = with_shift(as_matrix(A, n_threads, progress), shift)
    return factor_on_given(matrix, pivots, None, None, keep=True).approximation()
