"""Every size beside what a caller would otherwise use. A ratio over 1 is a loss."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
from sklearn import cluster, decomposition, kernel_ridge

import rpcfast
from rpcfast import sklearn as estimators

from . import data, measure, report, rivals

SIZES = (50, 200, 500, 1000, 3000, 10_000, 30_000, 100_000)
RANKS = (10, 20, 50, 100)
RULES = ("rpcholesky", "greedy")
#: An array of more rows would take gigabytes.
MOST_ARRAY_ROWS = 10_000
BANDWIDTH = 1.5


def compare(ours: Callable[[], Any], rival: Callable[[], Any], repeats: int) -> tuple[float, float]:
    """Our time, and its ratio to the rival's. The shorter a call, the more turns it takes, so that
    a moment's noise cannot spoil them all. The shortest need no pause."""
    ours()
    once = measure.seconds(rival)
    calls = {"ours": ours, "rival": rival}
    if once < 1e-3:
        times = measure.contest(calls, 60 * repeats, number=5, pause=0)
    else:
        turns = 2 * repeats if once < 0.5 else repeats
        times = measure.contest(calls, turns, number=max(1, int(0.03 / once)), pause=0.12)
    return times["ours"], times["ours"] / times["rival"]


def points(size: int, rank: int) -> np.ndarray:
    """Normal, in 3 to 10 columns: enough that the rank does not run out."""
    return np.random.default_rng(0).normal(size=(size, {10: 3, 20: 5, 50: 7, 100: 10}[rank]))


def on_points(X: np.ndarray, rank: int, rule: str) -> Any:
    A = rpcfast.KernelMatrix(X, bandwidth=BANDWIDTH)
    return rpcfast.pivoted_cholesky(A, rank, rule=rule, rng=0)


def factor(repeats: int) -> None:
    kinds = [f"{holder}, {rule}" for holder in ("kernel", "array") for rule in RULES]
    table = report.Table("sizes_factor", "N", "k", "Kernel, µs", *(f"{k} ÷ NumPy" for k in kinds))
    ratios = np.full((len(kinds), len(RANKS), len(SIZES)), np.nan)
    for column, size in enumerate(SIZES):
        for row, rank in enumerate(RANKS):
            if rank > size:
                continue
            X = points(size, rank)
            pairs = [
                (
                    partial(on_points, X, rank, rule),
                    partial(rivals.lean_on_points, X, BANDWIDTH, rank, rule),
                )
                for rule in RULES
            ]
            if size <= MOST_ARRAY_ROWS:
                A = rpcfast.KernelMatrix(X, bandwidth=BANDWIDTH).block(slice(None), slice(None))
                pairs += [
                    (
                        partial(rpcfast.pivoted_cholesky, A, rank, rule=rule, rng=0),
                        partial(rivals.lean_on_array, A, rank, rule),
                    )
                    for rule in RULES
                ]
            seconds, found = zip(*(compare(*pair, repeats) for pair in pairs), strict=True)
            ratios[: len(found), row, column] = found
            table.add(size, rank, 1e6 * seconds[0], *found, *[None] * (len(kinds) - len(found)))
    summary = report.Table("sizes_summary", "÷ NumPy", *kinds, "all")
    grids = [*ratios, ratios]
    summary.add("Geometric mean", *(np.exp(np.nanmean(np.log(grid))) for grid in grids))
    summary.add("Worst", *(np.nanmax(grid) for grid in grids))
    draw(kinds, ratios)


def draw(kinds: list[str], ratios: np.ndarray) -> None:
    drawing, axes = report.figure(2, 2, (10, 5))
    for ax, kind, grid in zip(axes.flat, kinds, ratios, strict=True):
        ax.imshow(np.log2(grid), cmap="RdBu_r", vmin=-4, vmax=4, origin="lower", aspect="auto")
        for (row, column), ratio in np.ndenumerate(grid):
            if not np.isnan(ratio):
                colour = "white" if ratio < 0.2 else "black"
                ax.text(column, row, f"{ratio:.2f}", ha="center", va="center", color=colour)
        ax.set_xticks(range(len(SIZES)), [f"{size:,}" for size in SIZES], fontsize=8)
        ax.set_yticks(range(len(RANKS)), RANKS)
        ax.set(title=kind, xlabel="N", ylabel="k")
    drawing.suptitle("Our time ÷ that of the same loop in NumPy")
    report.keep(drawing, "sizes")


def columns(repeats: int) -> None:
    """Greedy's work depends on the number of columns, which the grid ties to the rank, and on the
    dimension of the surface that the points lie on."""
    sizes = (3000, 10_000, 30_000, 60_000, 100_000, 300_000)
    header = (f"{size:,}" for size in sizes)
    table = report.Table("sizes_columns", "Columns; ÷ NumPy, at N =", *header)
    generator = np.random.default_rng(0)
    clouds = {str(dim): generator.normal(size=(sizes[-1], dim)) for dim in (2, 3, 5)}
    plane = np.linalg.qr(generator.normal(size=(10, 2)))[0]
    clouds["10, on a plane"] = clouds["2"] @ plane.T
    clouds["100"] = 0.15 * generator.normal(size=(sizes[-1], 100))
    for name, X in clouds.items():
        ratios = []
        for size in sizes:
            ours = partial(on_points, X[:size], 100, "greedy")
            rival = partial(rivals.lean_on_points, X[:size], BANDWIDTH, 100, "greedy")
            ratios.append(compare(ours, rival, repeats)[1])
        table.add(name, *ratios)


