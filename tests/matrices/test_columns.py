"""A matrix that comes by columns, beside the same matrix as an array."""

import threading
import tracemalloc

import numpy as np
import oracles
import pytest
import scipy.sparse
import ways
from entry_points import ON_MATRICES
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import aslinearoperator

import rpcfast
from rpcfast import ColumnMatrix
from rpcfast.cholesky.lazy._plan import Plan

NEED_ALL = ("dpp", "solve", "scores", "sample_dpp", "expected_residual")


def matrix(size=300, dtype=float, bandwidth=1.0):
    X = np.random.default_rng(0).normal(size=(size, 3))
    scales = (1 + X[:, 0] ** 2) * (np.exp(1j * X[:, 1]) if np.dtype(dtype).kind == "c" else 1)
    return (oracles.dense_kernel(X, bandwidth=bandwidth) * np.outer(scales, scales.conj())).astype(
        dtype
    )


class Caller:
    """It keeps a record of what it is asked, and checks that no other thread asks."""

    def __init__(self, A, groups=None):
        self.A, self.calls = A, []
        A.flags.writeable = False
        self.matrix = ColumnMatrix(A.diagonal().real, self, groups=groups)

    def __call__(self, J):
        assert threading.current_thread() is threading.main_thread()
        self.calls.append(J.tolist())
        return self.A[:, J]

    @property
    def asked(self):
        asked = [j for call in self.calls for j in call]
        assert len(set(asked)) == len(asked)
        return asked


@pytest.mark.parametrize("name", ON_MATRICES)
@pytest.mark.parametrize("dtype", "fdFD")
@pytest.mark.parametrize("grouped", [False, True])
def test_every_function_gives_what_it_gives_for_the_array(name, dtype, grouped, small_jobs):
    if dtype in "FD" and name in ("process", "clustering"):
        dtype = dtype.lower()
    A = matrix(dtype=dtype, bandwidth=3.0)
    caller = Caller(A, np.arange(300) % 70 if grouped else None)
    if name in NEED_ALL:
        with pytest.warns(rpcfast.InputWarning, match="all 300 columns"):
            found = ON_MATRICES[name](caller.matrix)
    else:
        found = ON_MATRICES[name](caller.matrix)
        assert len(caller.asked) <= (60 if name == "leverage" else 6) * (5 if grouped else 1)
    expected = ON_MATRICES[name](A)
    assert_allclose(
        found, expected, atol=(1e-3 if dtype in "fF" else 1e-9) * np.abs(expected).max()
    )
    assert not grouped or all(call == list(range(call[0], 300, 70)) for call in caller.calls)


