"""A matrix given by its entries gets the right answer, or a refusal that names the cause."""

import numpy as np
import oracles
import pytest
import scipy.sparse
from entry_points import ON_MATRICES
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.metrics.pairwise import rbf_kernel, sigmoid_kernel
from test_hard_numerics import ADAPTIVE, WAYS

import rpcfast

FORMS = [np.array, np.asfortranarray, scipy.sparse.csr_array, oracles.Counted]
ODD = [0.0, -0.0, 5e-324, 1e-310, 1e-300, 1e-45, 1e-38, 1.0, 3.0, 1e30, 1e280]


@settings(max_examples=400)
@given(
    values=st.lists(st.sampled_from(ODD), min_size=1, max_size=4),
    size=st.sampled_from([1, 7, 90, 450]),
    rank=st.integers(0, 120),
    way=st.sampled_from(list(WAYS)),
    dtype=st.sampled_from([np.float32, np.float64]),
    seed=st.integers(0, 99),
)
def test_selection_ends_on_any_diagonal(values, size, rank, way, dtype, seed):
    with np.errstate(over="ignore"):
        diagonal = np.resize(np.array(values).astype(dtype), size)
    peak, least = float(diagonal.max()), 1e-33 if dtype is np.float32 else 1e-270
    if peak == np.inf or 0 < peak < least:
        with pytest.raises(ValueError, match=r"inf in|Rescale A"):
            WAYS[way](np.diag(diagonal), rank, seed)
        return
    approx = WAYS[way](np.diag(diagonal), rank, seed)
    assert (diagonal[approx.pivots] > 0).all()
    assert len(set(approx.pivots)) == approx.rank <= rank
    assert_allclose(approx.cholesky**2, np.diag(diagonal[approx.pivots]), 1e-5, 1e-44)
    if way in ADAPTIVE:
        assert approx.rank >= min(rank, (diagonal > least).sum())


@settings(max_examples=100)
@given(
    weights=st.lists(st.sampled_from([0.0, -0.0, 1.0]), min_size=1, max_size=4),
    size=st.sampled_from([2, 9, 90, 1500]),
    rule=st.sampled_from(["greedy", "rpcholesky"]),
)
def test_a_weight_of_zero_may_have_either_sign(weights, size, rule):
    weights = np.resize(weights, size) * (np.arange(size) < 40)
    found = rpcfast.pivoted_cholesky(np.eye(size), size, rule=rule, weights=weights, rng=0)
    assert sorted(found.pivots) == np.flatnonzero(weights).tolist()


def test_negative_zeros():
    assert rpcfast.rpcholesky(-np.zeros((600, 600)), 5).rank == 0
    A = np.diag([1.0] * 300 + [-0.0] * 300)
    assert rpcfast.pivoted_cholesky(A, 100, rule="greedy").rank == 100


def test_rounds_that_never_find_a_pivot_do_not_stop_selection(monkeypatch, generator, small_jobs):
    monkeypatch.setattr("rpcfast.cholesky.lazy._selector.Selector._round", lambda *_: None)
    A = oracles.psd(generator, 80, 10)
    assert rpcfast.rpcholesky(A, 20, rng=0).pivots.tolist() == oracles.race(A, 20, 0)[0].tolist()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("size", [2, 600])
def test_a_zero_diagonal_is_not_the_zero_matrix(form, size):
    for name, function in ON_MATRICES.items():
        if name != "expected_residual":
            with pytest.raises(rpcfast.NotPSDError, match=r"row \d"):
                function(form(1 - np.eye(size)))


@pytest.mark.parametrize("form", FORMS[:3])
@pytest.mark.parametrize("place", [(1500, 7), (7, 1500)])
def test_one_entry_beside_a_zero_diagonal(form, place):
    A = np.diag(1.0 * (np.arange(2000) != 7))
    A[place] = 1e-3
    with pytest.raises(rpcfast.NotPSDError, match="row 7 is 0"):
        rpcfast.select_pivots(form(A), 3)


@pytest.mark.parametrize("form", FORMS)
def test_a_residual_with_a_zero_diagonal_is_not_zero(form):
    A = np.array([[4.0, 2, 2], [2, 1, 0], [2, 0, 1]])
    with pytest.raises(rpcfast.NotPSDError, match="row 1 and row 2"):
        rpcfast.pivoted_cholesky(form(A), 3, rule="greedy")


def noisy(name):
    x = np.linspace(0, 1, 300)[:, None]
    if name == "years":
        t = np.random.default_rng(0).uniform(1958, 2002, (500, 1))
        return rbf_kernel(t), np.abs(rbf_kernel(t) - np.exp(-((t - t.T) ** 2))).max()
    if name == "gram":
        B = np.random.default_rng(0).normal(size=(300, 3))
        return (B @ B.T).round(6), 1e-6
    return np.exp(-12 * (x - x.T) ** 2).round(name), 10.0**-name


@pytest.mark.parametrize("name", [4, 6, 8, 10, "years", "gram"])
@pytest.mark.parametrize("way", WAYS)
def test_noise_in_the_entries_is_accepted_for_every_seed(way, name):
    A, noise = noisy(name)
    for seed in range(25 if way in ADAPTIVE else 3):
        approx = WAYS[way](A, 250, seed)
        assert approx.stop_reason == "exhausted"
        if way in ADAPTIVE:
            assert approx.trace_error < 20 * noise
            assert np.abs(A - approx.factor @ approx.factor.T).max() < 1000 * noise


@pytest.mark.parametrize("rank", [12, 16, 100])
def test_the_drivers_accept_noise(rank):
    for name, function in ON_MATRICES.items():
        if name in ("select", "ridge", "solve", "clustering", "pca", "quadrature"):
            assert np.isfinite(function(noisy(6)[0], rank)).all()


@pytest.mark.parametrize("way", ADAPTIVE)
def test_plainly_indefinite_matrices_are_refused_for_every_seed(way, generator):
    X, smooth = generator.normal(size=(300, 3)), noisy(10)[0]
    small_block = scipy.linalg.block_diag(1e6 * np.eye(5), [[1, 2], [2, 1]])
    for A in (sigmoid_kernel(X), smooth - 0.002 * np.eye(300), 1.0 * (smooth > 0.5), small_block):
        for seed in range(10):
            with pytest.raises(rpcfast.NotPSDError):
                WAYS[way](A, 250, seed)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("rank", [0, 2, 50])
def test_solve_refuses_a_matrix_that_is_not_symmetric(form, rank):
    A = np.eye(50)
    A[0, 1] = 1
    with pytest.raises(ValueError, match="not symmetric"):
        rpcfast.kernel_solve(form(A), np.ones(50), 0.1, rank=rank)


@pytest.mark.parametrize("form", FORMS)
def test_converged_speaks_of_the_system_as_given(form, generator):
    A, b = np.eye(50) + 1e-6 * generator.random((50, 50)), generator.normal(size=50)
    solution = rpcfast.kernel_solve(form(A), b, 0.1, tol=1e-12, rng=0)
    assert solution.converged
    assert np.linalg.norm(A @ solution.x + 0.1 * solution.x - b) < 1.1e-12 * np.linalg.norm(b)
