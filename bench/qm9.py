"""Predicting the HOMO energy of small molecules, from their coordinates, with four pivot rules."""

from collections import Counter

import numpy as np

import rpcfast

from . import data, measure, report

RULES, RANKS, TRAINING = ("rpcholesky", "uniform", "greedy", "leverage"), (100, 300, 1000), 100_000
ELEMENTS = {6: "C", 1: "H", 9: "F", 7: "N", 8: "O"}


def formula(charges: np.ndarray) -> str:
    counts = Counter(charges.tolist())
    return "".join(
        symbol + str(counts[z]) * (counts[z] > 1) for z, symbol in ELEMENTS.items() if counts[z]
    )


def main(options: measure.Options) -> None:
    X, y, order = data.qm9()
    A, true = rpcfast.KernelMatrix(X[:TRAINING], "laplace", bandwidth=5120), y[TRAINING:]
    table = report.Table(
        "qm9", "Pivots, k = 1000", "Trace error", "SMAPE", "Mean absolute error, eV"
    )
    drawing, (left, right) = report.figure(1, 2, (10, 3.8))
    rules, errors = options.among(RULES), {}
    for rule in rules:
        smapes, traces = [], []
        for rank in RANKS:
            model = rpcfast.kernel_ridge(A, y[:TRAINING], rank, ridge=1e-8, pivots=rule, rng=0)
            predicted = model.predict(X[TRAINING:])
            errors[rule] = 2 * np.abs(predicted - true) / (np.abs(predicted) + np.abs(true))
            smapes.append(errors[rule].mean())
            traces.append(model.trace_error)
        table.add(rule, traces[-1], smapes[-1], np.abs(predicted - true).mean())
        left.plot(RANKS, smapes, "o-", label=rule)
        rpcfast.plot.error_curves({rule: traces}, ranks=RANKS, ax=right)
    left.set(xlabel="rank", ylabel="SMAPE on the test molecules", title="QM9")
    report.keep(drawing, "qm9")

    charges, numbers = (data.read("qm9", key)[order[TRAINING:]] for key in ("Z", "index"))
    (largest,) = ((charges > 0).sum(axis=1) == 29).nonzero()
    table = report.Table("qm9_largest", "Molecule", "Formula", *rules)
    for i in largest[np.argsort(numbers[largest])]:
        table.add(
            int(numbers[i]), formula(charges[i]), *(f"{errors[rule][i]:.3f}" for rule in rules)
        )
    table.add("mean", "", *(f"{errors[rule][largest].mean():.3f}" for rule in rules))
