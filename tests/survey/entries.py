"""The register of entry points. To add one, write a function of a trial and an input."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

import rpcfast

ENTRIES = {}


class Entry(NamedTuple):
    function: Callable
    #: "table", or "matrix": an ``Operand``, which may also be the kernel matrix of a table.
    takes: str
    #: The public names that it calls.
    covers: tuple[str, ...]
    #: The most rows that its judge can afford.
    most_rows: int


def entry(takes, covers="", most_rows=2600):
    def register(function):
        ENTRIES[function.__name__] = Entry(function, takes, tuple(covers.split()), most_rows)
        return function

    return register


class Operand(NamedTuple):
    #: As we are given it, and as the judge is.
    A: object
    dense: np.ndarray
    y: np.ndarray


def dense_kernel(kernel, X, Y, bandwidth):
    if kernel == "linear":
        return X @ Y.T
    if kernel == "laplace":
        return np.exp(-cdist(X, Y, "cityblock") / bandwidth)
    r = cdist(X, Y) / bandwidth
    if kernel == "matern":
        return (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r)
    return np.exp(-r * r / 2)


def operand_of_table(trial, table):
    kernel = trial.choose("gaussian", "gaussian", "laplace", "matern", "linear")
    A = trial.ours(lambda: rpcfast.KernelMatrix(table.X, kernel))
    return Operand(
        A, trial.judge(lambda: dense_kernel(kernel, table.X, table.X, A.bandwidth)), table.y
    )


def operand_of_array(trial, dense):
    import scipy.sparse

    holder = trial.choose("array", "array", "columns", "groups", "sparse")
    A = scipy.sparse.csr_array(dense) if holder == "sparse" else dense
    if holder in ("columns", "groups"):
        groups = np.arange(len(dense)) // 9 if holder == "groups" else None
        A = rpcfast.ColumnMatrix(dense.diagonal(), lambda J: dense[:, J], groups=groups)
        trial.excuse(rpcfast.InputWarning)  # some calls need all the columns, and say so
    return Operand(A, dense, trial.generator.normal(size=len(dense)))


def rmse(found, expected):
    return float(np.sqrt(np.mean(np.square(found - expected))))


def is_nearly_diagonal(dense):
    """Whether most rows have no entry that matters beside their diagonal's, but with copies."""
    others = np.where(dense < 0.999999 * dense.diagonal(), dense, 0)
    return np.median(others.max(axis=1)) < 1e-4 * dense.diagonal().max()
