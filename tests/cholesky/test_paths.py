"""Each way to a factor, on both sides of its switch: all give the oracle's pivots."""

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
    [(60, 10, "plain"), (700, 20, "plain"), (700, 400, "one race"), (700, 450, "folding")],
)
def test_the_costs_choose_each_path(size, rank, path, rule, taken):
    A = K[:size, :size]
    approx = rpcfast.pivoted_cholesky(A, rank, rule=rule, rng=1)
    assert taken[0] == path
    assert_array_equal(approx.pivots, expected(A, rank, rule, 1)[0])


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
    for path in PATHS[:4]:
        force(monkeypatch, path)
        found.append(rpcfast.pivoted_cholesky(A, 12, rule="greedy", rng=5).pivots)
    assert all(np.array_equal(pivots, found[0]) for pivots in found)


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


def test_folding_gives_way_when_memory_is_short(monkeypatch, taken):
    monkeypatch.setattr("rpcfast._base.memory.WORTH_CHECKING", 0)
    monkeypatch.setattr("rpcfast._base.memory.available_memory", lambda **_: 3 * K.nbytes)
    approx = rpcfast.rpcholesky(K, 500, rng=0)
    assert taken[-1] == "rounds"
    assert_array_equal(approx.pivots, oracles.race(K, 500, 0)[0])