@settings(max_examples=40)
@given(
    st.integers(1, 700),
    st.sampled_from(["rpcholesky", "greedy"]),
    st.sampled_from(
        [{"rank": 60}, {"rtol": 1e-2}, {"diag_tol": 0.05}, {"diag_tol": 0, "rank": 80}]
    ),
    st.sampled_from([1, 5]),
    st.sampled_from("dD"),
    st.integers(0, 99),
)
@pytest.mark.parametrize("in_rounds", [False, True])
def test_the_pivots_are_the_arrays_and_few_other_columns_are_fetched(
    in_rounds, size, rule, stop, group, dtype, seed
):
    caller = Caller(A := matrix(size, dtype), np.arange(size) // group if group > 1 else None)
    found, expected = (
        ways.race(B, plan if in_rounds else None, rule=rule, rng=seed, n_threads=3, **stop)
        for B, plan in ((caller.matrix, Plan("columns", pool_size=96)), (A, Plan("rounds")))
    )
    assert_array_equal(found.pivots, expected.pivots)
    assert_allclose(found.factor, expected.factor, atol=1e-9)
    assert found.stop_reason == expected.stop_reason
    assert found.entries_evaluated == size * (1 + len(caller.asked))
    exact = "rank" in stop or (rule == "greedy" and "diag_tol" in stop)
    assert len(caller.calls) <= len(set(found.pivots // group)) + (
        0 if exact else found.rank / 10 + 2
    )


def test_draws_made_at_once_are_fetched_at_once():
    for factor, calls in [
        (lambda A: rpcfast.rpcholesky(A, 40, method="block", block_size=20, rng=0), 3),
        (lambda A: rpcfast.pivoted_cholesky(A, 40, rule="uniform", rng=0), 1),
        (lambda A: rpcfast.rpcholesky(A, 12, start=range(10), weights=np.arange(300), rng=0), 3),
    ]:
        caller = Caller(matrix())
        assert_array_equal(factor(caller.matrix).pivots, factor(caller.A).pivots)
        assert len(caller.calls) <= calls


def test_spare_columns_go_once_they_cannot_be_pivots():
    # Each group is of rank one, so its first pivot leaves nothing of the other 39.
    groups = np.arange(4000) // 40
    A = ColumnMatrix(np.ones(4000), lambda J: 1.0 * (groups[:, None] == groups[J]), groups=groups)
    tracemalloc.start()
    assert rpcfast.pivoted_cholesky(A, rule="greedy", diag_tol=1e-6, rng=0).rank == 100
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4000**2 * 8 / 2


def test_noise_is_met_without_asking_again():
    x = np.linspace(0, 1, 300)
    caller = Caller(np.exp(-12 * np.subtract.outer(x, x) ** 2).round(6))
    assert rpcfast.rpcholesky(caller.matrix, 100, rng=0).stop_reason == "exhausted"
    assert len(caller.asked) < 60


def test_operators():
    for A in (
        matrix(dtype="D"),
        scipy.sparse.diags_array([1.0, 4, 1], offsets=[-1, 0, 1], shape=(50, 50)),
    ):
        found = rpcfast.rpcholesky(ColumnMatrix(A.diagonal(), aslinearoperator(A)), 20, rng=0)
        assert_allclose(found.factor, rpcfast.rpcholesky(A, 20, rng=0).factor, atol=1e-12)
        with pytest.raises(TypeError, match=r"rpcfast.ColumnMatrix\(diagonal, A\)"):
            rpcfast.rpcholesky(aslinearoperator(A), 20)


def fail(J):
    raise KeyError("mine")


@pytest.mark.parametrize(
    "columns, error, message",
    [
        (lambda J: np.ones(3), ValueError, r"columns\(\[2\]\) returned shape \(3,\)"),
        (lambda J: np.array([[1], [np.nan], [3]]), ValueError, "NaN at row 1, column 2"),
        (lambda J: np.ones((3, 1)), ValueError, "column 2 disagrees"),
        (
            lambda J: np.array([[1.0, 0, 0], [0, 2, 0], [0, 1, 3]])[:, J],
            ValueError,
            "not symmetric",
        ),
        (
            lambda J: np.array([[1.0, 0, 0], [0, 2, 4], [0, 4, 3]])[:, J],
            rpcfast.NotPSDError,
            "row 1",
        ),
        (fail, KeyError, "mine"),
    ],
)
def test_bad_columns(columns, error, message):
    with pytest.raises(error, match=message):
        rpcfast.pivoted_cholesky(ColumnMatrix([1.0, 2, 3], columns), 3, rule="greedy")


def test_bad_arguments_and_too_little_memory(monkeypatch):
    for arguments, groups in [
        ((np.eye(2), fail), None),
        (([1], np.eye(1)), None),
        (([1], fail), [1, 2]),
    ]:
        with pytest.raises((TypeError, ValueError), match="must"):
            ColumnMatrix(*arguments, groups=groups)
    monkeypatch.setattr("rpcfast._base.memory.available_memory", lambda: 1e8)
    with pytest.raises(MemoryError, match="10000 more columns"):
        rpcfast.rpcholesky(ColumnMatrix(np.ones(10**4), fail, groups=np.zeros(10**4)), 5)
