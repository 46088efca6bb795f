"""Error against time, beside the other ways to get a factor of a kernel matrix."""

import dataclasses
from functools import partial

import jax
import numpy as np
import scipy.linalg
from goodpoints import compress
from goodpoints.jax import rpc
from sklearn.metrics.pairwise import rbf_kernel

import rpcfast

from . import data, measure, report, rivals

jax.config.update("jax_enable_x64", True)
SIZE, SIGMA, RANKS = 10_000, 3.0, (125, 250, 500, 1000)


def jax_column(s: object, X: object) -> object:
    return jax.numpy.exp(((X - X[s]) ** 2).sum(axis=1) / (-2 * SIGMA**2))


def by_goodpoints(work: data.Workload) -> np.ndarray:
    points, diagonal = jax.numpy.asarray(work.X), jax.numpy.ones(SIZE)
    return np.asarray(
        rpc.rpcholesky(jax_column, points, diagonal, work.rank, np.random.default_rng(0))[0]
    )


def by_pstrf(work: data.Workload, stop: float) -> np.ndarray:
    dense = rbf_kernel(work.X, gamma=0.5 / SIGMA**2).T
    L, _, rank, _ = scipy.linalg.lapack.dpstrf(dense, tol=stop, lower=True, overwrite_a=True)
    return np.tril(L[:, :rank])


def coresets(options: measure.Options) -> None:
    """Compress++ keeps √N of N = 4ⁿ points, with equal weights."""
    table = report.Table("coresets", "Method", "Points", "Seconds", "MMD", "Negative weights")
    X = data.diamonds()[0][np.random.default_rng(0).permutation(53_940)[: 4**7]]
    A = rpcfast.KernelMatrix(X, bandwidth=SIGMA)
    count = 2**7

    def ours(nonnegative: bool) -> tuple[np.ndarray, np.ndarray]:
        rule = rpcfast.kernel_quadrature(A, count, nonnegative=nonnegative, rng=0)
        return rule.pivots, rule.weights

    def theirs() -> tuple[np.ndarray, np.ndarray]:
        rows = compress.compresspp_kt(X, b"gaussian", np.array([2 * SIGMA**2]), g=4, seed=0)
        return rows, np.full(count, 1 / count)

    calls = {
        "kernel_quadrature": partial(ours, False),
        "with nonnegative=True": partial(ours, True),
    }
    calls["goodpoints' Compress++"] = partial(theirs)
    for name, seconds in measure.contest(calls, options.repeats).items():
        rows, weights = calls[name]()
        gap = np.bincount(rows, weights, len(X)) - 1 / len(X)
        negative = int((weights < 0).sum())
        table.add(name, int(np.count_nonzero(weights)), seconds, (gap @ (A @ gap)) ** 0.5, negative)


def main(options: measure.Options) -> None:
    coresets(options)
    table = report.Table("peers", f"At rank {RANKS[-1]}", "Seconds", "÷ rpcfast", "Trace error")
    X = data.diamonds()[0][np.random.default_rng(0).permutation(53_940)[:SIZE]]
    base, curves = data.Workload("diamonds", X, "gaussian", SIGMA, 0), {}
    for rank in RANKS:
        work = dataclasses.replace(base, rank=rank)
        stop = (
            rpcfast.pivoted_cholesky(work.matrix(), rank, rule="greedy", rng=0).cholesky[-1, -1]
            ** 2
        )
        calls = {
            "rpcfast": lambda work=work: rpcfast.rpcholesky(work.matrix(), work.rank, rng=0).factor,
            "scikit-learn Nystroem": partial(rivals.uniform_nystroem(work).fit_transform, X),
            "goodpoints": partial(by_goodpoints, work),
            "LAPACK dpstrf": partial(by_pstrf, work, stop),
        }
        calls = {
            name: call for name, call in calls.items() if options.wants(name) or name == "rpcfast"
        }
        errors = {
            name: 1 - np.square(call()).sum() / SIZE for name, call in calls.items()
        }  # also compiles
        times = measure.contest(calls, options.repeats)
        for name in calls:
            if rank == RANKS[-1]:
                table.add(name, times[name], times[name] / times["rpcfast"], errors[name])
            curves.setdefault(name, []).append((times[name], errors[name]))
    drawing, ax = report.figure(1, 1, (6.4, 4.2))
    for name, points in curves.items():
        ax.loglog(*zip(*points, strict=True), "o-", label=name)
    title = f"diamonds, N = {SIZE:,}, ranks {', '.join(map(str, RANKS))}"
    ax.set(xlabel="seconds", ylabel="relative trace error", title=title)
    drawing.legend(loc="outside lower center", ncols=4, fontsize=9, frameon=False)
    report.keep(drawing, "peers")
