"""The headline: five workloads beside scikit-learn's uniform Nystroem and the dgemm floor."""

import numpy as np

import rpcfast

from . import data, measure, report, rivals


def compare(work: data.Workload, repeats: int) -> tuple[dict[str, float], dict[str, float]]:
    """The times, and the trace errors."""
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
    return times, errors


def main(options: measure.Options) -> None:
    outcome = ("Speed-up", "Trace error", "scikit-learn's error")
    floors = ("dgemm, Gflop/s", "÷ floor", "scikit-learn ÷ floor")
    table = report.Table("workloads", "Workload", "rpcholesky, s", *outcome, *floors)
    headlines = []
    for name in options.among(data.WORKLOADS):
        work = data.workload(name)
        times, errors = compare(work, options.repeats)
        rate = measure.dgemm_rate(times)
        floor = work.floor_flops / rate
        speed_up = times["theirs"] / times["ours"]
        row = (work.label, times["ours"], speed_up, errors["ours"], errors["theirs"])
        table.add(*row, round(rate / 1e9), times["ours"] / floor, times["theirs"] / floor)
        headlines.append(row)
    table = report.Table("headline", "Data", "rpcholesky, s", *outcome)
    for row in headlines:
        table.add(*row)
