"""Each way to a factor, on both sides of its switch: all give the oracle's pivots."""

from functools import partial

import hypothesis
import numpy as np
import oracles
import pytest
import scipy.linalg
import scipy.sparse
import threadpoolctl
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import rpcfast
from rpcfast import KernelMatrix
from rpcfast.cholesky.lazy import _method, _selector

RULES = ["rpcholesky", "greedy"]
X = np.random.default_rng(0).normal(size=(700, 12))
K = oracles.dense_kernel(X, None, bandwidth=3.0) * np.outer(*[np.linspace(1, 2, 700)] * 2)
GRID = np.indices((24, 24)).reshape(2, -1).T * 1.0


def expected(A, rank, rule, seed):
    return oracles.race(A, rank, seed) if rule == "rpcholesky" else oracles.greedy(A, rank)


@pytest.fixture
def taken(monkeypatch):
    """The names of the ways that calls have taken."""
    names = []

    def spy(owner, attribute, name):
        original = getattr(owner, attribute)
        monkeypatch.setattr(
            owner, attribute, lambda *a, **k: names.append(name) or original(*a, **k)
        )

    spy(_method, "factor_plainly", "plain")
    spy(_method, "factor_by_folding", "folding")
    spy(_selector.Selector, "race_all", "one race")
    spy(_selector.Selector, "run", "rounds")
    return names


def force(monkeypatch, path):
    monkeypatch.setattr(_method, "PLAIN_UP_TO", 0 if path == "rounds" else 1)
    monkeypatch.setattr(_method, "plain_excess", lambda *a, **k: 0 if path == "plain" else 2)
    monkeypatch.setattr(_method, "is_nearly_full", lambda *a: path == "folding")
    monkeypatch.setattr(_method, "ONE_RACE_FLOPS", 1e6 if path == "race cut short" else 1e12)


PATHS = ["plain", "one race", "race cut short", "rounds", "folding"]


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("rank", [1, 63, 64, 65, 200])
@pytest.mark.parametrize("path", PATHS)
def test_every_path_beside_the_oracle(path, rank, rule, monkeypatch, taken, instruction_set):
    force(monkeypatch, path)
    approx = rpcfast.pivoted_cholesky(K, rank, rule=rule, rng=3)
    assert taken[0] == path.replace("race cut short", "one race")
    pivots, F = expected(K, rank, rule, 3)
    assert_array_equal(approx.pivots, pivots)
    assert_allclose(approx.factor, F, atol=1e-11)
    assert_allclose(approx.residual_diagonal, K.diagonal() - (F**2).sum(axis=1), atol=1e-11)
    assert_allclose(approx.trace_errors, 1 - np.cumsum((F**2).sum(axis=0)) / K.trace(), atol=1e-12)
    assert_allclose(approx.cholesky, F[pivots], atol=1e-11)
    assert_array_equal(rpcfast.select_pivots(K, rank, rule=rule, rng=3).pivots, pivots)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    "size, rank, path",
    [
        (60, 10, "plain"),
        (399, 399, "plain"),
        (400, 400, "folding"),
        (700, 419, "plain"),
        (700, 420, "folding"),
    ],
)
def test_the_costs_choose_each_path(size, rank, path, rule, taken):
    A = K[:size, :size]
    approx = rpcfast.pivoted_cholesky(A, rank, rule=rule, rng=1)
    assert taken[0] == path
    assert_array_equal(approx.pivots, expected(A, rank, rule, 1)[0])


@pytest.mark.parametrize(
    "size, rank, rule, path",
    [
        (3000, 20, "rpcholesky", "plain"),
        (3000, 100, "rpcholesky", "one race"),
        (3000, 100, "greedy", "plain"),
        (1000, 900, "greedy", "plain"),
    ],
)
def test_the_costs_choose_each_path_for_points(size, rank, rule, path, taken):
    points = np.random.default_rng(0).normal(size=(size, 12)) * np.linspace(1, 2, size)[:, None]
    A = KernelMatrix(points, "polynomial", bandwidth=4.0, degree=5)
    approx = rpcfast.pivoted_cholesky(A, rank, rule=rule, rng=1)
    assert taken[0] == path
    dense = oracles.dense_kernel(points, None, "polynomial", 4.0, degree=5)
    assert_array_equal(approx.pivots, expected(dense, rank, rule, 1)[0])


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
    found = []
    for path in ("plain", "rounds"):
        with pytest.MonkeyPatch.context() as patch:
            force(patch, path)
            found.append(rpcfast.pivoted_cholesky(A, 90, rule=rule, weights=weights, rng=seed))
    assert_array_equal(found[0].pivots, found[1].pivots)
    assert_array_equal(found[0].factor, found[1].factor)


