"""Fitting a Gaussian process."""

from functools import partial
from typing import Any

from .._base.arguments import as_choice, as_count_or_auto, as_generator, as_integer
from .._base.docs import described
from .._base.typing import Seed
from ..learning._pivoting import MODEL_RULES, Pivoting
from ..matrices._kernel_matrix import as_matrix
from ..matrices._noise import retry_on_noise
from ._diagnosis import diagnose
from ._given_noise import in_order_of, with_given_noise
from ._model import GaussianProcess
from ._plan import Plan, Unknowns
from ._problem import Problem
from ._schedule import Schedule
from ._space import formula_space
from ._steps import fit

_REMEDY = "Try another kernel, such as a rougher one."


@described
@retry_on_noise
def gaussian_process(
    A: Any,
    y: Any,
    rank: int | None = None,
    *,
    neighbors: int | str = 0,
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

    It is the sparse process of Titsias (2009) on the landmarks. With ``neighbors``, it also
    corrects each prediction from the nearest training rows, which captures detail that no
    affordable rank holds. It is exact if N ≤ rank, unless ``neighbors`` is a positive number. F is
    held only if it is small: without neighbours, a large fit needs about 15 bytes a row
    beyond the data.

    Parameters
    ----------
    A : KernelMatrix, array_like, sparse matrix, ColumnMatrix or PSDMatrix
        Real. For most tables and maps, take the kernel ``Matern(nu=2.5) + Matern(nu=0.5)``, with
        ``neighbors="auto"``. The columns need no scaling.
    y : array_like of shape (N,) or (N, m)
        Real targets. The outputs share the kernel; up to 16, each learns its own noise.
    rank : int, optional
        The most pivots to take.
    neighbors : int or "auto", default 0
        How many training rows each prediction draws on. ``"auto"`` takes 100, or 0 if held-out rows
        show that the rank suffices. A model with neighbours holds all the training points, in
        memory and in its file. Dask arrays and explicit matrices can have none.
    noise : float or array_like of shape (m,), (N,) or (N, m), optional
        The variance of the noise, in the units of y. Without ``optimize``, it is required. One
        number, or one for each output, is where the search starts. One for each row is known,
        and the search learns a part on top of it that is common to the rows.
    optimize : bool, default True
        Whether to learn the noise, an amplitude for each term, a bandwidth for each column,
        periods and ``alpha``. The search starts from A's kernel and ``noise``, and from the
        columns' spreads. A callable or a matrix learns only its amplitude and the noise.
    normalize_y : bool, default True
        Whether to centre y and scale it to variance 1 for the fit. A far value that its own known
        noise explains does not count in this.
    {pivots, rtol, rng, n_threads, progress}

    Returns
    -------
    GaussianProcess

    Warns
    -----
    ConvergenceWarning
        If the search did not come to rest, or the error bars miss too many held-out rows.
    RankWarning
        If neighbours, or a higher rank, would predict clearly better.
    InputWarning
        If a few outliers in y decide the fit.

    Examples
    --------
    >>> x = np.linspace(0, 6000, 3000)
    >>> y = np.sin(x / 1000) + np.random.default_rng(0).normal(0, 0.1, 3000)
    >>> gp = rpcfast.gaussian_process(rpcfast.KernelMatrix(x, "matern"), y, 100, rng=0)
    >>> mean, std = gp.predict([1571.0], return_std=True)
    >>> mean.round(1), std.round(2), round(gp.noise**0.5, 2)
    (array([1.]), array([0.01]), 0.1)
    """
    matrix = as_matrix(A, n_threads, progress).in_double()
    neighbors = as_count_or_auto("neighbors", neighbors)
    rank = None if rank is None else as_integer("rank", rank)
    pivoting = Pivoting(rank, rtol, pivots, as_generator(rng))
    problem = Problem.of(matrix, y, bool(normalize_y))
    if noise is not None:
        noise = in_order_of(y, noise)
        problem = with_given_noise(problem, noise, bool(normalize_y), bool(optimize))
    elif not optimize:
        raise ValueError("With optimize=False, give noise: its variance, in the units of y.")
    if pivoting.by_rule:
        as_choice("pivots", pivots, MODEL_RULES)
    if rank is None and rtol is None and pivoting.by_rule:
        raise ValueError("Give rank or rtol, or the row numbers to use as pivots.")
    if neighbors not in (0, "auto"):
        matrix.local_points(f"neighbors={neighbors}", "neighbors=0 can. ")
        if not matrix.kernel.has_coordinates:
            raise ValueError(
                f"neighbors={neighbors} needs points, but A is an explicit matrix. Fit on a "
                "KernelMatrix, or give neighbors=0."
            )
    space_for = None
    if optimize and matrix.kernel.formula is not None:
        space_for = partial(formula_space, defaulted=A._defaulted)
    plan = Plan.of(problem, pivoting, neighbors, Unknowns(space_for, bool(optimize)), Schedule())
    found = fit(plan)
    diagnose(plan, found, _REMEDY)
    return found.model()
