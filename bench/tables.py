"""The estimators without settings, beside boosting and SVC."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.stats import gmean
from sklearn import ensemble, metrics, svm

from rpcfast._base.cores import available_threads
from rpcfast.sklearn import RPCClassifier, RPCRegressor

from . import data, measure, report
from .isolated import isolated


def timed(model: Any, method: str, X: Any, y: np.ndarray, X_test: Any) -> tuple[np.ndarray, float]:
    start = time.perf_counter()
    return getattr(model.fit(X, y), method)(X_test), time.perf_counter() - start


def for_boosting(X: Any, X_test: Any) -> tuple[Any, Any]:
    """It takes text as categories, and no dates."""
    if isinstance(X, np.ndarray):
        return X, X_test
    types = {c: "int64" if c == "date" else "category" for c in X if X[c].dtype.kind in "OM"}
    return X.astype(types), X_test.astype(types)


def classes() -> None:
    columns = ("Error", "Log loss", "Time, s")
    table = report.Table(
        "classes",
        "Data",
        *columns,
        "Boosting's error",
        "Its log loss",
        "SVC's error",
        "Its time, s",
    )
    for name in ("letter", "covtype", "ijcnn1", "higgs", "mnist", "adult", "shuttle"):
        X, y, X_test, y_test = data.frame(name) if name == "adult" else data.split(name, False)

        def losses(found: np.ndarray, labels: Any = np.unique(y), y: Any = y_test) -> list[float]:  # noqa: B008
            return [
                float(np.mean(labels[found.argmax(axis=1)] != y)),
                metrics.log_loss(y, found, labels=labels),
            ]

        found, seconds = timed(RPCClassifier(random_state=0), "predict_proba", X, y, X_test)
        boosted, machine = [None, None], [None, None]
        if name != "mnist":
            (Z, Z_test), trees = (
                for_boosting(X, X_test),
                ensemble.HistGradientBoostingClassifier(random_state=0),
            )
            boosted = losses(timed(trees, "predict_proba", Z, y, Z_test)[0])
        if name not in ("adult", "shuttle"):
            both = np.vstack([X, X_test])
            Z = both / 255 if name == "mnist" else data.standardise(both)
            labels, rival = timed(svm.SVC(C=10), "predict", Z[: len(y)], y, Z[len(y) :])
            machine = [float(np.mean(labels != y_test)), rival]
        table.add(name, *losses(found), seconds, *boosted, *machine)


def regression() -> None:
    table = report.Table("regression", "Data", "RMSE", "Time, s", "Default boosting's RMSE")
    for name in ("king_county", "ames"):
        X, y, X_test, y_test = data.frame(name)
        found, seconds = timed(RPCRegressor(random_state=0), "predict", X, y, X_test)
        (Z, Z_test), trees = (
            for_boosting(X, X_test),
            ensemble.HistGradientBoostingRegressor(random_state=0),
        )
        errors = [
            metrics.root_mean_squared_error(y_test, v)
            for v in (found, timed(trees, "predict", Z, y, Z_test)[0])
        ]
        table.add(name, float(errors[0]), seconds, float(errors[1]))


def for_trees(X: Any, X_test: Any) -> tuple[Any, Any, list[str]]:
    """Text as categories, in which a gap is one more level; and the names of those columns."""
    import pandas

    text = [name for name in X if X[name].dtype.kind not in "biuf"]
    both = pandas.concat([X, X_test])
    both = both.assign(**{name: both[name].fillna("?").astype("category") for name in text})
    return both[: len(X)], both[len(X) :], text


def ten_tables() -> None:
    """Beside CatBoost and LightGBM, with their defaults and as many threads as we take."""
    import catboost
    import lightgbm

    times = ("Our fit, s", "CatBoost's", "LightGBM's", "Our prediction, s", "Inside 95%")
    table = report.Table("ten_tables", "Data", "Our loss", "÷ CatBoost's", "÷ LightGBM's", *times)
    threads = available_threads()
    loss_ratios = []
    time_ratios = []
    for number, name in enumerate(data.PUBLIC_TABLES):
        X, y, X_test, y_test = data.public_table(name)
        Z, Z_test, text = for_trees(X, X_test)
        is_numeric = number < 5
        kind = "Regressor" if is_numeric else "Classifier"
        ours = (RPCRegressor if is_numeric else RPCClassifier)(random_state=0)
        quiet = {"verbose": 0, "allow_writing_files": False}
        cat = getattr(catboost, f"CatBoost{kind}")(cat_features=text, thread_count=threads, **quiet)
        light = getattr(lightgbm, f"LGBM{kind}")(n_jobs=threads, verbose=-1)
        method = "predict" if is_numeric else "predict_proba"
        loss = metrics.root_mean_squared_error if is_numeric else metrics.log_loss
        fits = []
        losses = []
        for model, train, test in ((ours, X, X_test), (cat, Z, Z_test), (light, Z, Z_test)):
            fits.append(measure.seconds(partial(model.fit, train, y)))
            losses.append(float(loss(y_test, getattr(model, method)(test))))
        inside = None
        if is_numeric:
            low, high = ours.predict_interval(X_test).T
            inside = float(np.mean((low <= y_test) & (y_test <= high)))
        predicting = measure.seconds(partial(getattr(ours, method), X_test))
        loss_ratios.append(losses[0] / np.array(losses[1:]))
        time_ratios.append(fits[0] / np.array(fits[1:]))
        table.add(name, losses[0], *loss_ratios[-1], *fits, predicting, inside)
    means = [gmean(loss_ratios[:5]), gmean(loss_ratios[5:]), gmean(time_ratios)]
    summary = report.Table("ten_tables_summary", "Ours ÷ theirs", "RMSE", "Log loss", "Time to fit")
    for rival, *row in zip(("CatBoost", "LightGBM"), *means, strict=True):
        summary.add(rival, *row)


def synthetic(size: int) -> Callable[[], Any]:
    generator = np.random.default_rng(0)
    X = generator.normal(size=(size, 20))
    y = np.sin(2 * X[:, 0]) + X[:, 1] * X[:, 2] + X[:, 3:].mean(axis=1) > generator.normal(
        0, 0.3, size
    )
    return lambda: RPCClassifier(random_state=0).fit(X, y).model_.rank


def growth() -> None:
    table = report.Table("classes_growth", "Rows × 20", "Time, s", "MB beyond the data", "Rank")
    for size in (10**5, 10**6):
        table.add(size, *isolated(synthetic, size))


def main(options: measure.Options) -> None:
    for part in (ten_tables, classes, regression, growth):
        if options.wants(part.__name__):
            part()
