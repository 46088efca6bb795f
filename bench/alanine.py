"""Finding the long-lived shapes of alanine dipeptide from atom positions, with four pivot rules."""

import warnings

import numpy as np
from scipy.optimize import linear_sum_assignment

import rpcfast

from . import data, measure, report

RULES, RANKS = ("rpcholesky", "uniform", "greedy", "leverage"), (10, 25, 50, 100, 150)
FILE = "alanine_dipeptide_backbone"
DRAWN = 100
TRIALS = 10


def mislabelled(labels: np.ndarray, reference: np.ndarray) -> float:
    """The share of rows that differ, under the best matching of labels."""
    counts = np.bincount(3 * labels + reference, minlength=9).reshape(3, 3)
    return 1 - counts[linear_sum_assignment(counts, maximize=True)].sum() / len(labels)


def main(options: measure.Options) -> None:
    warnings.simplefilter("ignore", rpcfast.RankWarning)  # the low ranks are too low on purpose
    A = rpcfast.KernelMatrix(data.read(FILE, "X_aligned").astype(float), bandwidth=0.5)
    angles = np.degrees(data.read(FILE, "dihedrals"))
    reference = rpcfast.spectral_clustering(A, 3, 1000, rng=1000).labels
    table = report.Table(
        "alanine",
        "Pivots",
        "Mean share mislabelled, k = 100",
        "k = 150",
        f"Runs of {TRIALS} below 0.2%, k = 150",
    )
    drawing, axes = report.figure(1, 5, (16, 3.5))
    for rule, ax in zip(options.among(RULES), axes[1:], strict=False):
        means = []
        for rank in RANKS:
            runs = [
                rpcfast.spectral_clustering(A, 3, rank, pivots=rule, rng=seed)
                for seed in range(TRIALS)
            ]
            shares = np.array([mislabelled(run.labels, reference) for run in runs])
            means.append(shares.mean())
            if rank == DRAWN:
                rpcfast.plot.clusters(angles, runs[shares.argmax()], ax=ax)
        table.add(rule, *means[-2:], int((shares < 0.002).sum()))
        axes[0].plot(RANKS, means, "o-", label=rule)
        ax.set(title=f"{rule}, worst at k = {DRAWN}", xlabel="φ, degrees", ylabel="ψ, degrees")
    axes[0].set(xlabel="rank", ylabel="mean share mislabelled")
    axes[0].legend()
    report.keep(drawing, "alanine")
