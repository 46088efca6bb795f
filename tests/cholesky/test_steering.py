"""Weights and a start, and the nested races of a large rank, beside the oracle."""

import dask.array as da
import hypothesis
import numpy as np
import oracles
import pytest
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg.lapack import dpstrf

import rpcfast
from rpcfast import KernelMatrix

X = np.random.default_rng(0).normal(size=(900, 4))
K = oracles.dense_kernel(X, None, "laplace", 3.0) * np.outer(*[np.linspace(1, 2, 900)] * 2)
UNIT = oracles.dense_kernel(X, None, "laplace", 3.0)
WEIGHTS = np.random.default_rng(1).exponential(size=900) ** 3 * (np.arange(900) % 3 > 0)
START = [3, 500, 17, 899, 250]
FORMS = {
    "array": (K, K),
    "points": (KernelMatrix(X, "laplace", bandwidth=3.0), UNIT),
    "dask": (KernelMatrix(da.from_array(X, (400, 4)), "laplace", bandwidth=3.0), UNIT),
}


@pytest.mark.parametrize("A, dense", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("weights, start", [(WEIGHTS, []), (np.ones(900), START), (WEIGHTS, START)])
def test_the_oracle(A, dense, weights, start, small_jobs):
    pivots, F = oracles.race(dense, 150, 4, weights, start)
    options = {"weights": weights, "start": start, "rng": 4}
    approx = rpcfast.rpcholesky(A, 150, **options)
    assert_array_equal(approx.pivots, pivots)
    assert_array_equal(rpcfast.select_pivots(A, 150, **options).pivots, pivots)
    assert_allclose(approx.factor, F, atol=1e-10)
    errors = 1 - np.cumsum(weights @ F**2) / (weights @ dense.diagonal())
    assert_allclose(approx.trace_errors, errors, atol=1e-12)
    for function in (rpcfast.rpcholesky, rpcfast.select_pivots):
        assert_array_equal(function(A, rtol=errors[60:62].mean(), **options).pivots, pivots[:62])


@pytest.mark.parametrize("A, dense", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("start", [[], [3]])
@pytest.mark.parametrize("as_if_large", [False, True])
def test_greedy_takes_the_largest_weight_times_residual(A, dense, start, as_if_large, request):
    if as_if_large:
        request.getfixturevalue("small_jobs")
    pivots, F = oracles.greedy(dense, 80, WEIGHTS, start)
    options = {"rule": "greedy", "weights": WEIGHTS, "start": start or None}
    approx = rpcfast.pivoted_cholesky(A, 80, **options)
    assert_array_equal(approx.pivots, pivots)
    assert_allclose(approx.factor, F, atol=1e-10)
    assert_array_equal(rpcfast.select_pivots(A, 80, **options).pivots, pivots)
    errors = 1 - np.cumsum(WEIGHTS @ F**2) / (WEIGHTS @ dense.diagonal())
    assert_allclose(approx.trace_errors, errors, atol=1e-12)
    assert rpcfast.select_pivots(A, rtol=errors[40:42].mean(), **options).rank == 42


def test_a_diverse_top_k_has_the_greatest_determinant_at_each_step(generator):
    items = generator.normal(size=(200, 30))
    quality = generator.lognormal(size=200)
    scaled = items * (quality / np.linalg.norm(items, axis=1))[:, None]
    chosen = []
    for _ in range(8):
        rows = scaled[[[*chosen, j] for j in range(200)]]
        chosen.append(np.linalg.det(rows @ rows.transpose(0, 2, 1)).argmax())
    A = KernelMatrix(items, "cosine")
    assert rpcfast.select_pivots(A, 8, rule="greedy", weights=quality**2).pivots.tolist() == chosen


EVERY_RULE = ["rpcholesky", "greedy", "uniform", "diagonal", "leverage", "exact_leverage", "dpp"]


@pytest.mark.parametrize("options", [*({"rule": rule} for rule in EVERY_RULE), {"beta": 2.0}])
def test_any_rule_selects_as_it_factors_and_fills_out(options):
    options = {"rule": "gibbs", "rng": 2, **options}
    A = K[:300, :300]
    out = np.full((300, 40), np.nan)
    approx = rpcfast.pivoted_cholesky(A, 40, out=out, **options)
    assert_array_equal(rpcfast.select_pivots(A, 40, **options).pivots, approx.pivots)
    assert_allclose(out @ out.T, oracles.nystrom(A, approx.pivots), atol=1e-10)


@pytest.mark.parametrize("function", [rpcfast.pivoted_cholesky, rpcfast.select_pivots])
@pytest.mark.parametrize("options", [{"weights": WEIGHTS}, {"start": [1]}])
def test_other_rules_refuse_steering(function, options):
    with pytest.raises(ValueError, match=r"weights and start.*uniform"):
        function(K, 10, rule="uniform", **options)


@hypothesis.given(st.integers(0, 999), st.integers(0, 6), st.sampled_from([1e-300, 1, 1e300]))
def test_small_matrices_at_any_scale_of_the_weights(seed, given, scale):
    generator = np.random.default_rng(seed)
    A, weights = oracles.psd(generator, 12, dtype=complex), generator.integers(0, 3, 12)
    start = generator.permutation(12)[:given]
    approx = rpcfast.rpcholesky(A, 9, weights=weights * scale, start=start, rng=seed)
    assert_array_equal(approx.pivots, oracles.race(A, 9, seed, weights, start)[0])


def test_a_start_is_kept_whole_and_its_repeats_are_dropped():
    assert sorted(rpcfast.rpcholesky(K, rtol=0.999, start=START * 2).pivots) == sorted(START)
    twins = KernelMatrix(np.vstack([X, X]))
    assert rpcfast.select_pivots(twins, 3, start=[1, 901], rng=0).pivots[0] == 1
    nothing = rpcfast.rpcholesky(K, 9, weights=np.zeros(900), start=START)
    assert (nothing.rank, nothing.stop_reason, nothing.trace_error) == (5, "exhausted", 0)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"weights": -WEIGHTS}, "weights must not be negative.*row"),
        ({"weights": WEIGHTS[1:]}, "weights"),
        ({"start": [900]}, "start"),
        ({"start": range(11)}, "start has 11 rows, but rank=10"),
        ({"start": [0], "method": "block"}, "need method='lazy'"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises((ValueError, IndexError), match=message):
        rpcfast.rpcholesky(K, 10, **options)


def test_heats_and_blocked_solves_at_their_real_sizes():
    Z = np.random.default_rng(0).normal(size=(2600, 6))
    pivots, F = oracles.race(oracles.dense_kernel(Z, None, "laplace", 9.0), 1500, 0)
    chosen = rpcfast.select_pivots(KernelMatrix(Z, "laplace", bandwidth=9.0), 1500, rng=0)
    assert_array_equal(chosen.pivots, pivots)
    assert_allclose(chosen.transform(Z), F, atol=1e-10)


@pytest.mark.parametrize("rule", ["rpcholesky", "greedy"])
@pytest.mark.parametrize("start", [range(200), [*range(100), *range(100)]])
def test_rows_of_a_start_that_are_skipped_still_count(rule, start, generator, tmp_path):
    A = rpcfast.KernelMatrix(generator.normal(size=(5000, 2)))
    for function in (rpcfast.select_pivots, rpcfast.pivoted_cholesky):
        chosen = function(A, 210, rule=rule, start=start, rng=0)
        assert chosen.rank < 210
        assert chosen.stop_reason == "rank"
        assert len(set(chosen.new_pivots) - set(start)) == 10
        rpcfast.save(chosen, tmp_path / "chosen")
        assert_array_equal(rpcfast.load(tmp_path / "chosen").new_pivots, chosen.pivots[-10:])
    assert_array_equal(chosen.truncate(chosen.rank - 3).new_pivots, chosen.new_pivots[:7])
    assert not len(chosen.truncate(5).new_pivots)


@pytest.mark.parametrize("as_if_large", [False, True])
def test_with_no_seed_greedy_takes_lapacks_pivots(as_if_large, request):
    if as_if_large:
        request.getfixturevalue("small_jobs")
    points = np.random.default_rng(0).random((900, 3))
    A = rpcfast.KernelMatrix(points, bandwidth=0.7)
    dense = oracles.dense_kernel(points, None, bandwidth=0.7)
    _, order, rank, _ = dpstrf(dense, 1e-6)
    for matrix in (A, dense, rpcfast.KernelMatrix(da.from_array(points, 250), bandwidth=0.7)):
        found = rpcfast.select_pivots(matrix, rule="greedy", diag_tol=1e-6)
        assert_array_equal(found.pivots, order[:rank] - 1)
    assert rpcfast.select_pivots(np.eye(900), 700, rule="greedy").pivots.tolist() == [*range(700)]
    assert rpcfast.select_pivots(np.eye(900), 1, rule="greedy", rng=0).pivots[0] != 0
