"""Kernel ridge regression, restricted to the span of the pivots."""

import dataclasses
from typing import Annotated, Any

import numpy as np

from ..._base.arguments import as_choice, as_number
from ..._base.docs import described
from ..._base.errors import InputWarning, warn
from ..._base.log import logger
from ..._base.products import EPSILON
from ..._base.typing import Array, PerRow, Seed
from ...cholesky.rules._axes import axes_of, linear_rank, may_have_lost_rank
from ...matrices._kernel_matrix import as_matrix
from ...matrices._matrix import Matrix
from ...matrices._noise import retry_on_noise
from .._fit import Fit, fit_on_axes
from .._model import Model, is_single
from .._pivoting import Pivoting
from .._targets import Targets, suits_single
from ._iterative import Iteration, plan
from ._leave_one_out import leave_one_out
from ._normal_equations import NormalEquations

TOLERANCE = 1e-6


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class RidgeModel(Model):
    """The function x ↦ k(x, landmarks) @ coef + intercept.

    Attributes
    ----------
    coef : ndarray of shape (rank,) or (rank, m)
    intercept : float or ndarray of shape (m,)
    ridge : float
        The λ that was used.
    loo_errors : ndarray or None
        If ``ridge`` was a list: for each λ, the weighted mean of the squared leave-one-out
        errors, over rows and outputs.
    pivots : ndarray of shape (rank,)
        For a linear kernel on columns of very different sizes, the landmarks are these rows'
        points made orthonormal, since the points themselves would lose the small columns.
    trace_error : float
        The relative trace error of the factor on these pivots. After an iterative fit, it is
        estimated from 500 rows.
    iterations : int
        0 for a direct fit.
    """

    coef: Annotated[Array, "number k m?"]
    intercept: Annotated[Any, "number m?"]
    ridge: Annotated[float, "real"]
    loo_errors: Annotated[Array | None, "score l"]
    iterations: Annotated[int, "index"] = 0

    _shown = ("rank", "ridge", "trace_error")

    @described
    def predict(
        self, X_new: Any, *, n_threads: int | None = None, progress: bool = False
    ) -> PerRow:
        """Evaluate the function at new points.

        Parameters
        ----------
        {X_new, n_threads, progress}

        Returns
        -------
        ndarray of shape (M,) or (M, m)
            In the precision of A, unless y lay too far from 0 for single precision. A lazy Dask
            array, if ``X_new`` is one.
        """
        return self._apply(X_new, self.coef, self.intercept, n_threads, progress)


@described
@retry_on_noise
def kernel_ridge(
    A: Any,
    y: Any,
    rank: int | None = None,
    *,
    ridge: Any,
    sample_weight: Any = None,
    fit_intercept: bool = False,
    solver: str = "auto",
    tol: float = TOLERANCE,
    pivots: Any = "rpcholesky",
    rtol: float | None = None,
    rng: Seed = None,
    n_threads: int | None = None,
    progress: bool = False,
) -> RidgeModel:
    """Fit kernel ridge regression on the pivots, in memory that does not hold F.

    Minimises ``Σ wⱼ |f(xⱼ) + c − yⱼ|² + λN ‖f‖²`` over the functions f that the landmarks span.

    Parameters
    ----------
    A : KernelMatrix, array_like, sparse matrix, ColumnMatrix or PSDMatrix
    y : array_like of shape (N,) or (N, m)
        Real or complex targets.
    rank : int, optional
        The most pivots to take.
    ridge : float or list of float
        λ ≥ 0. Of a list, the one with the least exact leave-one-out error is kept, for the price
        of one more sweep.
    sample_weight : array_like of shape (N,), optional
        The weights w ≥ 0. A row of weight 0 is never drawn as a landmark; otherwise they do not
        affect the pivots.
    fit_intercept : bool, default False
        Whether to fit the constant c, which is not penalised.
    solver : {"auto", "direct", "iterative"}, default "auto"
        ``"direct"`` costs 2N·rank² flops. ``"iterative"`` costs about twenty passes over the
        N·rank entries, which is less at large rank on points of few columns. It takes real
        entries and one ``ridge``; where it does not converge, the direct fit takes over.
        ``"auto"`` takes the cheaper.
    tol : float, default 1e-6
        An iterative fit stops once its fitted values are within about ``tol``·‖y‖ of the direct
        ones, in the norm that the weights give.
    {pivots, rtol, rng, n_threads, progress}

    Returns
    -------
    RidgeModel

    Examples
    --------
    >>> x = np.linspace(0, 6, 5000)
    >>> A = rpcfast.KernelMatrix(x, bandwidth=1.0)
    >>> model = rpcfast.kernel_ridge(A, np.sin(x), 30, ridge=1e-10, rng=0)
    >>> model.predict([np.pi / 2]).round(4)
    array([1.])
    """
    is_list = np.ndim(ridge) > 0
    ridges = [as_number("ridge", value) for value in (ridge if is_list else [ridge])]
    if not ridges:
        raise ValueError("ridge is empty; give a number, or a list of them.")
    as_choice("solver", solver, ("auto", "direct", "iterative"))
    tol = as_number("tol", tol, positive=True)
    if is_list and solver == "iterative":
        raise ValueError(
            "solver='iterative' takes one ridge, not a list: leave-one-out errors need the direct "
            "fit. Give a number, or use solver='auto'."
        )
    given = as_matrix(A, n_threads, progress)
    matrix = given.in_double()
    targets = Targets(matrix, y, sample_weight)
    pivoting = Pivoting(rank, rtol, pivots, rng)
    fit = landmarks_for(matrix, pivoting, targets, min(ridges) * matrix.size, bool(fit_intercept))
    if is_list:
        model = fit_best_ridge(fit, targets, bool(fit_intercept), np.array(ridges))
    else:
        model = fit_ridge(fit, targets, bool(fit_intercept), ridges[0], solver, tol)
    returns_single = is_single(given) and suits_single(matrix, targets)
    return dataclasses.replace(model, _returns_single=returns_single)


