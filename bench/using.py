"""What it costs to use a factor, beside the same by hand through FᵀF."""

import dataclasses
import functools
import itertools
from typing import Any

import numpy as np
import scipy.linalg
from scipy.spatial.distance import pdist

import rpcfast

from . import data, measure, report
from .measure import best

SHAPES = ((2000, 15), (2000, 100), (2000, 1000), (20_000, 100), (100_000, 15), (53_940, 1000))
SHIFT = 0.01


def root_of(gram: np.ndarray, shift: float) -> Any:
    return scipy.linalg.cho_factor(gram + shift * np.eye(len(gram)), check_finite=False)


def woodbury(F: np.ndarray, root: Any, b: np.ndarray, shift: float) -> np.ndarray:
    return (b - F @ scipy.linalg.cho_solve(root, F.T @ b, check_finite=False)) / shift


def eigh(F: np.ndarray, count: int) -> Any:
    values, vectors = np.linalg.eigh(F.T @ F)
    return values[-count:], F @ (vectors[:, -count:] / np.sqrt(np.abs(values[-count:])))


def ratios(approx: rpcfast.Approximation, b: np.ndarray, repeats: int) -> list[float]:
    F = approx.factor
    gram = F.T @ F
    root = root_of(gram, SHIFT)
    step = approx.preconditioner(SHIFT)
    shifts = (SHIFT * (1 + 1e-6 * number) for number in itertools.count(1))
    noises = np.linspace(SHIFT, 1, len(F))

    def fresh() -> rpcfast.Approximation:
        return rpcfast.Approximation._of(approx.__getstate__())  # with nothing cached

    def by_rows() -> np.ndarray:
        U = F / np.sqrt(noises)[:, None]
        return woodbury(U, root_of(U.T @ U, 1), b / np.sqrt(noises), 1) / np.sqrt(noises)

    pairs = [
        (lambda: fresh().solve(b, SHIFT), lambda: woodbury(F, root_of(F.T @ F, SHIFT), b, SHIFT)),
        (lambda: fresh().solve(b, noises), by_rows),
        (
            lambda: fresh().logdet(SHIFT),
            lambda: np.log(root_of(F.T @ F, SHIFT)[0].diagonal()).sum(),
        ),
        (
            lambda: approx.solve(b, next(shifts)),
            lambda: woodbury(F, root_of(gram, SHIFT), b, SHIFT),
        ),
        (lambda: step.matvec(b), lambda: woodbury(F, root, b, SHIFT)),
        (lambda: fresh().eigh(), lambda: eigh(F, approx.rank)),
        (lambda: fresh().eigh(10), lambda: eigh(F, 10)),
    ]
    times = [best(repeats, ours=ours, theirs=theirs) for ours, theirs in pairs]
    return [times[0][1], *(ours / theirs for ours, theirs in times)]


def factor(repeats: int) -> None:
    columns = ("First solve", "A shift for each row", "First logdet", "Another shift", "A step")
    table = report.Table("using", "N", "k", "A solve by hand, ms", *columns, "eigh", "Its top ten")
    diamonds = data.workload("diamonds")
    generator = np.random.default_rng(0)
    for size, rank in SHAPES:
        X = (
            generator.permutation(diamonds.X)[:size]
            if size <= len(diamonds.X)
            else data.synthetic(size, 9)
        )
        approx = rpcfast.rpcholesky(dataclasses.replace(diamonds, X=X).matrix(), rank, rng=0)
        table.add(size, approx.rank, *ratios(approx, generator.normal(size=size), repeats))


def others(repeats: int) -> None:
    table = report.Table("using_others", "Call", "Rival", "Ours, ms", "Theirs, ms", "Ratio")

    def add(name: str, rival: str, ours: Any, theirs: Any) -> None:
        times = best(repeats, ours=ours, theirs=theirs)
        table.add(name, rival, *times, times[0] / times[1])

    generator = np.random.default_rng(0)
    for size in (2000, 8000):
        X = generator.normal(size=(size, 200))
        matrices = {"a linear kernel": rpcfast.KernelMatrix(X, "linear")}
        matrices["a plane"] = rpcfast.KernelMatrix(X[:, :2] @ X[:2])
        for name, A in matrices.items():
            solve = functools.partial(rpcfast.kernel_solve, A, X[:, 0] ** 2, SHIFT, rng=0)
            iterate = functools.partial(solve, solver="iterative")
            add(f"kernel_solve, {name} in {size} × 200", 'solver="iterative"', solve, iterate)

    X = generator.normal(size=(8000, 3))
    A = rpcfast.KernelMatrix(X[:5000], "matern", bandwidth=2.0)
    y = np.sin(X[:5000, 0]) + 0.3 * generator.normal(size=5000)
    gp = rpcfast.gaussian_process(A, y, 300, noise=0.1, optimize=False, rng=0)

    def draw() -> np.ndarray:
        mean, covariance = gp.predict(X[5000:], return_cov=True)
        covariance.flat[::3001] += 1e-10
        return mean + scipy.linalg.cholesky(covariance, True, True, False) @ generator.normal(
            size=3000
        )

    add("One draw at 3000 points", "its covariance and Cholesky", lambda: gp.sample(X[5000:]), draw)
    X = generator.normal(size=(500, 10))
    add(
        "KernelMatrix, 500 × 10",
        "SciPy's median distance",
        lambda: rpcfast.KernelMatrix(X),
        lambda: np.median(pdist(X)),
    )


def main(options: measure.Options) -> None:
    for part in (factor, others):
        if options.wants(part.__name__):
            part(options.repeats)
