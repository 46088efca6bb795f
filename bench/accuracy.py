"""What a large rank buys: test error against time, from rank 250 to the full system."""

import dataclasses
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import rpcfast

from . import data, measure, report, rivals

RANKS = (250, 500, 1000, 2000, 4000, 8000)
#: scikit-learn holds several copies of N · rank numbers.
MOST_FEATURES = 4e8
#: The full solve takes at most this many rows, since each iteration costs their square.
FULL_ROWS = 30_000


@dataclasses.dataclass
class Task:
    work: data.Workload
    y: np.ndarray
    X_test: np.ndarray
    y_test: np.ndarray
    ridge: float
    unit: str
    solve_rank: int = 1000

    def ours(self, rank: int) -> np.ndarray:
        fit = rpcfast.kernel_ridge(self.work.matrix(), self.y, rank, ridge=self.ridge, rng=0)
        return fit.predict(self.X_test)

    def theirs(self, rank: int) -> np.ndarray:
        features = rivals.uniform_nystroem(dataclasses.replace(self.work, rank=rank))
        model = make_pipeline(features, Ridge(self.ridge * len(self.y), fit_intercept=False))
        return model.fit(self.work.X, self.y).predict(self.X_test)

    def full(self) -> np.ndarray:
        A = dataclasses.replace(self.work, X=self.work.X[:FULL_ROWS]).matrix()
        y, shift = self.y[:FULL_ROWS], self.ridge * len(self.y)
        solution = rpcfast.kernel_solve(A, y, shift, rank=self.solve_rank, tol=1e-3, rng=0)
        return A.extend(solution.x, self.X_test)

    def score(self, predict: Callable[[], np.ndarray]) -> tuple[float, float]:
        start = time.perf_counter()
        errors = predict() - self.y_test
        return time.perf_counter() - start, float(np.sqrt(np.mean(errors**2)))


def task(name: str) -> Task:
    if name == "qm9":
        X, y, _ = data.qm9()
        y = y - y[:100_000].mean()
        return Task(data.workload(name), y[:100_000], X[100_000:], y[100_000:], 1e-8, "eV", 3000)
    X, y, X_test, y_test = data.split(name)
    return Task(data.Workload(name, X, "laplace", 8.0, 0), y, X_test, y_test, 1e-5, "standardised")


def main(options: measure.Options) -> None:
    table = report.Table("accuracy", "Data", "Method", "Rank", "Time, s", "Test RMSE")
    names = options.among(["california_housing", "qm9"])
    drawing, axes = report.figure(1, len(names), (5 * len(names), 4))
    for name, ax in zip(names, np.atleast_1d(axes), strict=True):
        job = task(name)
        size = len(job.y)
        methods: dict[str, dict[Any, Callable[[], np.ndarray]]] = {
            "kernel_ridge": {k: partial(job.ours, k) for k in RANKS},
            "Nystroem + Ridge": {
                k: partial(job.theirs, k) for k in RANKS if size * k <= MOST_FEATURES
            },
            "kernel_solve": {"full" if size <= FULL_ROWS else f"{FULL_ROWS:,} rows": job.full},
        }
        for label, calls in methods.items():
            scores = {}
            for rank, call in calls.items():
                scores[rank] = job.score(call)
                table.add(name, label, rank, *scores[rank])
                ax.annotate(rank, scores[rank], (4, 4), textcoords="offset points", fontsize=8)
            ax.plot(*zip(*scores.values(), strict=True), "o-", label=label)
        ax.set(xscale="log", xlabel="seconds to fit and predict", ylabel=f"test RMSE, {job.unit}")
        ax.set_title(f"{name}, {size:,} rows")
        ax.margins(0.16, 0.08)
        ax.legend()
    report.keep(drawing, "accuracy")
