import dask.array as da
import numpy as np
import oracles
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal
from scipy.cluster.vq import vq
from sklearn import cluster, datasets, manifold
from sklearn.metrics import adjusted_rand_score
from sklearn.metrics.pairwise import rbf_kernel

import rpcfast
from rpcfast._base.call import Call
from rpcfast.learning.spectral import _kmeans
from rpcfast.learning.spectral._kmeans import find_centres


def test_the_embedding_is_the_dense_formula(generator, small_jobs):
    X = generator.random((400, 2)) * [3, 2]
    result = rpcfast.spectral_clustering(
        rpcfast.KernelMatrix(X, bandwidth=1.0), 3, 30, n_components=4, rng=0
    )
    approx = oracles.nystrom(oracles.dense_kernel(X), result.pivots)
    scale = approx.sum(axis=1) ** -0.5
    values, vectors = np.linalg.eigh(scale[:, None] * approx * scale)
    expected = scale[:, None] * vectors[:, :-5:-1]
    assert_allclose(result.eigenvalues, values[:-5:-1], atol=1e-9)
    assert_allclose(
        result.embedding * np.sign(result.embedding[0] * expected[0]), expected, atol=1e-9
    )
    assert_array_equal(result.predict(X), result.labels)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_moons(dtype):
    X, truth = datasets.make_moons(3000, noise=0.05, random_state=0)
    A = rpcfast.KernelMatrix(X[:2000].astype(dtype), bandwidth=0.1)
    result = rpcfast.spectral_clustering(A, 2, 300, rng=0)
    assert adjusted_rand_score(np.r_[result.labels, result.predict(X[2000:])], truth) == 1


def test_a_rare_cluster_survives_the_sample(generator, monkeypatch):
    monkeypatch.setattr("rpcfast.learning.spectral._clustering.KMEANS_SAMPLE", 100)
    X = np.repeat([[0, 0], [8, 0], [0, 8]], [30_000, 20_000, 10], axis=0) + generator.random(
        (50_010, 2)
    )
    result = rpcfast.spectral_clustering(rpcfast.KernelMatrix(X, bandwidth=1.0), 3, 40, rng=0)
    assert_array_equal(result.labels, np.repeat([0, 1, 2], [30_000, 20_000, 10]))


def test_row_sums_that_are_not_positive_give_labels_and_a_warning(generator):
    A = rpcfast.KernelMatrix(generator.normal(size=(2000, 2)) * 30, bandwidth=1.0)
    with pytest.warns(rpcfast.RankWarning, match="rank is too low"):
        result = rpcfast.spectral_clustering(A, 3, 10, rng=0)
    assert np.isfinite(result.embedding).all()
    assert set(result.labels) == {0, 1, 2}


def test_fewer_distinct_points_than_clusters():
    A = rpcfast.KernelMatrix([0, 0, 0, 5, 5], bandwidth=1.0)
    with pytest.warns(rpcfast.RankWarning, match="only 2 distinct"):
        assert_array_equal(rpcfast.spectral_clustering(A, 3, 5, rng=0).labels, [0, 0, 0, 1, 1])


def test_alanine_backbone(data_file):
    X = data_file("alanine_dipeptide_backbone").read("alanine_dipeptide_backbone", "X_aligned")
    A = rpcfast.KernelMatrix(X.astype(float), bandwidth=0.5)
    reference = rpcfast.spectral_clustering(A, 3, 1000, rng=100)
    assert_allclose(np.bincount(reference.labels), [7185, 2607, 208], atol=3)
    assert_allclose(reference.eigenvalues, [1, 0.901, 0.452], atol=1e-3)
    for seed in range(10):
        labels = rpcfast.spectral_clustering(A, 3, 150, rng=seed).labels
        assert np.mean(labels != reference.labels) < 0.002


def test_without_self_loops_the_embedding_is_scikit_learns(generator, small_jobs):
    X = generator.random((150, 3)) * [6, 2, 1]
    A = oracles.dense_kernel(X, kernel="laplace")
    result = rpcfast.spectral_clustering(A, 3, 150, self_loops=False, rng=0)
    A -= np.eye(150)
    scale = A.sum(axis=1) ** -0.5
    values, vectors = np.linalg.eigh(scale[:, None] * A * scale)
    assert_allclose(result.eigenvalues, values[:-4:-1], atol=1e-9)
    assert_allclose(abs(result.embedding), abs(scale[:, None] * vectors[:, :-4:-1]), atol=1e-8)
    assert np.mean(result.predict(A + np.eye(150)) == result.labels) > 0.97


