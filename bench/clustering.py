"""Spectral clustering beside scikit-learn's, and its growth with N."""

from functools import partial

import numpy as np
import sklearn.cluster

import rpcfast

from . import data, measure, report

BANDWIDTH = 1.5
RIVAL_ROWS = 10_000


def ours(X: np.ndarray, rank: int) -> object:
    return rpcfast.spectral_clustering(rpcfast.KernelMatrix(X, bandwidth=BANDWIDTH), 3, rank, rng=0)


def main(options: measure.Options) -> None:
    table = report.Table("clustering", "Rows", "Rank", "Time, s", "Speed-up on scikit-learn")
    X = data.synthetic(10**6, 10, 0.5) + 2 * np.eye(10)[np.arange(10**6) % 3]
    rival = sklearn.cluster.SpectralClustering(3, gamma=0.5 / BANDWIDTH**2, random_state=0)
    cases = [(RIVAL_ROWS, 1000), (RIVAL_ROWS, 150), (10**5, 150), (10**6, 150)]
    calls = {(size, rank): partial(ours, X[:size], rank) for size, rank in cases}
    times = measure.contest(calls | {"rival": partial(rival.fit, X[:RIVAL_ROWS])}, options.repeats)
    for size, rank in cases:
        speed_up = times["rival"] / times[size, rank] if size == RIVAL_ROWS else None
        table.add(size, rank, times[size, rank], speed_up)
