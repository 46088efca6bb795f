"""GPyTorch and BoTorch through the adapters, beside their own methods."""

import itertools
from functools import partial
from typing import Any

import gpytorch
import torch
from botorch.models.utils.inducing_point_allocators import GreedyVarianceReduction
from gpytorch import settings
from linear_operator.utils import linear_cg

import rpcfast

from . import data, measure, report

ROWS, RANK, NOISE = 20_000, 500, 0.01


def problem(dtype: Any) -> tuple[Any, Any]:
    return tuple(torch.tensor(a[:ROWS], dtype=dtype) for a in data.split("diamonds")[:2])


def matern(dtype: Any, ours: bool = False) -> Any:
    kernel = gpytorch.kernels.MaternKernel(2.5).to(dtype)
    kernel.lengthscale = 3.0
    return rpcfast.gpytorch.PreconditionedKernel(kernel, rng=0) if ours else kernel


def allocator(table: report.Table, repeats: int) -> None:
    X, kernel, found = problem(torch.float64)[0], matern(torch.float64), {}

    def allocate(name: str, method: Any) -> None:
        found[name] = method.allocate_inducing_points(X, kernel, RANK, torch.Size())

    methods = {
        "ours": rpcfast.botorch.RPCholeskyAllocator(rng=0),
        "theirs": GreedyVarianceReduction(),
    }
    times = measure.contest(
        {name: partial(allocate, name, m) for name, m in methods.items()}, repeats
    )
    errors = []
    for points in found.values():
        A = rpcfast.gpytorch.kernel_matrix(kernel, torch.cat([points, X]))
        errors.append(
            float(rpcfast.nystrom(A, range(len(points))).residual_diagonal[len(points) :].mean())
        )
    table.add(
        "Inducing points", *times.values(), times["ours"] / times["theirs"], "trace error", *errors
    )


def preconditioner(table: report.Table, repeats: int) -> None:
    X, y = problem(torch.float64)
    times, counts = [], []
    for ours in (True, False):
        with torch.no_grad(), settings.max_preconditioner_size(RANK):
            K, built, products = matern(X.dtype, ours)(X).evaluate_kernel(), [], itertools.count()

            def build(K: Any = K, built: list[Any] = built) -> None:
                built[:] = [K.add_jitter(NOISE)._preconditioner()[0]]

            def product(v: Any, K: Any = K, products: Any = products) -> Any:
                next(products)
                return K @ v + NOISE * v

            times.append(measure.contest({"build": build}, repeats)["build"])
            linear_cg(product, y[:, None], tolerance=1e-4, eps=1e-30, preconditioner=built[0])
            counts.append(next(products) - 1)
        del K, build, product
    table.add("Preconditioner", *times, times[0] / times[1], "CG iterations to 1e-4", *counts)


def main(options: measure.Options) -> None:
    table = report.Table(
        "adapters", "Call", "Ours, s", "Theirs, s", "Ratio", "Quality", "Ours", "Theirs"
    )
    for part in (allocator, preconditioner):
        if options.wants(part.__name__):
            # Importing BoTorch turns conjugate gradients off.
            with settings.fast_computations(True, True, True):
                part(table, options.repeats)
