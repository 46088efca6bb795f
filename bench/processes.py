"""Gaussian processes without neighbours and with them, beside GPyTorch's and scikit-learn's."""

import importlib
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

import rpcfast

from . import data, measure, neighbors, report
from .isolated import isolated


def without_neighbors(X: np.ndarray, y: np.ndarray, X_test: np.ndarray) -> Any:
    with warnings.catch_warnings(action="ignore"):
        gp = rpcfast.gaussian_process(rpcfast.KernelMatrix(X, "matern"), y, 1000, rng=0)
    mean, std = gp.predict(X_test, return_std=True)
    return mean, np.sqrt(std**2 + gp.noise)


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
    if method is sgpr:
        importlib.import_module("gpytorch")
    return neighbors.prepared(method, name, rows)


CASES = [
    ("california_housing", None, "ours, without neighbours", without_neighbors),
    ("california_housing", None, "GPyTorch's SGPR, 500 points", sgpr),
    ("california_housing", 2000, "ours, without neighbours", without_neighbors),
    ("california_housing", 2000, "ours, with neighbours", neighbors.ours),
    ("california_housing", 2000, "scikit-learn's exact regressor", exact),
    ("diamonds", None, "ours, without neighbours", without_neighbors),
]


def main(options: measure.Options) -> None:
    table = report.Table(
        "processes", "Data", "Rows", "Method", "Time, s", "Memory, MB", "Test RMSE", "Inside 95%"
    )
    for name, rows, label, method in CASES:
        if options.wants(f"{name} {label}"):
            seconds, memory, found = isolated(prepared, method, name, rows)
            scores = neighbors.scores(name, *found) if found else (None, None)
            table.add(name, len(data.split(name)[1][:rows]), label, seconds, memory, *scores)
