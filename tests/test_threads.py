"""The crew, the fixed tree of sums, and results that ignore both."""

import operator
import os
import threading
import time

import hypothesis
import numpy as np
import oracles
import pytest
from hypothesis import strategies as st

import rpcfast
from bench import cores
from rpcfast._base import threads
from rpcfast._base.call import Call

X = np.random.default_rng(0).normal(size=(40_000, 4))
A = rpcfast.KernelMatrix(X, bandwidth=1.5)
Y = np.sin(X[:, 0])
CALLS = {
    "rounds": lambda n: rpcfast.rpcholesky(A, 150, rng=0, n_threads=n).trace_errors,
    "plain": lambda n: rpcfast.pivoted_cholesky(A, 20, rule="greedy", n_threads=n).trace_errors,
    "rtol": lambda n: rpcfast.rpcholesky(A, rtol=0.01, rng=0, n_threads=n).trace_errors,
    "pca": lambda n: rpcfast.kernel_pca(A, 3, 100, rng=0, n_threads=n).embedding,
    "quadrature": lambda n: rpcfast.kernel_quadrature(A, 100, rng=0, n_threads=n).weights,
    "process": lambda n: rpcfast.gaussian_process(
        A, Y + np.cos(9e3 * Y), 300, noise=0.1, optimize=False, neighbors=20, rng=0, n_threads=n
    ).predict(X[:9]),
    "clusters": lambda n: rpcfast.spectral_clustering(A, 4, 50, rng=0, n_threads=n)._centres,
} | {
    solver: lambda n, solver=solver: (
        rpcfast.kernel_ridge(A, Y, 200, ridge=1e-6, solver=solver, rng=0, n_threads=n).coef
    )
    for solver in ("direct", "iterative")
}


@pytest.mark.parametrize("name", CALLS)
def test_no_bit_depends_on_the_threads_and_one_set_serves_a_call(name, monkeypatch):
    alone = CALLS[name](1)
    started = []
    start = threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda self: (started.append(self), start(self)))
    for count in (2, 7):
        started.clear()
        np.testing.assert_array_equal(CALLS[name](count), alone)
        assert 0 < len(started) < count
        assert not any(thread.is_alive() for thread in started)


@hypothesis.given(st.integers(1, 40).flatmap(lambda count: st.permutations(range(count))))
def test_a_tree_has_one_shape_whatever_the_order(order):
    trees = [threads.TreeSum(len(order), lambda a, b: f"({a} {b})") for _ in range(2)]
    for tree, indices in zip(trees, (order, sorted(order)), strict=True):
        for index in indices:
            tree.add(index, str(index))
    assert trees[0].total == trees[1].total
    assert trees[0].total.replace("(", "").replace(")", "").split() == list(map(str, sorted(order)))


def test_jobs_within_jobs_share_the_crew():
    call = Call(3)
    workers = set()

    def inner(rows):
        workers.add(threading.get_ident())
        time.sleep(0.001)
        return rows.stop - rows.start

    totals = []
    call.each(
        lambda _: call.run(inner, 1000, flops=1e6, combine=operator.add),
        range(6),
        lambda _, total: totals.append(total),
    )
    assert totals == [1000] * 6
    assert 1 < len(workers) <= 3


def test_the_earliest_jobs_error_is_raised_and_the_crew_goes_on():
    def work(job):
        time.sleep(0.02 * (job == 1))
        if job:
            raise ValueError(job)

    @threads.with_one_crew
    def call():
        with pytest.raises(ValueError, match="1"):
            Call(3).each(work, range(50))
        return Call(3).run(lambda rows: [rows.start], 480, flops=1e7, combine=operator.add)

    assert call() == list(range(0, 480, 48))


def test_the_benchmarks_bound_is_amdahls_law(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])

    def spend(seconds):
        clock[0] += seconds

    def call(count):
        spend(2)
        Call(count).each(spend, [1] * 30)

    assert cores.bound(call, 16, 2) == (32, 32 / (2 + 2))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork here")
def test_a_child_of_a_users_kernel_has_a_crew_of_its_own():
    printed = oracles.run_python("""
        import os, threading, warnings, numpy as np, rpcfast
        warnings.simplefilter("ignore")
        X = np.random.default_rng(0).normal(size=(40_000, 4))
        calls = []
        once = threading.Lock()  # two threads may come at the same time
        def kernel(P, Q):
            if threading.active_count() > 1 and once.acquire(blocking=False):
                calls.append(os.fork())
                if not calls[0]:
                    seen = []
                    threading.setprofile(lambda *_: seen.append(1))
                    rpcfast.rpcholesky(rpcfast.KernelMatrix(X), 150, rng=0, n_threads=2)
                    os._exit(0 if seen and threading.active_count() == 1 else 1)
            return (1 + P @ Q.T) ** 5
        rpcfast.rpcholesky(rpcfast.KernelMatrix(X, kernel), 50, rng=0, n_threads=2)
        print(os.waitpid(calls[0], 0)[1])
    """)
    assert printed.strip() == "0"
