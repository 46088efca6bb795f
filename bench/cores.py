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


class Stopwatch:
    """In place of the tile runner. It runs the jobs in turn and times each, and the serial work
    between them. Jobs within a job count as part of that one."""

    def __init__(self) -> None:
        #: The seconds of each job of each run. Serial work is a run of one job.
        self.runs: list[list[float]] = []
        self.in_job = False
        self._last = time.perf_counter()

    def __call__(
        self, work: Callable[[Any], Any], jobs: Sequence[Any], n_threads: int, collect: Any
    ) -> None:
        if self.in_job or n_threads == 1:
            for job in jobs:
                collect(job, work(job))
            return
        seconds = []
        for job in jobs:
            self.in_job = True
            start = time.perf_counter()
            result = work(job)
            seconds.append(time.perf_counter() - start)
            self.in_job = False
            collect(job, result)
        self.end_serial(sum(seconds))
        self.runs.append(seconds)

    def end_serial(self, in_jobs: float = 0) -> None:
        now = time.perf_counter()
        self.runs.append([now - self._last - in_jobs])
        self._last = now


def timed_jobs(call: Call, cores: int) -> list[list[float]]:
    with threadpoolctl.threadpool_limits(1):
        watch = Stopwatch()
        with mock.patch("rpcfast._base.call.run_jobs", watch):
            result = call(cores)
            watch.end_serial()
    del result  # freeing it is not part of the call
    return watch.runs


def bound(call: Call, cores: int, repeats: int) -> tuple[float, float]:
    """The seconds on one thread, and the speed-up if each job went to the first free worker. That
    ignores the GIL, memory's bandwidth and the waking of threads, and counts BLAS as serial.
    Each job counts with its best time, since noise in one would seem to hold up all the others."""
    alone = shared = 0.0
    for timings in zip(*(timed_jobs(call, cores) for _ in range(repeats)), strict=True):
        ends = [0.0] * cores
        for seconds in np.min(timings, axis=0):
            heapq.heapreplace(ends, ends[0] + seconds)
        alone += sum(ends)
        shared += max(ends)
    return alone, alone / shared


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
        seconds, bounds = zip(*(bound(call, n, options.repeats) for n in COUNTS), strict=True)
        table.add(name, min(seconds), *bounds, speed_up(call, cores, options.repeats))
