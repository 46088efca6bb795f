"""``shift=`` gives what the shifted array gives."""

import dask.array as da
import numpy as np
import oracles
import pytest
import ways
from numpy.testing import assert_allclose, assert_array_equal

import rpcfast
from rpcfast import KernelMatrix
from rpcfast.cholesky.lazy._plan import Plan

X = np.random.default_rng(0).normal(size=(300, 2))
K = oracles.dense_kernel(X, bandwidth=2.0)
SHIFTS = {"one": 0.01, "each": np.random.default_rng(1).uniform(0, 0.1, 300)}
KINDS = {
    "points": KernelMatrix(X, bandwidth=2.0),
    "callable": KernelMatrix(X, lambda P, Q: oracles.dense_kernel(P, Q, bandwidth=2.0)),
    "array": K,
    "protocol": oracles.Counted(K),
    "columns": rpcfast.ColumnMatrix(K.diagonal(), lambda J: K[:, J]),
}
CALLS = {
    "lazy": lambda A, **o: rpcfast.rpcholesky(A, 100, rng=0, **o),
    "rtol": lambda A, **o: rpcfast.rpcholesky(A, rtol=0.008, rng=0, **o),
    "simple": lambda A, **o: rpcfast.rpcholesky(A, 100, method="simple", rng=0, **o),
    "block": lambda A, **o: rpcfast.rpcholesky(A, 100, method="block", block_size=9, rng=0, **o),
    "rows first": lambda A, **o: rpcfast.rpcholesky(A, 100, start=[4, 9, 4], rng=0, **o),
    "nystrom": lambda A, **o: rpcfast.nystrom(A, np.arange(0, 300, 3), **o),
} | {
    rule: lambda A, rule=rule, **o: rpcfast.pivoted_cholesky(A, 100, rule=rule, rng=0, **o)
    for rule in ("greedy", "uniform", "diagonal", "leverage", "exact_leverage", "dpp")
}


def check(approx, shifted):
    F = np.asarray(approx.factor)
    residual = shifted - F @ F.T
    assert_allclose(residual[:, approx.pivots], 0, atol=1e-12)
    assert_allclose(approx.residual_diagonal, residual.diagonal(), atol=1e-12)
    assert approx.trace_error == pytest.approx(residual.trace() / shifted.trace(), abs=1e-12)


@pytest.mark.filterwarnings("ignore:.*needs all 300 columns")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shift", SHIFTS)
@pytest.mark.parametrize("call", CALLS)
def test_every_kind_and_rule(kind, shift, call):
    shifted = K + SHIFTS[shift] * np.eye(300)
    approx = CALLS[call](KINDS[kind], shift=SHIFTS[shift])
    check(approx, shifted)
    expected = CALLS[call](shifted)
    if call not in ("block", "dpp"):  # whose draws hang on rounding
        assert set(approx.pivots) == set(expected.pivots)
    assert approx.rank > 50  # A alone has run out by then


@pytest.mark.parametrize("way", ["plain", "rounds", "folding"])
@pytest.mark.parametrize("rule", ["rpcholesky", "greedy"])
def test_the_rank_never_runs_out(way, rule):
    approx = ways.race(K, Plan(way), 300, rule=rule, shift=1e-9, rng=0)
    assert approx.stop_reason == "rank"
    check(approx, K + 1e-9 * np.eye(300))


@pytest.mark.parametrize("shift", [*SHIFTS.values(), da.from_array(SHIFTS["each"], 70)])
@pytest.mark.parametrize("call", ["lazy", "rtol", "rows first", "nystrom", "greedy", "uniform"])
def test_on_dask(shift, call):
    approx = CALLS[call](KernelMatrix(da.from_array(X, 110), bandwidth=2.0), shift=shift)
    check(approx, K + np.asarray(shift) * np.eye(300))
    assert_array_equal(approx.pivots, CALLS[call](KINDS["points"], shift=np.asarray(shift)).pivots)


def test_a_shift_mends_a_matrix_that_is_slightly_indefinite(generator):
    B = generator.normal(size=(2500, 3))
    B[0] = 0
    A = B @ B.T - 0.01 * np.eye(2500)
    with pytest.raises(rpcfast.NotPSDError):
        rpcfast.rpcholesky(A, rtol=0.003, rng=0)
    check(rpcfast.rpcholesky(A, rtol=0.003, shift=0.02, rng=0), A + 0.02 * np.eye(2500))


def test_new_points_have_no_shift():
    approx = rpcfast.rpcholesky(KINDS["points"], 40, shift=0.1, rng=0)
    expected = np.linalg.solve(approx.cholesky, K[approx.pivots]).T
    assert_allclose(approx.transform(X), expected, atol=1e-12)


def test_single_precision_stays_single():
    for A in (KernelMatrix(X.astype(np.float32), bandwidth=2.0), K.astype(np.float32)):
        F = rpcfast.rpcholesky(A, 300, shift=SHIFTS["each"] + 0.01, rng=0).factor
        assert F.dtype == np.float32
        assert_allclose(F @ F.T, K + np.diag(SHIFTS["each"] + 0.01), atol=1e-5)


@pytest.mark.parametrize(
    "shift", [-1, np.nan, np.inf, 1j, "0.1", np.ones(299), np.ones((300, 2)), -np.eye(300)[7]]
)
def test_a_bad_shift_is_refused(shift):
    with pytest.raises((ValueError, TypeError), match="shift"):
        rpcfast.rpcholesky(K, 5, shift=shift)
