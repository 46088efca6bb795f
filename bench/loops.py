"""Where rpcfast runs the same loop as another library: the simple method, and greedy."""

import dataclasses
from functools import partial

import numpy as np
import scipy.linalg

import rpcfast

from . import data, measure, report, rivals


def ours(work: data.Workload, method: str) -> object:
    return rpcfast.rpcholesky(work.matrix(), work.rank, method=method, rng=0)


def main(options: measure.Options) -> None:
    table = report.Table("loops", "Call", "Rival", "Ours, ms", "÷ rival")

    def add(
        call: str, rival: str, contenders: tuple, repeats: int = options.repeats, **how: float
    ) -> None:
        t = measure.contest(dict(zip(("ours", "rival"), contenders, strict=True)), repeats, **how)
        table.add(call, rival, 1e3 * t["ours"], t["ours"] / t["rival"])

    if options.wants("greedy"):
        X = data.diamonds()[0][np.random.default_rng(0).permutation(53_940)[:4000]]
        A = np.asfortranarray(
            rpcfast.KernelMatrix(X, bandwidth=3.0).block(slice(None), slice(None))
        )
        greedy = partial(rpcfast.pivoted_cholesky, A, 400, rule="greedy", rng=0)
        stop = greedy().cholesky[-1, -1] ** 2  # so that LAPACK too ends near rank 400
        pstrf = partial(scipy.linalg.lapack.dpstrf, A, tol=stop, lower=True)
        add("greedy, N = 4,000, k = 400", f"dpstrf to rank {pstrf()[2]}", (greedy, pstrf))

    for rank in (150, 1000):
        for name in ("diamonds", "alanine", "mnist", "qm9"):
            if options.wants(f"simple-{name}-k{rank}"):
                work = dataclasses.replace(data.workload(name), rank=rank)
                pair = partial(ours, work, "simple"), partial(rivals.numpy_rpcholesky, work)
                add(f'"simple", {work.label}', "NumPy loop", pair)