@pytest.mark.parametrize("bandwidth", [0.5, 1.0, 3.0])
@pytest.mark.parametrize("rank", [150, 350])
def test_without_self_loops_the_eigenvalues_are_those_of_the_factor(rank, bandwidth, small_jobs):
    X = datasets.make_blobs(400, 6, centers=2, random_state=0)[0]
    A = rpcfast.KernelMatrix(X, bandwidth=bandwidth)
    result = rpcfast.spectral_clustering(A, 2, rank, n_components=5, self_loops=False, rng=0)
    W = oracles.nystrom(A.block(slice(None), slice(None)), result.pivots)
    np.fill_diagonal(W, 0)
    scale = W.sum(axis=1) ** -0.5
    assert_allclose(
        result.eigenvalues, np.linalg.eigvalsh(scale[:, None] * W * scale)[:-6:-1], 1e-3
    )


@pytest.mark.parametrize("copies", [1, 40, 99, 101])
def test_without_loops_where_few_rows_are_no_landmarks(copies, generator):
    """The other unknowns are cut to what those rows span, if they are under half of the rank."""
    X = generator.normal(size=(200, 6))
    X = np.vstack([X, X[:copies]])
    A = rpcfast.KernelMatrix(X, bandwidth=2.0)
    result = rpcfast.spectral_clustering(A, 3, len(X), self_loops=False, rng=0)
    assert result.rank == 200
    W = oracles.dense_kernel(X, bandwidth=2.0) - np.eye(len(X))
    values, vectors = scipy.linalg.eigh(W, np.diag(W.sum(axis=1)))
    expected = vectors[:, :-4:-1]
    assert_allclose(result.eigenvalues, values[:-4:-1], atol=1e-6)
    signs = np.sign((result.embedding * expected).sum(axis=0))
    assert_allclose(result.embedding * signs, expected, atol=1e-3 * np.abs(expected).max())


@pytest.mark.parametrize("strays", [[[40, 40]], [[12, 7.5], [-30, 0], [60, 3]]])
@pytest.mark.parametrize("hold", [np.asarray, lambda X: da.from_array(X, 700)])
def test_stray_points_take_no_cluster_by_default(strays, hold, generator, tmp_path):
    truth = np.arange(3000) % 3
    X = generator.normal(size=(3000, 2)) + [[6, 0]] * truth[:, None]
    X[: len(strays)] = strays
    truth[: len(strays)] = np.clip(X[: len(strays), 0] // 6, 0, 2)
    A = rpcfast.KernelMatrix(hold(X), bandwidth=1.0)
    found = rpcfast.spectral_clustering(A, 3, 300, rng=0)
    labels = np.asarray(found.labels)
    names = labels[2997:]
    assert (labels == names[truth]).mean() > 0.99
    assert_array_equal(labels[: len(strays)], names[truth[: len(strays)]])
    rpcfast.save(found, tmp_path / "clusters")
    assert_array_equal(rpcfast.load(tmp_path / "clusters").predict(X), labels)
    papers = rpcfast.spectral_clustering(A, 3, 300, self_loops=True, rng=0)
    assert np.bincount(np.asarray(papers.labels)).min() <= len(strays)


def test_a_cluster_that_runs_empty_is_filled_again(generator, monkeypatch):
    means = np.array([[0.0, 1.0], [5.0, 1.0], [5.0, 9.0]])
    groups = [generator.normal(mean, 0.1, (40 - 10 * i, 2)) for i, mean in enumerate(means)]
    monkeypatch.setattr(_kmeans, "_first_centres", lambda points, *_: points[[0, 0, 1]] + 100)
    centres = find_centres(np.vstack(groups), 3, 1, generator, Call(1))
    assert_allclose(centres, [group.mean(axis=0) for group in groups])


def test_many_centres_are_as_good_as_scikit_learns(generator):
    X = generator.normal(size=(1500, 2))
    points = manifold.spectral_embedding(rbf_kernel(X, gamma=0.01), n_components=20, random_state=0)
    ours = np.square(vq(points, find_centres(points, 20, 10, generator, Call(2)))[1]).sum()
    assert ours < 1.1 * cluster.k_means(points, 20, n_init=10, random_state=0)[2]
