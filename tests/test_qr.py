from functools import partial

import numpy as np
import oracles
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal

import rpcfast

WAYS = {
    "random": rpcfast.rpqr,
    "block": partial(rpcfast.rpqr, block_size=8),
    "greedy": rpcfast.pivoted_qr,
    "uniform": partial(rpcfast.pivoted_qr, rule="uniform"),
    "gibbs": partial(rpcfast.pivoted_qr, rule="gibbs", beta=3),
}
every_way = pytest.mark.parametrize("way", WAYS)
both_fields = pytest.mark.parametrize("dtype", [float, complex])


def graded(generator, dtype, condition):
    U, V = (np.linalg.qr(oracles.random_array(generator, (n, 40), dtype))[0] for n in (70, 90))
    return (U * np.geomspace(1, 1 / condition, 40)) @ V.conj().T


@every_way
@both_fields
@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_q_is_orthonormal_at_condition_1e12(way, dtype, scale, generator):
    B = graded(generator, dtype, 1e12)
    qr = WAYS[way](scale * B, 40, rng=0)
    assert qr.rank == 40
    assert_allclose(qr.q.conj().T @ qr.q, np.eye(40), atol=2e-15)
    assert_allclose(qr.q @ qr.r / scale, B, atol=1e-13)
    assert not np.tril(qr.r[:, qr.pivots], -1).any()


@both_fields
@pytest.mark.parametrize("condition", [10, 1e10])
def test_greedy_matches_lapack(dtype, condition, generator):
    B = graded(generator, dtype, condition)
    _, R, order = scipy.linalg.qr(B, pivoting=True)
    qr = rpcfast.pivoted_qr(B, 38)
    assert_array_equal(qr.pivots, order[:38])
    assert_allclose(np.abs(qr.r[:, order]), np.abs(R[:38]), atol=1e-13)


@every_way
@both_fields
def test_qr_of_b_is_cholesky_of_its_gram_matrix(way, dtype, generator):
    B = graded(generator, dtype, 100)
    qr = WAYS[way](B, 17, rng=0)
    F = rpcfast.nystrom(B.conj().T @ B, qr.pivots).factor
    assert_allclose(qr.r.conj().T @ qr.r, F @ F.conj().T, atol=1e-13)


@every_way
def test_rank_runs_out(way, generator):
    B = np.tile(generator.normal(size=(30, 4)), 5).astype(np.float32)
    assert (WAYS[way](B, 99, rng=0).rank, WAYS[way](B, 2).q.dtype) == (4, np.float32)
    assert WAYS[way](np.zeros((3, 4)), 2).r.shape == (0, 4)


def test_random_pivots_follow_the_law_of_rpcholesky(generator):
    B = generator.normal(size=(9, 4))
    draws = [rpcfast.rpqr(B, 2, rng=seed).pivots for seed in range(1500)]
    assert oracles.chi_squared(draws, oracles.sequence_law(B.T @ B, 2)) > 1e-3


@every_way
@pytest.mark.parametrize("dtype", [float, np.float32, complex])
@pytest.mark.parametrize("rows", [5, 2000])
def test_a_small_difference_of_large_columns_adds_no_rank(way, dtype, rows, generator):
    for seed in range(20):
        revenue = generator.normal(1e5, 1e4, rows).round()
        profit = generator.normal(100, 30, rows).round()
        B = np.column_stack([revenue, revenue - profit, profit]).astype(dtype)
        assert WAYS[way](B, 3, rng=seed).rank == 2


@pytest.mark.parametrize("way", ["greedy", "random"])
@pytest.mark.parametrize("width", [40, 151])
def test_copies_that_differ_by_rounding_add_no_rank(way, width, generator):
    for seed in range(4):
        rows = np.repeat(generator.normal(size=(31, width)), 9, axis=0)
        rows += 1e-13 * generator.normal(size=rows.shape)
        for B in (rows, rows.T):
            assert WAYS[way](B, 999, rng=seed).rank == np.linalg.matrix_rank(B) == 31


@pytest.mark.parametrize("way", ["greedy", "random"])
@pytest.mark.parametrize("dtype", [float, np.float32, complex, np.complex64])
def test_the_rank_is_that_of_the_svd_whatever_the_units(way, dtype, generator):
    field = np.result_type(dtype, float).type
    for seed in range(40):
        shape = generator.integers(12, [300, 40])
        rank = generator.integers(1, 13)
        U, V = (np.linalg.qr(oracles.random_array(generator, (n, rank), field))[0] for n in shape)
        plain = (U * np.geomspace(1, 1e-3, rank)) @ V.T
        units = 10 ** generator.uniform(-20, 20, shape[1])
        B = (plain * units).astype(dtype)
        qr = WAYS[way](B, 99, rng=seed)
        assert qr.rank == np.linalg.matrix_rank(plain) == rank
        errors = np.linalg.norm(qr.q.astype(field) @ qr.r - B, axis=0)
        assert errors.max() < 100 * np.finfo(dtype).eps * np.linalg.norm(plain * units)


@every_way
def test_a_tall_float32_matrix_keeps_its_small_independent_parts(way, generator):
    B = (1000 + generator.normal(size=(20_000, 6))) * np.geomspace(1e-20, 1e20, 6)
    assert WAYS[way](B.astype(np.float32), 6, rng=0).rank == 6


@every_way
def test_nearly_dependent_pivots_hide_no_column(way, generator):
    a, b, c = np.linalg.qr(generator.normal(size=(50, 3)))[0].T
    B = np.column_stack([a, a + 4e-14 * b, b + c / 10])
    for seed in range(20):
        qr = WAYS[way](B, 3, rng=seed)
        assert_allclose(qr.q @ qr.r, B, atol=1e-13)


def test_with_no_seed_greedy_takes_the_lowest_of_equal_columns():
    assert rpcfast.pivoted_qr(np.eye(30), 30).pivots.tolist() == [*range(30)]


@every_way
def test_a_direction_that_is_faint_in_each_of_many_columns_counts(way, generator):
    U, V = (np.linalg.qr(generator.normal(size=(n, 21)))[0] for n in (80, 4000))
    B = (U * np.append(np.ones(20), 1e-10)) @ V.T
    qr = WAYS[way](B, 60, rng=0)
    assert qr.rank == np.linalg.matrix_rank(B) == 21
    assert np.linalg.norm(qr.q @ qr.r - B) < 1e-12


@every_way
def test_rounded_entries_add_next_to_no_rank_to_columns_of_unlike_lengths(way, generator):
    B = generator.normal(size=(60, 10)) @ generator.normal(size=(10, 1500))
    B = (B * 10 ** generator.uniform(-1, 1, 1500)).round(11)
    # Beside its own length, the very shortest column can be off by more than rounding.
    assert np.linalg.matrix_rank(B) == 10 <= WAYS[way](B, 60, rng=0).rank <= 12


@pytest.mark.parametrize("way", ["greedy", "random"])
@both_fields
def test_a_steady_decay_ends_near_the_rank_of_the_svd(way, dtype, generator):
    U, V = (np.linalg.qr(oracles.random_array(generator, (n, 96), dtype))[0] for n in (120, 3000))
    B = (U * np.geomspace(1, 1e-16, 96)) @ V.T  # six to a decade
    assert abs(WAYS[way](B, 96, rng=0).rank - np.linalg.matrix_rank(B)) <= 4


@every_way
def test_q_is_orthonormal_where_a_columns_square_is_denormal(way, generator):
    q = WAYS[way](generator.normal(size=(20, 2)) * [1, 1e-160], 2, rng=0).q
    assert_allclose(q.T @ q, np.eye(2), atol=1e-14)
