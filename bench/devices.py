"""`rpcfast.tensors` on a GPU. It needs the wheel, PyTorch, BoTorch, JAX and CuPy, and no data."""

import functools
import importlib
import os
import sys
from collections.abc import Callable
from typing import Any

import rpcfast
from rpcfast import tensors

from . import measure, report

SIZE = 100_000
RANKS = (15, 1000)


def timed(repeats: int, **calls: Callable[[], Any]) -> list[float]:
    """In milliseconds, after a first call that may compile. Each waits for the GPU."""
    import torch

    def waiting(call: Callable[[], Any]) -> Any:
        result = call()
        torch.cuda.synchronize()  # on the whole device, so for CuPy too
        return result

    calls = {name: functools.partial(waiting, call) for name, call in calls.items()}
    for call in calls.values():
        call()
    return [1e3 * time for time in measure.contest(calls, repeats, pause=0).values()]


def single(repeats: int, device: str = "cuda", size: int = SIZE, timed: Any = timed) -> None:
    import gpytorch
    import torch
    from botorch.models.utils.inducing_point_allocators import GreedyVarianceReduction

    from . import tensor_rivals as rivals
    from .tensors import points, trips

    table = report.Table(
        "devices", "Call", "k", "Rival", "Ours, ms", "Theirs, ms", "Ratio", "Trips"
    )
    X = torch.tensor(points(size), dtype=torch.float32, device=device)
    module = gpytorch.kernels.RBFKernel().to(device).requires_grad_(False)
    module.lengthscale = rivals.BANDWIDTH
    built_in = tensors.KernelMatrix(X, bandwidth=rivals.BANDWIDTH)
    function = tensors.KernelMatrix(X, rivals.gaussian)
    for rank in RANKS:
        cases = {
            "Built-in": (built_in, "rpcholesky"),
            "Greedy": (built_in, "greedy"),
            "A function": (function, "rpcholesky"),
        }
        calls = {
            name: functools.partial(tensors.pivoted_cholesky, A, rank, rule=rule, rng=0)
            for name, (A, rule) in cases.items()
        }
        *ours, theirs = timed(
            repeats, **calls, theirs=lambda k=rank: rivals.linear_operator(module(X), k)
        )
        for (name, (A, rule)), time in zip(cases.items(), ours, strict=True):
            table.add(
                name, rank, "linear_operator", time, theirs, time / theirs, trips(A, rank, rule)
            )
        arguments = (X, module, rank, torch.Size())
        own, theirs = timed(
            repeats,
            ours=functools.partial(
                rpcfast.botorch.RPCholeskyAllocator(rng=0).allocate_inducing_points, *arguments
            ),
            theirs=functools.partial(
                GreedyVarianceReduction().allocate_inducing_points, *arguments
            ),
        )
        table.add("Inducing points", rank, "BoTorch", own, theirs, own / theirs, None)


def others(repeats: int, cupy: Any, size: int = SIZE, timed: Any = timed) -> None:
    import jax

    from . import tensor_rivals as rivals
    from .tensors import points, ready

    table = report.Table(
        "devices_others", "k", "CuPy, ms", "jax.jit, ms", "Jitted loop, ms", "Ratio"
    )
    X = points(size).astype("f")

    def factor(X: Any, rng: Any, rank: int) -> Any:
        return tensors.rpcholesky(
            tensors.KernelMatrix(X, bandwidth=rivals.BANDWIDTH), rank, rng=rng
        ).factor

    for rank in RANKS:
        on_jax = jax.numpy.asarray(X)
        times = timed(
            repeats,
            cupy=functools.partial(factor, cupy.asarray(X), 0, rank),
            ours=ready(jax.jit(functools.partial(factor, rank=rank)), on_jax, jax.random.key(0)),
            theirs=ready(jax.jit(functools.partial(rivals.jax_loop, rank=rank)), on_jax),
        )
        table.add(rank, *times, times[1] / times[2])


def main(options: measure.Options) -> None:
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # the three share the GPU's memory
    try:
        torch, jax, cupy = map(importlib.import_module, ("torch", "jax", "cupy"))
    except ImportError as error:
        sys.exit(f"This suite needs a GPU, with PyTorch, JAX and CuPy, but: {error}.")
    if not (
        torch.cuda.is_available() and jax.default_backend() == "gpu" and cupy.cuda.is_available()
    ):
        sys.exit("This suite needs a GPU, and PyTorch, JAX or CuPy finds none.")
    from .tensors import stacks

    print(torch.cuda.get_device_name())
    if options.wants("single"):
        single(options.repeats)
    if options.wants("stacks"):
        stacks(options.repeats, "cuda", timed)
    if options.wants("others"):
        others(options.repeats, cupy)
