"""Each way to run the race gives the oracle's pivots, and the plan says which is taken."""

import math
import sys
from functools import partial

import hypothesis
import numpy as np
import oracles
import pytest
import scipy.linalg
import scipy.sparse
import threadpoolctl
import ways
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import rpcfast
from rpcfast import KernelMatrix
from rpcfast.cholesky._stopping import Stopping
from rpcfast.cholesky.lazy._plan import Plan, Shape

RULES = ["rpcholesky", "greedy"]
X = np.random.default_rng(0).normal(size=(700, 12))
K = oracles.dense_kernel(X, None, bandwidth=3.0) * np.outer(*[np.linspace(1, 2, 700)] * 2)
GRID = np.indices((24, 24)).reshape(2, -1).T * 1.0


def expected(A, rank, rule, seed):
    return oracles.race(A, rank, seed) if rule == "rpcholesky" else oracles.greedy(A, rank)


PLANS = {
    "plain": Plan("plain"),
    "rounds": Plan("rounds"),
    "small pools": Plan("rounds", pool_size=7),
    "folding": Plan("folding"),
    "columns": Plan("columns", pool_size=50, nested_from=math.inf),
}


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("rank", [1, 63, 64, 65, 200])
@pytest.mark.parametrize("name", PLANS)
def test_every_way_beside_the_oracle(name, rank, rule, caplog, instruction_set):
    plan = PLANS[name]
    A = rpcfast.ColumnMatrix(K.diagonal(), lambda J: K[:, J]) if name == "columns" else K
    approx, taken = ways.logged(caplog, partial(ways.race, A, plan, rank, rule=rule, rng=3))
    assert taken == [plan.way]
    pivots, F = expected(K, rank, rule, 3)
    assert_array_equal(approx.pivots, pivots)
    assert_allclose(approx.factor, F, atol=1e-11)
    assert_allclose(approx.residual_diagonal, K.diagonal() - (F**2).sum(axis=1), atol=1e-11)
    assert_allclose(approx.trace_errors, 1 - np.cumsum((F**2).sum(axis=0)) / K.trace(), atol=1e-12)
    assert_allclose(approx.cholesky, F[pivots], atol=1e-11)
    for held_rank in (0, math.inf):
        chosen = ways.race(
            A, plan._replace(held_rank=held_rank), rank, rule=rule, keep=False, rng=3
        )
        assert_array_equal(chosen.pivots, pivots)
        assert_allclose(chosen.cholesky, F[pivots], atol=1e-11)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("held_rank", [0, 20, 50, 100])
@pytest.mark.parametrize("stop", [{"rtol": 0.1}, {"diag_tol": 0.5}])
def test_selection_lets_go_of_a_factor_that_outgrows_its_room(rule, held_rank, stop):
    A = KernelMatrix(np.random.default_rng(0).normal(size=(3000, 6)), bandwidth=1.7)
    plan = Plan("rounds", held_rank=held_rank)
    chosen = ways.race(A, plan, rule=rule, keep=False, rng=1, **stop)
    assert chosen.rank > 100
    assert_array_equal(chosen.pivots, ways.race(A, PLANS["plain"], rule=rule, rng=1, **stop).pivots)


GB = 1e9


@pytest.mark.parametrize(
    "shape, rule, stop, memory, way",
    [
        (Shape(60, foldable=True), "greedy", {"rank": 10}, GB, "plain"),
        (Shape(399, foldable=True), "greedy", {"rank": 399}, GB, "plain"),
        (Shape(400, foldable=True), "rpcholesky", {"rank": 400}, GB, "folding"),
        (Shape(700, foldable=True), "greedy", {"rank": 419}, GB, "plain"),
        (Shape(700, foldable=True), "greedy", {"rank": 420}, GB, "folding"),
        (Shape(700, foldable=True), "greedy", {"rank": 420}, 1e7, "plain"),
        (Shape(700, foldable=True, started=1), "greedy", {"rank": 420}, GB, "rounds"),
        (Shape(1000, row_bytes=96), "rpcholesky", {"rank": 20}, GB, "plain"),
        (Shape(1000, row_bytes=96, at_hand=False), "rpcholesky", {"rank": 20}, GB, "rounds"),
        (Shape(30_000, row_bytes=96), "rpcholesky", {"rank": 100}, GB, "rounds"),
        (Shape(40_000, row_bytes=640), "greedy", {"rank": 100}, GB, "rounds"),
        (Shape(10**6, row_bytes=16), "greedy", {"rank": 20}, GB, "plain"),
        (Shape(10**6, row_bytes=16), "greedy", {"rank": 20}, GB / 2, "rounds"),
        (Shape(10**6, row_bytes=16, keep=False), "greedy", {"rank": 20}, GB, "rounds"),
        (Shape(10**6, row_bytes=16, has_out=True), "greedy", {"rank": 20}, GB, "rounds"),
        (Shape(2048, by_columns=True), "rpcholesky", {"rtol": 0.1}, GB, "plain"),
        (Shape(2049, by_columns=True), "rpcholesky", {"rtol": 0.1}, GB, "columns"),
    ],
)
def test_the_plan(shape, rule, stop, memory, way):
    stopping = Stopping(shape.size, stop.get("rank"), stop.get("rtol"))
    plans = [Plan.of(shape, rule, stopping, threads, memory) for threads in (1, 2, 64)]
    assert {plan._replace(threads=1) for plan in plans} == {plans[0]}
    assert plans[0].way == way