def landmarks_for(
    matrix: Matrix, pivoting: Pivoting, targets: Targets, shift: float, fit_intercept: bool
) -> Fit:
    """The pivots; or axes, if the shift could tell from nothing what rounding takes from those.
    That needs entries that are huge, as they are on columns that are not scaled."""
    fit = Fit(matrix, pivoting, targets.candidates)
    kernel = matrix.kernel
    if not fit.by_rule or kernel.constant_diagonal is not None:
        return fit
    trace = matrix.trace * float(targets.rows[1].max())
    if kernel.floor_share * trace > 0.01 * shift and may_have_lost_rank(matrix, fit.selection):
        axes = axes_of(
            matrix, matrix.size if pivoting.rank is None else pivoting.rank, fit_intercept
        )
        if axes is not None:
            return fit_on_axes(matrix, axes)
    holds_all = fit.rank >= min(matrix.size, (linear_rank(matrix) or matrix.size + 1) - 1)
    if kernel.formula is not None and not holds_all and 0 < 10 * shift < EPSILON["d"] * trace:
        warn(
            f"The kernel's entries reach {matrix.peak:.1g}, so what they say on the scale of the "
            f"penalty, {shift:g}, is lost in rounding. Standardise the columns, or raise it.",
            InputWarning,
        )
    return fit


def fit_ridge(
    fit: Fit,
    targets: Targets,
    fit_intercept: bool,
    ridge: float,
    solver: str = "auto",
    tol: float = TOLERANCE,
) -> RidgeModel:
    shift = ridge * fit.matrix.size
    height, cheaper = plan(fit, targets.outputs, tol)
    iterate = cheaper if solver == "auto" else solver == "iterative"
    reason = "it costs less" if solver == "auto" else "it was given"
    logger.debug("the ridge fit is %s: %s", "iterative" if iterate else "direct", reason)
    found = None
    if iterate and len(fit.rows) and fit.matrix.dtype.kind != "c":
        found = Iteration(fit, targets, fit_intercept, shift).solve(height, tol)
    if found is not None:
        z, intercept, iterations = found
        fit.estimate_error()
        return ridge_model(fit, targets, z, intercept, ridge, None, iterations)
    equations = NormalEquations(fit, targets, fit_intercept)
    return ridge_model(fit, targets, *equations.solve(shift), ridge)


def fit_best_ridge(fit: Fit, targets: Targets, fit_intercept: bool, ridges: Array) -> RidgeModel:
    """The one of least leave-one-out error."""
    equations = NormalEquations(fit, targets, fit_intercept)
    errors = leave_one_out(equations, ridges * fit.matrix.size)
    best = float(ridges[errors.argmin()])
    return ridge_model(fit, targets, *equations.solve(best * fit.matrix.size), best, errors)


def ridge_model(
    fit: Fit,
    targets: Targets,
    z: Array,
    intercept: Array,
    ridge: float,
    errors: Array | None = None,
    iterations: int = 0,
) -> RidgeModel:
    """The model F @ z + intercept."""
    return RidgeModel(
        **fit.fields(),
        coef=fit.dual(z).reshape(len(z), *targets.tail),
        intercept=intercept.reshape(targets.tail) if targets.tail else intercept.item(),
        ridge=ridge,
        loo_errors=errors,
        iterations=iterations,
    )
