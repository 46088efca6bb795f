import numpy as np
import oracles
import pytest
import ways
from numpy.testing import assert_allclose, assert_array_equal

import rpcfast
from rpcfast.cholesky.lazy._plan import Plan

every_method = pytest.mark.parametrize("method", ["lazy", "simple", "block"])


@pytest.mark.parametrize(
    "factor",
    [
        rpcfast.rpcholesky,
        lambda A, rank, rng: ways.race(A, Plan("rounds", pool_size=2), rank, rng=rng),
        lambda A, rank, rng: rpcfast.rpcholesky(A, rank, method="simple", rng=rng),
    ],
    ids=["plain", "rounds", "simple"],
)
def test_pivot_sequences_follow_the_exact_law(factor):
    A = np.array([[4.0, 3, 1, 0], [3, 4, 0, 1], [1, 0, 3, -2], [0, 1, -2, 5]])
    draws = [factor(A, 3, rng=seed).pivots for seed in range(3000)]
    assert oracles.chi_squared(draws, oracles.sequence_law(A, 3)) > 1e-3
    stale = oracles.sequence_law(np.diag(A.diagonal()), 3)
    assert oracles.chi_squared(draws, stale) < 1e-3, "the test cannot tell the laws apart"


def test_a_block_is_drawn_independently_from_one_residual():
    weights = np.array([1.0, 2.0, 3.0, 4.0])
    A = np.outer(weights, weights) ** 0.5  # rank one: only the larger of two draws is kept
    draws = [rpcfast.rpcholesky(A, 2, method="block", rng=seed).pivots for seed in range(2000)]
    below = np.cumsum([0, *weights / 10])
    assert oracles.chi_squared(draws, {(i,): p for i, p in enumerate(np.diff(below**2))}) > 1e-3


@every_method
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64, np.complex128])
@pytest.mark.parametrize("form", [np.asarray, oracles.Counted])
def test_factor_is_the_nystrom_formula(method, dtype, form, instruction_set, generator, small_jobs):
    A = oracles.psd(generator, 130, dtype=dtype, decay=0.98)
    extra = {"block_size": 7} if method == "block" else {}
    given = form(A)
    approx = rpcfast.rpcholesky(given, 41, method=method, rng=1, **extra)
    F, L, S = approx.factor, approx.cholesky, approx.pivots
    tolerance = 100 * np.finfo(dtype).eps * np.abs(A).max()
    assert (F.dtype, F.shape, approx.stop_reason) == (dtype, (130, 41), "rank")
    assert_allclose(F @ F.conj().T, oracles.nystrom(A.astype(complex), S), atol=tolerance)
    assert_array_equal(F[S], np.tril(L))
    explained = np.cumsum(np.abs(F.astype(complex)) ** 2, axis=1)
    assert_allclose(approx.residual_diagonal, A.diagonal().real - explained[:, -1], atol=tolerance)
    assert_allclose(approx.trace_errors, 1 - explained.sum(0) / A.trace().real, atol=tolerance / 10)
    assert getattr(given, "total", 0) <= 42 * 130


@pytest.mark.parametrize("order", ["C", "F"])
def test_simple_with_columns_on_threads_and_gemv_in_pieces(order, generator):
    X, out = generator.normal(size=(45_001, 100)), np.empty((45_001, 24), order=order)
    A = rpcfast.KernelMatrix(X, bandwidth=10.0)
    approx = rpcfast.rpcholesky(A, 24, method="simple", out=out, rng=0, n_threads=2)
    columns = oracles.dense_kernel(X, X[approx.pivots], bandwidth=10.0)
    assert_allclose(out @ np.linalg.cholesky(columns[approx.pivots]).T, columns, atol=1e-13)


