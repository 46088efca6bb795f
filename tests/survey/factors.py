"""Entry points that take a matrix, judged by dense NumPy and LAPACK."""

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import dpstrf

import rpcfast

from .entries import entry, is_nearly_diagonal


def _rank(trial, operand):
    return min(trial.choose(10, 60, 200, 800, 1500), len(operand.dense))


def _lapack(dense, tolerance=-1):
    """The factor, with its rows in A's order."""
    triangle, order, rank, _ = dpstrf(dense, tolerance, lower=True)
    return np.tril(triangle)[np.argsort(order), :rank]


def _check_factor(trial, approx, dense):
    """A − FFᵀ is semidefinite, 0 in the pivots' columns, and of the size that is reported."""
    residual = dense - approx.factor @ approx.factor.T
    peak = dense.diagonal().max() or 1
    roots = np.sqrt(np.maximum(residual.diagonal(), 0) + 1e-7 * peak)
    trial.measure(
        "pivots' columns", np.abs(residual[approx.pivots]).max(initial=0) / peak, 1e-7, 1e-7
    )
    trial.measure("indefinite", (np.abs(residual) / roots / roots[:, None]).max(), 1.5, 1.5)
    error = residual.trace() / (dense.trace() or 1)
    trial.measure("reported error", abs(error - approx.trace_error), 1e-7, 1e-7)
    return error


