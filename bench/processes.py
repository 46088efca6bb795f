"""Gaussian processes: the targets, and other regressors beside them. None has neighbours."""

import importlib.util
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import rpcfast
from rpcfast.gp._problem import Problem
from rpcfast.gp.approximations._titsias import Titsias
from rpcfast.kernels._parameters import Derivatives, Parameters
from rpcfast.matrices._kernel_matrix import as_matrix

from . import data, measure, report
from .isolated import isolated

RANK = 1000


def ours(X: np.ndarray, y: np.ndarray, X_test: np.ndarray) -> Any:
    with warnings.catch_warnings(action="ignore"):
        gp = rpcfast.gaussian_process(rpcfast.KernelMatrix(X, "matern"), y, RANK, rng=0)
    mean, std = gp.predict(X_test, return_std=True)
    return mean, np.sqrt(std**2 + gp.noise)


def boosting(X: np.ndarray, y: np.ndarray, X_test: np.ndarray) -> Any:
    from sklearn.ensemble import HistGradientBoostingRegressor

    return HistGradientBoostingRegressor(random_state=0).fit(X, y).predict(X_test), None


def exact(X: np.ndarray, y: np.ndarray, X_test: np.ndarray) -> Any:
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    kernel = 1.0 * kernels.Matern(np.full(X.shape[1], 3.0)) + kernels.WhiteKernel(0.1)
    with warnings.catch_warnings(action="ignore"):
        return GaussianProcessRegressor(kernel).fit(X, y).predict(X_test, return_std=True)


def sgpr(X: np.ndarray, y: np.ndarray, X_test: np.ndarray) -> Any:
    """As in GPyTorch's tutorial: the first rows as inducing points, and 50 steps of Adam."""
    import gpytorch
    import torch

    X, y, X_test = (torch.tensor(array) for array in (X, y, X_test))

    class Model(gpytorch.models.ExactGP):
        def __init__(self) -> None:
            super().__init__(X, y, gpytorch.likelihoods.GaussianLikelihood())
            matern = gpytorch.kernels.MaternKernel(1.5, ard_num_dims=X.shape[1])
            matern.lengthscale = 3.0
            base = gpytorch.kernels.ScaleKernel(matern)
            self.kernel = gpytorch.kernels.InducingPointKernel(
                base, X[:500].clone(), self.likelihood
            )

        def forward(self, x: Any) -> Any:
            return gpytorch.distributions.MultivariateNormal(0 * x[:, 0], self.kernel(x))

    model = Model().double()
    bound = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
    optimizer = torch.optim.Adam(model.parameters(), lr=0.1)
    for _ in range(50):
        optimizer.zero_grad()
        (-bound(model(X), y)).backward()
        optimizer.step()
    with torch.no_grad():
        parts = [model.likelihood(model.eval()(some)) for some in X_test.split(1000)]
        return tuple(
            torch.cat([getattr(p, name) for p in parts]).numpy() for name in ("mean", "stddev")
        )


def prepared(method: Callable[..., Any], name: str, rows: int | None) -> Callable[[], Any]:
    for module in {sgpr: ["gpytorch"], ours: ["scipy.optimize"]}.get(method, ["sklearn.ensemble"]):
        importlib.import_module(module)
    X, y, X_test, _ = data.split(name)
    return partial(method, X[:rows], y[:rows], X_test)


def peers(repeats: int) -> None:
    table = report.Table(
        "processes", "Data", "Rows", "Method", "Time, s", "Memory, MB", "Test RMSE", "Inside 95%"
    )
    methods = [
        ("gaussian_process, rank 1000", ours, None),
        ("GPyTorch's SGPR, 500 points", sgpr, None),
        ("HistGradientBoostingRegressor", boosting, None),
        ("gaussian_process, rank 1000", ours, 2000),
        ("scikit-learn's exact regressor", exact, 2000),
    ]
    for name in ("california_housing", "diamonds"):
        _, y, _, y_test = data.split(name)
        for label, method, rows in methods:
            if method is sgpr and importlib.util.find_spec("gpytorch") is None:
                continue
            time, memory, found = isolated(prepared, method, name, rows)
            mean, std = found or (None, None)
            error = None if mean is None else float(np.sqrt(np.mean((mean - y_test) ** 2)))
            inside = None if std is None else float(np.mean(np.abs(mean - y_test) < 1.96 * std))
            table.add(name, len(y[:rows]), label, time, memory, error, inside)


def costs(repeats: int) -> None:
    table = report.Table("process_costs", "Call, at rank 1000", "Time, s", "Which is")
    X, y, _, _ = data.split("diamonds")
    A = rpcfast.KernelMatrix(X, "matern")
    calls = {
        "process": partial(rpcfast.gaussian_process, A, y, RANK, rng=0),
        "ridge": partial(rpcfast.kernel_ridge, A, y, RANK, ridge=1e-6, rng=0),
    }
    t = measure.contest(calls, repeats)
    table.add(
        "The whole fit, diamonds", t["process"], f"{t['process'] / t['ridge']:.1f} × kernel_ridge"
    )

    X = data.workload("alanine").X
    A = rpcfast.KernelMatrix(X, 1.0 * rpcfast.kernels.Matern(np.full(30, 2.0)))
    matrix, landmarks = as_matrix(A), rpcfast.select_pivots(A, RANK, rng=0).landmarks
    problem = Problem(matrix, np.sin(X[:, 0]), np.zeros(1), np.ones(1))
    derivatives = Derivatives(Parameters(matrix.kernel), matrix.kernel)

    def step() -> object:
        return Titsias.on_landmarks(problem, np.array([0.1]), landmarks).gradient(derivatives)

    t = measure.contest({"dgemm": measure.dgemm, "step": step}, repeats)
    units = t["step"] * measure.dgemm_rate(t) / (len(X) * RANK**2)
    table.add("One bound and gradient, alanine", t["step"], f"the time of {units:.1f} N·k² flops")

    X = data.synthetic(10**6, 10)
    y = np.sin(X[:, :3].sum(axis=1)) + np.random.default_rng(2).normal(0, 0.1, len(X))
    times: list[float] = []
    fit = partial(rpcfast.gaussian_process, rpcfast.KernelMatrix(X, "matern"), y, RANK, rng=0)
    peak = measure.peak_bytes(lambda: times.append(measure.seconds(fit)))
    table.add("The whole fit, 10⁶ × 10", times[0], f"{peak / 1e6:.0f} MB beyond the data")


def main(options: measure.Options) -> None:
    for part in (costs, peers):
        if options.wants(part.__name__):
            part(options.repeats)