def test_greedy_selection_holds_a_factor_only_if_it_fits_well():
    shape, stopping = Shape(10**5, row_bytes=800, keep=False), Stopping(10**5, 1000)
    assert Plan.of(shape, "greedy", stopping, 2, 3.3 * GB).held_rank >= 1000
    assert Plan.of(shape, "greedy", stopping, 2, 3.1 * GB).held_rank == 0
    assert Plan.of(shape, "rpcholesky", stopping, 2, 100 * GB).held_rank == 0


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("size, rank, way", [(60, 10, "plain"), (700, 420, "folding")])
def test_the_logger_shows_the_plan(size, rank, way, rule, caplog):
    A = K[:size, :size]
    call = partial(rpcfast.pivoted_cholesky, A, rank, rule=rule, rng=1)
    approx, taken = ways.logged(caplog, call)
    assert taken == [way]
    assert_array_equal(approx.pivots, expected(A, rank, rule, 1)[0])


def test_greedy_selection_reads_no_entry_twice():
    A = oracles.Counted(oracles.dense_kernel(X[:, :3], None, bandwidth=0.7))
    chosen = rpcfast.select_pivots(A, 150, rule="greedy")
    assert A.reads.max() == 1
    assert chosen.entries_evaluated == A.total <= 151 * 700


@pytest.mark.parametrize("rule", RULES)
def test_a_large_factor_is_widened_in_place(rule):
    """Its rows move in waves as the rank grows, on several threads."""
    A = KernelMatrix(np.random.default_rng(0).normal(size=(20_011, 5)), bandwidth=1.5)
    widened, whole = (
        ways.race(A, PLANS["rounds"], 300, rule=rule, out=out, rng=0, n_threads=3)
        for out in (None, np.empty((20_011, 300)))
    )
    assert widened.factor.flags.c_contiguous
    assert_array_equal(widened.factor, whole.factor)


@pytest.mark.limits_memory
@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a child may inherit its peak")
def test_a_rank_that_runs_out_touches_little_of_its_factor():
    printed = oracles.run_python("""
        import numpy as np, rpcfast
        def peak():
            return 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
        A = rpcfast.KernelMatrix(np.random.default_rng(0).normal(size=(200_000, 32)), "linear")
        before = peak()
        F = rpcfast.rpcholesky(A, 1000, rng=0).factor
        print(F.shape[1], (peak() - before) / F.nbytes)
    """)
    rank, share = map(float, printed.split())
    assert rank == 32
    assert 1 <= share <= 3


@hypothesis.settings(max_examples=60)
@hypothesis.given(
    size=st.integers(1, 900),
    dim=st.sampled_from([1, 2, 7]),
    dtype=st.sampled_from("fd"),
    rule=st.sampled_from(RULES),
    weighted=st.booleans(),
    seed=st.integers(0, 99),
)
def test_looking_ahead_changes_no_bit(size, dim, dtype, rule, weighted, seed):
    """The guesses mostly hold in many dimensions, and fail in one. Tiles make none."""
    generator = np.random.default_rng(seed)
    A = KernelMatrix(generator.normal(size=(size, dim)).astype(dtype), "laplace", bandwidth=3.0)
    weights = generator.integers(3, size=size) if weighted else None
    options = {"rule": rule, "weights": weights, "rng": seed}
    found = [ways.race(A, PLANS[way], 90, **options) for way in ("plain", "rounds")]
    assert_array_equal(found[0].pivots, found[1].pivots)
    assert_array_equal(found[0].factor, found[1].factor)


@pytest.mark.parametrize("rule", RULES)
def test_looking_ahead_early_in_a_large_factor(rule, instruction_set):
    A = KernelMatrix(np.random.default_rng(0).normal(size=(60_001, 6)), bandwidth=2.0)
    found = [ways.race(A, PLANS[way], 20, rule=rule, rng=0) for way in ("plain", "rounds")]
    assert_array_equal(found[0].pivots, found[1].pivots)
    assert_allclose(found[0].factor, found[1].factor, atol=1e-13)


