"""The estimators without settings, judged by boosting. They get tables as people hold them."""

import numpy as np
import pandas as pd
import scipy.sparse
from sklearn import ensemble, metrics

import rpcfast
from rpcfast.sklearn import RPCClassifier, RPCRegressor

from .entries import entry, rmse


def _held(trial, table):
    """Our training and test rows, and then the judge's, which are numbers."""
    holder = trial.choose("array", "array", "gaps", "text", "only text")
    X = np.vstack([table.X, table.X_test])
    if holder == "gaps":
        X[trial.generator.random(X.shape) < 0.05] = np.nan
    if holder == "only text":
        X = X[:, :3]
    frame = pd.DataFrame(X.copy(), columns=[f"x{at}" for at in range(X.shape[1])])
    for at in range(min(X.shape[1], 3) if "text" in holder else 0):
        edges = np.quantile(X[:, at], np.linspace(0, 1, trial.choose(3, 6, 13))[1:-1])
        X[:, at] = np.searchsorted(edges, X[:, at])
        frame[f"x{at}"] = trial.generator.permutation(list("abcdefghijkl"))[X[:, at].astype(int)]
    ours = X if holder == "array" else frame
    cut = len(table.X)
    return ours[:cut], ours[cut:], X[:cut], X[cut:]


def _numbers(trial, table, held, weights=None):
    """Judge the regressor on these rows, and return its intervals."""
    X, X_test, Z, Z_test = held
    judge = ensemble.HistGradientBoostingRegressor(random_state=0)
    expected = trial.judge(lambda: judge.fit(Z, table.y, weights).predict(Z_test), timed=False)
    model = trial.ours(lambda: RPCRegressor(random_state=trial.seed).fit(X, table.y, weights))
    found = trial.ours(lambda: model.predict(X_test))
    intervals = trial.ours(lambda: model.predict_interval(X_test))
    trial.excuse(rpcfast.InputWarning, np.abs(table.y).max() > 5)
    ratio = rmse(found, table.y_test) / (rmse(expected, table.y_test) + 0.02)
    trial.measure("test error ÷ boosting's", ratio, 1.0, 1.3)
    low, high = intervals.T
    outside = np.mean((table.y_test < low - 1e-3) | (table.y_test > high + 1e-3))
    trial.measure("outside the 95% intervals", outside, 0.1, 0.1 + 1.5 / len(table.X) ** 0.5)
    return intervals


def _with_classes(trial, table):
    """None if there would be only one."""
    shares = trial.choose([0.5], [0.9], [0.25, 0.5, 0.75])
    edges = np.quantile(table.y, shares, method="lower")
    edges = np.unique(np.minimum(edges, table.y[table.y < table.y.max()].max(initial=-np.inf)))
    y, y_test = (np.searchsorted(edges, values) for values in (table.y, table.y_test))
    return table._replace(y=y, y_test=y_test) if len(set(y)) > 1 else None


def _classes(trial, table, held, weights=None):
    """Judge the classifier on these rows, and return its probabilities."""
    X, X_test, Z, Z_test = held
    judge = ensemble.HistGradientBoostingClassifier(max_iter=40, random_state=0)
    expected = trial.judge(
        lambda: judge.fit(Z, table.y, weights).predict_proba(Z_test), timed=False
    )
    model = RPCClassifier(random_state=trial.seed)
    found = trial.ours(lambda: model.fit(X, table.y, weights).predict_proba(X_test))
    ours, theirs = (
        metrics.log_loss(table.y_test, one, labels=model.classes_) for one in (found, expected)
    )
    trial.measure("log loss ÷ boosting's", ours / (theirs + 0.05), 1.0, 1.3)
    return found


def _either(trial, table):
    """The judgement of one of the two estimators, and the table with targets that suit it."""
    labelled = (
        _with_classes(trial, table) if trial.choose("numbers", "classes") == "classes" else None
    )
    return (_numbers, table) if labelled is None else (_classes, labelled)


@entry("table", "RPCRegressor", most_rows=1600)
def table_of_numbers(trial, table):
    _numbers(trial, table, _held(trial, table))


@entry("table", "RPCClassifier", most_rows=1600)
def table_of_classes(trial, table):
    held = _held(trial, table)
    if (labelled := _with_classes(trial, table)) is not None:
        _classes(trial, labelled, held)


