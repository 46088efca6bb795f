"""Public functions of other libraries, with their own loop and with ours in its place."""

import contextlib
import io
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple
from unittest import mock

import bmdal_reg.bmdal.algorithms
import bmdal_reg.bmdal.feature_data
import coreax
import equinox
import ffsim
import gpytorch
import jax
import numpy as np
import ot
import pyscf
import pyversity
import torch
from botorch.models.utils.inducing_point_allocators import GreedyVarianceReduction
from causallearn.utils.cit import CIT
from dppy.finite_dpps import FiniteDPP
from goodpoints.jax import rpc
from goodpoints.jax.sliceable_points import SliceablePoints
from matfree import low_rank
from sklearn.decomposition import PCA

import rpcfast

from . import columns, data, measure, report, swaps

SIGMA = 3.0


class Case(NamedTuple):
    work: str
    #: It makes the call. Whatever it compiles has the loop that is in place at the time.
    prepare: Callable[[], Callable[[], Any]]
    #: From our result and theirs, how they compare.
    compare: Callable[[Any, Any], str]


def diamonds(size: int) -> np.ndarray:
    return np.random.default_rng(0).permutation(np.unique(data.diamonds()[0], axis=0))[:size]


def kin40k(size: int) -> np.ndarray:
    return np.random.default_rng(0).permutation(data.read("kin40k"))[:size].astype(float)


def shared(ours: Any, theirs: Any) -> str:
    return f"{len(np.intersect1d(ours, theirs))} of the same {len(theirs)}"


def apart(ours: Any, theirs: Any) -> str:
    gap = np.abs(np.subtract(ours, theirs)).max() / np.abs(np.asarray(theirs)).max()
    return f"{gap:.0e} apart".replace("e-0", "e-") if gap else "equal"


def errors(name: str, error: Callable[[Any], Any]) -> Callable[[Any, Any], str]:
    return lambda *both: f"{name} " + " for ".join(report.cell(float(error(r))) for r in both)


def trace_errors(X: np.ndarray, rows_of: Callable[[Any], Any]) -> Callable[[Any, Any], str]:
    A = rpcfast.KernelMatrix(X, bandwidth=SIGMA)
    return errors("trace error", lambda r: rpcfast.nystrom(A, np.asarray(rows_of(r))).trace_error)


def gaussian(x: Any, y: Any, sigma: Any = SIGMA) -> Any:
    return jax.numpy.exp(((x - y) ** 2).sum(-1) / (-2 * sigma**2))


def rbf() -> Any:
    kernel = gpytorch.kernels.RBFKernel().double()
    kernel.lengthscale = SIGMA
    return kernel


def of_pyversity(size: int, count: int) -> Case:
    items = PCA(256, random_state=0).fit_transform(data.read("mnist")[:10_001] / 255)
    items = np.ascontiguousarray(items, np.float32)
    scores = items[:size] @ items[-1] / np.linalg.norm(items[:size], axis=1)

    def call() -> Any:
        return pyversity.diversify(items[:size], scores, count, strategy="dpp").indices

    return Case(f"`diversify`, {count} of {size:,} images", lambda: call, shared)


def of_dppy(size: int, count: int) -> Case:
    A = rpcfast.KernelMatrix(diamonds(size), bandwidth=SIGMA)
    V = rpcfast.rpcholesky(A, 2 * count, rng=0).eigh(count)[1]
    process = FiniteDPP("correlation", projection=True, K_eig_dec=(np.ones(count), V))
    chances = np.square(V).sum(axis=1)

    def call() -> Any:
        random = np.random.RandomState(0)
        return [process.sample_exact(random_state=random) for _ in range(20)]

    def misfit(samples: Any) -> float:
        """About 1 if each row comes as often as it should."""
        gaps = np.bincount(np.ravel(samples), minlength=size) - 20 * chances
        return np.square(gaps).sum() / (20 * chances * (1 - chances)).sum()

    work = f"`sample_exact`, {count} of {size:,}, 20 times"
    return Case(work, lambda: call, errors("misfit of the counts", misfit))


