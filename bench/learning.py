"""The drivers beside scikit-learn and SciPy."""

import warnings
from functools import partial

import numpy as np
import sklearn.cluster
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import rpcfast

from . import data, measure, report, rivals

RIDGE = 1e-8


def fit(work: data.Workload, y: np.ndarray) -> object:
    return rpcfast.kernel_ridge(work.matrix(), y, work.rank, ridge=RIDGE, rng=0)


def ridge(table: report.Table, repeats: int) -> None:
    for name in ("diamonds", "qm9"):
        work = data.workload(name)
        y = np.sin(work.X[:, 0])  # the targets do not affect the time
        rival = make_pipeline(rivals.uniform_nystroem(work), Ridge(RIDGE * len(y)))
        t = measure.contest(
            {"ours": partial(fit, work, y), "rival": partial(rival.fit, work.X, y)}, repeats
        )
        table.add(
            f"kernel_ridge, {work.label}",
            f"{t['ours']:.2f} s",
            f"{t['ours'] / t['rival']:.2f} × Nystroem + Ridge",
        )
    work = data.Workload("synthetic", data.synthetic(10**6, 10), "gaussian", 3.0, 1000)
    peak = measure.peak_bytes(partial(fit, work, np.sin(work.X[:, 0])))
    table.add(f"kernel_ridge, {work.label}", f"{peak / 1e6:.0f} MB", "F would take 8,000 MB")


def clustering(table: report.Table, repeats: int) -> None:
    X = data.synthetic(10**6, 10, 0.5) + 2 * np.eye(10)[np.arange(10**6) % 3]

    def ours(size: int, rank: int) -> object:
        return rpcfast.spectral_clustering(
            rpcfast.KernelMatrix(X[:size], bandwidth=1.5), 3, rank, rng=0
        )

    rival = sklearn.cluster.SpectralClustering(3, gamma=0.5 / 1.5**2, random_state=0)
    cases = [(10**4, 1000), (10**4, 150), (10**5, 150), (10**6, 150)]
    calls = {case: partial(ours, *case) for case in cases}
    t = measure.contest(calls | {"rival": partial(rival.fit, X[:10_000])}, repeats)
    for size, rank in cases:
        if size == 10**4:
            beside = f"{t['rival'] / t[size, rank]:.0f} × faster than SpectralClustering"
        else:
            beside = f"{t[size, rank] / t[size // 10, rank]:.1f} × the time at N / 10"
        table.add(
            f"spectral_clustering, synthetic, {size:,} × 10, k = {rank}",
            f"{t[size, rank]:.2f} s",
            beside,
        )


def solve(table: report.Table, repeats: int) -> None:
    rows = np.random.default_rng(0).permutation(53_940)[:20_000]
    X, y = (array[rows] for array in data.diamonds())
    A, shift = rpcfast.KernelMatrix(X, bandwidth=3.0), 1e-7 * len(X)
    fast = rpcfast.kernel_solve(A, y, shift, rng=0)
    with warnings.catch_warnings(action="ignore", category=rpcfast.ConvergenceWarning):
        plain = rpcfast.kernel_solve(A, y, shift, rank=0, max_iter=10 * fast.iterations)
    table.add(
        "kernel_solve, diamonds, 20,000 × 9, k = 1000",
        f"{fast.iterations} iterations to {fast.residuals[-1]:.0e}",
        f"plain CG is at {plain.residuals[-1]:.0e} after {plain.iterations}",
    )


def main(options: measure.Options) -> None:
    table = report.Table("learning", "Call", "Ours", "Compared")
    for part in (ridge, clustering, solve):
        if options.wants(part.__name__):
            part(table, options.repeats)
