"""The data sets, read from the folder that RPCFAST_DATA names. docs/reproduction.md lists them."""

import dataclasses
import functools
import os
from pathlib import Path
from typing import Any

import numpy as np

import rpcfast

HARTREE_IN_EV = 27.2114


def path_of(name: str) -> Path | None:
    folder = os.environ.get("RPCFAST_DATA")
    return path if folder and (path := Path(folder) / f"{name}.npz").exists() else None


def read(name: str, key: str = "X") -> np.ndarray:
    path = path_of(name)
    if path is None:
        raise FileNotFoundError(f"This needs {name}.npz in the folder that RPCFAST_DATA names.")
    with np.load(path, allow_pickle=False) as file:
        return file[key]


def standardise(X: np.ndarray) -> np.ndarray:
    """Each column to mean 0 and variance 1; a constant column to 0."""
    X = np.array(X, dtype=float, order="C")
    X -= X.mean(axis=0)
    spread = X.std(axis=0)
    X /= np.where(spread > 0, spread, 1)
    return X


def table_points(name: str) -> np.ndarray:
    """The points of the paper's Table 1: the first 10,000 standardised rows."""
    X = read(name)
    if name == "connect_4":
        X = np.eye(3)[X].reshape(len(X), -1)
    return standardise(X)[:10_000].copy()


