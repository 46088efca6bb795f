"""Matrices whose noise is far above the rounding of their own entries in double precision."""

import numpy as np
import pytest
import scipy.linalg
import scipy.spatial
from numpy.testing import assert_array_equal
from test_hard_numerics import ADAPTIVE, WAYS

import rpcfast


def posterior(dtype, noise, bandwidth=0.7):
    """The covariance of a Gaussian process at 200 new points, given 300 old ones."""
    old = (5 * np.random.default_rng(0).random((300, 1))).astype(dtype)
    new = np.linspace(0, 5, 200, dtype=dtype)[:, None]

    def kernel(x, y):
        return np.exp(-(((x - y.T) / bandwidth) ** 2) / 2)

    system = kernel(old, old) + (noise * np.eye(300)).astype(dtype)
    if dtype == "f":
        return kernel(new, new) - kernel(new, old) @ np.linalg.solve(system, kernel(old, new))
    half = scipy.linalg.solve_triangular(np.linalg.cholesky(system), kernel(old, new), lower=True)
    return kernel(new, new) - half.T @ half


def by_columns(A):
    return rpcfast.ColumnMatrix(A.diagonal(), lambda J: A[:, J])


@pytest.mark.parametrize("dtype, noise", [("f", 0.01), ("d", 1e-11)])
@pytest.mark.parametrize("form", [np.asarray, by_columns])
@pytest.mark.parametrize("rule", ["rpcholesky", "greedy"])
def test_a_posterior_covariance_meets_its_tolerance(dtype, noise, form, rule):
    A = 3 * posterior(dtype, noise)
    values = np.linalg.eigvalsh((A + A.T).astype(float) / 2)
    least_rank = (np.cumsum(values) > 0.01 * values.sum()).sum()
    for seed in range(8):
        approx = rpcfast.pivoted_cholesky(form(A), rule=rule, rtol=0.01, rng=seed)
        assert approx.stop_reason == "tolerance"
        assert approx.rank <= least_rank + 4
        assert (
            np.abs(np.linalg.eigvalsh(A - approx.factor @ approx.factor.T)).sum() < 0.03 * A.trace()
        )


@pytest.mark.parametrize("dtype, noise", [("f", 0.01), ("d", 4e-12)])
@pytest.mark.parametrize("way", ADAPTIVE)
def test_a_run_that_ends_at_large_noise_gives_its_size(dtype, noise, way):
    A = posterior(dtype, noise)
    with pytest.warns(rpcfast.ConvergenceWarning, match=r"ends at rank .* noise of up to \d"):
        approx = WAYS[way](A, 100, 0)
    assert approx.stop_reason == "exhausted"
    assert np.linalg.norm(A - approx.factor @ approx.factor.T) < 0.15 * np.linalg.norm(A)


@pytest.mark.parametrize("change", [0.01, 1.0])
def test_one_wrong_entry_is_not_noise(change):
    x = np.linspace(0, 1, 40)[:, None]
    A = np.exp(-12 * (x - x.T) ** 2)
    A[20, 21] = A[21, 20] = 1 + change
    for matrix in (A, A[20:22, 20:22]):
        with pytest.raises(rpcfast.NotPSDError):
            rpcfast.rpcholesky(matrix, 40, rng=0)


@pytest.mark.parametrize("rank", [8, 64])
@pytest.mark.parametrize("more", [0, 20])
@pytest.mark.parametrize("way", ADAPTIVE)
def test_a_matrix_of_half_precision(rank, more, way, generator):
    E = generator.normal(size=(300, rank))
    E /= np.linalg.norm(E, axis=1, keepdims=True)
    A = (E @ E.T).astype(np.float16)
    for seed in range(8):
        approx = WAYS[way](A, rank + more, seed)
        assert approx.rank <= rank + 3
        assert np.sqrt(np.mean((E @ E.T - approx.factor @ approx.factor.T) ** 2)) < 0.02


@pytest.mark.parametrize("method", ["lazy", "simple", "block"])
@pytest.mark.parametrize("make", [np.random.default_rng, np.random.PCG64])
def test_a_seed_and_its_generator_agree_after_a_restart(method, make):
    x = np.linspace(0, 1, 300)[:, None]
    A = np.exp(-12 * (x - x.T) ** 2).round(6)
    found, wanted = (rpcfast.rpcholesky(A, 99, method=method, rng=rng) for rng in (make(0), 0))
    assert_array_equal(found.pivots, wanted.pivots)


@pytest.mark.parametrize("width", [1, 2, 5])
@pytest.mark.parametrize("power", [2.1, 2.5])
def test_an_indefinite_kernel_is_not_noise(width, power, generator):
    X = generator.normal(size=(800, width))
    A = np.exp(-((scipy.spatial.distance.cdist(X, X) / 2) ** power))
    with pytest.raises(rpcfast.NotPSDError):
        rpcfast.rpcholesky(A, rtol=1e-4, rng=0)


@pytest.mark.filterwarnings("ignore::rpcfast.ConvergenceWarning")
@pytest.mark.parametrize("way", ADAPTIVE)
def test_small_pivots_do_not_magnify_the_noise_of_a_single_matrix(way, generator):
    E = generator.normal(size=(700, 400)) * 0.98 ** np.arange(400)
    E /= np.linalg.norm(E, axis=1, keepdims=True)
    A = (E @ E.T).astype(np.float16).astype(np.float32)
    for seed in range(2):
        F = WAYS[way](A, 600, seed).factor
        assert np.abs(A - F @ F.T).max() < 0.05


def test_variances_that_noise_has_made_negative(generator):
    B = generator.normal(size=(200, 5)) * (np.arange(200) > 9)[:, None]
    noise = 1e-6 * generator.normal(size=(200, 200))
    A = B @ B.T + noise + noise.T
    assert A.diagonal().min() < -1e-6
    F = rpcfast.rpcholesky(A, rtol=1e-3, rng=0).factor
    assert np.abs(A - F @ F.T).max() < 0.01


def test_a_model_says_that_its_pivots_ended_at_large_noise():
    A = posterior("f", 0.01, 0.5) + 3e-7 * np.random.default_rng(0).normal(size=(200, 200))
    with pytest.warns(rpcfast.ConvergenceWarning, match="noise of up to"):
        rpcfast.select_pivots(A, 100, rng=0)


def test_the_least_number_of_half_precision_beside_a_zero_diagonal():
    A = np.diag([1.0, 1e-3, 1e-3, 0, 0]).astype(np.float16)
    A[3, 4] = A[4, 3] = 6e-8
    A[0, 0] = 0.01
    assert rpcfast.rpcholesky(A, 5, rng=0).rank == 3