@pytest.mark.parametrize("rule", RULES)
def test_looking_ahead_early_in_a_large_factor(rule, monkeypatch, instruction_set):
    A = KernelMatrix(np.random.default_rng(0).normal(size=(60_001, 6)), bandwidth=2.0)
    found = []
    for path in ("plain", "rounds"):
        force(monkeypatch, path)
        found.append(rpcfast.pivoted_cholesky(A, 20, rule=rule, rng=0))
    assert_array_equal(found[0].pivots, found[1].pivots)
    assert_allclose(found[0].factor, found[1].factor, atol=1e-13)


@hypothesis.settings(max_examples=12)
@hypothesis.given(
    size=st.integers(20_000, 30_000),
    dim=st.sampled_from([1, 2, 3]),
    dtype=st.sampled_from("fd"),
    kernel=st.sampled_from(["gaussian", "laplace"]),
    layout=st.sampled_from(["scattered", "sorted", "repeated", "weighted", "sparse"]),
    seed=st.integers(0, 99),
)
def test_rehearsing_greedy_changes_no_bit(size, dim, dtype, kernel, layout, seed):
    """F is large enough for a race to make the guesses, which must leave no trace in the basis."""
    generator = np.random.default_rng(seed)
    points = generator.normal(size=(size, dim)).astype(dtype)
    if layout == "sorted":
        points.sort(axis=0)
    elif layout == "repeated":
        points = points.round(1)
    elif layout == "sparse":
        points = scipy.sparse.csr_array(points)
    weights = generator.integers(3, size=size) if layout == "weighted" else None
    A = KernelMatrix(points, kernel, bandwidth=0.5)
    found = []
    for path in ("plain", "rounds"):
        with pytest.MonkeyPatch.context() as patch:
            force(patch, path)
            found.append(rpcfast.pivoted_cholesky(A, 70, rule="greedy", weights=weights, rng=seed))
    assert_array_equal(found[0].pivots, found[1].pivots)
    assert_array_equal(found[0].factor, found[1].factor)
    assert_array_equal(found[0].cholesky, found[1].cholesky)


@pytest.mark.parametrize("stop", [{"rank": 450}, {"diag_tol": 0.15}])
def test_rehearsing_greedy_on_an_array(stop, monkeypatch):
    generator = np.random.default_rng(0)
    scales = generator.uniform(1, 2, 2500)
    A = oracles.dense_kernel(generator.normal(size=(2500, 2)), None, "laplace", 3.0)
    A *= np.outer(scales, scales)
    force(monkeypatch, "plain")
    approx = rpcfast.pivoted_cholesky(A, rule="greedy", rng=0, **stop)
    L, order, _, _ = scipy.linalg.lapack.dpstrf(A, lower=True, tol=0.05)
    assert approx.factor.nbytes > 5e6
    assert_array_equal(approx.pivots, order[: approx.rank] - 1)
    assert_allclose(approx.factor[order - 1], np.tril(L[:, : approx.rank]), atol=1e-11)


@pytest.mark.parametrize(
    "size, dim, path",
    [(40_000, 2, "plain"), (40_000, 12, "rounds"), (5000, 80, "one race"), (5001, 80, "rounds")],
)
def test_greedy_chooses_its_path_by_the_columns(size, dim, path, taken):
    points = np.random.default_rng(0).normal(size=(size, dim))
    A = KernelMatrix(points, bandwidth=dim**0.5 / 2)
    approx = rpcfast.pivoted_cholesky(A, 100, rule="greedy", rng=1)
    assert taken[0] == path
    columns = oracles.dense_kernel(points, points[approx.pivots], bandwidth=dim**0.5 / 2)
    F = scipy.linalg.solve_triangular(
        np.linalg.cholesky(columns[approx.pivots]), columns.T, lower=True
    ).T
    residuals = 1 - (np.cumsum(F**2, axis=1) - F**2)
    assert_allclose(residuals[approx.pivots, np.arange(100)], residuals.max(axis=0), atol=1e-10)
    assert_allclose(approx.factor, F, atol=1e-8)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("most, path", [(700, "plain"), (699, "rounds")])
