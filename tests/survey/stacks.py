"""Stacks through `rpcfast.tensors`, natively and by rounds, judged by dense NumPy."""

import array_api_strict as strict
import numpy as np

import rpcfast
from rpcfast import tensors

from .entries import dense_kernel, entry

#: Which has no memory that native code may read.
_AWAY = strict.Device("device1")


def _members(trial, size):
    """Rows for each, and where to put an array."""
    count = trial.choose(1, 2, 12)
    rows = trial.generator.permutation(size)[: size // count * count].reshape(count, -1)
    device = trial.choose(strict.Device("CPU_DEVICE"), _AWAY)
    return rows, lambda array: strict.asarray(array, device=device)


def _judge(trial, A, dense, dtype):
    rank = trial.choose(10, 60, 400)
    shift = trial.choose(0, 0, 1e-3) * dense.diagonal(0, 1, 2).mean()
    options = {"rule": trial.choose("rpcholesky", "greedy"), "shift": shift, "rng": trial.seed}
    found = trial.ours(lambda: tensors.pivoted_cholesky(A, rank, **options))
    parts = (np.from_dlpack(part.to_device(strict.Device("CPU_DEVICE"))) for part in found)
    tolerance = 1e-7 if dtype == "d" else 1e-3
    for K, F, pivots, own, _, reported in zip(dense, *parts, strict=True):
        K = K + shift * np.eye(len(K))
        residual = (K - F.astype(float) @ F.T) / (K.diagonal().max() or 1)
        error = np.maximum(residual.diagonal(), 0).sum() * K.diagonal().max() / (K.trace() or 1)
        faults = {
            "pivots' columns": np.abs(residual[pivots[:own]]).max(initial=0),
            "overshoot": -residual.diagonal().min(),
            "reported error": abs(error - reported),
            "error, if fewer": error * (own < len(pivots)) / 10,
            "repeated pivots": len(pivots) - len(set(pivots)),
        }
        worst = max(faults, key=faults.get)
        trial.measure(worst, faults[worst], tolerance, tolerance)


@entry("matrix", most_rows=1600)
def stack_of_arrays(trial, operand):
    rows, put = _members(trial, len(operand.dense))
    dense = operand.dense[rows[:, :, None], rows[:, None, :]]
    _judge(trial, put(dense), dense, "d")


@entry("table", most_rows=1600)
def stack_of_points(trial, table):
    rows, put = _members(trial, len(table.X))
    kernel = trial.choose("gaussian", "laplace", "matern", "linear")
    dtype = trial.choose("d", "f")
    X = table.X[rows].astype(dtype)
    bandwidths = [rpcfast.KernelMatrix(P, kernel).bandwidth for P in X]
    exact = zip(X.astype(float), bandwidths, strict=True)
    dense = np.array([dense_kernel(kernel, P, P, bandwidth) for P, bandwidth in exact])
    _judge(trial, trial.ours(lambda: tensors.KernelMatrix(put(X), kernel)), dense, dtype)
