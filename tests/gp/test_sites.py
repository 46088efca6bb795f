"""Many rows at one point."""

import numpy as np
import pytest
import scipy.spatial
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

import rpcfast
from rpcfast.linalg._neighbors import earlier_neighbors
from rpcfast.matrices._kernel_matrix import as_matrix

FIXED = {"optimize": False, "normalize_y": False, "rng": 0}


def replicated(generator, copies, jitter=0):
    X = np.repeat(generator.random((25, 2)), copies, axis=0)
    X += jitter * generator.normal(size=X.shape)
    return X, np.sin(3 * X[:, 0]) + 0.5 * generator.normal(size=len(X))


@pytest.mark.parametrize("kernel", [rpcfast.kernels.Gaussian(0.3), lambda X, Y: 1 + X @ Y.T])
def test_with_fewer_sites_than_neighbors_the_process_is_exact(kernel, generator):
    X, y = replicated(generator, generator.integers(3, 20, 25))
    new = generator.random((9, 2))
    A = rpcfast.KernelMatrix(X, kernel)
    model = rpcfast.gaussian_process(A, y, 0, neighbors=30, noise=0.25, **FIXED)
    C = kernel(X, X) + 0.25 * np.eye(len(X))
    weights = np.linalg.solve(C, kernel(X, new)).T
    mean, covariance = model.predict(new, return_cov=True)
    assert_allclose(mean, weights @ y, atol=1e-9)
    assert_allclose(covariance, kernel(new, new) - weights @ kernel(X, new), atol=1e-9)
    assert_allclose(model.log_evidence, multivariate_normal.logpdf(y, cov=C), 1e-9)


@pytest.mark.parametrize("jitter", [0, 1e-7])
def test_replicates_do_not_fill_a_neighborhood(jitter, generator):
    X, y = replicated(generator, 100, jitter)
    line = np.linspace(X[0], X[-1], 200)
    models = [
        rpcfast.gaussian_process(rpcfast.KernelMatrix(X, "matern"), y, 100, neighbors=count, rng=0)
        for count in (0, 30)
    ]
    deviations = [model.predict(line, return_std=True)[1].mean() for model in models]
    jumps = [np.abs(np.diff(model.sample(line, 9, rng=0), axis=0)).max() for model in models]
    assert deviations[1] == pytest.approx(deviations[0], rel=0.15)
    assert jumps[1] < 1.5 * jumps[0]
    assert models[1].noise == pytest.approx(0.25, rel=0.1)


def test_a_tree_holds_only_the_copies_that_can_be_neighbors(generator, monkeypatch):
    copies = []

    class Tree(scipy.spatial.KDTree):
        def __init__(self, points, *arguments, **options):
            copies.append(np.unique(points, axis=0, return_counts=True)[1].max())
            super().__init__(points, *arguments, **options)

    monkeypatch.setattr(scipy.spatial, "KDTree", Tree)
    X = generator.random((20_000, 2))
    X[generator.random(len(X)) < 0.5] = 0.5
    order = generator.permutation(len(X))
    places = np.arange(3000, len(X), 50)
    near = earlier_neighbors(as_matrix(rpcfast.KernelMatrix(X)), 10, order, places)[0]
    assert max(copies) == 10
    for place, rows in zip(places, near, strict=True):
        assert (np.argsort(order)[rows] < place).all()
        distances = np.linalg.norm(X - X[order[place]], axis=1)
        assert distances[rows].max() <= 1.3 * np.sort(distances[order[:place]])[9]