def test_columns_in_groups_on_both_sides_of_their_switch(most, path, rule, monkeypatch, taken):
    monkeypatch.setattr(_method, "plain_excess", lambda *a: np.inf)
    monkeypatch.setattr(_method, "PLAIN_COLUMN_ROWS", most)
    A = rpcfast.ColumnMatrix(K.diagonal(), lambda J: K[:, J], groups=np.arange(700) // 7)
    approx = rpcfast.pivoted_cholesky(A, 100, rule=rule, rng=4)
    assert taken[0] == path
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
def test_greedy_breaks_ties_alike_on_every_path(A, monkeypatch):
    found = []
    for path in PATHS:
        force(monkeypatch, path)
        found.append(rpcfast.pivoted_cholesky(A, 12, rule="greedy", rng=5).pivots)
    assert all(np.array_equal(pivots, found[0]) for pivots in found)


@pytest.mark.parametrize("points", [GRID, np.linspace(0, 30, 500)[:, None], np.sign(X[:, :9])])
def test_folding_leaves_ties_to_the_paths_that_round_alike(points, monkeypatch):
    A = oracles.dense_kernel(points, None, "laplace", 2.0)
    found = []
    for path in ("folding", "rounds"):
        force(monkeypatch, path)
        found.append(rpcfast.pivoted_cholesky(A, 350, rule="greedy", rng=3).pivots)
    assert_array_equal(*found)


@pytest.mark.parametrize("path", PATHS)
def test_a_tie_goes_to_the_least_budget(path, monkeypatch):
    force(monkeypatch, path)
    pivots = rpcfast.pivoted_cholesky(np.eye(300), 150, rule="greedy", rng=7).pivots
    assert_array_equal(pivots, oracles.budgets(7, 300).argsort()[:150])


@pytest.mark.parametrize("most", [700**2, 700**2 - 1])
def test_a_sparse_matrix_made_dense_or_not(most, monkeypatch, taken):
    monkeypatch.setattr("rpcfast.matrices._explicit.DENSE_ENTRIES", most)
    banded = K * np.maximum(1 - np.abs(np.subtract.outer(*[np.arange(700)] * 2)) / 30, 0)
    approx = rpcfast.rpcholesky(scipy.sparse.coo_array(banded), 20, rng=0)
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
def test_folding_to_the_full_rank(rule, order, taken):
    A = np.array(K, order=order)
    out = np.full((700, 700), np.nan)
    approx = rpcfast.pivoted_cholesky(A, 700, rule=rule, out=out, rng=2)
    assert taken == ["folding"]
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


@pytest.mark.parametrize(
    "call, free, path",
    [
        (rpcfast.pivoted_cholesky, 1e12, "plain"),
        (rpcfast.pivoted_cholesky, 1e5, "one race"),
        (rpcfast.select_pivots, 1e12, "one race"),
        (partial(rpcfast.pivoted_cholesky, out=np.empty((700, 10))), 1e12, "one race"),
    ],
)
def test_a_large_plain_loop_needs_room_and_a_wish_for_the_factor(
    call, free, path, monkeypatch, taken
):
    monkeypatch.setattr(_method, "PLAIN_BYTES", 1000)
    monkeypatch.setattr(_method, "available_memory", lambda swap: free)
    found = call(K, 10, rule="greedy", rng=0)
    assert taken[0] == path
    assert_array_equal(found.pivots, oracles.greedy(K, 10)[0])


def test_folding_gives_way_when_memory_is_short(monkeypatch, taken):
    monkeypatch.setattr("rpcfast._base.memory.WORTH_CHECKING", 0)
    monkeypatch.setattr("rpcfast._base.memory.available_memory", lambda **_: 3 * K.nbytes)
    approx = rpcfast.rpcholesky(K, 500, rng=0)
    assert taken == ["folding", "plain"]
    assert_array_equal(approx.pivots, oracles.race(K, 500, 0)[0])
