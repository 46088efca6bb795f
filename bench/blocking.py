"""The paper's speed-up from blocks of pivots, and the default method's, over "simple"."""

import dataclasses
from functools import partial

import rpcfast

from . import data, measure, report


def main(options: measure.Options) -> None:
    table = report.Table(
        "blocking",
        "Workload",
        "Kernel",
        '"simple", s',
        "Blocks of 50: speed-up",
        '"lazy": speed-up',
    )
    qm9 = dataclasses.replace(data.workload("qm9"), rank=300)
    for work in (qm9, dataclasses.replace(qm9, kernel="gaussian", bandwidth=435**0.5)):
        run = partial(rpcfast.rpcholesky, work.matrix(), work.rank, rng=0)
        calls = {
            "simple": partial(run, method="simple"),
            "block": partial(run, method="block", block_size=50),
        }
        t = measure.contest(calls | {"lazy": run}, options.repeats)
        table.add(
            work.label, work.kernel, t["simple"], t["simple"] / t["block"], t["simple"] / t["lazy"]
        )
