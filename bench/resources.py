"""Memory, entries evaluated, growth with N, and the answer to Ctrl-C."""

import signal
import time
from functools import partial

import numpy as np

import rpcfast

from . import data, measure, report


class Counting:
    """A user's own PSDMatrix."""

    def __init__(self, A: rpcfast.KernelMatrix) -> None:
        self.A, self.shape, self.dtype, self.entries = A, A.shape, A.dtype, 0

    def diagonal(self) -> np.ndarray:
        self.entries += self.shape[0]
        return self.A.diagonal()

    def block(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        self.entries += len(rows) * len(cols)
        return self.A.block(rows, cols)


def run(function: object, work: data.Workload) -> object:
    return function(work.matrix(), work.rank, rng=0)


def memory(options: measure.Options) -> None:
    table = report.Table(
        "memory",
        "Workload",
        "Peak ÷ F",
        "select_pivots, MB",
        "Entries ÷ (k+1)N",
        "The same for select_pivots",
    )
    for name in data.WORKLOADS:
        work = data.workload(name)
        size, counting = len(work.X), Counting(work.matrix())
        rpcfast.rpcholesky(counting, work.rank, rng=0)
        bound = (work.rank + 1) * size
        table.add(
            work.label,
            measure.peak_bytes(partial(run, rpcfast.rpcholesky, work)) / (8 * size * work.rank),
            measure.peak_bytes(partial(run, rpcfast.select_pivots, work)) / 1e6,
            f"{counting.entries / bound:.4f}",
            run(rpcfast.select_pivots, work).entries_evaluated / bound,
        )


def growth(options: measure.Options) -> None:
    table = report.Table(
        "growth", "Call, d = 10", "N", "Seconds", "MB", "Time ÷ previous", "Memory ÷ previous"
    )
    drawing, ax = report.figure(1, 1, (6, 4))
    X = data.synthetic(10**7, 10)
    for function, rank, sizes in [
        (rpcfast.rpcholesky, 300, (10**4, 10**5, 10**6)),
        (rpcfast.select_pivots, 1000, (10**4, 10**5, 10**6, 10**7)),
    ]:
        calls = {
            n: partial(run, function, data.Workload("", X[:n], "gaussian", 3.0, rank))
            for n in sizes
        }
        times = measure.contest(calls, options.repeats)
        peaks = {n: measure.peak_bytes(call) for n, call in calls.items()}
        label = f"{function.__name__}, k = {rank}"
        for n in sizes:
            ratios = [
                values[n] / values[n // 10] if n // 10 in sizes else None
                for values in (times, peaks)
            ]
            table.add(label, n, times[n], peaks[n] / 1e6, *ratios)
        ax.loglog(sizes, list(times.values()), "o-", label=label)
    ax.set(xlabel="N", ylabel="seconds", title="Time against N, synthetic points, d = 10")
    ax.legend()
    report.keep(drawing, "growth")


def interrupts(options: measure.Options) -> None:
    table = report.Table("interrupts", "Call", "Longest wait after Ctrl-C, s")
    X = data.synthetic(300_000, 20)
    A = rpcfast.KernelMatrix(X, bandwidth=3.0)
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    for name, call in {
        "rpcholesky": lambda: rpcfast.rpcholesky(A, 2000),
        "simple": lambda: rpcfast.rpcholesky(A, 2000, method="simple"),
        "block": lambda: rpcfast.rpcholesky(A, 2000, method="block"),
        "select_pivots": lambda: rpcfast.select_pivots(A, 20_000),
        "kernel_ridge": lambda: rpcfast.kernel_ridge(A, X[:, 0], 1000, ridge=1.0),
        "A @ v": lambda: A @ X[:, 0],
    }.items():
        waits = []
        for delay in (0.3, 2.0):
            start = time.perf_counter()
            signal.setitimer(signal.ITIMER_REAL, delay)
            try:
                call()
            except KeyboardInterrupt:
                waits.append(time.perf_counter() - start - delay)
            signal.setitimer(signal.ITIMER_REAL, 0)
        table.add(name, max(waits, default=None))


def main(options: measure.Options) -> None:
    for part in (memory, growth, interrupts):
        if options.wants(part.__name__):
            part(options)
