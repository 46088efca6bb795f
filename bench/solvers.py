"""Large ranks and full systems. A unit is the time of N·k² flops at the dgemm rate of the run."""

import time
import warnings
from functools import partial
from typing import Any

import numpy as np

import rpcfast

from . import data, measure, report

MOST = 300


def in_flops(
    table: report.Table, name: str, call: Any, flops: float, unit: str, repeats: int
) -> None:
    times = measure.contest({"dgemm": measure.dgemm, "ours": call}, repeats)
    table.add(name, times["ours"], times["ours"] * measure.dgemm_rate(times) / flops, unit)


def ridge(table: report.Table, repeats: int) -> None:
    A = data.workload("alanine").matrix()
    size = A.shape[0]
    y = np.sin(A.points[:, :3].sum(axis=1)) + 0.1 * np.random.default_rng(2).normal(size=size)
    for solver in ("auto", "direct"):
        fit = partial(rpcfast.kernel_ridge, A, y, 4000, ridge=1e-9, solver=solver, rng=0)
        rate = measure.dgemm_rate(measure.contest({"dgemm": measure.dgemm}, repeats))
        model, seconds, peak = measure.once(fit)
        cost = f"{model.iterations} iterations, {peak / 1e6:.0f} MB"
        name = f'kernel_ridge, alanine, k = {model.rank}, "{solver}": {cost}'
        table.add(name, seconds, seconds * rate / (size * model.rank**2), "N·k²")


def select(table: report.Table, repeats: int) -> None:
    A = data.workload("alanine").matrix()
    call = partial(rpcfast.select_pivots, A, 4000, rng=0)
    in_flops(table, "select_pivots, alanine, k = 4000", call, A.shape[0] * 4000**2, "N·k²", repeats)


def cluster(table: report.Table, repeats: int) -> None:
    A = data.workload("alanine").matrix()
    call = partial(rpcfast.spectral_clustering, A, 3, 1000, rng=0)
    in_flops(
        table, "spectral_clustering, alanine, k = 1000", call, A.shape[0] * 1e6, "N·k²", repeats
    )


def predict(table: report.Table, repeats: int) -> None:
    A = data.workload("alanine").matrix()
    model = rpcfast.kernel_ridge(A, A.points[:, 0], 1000, ridge=1e-9, rng=0)
    call, flops = partial(model.predict, A.points), 2 * A.points.size * model.rank
    in_flops(table, "predict, alanine, k = 1000", call, flops, "2·N·k·d", 3 * repeats)


def qr(table: report.Table, repeats: int) -> None:
    generator = np.random.default_rng(0)
    left, right = generator.normal(size=(3000, 400)), generator.normal(size=(400, 20_000))
    spectra = {
        "σⱼ = 1/j": 1 / np.arange(1, 401),
        "σ₂₀₀ = 1e-14 σ₁": 1e-14 ** (np.arange(400) / 199),
    }
    for name, values in spectra.items():
        call = partial(rpcfast.rpqr, (left * values) @ right, 200, rng=0)
        name = f"rpqr, 3000 × 20,000, k = 200, {name}"
        in_flops(table, name, call, 2 * 3000 * 20_000 * 200, "2·m·n·k", repeats)


def product(table: report.Table, repeats: int) -> None:
    A = rpcfast.KernelMatrix(data.diamonds()[0][:20_000], bandwidth=3.0)
    v = np.random.default_rng(0).normal(size=20_000)
    in_flops(
        table, "A @ v, diamonds, 20,000 × 9", lambda: A @ v, 2 * 9 * 20_000**2, "2·N²·d", repeats
    )


def systems() -> Any:
    """Each on 12,000 shuffled rows of a standardised file, or 6000 of QM9, with shift 1e-3."""
    files = {"california_housing": "matern", "cod_rna": "gaussian", "ijcnn1": "gaussian"}
    for name, kernel in files.items():
        X, y = data.standardise(data.read(name)), data.read(name, "y").astype(float)
        rows = np.random.default_rng(0).permutation(len(X))[:12_000]
        for sigma in (0.1, 0.3, 1.0, 3.0, 10.0):
            yield name, rpcfast.KernelMatrix(X[rows], kernel, bandwidth=sigma), y[rows] - y.mean()
    X, y, _ = data.qm9()
    yield "qm9", rpcfast.KernelMatrix(X[:6000], "laplace", bandwidth=5120.0), y[:6000] - y.mean()


def solved(A: Any, b: np.ndarray, **options: Any) -> str:
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        solution = rpcfast.kernel_solve(A, b, 1e-3, tol=1e-6, max_iter=MOST, rng=0, **options)
    count = solution.iterations if solution.converged else f"over {MOST}"
    return f"{count} in {time.perf_counter() - start:.1f} s"


def solve() -> None:
    table = report.Table("systems", "Data", "σ", "default", "neighbors=0")
    for name, A, b in systems():
        table.add(name, f"{A.bandwidth:g}", solved(A, b), solved(A, b, neighbors=0))


def main(options: measure.Options) -> None:
    table = report.Table("solvers", "Call", "Time, s", "Over the time of", "these flops")
    for part in (ridge, select, cluster, predict, qr, product):
        if options.wants(part.__name__):
            part(table, options.repeats)
    if options.wants("systems"):
        solve()