def of_ffsim(name: str) -> Case:
    if name == "N₂":  # without its two core orbitals
        nitrogen = pyscf.gto.M(atom="N 0 0 0; N 0 0 1.1", basis="sto-6g", verbose=0)
        active = pyscf.scf.RHF(nitrogen).run().mo_coeff[:, 2:]
        integrals = pyscf.ao2mo.restore(1, pyscf.ao2mo.full(nitrogen, active), active.shape[1])
    else:
        integrals = columns.benzene("sto-3g").intor("int2e")

    def error(found: Any) -> float:
        Z, U = found
        pairs = (U[:, :, None] * U[:, None]).reshape(len(U), -1, len(integrals))
        rebuilt = np.tensordot(pairs @ Z, pairs, [(0, 2), (0, 2)])
        return np.abs(rebuilt.ravel() - integrals.ravel()).max()

    def call() -> Any:
        return ffsim.linalg.double_factorized(integrals)

    work = f"`double_factorized`, {name}, {len(integrals)} orbitals"
    return Case(work, lambda: call, errors("error", error))


def of_pot(size: int, anchors: int) -> Case:
    source, target = np.split(data.standardise(kin40k(2 * size)[:, :3]), 2)
    exact = ot.bregman.empirical_sinkhorn(source, target, 4.0)

    def call() -> Any:
        solve = ot.bregman.empirical_sinkhorn_nystroem
        return [solve(source, target, 4.0, anchors, random_state=seed) for seed in range(9)]

    def error(plans: Any) -> float:
        return float(np.median([np.abs(plan[:] - exact).sum() for plan in plans]))

    work = f"Nyström Sinkhorn, {size:,} points, rank {anchors}, 9 times"
    return Case(work, lambda: call, errors("the plans' median error", error))


def of_causal_learn(size: int) -> Case:
    X = kin40k(size)
    work = f"KCI test of two columns, {size:,} rows"
    return Case(work, lambda: lambda: CIT(X, "kci")(0, 1), errors("p =", float))


def of_bmdal_reg(size: int, count: int, known: int) -> Case:
    X = torch.tensor(diamonds(size + known))
    torch.manual_seed(0)
    layers = [torch.nn.Linear(9, 128), torch.nn.ReLU(), torch.nn.Linear(128, 1)]
    model = torch.nn.Sequential(*layers).double()
    rows = bmdal_reg.bmdal.feature_data.TensorFeatureData
    parts = {"train": rows(X[:known]), "pool": rows(X[known:])}
    options = {"sel_with_train": True, "maxdet_sigma": 0.1, "verbosity": 0}

    def call() -> Any:
        # Its own loop uses a name that NumPy 2 has dropped.
        with mock.patch("numpy.Inf", np.inf, create=True):
            select = bmdal_reg.bmdal.algorithms.select_batch
            return select(count, [model], parts, None, "ll", [], "maxdet", **options)[0]

    return Case(f"`select_batch`, {count} of {size:,} after {known}", lambda: call, shared)


def of_botorch(size: int, count: int) -> Case:
    X = torch.tensor(diamonds(size))

    def call() -> Any:
        with torch.no_grad():
            allocate = GreedyVarianceReduction().allocate_inducing_points
            return allocate(X, rbf(), count, torch.Size())

    compare = trace_errors(X.numpy(), lambda points: torch.cdist(points, X).argmin(1))
    return Case(f"Inducing points, {count} of {size:,}", lambda: call, compare)


def of_linear_operator(size: int, rank: int) -> Case:
    X = torch.tensor(diamonds(size))
    kernel = rbf()
    with torch.no_grad():
        A = kernel(X).evaluate_kernel()
    compare = errors("trace error", lambda F: 1 - F.square().sum() / size)
    work = f"`pivoted_cholesky`, N = {size:,}, k = {rank}"
    return Case(work, lambda: lambda: A.pivoted_cholesky(rank), compare)


