import os
import pickle
import signal
import threading
import time
from functools import partial

import cloudpickle
import dask
import dask.array as da
import dask.local
import distributed
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rpcfast
from rpcfast import KernelMatrix

X = np.random.default_rng(3).normal(size=(3000, 10))
X[:1000] += 2
Y = np.sin(X[:, 0])


@pytest.fixture(scope="module")
def cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with distributed.LocalCluster(
        **options,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster) as client:
        yield client


def misaligned(value):
    """A copy whose arrays lie at odd addresses, as they may after a trip between workers."""
    buffers = []
    message = cloudpickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    shifted = [memoryview(bytearray(b"\0" + buffer.raw().tobytes()))[1:] for buffer in buffers]
    return pickle.loads(message, buffers=shifted)


@pytest.fixture(params=["default", "distributed", "misaligning"])
def scheduler(request):
    if request.param == "distributed":
        request.getfixturevalue("client")
    get = partial(dask.local.get_sync, dumps=misaligned)
    with dask.config.set({"scheduler": get} if request.param == "misaligning" else {}):
        yield


def assert_lazy_and_close(found, expected):
    assert isinstance(found, da.Array)
    assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
    assert_allclose(found.compute(), expected, atol=1e-9)


@pytest.mark.parametrize("chunks", [-1, 700, ((0, 1, 0, 2500, 499, 0), (10,)), (1300, 3)], ids=str)
@pytest.mark.parametrize("kernel", ["gaussian", "polynomial"])
def test_pivots_do_not_depend_on_the_chunks(chunks, kernel):
    pivots, F = oracles.race(oracles.dense_kernel(X, kernel=kernel, bandwidth=3.0), 60, seed=1)
    approx = rpcfast.rpcholesky(
        KernelMatrix(da.from_array(X, chunks), kernel, bandwidth=3.0), 60, rng=1
    )
    assert_array_equal(approx.pivots, pivots)
    assert_lazy_and_close(approx.factor, F)


def test_factorizations_equal_the_local_ones(scheduler):
    remote, local = KernelMatrix(da.from_array(X, 1100)), KernelMatrix(X)
    assert remote.bandwidth == local.bandwidth
    for call in [
        lambda A: rpcfast.rpcholesky(A, rtol=0.05, rng=0),
        lambda A: rpcfast.rpcholesky(A, 0),
        lambda A: rpcfast.pivoted_cholesky(A, 15, rule="greedy", rng=0).truncate(9),
        lambda A: rpcfast.pivoted_cholesky(A, 15, rule="uniform", rng=0),
    ]:
        found, expected = call(remote), call(local)
        assert_array_equal(found.pivots, expected.pivots)
        assert_allclose(found.trace_errors, expected.trace_errors)
        assert_lazy_and_close(found.factor, expected.factor)
        assert_lazy_and_close(found.residual_diagonal, expected.residual_diagonal)
    assert_lazy_and_close(found @ Y, expected @ Y)
    assert_allclose(remote.block([2999, 0], [5]), local.block([2999, 0], [5]))


def test_drivers_equal_the_local_ones(scheduler, tmp_path, monkeypatch):
    monkeypatch.setattr("rpcfast.learning.spectral._clustering.KMEANS_SAMPLE", 500)
    points = da.from_array(X, 1100)
    remote, local = KernelMatrix(points, bandwidth=4.0), KernelMatrix(X, bandwidth=4.0)
    options = {"ridge": [1e-5, 1], "fit_intercept": True, "sample_weight": Y**2, "rng": 0}
    found = rpcfast.kernel_ridge(remote, da.from_array(Y, 777), 30, **options)
    expected = rpcfast.kernel_ridge(local, Y, 30, **options)
    assert_allclose(found.loo_errors, expected.loo_errors)
    assert_lazy_and_close(found.predict(points), expected.predict(X))
    found, expected = (rpcfast.kernel_pca(A, 2, 30, rng=0) for A in (remote, local))
    assert_lazy_and_close(found.embedding, expected.embedding)
    found, expected = (rpcfast.kernel_quadrature(A, 30, rng=0) for A in (remote, local))
    assert_allclose(found.weights, expected.weights)
    found, expected = (rpcfast.spectral_clustering(A, 2, 30, rng=0) for A in (remote, local))
    assert_lazy_and_close(found.labels, expected.labels)
    assert_lazy_and_close(found.predict(points), expected.labels)
    rpcfast.save(found, tmp_path / "clusters.npz")
    assert_allclose(
        rpcfast.load(tmp_path / "clusters.npz").embedding, expected.embedding, atol=1e-9
    )


