"""Each hot loop on one thread, beside NumPy or SciPy and beside its bound.

The bound is the longer of two times: its flops at the dgemm rate, and its bytes at the rate of
reading a large array. A loop whose data stay in cache can beat the second.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import scipy.linalg
import scipy.stats.sampling
import threadpoolctl
from scipy.spatial.distance import cdist

import rpcfast
from rpcfast._base.call import Call
from rpcfast._base.native import core
from rpcfast._base.products import gram_share
from rpcfast.cholesky._basis import Basis
from rpcfast.cholesky.lazy._budgets import draw_key
from rpcfast.cholesky.lazy._clocks import Clocks
from rpcfast.kernels._parameters import Derivatives, Parameters
from rpcfast.linalg._kriging import Observed, krige
from rpcfast.matrices._kernel_matrix import as_matrix

from . import data, measure, report

N, D, K = 20_000, 30, 500
X = data.synthetic(N, D)
SIGMA = D**0.5


@dataclasses.dataclass
class Case:
    name: str
    ours: Callable[[], object]
    rival: Callable[[], object]
    flops: float
    bytes: float


def numpy_block(kernel: str, P: np.ndarray, Q: np.ndarray) -> np.ndarray:
    if kernel == "laplace":
        return np.exp(cdist(P, Q, "cityblock") / -SIGMA)
    if kernel in ("linear", "polynomial"):
        return P @ Q.T if kernel == "linear" else (P @ Q.T / SIGMA**2 + 1) ** 3
    s = np.einsum("ij,ij->i", P, P)[:, None] + np.einsum("ij,ij->i", Q, Q) - 2 * P @ Q.T
    if kernel == "gaussian":
        return np.exp(s / (-2 * SIGMA**2))
    r = np.sqrt(3 * np.maximum(s, 0)) / SIGMA
    return (1 + r) * np.exp(-r)


def numpy_terms(P: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray]:
    """Vecchia's terms for Matérn 3/2 with a noise of 0.1, and their gradient by each bandwidth."""
    norms = np.einsum("nic,nic->ni", P, P)
    r = np.sqrt(
        3 * np.maximum(norms[:, :, None] + norms[:, None] - 2 * P @ P.transpose(0, 2, 1), 0)
    )
    decay, last = np.exp(-r), np.broadcast_to(np.eye(P.shape[1])[-1], y.shape)
    solved = np.linalg.solve((1 + r) * decay + 0.1 * np.eye(P.shape[1]), np.stack([last, y], 2))
    w = solved[:, :, 0] / np.sqrt(solved[:, -1:, 0])
    z = (w * y).sum(axis=1, keepdims=True)
    half = ((z * z - 1) / 2 * w + z * (solved[:, :, 1] - z * w))[:, :, None] * w[:, None]
    M = (half + half.transpose(0, 2, 1)) * decay
    slopes = np.einsum("ni,nic->c", M.sum(axis=2), P * P) - np.einsum("nic,nic->c", P, M @ P)
    return (np.log(w[:, -1]) - z[:, 0] ** 2 / 2).sum(), 3 * slopes


def neighbor_cases() -> Iterator[Case]:
    points, y = X[:4000, :8].copy(), np.sin(X[:4000, :1])
    kernel = as_matrix(rpcfast.KernelMatrix(points, "matern", bandwidth=np.ones(8))).kernel
    members, derivatives = (
        (np.arange(1000)[:, None] + 97 * np.arange(31)),
        Derivatives(Parameters(kernel), kernel),
    )
    rows, options = (
        Observed(points, np.full(4000, 0.1), y),
        {"importance": np.ones(1000), "derivatives": derivatives},
    )
    ours = partial(
        krige, kernel, members[:, :-1].copy(), rows, rows.take(members[:, -1]), **options
    )
    rival = partial(numpy_terms, points[members], y[members, 0])
    np.testing.assert_allclose(derivatives.gradient(ours().by_kernel.sum(axis=0)), rival()[1], 1e-6)
    yield Case("1000 terms, m = 30, d = 8", ours, rival, 1000 * (31**3 / 3 + 496 * 130), 31 * 64e3)


def entry_cases() -> Iterator[Case]:
    for name in ("gaussian", "laplace", "matern", "linear", "polynomial"):
        options = {} if name == "linear" else {"bandwidth": SIGMA}
        kernel, flops = as_matrix(rpcfast.KernelMatrix(X, name, **options)).kernel, 2 * D + 30
        column = partial(
            core.kernel_column, kernel.source(), core.Rows(N, X), core.Rows(1, X), np.empty(N)
        )
        yield Case(
            f"column {name}", column, partial(numpy_block, name, X, X[:1]), N * flops, 8 * N * D
        )
        P, Q = X[:2000], X[-K:]
        block = partial(kernel.block, P, Q)
        yield Case(
            f"block {name}", block, partial(numpy_block, name, P, Q), 2000 * K * flops, 16e3 * K
        )
    values, out = -np.linspace(0, 50, N), np.empty(N)

    def exp() -> None:
        out[:] = values
        core.exp(out)

    yield Case("exp", exp, partial(np.exp, values, out=out), 36 * N, 16 * N)


