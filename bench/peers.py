"""Error against time, beside the other ways to get a factor of a kernel matrix."""

import dataclasses
from functools import partial

import jax
import numpy as np
import scipy.linalg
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


def main(options: measure.Options) -> None:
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
