"""The headline: five workloads beside scikit-learn's uniform Nystroem and the dgemm floor."""

import numpy as np

import rpcfast

from . import data, measure, report, rivals


def compare(work: data.Workload, repeats: int) -> tuple[object, ...]:
    errors = {}

    def ours() -> object:
        approx = rpcfast.rpcholesky(work.matrix(), work.rank, rng=0)
        errors["ours"] = approx.trace_error
        return approx

    def theirs() -> object:
        features = rivals.uniform_nystroem(work).fit_transform(work.X)
        if "theirs" not in errors:  # once only, and small beside the call
            errors["theirs"] = 1 - np.vdot(features, features) / len(features)
        return features

    times = measure.contest({"dgemm": measure.dgemm, "ours": ours, "theirs": theirs}, repeats)
    rate = measure.dgemm_rate(times)
    floor = work.floor_flops / rate
    return (
        work.label, round(rate / 1e9), times["ours"], times["ours"] / floor,
        times["theirs"] / floor, times["theirs"] / times["ours"], errors["ours"], errors["theirs"],
    )  # fmt: skip


def main(options: measure.Options) -> None:
    table = report.Table(
        "workloads", "Workload", "dgemm, Gflop/s", "rpcholesky, s", "÷ floor",
        "scikit-learn ÷ floor", "Speed-up", "Trace error", "scikit-learn's error",
    )  # fmt: skip
    for name in options.among(data.WORKLOADS):
        table.add(*compare(data.workload(name), options.repeats))
