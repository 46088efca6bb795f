"""The paper's theorems, checked by seeded simulation."""

import math

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose

import rpcfast
from rpcfast import gallery, theory


def mean_error(A, rank, rule="rpcholesky", trials=40):
    runs = (rpcfast.pivoted_cholesky(A, rank, rule=rule, rng=seed) for seed in range(trials))
    return np.mean([run.trace_error for run in runs])


def test_the_bounds_by_hand():
    eigenvalues = [450, 450] + [0.1] * 1000  # r = 2 leaves eta = 0.1
    expected = {
        "rpcholesky": 4 + 2 * math.log(20),
        "greedy": 0.85 * 1002,
        "uniform": 22,
        "diagonal": 22,
        "dpp": 5,
        "leverage": 390 * math.log(240),
    }
    for rule, bound in expected.items():
        assert theory.pivots_needed(eigenvalues, 2, 0.5, rule=rule) == math.ceil(bound)
    assert theory.pivots_needed([1, 1e-30], 1, 0.5) == math.ceil(3 + math.log(4))
    assert theory.pivots_needed([3, 2, 0, 0], 2, 0.1) == 2
    assert theory.optimal_error(eigenvalues, 2) == pytest.approx(0.1)
    assert theory.dpp_error([3, 2, 0], 2) == theory.optimal_error([0, 0], 1) == 0


@pytest.mark.parametrize("r, eps", [(2, 0.2), (5, 1.0), (10, 0.5)])
def test_the_main_theorem_and_its_corollary_for_qr(r, eps, generator):
    B = generator.normal(size=(200, 250)) * np.arange(1, 201)[:, None] ** -1.0
    eigenvalues = np.linalg.eigvalsh(B.T @ B)
    rank, bound = (
        theory.pivots_needed(eigenvalues, r, eps),
        (1 + eps) * theory.optimal_error(eigenvalues, r),
    )
    assert mean_error(B.T @ B, rank) <= bound < mean_error(B.T @ B, r // 2)
    runs = (rpcfast.rpqr(B, rank, rng=seed) for seed in range(20))
    assert np.mean([np.sum((B - qr.q @ qr.r) ** 2) for qr in runs]) <= bound * np.sum(B**2)


def test_the_expected_residual(generator):
    A = oracles.psd(generator, 5, dtype=complex)
    expected = theory.expected_residual(A)
    exact = sum(
        p * (A - oracles.nystrom(A, list(S))) for S, p in oracles.sequence_law(A, 1).items()
    )
    assert_allclose(expected, exact, atol=1e-13)
    seen = np.array([A - rpcfast.rpcholesky(A, 1, rng=seed) @ np.eye(5) for seed in range(2000)])
    assert (np.abs(seen.mean(axis=0) - expected) < 4 * seen.std(axis=0) / 2000**0.5).all()


@pytest.mark.parametrize("rank", [1, 2, 4])
def test_error_doubling(rank, generator):
    A = oracles.psd(generator, 60, decay=0.5)
    optimal = theory.optimal_error(np.linalg.eigvalsh(A), rank)
    assert optimal < mean_error(A, rank, trials=1500) <= 2**rank * optimal


@pytest.mark.parametrize("rule", ["rpcholesky", "greedy", "dpp"])
def test_exact_recovery_at_the_true_rank(rule, generator):
    A = oracles.psd(generator, 200, 12)
    assert_allclose(rpcfast.pivoted_cholesky(A, 12, rule=rule, rng=0) @ np.eye(200), A, atol=1e-10)


@pytest.mark.parametrize(
    "rule, A, r",
    [("greedy", gallery.greedy_worst_case(), 2), ("uniform", gallery.uniform_worst_case(), 3)],
)
def test_a_rule_fails_on_its_worst_case_where_rpcholesky_does_not(rule, A, r):
    eigenvalues = np.linalg.eigvalsh(A)
    rank, bound = (
        theory.pivots_needed(eigenvalues, r, 0.5),
        1.5 * theory.optimal_error(eigenvalues, r),
    )
    assert mean_error(A, rank) <= bound
    assert mean_error(A, rank, rule) > 3 * bound


@pytest.mark.parametrize("rule", ["rpcholesky", "greedy"])
def test_no_rule_beats_the_lower_bound(rule):
    A = gallery.nystrom_worst_case()
    assert mean_error(A, 9, rule, 5) > 1.25 * theory.optimal_error(np.linalg.eigvalsh(A), 3)


def test_smile_and_spiral():
    smile, spiral = gallery.smile(), gallery.spiral()
    assert (np.hypot(np.abs(smile.points[:, 0]) - 4, smile.points[:, 1] - 4) <= 1).sum() == 200
    assert 2e-8 < mean_error(smile, 100, trials=10) < 4e-7
    assert mean_error(smile, 100, "uniform", 10) > 1e-3
    assert mean_error(spiral, 100, "greedy", 5) > 1.5 * mean_error(spiral, 100, trials=5)
