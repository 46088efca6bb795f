"""What a large rank buys: test error against time, from rank 250 upwards."""

import dataclasses
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import rpcfast

from . import data, measure, report, rivals

RANKS = (250, 500, 1000, 2000, 4000)
#: scikit-learn takes minutes, and several copies of its N · rank features, beyond this many.
MOST_FEATURES = 2e8


@dataclasses.dataclass
class Task:
    work: data.Workload
    y: np.ndarray
    X_test: np.ndarray
    y_test: np.ndarray
    ridge: float
    unit: str

    def ours(self, rank: int) -> np.ndarray:
        fit = rpcfast.kernel_ridge(self.work.matrix(), self.y, rank, ridge=self.ridge, rng=0)
        return fit.predict(self.X_test)

    def theirs(self, rank: int) -> np.ndarray:
        features = rivals.uniform_nystroem(dataclasses.replace(self.work, rank=rank))
        model = make_pipeline(features, Ridge(self.ridge * len(self.y), fit_intercept=False))
        return model.fit(self.work.X, self.y).predict(self.X_test)

    def score(self, predict: Callable[[], np.ndarray]) -> tuple[float, float]:
        time.sleep(measure.PAUSE)
        start = time.perf_counter()
        errors = predict() - self.y_test
        return time.perf_counter() - start, float(np.sqrt(np.mean(errors**2)))


def task(name: str) -> Task:
    if name == "qm9":
        X, y, _ = data.qm9()
        y = y - y[:100_000].mean()
        return Task(data.workload(name), y[:100_000], X[100_000:], y[100_000:], 1e-8, "eV")
    X, y, X_test, y_test = data.split(name)
    return Task(data.Workload(name, X, "laplace", 8.0, 0), y, X_test, y_test, 1e-5, "standardised")


def main(options: measure.Options) -> None:
    table = report.Table("accuracy", "Test RMSE in seconds, at rank", *map(str, RANKS))
    names = options.among(["california_housing", "qm9"])
    drawing, axes = report.figure(1, len(names), (5 * len(names), 4))
    for name, ax in zip(names, np.atleast_1d(axes), strict=True):
        job = task(name)
        size = len(job.y)
        methods = {
            "kernel_ridge": (job.ours, RANKS),
            "Nystroem + Ridge": (job.theirs, [k for k in RANKS if size * k <= MOST_FEATURES]),
        }
        for label, (method, ranks) in methods.items():
            method(50)  # so that no rank pays for a first call
            scores = [job.score(partial(method, rank)) for rank in ranks]
            cells = [f"{error:.3f} in {report.cell(seconds)}" for seconds, error in scores]
            table.add(f"{name}, {label}", *cells, *[None] * (len(RANKS) - len(ranks)))
            ax.plot(*zip(*scores, strict=True), "o-", label=label)
            side = (
                {"xytext": (4, 4)} if method == job.theirs else {"xytext": (-4, -10), "ha": "right"}
            )
            for rank, score in zip(ranks, scores, strict=True):
                ax.annotate(rank, score, textcoords="offset points", fontsize=8, **side)
        ax.set(xscale="log", xlabel="seconds to fit and predict", ylabel=f"test RMSE, {job.unit}")
        ax.set_title(f"{name}, {size:,} rows")
        ax.margins(0.16, 0.08)
        ax.legend()
    report.keep(drawing, "accuracy")