@entry("matrix", "rpcholesky select_pivots KernelMatrix ColumnMatrix")
def factor_to_a_rank(trial, operand):
    rank = _rank(trial, operand)
    method = trial.choose("lazy", "lazy", "lazy", "simple", "block")
    greedy = trial.judge(lambda: _lapack(operand.dense))
    approx = trial.ours(lambda: rpcfast.rpcholesky(operand.A, rank, method=method, rng=trial.seed))
    error = _check_factor(trial, approx, operand.dense)
    reference = 1 - np.square(greedy[:, : rank // 4]).sum() / (operand.dense.trace() or 1)
    if method != "block":
        trial.measure("error ÷ greedy's at a quarter", error / max(reference, 1e-6), 2, 2)
    if method == "lazy":
        chosen = trial.ours(lambda: rpcfast.select_pivots(operand.A, rank, rng=trial.seed))
        count = min((approx.trace_errors > 1e-6).sum(), chosen.rank)
        trial.close("pivots", chosen.pivots[:count], approx.pivots[:count], 0)


@entry("matrix", "pivoted_cholesky", most_rows=2100)
def factor_to_a_tolerance(trial, operand):
    dense = operand.dense
    tolerance = trial.choose(1e-2, 1e-4, 1e-6, 1e-8) * min(dense.diagonal().max(), 1e300)
    rule = trial.choose("greedy", "rpcholesky")
    reference = trial.judge(lambda: _lapack(dense, tolerance))
    approx = trial.ours(
        lambda: rpcfast.pivoted_cholesky(operand.A, rule=rule, diag_tol=tolerance, rng=trial.seed)
    )
    error = np.abs(dense - approx.factor @ approx.factor.T).max()
    trial.measure("error ÷ tolerance", error / (tolerance or 1), 1, 1.05)
    if rule == "greedy":
        trial.measure("rank ÷ dpstrf's", approx.rank / (reference.shape[1] + 5), 1.1, 1.1)


@entry("matrix", "nystrom", most_rows=1100)
def other_rules(trial, operand):
    rank = min(_rank(trial, operand), 200)
    rule = trial.choose(
        "uniform", "diagonal", "leverage", "exact_leverage", "dpp", "gibbs", "given"
    )
    options = {"beta": trial.choose(0.5, 2.0)} if rule == "gibbs" else {}
    if rule in ("exact_leverage", "dpp"):  # their laws are defined by the eigenvectors
        trial.judge(lambda: np.linalg.eigh(operand.dense))
    if rule == "given":
        rows = trial.generator.integers(len(operand.dense), size=rank)
        approx = trial.ours(lambda: rpcfast.nystrom(operand.A, rows))
    else:
        approx = trial.ours(
            lambda: rpcfast.pivoted_cholesky(operand.A, rank, rule=rule, rng=trial.seed, **options)
        )
    _check_factor(trial, approx, operand.dense)


@entry("matrix", most_rows=1100)
def algebra_with_the_factor(trial, operand):
    rank = min(_rank(trial, operand), 200)
    approx = trial.ours(
        lambda: rpcfast.rpcholesky(operand.A, 2 * rank, rng=trial.seed).truncate(rank)
    )
    product = approx.factor @ approx.factor.T
    shift = 1e-4 * (product.trace() or 1)
    shifted = product + shift * np.eye(len(product))
    expected = trial.judge(lambda: np.linalg.solve(shifted, operand.y))
    values = trial.judge(lambda: np.linalg.eigvalsh(shifted))
    trial.close("solve", trial.ours(lambda: approx.solve(operand.y, shift)), expected, 1e-8)
    trial.close("logdet", trial.ours(lambda: approx.logdet(shift)), np.log(values).sum(), 1e-8)
    found = trial.ours(approx.eigh).eigenvalues + shift
    trial.close("eigenvalues", found, values[len(values) - approx.rank :], 1e-10)
    top = trial.ours(lambda: approx.eigh(3)).eigenvalues + shift
    trial.close("the top three", top, found[-3:], 1e-10)

    lowest, spread = trial.choose((-14, 0), (-8, 0), (-3, 3), (-14, 20))
    powers = lowest + spread * trial.generator.random(len(product))
    shifts = (product.diagonal().mean() or 1) * 10**powers
    b = trial.choose(0, 1) * operand.y + product @ operand.y / (product.trace() or 1)
    x = trial.ours(lambda: approx.solve(b, shifts))
    rounding = values[-1] * np.linalg.norm(x) + np.linalg.norm(shifts * x) + np.linalg.norm(b)
    residual = np.linalg.norm(product @ x + shifts * x - b) / (rounding or 1)
    trial.measure("residual ÷ its rounding", residual / np.finfo(float).eps, 100, 100)
    variances = trial.ours(lambda: approx.sample(200, rng=trial.seed)).var(axis=1)
    trial.close("variances of draws", variances, operand.dense.diagonal(), 0.6)


@entry("matrix", "ridge_leverage_scores sample_dpp", most_rows=700)
def whole_spectrum(trial, operand):
    dense = operand.dense
    shift = 1e-3 * (dense.trace() or 1)
    values, vectors = trial.judge(lambda: np.linalg.eigh(dense))
    scores = trial.ours(lambda: rpcfast.ridge_leverage_scores(operand.A, shift))
    trial.close("scores", scores, vectors**2 @ (values / (values + shift)), 1e-5)
    size = min(10, int((values > 1e-6 * values[-1]).sum()))
    rows = trial.ours(lambda: rpcfast.sample_dpp(operand.A, size, rng=trial.seed))
    trial.close("distinct rows", len(set(rows)), size, 0)


@entry("matrix", "kernel_solve")
def full_solve(trial, operand):
    dense, y = operand.dense, operand.y
    shift = trial.choose(1e-1, 1e-3) * (dense.diagonal().mean() or 1)
    if trial.choose("one shift", "one shift", "by rows") == "by rows":
        shift = shift * 10 ** trial.generator.uniform(0, 3, len(y))
    shifted = dense + shift * np.eye(len(y))
    trial.judge(lambda: scipy.linalg.solve(shifted, y, assume_a="pos"))
    x = trial.ours(lambda: rpcfast.kernel_solve(operand.A, y, shift, rng=trial.seed)).x
    trial.excuse(rpcfast.BandwidthWarning, is_nearly_diagonal(dense))
    trial.measure("residual", np.linalg.norm(shifted @ x - y) / np.linalg.norm(y), 1e-8, 1e-7)


def _features(dense, pivots):
    """Of the Nyström approximation on these pivots."""
    F = _lapack(dense[np.ix_(pivots, pivots)], 0) if len(pivots) else np.empty((0, 0))
    return (
        scipy.linalg.lstsq(F, dense[pivots], 1e-15, lapack_driver="gelsy")[0].T
        if F.size
        else dense[:, :0]
    )


@entry("matrix", "kernel_ridge kernel_quadrature", most_rows=2100)
def ridge_and_quadrature(trial, operand):
    dense, y = operand.dense, operand.y
    rank = min(_rank(trial, operand), 800)
    shift = trial.choose(1.0, 1e-2) * (dense.diagonal().mean() or 1)
    solver = trial.choose("auto", "iterative")
    options = {"ridge": shift / len(y), "solver": solver, "rng": trial.seed}
    model = trial.ours(lambda: rpcfast.kernel_ridge(operand.A, y, rank, **options))
    trial.excuse(rpcfast.BandwidthWarning, is_nearly_diagonal(dense))
    F = _features(dense, model.pivots)
    expected = F @ np.linalg.solve(F.T @ F + shift * np.eye(F.shape[1]), F.T @ y)
    error = np.abs(dense[:, model.pivots] @ model.coef - expected).max()
    trial.measure("fitted values", error, 1e-3, 1e-3)
    rule = trial.ours(lambda: rpcfast.kernel_quadrature(operand.A, rank, rng=trial.seed))
    means = dense[rule.pivots].mean(axis=1)
    error = np.abs(dense[np.ix_(rule.pivots, rule.pivots)] @ rule.weights - means).max(initial=0)
    trial.measure("quadrature", error / (dense.diagonal().max() or 1), 1e-6, 1e-6)
    options = {"nonnegative": True, "rng": trial.seed}
    rule = trial.ours(lambda: rpcfast.kernel_quadrature(operand.A, min(rank, 200), **options))
    rows = dense[rule.pivots] / (dense.diagonal().max() or 1)
    slopes = rows[:, rule.pivots] @ rule.weights - rows.mean(axis=1)
    trial.measure("negative weights", (rule.weights < 0).sum(), 0, 0)
    gain = np.where(rule.weights > 0, np.abs(slopes), -slopes).max(initial=0)
    trial.measure("slope towards better weights", gain, 1e-6, 1e-6)


@entry("matrix", "kernel_pca", most_rows=1100)
def principal_components(trial, operand):
    dense = operand.dense
    centred = dense - dense.mean(axis=0) - dense.mean(axis=1)[:, None] + dense.mean()
    values = trial.judge(lambda: np.linalg.eigvalsh(centred))[::-1][:3]
    found = trial.ours(lambda: rpcfast.kernel_pca(operand.A, 3, len(dense), rng=trial.seed))
    trial.excuse(rpcfast.BandwidthWarning, is_nearly_diagonal(dense))
    rounding = 1e-15 * dense.trace()  # the judge's own
    error = np.abs(found.eigenvalues - values).max() / (values[0] + 1e5 * rounding or 1)
    trial.measure("eigenvalues", error, 1e-4, 1e-4)
    trial.close("embedding", np.square(found.embedding).sum(axis=0), found.eigenvalues, 1e-4)


@entry("matrix", most_rows=1600)
def after_a_start(trial, operand):
    dense = operand.dense
    start = trial.generator.integers(len(dense), size=min(trial.choose(5, 200), len(dense) // 2))
    options = {"rule": trial.choose("rpcholesky", "greedy"), "start": start, "rng": trial.seed}
    approx = trial.ours(lambda: rpcfast.pivoted_cholesky(operand.A, len(start) + 10, **options))
    error = _check_factor(trial, approx, dense)
    new = np.setdiff1d(approx.pivots, start)
    trial.measure("new rows, beyond 10", len(new) - 10, 0, 0)
    trial.measure("error, if fewer", error * (len(new) < 10), 1e-6, 1e-6)
    trial.close("new_pivots", np.sort(trial.ours(lambda: approx.new_pivots)), new, 0)
    _go_on_with_a_shift(trial, operand)


def _go_on_with_a_shift(trial, operand):
    size = len(operand.dense)
    shift = trial.choose(0, 1e-3, 1) * operand.dense.diagonal().mean()
    shift *= trial.choose(1, trial.generator.uniform(0.5, 2, size))
    rank = _rank(trial, operand)
    options = {"rule": trial.choose("rpcholesky", "greedy"), "shift": shift, "rng": trial.seed}
    first = getattr(rpcfast, trial.choose("pivoted_cholesky", "select_pivots"))
    earlier = trial.ours(lambda: first(operand.A, (rank + 1) // 2, **options))
    approx = trial.ours(lambda: rpcfast.pivoted_cholesky(operand.A, rank, start=earlier, **options))
    error = _check_factor(trial, approx, operand.dense + shift * np.eye(size))
    is_noise = earlier.cholesky.diagonal() ** 2 < 1e-7 * operand.dense.diagonal().max()
    is_kept = np.isin(earlier.pivots, approx.pivots[: approx.rank - len(approx.new_pivots)])
    kept = earlier.pivots[is_kept | ~is_noise]
    trial.close("earlier pivots", approx.pivots[: len(kept)], kept, 0)
    trial.measure("error, if fewer", error * (approx.rank < rank), 1e-6, 1e-6)