@entry("table", most_rows=400)
def table_with_weights(trial, table):
    judged, table = _either(trial, table)
    X, X_test, *_ = held = _held(trial, table)
    weights = trial.generator.lognormal(0, trial.choose(0, 0.5, 1), len(X))
    weights /= weights.mean()
    found = judged(trial, table, held, weights)
    kind = RPCRegressor if judged is _numbers else RPCClassifier
    scaled = weights * trial.choose(1e-3, 10, 2e5)
    model = trial.ours(lambda: kind(random_state=trial.seed).fit(X, table.y, scaled))
    predict = model.predict_interval if judged is _numbers else model.predict_proba
    trial.close("weights times a constant", trial.ours(lambda: predict(X_test)), found, 1e-9)


@entry("table", most_rows=700)
def table_beyond_its_range(trial, table):
    """One more column is the time, along which y has a trend. The test rows come later."""
    times = np.linspace(0, 1, len(table.y))
    later = np.linspace(1, trial.choose(1.1, 1.25, 1.5), len(table.y_test))
    slope = trial.choose(-3, 3, 10)
    X, X_test = np.column_stack([table.X, times]), np.column_stack([table.X_test, later])
    model = trial.ours(
        lambda: RPCRegressor(random_state=trial.seed).fit(X, table.y + slope * times)
    )
    low, high = trial.ours(lambda: model.predict_interval(X_test)).T - slope * later
    trial.excuse(rpcfast.InputWarning, np.abs(table.y).max() > 5)
    outside = np.mean((table.y_test < low - 1e-3) | (table.y_test > high + 1e-3))
    trial.measure("outside the 95% intervals", outside, 0.15, 0.15 + 1.5 / len(table.y) ** 0.5)


@entry("table", most_rows=400)
def table_that_is_wide_or_sparse(trial, table):
    """The columns that are added say nothing."""
    judged, table = _either(trial, table)
    holder, count = trial.choose(("dense", 250), ("dense", 450), ("sparse", 0), ("sparse", 1000))
    X = np.vstack([table.X, table.X_test])
    added = trial.generator.normal(size=(len(X), count))
    if holder == "sparse":
        added = trial.generator.random(added.shape) < 0.005
    X = np.hstack([X, added])
    ours = scipy.sparse.csr_array(X) if holder == "sparse" else X
    cut = len(table.y)
    judged(trial, table, (ours[:cut], ours[cut:], X[:cut], X[cut:]))


@entry("table", most_rows=700)
def table_with_many_equal_rows(trial, table):
    """Most training rows are one and the same. The test rows, and ``table.X``, are ordinary."""
    judged, table = _either(trial, table)
    count = len(table.y) * trial.choose(3, 9)
    rows = np.append(np.arange(len(table.y)), np.zeros(count, int))
    X = table.X[rows]
    judged(trial, table._replace(y=table.y[rows]), (X, table.X_test, X, table.X_test))


@entry("table", most_rows=400)
def table_with_twins(trial, table):
    """Each training row comes a few times, with an id or a jitter."""
    judged, table = _either(trial, table)
    size = len(table.y)
    if size <= 32:  # twins are only looked for where some column has more values than this
        return
    rows = np.repeat(np.arange(size), trial.choose(2, 3, 5))
    X = np.vstack([table.X, table.X_test])
    X = np.hstack([X, trial.generator.normal(size=(len(X), 2))])
    X = np.vstack([X[rows], X[size:]])
    if trial.choose("id", "jitter") == "id":
        X = np.column_stack([X, trial.generator.permutation(len(X))])
    else:
        X = X + 1e-5 * X[: len(rows)].std(axis=0) * trial.generator.normal(size=X.shape)
    held = (X[: len(rows)], X[len(rows) :])
    judged(trial, table._replace(y=table.y[rows]), held * 2)


@entry("table", most_rows=400)
def table_with_stale_rows(trial, table):
    """The rows that are added have wrong targets, and next to no weight."""
    judged, table = _either(trial, table)
    size = len(table.y)
    added = trial.generator.integers(0, size, (2 * size, table.X.shape[1]))
    X = np.vstack([table.X, np.take_along_axis(table.X, added, axis=0)])
    y = np.append(table.y, trial.generator.choice(table.y, 2 * size))
    weights = np.append(np.ones(size), np.full(2 * size, trial.choose(1e-3, 1e-5, 1e-8)))
    judged(trial, table._replace(y=y), (X, table.X_test) * 2, weights)