def of_coreax(size: int, count: int) -> Case:
    X = diamonds(size)
    points = coreax.Data(X)
    kernel = coreax.SquaredExponentialKernel(SIGMA)
    solver = coreax.solvers.RPCholesky(count, jax.random.key(0), kernel)

    def prepare() -> Callable[[], Any]:
        rows = equinox.filter_jit(lambda points: solver.reduce(points)[0].unweighted_indices)
        return lambda: np.asarray(rows(points))

    return Case(f"`RPCholesky`, {count} of {size:,}, jit", prepare, trace_errors(X, np.asarray))


def of_goodpoints(size: int, rank: int) -> Case:
    X = diamonds(size)
    points = SliceablePoints({"p": jax.numpy.asarray(X)})

    def kernel(x: Any, y: Any) -> Any:
        return gaussian(x.get("p"), y.get("p"))

    def call() -> Any:
        random = np.random.default_rng(0)
        return np.asarray(rpc.weighted_rpcholesky(kernel, points, np.ones(size), rank, random)[0])

    compare = errors("trace error", lambda F: 1 - np.square(F).sum() / size)
    return Case(f"`weighted_rpcholesky`, N = {size:,}, k = {rank}", lambda: call, compare)


def of_matfree(size: int, rank: int) -> Case:
    X = jax.numpy.asarray(diamonds(size))

    def entry(i: Any, j: Any, sigma: Any) -> Any:
        return gaussian(X[i], X[j], sigma)

    def prepare() -> Callable[[], Any]:
        factor = low_rank.cholesky_partial_pivot(entry, nrows=size, rank=rank)
        slope = jax.jit(jax.grad(lambda sigma: (factor(sigma)[0] ** 2).sum()))
        return lambda: float(slope(SIGMA))

    return Case(f"The factor's gradient, N = {size:,}, k = {rank}, jit", prepare, apart)


#: For each library, the size of an example in its own docs, and a larger one. causal-learn's is
#: from its tests, linear_operator's from its defaults, and matfree gives none.
CASES: dict[str, tuple[Callable[..., Case], list[tuple[Any, ...]]]] = {
    "pyversity": (of_pyversity, [(100, 10), (10_000, 10)]),
    "dppy": (of_dppy, [(10, 4), (5000, 100)]),
    "ffsim": (of_ffsim, [("N₂",), ("benzene",)]),
    "pot": (of_pot, [(1000, 10), (3000, 300)]),
    "causal_learn": (of_causal_learn, [(300,), (1500,)]),
    "bmdal_reg": (of_bmdal_reg, [(2000, 50, 100), (50_000, 256, 256)]),
    "botorch": (of_botorch, [(20, 5), (2000, 500)]),
    "linear_operator": (of_linear_operator, [(2000, 15), (5000, 100)]),
    "coreax": (of_coreax, [(1000, 100), (20_000, 500)]),
    "goodpoints": (of_goodpoints, [(1024, 32), (16_384, 128)]),
    "matfree": (of_matfree, [(500, 20), (5000, 100)]),
}


def both_ways(library: str, case: Case, repeats: int) -> Iterator[tuple[float, Any]]:
    """The best time and the result, with our loop and then with theirs. They take turns."""
    places = (lambda: swaps.swapped(library), contextlib.nullcontext)
    calls = []
    for place in places:
        with place():
            call = case.prepare()
            calls.append((call, call(), []))
    number = int(0.05 / measure.seconds(calls[1][0])) + 1
    for _ in range(repeats):
        for place, (call, _, times) in zip(places, calls, strict=True):
            time.sleep(measure.PAUSE)
            with place():
                times.append(measure.seconds(call, number))
    return ((min(times), result) for _, result, times in calls)


def main(options: measure.Options) -> None:
    jax.config.update("jax_enable_x64", True)
    header = ("Lines of glue", "Theirs, ms", "Ours ÷ theirs", "Our result, for theirs")
    table = report.Table("callers", "Library", "Call", *header)
    for library in options.among(CASES):
        make, sizes = CASES[library]
        for size in sizes:
            with contextlib.redirect_stdout(io.StringIO()):
                case = make(*size)
                ours, theirs = both_ways(library, case, options.repeats)
            times = (1e3 * theirs[0], ours[0] / theirs[0])
            lines = swaps.lines_of_glue(library)
            table.add(library, case.work, lines, *times, case.compare(ours[1], theirs[1]))
