"""The drop-in estimators, each judged by scikit-learn's class of the same name."""

import numpy as np
import scipy.sparse
from sklearn import cluster, decomposition, gaussian_process, kernel_approximation, kernel_ridge
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import kernels
from sklearn.metrics import adjusted_rand_score
from sklearn.metrics.pairwise import pairwise_kernels

import rpcfast
from rpcfast import sklearn as ours

from .entries import entry, is_nearly_diagonal, rmse


def _excuse_bandwidth(trial, X, kernel, **parameters):
    if kernel in ("rbf", "laplacian"):
        dense = pairwise_kernels(X[:1000] - X.mean(axis=0), metric=kernel, **parameters)
        trial.excuse(rpcfast.BandwidthWarning, is_nearly_diagonal(dense))


@entry("table", "Nystroem")
def nystroem(trial, table):
    kernel = trial.choose("rbf", "rbf", "laplacian", "poly", "linear", "cosine")
    X = table.X - table.X.mean(axis=0) * (kernel == "rbf")  # scikit-learn's distances would cancel
    options = {"n_components": min(100, len(table.X)), "random_state": trial.seed}
    theirs = trial.judge(lambda: kernel_approximation.Nystroem(kernel, **options).fit_transform(X))
    found = trial.ours(lambda: ours.Nystroem(kernel, **options).fit_transform(table.X))
    dense = pairwise_kernels(X, metric=kernel)
    errors = [abs(dense.trace() - np.square(F).sum()) for F in (found, theirs)]
    trial.measure("error ÷ theirs", errors[0] / (errors[1] + 1e-6 * dense.trace() or 1), 1.5, 1.5)


def _held(trial, X):
    """An array that is mostly zeros may come as a sparse matrix."""
    is_sparse = np.count_nonzero(X) < 0.5 * X.size and trial.choose("dense", "sparse") == "sparse"
    return scipy.sparse.csr_matrix(X) if is_sparse else X


def _new_rows(trial, table):
    """Like the training rows, or half as far again from their mean."""
    mean = table.X.mean(axis=0)
    if trial.choose("within", "beyond") == "within":
        return table.X_test
    return mean + 1.5 * (table.X_test - mean)


def _exact_ridge(kernel, alpha, X, y, new):
    """scikit-learn's, but clear of the rounding that it suffers far from the origin."""
    if kernel == "linear":
        U, sigmas, Vt = np.linalg.svd(X, full_matrices=False)
        return new @ Vt.T @ (sigmas / (sigmas**2 + alpha) * (U.T @ y))
    origin = X.mean(axis=0) * (kernel == "rbf")
    return kernel_ridge.KernelRidge(alpha, kernel=kernel).fit(X - origin, y).predict(new - origin)


def _compare_regressions(trial, table, kernel, alpha, found, expected):
    # No solver that reads only the entries can find what their rounding hides.
    diagonal = np.square(table.X).mean(axis=1) ** 3
    if kernel == "poly" and 1e-13 * diagonal.sum() > alpha:
        trial.excuse(rpcfast.InputWarning)
        return
    _excuse_bandwidth(trial, table.X, kernel)
    error = np.abs(found - expected) / np.maximum(1, np.abs(expected))
    trial.measure("largest difference ÷ y's deviation", error.max(), 0.01, 0.01)


@entry("table", "KernelRidge")
def ridge(trial, table):
    kernel = trial.choose("rbf", "rbf", "laplacian", "poly", "linear")
    alpha = trial.choose(1, 1, 0.1, 0.01, 1e-5)
    new = _new_rows(trial, table)
    expected = trial.judge(lambda: _exact_ridge(kernel, alpha, table.X, table.y, new))
    model = ours.KernelRidge(alpha, kernel=kernel, random_state=trial.seed)
    X = _held(trial, table.X)
    found = trial.ours(lambda: model.fit(X, table.y).predict(new))
    _compare_regressions(trial, table, kernel, alpha, found, expected)


@entry("table", "KernelRidgeCV", most_rows=1600)
def ridge_cv(trial, table):
    kernel = trial.choose("rbf", "laplacian", "linear")
    new = _new_rows(trial, table)
    model = ours.KernelRidgeCV(kernel=kernel, random_state=trial.seed)
    X = _held(trial, table.X)
    found = trial.ours(lambda: model.fit(X, table.y).predict(new))
    problem = (kernel, model.alpha_, table.X, table.y, new)
    expected = trial.judge(lambda: _exact_ridge(*problem), timed=False)
    _compare_regressions(trial, table, kernel, model.alpha_, found, expected)


