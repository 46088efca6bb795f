"""Inputs on which a low-rank backend can quietly part from scikit-learn."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn import cluster, datasets, decomposition, kernel_approximation, kernel_ridge
from sklearn.metrics import adjusted_rand_score
from sklearn.utils import get_tags

import rpcfast
from rpcfast.sklearn import KernelPCA, KernelRidge, KernelRidgeCV, Nystroem, SpectralClustering

any_rank = pytest.mark.parametrize("rank", [20, 1000])


@any_rank
def test_classical_scaling(rank, generator):
    X = generator.normal(size=(100, 4)) * [5, 3, 1, 1]
    K = -0.5 * cdist(X, X, "sqeuclidean")
    before, ours = K.copy(), KernelPCA(2, kernel="precomputed", rank=rank, copy_X=False)
    assert_allclose(abs(ours.fit_transform(K)), abs(decomposition.PCA(2).fit_transform(X)))
    assert_allclose(ours.transform(K), ours.fit_transform(K), atol=1e-10)
    assert_array_equal(K, before)


@any_rank
@pytest.mark.filterwarnings("ignore:Graph is not fully")
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_matrix])
@pytest.mark.parametrize("diagonal", [0, 100])
@pytest.mark.parametrize("assign_labels", ["kmeans", "discretize", "cluster_qr"])
def test_an_adjacency_matrix(rank, form, diagonal, assign_labels):
    groups = np.arange(120) // 40
    A = (groups == groups[:, None]) + (diagonal - 1) * np.eye(120)
    ours = SpectralClustering(3, affinity="precomputed", assign_labels=assign_labels, rank=rank)
    assert adjusted_rand_score(ours.fit_predict(form(A)), groups) == 1


@pytest.mark.filterwarnings("ignore:Graph is not fully")
def test_nearest_neighbours():
    X, _ = datasets.make_moons(1500, noise=0.05, random_state=0)
    ours, theirs = (
        cls(2, affinity="nearest_neighbors", random_state=0).fit_predict(X)
        for cls in (SpectralClustering, cluster.SpectralClustering)
    )
    assert_array_equal(ours, theirs)


@pytest.mark.parametrize("beyond", [1.5, 3, 5, 12])
@pytest.mark.parametrize("size, rank", [(300, 200), (3000, 1000), (3000, 200)])
def test_a_stray_point_takes_no_cluster(size, rank, beyond):
    X, truth = datasets.make_blobs(size, centers=[[0, 0], [6, 0], [12, 0]], random_state=0)
    X, truth = np.vstack([X, X[X[:, 0].argmax()] + [beyond, 0]]), np.append(truth, 2)
    labels = SpectralClustering(3, rank=rank, random_state=0).fit_predict(X)
    assert adjusted_rand_score(labels, truth) > 0.96
    assert labels[-1] == labels[X[:-1, 0].argmax()]


@any_rank
def test_an_indefinite_kernel_goes_to_scikit_learn_with_a_warning(rank, generator):
    X, y = generator.normal(size=(60, 3)), generator.normal(size=60)
    for kernel in ("sigmoid", lambda a, b: np.abs(a - b).sum()):
        with pytest.warns(rpcfast.RankWarning, match="dense 60 × 60"):
            ours = KernelRidge(200.0, kernel=kernel, rank=rank).fit(X, y)
        theirs = kernel_ridge.KernelRidge(200.0, kernel=kernel).fit(X, y)
        assert_allclose(ours.predict(X), theirs.predict(X))
    refitted = ours.set_params(kernel="linear").fit(X, y)
    assert_allclose(refitted.predict(X), kernel_ridge.KernelRidge(200.0).fit(X, y).predict(X))
    ours, theirs = (
        cls("sigmoid", n_components=9, random_state=0).fit_transform(X)
        for cls in (Nystroem, kernel_approximation.Nystroem)
    )
    assert_allclose(ours, theirs)


@pytest.mark.parametrize("rank", [400, 1000])
def test_float32_loses_nothing_but_its_own_rounding(rank):
    X, y = datasets.load_diabetes(return_X_y=True)
    exact = kernel_ridge.KernelRidge(1e-3, kernel="rbf").fit(X, y).predict(X)
    ours = KernelRidge(1e-3, kernel="rbf", rank=rank).fit(X.astype("f"), y).predict(X.astype("f"))
    assert np.abs(ours - exact).max() < 1e-3


def test_float32_features_keep_a_small_column(generator):
    X = (generator.normal(size=(300, 3)) * [1e3, 1, 1e-1]).astype("f")
    features = Nystroem("linear", n_components=5, random_state=0).fit_transform(X)
    assert features.dtype == np.float32
    assert_allclose(np.linalg.svd(features)[1][:3], np.linalg.svd(X.astype(float))[1], rtol=1e-3)


@pytest.mark.parametrize("pivots", ["rpcholesky", "greedy", "uniform", "diagonal", "leverage"])
def test_rows_of_weight_zero_are_as_if_removed(pivots, generator):
    X = generator.normal(size=(2000, 2)) * np.where(np.arange(2000) % 10, 100, 1)[:, None]
    y, weights = np.sin(X[:, 0]), 1.0 * (np.arange(2000) % 10 == 0)
    ours = KernelRidge(1e-3, kernel="rbf", rank=200, pivots=pivots).fit(X, y, weights)
    theirs = kernel_ridge.KernelRidge(1e-3, kernel="rbf").fit(X[::10], y[::10])
    assert_allclose(ours.predict(X[::10]), theirs.predict(X[::10]), atol=1e-7)


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("ordinary_rows, alpha", [(0, 1e-8), (300, 0.1)])
def test_leave_one_out_at_leverage_near_one(intercept, ordinary_rows, alpha, generator):
    X = 1000 * generator.normal(size=(30 + ordinary_rows, 80))
    X[30:, 5:] = 0
    y, errors = generator.normal(size=len(X)), []
    for j in range(len(X)):
        P, t = np.delete(X, j, axis=0), np.delete(y, j)
        centre, mean = intercept * P.mean(axis=0), intercept * t.mean()
        U, s, Vt = np.linalg.svd(P - centre, full_matrices=False)
        coef = Vt.T @ ((s > 1e-6) * s / (s**2 + alpha) * (U.T @ (t - mean)))
        errors.append(((X[j] - centre) @ coef + mean - y[j]) ** 2)
    ours = KernelRidgeCV([alpha], fit_intercept=intercept, random_state=0).fit(X, y)
    assert -ours.best_score_ == pytest.approx(np.mean(errors), rel=1e-6)


def test_a_callable_gets_sparse_rows_of_the_type_given(generator):
    X, y = scipy.sparse.csr_matrix(generator.normal(size=(15, 15))), generator.normal(size=15)
    ours = KernelRidge(kernel=lambda a, b: (a * b.T).sum()).fit(X, y)
    assert_allclose(ours.predict(X), kernel_ridge.KernelRidge().fit(X, y).predict(X))
    block = rpcfast.KernelMatrix(X, lambda P, Q: P * Q.T).block(range(15), range(15))
    assert_allclose(block, (X * X.T).toarray())


@pytest.mark.parametrize("cls", [Nystroem, KernelPCA])
def test_transformers_say_that_they_keep_float32(cls):
    assert get_tags(cls()).transformer_tags.preserves_dtype == ["float64", "float32"]