@hypothesis.settings(max_examples=12)
@hypothesis.given(
    size=st.integers(20_000, 30_000),
    dim=st.sampled_from([1, 2, 3]),
    dtype=st.sampled_from("fd"),
    kernel=st.sampled_from(["gaussian", "laplace"]),
    layout=st.sampled_from(["scattered", "sorted", "repeated", "weighted"]),
    rule=st.sampled_from(RULES),
    seed=st.integers(0, 99),
)
def test_strips_and_their_threads_change_no_bit(size, dim, dtype, kernel, layout, rule, seed):
    generator = np.random.default_rng(seed)
    points = generator.normal(size=(size, dim)).astype(dtype)
    if layout == "sorted":
        points.sort(axis=0)
    elif layout == "repeated":
        points = points.round(1)
    weights = generator.integers(3, size=size) if layout == "weighted" else None
    A = KernelMatrix(points, kernel, bandwidth=0.5)
    options = {"rule": rule, "weights": weights, "rng": seed, "n_threads": 3}
    alone, shared, rounds = (
        ways.race(A, plan, 70, **options)
        for plan in (PLANS["plain"], Plan("plain", threads=3), PLANS["rounds"])
    )
    assert_array_equal(alone.trace_errors, shared.trace_errors)
    for other in (shared, rounds):
        assert_array_equal(alone.pivots, other.pivots)
        assert_array_equal(alone.factor, other.factor)
        assert_array_equal(alone.cholesky, other.cholesky)


@pytest.mark.parametrize("order", "CF")
def test_strips_of_an_array(order):
    points = np.random.default_rng(0).normal(size=(9300, 12)).astype(np.float32)
    A = np.asarray(points @ points.T, order=order)
    plan = Plan("plain", threads=2)
    approx = ways.race(A, plan, 8, rng=0, n_threads=2)
    pivots, F = oracles.race(A, 8, 0)
    assert_array_equal(approx.pivots, pivots)
    assert_allclose(approx.factor, F, atol=1e-4)
    A[9250, pivots[0]] = A[pivots[0], 9250] = np.nan
    with pytest.raises(ValueError, match="NaN in row 9250"):
        ways.race(A, plan, 8, rng=0, n_threads=2)


@pytest.mark.parametrize("dim", [2, 12, 80])
def test_greedy_takes_the_largest_residual_of_many_points(dim):
    points = np.random.default_rng(0).normal(size=(40_000, dim))
    A = KernelMatrix(points, bandwidth=dim**0.5 / 2)
    approx = rpcfast.pivoted_cholesky(A, 100, rule="greedy", rng=1)
    columns = oracles.dense_kernel(points, points[approx.pivots], bandwidth=dim**0.5 / 2)
    F = scipy.linalg.solve_triangular(
        np.linalg.cholesky(columns[approx.pivots]), columns.T, lower=True
    ).T
    residuals = 1 - (np.cumsum(F**2, axis=1) - F**2)
    assert_allclose(residuals[approx.pivots, np.arange(100)], residuals.max(axis=0), atol=1e-10)
    assert_allclose(approx.factor, F, atol=1e-8)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("way", ["plain", "columns"])
