"""Tables of numbers. To add one, write a function of a size and a generator that gives X and y."""

import functools
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn import datasets

TABLES = {}
#: New rows, on which models are tested.
TEST_ROWS = 600
#: For tables of so many columns that their judges would be slow.
_MOST_ROWS = {"wide": 1500, "mostly_zero": 1500}


class Table(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    X_test: np.ndarray
    y_test: np.ndarray


def table(function):
    TABLES[function.__name__] = function
    return function


def make_table(name, form, size, generator):
    """At most ``size`` training rows, ``"raw"`` or ``"standard"``. y is always standardised."""
    size = min(size, _MOST_ROWS.get(name, size))
    X, y = TABLES[name](size + TEST_ROWS, generator)
    rows = generator.permutation(len(X))[: size + TEST_ROWS]
    X = np.array(X[rows], float)
    y = standardised(np.array(y[rows], float))
    if form == "standard":
        X = standardised(X)
    cut = min(size, max(len(X) - TEST_ROWS, 2 * len(X) // 3))
    return Table(X[:cut], y[:cut], X[cut:], y[cut:])


def standardised(values):
    spreads = values.std(axis=0)
    return (values - values.mean(axis=0)) / np.where(spreads > 0, spreads, 1)


def _seed(generator):
    return int(generator.integers(2**31))


def _with_target(X, generator):
    Z = standardised(X)
    return X, np.sin(2 * Z[:, 0]) + np.tanh(Z[:, -1]) + 0.2 * generator.normal(size=len(X))


@table
def blobs(size, generator):
    width = int(generator.choice([2, 5]))
    return datasets.make_blobs(size, width, centers=3, random_state=_seed(generator))


@table
def wide_blobs(size, generator):
    width = int(generator.choice([10, 20, 30]))
    return datasets.make_blobs(size, width, centers=3, random_state=_seed(generator))


@table
def moons(size, generator):
    return datasets.make_moons(size, noise=0.08, random_state=_seed(generator))


@table
def circles(size, generator):
    return datasets.make_circles(size, noise=0.05, factor=0.4, random_state=_seed(generator))


@table
def swiss_roll(size, generator):
    return datasets.make_swiss_roll(size, noise=0.1, random_state=_seed(generator))


@table
def classification(size, generator):
    return datasets.make_classification(size, random_state=_seed(generator))


@table
def regression(size, generator):
    return datasets.make_regression(size, 30, noise=10, random_state=_seed(generator))


@table
def friedman(size, generator):
    make = generator.choice([datasets.make_friedman1, datasets.make_friedman2])
    return make(size, noise=0.5, random_state=_seed(generator))


@table
def repeated_rows(size, generator):
    sites = generator.normal(size=(max(3, size // generator.choice([2, 10, 50])), 3))
    return _with_target(sites[generator.integers(len(sites), size=size)], generator)


@table
def half_equal(size, generator):
    X = generator.normal(size=(size, 2))
    X[::2] = 0
    return _with_target(X, generator)


@table
def discrete(size, generator):
    levels = generator.choice([2, 3, 5, 12], generator.integers(1, 8))
    return _with_target(generator.integers(levels, size=(size, len(levels))) * 1.0, generator)


@table
def skewed(size, generator):
    return _with_target(generator.lognormal(0, 1.5, (size, 4)), generator)


@table
def offset(size, generator):
    X = generator.normal(size=(size, 4)) * [3, 2, 1, 0.5]
    return _with_target(X + generator.choice([2e3, 1e5, 1e7]), generator)


@table
def mixed_units(size, generator):
    X = generator.normal(size=(size, 5)) * [1e-3, 1, 30, 1e3, 1e5]
    return _with_target(X + np.array([0, 0, 2000, 0, 3e5]), generator)


@table
def one_huge_column(size, generator):
    X, y = _with_target(generator.normal(size=(size, 3)) * [1, 1, 0.15], generator)
    return X + np.eye(3)[1] * generator.choice([5e4, 4e6, 1.7e9]), y


@table
def rows_of_any_size(size, generator):
    X, y = _with_target(generator.normal(size=(size, 4)), generator)
    return X * 10 ** generator.uniform(-3, 2, (size, 1)), y


@table
def wide(size, generator):
    X = generator.normal(size=(size, generator.choice([300, 1200])))
    return X, X @ generator.normal(size=X.shape[1])


@table
def mostly_zero(size, generator):
    shape = (size, generator.choice([200, 2200]))
    X = generator.random(shape) * (generator.random(shape) < 15 / shape[1])
    return X, X @ generator.normal(size=X.shape[1])


@table
def redundant(size, generator):
    X = generator.normal(size=(size, 3))
    return _with_target(np.column_stack([X, X[:, 0], np.ones(size), X.sum(axis=1)]), generator)


@table
def series(size, generator):
    return _with_target(np.arange(size)[:, None] * generator.choice([0.01, 1.0]), generator)


def _bundled(name, size, generator):
    return getattr(datasets, f"load_{name}")(return_X_y=True)


@functools.cache
def _read(path):
    """The numeric columns of a file. A gap takes its column's median."""
    if path.suffix == ".npz":
        with np.load(path) as file:
            return file["X"], file["y"]
    frame = pd.read_csv(path)
    y = frame.pop("target")
    X = frame.select_dtypes("number")
    if not pd.api.types.is_numeric_dtype(y):
        y = y.astype("category").cat.codes
    return X.fillna(X.median()).to_numpy(float), y.to_numpy(float)


def _from_file(path, size, generator):
    return _read(path)


for _name in ("iris", "wine", "breast_cancer", "diabetes", "digits"):
    TABLES[_name] = functools.partial(_bundled, _name)

if _folder := os.environ.get("RPCFAST_DATA"):
    for _path in sorted([*Path(_folder).glob("*.npz"), *Path(_folder).glob("tables/*.csv*")]):
        if not _path.name.startswith(("qm9", "alanine")):  # which are no tables with a target
            TABLES[_path.name.split(".")[0]] = functools.partial(_from_file, _path)
