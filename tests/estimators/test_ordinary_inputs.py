"""What a newcomer tries first: scikit-learn's generators, and tables that are not scaled."""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn import datasets, gaussian_process, kernel_ridge
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process.kernels import PairwiseKernel, WhiteKernel
from sklearn.metrics import adjusted_rand_score

import rpcfast
from rpcfast import sklearn as ours


def table(name):
    paths = list(Path(os.environ.get("RPCFAST_DATA", "")).glob(f"tables/{name}.csv*"))
    if not paths:
        pytest.skip(f"needs tables/{name} in RPCFAST_DATA")
    frame = pd.read_csv(paths[0]).sample(frac=1, random_state=0)
    y = frame.pop("target").to_numpy(float)
    return frame.select_dtypes("number").to_numpy(float), y


@pytest.mark.parametrize("width", [10, 20, 50])
def test_blobs_whose_affinities_are_far_below_the_diagonal(width):
    X, truth = datasets.make_blobs(1500, width, centers=3, random_state=0)
    assert (
        adjusted_rand_score(ours.SpectralClustering(3, random_state=0).fit_predict(X), truth) == 1
    )


def test_digits():
    X, truth = datasets.load_digits(return_X_y=True)
    labels = ours.SpectralClustering(10, gamma=0.01, random_state=0).fit_predict(X)
    assert adjusted_rand_score(labels, truth) > 0.55


@pytest.mark.parametrize("size", [1100, 4000])
def test_a_chain_of_ever_lighter_rows_is_no_cluster(size, generator):
    truth = np.arange(size) % 2
    X = generator.normal(0, 0.5, (size, 2)) + [[4, 0]] * truth[:, None]
    chain = np.column_stack([-np.cumsum([8.0, 10, 12, 14]), np.zeros(4)])
    labels = ours.SpectralClustering(2, random_state=0).fit_predict(np.vstack([X, chain]))
    assert adjusted_rand_score(labels, np.append(truth, [0] * 4)) > 0.99


@pytest.mark.parametrize("size", [1100, 4000])
def test_a_far_pair_of_light_rows_does_not_hide_the_other_clusters(size, generator):
    truth = np.arange(size) % 2
    X = generator.normal(0, 0.5, (size, 2)) + [[4, 0]] * truth[:, None]
    pair = [[0, 20], [0, 26]]
    labels = ours.SpectralClustering(3, random_state=0).fit_predict(np.vstack([X, pair]))
    assert adjusted_rand_score(labels[:-2], truth) > 0.99
    assert labels[-2:].tolist() == [2, 2]


def test_a_graph_of_more_pieces_than_clusters_is_reported():
    X = datasets.load_digits().data
    with pytest.warns(rpcfast.BandwidthWarning, match="more pieces"):
        ours.SpectralClustering(10, gamma=0.1, random_state=0).fit(X)


@pytest.mark.parametrize("size", [1200, 4000])
def test_pieces_are_counted_with_and_without_a_factor(size, generator):
    truth = np.arange(size) % 4
    X = generator.normal(size=(size, 2)) + 30 * truth[:, None]
    with pytest.warns(rpcfast.BandwidthWarning, match="more pieces"):
        ours.SpectralClustering(3, random_state=0).fit(X)
    labels = ours.SpectralClustering(4, random_state=0).fit_predict(X)
    assert adjusted_rand_score(labels, truth) == 1


@pytest.mark.parametrize("dtype, offset, tolerance", [("d", 1e7, 1e-7), ("f", 1e3, 1e-3)])
def test_components_far_from_the_origin(dtype, offset, tolerance, generator):
    X = (generator.normal(size=(500, 4)) * [3, 2, 1, 0.5] + offset).astype(dtype)
    expected = np.linalg.svd(X - X.mean(axis=0, dtype=float), compute_uv=False)[:3] ** 2
    model = ours.KernelPCA(3, random_state=0).fit(X)
    assert_allclose(model.eigenvalues_, expected, tolerance)
    assert_allclose(np.square(model.transform(X)).sum(axis=0), expected, tolerance)
    found = rpcfast.kernel_pca(rpcfast.KernelMatrix(X, 2.0 * rpcfast.kernels.Linear()), 3, 9, rng=0)
    assert_allclose(found.eigenvalues, 2 * expected, tolerance)


