"""Kernels beyond the Gaussian on dense points, beside what people would use in our place."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
from sklearn import kernel_approximation, preprocessing
from sklearn.gaussian_process.kernels import RBF, Matern

import rpcfast
import rpcfast.sklearn

from . import data, measure, report

RANK = 1000
#: A name, our call, the name of the other, its call, and how many calls make one timing.
Case = tuple[str, Callable[[], Any], str, Callable[[], Any], int]


def translated() -> Iterator[Case]:
    X = data.diamonds()[0]

    def factor(kernel: Any, **options: Any) -> object:
        return rpcfast.rpcholesky(rpcfast.KernelMatrix(X, kernel, **options), RANK, rng=0)

    ours = partial(factor, "gaussian", bandwidth=3.0)
    for name, kernel in {"RBF": RBF(3.0), "2 * RBF + Matern": 2 * RBF(3.0) + Matern(3.0)}.items():
        name = f"rpcholesky, diamonds, scikit-learn's {name}"
        yield name, partial(factor, kernel), 'our "gaussian"', ours, 1


def text_like(rows: int = 20_000, words: int = 50_000, length: int = 135) -> Any:
    """Rows of unit length whose words follow Zipf's law; about 100 in a row are distinct."""
    chances = 1 / np.arange(1, words + 1)
    used = np.random.default_rng(0).choice(words, rows * length, p=chances / chances.sum())
    counts = (np.ones(len(used)), (np.arange(len(used)) // length, used))
    return preprocessing.normalize(scipy.sparse.csr_matrix(counts, shape=(rows, words)))


def nystroem() -> Iterator[Case]:
    pixels = data.read("mnist") / 255.0
    cases = {
        "cosine, mnist": (pixels, {"kernel": "cosine"}),
        "rbf, sparse 20,000 × 50,000": (text_like(), {"gamma": 1.0}),
        "χ², 100 columns of mnist": (pixels[:, 350:450].copy(), {"kernel": "chi2", "gamma": 0.1}),
    }
    for name, (X, options) in cases.items():
        ours, theirs = (
            partial(module.Nystroem(n_components=RANK, random_state=0, **options).fit_transform, X)
            for module in (rpcfast.sklearn, kernel_approximation)
        )
        yield f"Nystroem.fit_transform, {name}", ours, "scikit-learn's", theirs, 1


def tanimoto() -> Iterator[Case]:
    from rdkit import DataStructs, SimDivFilters

    X = data.read("w8a").astype(bool)
    X = X[X.any(axis=1)]
    prints = [DataStructs.ExplicitBitVect(X.shape[1]) for _ in X]
    for bits, row in zip(prints, X, strict=True):
        bits.SetBitsFromList(np.flatnonzero(row).tolist())
    yield (
        "select_pivots, Tanimoto, w8a",
        lambda: rpcfast.select_pivots(rpcfast.KernelMatrix(X, "tanimoto"), RANK, rng=0),
        "RDKit's MaxMinPicker",
        lambda: SimDivFilters.MaxMinPicker().LazyBitVectorPick(prints, len(X), RANK, seed=0),
        1,
    )


def predict() -> Iterator[Case]:
    X, y = data.diamonds()
    model = rpcfast.kernel_ridge(rpcfast.KernelMatrix(X, bandwidth=3.0), y, RANK, ridge=1e-8, rng=0)
    x, landmarks, coef = X[:1], model.landmarks, model.coef
    yield (
        "predict, one row of diamonds",
        lambda: model.predict(x),
        "a NumPy expression",
        lambda: np.exp(-((landmarks - x) ** 2).sum(axis=1) / 18) @ coef,
        2000,
    )


def fingerprints() -> None:
    X = np.zeros((10**6, 2048), bool)
    generator = np.random.default_rng(0)
    for _ in range(45):
        X[np.arange(len(X)), (2048 * generator.random(len(X)) ** 2).astype(int)] = True

    def pick() -> object:
        return rpcfast.select_pivots(rpcfast.KernelMatrix(X, "tanimoto"), RANK, rng=0)

    table = report.Table("fingerprints", "Call", "Time, s", "Memory beyond the input, MB")
    _, seconds, peak = measure.once(pick)
    table.add("1000 of 10⁶ boolean fingerprints of 2048 bits", seconds, peak / 1e6)


def main(options: measure.Options) -> None:
    table = report.Table("kernels", "Call, at rank 1000", "Time, s", "Beside", "Ratio")
    for cases in (translated, nystroem, tanimoto, predict):
        for name, ours, other, theirs, number in cases() if options.wants(cases.__name__) else ():
            t = measure.contest({"ours": ours, "theirs": theirs}, options.repeats, number=number)
            table.add(name, t["ours"], other, t["ours"] / t["theirs"])
    if options.wants("fingerprints"):
        fingerprints()
