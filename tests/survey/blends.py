"""The estimators without settings, judged by boosting. They get tables as people hold them."""

import numpy as np
import pandas as pd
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


@entry("table", "RPCRegressor", most_rows=1600)
def table_of_numbers(trial, table):
    X, X_test, Z, Z_test = _held(trial, table)
    judge = ensemble.HistGradientBoostingRegressor(random_state=0)
    expected = trial.judge(lambda: judge.fit(Z, table.y).predict(Z_test), timed=False)
    model = trial.ours(lambda: RPCRegressor(random_state=trial.seed).fit(X, table.y))
    found = trial.ours(lambda: model.predict(X_test))
    low, high = trial.ours(lambda: model.predict_interval(X_test)).T
    trial.excuse(rpcfast.InputWarning, np.abs(table.y).max() > 5)
    ratio = rmse(found, table.y_test) / (rmse(expected, table.y_test) + 0.02)
    trial.measure("test error ÷ boosting's", ratio, 1.0, 1.3)
    outside = np.mean((table.y_test < low - 1e-3) | (table.y_test > high + 1e-3))
    trial.measure("outside the 95% intervals", outside, 0.1, 0.1 + 1.5 / len(table.y) ** 0.5)


@entry("table", "RPCClassifier", most_rows=1600)
def table_of_classes(trial, table):
    X, X_test, Z, Z_test = _held(trial, table)
    shares = trial.choose([0.5], [0.9], [0.25, 0.5, 0.75])
    edges = np.quantile(table.y, shares, method="lower")
    edges = np.unique(np.minimum(edges, table.y[table.y < table.y.max()].max(initial=-np.inf)))
    y, y_test = (np.searchsorted(edges, values) for values in (table.y, table.y_test))
    if len(set(y)) < 2:
        return
    judge = ensemble.HistGradientBoostingClassifier(max_iter=40, random_state=0)
    expected = trial.judge(lambda: judge.fit(Z, y).predict_proba(Z_test), timed=False)
    model = RPCClassifier(random_state=trial.seed)
    found = trial.ours(lambda: model.fit(X, y).predict_proba(X_test))
    losses = [metrics.log_loss(y_test, one, labels=model.classes_) for one in (found, expected)]
    trial.measure("log loss ÷ boosting's", losses[0] / (losses[1] + 0.05), 1.0, 1.3)