@pytest.mark.parametrize("seed", range(3))
def test_components_of_an_unscaled_table(seed):
    X = table("miami_housing")[0][:1800]
    with pytest.warns(rpcfast.BandwidthWarning):
        embedding = ours.KernelPCA(4, kernel="rbf", random_state=seed).fit_transform(X)
    assert embedding.shape == (1800, 4)
    assert np.isfinite(embedding).all()


@pytest.mark.parametrize("kind", [ours.KernelRidge, ours.KernelRidgeCV])
def test_a_ridge_fit_that_needs_every_row(kind):
    X, y = table("bike_sharing")
    exact = kernel_ridge.KernelRidge(0.1, kernel="laplacian").fit(X[:1800], y[:1800])
    model = kind([0.1], kernel="laplacian", random_state=0).fit(X[:1800], y[:1800])
    assert_allclose(model.predict(X[1800:]), exact.predict(X[1800:]), atol=1e-4 * y.std())


def test_a_kernel_in_python_is_learned_in_few_calls(generator):
    calls = []

    class Counted(PairwiseKernel):
        def __call__(self, *arguments, **options):
            calls.append(1)
            return super().__call__(*arguments, **options)

    X = 4 * generator.random((400, 2))
    y = np.sin(3 * X[:, 0]) + 0.1 * generator.normal(size=400)
    kernel = Counted(metric="rbf") + WhiteKernel()
    # The judge's gradient is a finite difference, on which its last line search can stall.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        expected = gaussian_process.GaussianProcessRegressor(kernel).fit(X, y)
    calls.clear()
    model = ours.GaussianProcessRegressor(kernel, rank=200, random_state=0).fit(X, y)
    assert len(calls) < 3000  # one for each neighbourhood would be 400 for each of many steps
    assert_allclose(model.kernel_.theta, expected.kernel_.theta, atol=0.05)


def test_a_penalty_that_is_lost_in_rounding_is_reported(generator):
    X = generator.normal(size=(300, 3)) * [1, 1, 1e4]
    with pytest.warns(rpcfast.InputWarning, match="lost in rounding"):
        rpcfast.kernel_ridge(
            rpcfast.KernelMatrix(X, "polynomial", bandwidth=1), X[:, 0], 99, ridge=1
        )
    with pytest.warns(rpcfast.InputWarning, match="lost in rounding"):
        ours.KernelRidge(kernel="poly", rank=3, random_state=0).fit(X, X[:, 0])
    ours.KernelRidge(kernel="poly", random_state=0).fit(X / X.std(axis=0), X[:, 0])


def test_a_penalty_is_lost_even_where_the_factor_claims_no_error(generator):
    X = generator.integers(2, size=(200, 2)) * [1.0, 2.0**20]
    with pytest.warns(rpcfast.InputWarning, match="lost in rounding"):
        ours.KernelRidge(kernel="poly", gamma=1, rank=50, random_state=0).fit(X, X[:, 0])


@pytest.mark.parametrize(
    "name", [name for name in ours.__all__ if hasattr(getattr(ours, name), "score")]
)
def test_masked_targets_and_weights_are_refused(name, generator):
    X = generator.normal(size=(30, 2))
    y = 1.0 * (X[:, 0] > 0)
    masked = np.ma.masked_array(y + 1, np.arange(30) == 7)
    model = getattr(ours, name)(random_state=0)
    if name == "GaussianProcessRegressor":
        model.set_params(optimizer=None)
    else:
        with pytest.raises(ValueError, match=r"sample_weight has a masked value at row 7"):
            model.fit(X, y, masked)
    with pytest.raises(ValueError, match="y has a masked value at row 7"):
        model.fit(X, masked)
    with pytest.raises(ValueError, match="y has a masked value at row 7"):
        model.fit(X, y).score(X, masked)


@pytest.mark.parametrize("offset", [0, 5e4, 4e6, 1.7e9])
@pytest.mark.parametrize("size", [200, 1500])
def test_cosine_components_of_rows_that_point_one_way(offset, size, generator):
    X = generator.normal(size=(size, 3)) * [1, 2, 0.15] + [0, offset, 0]
    unit = X / np.linalg.norm(X, axis=1, keepdims=True)
    U, sigmas, _ = np.linalg.svd(unit - unit.mean(axis=0), full_matrices=False)
    model = ours.KernelPCA(2, kernel="cosine", random_state=0).fit(X)
    assert_allclose(model.eigenvalues_, sigmas[:2] ** 2, rtol=1e-6)
    assert_allclose(np.abs(model.transform(3 * X)) / sigmas[:2], np.abs(U[:, :2]), atol=1e-5)
