"""The process around a call: forks, threads, interrupts, memory and global state."""

import concurrent.futures
import ctypes
import threading
import time
import types
from pathlib import Path

import joblib
import numpy as np
import oracles
import pytest
import threadpoolctl
from numpy.testing import assert_array_equal

import rpcfast
from rpcfast._base import cgroups, cores, memory, threads
from rpcfast._base.cores import available_threads

SCRIPTS = Path(__file__).parent / "scripts"


def work(seed):
    X = np.random.default_rng(seed).normal(size=(4000, 10))
    A = rpcfast.KernelMatrix(X, bandwidth=3.0)
    method = ("lazy", "simple", "block")[seed % 3]
    model = rpcfast.kernel_ridge(A, X[:, 0], 100, ridge=1e-3, rng=seed)
    return rpcfast.rpcholesky(A, 100, method=method, rng=seed).pivots, model.predict(X[:9]).round(9)


def test_overlapping_calls_are_each_the_same_as_alone():
    def blas_threads():
        return {pool["filepath"]: pool["num_threads"] for pool in threadpoolctl.threadpool_info()}

    before, alone = blas_threads(), [work(seed) for seed in range(6)]
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        np.testing.assert_equal(list(pool.map(work, range(6))), alone)
    np.testing.assert_equal(
        joblib.Parallel(2, "threading")(map(joblib.delayed(work), range(6))), alone
    )
    assert before.items() <= blas_threads().items()


def test_a_call_works_after_a_fork_and_in_joblib_processes():
    oracles.run_python("""
        import os, signal, joblib, numpy as np, rpcfast
        A = rpcfast.KernelMatrix(np.random.default_rng(0).normal(size=(20_000, 5)))
        def work(method):
            return rpcfast.rpcholesky(A, 100, method=method, rng=0).pivots.tolist()
        methods = ["lazy", "simple", "block"]
        expected = list(map(work, methods))
        if (child := os.fork()) == 0:
            signal.alarm(120)
            os._exit(list(map(work, methods)) != expected)
        assert os.waitpid(child, 0)[1] == 0
        assert joblib.Parallel(2)(map(joblib.delayed(work), methods)) == expected
    """)


def test_ctrl_c_ends_a_call_and_leaves_nothing_running():
    """How soon is measured by `python -m bench resources`; each call here would take far longer."""
    oracles.run_python("""
        import os, signal, threading, numpy as np, rpcfast
        X = np.random.default_rng(0).normal(size=(400_000, 20))
        A, B = (rpcfast.KernelMatrix(points, bandwidth=3.0) for points in (X, X[:30_000]))
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        for call in [
            lambda: rpcfast.select_pivots(A, 20_000),
            lambda: rpcfast.rpcholesky(B, rtol=1e-9),
            lambda: rpcfast.rpcholesky(B, 10_000, method="simple"),
            lambda: rpcfast.rpcholesky(B, rtol=1e-9, method="block"),
            lambda: rpcfast.kernel_ridge(A, X[:, 0], 2000, ridge=1.0),
            lambda: A @ X[:, 0],
        ]:
            try:
                signal.setitimer(signal.ITIMER_REAL, 0.5)
                call()
                raise SystemExit("the call ran to its end")
            except KeyboardInterrupt:
                assert threading.active_count() == 1
            assert rpcfast.rpcholesky(B, 10).rank == 10
    """)


@pytest.mark.parametrize("launched", [True, False])
def test_ctrl_c_while_a_thread_starts_leaves_none_behind(launched, monkeypatch):
    """The system may or may not have been asked for the thread, which is not yet running."""
    start = threading.Thread.start
    helpers = []
    launch = threading.Timer(0.02, lambda: launched and start(helpers[0]))

    def interrupted(helper):
        helpers.append(helper)
        launch.start()
        raise KeyboardInterrupt

    monkeypatch.setattr(threads._Helper, "start", interrupted)
    worked = []
    with pytest.raises(KeyboardInterrupt):
        threads.run_jobs(worked.append, range(4), 2, lambda job, result: None)
    assert helpers[0].done.is_set() == launched
    assert not helpers[0].is_alive()
    launch.join()
    assert worked == []


def test_a_users_kernel_is_called_from_one_thread_unless_more_are_asked_for(generator, small_jobs):
    threads = set()

    def kernel(P, Q):
        threads.add(threading.get_ident())
        time.sleep(1e-4)
        return oracles.dense_kernel(P, Q)

    A = rpcfast.KernelMatrix(generator.normal(size=(1000, 2)), kernel)
    alone = rpcfast.rpcholesky(A, 20, rng=0)
    assert threads == {threading.get_ident()}
    assert_array_equal(rpcfast.rpcholesky(A, 20, rng=0, n_threads=3).factor, alone.factor)
    assert len(threads) > 1


