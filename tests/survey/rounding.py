"""Where rounding could decide the answer: coarse types, small shifts, and rows of any size."""

import numpy as np
import scipy.linalg

import rpcfast
from rpcfast import sklearn as estimators

from .entries import dense_kernel, entry, is_nearly_diagonal, rmse

#: From a matrix, a table and a ridge, numbers to compare.
MODELS = {
    "ridge": lambda A, t, ridge: rpcfast.kernel_ridge(A, t.y, 300, ridge=ridge, rng=0).predict(
        t.X_test
    ),
    "pca": lambda A, t, _: rpcfast.kernel_pca(A, 12, 300, rng=0).eigenvalues ** 0.25,
    "quadrature": lambda A, t, _: _integral(rpcfast.kernel_quadrature(A, 300, rng=0), t),
    "leverage": lambda A, t, ridge: rpcfast.ridge_leverage_scores(A, max(ridge, 1e-9) * len(t.y)),
    "solve": lambda A, t, _: rpcfast.kernel_solve(A, t.y, 1e-3 * A.diagonal().max() or 1, rng=0).x,
}


def _integral(rule, table):
    return rule.weights @ table.y[rule.pivots]


def _coarse(trial, table):
    """The same values in a coarse type, and in double precision."""
    dtype = np.float16 if np.abs(table.X).max() < 1e4 and trial.choose(0, 0, 1) else np.float32
    coarse = table._replace(X=table.X.astype(dtype), X_test=table.X_test.astype(dtype))
    return coarse, table._replace(X=coarse.X.astype(float), X_test=coarse.X_test.astype(float))


@entry("table", most_rows=1100)
def single_against_double(trial, table):
    name = trial.choose("ridge", *MODELS)
    kernel = trial.choose("gaussian", "gaussian", "matern", "linear")
    ridge = trial.choose(1e-3, 1e-6, 1e-9, 1e-12)
    coarse, double = _coarse(trial, table)
    options = {} if kernel == "linear" else {"bandwidth": rpcfast.KernelMatrix(double.X).bandwidth}
    trial.excuse(rpcfast.BandwidthWarning)

    def result(one):
        return MODELS[name](rpcfast.KernelMatrix(one.X, kernel, **options), one, ridge)

    expected = trial.judge(lambda: result(double))
    trial.close("difference", trial.ours(lambda: result(coarse)), expected, 1e-3)


@entry("table", most_rows=1600)
def estimators_in_single(trial, table):
    kernel = trial.choose("rbf", "linear")
    model = estimators.KernelRidge(trial.choose(1, 1e-3, 1e-6), kernel=kernel, random_state=0)
    coarse, double = _coarse(trial, table)
    expected = trial.judge(lambda: model.fit(double.X, table.y).predict(double.X_test))
    found = trial.ours(lambda: model.fit(coarse.X, table.y).predict(coarse.X_test))
    error = np.abs(found - expected).max() / max(np.abs(expected).max(), 1)
    trial.measure("predictions, in y's deviations", error, 1e-3, 1e-3)


@entry("matrix", most_rows=1100)
def entries_in_a_coarse_type(trial, operand):
    dense = operand.dense / (operand.dense.diagonal().max() or 1)
    dtype = trial.choose(np.float32, np.float16)
    rank = min(trial.choose(10, 60, 800), len(dense))
    options = {"rule": trial.choose("rpcholesky", "greedy"), "rng": trial.seed}
    exact = trial.judge(lambda: rpcfast.pivoted_cholesky(dense, rank, **options), timed=False)
    found = trial.ours(lambda: rpcfast.pivoted_cholesky(dense.astype(dtype), rank, **options))
    trial.excuse(rpcfast.ConvergenceWarning, found.stop_reason == "exhausted")
    errors = [rmse(one.factor @ one.factor.T, dense) for one in (found, exact)]
    trial.measure(
        "error ÷ that in double", errors[0] / (errors[1] + np.finfo(dtype).eps ** 0.6), 5, 5
    )


@entry("table", most_rows=700)
def small_ridges(trial, table):
    """Against the test error of a dense eigendecomposition."""
    kernel = trial.choose("gaussian", "matern", "laplace")
    shift = trial.choose(1e-6, 1e-9, 1e-12) * len(table.y)
    A = rpcfast.KernelMatrix(table.X, kernel)
    dense = dense_kernel(kernel, table.X, table.X, A.bandwidth)
    values, vectors = trial.judge(lambda: np.linalg.eigh(dense), timed=False)
    coef = vectors @ (vectors.T @ table.y / (np.maximum(values, 0) + shift))
    model = trial.ours(
        lambda: rpcfast.kernel_ridge(
            A, table.y, len(dense), ridge=shift / len(dense), rng=trial.seed
        )
    )
    trial.excuse(rpcfast.BandwidthWarning, is_nearly_diagonal(dense))
    trial.measure("fitted values", rmse(model.predict(table.X), dense @ coef), 0.01, 0.01)
    scores = trial.ours(lambda: rpcfast.ridge_leverage_scores(A, shift))
    error = np.abs(scores - vectors**2 @ (values / (values + shift))).max()
    judges_own = 8 * np.finfo(float).eps * values[-1] / shift
    trial.measure("scores", (error - judges_own) / scores.max(), 0.01, 0.01)


@entry("matrix", most_rows=1100)
def small_shifts(trial, operand):
    dense, y = operand.dense, operand.y
    shift = trial.choose(1e-6, 1e-9, 1e-12) * (dense.diagonal().max() or 1)
    shifted = dense + shift * np.eye(len(y))
    exact = trial.judge(lambda: scipy.linalg.cho_solve(scipy.linalg.cho_factor(shifted), y))
    x = trial.ours(lambda: rpcfast.kernel_solve(operand.A, y, shift, rng=trial.seed)).x
    ours, theirs = (np.linalg.norm(shifted @ one - y) / np.linalg.norm(y) for one in (x, exact))
    trial.excuse(rpcfast.ConvergenceWarning, theirs > 1e-9)
    trial.excuse(rpcfast.BandwidthWarning, is_nearly_diagonal(dense))
    trial.measure("residual ÷ LAPACK's", ours / (theirs + 1e-8), 1, 30)


@entry("table", most_rows=700)
def scores_of_unscaled_columns(trial, table):
    X = table.X[:, :100]
    q = trial.judge(lambda: np.linalg.qr(np.vstack([X, np.eye(X.shape[1])]))[0], timed=False)
    found = trial.ours(lambda: rpcfast.ridge_leverage_scores(rpcfast.KernelMatrix(X, "linear"), 1))
    trial.close("scores", found, np.square(q[: len(X)]).sum(axis=1), 1e-3)
