"""The estimators on both sides of the switch to a formed matrix, beside scikit-learn."""

import pickle

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from sklearn import cluster, datasets, decomposition, kernel_ridge, metrics

import rpcfast
from rpcfast import sklearn as ours
from rpcfast.learning import _enough, _system
from rpcfast.linalg._formed import fill_lower

X = np.random.default_rng(0).normal(size=(500, 6)) * np.linspace(1, 2, 6)
Y = np.column_stack([np.sin(X[:, 0]) + 5, X[:, 1] * X[:, 2]])
WEIGHTS = np.random.default_rng(1).exponential(size=500)
NEW = np.random.default_rng(2).normal(size=(50, 6))


@pytest.fixture(params=["formed", "no room"])
def route(request, monkeypatch):
    formed = []
    for module in (_enough, _system):
        monkeypatch.setattr(module, "fill_lower", lambda *a: formed.append(1) or fill_lower(*a))
        if request.param == "no room":
            monkeypatch.setattr(module, "allocate_if_roomy", lambda *a, **k: None)
    yield
    assert bool(formed) == (request.param == "formed")


@pytest.mark.parametrize("kernel", ["rbf", "laplacian", "poly"])
@pytest.mark.parametrize("weights", [None, WEIGHTS])
def test_ridge(kernel, weights, route):
    models = [m.KernelRidge(alpha=0.1, kernel=kernel) for m in (ours, kernel_ridge)]
    found, wanted = (pickle.loads(pickle.dumps(m.fit(X, Y, weights))).predict(NEW) for m in models)
    assert_allclose(found, wanted, atol=1e-8)


def test_ridge_with_an_intercept(route):
    model = ours.KernelRidge(alpha=0.1, kernel="rbf", fit_intercept=True).fit(X, Y, WEIGHTS)
    K = metrics.pairwise.rbf_kernel(X) + np.diag(0.1 / WEIGHTS)
    ones = np.ones((500, 1))
    solved = np.linalg.solve(np.block([[K, ones], [ones.T, 0]]), np.vstack([Y, [0, 0]]))
    wanted = metrics.pairwise.rbf_kernel(NEW, X) @ solved[:-1] + solved[-1]
    assert_allclose(model.predict(NEW), wanted, atol=1e-8)


@pytest.mark.parametrize("count", [2, 40])
@pytest.mark.parametrize("gamma", [0.01, 0.3])
def test_principal_components(count, gamma, route):
    model = ours.KernelPCA(count, kernel="rbf", gamma=gamma)
    judge = decomposition.KernelPCA(count, kernel="rbf", gamma=gamma, eigen_solver="dense")
    found, wanted = model.fit_transform(X), judge.fit_transform(X)
    signs = np.sign((found * wanted).sum(axis=0))
    assert_allclose(found * signs, wanted, atol=1e-6)
    assert_allclose(model.transform(NEW) * signs, judge.transform(NEW), atol=1e-6)
    assert_allclose(model.eigenvalues_, judge.eigenvalues_, rtol=1e-9)


def test_repeated_eigenvalues_are_all_found(route):
    angles = np.arange(600) * 2 * np.pi / 600
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    model = ours.KernelPCA(4, kernel="laplacian", gamma=1.0).fit(circle)
    centring = np.eye(600) - 1 / 600
    K = centring @ metrics.pairwise.laplacian_kernel(circle, gamma=1.0) @ centring
    assert_allclose(model.eigenvalues_, scipy.linalg.eigvalsh(K)[::-1][:4], rtol=1e-9)


def test_clustering(route):
    points, _ = datasets.make_blobs(1100, 6, centers=4, cluster_std=2.0, random_state=0)
    options = {"n_clusters": 4, "gamma": 0.02, "random_state": 0}
    found = ours.SpectralClustering(**options).fit_predict(points)
    wanted = cluster.SpectralClustering(**options).fit_predict(points)
    assert metrics.adjusted_rand_score(found, wanted) > 0.99


def test_a_matrix_of_low_rank_is_not_formed():
    assert len(ours.KernelRidge(kernel="linear").fit(X, Y).X_fit_) == 6


@pytest.mark.parametrize("seed", range(10))
def test_the_bandwidth_is_judged_by_all_rows(seed):
    apart = np.arange(100.0)[:, None] * 100
    with pytest.warns(rpcfast.BandwidthWarning):
        ours.KernelRidge(kernel="rbf").fit(apart, Y[:100])
    with pytest.warns(rpcfast.BandwidthWarning):
        rpcfast.kernel_solve(rpcfast.KernelMatrix(apart, bandwidth=1.0), Y[:100], 1.0)
    apart[:6] = apart[6:12] + 1
    some_close = np.random.default_rng(seed).permutation(apart)
    ours.KernelRidge(kernel="rbf").fit(some_close, Y[:100])  # a warning would fail the test
    rpcfast.kernel_solve(rpcfast.KernelMatrix(some_close, bandwidth=1.0), Y[:100], 1.0)