def test_the_default_thread_count_respects_omp_num_threads(monkeypatch):
    monkeypatch.delenv("MKL_NUM_THREADS", False)  # what an earlier Dask cluster may have left
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert available_threads() == 1
    monkeypatch.setenv("OMP_NUM_THREADS", "junk")
    assert available_threads() >= 1


@pytest.mark.parametrize("method", ["lazy", "simple", "block"])
def test_a_factor_that_cannot_fit_is_refused_before_any_work(method):
    class Untouchable:
        shape, dtype, diagonal, block = (10**6, 10**6), float, pytest.fail, pytest.fail

    with pytest.raises(MemoryError, match=r"8,000.00 GB.*select_pivots.*out="):
        rpcfast.rpcholesky(Untouchable(), 10**6, method=method)


@pytest.mark.limits_memory
@pytest.mark.parametrize("limit", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_an_rlimit_counts(limit):
    printed = oracles.run_python(f"""
        import resource, numpy as np, rpcfast
        resource.setrlimit(resource.{limit}, (2**31, 2**31))
        try:
            rpcfast.rpcholesky(rpcfast.KernelMatrix(np.arange(500_000)), 1000)
        except MemoryError as error:
            print(error)
    """)
    assert "4.00 GB" in printed


@pytest.mark.parametrize(
    "groups, folder, limit, usage, cached",
    [
        ("0::/a/b", "a", "memory.max", "memory.current", "inactive_file"),
        (
            "4:memory:/a/b",
            "memory/a",
            "memory.limit_in_bytes",
            "memory.usage_in_bytes",
            "total_inactive_file",
        ),
    ],
)
def test_a_cgroup_limit_counts(groups, folder, limit, usage, cached, tmp_path, monkeypatch):
    (tmp_path / folder / "b").mkdir(parents=True)
    files = {limit: 1000, usage: 700, "memory.stat": f"{cached} 50", f"b/{limit}": "max"}
    for name, text in files.items():
        (tmp_path / folder / name).write_text(f"{text}\n")
    join_cgroups(f"1:cpu:/\n{groups}\n", tmp_path, monkeypatch)
    assert memory.available_memory() == 350


@pytest.mark.parametrize(
    "files, megabytes",
    [
        ({"a/memory.high": 90, "a/memory.max": None, "a/memory.current": 30}, 60),
        ({"a/memory.high": 900, "a/memory.max": 90, "a/memory.current": 30}, 60),
        ({"memory.high": 90, "memory.current": 30, "a/memory.max": 900}, 60),
        ({"a/memory.high": 20, "a/memory.current": 30}, 0),
        ({"a/memory.max": 60}, 60),
        ({"memory/a/memory.limit_in_bytes": 90, "memory/a/memory.usage_in_bytes": 30}, 60),
    ],
)
def test_a_cgroup_limit_counts_whatever_files_are_missing(files, megabytes, tmp_path, monkeypatch):
    for name, size in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("max\n" if size is None else f"{size * 10**6}\n")
    join_cgroups("4:memory:/a\n0::/a\n", tmp_path, monkeypatch)
    assert memory.available_memory() == megabytes * 10**6
    assert memory.allocate_if_roomy((31 * 10**6,), np.dtype("u1")) is None
    assert (memory.allocate_if_roomy((29 * 10**6,), np.dtype("u1")) is None) == (megabytes == 0)


@pytest.mark.parametrize("physical, committable", [(60, 900), (900, 60)])
def test_an_optional_array_stays_out_of_the_page_file(physical, committable, monkeypatch):
    def fill(status):
        status[1:5] = [2**40, physical * 10**6, 2**41, committable * 10**6]
        return 1

    windll = types.SimpleNamespace(kernel32=types.SimpleNamespace(GlobalMemoryStatusEx=fill))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    monkeypatch.setattr(memory, "sys", types.SimpleNamespace(platform="win32"))
    assert memory.available_memory() == committable * 10**6
    assert memory.allocate_if_roomy((31 * 10**6,), np.dtype("u1")) is None
    assert memory.allocate_if_roomy((29 * 10**6,), np.dtype("u1")) is not None


def join_cgroups(membership, mount, monkeypatch):
    (mount / "membership").write_text(membership)
    monkeypatch.setattr(cgroups, "MEMBERSHIP", mount / "membership")
    monkeypatch.setattr(cgroups, "MOUNT", mount)


@pytest.mark.parametrize(
    "membership, files, quota",
    [
        ("0::/a/b", {"a/b/cpu.max": "250000 100000", "a/cpu.max": "max 100000"}, 3),
        ("0::/a/b", {"a/b/cpu.max": "max 100000", "a/cpu.max": "50000 100000"}, 1),
        ("2:cpu,cpuacct:/a", {"cpu/a/cpu.cfs_quota_us": 200, "cpu/a/cpu.cfs_period_us": 100}, 2),
        ("2:cpu:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100}, 0),
    ],
)
def test_a_cpu_quota_on_a_nested_cgroup_counts(membership, files, quota, tmp_path, monkeypatch):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    join_cgroups(membership, tmp_path, monkeypatch)
    assert cores.cpu_quota.__wrapped__() == quota


@pytest.mark.parametrize("rule", ["dpp", "exact_leverage"])
def test_rules_that_need_the_whole_matrix_refuse_at_once(rule):
    with pytest.raises(ValueError, match="limit is N = 20,000"):
        rpcfast.pivoted_cholesky(rpcfast.KernelMatrix(np.arange(10**6)), 10**5, rule=rule)


def test_global_state_is_untouched_and_no_extra_is_loaded():
    oracles.run_python("""
        import sys, threading, numpy as np
        np.random.seed(1)
        seed, errors = np.random.get_state()[1].copy(), np.geterr()
        import rpcfast
        assert not {"sklearn", "dask", "matplotlib", "pandas", "tqdm"} & set(sys.modules)
        X = np.random.default_rng(0).normal(size=(3000, 12))
        A = rpcfast.KernelMatrix(X, bandwidth=2.0)
        for method in ("lazy", "simple", "block"):
            rpcfast.rpcholesky(A, 40, method=method, progress=True)
        rpcfast.spectral_clustering(rpcfast.KernelMatrix(X), 2, 40)
        A @ X
        tiny = float.fromhex("0x1p-1022")
        assert tiny / 4 > 0 and (tiny / 4) * 4 == tiny
        assert np.geterr() == errors and threading.active_count() == 1
        assert (np.random.get_state()[1] == seed).all() and np.random.get_state()[2] == 624
    """)


def test_a_strict_error_state_does_not_break_a_call(generator):
    X = generator.normal(size=(600, 12))
    with np.errstate(all="raise"):
        for points in (X, X.astype("f"), X + 1j * X):
            A = rpcfast.KernelMatrix(points, bandwidth=0.1)
            for rule in ("rpcholesky", "greedy", "uniform", "leverage", "exact_leverage", "dpp"):
                assert rpcfast.pivoted_cholesky(A, 70, rule=rule, rng=0).transform(points).any()


@pytest.mark.limits_memory
def test_a_thousand_calls_leak_nothing():
    native, objects, threads = map(
        int, oracles.run_python((SCRIPTS / "leaks.py").read_text()).split()
    )
    assert native < 50_000  # bytes; one small block lost in a tenth of the calls would be more
    assert objects < 200
    assert threads == 0


@pytest.mark.large
def test_a_factor_of_more_than_2_to_the_31_entries(generator):
    X = generator.normal(size=(11_000_000, 6)).astype("f")
    approx = rpcfast.rpcholesky(rpcfast.KernelMatrix(X, bandwidth=2.0), 200, rng=0)
    assert approx.factor.size > 2**31
    rows = np.r_[:50, 10_737_400:10_737_450, -50:0]
    expected = oracles.dense_kernel(X[rows], approx.landmarks, bandwidth=2.0)
    np.testing.assert_allclose(approx.factor[rows] @ approx.cholesky.T, expected, atol=1e-5)


@pytest.mark.large
@pytest.mark.parametrize("method", ["lazy", "simple", "block"])
def test_points_of_more_than_2_to_the_31_entries(method, generator):
    X = np.zeros((2_200_000, 1000), "f")
    X[:, -3:] = generator.normal(size=(len(X), 3))
    approx = rpcfast.rpcholesky(rpcfast.KernelMatrix(X, bandwidth=2.0), 5, method=method, rng=0)
    expected = oracles.dense_kernel(X[:, -3:], X[approx.pivots, -3:], bandwidth=2.0)
    np.testing.assert_allclose(approx.factor @ approx.cholesky.T, expected, atol=1e-5)