def coulomb_features(charges: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The lower triangle of each molecule's Coulomb matrix, sorted by falling row norm."""
    atoms = np.arange(charges.shape[1])
    lower = np.tril_indices(len(atoms))
    features = np.empty((len(charges), len(lower[0])))
    for start in range(0, len(charges), 2000):
        Z, R = (array[start : start + 2000].astype(float) for array in (charges, positions))
        apart = np.sqrt(sum((x[:, :, None] - x[:, None]) ** 2 for x in R.transpose(2, 0, 1)))
        matrix = Z[:, :, None] * Z[:, None] / np.where(apart > 0, apart, np.inf)
        matrix[:, atoms, atoms] = 0.5 * Z**2.4
        order = np.argsort(-np.linalg.norm(matrix, axis=2), axis=1, kind="stable")
        molecule = np.arange(len(Z))[:, None]
        features[start : start + 2000] = matrix[molecule, order[:, lower[0]], order[:, lower[1]]]
    return features


@functools.cache
def qm9() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Features, HOMO energies in eV, and row numbers; shuffled, so that the first 100,000 train."""
    order = np.random.default_rng(0).permutation(len(read("qm9", "y")))
    X = coulomb_features(read("qm9", "Z")[order], read("qm9", "R")[order])
    return standardise(X), read("qm9", "y")[order].astype(float) * HARTREE_IN_EV, order


def diamonds() -> tuple[np.ndarray, np.ndarray]:
    """Standardised features, and prices."""
    if path_of("diamonds"):
        return standardise(read("diamonds")), read("diamonds", "y").astype(float)
    from plotnine.data import diamonds as frame

    columns = [frame[name] for name in frame.columns if name != "price"]
    coded = [column.cat.codes if column.dtype == "category" else column for column in columns]
    return standardise(np.column_stack(coded)), frame["price"].to_numpy(float)


def held_out(size: int, marked: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Rows to train on, and those that are marked for the test, or else a fifth of them."""
    if marked is not None:
        return np.flatnonzero(marked == 0), np.flatnonzero(marked)
    order = np.random.default_rng(0).permutation(size)
    return order[: int(0.8 * size)], order[int(0.8 * size) :]


def split(name: str, scaled: bool = True) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """A table, standardised if ``scaled``: points and targets to train on, then to test on."""
    X, y = read(name), read(name, "y")
    if scaled:
        X, y = (
            standardise(X),
            standardise((np.log(y * 1.0) if name == "diamonds" else y)[:, None])[:, 0],
        )
    with np.load(path_of(name)) as file:
        train, test = held_out(len(y), file.get("test"))
    return X[train], y[train], X[test], y[test]


def frame(name: str) -> tuple[Any, np.ndarray, Any, np.ndarray]:
    """The same for a mixed table, which is not encoded."""
    import pandas

    path = Path(os.environ.get("RPCFAST_DATA", "")) / f"{name}.csv.gz"
    X = pandas.read_csv(path, keep_default_na=False, na_values=[""])
    X = X.drop(columns=["id", "Order", "PID"], errors="ignore")
    y = X.pop({"adult": "income", "ames": "SalePrice", "king_county": "price"}[name]).to_numpy()
    if name == "king_county":
        X = X.assign(date=pandas.to_datetime(X.date), zipcode=X.zipcode.astype(str))
    train, test = held_out(len(y), X.pop("test").to_numpy() if "test" in X else None)
    y = y if name == "adult" else np.log(y)
    return X.iloc[train], y[train], X.iloc[test], y[test]


#: Those that are read by ``public_table``; the first five have numbers as their targets.
PUBLIC_TABLES = (
    "concrete", "wine_quality", "bike_sharing", "miami_housing", "communities",
    "credit_g", "bank_marketing", "spambase", "online_shoppers", "hypothyroid",
)  # fmt: skip


def public_table(name: str) -> tuple[Any, np.ndarray, Any, np.ndarray]:
    """As ``frame``, with the target as it is."""
    import pandas

    X = pandas.read_csv(Path(os.environ.get("RPCFAST_DATA", "")) / "tables" / f"{name}.csv.gz")
    y = X.pop("target").to_numpy()
    train, test = held_out(len(y), None)
    return X.iloc[train], y[train], X.iloc[test], y[test]


def clumps(size: int, seed: int = 1) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Skewed columns, clumps of nearly equal rows, and heavy tails in y; with 6000 rows to test."""
    generator = np.random.default_rng(seed)
    total = size + 6000
    count = total // 8
    centres = generator.normal(size=(count, 9))
    centres += 1.5 * centres[:, :1]
    effects = generator.standard_t(3, count) * 0.3 * (1 + (centres[:, 8] > 0))
    odds = generator.pareto(1.5, count) + 0.3
    homes = generator.choice(count, total, p=odds / odds.sum())
    Z = centres[homes]
    Z += generator.normal(size=Z.shape) * 10 ** generator.uniform(-4, -0.5, (total, 1))
    y = np.sin(Z[:, 1] - Z[:, 0]) + 0.6 * np.tanh(Z[:, 2] * Z[:, 3] / 3)
    y += 0.4 * np.sin(2 * Z[:, 4]) * (Z[:, 5] > 0) + 0.15 * (Z[:, 6] - Z[:, 7])
    y += effects[homes] * (generator.random(total) < 0.9)
    y += generator.standard_t(2.5, total) * 10 ** generator.uniform(-3, -0.5, total)
    X = np.exp(Z * [0.2, 0.3, 0.3, 0.5, 0.2, 0.4, 0.7, 0.6, 0.1])
    y = (y - y.mean()) / y.std()
    return X[:size], y[:size], X[size:], y[size:]


def synthetic(size: int, dim: int, spread: float = 1.0) -> np.ndarray:
    """Gaussian points whose variance decays along the axes, with mean square ``spread**2``."""
    scales = 1 / np.sqrt(np.arange(1, dim + 1))
    X = np.random.default_rng(1).standard_normal((size, dim))
    X *= scales * spread / np.sqrt(np.mean(scales**2))
    return X


@dataclasses.dataclass
class Workload:
    name: str
    X: np.ndarray
    kernel: str
    bandwidth: float
    rank: int

    def matrix(self) -> rpcfast.KernelMatrix:
        return rpcfast.KernelMatrix(self.X, self.kernel, bandwidth=self.bandwidth)

    @property
    def floor_flops(self) -> float:
        return self.X.shape[0] * self.rank * (self.rank + 2.0 * self.X.shape[1])

    @property
    def label(self) -> str:
        return f"{self.name}, {self.X.shape[0]:,} × {self.X.shape[1]}, k = {self.rank}"


WORKLOADS = ("diamonds", "alanine", "alanine150", "mnist", "qm9")
WORKLOAD_FILES = ("alanine_dipeptide", "mnist", "qm9")


def workload(name: str) -> Workload:
    """One of ``WORKLOADS``. Where its file is missing, synthetic points of the same shape."""
    if name == "diamonds":
        return Workload(name, diamonds()[0], "gaussian", 3.0, 1000)
    file, load, shape, spread, rest = {
        "alanine": ("alanine_dipeptide", _alanine, (99_999, 30), 0.3, ("gaussian", 1.0, 1000)),
        "alanine150": ("alanine_dipeptide", _alanine, (99_999, 30), 0.3, ("gaussian", 1.0, 150)),
        "mnist": ("mnist", _mnist, (20_000, 784), 1.0, ("gaussian", 28.0, 1000)),
        "qm9": ("qm9", lambda: qm9()[0][:100_000], (100_000, 435), 1.0, ("laplace", 5120.0, 1000)),
    }[name]
    name = name.removesuffix("150")
    if path_of(file):
        return Workload(name, load(), *rest)
    return Workload(f"SYNTHETIC in place of {name}", synthetic(*shape, spread), *rest)


def _alanine() -> np.ndarray:
    return read("alanine_dipeptide", "X_aligned").astype(float, order="C")


def _mnist() -> np.ndarray:
    return standardise(read("mnist"))
