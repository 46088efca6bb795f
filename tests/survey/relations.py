"""Relations that need no judge: two ways to say the same thing give the same answer."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

import rpcfast
from rpcfast import sklearn as estimators

from .entries import entry

_FIXED = {"noise": 0.1, "optimize": False, "rng": 0}
#: From a matrix, targets and pivots, a result. The pivots are given, so that nothing is random.
RESULTS = {
    "factor": lambda A, y, S: rpcfast.nystrom(A, S),
    "ridge": lambda A, y, S: rpcfast.kernel_ridge(A, y, ridge=1e-3, pivots=S, fit_intercept=True),
    "pca": lambda A, y, S: rpcfast.kernel_pca(A, len(S), pivots=S),
    "process": lambda A, y, S: rpcfast.gaussian_process(A, y, pivots=S, **_FIXED),
}
_NEIGHBORS = {
    "neighbors": lambda A, y, S: rpcfast.gaussian_process(A, y, pivots=S, neighbors=10, **_FIXED)
}


def _use(result, X):
    """Features are known only up to a rotation, so they are compared by their norms."""
    if hasattr(result, "predict"):
        return result.predict(X)
    return np.square(result.transform(X)).sum(axis=1)


def _setting(trial, table, results):
    trial.excuse(rpcfast.RankWarning)  # the rank is low on purpose
    trial.excuse(rpcfast.BandwidthWarning)
    kernel = trial.choose("laplace", "matern")
    A = rpcfast.KernelMatrix(table.X, kernel)
    pivots = rpcfast.select_pivots(A, 30, rtol=1e-5, rng=trial.seed).pivots
    make = results[trial.choose(*results)]

    def fit(X, y=table.y, pivots=pivots):
        A_again = rpcfast.KernelMatrix(X, kernel, bandwidth=A.bandwidth)
        return trial.ours(lambda: make(A_again, y, pivots))

    return fit, pivots


@entry("table", most_rows=25_000)
def moved_and_shuffled(trial, table):
    fit, pivots = _setting(trial, table, RESULTS)
    expected = _use(fit(table.X), table.X_test)
    rows = trial.generator.permutation(len(table.X))
    shuffled = fit(table.X[rows], table.y[rows], np.argsort(rows)[pivots])
    trial.close("rows", _use(shuffled, table.X_test), expected, 1e-6)
    columns = trial.generator.permutation(table.X.shape[1])
    trial.close("columns", _use(fit(table.X[:, columns]), table.X_test[:, columns]), expected, 1e-6)
    origin = 1e5 * table.X.std(axis=0)
    trial.close("origin", _use(fit(table.X + origin), table.X_test + origin), expected, 1e-5)


def _frame(library, X, order):
    columns = {f"column {at}": X[:, at] for at in order}
    return {
        "pandas": pd.DataFrame,
        "polars": pl.DataFrame,
        "arrow": pa.table,
        "lazy": pl.LazyFrame,
    }[library](columns)


@entry("table", "save load", most_rows=25_000)
def frames_and_files(trial, table):
    fit, _ = _setting(trial, table, RESULTS | _NEIGHBORS)
    expected = _use(fit(table.X), table.X_test)
    width = table.X.shape[1]
    libraries = [trial.choose("pandas", "polars", "arrow", "lazy") for _ in range(2)]
    result = fit(_frame(libraries[0], table.X, range(width)))
    turned = _frame(libraries[1], table.X_test, trial.generator.permutation(width))
    with tempfile.TemporaryDirectory() as folder:
        trial.ours(lambda: rpcfast.save(result, Path(folder) / "result"))
        loaded = trial.ours(lambda: rpcfast.load(Path(folder) / "result"))
    trial.close("frame", trial.ours(lambda: _use(result, turned)), expected, 1e-9)
    trial.close("file", trial.ours(lambda: _use(loaded, turned)), expected, 1e-9)


@entry("table", most_rows=400)
def estimators_on_frames(trial, table):
    name = trial.choose("KernelRidge", "KernelPCA", "Nystroem", "GaussianProcessRegressor")
    library = trial.choose("pandas", "polars", "arrow", "lazy")
    options = {"alpha": 0.1, "optimizer": None} if name == "GaussianProcessRegressor" else {}
    model = getattr(estimators, name)(random_state=0, **options)
    order = range(table.X.shape[1])
    trial.excuse(UserWarning)
    expected = trial.ours(lambda: _use(model.fit(table.X, table.y), table.X_test))
    trial.ours(lambda: model.fit(_frame(library, table.X, order), table.y))
    found = trial.ours(lambda: _use(model, _frame(library, table.X_test, order)))
    trial.close("frame", found, expected, 1e-6)


@entry("table", most_rows=25_000)
def weights_and_copies(trial, table):
    A = rpcfast.KernelMatrix(table.X, "matern")
    weights = trial.generator.integers(0, 4, len(table.y))
    pivots = rpcfast.select_pivots(A, 60, rtol=1e-5, weights=weights, rng=trial.seed).pivots
    rows = np.repeat(np.arange(len(weights)), weights)
    copies = rpcfast.KernelMatrix(table.X[rows], "matern", bandwidth=A.bandwidth)
    options = {
        "fit_intercept": trial.choose(True, False),
        "solver": trial.choose("auto", "iterative"),
    }
    weighted = trial.ours(
        lambda: rpcfast.kernel_ridge(
            A, table.y, ridge=1 / len(weights), sample_weight=weights, pivots=pivots, **options
        )
    )
    copied = trial.ours(
        lambda: rpcfast.kernel_ridge(
            copies,
            table.y[rows],
            ridge=1 / len(rows),
            pivots=np.searchsorted(rows, pivots),
            **options,
        )
    )
    trial.close("predictions", weighted.predict(table.X_test), copied.predict(table.X_test), 1e-4)


@entry("table", most_rows=2100)
def weights_times_a_constant(trial, table):
    weights = trial.generator.exponential(size=len(table.y))
    constant = trial.choose(1e-6, 1 / len(weights), 1000)
    kernel = trial.choose("linear", "rbf", "laplacian")
    trial.excuse(rpcfast.BandwidthWarning)

    def predictions(scale):
        model = estimators.KernelRidge(scale, kernel=kernel, random_state=trial.seed)
        return trial.ours(
            lambda: model.fit(table.X, table.y, scale * weights).predict(table.X_test)
        )

    def pivots(scale):
        A = rpcfast.KernelMatrix(table.X, "laplace")
        options = {"rtol": 1e-3, "weights": scale * weights, "rng": trial.seed}
        return trial.ours(lambda: rpcfast.select_pivots(A, 30, **options).pivots)

    trial.close("predictions", predictions(constant), predictions(1), 1e-4)
    trial.close("pivots", pivots(constant), pivots(1), 0)


@entry("matrix", most_rows=700)
def a_seed_and_its_generator(trial, operand):
    decimals = trial.choose(6, 9, 17) - int(np.log10(operand.dense.max() or 1))
    A = operand.dense.round(decimals)
    options = {"rule": trial.choose("rpcholesky", "greedy", "uniform", "leverage")}

    def pivots(rng):
        return rpcfast.select_pivots(A, 200, rng=rng, **options).pivots

    expected = trial.judge(lambda: pivots(trial.seed), timed=False)
    found = trial.ours(lambda: pivots(np.random.default_rng(trial.seed)))
    trial.excuse(rpcfast.ConvergenceWarning)
    trial.measure("other pivots", not np.array_equal(found, expected), 0, 0)


def _with_a_gap(holder, y, row):
    is_gap = np.arange(len(y)) == row
    if holder == "masked":
        return np.ma.masked_array(y, is_gap)
    if holder == "polars":
        return pl.Series(y).scatter(row, None)
    if holder == "nullable":
        return pd.Series(y, dtype="Float64").mask(is_gap).values
    array = pa.array(y, mask=is_gap)
    return array.dictionary_encode() if holder == "dictionary" else array


@entry("table", most_rows=400)
def a_gap_in_y(trial, table):
    row = int(trial.generator.integers(len(table.y)))
    holder = trial.choose("masked", "polars", "nullable", "arrow", "dictionary")
    y = _with_a_gap(holder, table.y.round(), row)
    A = rpcfast.KernelMatrix(table.X)
    calls = {
        "kernel_ridge": lambda: rpcfast.kernel_ridge(A, y, 10, ridge=1e-3),
        "kernel_solve": lambda: rpcfast.kernel_solve(A, y, 1.0),
        "gaussian_process": lambda: rpcfast.gaussian_process(A, y, 10, **_FIXED),
    }
    for name in estimators.__all__:
        if name.endswith(("Ridge", "RidgeCV", "Regressor", "Classifier")):
            calls[name] = lambda name=name: getattr(estimators, name)().fit(table.X, y)
    trial.must_refuse(calls[trial.choose(*calls)], f"row {row}")