@pytest.mark.parametrize("method", ["lazy", "simple", "block", "select"])
@pytest.mark.parametrize("size", [300, 2500])
@pytest.mark.parametrize("tolerance", [{"rtol": 0.3}, {"rtol": 1e-4}, {"diag_tol": 1e-2}])
def test_a_run_stops_at_the_first_rank_that_meets_a_tolerance(method, size, tolerance, generator):
    A = rpcfast.KernelMatrix(generator.normal(size=(size, 3)), bandwidth=1.0)
    long = rpcfast.rpcholesky(A, size // 2 + 150, method=method.replace("select", "lazy"), rng=4)
    residuals = 1 - np.cumsum(long.factor**2, axis=1)
    curve = residuals.mean(axis=0) if "rtol" in tolerance else residuals.max(axis=0)
    rank = np.argmax(curve <= next(iter(tolerance.values()))) + 1
    if method == "select":
        short = rpcfast.select_pivots(A, rng=4, **tolerance)
    else:
        short = rpcfast.rpcholesky(A, method=method, rng=4, **tolerance)
    assert short.stop_reason == "tolerance"
    if method == "block" and size == 300:  # blocks shrink near the cap, so only check the rule
        assert short.truncate(short.rank - 1).trace_error > tolerance.get("rtol", 0)
        return
    assert_array_equal(short.pivots, long.pivots[:rank])
    if method != "select":
        assert_allclose(short.factor, long.factor[:, :rank], atol=1e-9)
        assert_allclose(short.residual_diagonal, residuals[:, rank - 1], atol=1e-12)


@every_method
@pytest.mark.parametrize("size", [60, 3000])
def test_the_first_limit_reached_ends_a_run(method, size, generator):
    A = rpcfast.KernelMatrix(generator.normal(size=size), bandwidth=2.0)

    def outcome(*rank, **tolerances):
        approx = rpcfast.rpcholesky(A, *rank, method=method, rng=0, **tolerances)
        return approx.rank, approx.stop_reason

    assert outcome(3, rtol=1e-12) == (3, "rank")
    assert outcome(rtol=1) == outcome(diag_tol=1) == (0, "tolerance")
    assert outcome(0) == (0, "rank")
    assert outcome(rtol=1e-3, diag_tol=1e-9) == outcome(rtol=1e-3)
    assert outcome(rtol=0)[1] == outcome(10**9)[1] == "exhausted"


def test_a_reported_error_used_as_rtol_gives_the_same_rank(generator):
    for size in (100, 3000):
        A = rpcfast.KernelMatrix(generator.normal(size=(size, 4)), bandwidth=1.0)
        errors = rpcfast.rpcholesky(A, 60, rng=0).trace_errors
        for rank in (1, 7, 60):
            assert rpcfast.rpcholesky(A, rtol=errors[rank - 1] * (1 + 1e-12), rng=0).rank == rank


@every_method
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("layout", ["C", "F", "strided", "memmap"])
def test_out_holds_the_factor(method, dtype, layout, generator, tmp_path, small_jobs):
    A = oracles.psd(generator, 90, 17, dtype)
    out = {
        "C": lambda: np.ones((90, 20), dtype),
        "F": lambda: np.ones((90, 20), dtype, order="F"),
        "strided": lambda: np.ones((180, 60), dtype)[::-2, ::3],
        "memmap": lambda: np.memmap(tmp_path / "F", dtype, "w+", shape=(90, 20)),
    }[layout]()
    approx = rpcfast.rpcholesky(A, 20, method=method, out=out, rng=0)
    assert np.shares_memory(approx.factor, out)
    assert_allclose(out @ out.conj().T, A, atol=1e-9)
    assert_array_equal(out[:, approx.rank :], 0)


@every_method
def test_progress_shows_a_bar_and_changes_nothing(method, generator, capsys):
    A = rpcfast.KernelMatrix(generator.normal(size=(900, 3)))
    quiet = rpcfast.rpcholesky(A, 50, method=method, rng=0)
    assert capsys.readouterr() == ("", "")
    shown = rpcfast.rpcholesky(A, 50, method=method, rng=0, progress=True)
    assert "50/50" in capsys.readouterr().err
    assert_array_equal(shown.factor, quiet.factor)
