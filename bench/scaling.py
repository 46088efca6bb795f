"""Dask on two one-thread worker processes: a large selection, and the price of distribution."""

import dataclasses
import pickle
from unittest import mock

import dask
import dask.array as da
import distributed

import rpcfast
from rpcfast.cholesky.lazy._dask_clocks import DaskClocks

from . import measure, report

ROWS = 10**8


@dataclasses.dataclass
class Selected:
    seconds: float
    rounds: int
    bytes_out: int


def selection() -> Selected:
    X = da.random.default_rng(0).random((ROWS, 4), chunks=(ROWS // 50, 4))
    sieve = DaskClocks.sieve
    sent = []
    received = []

    def recorded(clocks: DaskClocks, basis: object, *arguments: object) -> object:
        pool = sieve(clocks, basis, *arguments)
        sent.append(len(pickle.dumps(basis)))
        received.append(len(pickle.dumps(pool)))
        return pool

    def select() -> object:
        return rpcfast.select_pivots(rpcfast.KernelMatrix(X, bandwidth=0.1), 1000, rng=0)

    with mock.patch.object(DaskClocks, "sieve", recorded):
        _, seconds, peak = measure.once(select)
    traffic = ("kB to each worker", "kB to the client")
    table = report.Table("selection", "Call", "Seconds", "Rounds", "Client's peak, MB", *traffic)
    label = f"select_pivots, {ROWS:,} × 4 in 50 chunks, k = 1000"
    table.add(label, seconds, len(sent), peak / 1e6, sum(sent) / 1e3, sum(received) / 1e3)
    return Selected(seconds, len(sent), sum(sent))


def ridge(repeats: int) -> float:
    """The seconds that the workers take for a row."""
    points = da.random.default_rng(0).standard_normal((10**6, 10), chunks=(62_500, 10))
    remote = dask.persist(points, da.sin(points[:, 0]))
    X, y = dask.compute(*remote)

    def fit(points: object, targets: object) -> object:
        A = rpcfast.KernelMatrix(points, bandwidth=3.0)
        return rpcfast.kernel_ridge(A, targets, 1000, ridge=1e-8, rng=0, n_threads=2)

    t = measure.contest({"dask": lambda: fit(*remote), "local": lambda: fit(X, y)}, repeats)
    table = report.Table("workers", "Call", "Two workers, s", "Two threads, s", "Ratio")
    table.add(
        "kernel_ridge, 1,000,000 × 10, k = 1000", t["dask"], t["local"], t["dask"] / t["local"]
    )
    return t["dask"] / len(X)


def estimate(selected: Selected, ridge_per_row: float) -> None:
    """For 100 machines like this one, each with ``ROWS`` rows, and 10 Gbit/s at the client."""
    sending = 200 * selected.bytes_out * 8 / 1e10
    scheduling = selected.rounds * 2000 * 1e-3
    table = report.Table("estimate", "Quantity", "Reasoning", "Seconds")
    table.add(
        "Work on a machine",
        "It has 10⁸ rows and two workers, as measured.",
        round(selected.seconds),
    )
    table.add("Traffic out", "To each of 200 workers, at worst all from the client", round(sending))
    table.add(
        "Scheduling",
        "About 2000 tasks a round for 500 chunks, at an assumed 1 ms each",
        round(scheduling),
    )
    table.add(
        "**`select_pivots`**", "The sum of those", round(selected.seconds + sending + scheduling)
    )
    table.add("**`kernel_ridge`**", "One sweep, at the measured rate", round(ridge_per_row * ROWS))


def main(options: measure.Options) -> None:
    with distributed.Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ):
        selected = selection() if options.wants("selection") else None
        ridge_per_row = ridge(options.repeats) if options.wants("ridge") else None
    if selected and ridge_per_row:
        estimate(selected, ridge_per_row)
