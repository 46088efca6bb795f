"""Functions that take points, judged by dense NumPy and SciPy."""

import importlib.util

import numpy as np
import scipy.linalg
from matplotlib.figure import Figure
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern, WhiteKernel

import rpcfast

from .entries import dense_kernel, entry, is_nearly_diagonal, rmse
from .tables import standardised


@entry("table", "random_fourier_features")
def products_and_features(trial, table):
    kernel = trial.choose("gaussian", "laplace", "matern")
    A = trial.ours(lambda: rpcfast.KernelMatrix(table.X, kernel))
    dense = trial.judge(lambda: dense_kernel(kernel, table.X, table.X, A.bandwidth))
    across = trial.judge(lambda: dense_kernel(kernel, table.X_test, table.X, A.bandwidth))
    v = np.abs(table.y)
    trial.close("A @ v", trial.ours(lambda: A @ v), dense @ v, 1e-9)
    trial.close("extend", trial.ours(lambda: A.extend(v, table.X_test)), across @ v, 1e-9)
    F = trial.ours(lambda: rpcfast.random_fourier_features(A, 400, rng=trial.seed)).factor
    trial.measure("Fourier", rmse(F @ F.T, dense), 0.15, 0.15)


@entry("table", "rpqr pivoted_qr")
def partial_qr(trial, table):
    B = table.X.T if trial.choose("rows", "columns") == "rows" else table.X
    rank = min(trial.choose(3, 40), *B.shape)
    R = trial.judge(lambda: scipy.linalg.qr(B, mode="r", pivoting=True)[0])
    function = getattr(rpcfast, trial.choose("rpqr", "pivoted_qr"))
    found = trial.ours(lambda: function(B, rank, rng=trial.seed))
    trial.close("QᵀQ", found.q.T @ found.q, np.eye(found.q.shape[1]), 1e-10)
    reference = np.linalg.norm(R[rank // 2 :]) + 1e-6 * np.linalg.norm(B)
    trial.measure("error ÷ LAPACK's", np.linalg.norm(B - found.q @ found.r) / reference, 3, 3)


@entry("table", "spectral_clustering", most_rows=1100)
def spectral_embedding(trial, table):
    self_loops = trial.choose(True, False)
    A = rpcfast.KernelMatrix(table.X, "gaussian")
    A = rpcfast.KernelMatrix(table.X, bandwidth=A.bandwidth * trial.choose(1, 0.3))
    dense = dense_kernel("gaussian", table.X, table.X, A.bandwidth)
    if not self_loops:
        np.fill_diagonal(dense, 0)
    degrees = dense.sum(axis=1)
    linked = degrees > 1e-100
    roots = np.sqrt(degrees[linked])
    values = trial.judge(
        lambda: np.linalg.eigvalsh(dense[linked][:, linked] / roots / roots[:, None])
    )
    options = {"self_loops": self_loops, "rng": trial.seed}
    found = trial.ours(lambda: rpcfast.spectral_clustering(A, 2, len(dense), **options))
    trial.excuse(rpcfast.BandwidthWarning, len(values) > 2 and values[-3] > 1 - 1e-9)
    # Where the rank runs out before the rows do, a negative eigenvalue is given as 0.
    error = np.abs(found.eigenvalues - [values[:-3:-1], np.maximum(values[:-3:-1], 0)]).min(0).max()
    trial.measure("eigenvalues", error, 1e-3, 1e-2)


@entry("table", "gaussian_process", most_rows=1600)
def process_with_a_fixed_kernel(trial, table):
    A = rpcfast.KernelMatrix(table.X, "matern")
    rank, neighbors = trial.choose((1000, 0), (100, "auto"), (100, 30))
    noise = 0.1
    if trial.choose("one noise", "by rows") == "by rows":
        noise = trial.generator.uniform(0.05, 0.3, len(table.y))

    def exact():
        shifted = dense_kernel("matern", table.X, table.X, A.bandwidth)
        shifted += noise * np.eye(len(table.y))
        across = dense_kernel("matern", table.X_test, table.X, A.bandwidth)
        weights = scipy.linalg.solve(shifted, across.T, assume_a="pos").T
        return weights @ table.y, np.sqrt(np.maximum(1 - (weights * across).sum(axis=1), 0))

    mean, std = trial.judge(exact)
    options = {"noise": noise, "optimize": False, "normalize_y": False, "neighbors": neighbors}
    model = trial.ours(
        lambda: rpcfast.gaussian_process(A, table.y, rank, rng=trial.seed, **options)
    )
    found_mean, found_std = trial.ours(lambda: model.predict(table.X_test, return_std=True))
    trial.pardon(rpcfast.RankWarning)
    ratio = rmse(found_mean, table.y_test) / rmse(mean, table.y_test)
    trial.measure("test error ÷ exact", ratio, 1.01, 1.2)
    trial.measure(
        "band ÷ exact", np.median(np.hypot(found_std, 0.3) / np.hypot(std, 0.3)), 1.1, 1.5
    )


@entry("table", most_rows=400)
def process_that_learns(trial, table):
    both = standardised(np.vstack([table.X, table.X_test]))
    X, X_test = both[: len(table.y)], both[len(table.y) :]
    kernel = 1.0 * Matern(X.shape[1] ** 0.5) + WhiteKernel(0.1)
    judge = trial.judge(lambda: GaussianProcessRegressor(kernel).fit(X, table.y), timed=False)
    rank, neighbors = trial.choose((1000, 0), (50, "auto"))
    A = rpcfast.KernelMatrix(table.X[:, :30], "matern")
    if table.X.shape[1] > 30:  # a bandwidth for each of so many columns takes too long
        judge = trial.judge(lambda: judge.fit(X[:, :30], table.y), timed=False)
    options = {"neighbors": neighbors, "rng": trial.seed}
    model = trial.ours(lambda: rpcfast.gaussian_process(A, table.y, rank, **options))
    mean, std = trial.ours(lambda: model.predict(table.X_test[:, :30], return_std=True))
    trial.excuse(
        rpcfast.InputWarning,
        np.square(table.y).max() > len(table.y) / 8 or np.abs(table.y).max() > 5,
    )
    reference = rmse(judge.predict(X_test[:, :30]), table.y_test)
    trial.measure(
        "test error ÷ scikit-learn's", rmse(mean, table.y_test) / (reference + 0.05), 1, 1.6
    )
    outside = np.abs(mean - table.y_test) > 1.96 * np.sqrt(std**2 + model.noise) + 0.01
    trial.measure("outside the band", outside.mean(), 0.08, 0.35)


@entry("table", "plot", most_rows=400)
def pictures(trial, table):
    A = rpcfast.KernelMatrix(table.X)
    model = rpcfast.kernel_ridge(A, table.y, 10, ridge=1e-3, rng=trial.seed)
    figure = Figure(dpi=30)
    axes = figure.subplots(1, 4)

    def draw():
        rpcfast.plot.error_curves({"$_$": rpcfast.rpcholesky(A, 10, rng=trial.seed)}, ax=axes[0])
        rpcfast.plot.pivots(A, model, ax=axes[1])
        rpcfast.plot.fit(model, A, table.y, column=0, ax=axes[2])
        rpcfast.plot.predictions(model, table.X_test, table.y_test, ax=axes[3])
        figure.draw_without_rendering()

    trial.ours(draw)
    drawn = np.asarray(axes[3].collections[0].get_offsets())[:, 1]
    trial.close("points drawn", drawn, model.predict(table.X_test), 1e-12)


def gpytorch_modules(trial, table):
    import gpytorch
    import torch

    X = torch.as_tensor(table.X)
    module = gpytorch.kernels.ScaleKernel(gpytorch.kernels.MaternKernel(1.5)).double()
    bandwidth = rpcfast.KernelMatrix(table.X).bandwidth
    module.base_kernel.lengthscale = torch.tensor(bandwidth, dtype=torch.float64)
    expected = module.outputscale.item() * dense_kernel("matern", table.X, table.X, bandwidth)
    A = trial.ours(lambda: rpcfast.gpytorch.kernel_matrix(module, X))
    trial.close("entries", A.block(slice(None), slice(None)), expected, 1e-6)
    points = trial.ours(lambda: rpcfast.gpytorch.inducing_points(module, X, 20, rng=trial.seed))
    distinct = min(20, len(np.unique(table.X, axis=0)))
    trial.close("distinct points", len(np.unique(points.numpy(), axis=0)), distinct, 0)
    trial.excuse(rpcfast.BandwidthWarning, is_nearly_diagonal(expected))


if importlib.util.find_spec("gpytorch"):
    entry("table", most_rows=700)(gpytorch_modules)
