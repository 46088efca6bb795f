"""Other calls on the same data, each over the call that it should be compared with."""

import dataclasses

import numpy as np

import rpcfast

from . import data, measure, report, rivals


def selection_calls(work: data.Workload) -> dict[str, object]:
    return {
        "select": lambda: rpcfast.select_pivots(work.matrix(), work.rank, rng=0),
        "fit": lambda: rivals.uniform_nystroem(work).fit(work.X),
    }


def compare(work: data.Workload, repeats: int) -> list[float]:
    single = dataclasses.replace(work, X=work.X.astype(np.float32))
    new, rank = work.X[::-1].copy(), work.rank
    chosen = rpcfast.select_pivots(work.matrix(), rank, rng=0)
    rtol = rpcfast.rpcholesky(work.matrix(), rank, rng=0).trace_error * (1 + 1e-9)
    calls = {
        "rank": lambda: rpcfast.rpcholesky(work.matrix(), rank, rng=0),
        "transform": lambda: chosen.transform(new),
        "uniform": lambda: rpcfast.pivoted_cholesky(work.matrix(), rank, rule="uniform", rng=0),
        "one": lambda: rpcfast.rpcholesky(work.matrix(), rank, rng=0, n_threads=1),
        "rtol": lambda: rpcfast.rpcholesky(work.matrix(), rtol=rtol, rng=0),
        "single": lambda: rpcfast.rpcholesky(single.matrix(), rank, rng=0),
    }
    t = measure.contest(calls | selection_calls(work), repeats)
    over_rank = [t[name] / t["rank"] for name in ("single", "rtol", "transform", "uniform")]
    return [t["select"], t["select"] / t["fit"], t["rank"] / t["one"], *over_rank]


def main(options: measure.Options) -> None:
    table = report.Table(
        "variants", "Workload", "select_pivots, s", "÷ Nystroem.fit", "All threads ÷ one",
        "float32", "rtol=", "transform", "Uniform pivots",
    )  # fmt: skip
    for name in options.among(data.WORKLOADS):
        work = data.workload(name)
        table.add(work.label, *compare(work, options.repeats))
    if options.wants("synthetic"):
        work = data.Workload("synthetic", data.synthetic(10**7, 30), "gaussian", 30**0.5, 1000)
        t = measure.contest(selection_calls(work), options.repeats)
        table.add(work.label, t["select"], t["select"] / t["fit"], *[None] * 5)
