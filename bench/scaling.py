"""Dask on two one-thread worker processes: a large selection, and the price of distribution."""

import pickle
import time
from unittest import mock

import dask
import dask.array as da
import distributed

import rpcfast
from rpcfast.cholesky.lazy._dask_clocks import DaskClocks

from . import measure, report


def selection(options: measure.Options) -> None:
    size, dim, chunk = 10**8, 4, 2 * 10**6
    X = da.random.default_rng(0).random((size, dim), chunks=(chunk, dim))
    sieve, rounds = DaskClocks.sieve, []

    def recorded(clocks: DaskClocks, basis: object, *arguments: object) -> object:
        pool = sieve(clocks, basis, *arguments)
        rounds.append([len(pickle.dumps(value)) / 1e3 for value in (basis, pool)])
        return pool

    start = time.perf_counter()
    with mock.patch.object(DaskClocks, "sieve", recorded):
        A = rpcfast.KernelMatrix(X, bandwidth=0.1)
        peak = measure.peak_bytes(lambda: rpcfast.select_pivots(A, 1000, rng=0))
    traffic = ("kB to each worker", "kB to the client")
    summary = report.Table("selection", "Call", "Seconds", "Rounds", "Client's peak, MB", *traffic)
    label = f"select_pivots, {size:,} × {dim} in {size // chunk} chunks, k = 1000"
    summary.add(
        label,
        time.perf_counter() - start,
        len(rounds),
        peak / 1e6,
        *map(sum, zip(*rounds, strict=True)),
    )


def ridge(options: measure.Options) -> None:
    points = da.random.default_rng(0).standard_normal((10**6, 10), chunks=(62_500, 10))
    remote = dask.persist(points, da.sin(points[:, 0]))
    X, y = dask.compute(*remote)

    def fit(points: object, targets: object) -> object:
        A = rpcfast.KernelMatrix(points, bandwidth=3.0)
        return rpcfast.kernel_ridge(A, targets, 1000, ridge=1e-8, rng=0, n_threads=2)

    t = measure.contest({"dask": lambda: fit(*remote), "local": lambda: fit(X, y)}, options.repeats)
    table = report.Table("workers", "Call", "Two workers, s", "Two threads, s", "Ratio")
    table.add(
        "kernel_ridge, 1,000,000 × 10, k = 1000", t["dask"], t["local"], t["dask"] / t["local"]
    )


def main(options: measure.Options) -> None:
    with distributed.Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ):
        for part in (selection, ridge):
            if options.wants(part.__name__):
                part(options)
