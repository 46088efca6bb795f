import dataclasses
import pickle

import numpy as np
import oracles
import pytest
import scipy.sparse.linalg
from numpy.testing import assert_allclose, assert_array_equal

import rpcfast


@pytest.fixture(params=[(float, 25), (complex, 25), (float, 0)])
def approx(request, generator):
    dtype, rank = request.param
    return rpcfast.rpcholesky(oracles.psd(generator, 80, dtype=dtype, decay=0.9), rank, rng=0)


def test_linear_algebra_agrees_with_the_dense_matrix(approx, generator):
    dense = approx.factor @ approx.factor.conj().T
    shifted = dense + 0.3 * np.eye(80)
    for b in (generator.normal(size=80), oracles.random_array(generator, (80, 3), complex)):
        assert_allclose(approx @ b, dense @ b, atol=1e-11)
        assert_allclose(b.T @ approx, b.T @ dense, atol=1e-11)
        assert_allclose(approx.solve(b, 0.3), np.linalg.solve(shifted, b), atol=1e-10)
        assert_allclose(approx.preconditioner(0.3) @ b, np.linalg.solve(shifted, b), atol=1e-10)
    assert approx.logdet(0.3) == pytest.approx(np.linalg.slogdet(shifted)[1])
    values, vectors = approx.eigh()
    assert_allclose(values, np.linalg.eigvalsh(dense)[80 - approx.rank :], atol=1e-10)
    assert_allclose((vectors * values) @ vectors.conj().T, dense, atol=1e-10)
    assert_allclose(vectors.conj().T @ vectors, np.eye(approx.rank), atol=1e-13)


def test_the_preconditioner_speeds_up_scipy(generator):
    dense = oracles.dense_kernel(generator.normal(size=(500, 2)))
    M = rpcfast.rpcholesky(dense, 100, rng=0).preconditioner(1e-4)
    system, b = dense + 1e-4 * np.eye(500), generator.normal(size=500)
    assert scipy.sparse.linalg.cg(system, b, M=M, maxiter=10)[1] == 0
    assert scipy.sparse.linalg.cg(system, b, maxiter=10)[1] != 0


@pytest.mark.parametrize("rank", [0, 1, 13, 30])
def test_truncating_equals_a_shorter_run(rank, generator):
    X = generator.normal(size=(200, 3))
    A = rpcfast.KernelMatrix(X)
    cut, short = rpcfast.rpcholesky(A, 30, rng=0).truncate(rank), rpcfast.rpcholesky(A, rank, rng=0)
    for name in ("pivots", "landmarks", "cholesky", "factor", "residual_diagonal", "trace_error"):
        assert_allclose(getattr(cut, name), getattr(short, name), atol=1e-12)
    assert_allclose(cut.transform(X), short.factor, atol=1e-11)


def test_transform_gives_the_rows_of_new_points(generator):
    X, new = generator.normal(size=(300, 12)), generator.normal(size=(77, 12))
    chosen = rpcfast.select_pivots(rpcfast.KernelMatrix(X, bandwidth=3.0), 40, rng=0)
    assert_array_equal(chosen.landmarks, X[chosen.pivots])
    cross = oracles.dense_kernel(new, X, bandwidth=3.0)
    assert_allclose(chosen.transform(new) @ chosen.cholesky.T, cross[:, chosen.pivots], atol=1e-13)
    explicit = rpcfast.select_pivots(oracles.dense_kernel(X, bandwidth=3.0), 40, rng=0)
    assert explicit.landmarks is None
    assert_allclose(explicit.transform(cross), chosen.transform(new), atol=1e-11)


@pytest.mark.parametrize("size", [50, 5000])
def test_a_result_is_frozen_and_keeps_no_training_data(size, generator):
    X = generator.normal(size=(size, 5))
    chosen = rpcfast.select_pivots(rpcfast.KernelMatrix(X), 10, rng=0)
    features = chosen.transform(X)
    assert not np.shares_memory(chosen.landmarks, X)
    assert len(pickle.dumps(chosen)) < 3000
    assert_array_equal(pickle.loads(pickle.dumps(chosen)).transform(X), features)
    assert repr(chosen) == "Selection(rank=10, stop_reason='rank')"
    with pytest.raises(dataclasses.FrozenInstanceError):
        chosen.pivots = None