def full_rank(repeats: int) -> None:
    table = report.Table("sizes_full_rank", "N", "Rule", "Ours, ms", "÷ dpstrf")
    for size in (300, 1000, 3000):
        A = rpcfast.KernelMatrix(points(size, 100), bandwidth=BANDWIDTH).block(
            slice(None), slice(None)
        )
        for rule in RULES:
            ours = partial(rpcfast.pivoted_cholesky, A, size, rule=rule, rng=0)
            rival = partial(scipy.linalg.lapack.dpstrf, A.T, lower=True)
            seconds, ratio = compare(ours, rival, repeats)
            table.add(size, rule, 1e3 * seconds, ratio)


def diverse_top(embeddings: np.ndarray, scores: np.ndarray, count: int) -> np.ndarray:
    squared_quality = np.exp((scores - scores.mean()) / scores.std())
    A = rpcfast.KernelMatrix(embeddings, "cosine")
    return rpcfast.select_pivots(A, count, rule="greedy", weights=squared_quality, rng=0).pivots


def top_k(repeats: int) -> None:
    import pyversity

    table = report.Table("sizes_top_k", "N", "k", "Ours, µs", "÷ pyversity", "Same items")
    embeddings = decomposition.PCA(384, random_state=0).fit_transform(data.read("mnist") / 255)
    embeddings = np.ascontiguousarray(embeddings, np.float32)
    scores = embeddings @ embeddings[-1] / np.linalg.norm(embeddings, axis=1)
    for size, count in ((100, 10), (1000, 20), (1000, 50), (20_000, 20), (20_000, 100)):
        given = (embeddings[:size], scores[:size], count)
        ours = partial(diverse_top, *given)
        rival = partial(pyversity.diversify, *given, strategy="dpp")
        seconds, ratio = compare(ours, rival, repeats)
        table.add(size, count, 1e6 * seconds, ratio, str(np.array_equal(ours(), rival().indices)))


def drop_ins(repeats: int) -> None:
    sizes = (100, 300, 1000, 1300, 2000, 4000)
    table = report.Table("sizes_estimators", "÷ scikit-learn, at N =", *map(str, sizes))
    ridge, pca, clustering = (
        kernel_ridge.KernelRidge,
        decomposition.KernelPCA,
        cluster.SpectralClustering,
    )
    cases = [
        (ridge, "california_housing", {"kernel": "rbf"}),
        (ridge, "kin40k", {"alpha": 0.01, "kernel": "rbf", "gamma": 0.25}),
        (ridge, "mnist", {"alpha": 100}),
        (pca, "california_housing", {"n_components": 2, "kernel": "rbf"}),
        (pca, "letter", {"n_components": 3, "kernel": "rbf", "gamma": 1}),
        (clustering, "california_housing", {"n_clusters": 3, "gamma": 0.02}),
        (clustering, "kin40k", {"n_clusters": 3, "gamma": 0.25}),
    ]
    for kind, name, options in cases:
        X, y, _, _ = data.split(name)
        models = (getattr(estimators, kind.__name__)(**options), kind(**options))
        with warnings.catch_warnings(action="ignore"):
            ratios = [
                compare(*(partial(model.fit, X[:size], y[:size]) for model in models), repeats)[1]
                for size in sizes
            ]
        table.add(f"{kind.__name__}, {name}", *ratios)


def densely(A: Any, b: np.ndarray, shift: float) -> np.ndarray:
    K = A.block(slice(None), slice(None))
    K.flat[:: len(K) + 1] += shift
    factored = scipy.linalg.cho_factor(K.T, overwrite_a=True, check_finite=False)
    return scipy.linalg.cho_solve(factored, b, check_finite=False)


def solve(repeats: int) -> None:
    table = report.Table("sizes_solve", "Data", "N", "Iterations", "Ours, s", "÷ dense Cholesky")
    cases = [
        ("california_housing", "matern", 1.0, (500, 2000, 6000, 12_000)),
        ("cod_rna", "gaussian", 1.0, (12_000,)),
        ("mnist", "gaussian", 28.0, (2000, 6000, 12_000)),
    ]
    for name, kernel, bandwidth, sizes in cases:
        X = data.standardise(data.read(name))
        y = data.standardise(data.read(name, "y"))
        order = np.random.default_rng(0).permutation(len(X))
        for size in sizes:
            A = rpcfast.KernelMatrix(X[order[:size]], kernel, bandwidth=bandwidth)
            b = y[order[:size]]
            solutions = []

            def ours(A: Any = A, b: Any = b, solutions: list[Any] = solutions) -> None:
                solutions.append(rpcfast.kernel_solve(A, b, 1e-3, tol=1e-6, rng=0))

            calls = {"ours": ours, "rival": partial(densely, A, b, 1e-3)}
            times = measure.contest(calls, repeats)
            table.add(
                name, size, solutions[0].iterations, times["ours"], times["ours"] / times["rival"]
            )


def qm9(repeats: int) -> None:
    table = report.Table("sizes_qm9", "kernel_solve, rank 3000", "Iterations", "Ours, s")
    X, y, _ = data.qm9()
    A = rpcfast.KernelMatrix(X[:30_000], "laplace", bandwidth=5120.0)
    call = partial(rpcfast.kernel_solve, A, y[:30_000], 1e-3, rank=3000, tol=1e-3, rng=0)
    result, seconds, _ = measure.once(call)
    table.add("QM9, 30,000 rows", result.iterations, seconds)


def main(options: measure.Options) -> None:
    for part in (factor, columns, full_rank, top_k, drop_ins, solve, qm9):
        if options.wants(part.__name__):
            part(options.repeats)