def test_unknown_chunk_sizes_are_resolved():
    points = da.from_array(X, 800)
    some = points[points[:, 0] > 0]
    found = rpcfast.select_pivots(KernelMatrix(some), 20, rng=0)
    assert_array_equal(
        found.pivots, rpcfast.select_pivots(KernelMatrix(X[X[:, 0] > 0]), 20, rng=0).pivots
    )
    assert np.isnan(some.shape[0])


def test_rank_runs_out_on_flat_integer_points():
    chosen = rpcfast.select_pivots(KernelMatrix(da.arange(2000, chunks=600) % 5), 50, rng=0)
    assert (chosen.rank, chosen.stop_reason) == (5, "exhausted")


def test_a_nan_is_found_in_the_first_round():
    points = da.from_array(np.where(np.arange(3000)[:, None] == 2345, np.nan, X), 800)
    with pytest.raises(ValueError, match="NaN at row 2345, column 0"):
        rpcfast.select_pivots(KernelMatrix(points, bandwidth=3.0), 1, rng=0)


def test_a_users_kernel_is_never_entered_twice_at_once():
    inside = threading.Lock()

    def kernel(P, Q):
        assert inside.acquire(blocking=False)
        time.sleep(1e-3)
        inside.release()
        return oracles.dense_kernel(P, Q, bandwidth=3.0)

    points = da.from_array(X[:600], 100)
    approx = rpcfast.rpcholesky(KernelMatrix(points, kernel), 10, rng=0)
    assert_lazy_and_close(approx.transform(points), approx.factor.compute())


def test_a_partition_starts_no_threads(small_jobs, monkeypatch):
    counts = set()
    run_jobs = rpcfast._base.call.run_jobs

    def recording(work, jobs, n_threads, collect):
        if threading.current_thread() is not threading.main_thread():
            counts.add(n_threads)
        run_jobs(work, jobs, n_threads, collect)

    monkeypatch.setattr("rpcfast._base.call.run_jobs", recording)
    rpcfast.kernel_ridge(KernelMatrix(da.from_array(X, 1000)), Y, 20, ridge=1, n_threads=4)
    assert counts == {1}


@pytest.mark.parametrize(
    "call",
    [
        lambda A: rpcfast.rpcholesky(A, 5, method="simple"),
        lambda A: rpcfast.rpcholesky(A, 5, method="block"),
        lambda A: rpcfast.rpcholesky(A, 5, out=np.empty((3000, 5))),
        lambda A: rpcfast.rpcholesky(A, 5).eigh(),
        lambda A: rpcfast.rpcholesky(A, 5).solve(Y, 1.0),
        lambda A: rpcfast.pivoted_cholesky(A, 5, rule="leverage"),
        lambda A: rpcfast.pivoted_cholesky(A, 5, rule="gibbs", beta=2),
        lambda A: rpcfast.sample_dpp(A, 5),
        lambda A: rpcfast.kernel_solve(A, Y, 1.0),
        lambda A: rpcfast.rpqr(A.points, 2),
        lambda A: rpcfast.rpcholesky(A.points[:10], 2),
        lambda A: rpcfast.sklearn.Nystroem().fit(A.points),
        lambda A: A @ Y,
    ],
)
def test_what_cannot_run_on_dask_says_so(call):
    with pytest.raises(TypeError, match="cannot run on a Dask array"):
        call(KernelMatrix(da.from_array(X, 1500), bandwidth=3.0))


def test_losing_a_worker_costs_only_time(client, monkeypatch):
    from rpcfast.cholesky.lazy._dask_clocks import DaskClocks

    race, killed = DaskClocks.race, []

    def race_and_kill(self, basis, *arguments):
        if basis.rank > 20 and not killed:  # by now the workers hold due times of later rounds
            held = client.has_what()
            victim = max(held, key=lambda worker: len(held[worker]))
            assert held[victim]
            killed.append(client.run(os.getpid, workers=[victim])[victim])
            os.kill(killed[0], signal.SIGKILL)
        return race(self, basis, *arguments)

    monkeypatch.setattr(DaskClocks, "race", race_and_kill)
    found = rpcfast.kernel_ridge(
        KernelMatrix(da.from_array(X, 500), bandwidth=3.0), Y, 200, ridge=1e-5, rng=0
    )
    expected = rpcfast.kernel_ridge(KernelMatrix(X, bandwidth=3.0), Y, 200, ridge=1e-5, rng=0)
    assert killed
    assert_array_equal(found.pivots, expected.pivots)
    assert_allclose(found.predict(X), expected.predict(X), atol=1e-9)
