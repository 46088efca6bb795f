"""`rpcfast.tensors` on a CPU, beside our own call on NumPy arrays and beside other loops."""

import functools
from collections.abc import Callable
from typing import Any

import gpytorch
import jax
import numpy as np
import torch

import rpcfast
from rpcfast import tensors
from rpcfast.tensors.frameworks._torch import Torch

from . import data, measure, report
from . import tensor_rivals as rivals
from .measure import best

SIGMA = rivals.BANDWIDTH
STACKS = (
    (4096, 32, 8),
    (4096, 32, 32),
    (512, 128, 15),
    (128, 256, 50),
    (32, 1024, 15),
    (32, 1024, 100),
)


def points(size: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=(size, 10))


def ready(function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
    return lambda: jax.block_until_ready(function(*arguments))


def overhead(repeats: int) -> None:
    columns = ("NumPy, ms", "PyTorch ÷ NumPy", "µs more", "JAX ÷ NumPy", "µs more in JAX")
    table = report.Table("tensor_overhead", "A", "N", "k", *columns)
    cases = [
        ("points", n, k)
        for n, k in ((2000, 15), (2000, 1000), (20_000, 100), (100_000, 15), (100_000, 1000))
    ]
    for kind, size, rank in [*cases, ("array", 2000, 15), ("array", 8000, 300)]:
        X = points(size)
        if kind == "array":
            X = rpcfast.kernels.Gaussian(SIGMA)(X)

        def call(module: Any, X: Any, kind: str = kind, rank: int = rank) -> Any:
            A = X if kind == "array" else module.KernelMatrix(X, bandwidth=SIGMA)
            return module.rpcholesky(A, rank, rng=0)

        base, *others = best(
            repeats,
            numpy=functools.partial(call, rpcfast, X),
            torch=functools.partial(call, tensors, torch.from_numpy(X)),
            jax=ready(call, tensors, jax.numpy.asarray(X)),
        )
        cells = [(time / base, round(1e3 * (time - base))) for time in others]
        table.add(kind, size, rank, base, *cells[0], *cells[1])


def stacks(repeats: int, device: str = "cpu", timed: Callable[..., list[float]] = best) -> None:
    columns = ("Ours, ms", "linear_operator, ms", "Ratio", "Ratio for greedy")
    table = report.Table("tensor_stacks", "Members", "N", "k", *columns)
    for count, size, rank in STACKS:
        X = torch.tensor(points(count * size), dtype=torch.float32, device=device).view(
            count, size, -1
        )
        A = rivals.gaussian(X.double(), X.double()).float()
        ours, greedy, theirs = timed(
            repeats,
            ours=functools.partial(tensors.rpcholesky, A, rank, rng=0),
            greedy=functools.partial(tensors.pivoted_cholesky, A, rank, rule="greedy"),
            theirs=functools.partial(rivals.linear_operator, A, rank),
        )
        table.add(count, size, rank, ours, theirs, ours / theirs, greedy / theirs)


def gradients(repeats: int) -> None:
    table = report.Table("tensor_gradients", "A", "Ours, ms", "linear_operator, ms", "Ratio")
    X = torch.tensor(points(5000))
    module = gpytorch.kernels.RBFKernel().double()
    module.lengthscale = SIGMA
    dense = rivals.gaussian(X, X).requires_grad_()

    def scaled(a: Any, b: Any) -> Any:
        scale = SIGMA / module.lengthscale
        return rivals.gaussian(a * scale, b * scale)

    cases = {
        "A built-in kernel": (
            lambda: tensors.KernelMatrix(X, bandwidth=module.lengthscale[0]),
            lambda: module(X),
        ),
        "A kernel function": (lambda: tensors.KernelMatrix(X, scaled), lambda: module(X)),
        "An array": (lambda: dense, lambda: dense),
    }
    for name, (make_ours, make_theirs) in cases.items():
        leaf = dense if name == "An array" else module.raw_lengthscale

        def both_ways(factor: Callable[[], Any], leaf: Any = leaf) -> Any:
            return torch.autograd.grad(factor().square().sum(), leaf)

        ours, theirs = best(
            repeats,
            ours=functools.partial(
                both_ways, lambda make=make_ours: tensors.rpcholesky(make(), 100, rng=0).factor
            ),
            theirs=functools.partial(
                both_ways, lambda make=make_theirs: rivals.linear_operator(make(), 100)
            ),
        )
        table.add(name, ours, theirs, ours / theirs)


class Counting(Torch):
    trips = 0

    def to_numpy(self, array: Any) -> Any:
        self.trips += 1
        return super().to_numpy(array)


def trips(A: Any, rank: int, rule: str) -> int:
    framework = Counting(A.points.device)
    stack = tensors._kernel_matrix.as_stack(A, framework=framework)
    tensors._driver.factor(stack, tensors._factor.Options(rank, rule, None, None, True), 0)
    return framework.trips


def functions(repeats: int) -> None:
    columns = ("Plain loop, ms", "Ratio", "Trips", "Ratio for greedy", "Trips for greedy")
    table = report.Table("tensor_functions", "N", "k", *columns)
    diamonds = data.workload("diamonds").X
    for size, rank in ((2000, 15), (2000, 100), (20_000, 15), (20_000, 100), (20_000, 1000)):
        X = torch.tensor(diamonds[:: len(diamonds) // size][:size])
        A = tensors.KernelMatrix(X, rivals.gaussian, diagonal=1.0)
        ours, greedy, theirs = best(
            repeats,
            ours=functools.partial(tensors.rpcholesky, A, rank, rng=0),
            greedy=functools.partial(tensors.pivoted_cholesky, A, rank, rule="greedy"),
            theirs=functools.partial(rivals.torch_loop, X, rank),
        )
        cells = (
            ours / theirs,
            trips(A, rank, "rpcholesky"),
            greedy / theirs,
            trips(A, rank, "greedy"),
        )
        table.add(size, rank, theirs, *cells)


def jitted(repeats: int) -> None:
    table = report.Table("tensor_jit", "N", "k", "Ours, ms", "Jitted loop, ms", "Ratio")
    X = jax.numpy.asarray(data.workload("diamonds").X[::5])
    for rank in (15, 100, 400):

        def factor(X: Any, key: Any, rank: int = rank) -> Any:
            return tensors.rpcholesky(
                tensors.KernelMatrix(X, bandwidth=SIGMA), rank, rng=key
            ).factor

        ours, theirs = best(
            repeats,
            ours=ready(jax.jit(factor), X, jax.random.key(0)),
            theirs=ready(jax.jit(functools.partial(rivals.jax_loop, rank=rank)), X),
        )
        table.add(len(X), rank, ours, theirs, ours / theirs)


def memory(repeats: int) -> None:
    table = report.Table("tensor_memory", "A", "Peak ÷ F")
    X = torch.tensor(points(50_000))
    cases = {
        "A built-in kernel": tensors.KernelMatrix(X, bandwidth=SIGMA),
        "A stack of 50": tensors.KernelMatrix(X.view(50, 1000, -1), bandwidth=SIGMA),
        "A kernel function": tensors.KernelMatrix(X, rivals.gaussian),
    }
    for name, A in cases.items():
        peak = measure.peak_bytes(functools.partial(tensors.rpcholesky, A, 500, rng=0))
        table.add(name, peak / (8 * 50_000 * 500))
    A = jax.numpy.asarray(X.numpy())
    peak = measure.peak_bytes(
        ready(lambda: tensors.rpcholesky(tensors.KernelMatrix(A, bandwidth=SIGMA), 500))
    )
    table.add("A built-in kernel, in JAX", peak / (8 * 50_000 * 500))


def main(options: measure.Options) -> None:
    jax.config.update("jax_enable_x64", True)
    for part in (overhead, stacks, gradients, functions, jitted, memory):
        if options.wants(part.__name__):
            part(options.repeats)
