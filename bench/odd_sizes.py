"""Sizes that are no multiple of a tile, and a bandwidth that fills the kernel with denormals.

For AVX2 on a machine that has AVX-512, set RPCFAST_SIMD=avx2 and OPENBLAS_CORETYPE=Haswell, so
that the floor has the same instructions.
"""

import dataclasses
from functools import partial

import rpcfast

from . import data, measure, report


def factor(work: data.Workload) -> object:
    return rpcfast.rpcholesky(work.matrix(), work.rank, rng=0)


def main(options: measure.Options) -> None:
    table = report.Table("odd_sizes", "Workload", "dgemm, Gflop/s", "÷ floor")
    for name in options.among([*data.WORKLOADS, "denormals"]):
        work = data.workload("alanine" if name == "denormals" else name)
        if name == "denormals":  # typical entries are then near exp(-720)
            sigma = rpcfast.KernelMatrix(work.X).bandwidth / 38
            work = dataclasses.replace(work, name=f"{work.name}, σ = {sigma:.2g}", bandwidth=sigma)
        X = work.X[: (len(work.X) - 1000) | 1, : (work.X.shape[1] - 1) | 1].copy()
        work = dataclasses.replace(work, X=X, rank=work.rank + 7)
        times = measure.contest(
            {"dgemm": measure.dgemm, "ours": partial(factor, work)}, options.repeats
        )
        rate = measure.dgemm_rate(times)
        table.add(work.label, round(rate / 1e9), times["ours"] * rate / work.floor_flops)
