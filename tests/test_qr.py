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