def factor_cases() -> Iterator[Case]:
    A = rpcfast.KernelMatrix(X, bandwidth=SIGMA)
    matrix, chosen = as_matrix(A), rpcfast.select_pivots(A, K, rng=0)
    P, L, Q = X[:2000], chosen.cholesky, chosen.landmarks
    basis, F = Basis.of(matrix.kernel, Q, L, True), np.empty((2000, K))

    def blas_sweep(rows: np.ndarray) -> np.ndarray:
        return scipy.linalg.blas.dtrsm(
            1.0, L, numpy_block("gaussian", rows, Q).T, lower=1, overwrite_b=1
        )

    flops = len(P) * K * (K + 2 * D)
    yield Case("sweep", partial(basis.sweep, 0, P, F), partial(blas_sweep, P), flops, F.nbytes)
    basis.sweep(0, P, F)
    gram = partial(gram_share, F, np.ones((2000, 1)), np.ones(2000), True)
    yield Case("gram", gram, lambda: F.T @ F, 2000 * K * K, F.nbytes)

    # Every row survives this sieve, so it does a sweep's flops, a level at a time.
    part = matrix.among(P)

    def sieve() -> None:
        clocks = Clocks.started(part.points, part.diagonal, draw_key(0), False, Call(1))
        clocks.sieve(basis, math.inf, 1)

    yield Case("sieve", sieve, lambda: 1 - (blas_sweep(P) ** 2).cumsum(axis=0), flops, F.nbytes)
    column = np.full(N, 1e-3)
    residual = np.ones(N)
    ours = partial(core.eliminate, column, 1.0, residual, np.ones(N), np.empty(N))

    def update() -> float:
        np.subtract(residual, np.multiply(column, 1.0, out=column) ** 2, out=residual)
        return np.maximum(residual, 0, out=residual).sum()

    yield Case("diagonal update", ours, update, 4 * N, 48 * N)


def plain_cases() -> Iterator[Case]:
    generator = np.random.default_rng(0)
    F, x, g = np.asfortranarray(generator.random((N, K))), generator.random(K), np.zeros(N)
    gemv = partial(
        scipy.linalg.blas.dgemv, -1.0, F, x, 1.0, g, overwrite_y=1
    )  # as the core calls it
    yield Case("gemv correction", gemv, lambda: g - F @ x, 2 * N * K, F.nbytes)
    weights, uniforms, out = generator.random(N), generator.random((100, 2)), np.empty(100, np.intp)

    def cumulative() -> int:
        sums = weights.cumsum()
        return sums.searchsorted(0.5 * sums[-1])

    yield Case(
        "cumulative sampling",
        partial(core.sample_cumulative, weights, 0.5),
        cumulative,
        1.5 * N,
        12 * N,
    )
    yield Case(
        "alias sampling",
        partial(core.sample_alias, weights, uniforms, out),
        lambda: scipy.stats.sampling.DiscreteAliasUrn(weights, random_state=0).rvs(100),
        4 * N,
        48 * N,
    )


def timings(
    groups: list[Callable[[], Iterator[Case]]], options: measure.Options
) -> Iterator[tuple[Case, dict[str, float]]]:
    for group in groups:
        for case in group():
            if options.wants(case.name):
                calls = {"ours": case.ours, "rival": case.rival}
                yield case, measure.contest(calls, 7 * options.repeats, pause=0)


def main(options: measure.Options) -> None:
    chosen = core.instruction_set()
    others = [name for name in core.instruction_sets() if name != chosen]
    bound = ("÷ NumPy or SciPy", "÷ bound", "Bound by")
    table = report.Table("micro", "Loop", f"{chosen}, µs", *bound, *(f"{n}, µs" for n in others))
    vector_groups = [entry_cases, factor_cases, neighbor_cases]
    large = np.ones(2**25)
    with threadpoolctl.threadpool_limits(1):
        elsewhere = []
        for name in others:
            core.use_instruction_set(name)
            elsewhere.append({c.name: 1e6 * t["ours"] for c, t in timings(vector_groups, options)})
        core.use_instruction_set(chosen)
        machine = measure.contest({"dgemm": measure.dgemm, "read": large.max}, options.repeats)
        for case, t in timings([*vector_groups, plain_cases], options):
            bounds = {
                "flops": case.flops / measure.dgemm_rate(machine),
                "bytes": case.bytes * machine["read"] / large.nbytes,
            }
            limit = max(bounds, key=bounds.__getitem__)
            ratios = (t["ours"] / t["rival"], t["ours"] / bounds[limit])
            rest = [times.get(case.name) for times in elsewhere]
            table.add(case.name, 1e6 * t["ours"], *ratios, limit, *rest)
