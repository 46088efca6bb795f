"""Going on, greedy selection and a rank that runs out; or a fit of the plan's prices."""

import itertools
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.optimize

import rpcfast
from rpcfast._base import costs
from rpcfast._base.threads import with_one_crew
from rpcfast.cholesky._request import Request
from rpcfast.cholesky._stopping import Stopping
from rpcfast.cholesky.lazy._driver import factor_by_race
from rpcfast.cholesky.lazy._plan import THREAD_ROWS, Plan, Shape
from rpcfast.cholesky.lazy._race import Race
from rpcfast.matrices._kernel_matrix import as_matrix

from . import data, measure, report

FLOPS_PER_SECOND = 35e9


class Counted:
    """A user's matrix, whose entries the library counts."""

    def __init__(self, A: rpcfast.KernelMatrix) -> None:
        self.shape = A.shape
        self.dtype = A.dtype
        self.diagonal = A.diagonal
        self.block = A.block


def ratio(ours: Any, rival: Any, repeats: int) -> float:
    times = measure.contest({"ours": ours, "rival": rival}, repeats)
    return times["ours"] / times["rival"]


def targets(repeats: int) -> None:
    table = report.Table("plans", "Work", "Divided by", "Ratio")
    for name in ("diamonds", "alanine"):
        A = data.workload(name).matrix()
        earlier = rpcfast.rpcholesky(A, 900, rng=0)
        whole = partial(rpcfast.rpcholesky, A, 1000, rng=0)
        found = ratio(partial(whole, start=earlier), whole, repeats)
        table.add(f"Going on from rank 900 to 1000, {name}", "a new run", found)
        del earlier
        greedy = partial(rpcfast.pivoted_cholesky, A, 1000, rule="greedy")
        found = ratio(partial(rpcfast.select_pivots, A, 1000, rule="greedy"), greedy, repeats)
        table.add(f"Greedy `select_pivots`, {name}, k = 1000", "the greedy factor", found)

    X = data.workload("diamonds").X[:10_000]
    counted = Counted(rpcfast.KernelMatrix(X, bandwidth=3.0))
    stops = {
        "k = 300": {"rank": 300},
        "`rtol=0.01`": {"rtol": 0.01},
        "`diag_tol=0.03`": {"diag_tol": 0.03},
    }
    for label, stop in stops.items():
        chosen = rpcfast.select_pivots(counted, rule="greedy", **stop)
        share = chosen.entries_evaluated / ((chosen.rank + 1) * len(X))
        table.add(f"Its entries of a `PSDMatrix`, 10,000 diamonds, {label}", "(k + 1)·N", share)

    X = np.random.default_rng(0).normal(size=(2200, 10))
    X[-1] = X[0]
    K = rpcfast.KernelMatrix(X, bandwidth=1.5).block(slice(None), slice(None))
    ours = partial(rpcfast.pivoted_cholesky, K, len(K), rule="greedy")
    found = ratio(ours, partial(scipy.linalg.lapack.dpstrf, K.T, lower=True), 2 * repeats)
    table.add("Greedy to full rank with a repeated row, N = 2200", "`dpstrf`", found)

    X = np.random.default_rng(0).normal(size=(300_000, 32))
    A = rpcfast.KernelMatrix(X, "linear")
    approx, _, peak = measure.once(partial(rpcfast.rpcholesky, A, 1000, rng=0))
    label = f"Peak memory when `rank=1000` ends at {approx.rank}, N = 300,000"
    table.add(label, "F", peak / approx.factor.nbytes)


@with_one_crew
def by_way(way: str, A: Any, rank: int, rule: str, keep: bool) -> Any:
    matrix = as_matrix(A)
    request = Request(matrix, Stopping(matrix.size, rank), keep)
    plan = Plan.in_rounds(Shape.of(request, False), rule, request.stopping, np.inf)
    if way == "plain":
        plan = Plan(way, threads=max(1, min(matrix.call.n_threads, matrix.size // THREAD_ROWS)))
    made = factor_by_race(request, Race.started(request, rule, 0), plan)
    return made.approximation() if keep else made.selection()


def fit(repeats: int) -> None:
    """Time the plain loop and rounds on a grid, and fit each one's prices by relative error."""
    # Most programs have freed a large array, after which malloc keeps the pages of small ones.
    np.ones(4_000_000)
    cells = []
    seconds = []
    sizes = (500, 2000, 8000, 30_000, 100_000, 400_000)
    for size, dim in itertools.product(sizes, (0, 2, 4, 10, 80)):
        if size * dim > 1e7 or (dim == 0 and size > 8000):
            continue
        X = np.random.default_rng(0).normal(size=(size, dim or 5))
        A: Any = rpcfast.KernelMatrix(X, "matern", bandwidth=X.shape[1] ** 0.5)
        A = A if dim else A.block(slice(None), slice(None))
        calls = (("rpcholesky", True), ("rpcholesky", False), ("greedy", True))
        for rank, (rule, keep) in itertools.product((10, 30, 100, 300), calls):
            if size * rank * (rank + 10 * dim) < 4e9:
                ways = {
                    way: partial(by_way, way, A, rank, rule, keep) for way in ("plain", "rounds")
                }
                number = max(1, int(0.02 / measure.seconds(ways["plain"])))
                times = measure.contest(ways, repeats, number=number, pause=0)
                seconds.append(list(times.values()))
                cells.append((size, rank, 8 * dim, 8, rule == "greedy", keep))
    flops = FLOPS_PER_SECOND * np.array(seconds).T
    amounts = [
        np.array([costs.plain_amounts(*cell[:5]) for cell in cells]),
        np.array([costs.rounds_amounts(*cell) for cell in cells]),
    ]
    prices = []
    for name, terms, cost in zip(("PLAIN", "ROUNDS"), amounts, flops, strict=True):
        scales = terms.max(axis=0)
        prices.append(scipy.optimize.nnls(terms / scales / cost[:, None], np.ones(len(cost)))[0])
        prices[-1] /= scales
        print(f"{name}_PRICES = ({', '.join(f'{price:.2g}' for price in prices[-1])})")
    choices = {
        "present": np.array([costs.is_plain_cheaper(*cell) for cell in cells]),
        "fitted": amounts[0] @ prices[0] < amounts[1] @ prices[1],
    }
    for name, is_plain in choices.items():
        loss = np.where(is_plain, *flops) / flops.min(axis=0)
        print(
            f"With the {name} prices: {loss.mean():.3f} of the best time, {loss.max():.2f} at worst"
        )


def main(options: measure.Options) -> None:
    if "fit" in options.only:
        fit(options.repeats)
    else:
        targets(options.repeats)
