import numpy as np
import oracles
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist
from sklearn.gaussian_process.kernels import RBF, WhiteKernel

import rpcfast

every_kernel = pytest.mark.parametrize("options", oracles.KERNELS, ids=oracles.kernel_id)


@every_kernel
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64, np.complex128])
def test_entries_diagonal_and_products(options, dtype, instruction_set, generator):
    for dim in (1, 8, 9, 70):
        X = oracles.random_array(generator, (61, dim), dtype)
        options = oracles.with_bandwidth(options, generator.uniform(1, 2, dim) * dim**0.5)
        A, dense = rpcfast.KernelMatrix(X, **options), oracles.dense_kernel(X, **options)
        tolerance = 50 * np.finfo(dtype).eps * np.abs(dense).max()
        rows, cols = generator.integers(61, size=70), generator.integers(61, size=13)
        assert np.finfo(A.block(rows, cols).dtype).eps == np.finfo(dtype).eps
        assert_allclose(A.block(rows, cols), dense[np.ix_(rows, cols)], rtol=0, atol=tolerance)
        assert_allclose(A.diagonal(), dense.diagonal().real, rtol=0, atol=tolerance)
        for v in (generator.normal(size=61), oracles.random_array(generator, (61, 11), complex)):
            assert_allclose(A @ v, dense @ v, rtol=0, atol=20 * tolerance)
            assert_allclose(v.T @ A, v.T @ dense, rtol=0, atol=20 * tolerance)
        column = rpcfast.rpcholesky(A, 1, method="simple", rng=0)
        entries = column.factor[:, 0] * column.cholesky[0, 0]
        assert_allclose(entries, dense[:, column.pivots[0]], rtol=0, atol=tolerance)


def test_a_product_spans_several_passes(generator):
    x, v = generator.normal(size=4500), 1e-300 * generator.normal(size=4500)
    product = rpcfast.KernelMatrix(x, bandwidth=0.3) @ v
    assert_allclose(product[:50], oracles.dense_kernel(x[:50], x, bandwidth=0.3) @ v, rtol=1e-10)


@pytest.mark.parametrize("options", oracles.KERNELS[:5], ids=oracles.kernel_id)
@pytest.mark.parametrize("dim", [1, 30])
@pytest.mark.parametrize(
    "dtype, origin, sigma", [(np.float32, 500, 0.1), (float, 1.7e9, 60), (float, 1e200, 1e190)]
)
def test_points_far_from_the_origin(options, dim, dtype, origin, sigma, instruction_set, generator):
    X = origin + 10 * sigma / dim * generator.random((513, dim))
    X[::2] -= 2 * origin  # two distant clusters, which centring cannot cure
    X = X.astype(dtype)
    A, everything = rpcfast.KernelMatrix(X, bandwidth=sigma, **options), slice(None)
    exact = oracles.dense_kernel(X[:40], X, bandwidth=sigma, **options)
    assert_allclose(A.block(slice(40), everything), exact, rtol=0, atol=30 * np.finfo(dtype).eps)


@pytest.mark.parametrize("options", oracles.KERNELS[:5], ids=oracles.kernel_id)
def test_equal_points_give_exactly_one(options, generator):
    X = np.repeat(generator.normal(size=(20, 40)), 2, axis=0)
    block = rpcfast.KernelMatrix(X, **options).block(range(0, 40, 2), range(1, 40, 2))
    assert_array_equal(block.diagonal(), 1)


@pytest.mark.parametrize("options", oracles.KERNELS[:5], ids=oracles.kernel_id)
@pytest.mark.parametrize("dim", [2, 20])
def test_distances_that_overflow_give_zero(options, dim):
    A = rpcfast.KernelMatrix(np.outer([-1e308, 0, 1e308], np.ones(dim)), bandwidth=1e-5, **options)
    assert_array_equal(A.block(range(3), range(3)), np.eye(3))


@pytest.mark.parametrize("kernel, metric", [("gaussian", "euclidean"), ("laplace", "cityblock")])
def test_median_bandwidth(kernel, metric, generator):
    X = generator.normal(size=(2000, 6))
    for sample, tolerance in [(X[:300], 1e-12), (X, 0.03)]:
        median = np.median(pdist(sample, metric))
        assert rpcfast.KernelMatrix(sample, kernel).bandwidth == pytest.approx(
            median, rel=tolerance
        )
    wide = scipy.sparse.hstack([X[:300], scipy.sparse.csr_array((300, 50_000))])
    assert rpcfast.KernelMatrix(wide, kernel).bandwidth == pytest.approx(
        np.median(pdist(X[:300], metric))
    )


def test_median_bandwidth_is_positive_when_most_points_are_equal():
    assert rpcfast.KernelMatrix([0.0] * 90 + [3.0] * 10).bandwidth == 3
    assert rpcfast.KernelMatrix(np.ones((10, 2))).bandwidth == 1


def test_a_white_kernel_adds_nothing(generator):
    X = generator.normal(size=(100, 2))
    noisy = rpcfast.rpcholesky(rpcfast.KernelMatrix(X, RBF(1.5) + WhiteKernel(0.3)), 20, rng=0)
    plain = rpcfast.rpcholesky(rpcfast.KernelMatrix(X, bandwidth=1.5), 20, rng=0)
    assert_allclose(noisy.factor, plain.factor, atol=1e-10)


def test_empty_blocks_and_repr():
    A = rpcfast.KernelMatrix(np.arange(5), bandwidth=2)
    assert A.block([], [1]).shape == (0, 1)
    assert A.block([1], []).shape == (1, 0)
    assert repr(A) == "KernelMatrix(N=5, d=1, kernel='gaussian', bandwidth=2, dtype=float64)"
    assert isinstance(A, rpcfast.PSDMatrix)
