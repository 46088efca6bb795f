"""The Gaussian process with neighbours, on tables and maps, beside boosting."""

import importlib
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import rpcfast
from rpcfast.kernels import Matern

from . import data, measure, report
from .isolated import isolated

SETS = (
    "california_housing",
    "argo2016",
    "lucas_house",
    "diamonds",
    "kin40k",
    "elevators",
    "pol",
    "heaton_satellite",
)


def fit(X: np.ndarray, y: np.ndarray, seed: int = 0) -> Any:
    A = rpcfast.KernelMatrix(X, Matern(nu=2.5) + Matern(nu=0.5))
    return rpcfast.gaussian_process(A, y, 1000, neighbors="auto", rng=seed)


def ours(X: np.ndarray, y: np.ndarray, X_test: np.ndarray) -> Any:
    mean, std = (gp := fit(X, y)).predict(X_test, return_std=True)
    return mean, np.sqrt(std**2 + gp.noise), gp


def boosting(X: np.ndarray, y: np.ndarray, X_test: np.ndarray) -> Any:
    from sklearn.ensemble import HistGradientBoostingRegressor

    long = {"max_iter": 2000, "learning_rate": 0.05, "max_leaf_nodes": 63, "n_iter_no_change": 30}
    model = HistGradientBoostingRegressor(early_stopping=True, random_state=0, **long)
    return model.fit(X, y).predict(X_test), None


def prepared(method: Callable[..., Any], name: str, rows: int | None) -> Callable[[], Any]:
    for module in ("scipy.optimize", "scipy.spatial", "sklearn.ensemble"):
        importlib.import_module(module)
    X, y, X_test, _ = data.split(name)
    return partial(method, X[:rows], y[:rows], X_test)


def scores(name: str, mean: Any, std: Any = None, *_: Any) -> tuple[Any, Any]:
    """The RMSE, for the satellite in °C, and the share inside the 95% interval."""
    errors, unit = mean - data.split(name)[3], data.read(name, "y").std() if "sat" in name else 1
    inside = None if std is None else float(np.mean(np.abs(errors) < 1.96 * std))
    return float(unit * np.sqrt(np.mean(errors**2))), inside


def accuracy() -> None:
    """The two steps apart use the kernel that was learned for both."""
    columns = ("Time, s", "RMSE", "Inside 95%", "Factor alone", "Neighbours alone")
    table = report.Table("neighbors", "Data", *columns, "Boosting's time, s", "Its RMSE")
    for name in SETS:
        (X, y, X_test, _), apart = data.split(name), []
        (time, _, found), (rival, _, theirs) = (
            isolated(prepared, f, name, None) for f in (ours, boosting)
        )
        for rank, neighbors in ((1000, 0), (0, 100)):
            fixed = {"noise": found[2].noise, "optimize": False, "neighbors": neighbors, "rng": 0}
            with warnings.catch_warnings(action="ignore"):
                gp = rpcfast.gaussian_process(
                    rpcfast.KernelMatrix(X, found[2].kernel), y, rank, **fixed
                )
            apart.append(scores(name, gp.predict(X_test))[0])
        table.add(name, time, *scores(name, *found), *apart, rival, scores(name, *theirs)[0])


def synthetic(size: int) -> Callable[[], Any]:
    """A trend, and fine detail in the product of two columns, of which neither shows by itself."""
    generator = np.random.default_rng(0)
    X = generator.random((size + 2000, 10))
    truth = np.sin(150 * X[:, 0]) * np.cos(150 * X[:, 1]) + X.sum(axis=1)
    y = truth[:size] + generator.normal(0, 0.1, size)

    def error() -> float:
        return float(np.sqrt(np.mean((fit(X[:size], y).predict(X[size:]) - truth[size:]) ** 2)))

    return error


def growth() -> None:
    table = report.Table("neighbors_growth", "Rows × 10", "Time, s", "MB beyond the data", "RMSE")
    for size in (10**5, 10**6):
        table.add(size, *isolated(synthetic, size))


def steadiness() -> None:
    """Over five seeds."""
    columns = ("Best RMSE", "Worst ÷ best", "Least inside 95%")
    table = report.Table("neighbors_seeds", "Data", *columns)
    for name in (*SETS, "clumps"):
        X, y, X_test, y_test = data.clumps(36_000) if name == "clumps" else data.split(name)
        errors = []
        inside = []
        for seed in range(5):
            gp = fit(X, y, seed)
            mean, std = gp.predict(X_test, return_std=True)
            errors.append(np.sqrt(np.mean((mean - y_test) ** 2)))
            inside.append(np.mean((mean - y_test) ** 2 < 1.96**2 * (std**2 + gp.noise)))
        table.add(name, float(min(errors)), float(max(errors) / min(errors)), float(min(inside)))


def smooth() -> None:
    """Where the rank suffices, the error is against the function without its noise."""
    table = report.Table(
        "neighbors_smooth", "Rows", "Noise", "RMSE", "Neighbours", '"matern" alone'
    )
    for size, noise in ((50_000, 0.1), (20_000, 2.0)):
        generator = np.random.default_rng(0)
        X = generator.normal(size=(size + 5000, 5))
        truth = np.sin(2 * X[:, 0]) + X[:, 1]
        y = truth[:size] + generator.normal(0, noise, size)
        models = (
            fit(X[:size], y),
            rpcfast.gaussian_process(rpcfast.KernelMatrix(X[:size], "matern"), y, 1000, rng=0),
        )
        errors = [
            float(np.sqrt(np.mean((gp.predict(X[size:]) - truth[size:]) ** 2))) for gp in models
        ]
        table.add(size, noise, errors[0], models[0].neighbors, errors[1])


def main(options: measure.Options) -> None:
    for part in (accuracy, smooth, growth, steadiness):
        if options.wants(part.__name__):
            part()
