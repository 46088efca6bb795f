"""Matrices that break other libraries of this kind, against every way of factoring them."""

import numpy as np
import oracles
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import rpcfast
from rpcfast import KernelMatrix, gallery

ADAPTIVE = {
    "lazy": lambda A, k, rng=0: rpcfast.rpcholesky(A, k, rng=rng),
    "simple": lambda A, k, rng=0: rpcfast.rpcholesky(A, k, method="simple", rng=rng),
    "block": lambda A, k, rng=0: rpcfast.rpcholesky(A, k, method="block", rng=rng),
    "greedy": lambda A, k, rng=0: rpcfast.pivoted_cholesky(A, k, rule="greedy", rng=rng),
    "gibbs": lambda A, k, rng=0: rpcfast.pivoted_cholesky(A, k, rule="gibbs", beta=2, rng=rng),
}
AT_ONCE = {
    rule: lambda A, k, rng=0, rule=rule: rpcfast.pivoted_cholesky(A, k, rule=rule, rng=rng)
    for rule in ("uniform", "diagonal", "leverage", "exact_leverage", "dpp")
} | {"mild": lambda A, k, rng=0: rpcfast.pivoted_cholesky(A, k, rule="gibbs", beta=0.5, rng=rng)}
WAYS = ADAPTIVE | AT_ONCE


@pytest.fixture(params=[*WAYS, "lazy in rounds"])
def factor(request):
    if request.param == "lazy in rounds":
        request.getfixturevalue("small_jobs")
    return WAYS[request.param.split()[0]]


@pytest.mark.parametrize("dim", [2, 40])
def test_duplicate_points(factor, dim, generator):
    approx = factor(KernelMatrix(np.tile(generator.normal(size=(5, dim)), (200, 1))), 50)
    assert (approx.rank, approx.stop_reason) == (5, "exhausted")
    assert approx.trace_error < 1e-15


def test_a_smooth_kernel_runs_out_of_rank(factor):
    approx = factor(KernelMatrix(np.linspace(0, 1, 500), bandwidth=1.0), 500)
    assert approx.rank == len(set(approx.pivots)) < 15
    assert approx.trace_error < 1.2e-13


@pytest.mark.parametrize("name", ADAPTIVE)
@pytest.mark.parametrize("seed", range(3))
def test_a_factor_that_runs_out_of_rank_gives_every_entry(name, seed, generator):
    X = generator.normal(size=(600, 2))
    A = np.exp(-np.square(X[:, None] - X).sum(axis=2) / 18)
    F = ADAPTIVE[name](KernelMatrix(X, bandwidth=3), 600, seed).factor
    assert_allclose(F @ F.T, A, rtol=0, atol=1e-11)


def test_a_zero_row_is_never_a_pivot(factor, capsys):
    approx = factor(np.diag(np.arange(13.0)), 13)
    assert sorted(approx.pivots) == list(range(1, 13))
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("size", [7, 600])
def test_the_zero_matrix(factor, size):
    approx = factor(np.zeros((size, size)), 5)
    assert (approx.factor.shape, approx.trace_error) == ((size, 0), 0)


def test_the_identity(factor):
    approx = factor(np.eye(100), 10)
    assert len(set(approx.pivots)) == 10
    assert approx.trace_error == pytest.approx(0.9)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_scaling_by_a_power_of_two_keeps_the_pivots(factor, dtype, generator):
    A = oracles.psd(generator, 90, dtype=dtype)
    for scale in (2.0**100, 2.0**-100):
        assert_array_equal(factor(A * dtype(scale), 20).pivots, factor(A, 20).pivots)


@pytest.mark.parametrize("size", [61, 500])
def test_small_rows_are_factored_once_the_large_are_gone(factor, size):
    diagonal = np.logspace(-30, 30, size)
    approx = factor(np.diag(diagonal), size)
    assert_allclose((approx.factor**2).sum(axis=1), diagonal, rtol=1e-14)


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array, oracles.Counted])
@pytest.mark.parametrize("A", [[[1.0, 2], [2, 1]], [[1.0, 0], [0, -1]], [[0.0, 1], [1, 1]]])
def test_indefinite_matrices(factor, form, A):
    with pytest.raises(rpcfast.NotPSDError, match=r"row [01]"):
        factor(form(np.array(A)), 2)


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array, oracles.Counted])
@pytest.mark.parametrize("dtype", [float, complex])
def test_asymmetric_matrices(factor, form, dtype, generator):
    A = oracles.psd(generator, 30, dtype=dtype) + 30 * np.eye(30) + 0.01 * np.tri(30, k=-1)
    with pytest.raises(ValueError, match="not symmetric"):
        factor(form(A), 10)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64])
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_gram_matrices_that_are_indefinite_only_by_rounding(factor, dtype, scale, generator):
    for seed, rank in enumerate([3, 3, 3, 100, 100]):
        B = oracles.random_array(generator, (250, rank), dtype) * dtype(scale)
        A = B @ B.conj().T
        approx = factor(A, 150, rng=seed)
        spurious = np.abs(approx.cholesky.diagonal()[rank:]) ** 2 / A.diagonal().real.max()
        assert approx.rank == 3 if rank == 3 else approx.rank >= 99
        assert (spurious < 1e5 * np.finfo(dtype).eps).all()


def test_a_kernel_that_is_the_identity_to_rounding(factor, generator):
    approx = factor(KernelMatrix(generator.normal(size=(300, 200)) * 3, bandwidth=0.7), 20)
    assert approx.trace_error == pytest.approx(1 - 20 / 300)


@pytest.mark.parametrize("rule, beta", [("uniform", None), ("gibbs", 0), ("gibbs", 0.1)])
def test_unlucky_pivots_on_smile_stay_stable(rule, beta):
    approx = rpcfast.pivoted_cholesky(gallery.smile(), 400, rule=rule, beta=beta, rng=0)
    assert (1 - (approx.factor**2).sum(axis=1)).min() > -1e-12


@pytest.mark.parametrize("way", ADAPTIVE)
def test_smile_is_exhausted_near_rank_200(way):
    approx = ADAPTIVE[way](gallery.smile(), 400)
    assert approx.stop_reason == "exhausted"
    assert 160 < approx.rank < 240
    assert approx.trace_error < 1e-13
    assert abs(1 - (approx.factor**2).sum() / 10_000) < 1e-13


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_a_scale_at_the_end_of_the_range_is_refused(factor, scale):
    with pytest.raises(ValueError, match="Rescale A"):
        factor(scale * np.eye(3), 2)


def test_a_large_gram_matrix_that_numpy_has_centred_counts_as_symmetric():
    half = np.random.default_rng(0).integers(-1, 2, (1250, 3)) * 0.1
    B = np.vstack([half, -half])
    A = (B + 3) @ (B + 3).T
    A = A - A.mean(axis=0) - A.mean(axis=1)[:, None] + A.mean()
    b = np.sin(np.arange(2500))
    x = rpcfast.kernel_solve(A, b, 0.01, rank=10, rng=0).x
    assert_allclose(B @ (B.T @ x) + 0.01 * x, b, atol=1e-6)
    A[0, 1] += 1e-5
    with pytest.raises(ValueError, match="not symmetric"):
        rpcfast.kernel_solve(A, b, 0.01, rank=10, rng=0)
