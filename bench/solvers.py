"""Large ranks and full systems. A unit is the time of N·k² flops at the dgemm rate of the run."""

import importlib.util
import time
import warnings
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

import rpcfast

from . import data, measure, report

MOST = 300


def in_flops(
    table: report.Table, name: str, call: Any, flops: float, unit: str, repeats: int
) -> None:
    times = measure.contest({"dgemm": measure.dgemm, "ours": call}, repeats)
    table.add(name, times["ours"], times["ours"] * measure.dgemm_rate(times) / flops, unit)


def ridge(table: report.Table, repeats: int) -> None:
    alanine = data.workload("alanine")
    normal = np.random.default_rng(1).standard_normal((400_000, 10))
    cases = [
        ("alanine", alanine.matrix(), 4000),
        ("400,000 × 10 normal", rpcfast.KernelMatrix(normal), 3000),
    ]
    for name, A, rank in cases:
        size = A.shape[0]
        y = np.sin(A.points[:, :3].sum(axis=1)) + 0.1 * np.random.default_rng(2).normal(size=size)
        fit = partial(rpcfast.kernel_ridge, A, y, rank, ridge=1e-9, rng=0)
        models = []
        peak = measure.peak_bytes(lambda fit=fit, models=models: models.append(fit()))
        name = f"kernel_ridge, {name}, k = {models[0].rank}"
        label = f"{name}: {models[0].iterations} iterations, {peak / 1e6:.0f} MB"
        in_flops(table, label, fit, size * rank**2, "N·k²", repeats)
        if size < 10**5:
            direct = partial(fit, solver="direct")
            in_flops(table, f"{name}, direct", direct, size * rank**2, "N·k²", 1)


def select(table: report.Table, repeats: int) -> None:
    A = data.workload("alanine").matrix()
    for rank in (4000, 8000):
        call = partial(rpcfast.select_pivots, A, rank, rng=0)
        in_flops(
            table,
            f"select_pivots, alanine, k = {rank}",
            call,
            A.shape[0] * rank**2,
            "N·k²",
            repeats,
        )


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
    if importlib.util.find_spec("higp"):
        import higp_cext

        points = A.points.T.copy()
        theirs = higp_cext.krnlmat.setup(points, 1, 3.0, 1.0, 0.0, use_h2=0)  # H² needs d ≤ 3
        call = partial(theirs.matmul, v)
        in_flops(table, "The same by HiGP", call, 2 * 9 * 20_000**2, "2·N²·d", repeats)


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


def by_higp(A: Any, b: np.ndarray) -> int | None:
    """SciPy's conjugate gradients with HiGP's AFN preconditioner, and our faster product."""
    import higp_cext

    kind, points = {"Gaussian": 1, "Matern": 2}[type(A.kernel).__name__], A.points.T.copy()
    afn = higp_cext.precond.setup_afn(
        points, kind, A.bandwidth, 1.0, 1e-3, rank=1000, lfil=47, seed=0
    )
    K = LinearOperator(A.shape, lambda v: A @ v + 1e-3 * v, dtype=float)
    M = LinearOperator(A.shape, afn.matmul, dtype=float)
    steps: list[Any] = []
    failed = cg(K, b, rtol=1e-6, maxiter=MOST, M=M, callback=steps.append)[1]
    return None if failed else len(steps)


def by_ours(A: Any, b: np.ndarray, **options: Any) -> int | None:
    with warnings.catch_warnings(action="ignore"):
        solution = rpcfast.kernel_solve(A, b, 1e-3, tol=1e-6, max_iter=MOST, rng=0, **options)
    return solution.iterations if solution.converged else None


def solve() -> None:
    methods = {"default": by_ours, "neighbors=0": partial(by_ours, neighbors=0)}
    if importlib.util.find_spec("higp"):
        methods["HiGP"] = by_higp
    table = report.Table("systems", "Data", "σ", *methods)
    for name, A, b in systems():
        cells = []
        for method in methods.values():
            if method is by_higp and name == "qm9":  # it has no Laplace kernel
                cells.append(None)
                continue
            start, count = time.perf_counter(), method(A, b)
            cells.append(f"{count or f'over {MOST}'} in {time.perf_counter() - start:.1f} s")
        table.add(name, f"{A.bandwidth:g}", *cells)


def main(options: measure.Options) -> None:
    table = report.Table("solvers", "Call", "Time, s", "Over the time of", "these flops")
    for part in (ridge, select, cluster, predict, qr, product):
        if options.wants(part.__name__):
            part(table, options.repeats)
    if options.wants("systems"):
        solve()