def _pca(trial, table, kernel):
    count = trial.choose(2, 4)
    judge = decomposition.KernelPCA(count, kernel=kernel, eigen_solver="dense")
    if kernel in ("linear", "rbf"):  # these do not depend on the origin, but its rounding does
        trial.judge(lambda: judge.fit(table.X - table.X.mean(axis=0)))
    else:
        trial.judge(lambda: judge.fit(table.X))
    model = ours.KernelPCA(count, kernel=kernel, random_state=trial.seed)
    embedding = trial.ours(lambda: model.fit_transform(table.X))
    _excuse_bandwidth(trial, table.X, kernel)
    rounding = 1e-13 * pairwise_kernels(table.X[:1], metric=kernel)[0, 0] * len(table.X)
    least = 1e-6 * judge.eigenvalues_[0] + rounding * (kernel != "linear")
    errors = np.abs(model.eigenvalues_ - judge.eigenvalues_) / (judge.eigenvalues_ + least)
    trial.measure("eigenvalues", errors.max(), 0.01, 0.01)
    trial.close("transform", trial.ours(lambda: model.transform(table.X)), embedding, 1e-5)


@entry("table", "KernelPCA")
def pca_rbf(trial, table):
    _pca(trial, table, "rbf")


@entry("table")
def pca_other_kernels(trial, table):
    _pca(trial, table, trial.choose("linear", "linear", "poly", "cosine", "laplacian"))


def _cut(affinities, labels):
    """The mean share of a cluster's affinity that leaves it, which spectral clustering lowers."""
    members = np.eye(labels.max() + 1)[labels]
    links = members.T @ affinities @ members
    volumes = links.sum(axis=1)
    return float(np.mean(1 - links.diagonal()[volumes > 0] / volumes[volumes > 0]))


@entry("table", "SpectralClustering", most_rows=2100)
def clustering(trial, table):
    X = table.X
    gamma = trial.choose(1.0, 1.0, 1 / (X.var(axis=0).sum() or 1))
    affinities = pairwise_kernels(X - X.mean(axis=0), metric="rbf", gamma=gamma)
    trial.excuse(rpcfast.BandwidthWarning, is_nearly_diagonal(affinities))
    np.fill_diagonal(affinities, 0)
    roots = np.sqrt(np.maximum(affinities.sum(axis=1), 1e-300))
    linked = roots > 1e-70  # a stray row is no piece, but joins its nearest
    spectrum = np.linalg.eigvalsh(affinities / roots / roots[:, None] * linked * linked[:, None])
    # With more pieces than clusters no answer is right, and scikit-learn's takes minutes.
    if spectrum[-4] > 1 - 1e-6 or roots.min() < 1e-100:
        if len(X) > 1000:
            trial.ours(lambda: ours.SpectralClustering(3, gamma=gamma, random_state=0).fit(X))
            trial.pardon(rpcfast.BandwidthWarning)
            trial.measure("more pieces than clusters", spectrum[-4] > 1 - 1e-13, 0, 0)
        trial.excuse(UserWarning)
        return
    expected = trial.judge(
        lambda: cluster.SpectralClustering(3, gamma=gamma, random_state=0).fit(X)
    )
    found = trial.ours(lambda: ours.SpectralClustering(3, gamma=gamma, random_state=0).fit(X))
    if len(set(expected.labels_)) < 3:  # rounding in a row of tiny degree has swamped its embedding
        trial.excuse(UserWarning)
        return
    # Where no cut is clearly the best, labels may differ and be as good.
    disagreement = 1 - adjusted_rand_score(found.labels_, expected.labels_)
    excess = _cut(affinities, found.labels_) - _cut(affinities, expected.labels_)
    trial.measure("disagreement, or excess cut", min(disagreement, 5 * excess), 0.001, 0.3)


@entry("table", "GaussianProcessRegressor", most_rows=1100)
def process(trial, table):
    spread = table.X.var(axis=0).sum() ** 0.5 or 1
    kernel = 1.0 * kernels.RBF(spread, (1e-3 * spread, 1e3 * spread)) + kernels.WhiteKernel(0.1)
    # Learning on many rows takes the judge too long, so the rank is lowered instead.
    options = {"optimizer": None} if len(table.X) > 400 else {}
    rank = 1000 if options else trial.choose(1000, 60)
    judge = gaussian_process.GaussianProcessRegressor(kernel, **options)
    expected = trial.judge(lambda: judge.fit(table.X, table.y).predict(table.X_test))
    model = ours.GaussianProcessRegressor(kernel, rank=rank, random_state=trial.seed, **options)
    found = trial.ours(lambda: model.fit(table.X, table.y).predict(table.X_test))
    trial.pardon(rpcfast.RankWarning, rank < 1000)
    trial.excuse(ConvergenceWarning)  # scikit-learn's own, of a parameter at its bound
    trial.excuse(rpcfast.InputWarning, np.abs(table.y).max() > 5)
    ratio = rmse(found, table.y_test) / (rmse(expected, table.y_test) + 0.02)
    trial.measure("test error ÷ theirs", ratio, 0.8, 1.25)
