"""How much faster many cores could make each call and, where there are many, how much they do."""

import heapq
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any
from unittest import mock

import numpy as np
import threadpoolctl

import rpcfast
from rpcfast._base.cores import available_threads

from . import data, measure, report

COUNTS = (16, 64)
#: From the number of threads to a result.
Call = Callable[[int], Any]


class Dealer:
    """In place of the tile runner. It runs the jobs in turn, and notes how much sooner they would
    have ended if each had gone to the first free worker. Jobs within a job count as serial."""

    def __init__(self) -> None:
        self.saved = 0.0
        self.in_job = False

    def __call__(
        self, work: Callable[[Any], Any], jobs: Sequence[Any], n_threads: int, collect: Any
    ) -> None:
        is_nested = self.in_job
        ends = [0.0] * n_threads
        for job in jobs:
            self.in_job = True
            start = time.perf_counter()
            result = work(job)
            heapq.heapreplace(ends, ends[0] + time.perf_counter() - start)
            self.in_job = is_nested
            collect(job, result)
        if not is_nested:
            self.saved += sum(ends) - max(ends)


def bound(call: Call, cores: int) -> tuple[float, float]:
    """The seconds on one thread, and the least on that many cores. It ignores the GIL, memory's
    bandwidth and the waking of threads. It also counts BLAS as serial."""
    dealer = Dealer()
    with threadpoolctl.threadpool_limits(1), mock.patch("rpcfast._base.call.run_jobs", dealer):
        seconds = measure.seconds(lambda: call(cores))
    return seconds, seconds - dealer.saved


def speed_up(call: Call, cores: int, repeats: int) -> float:
    def on(count: int) -> Any:
        with threadpoolctl.threadpool_limits(count):
            return call(count)

    times = measure.contest({"one": lambda: on(1), "many": lambda: on(cores)}, repeats)
    return times["one"] / times["many"]


def cases() -> Iterator[tuple[str, Call]]:
    for name in ("diamonds", "alanine", "mnist"):
        work = data.workload(name)
        yield f"rpcholesky, {work.label}", _on(rpcfast.rpcholesky, work.matrix(), 1000)
    alanine = data.workload("alanine")
    A = alanine.matrix()
    y = np.sin(3 * alanine.X[:, 0])
    yield f"kernel_ridge, {alanine.label}", _on(rpcfast.kernel_ridge, A, y, 1000, ridge=1e-8)
    yield "select_pivots, the same points, k = 4000", _on(rpcfast.select_pivots, A, 4000)
    work = data.workload("diamonds")
    yield f"greedy, {work.label}", _on(rpcfast.pivoted_cholesky, work.matrix(), 1000, rule="greedy")
    A = rpcfast.KernelMatrix(np.random.default_rng(0).normal(size=(10**6, 2)), bandwidth=1.5)
    yield "greedy, 1,000,000 × 2, k = 20", _on(rpcfast.pivoted_cholesky, A, 20, rule="greedy")
    X = data.synthetic(10**6, 10, 0.5) + 2 * np.eye(10)[np.arange(10**6) % 3]
    A = rpcfast.KernelMatrix(X, bandwidth=1.5)
    yield (
        "spectral_clustering, 1,000,000 × 10, k = 150",
        _on(rpcfast.spectral_clustering, A, 3, 150),
    )
    if data.path_of("california_housing"):
        X, y, _, _ = data.split("california_housing")
        A = rpcfast.KernelMatrix(X, rpcfast.kernels.Matern(nu=2.5) + rpcfast.kernels.Matern(nu=0.5))
        options = {"rank": 1000, "neighbors": 100}
        yield "gaussian_process, california_housing", _on(rpcfast.gaussian_process, A, y, **options)


def _on(function: Callable[..., Any], *arguments: Any, **options: Any) -> Call:
    return lambda threads: function(*arguments, **options, rng=0, n_threads=threads)


def main(options: measure.Options) -> None:
    cores = available_threads()
    header = [f"Upper bound on {count} cores" for count in COUNTS]
    table = report.Table("cores", "Call", "One thread, s", *header, f"Measured on {cores} cores")
    for name, call in cases():
        if not options.wants(name):
            continue
        runs = [[bound(call, count) for _ in range(options.repeats)] for count in COUNTS]
        alone = min(seconds for some in runs for seconds, _ in some)
        bounds = [alone / min(least for _, least in some) for some in runs]
        table.add(name, alone, *bounds, speed_up(call, cores, options.repeats))