def test_columns_in_groups(way, rule):
    A = rpcfast.ColumnMatrix(K.diagonal(), lambda J: K[:, J], groups=np.arange(700) // 7)
    approx = ways.race(A, PLANS[way], 100, rule=rule, rng=4)
    assert_allclose(approx.factor, expected(K, 100, rule, 4)[1], atol=1e-11)


@pytest.mark.parametrize(
    "A",
    [
        np.eye(300),
        oracles.dense_kernel(GRID, None, bandwidth=1.5),
        KernelMatrix(GRID, bandwidth=1.5),
        KernelMatrix(GRID.astype(np.float32), "laplace", bandwidth=2.0),
        KernelMatrix(X, bandwidth=0.6),
        KernelMatrix(np.sign(X), "matern", bandwidth=2.0),
        KernelMatrix(X, "cosine"),
    ],
    ids=["identity", "array", "grid", "float32", "narrow", "signs", "cosine"],
)
def test_greedy_breaks_ties_alike_in_the_plain_loop_and_in_rounds(A):
    names = ("plain", "rounds", "small pools")
    found = [ways.race(A, PLANS[name], 12, rule="greedy", rng=5).pivots for name in names]
    assert all(np.array_equal(pivots, found[0]) for pivots in found)


@pytest.mark.parametrize("points", [GRID, np.linspace(0, 30, 500)[:, None], np.sign(X[:, :9])])
def test_folding_goes_on_through_ties(points, caplog):
    A = oracles.dense_kernel(points, None, "laplace", 2.0)
    call = partial(ways.race, A, PLANS["folding"], 350, rule="greedy", rng=3)
    approx, taken = ways.logged(caplog, call)
    assert taken == ["folding"]
    squares = approx.factor**2
    residuals = 1 - (np.cumsum(squares, axis=1) - squares)
    assert_allclose(residuals[approx.pivots, np.arange(350)], residuals.max(axis=0), atol=1e-12)
    assert_allclose(approx.factor @ approx.cholesky.T, A[:, approx.pivots], atol=1e-12)


@pytest.mark.parametrize("way", ["plain", "rounds", "folding"])
def test_a_tie_goes_to_the_least_budget(way):
    pivots = ways.race(np.eye(300), PLANS[way], 150, rule="greedy", rng=7).pivots
    assert_array_equal(pivots, oracles.budgets(7, 300).argsort()[:150])


@pytest.mark.parametrize("most", [700**2, 700**2 - 1])
def test_a_sparse_matrix_made_dense_or_not(most, monkeypatch, caplog):
    monkeypatch.setattr("rpcfast.matrices._explicit.DENSE_ENTRIES", most)
    banded = K * np.maximum(1 - np.abs(np.subtract.outer(*[np.arange(700)] * 2)) / 30, 0)
    call = partial(rpcfast.rpcholesky, scipy.sparse.coo_array(banded), 20, rng=0)
    approx, taken = ways.logged(caplog, call)
    assert taken == ["plain" if most == 700**2 else "rounds"]
    assert_allclose(approx.factor, oracles.race(banded, 20, 0)[1], atol=1e-12)
    solution = rpcfast.kernel_solve(scipy.sparse.csc_array(banded), X, 0.1, rank=20, rng=0)
    assert_allclose(banded @ solution.x + 0.1 * solution.x, X, atol=1e-6)


@hypothesis.given(st.integers(0, 2**130))
def test_any_whole_seed_is_numpys(seed):
    pivots = rpcfast.rpcholesky(np.eye(40), 40, rng=seed).pivots
    assert_array_equal(pivots, oracles.budgets(seed, 40).argsort())


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("order", "CF")
def test_folding_to_the_full_rank(rule, order):
    A = np.array(K, order=order)
    out = np.full((700, 700), np.nan)
    approx = ways.race(A, PLANS["folding"], 700, rule=rule, out=out, rng=2)
    assert_array_equal(A, K)
    assert_allclose(out @ out.T, K, atol=1e-12)
    assert_array_equal(np.triu(approx.cholesky, 1), 0)
    if rule == "greedy":
        assert_array_equal(approx.pivots, scipy.linalg.lapack.dpstrf(K)[1] - 1)
    with threadpoolctl.threadpool_limits(3):
        again = rpcfast.pivoted_cholesky(A, 700, rule=rule, rng=2, n_threads=3)
    assert_array_equal(again.pivots, approx.pivots)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("rank", [0, 64, 100])
def test_folding_where_the_rank_runs_out(rule, rank, generator):
    B = generator.normal(size=(600, rank))
    approx = rpcfast.pivoted_cholesky(B @ B.T, 600, rule=rule, rng=0)
    assert (approx.rank, approx.stop_reason) == (rank, "exhausted")
    assert_allclose(approx.factor @ approx.factor.T, B @ B.T, atol=1e-8)


@pytest.mark.parametrize(
    "entries, error, message",
    [
        ({(5, 600): np.nan, (600, 5): np.nan}, ValueError, "NaN|nan|finite"),
        ({(5, 600): 0.9}, ValueError, "symmetric"),
        ({(5, 600): 9.0, (600, 5): 9.0}, rpcfast.NotPSDError, "semidefinite"),
    ],
)
def test_folding_keeps_the_checks(entries, error, message):
    A = K.copy()
    for place, value in entries.items():
        A[place] = value
    with pytest.raises(error, match=message):
        rpcfast.rpcholesky(A, 700, rng=0)


@pytest.mark.limits_memory
@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on addresses")
@pytest.mark.parametrize(
    "call",
    [
        "rpcfast.rpcholesky(np.eye(2500), 1500, rng=0)",
        "rpcfast.select_pivots(rpcfast.KernelMatrix(X), 300, rule='greedy')",
    ],
)
def test_a_way_that_cannot_allocate_gives_up(call):
    printed = oracles.run_python(f"""
        import logging, resource, sys, numpy as np, rpcfast
        X = np.random.default_rng(0).normal(size=(100_000, 12))
        rpcfast.select_pivots(rpcfast.KernelMatrix(X), 100)
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + 200_000_000, resource.RLIM_INFINITY))
        logging.basicConfig(level=logging.DEBUG, stream=sys.stdout)
        print({call})
    """)
    assert "gave up" in printed
    assert "stop_reason='rank'" in printed


def test_more_rows_than_the_plain_loop_can_count_go_by_rounds():
    for size, way in ((2**31 - 1, "plain"), (2**31, "rounds")):
        shape = Shape(size, row_bytes=16)
        assert Plan.of(shape, "greedy", Stopping(size, 5), 2, 2000 * GB).way == way
