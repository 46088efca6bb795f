"""Under ``torch.compile``, a call is one operator, and so is its backward pass.

An operator takes tensors and plain values. A call with anything else, such as a kernel function or
a generator, runs between two graphs.
"""

import ast
from typing import Any

import torch
from torch import Tensor

from .._base.typing import Seed
from ..kernels._formula import Formula, from_plain
from ._driver import factor, flattened, unflattened
from ._factor import Factor, Options
from ._gradients import with_gradients
from ._kernel_matrix import KernelMatrix, as_stack
from ._stack import Stack


def compiled(A: Any, options: Options, weights: Any, shift: Any, rng: Seed) -> Factor:
    if not torch.compiler.is_compiling():
        return _between_graphs(A, options, weights, shift, rng)
    data, kernel, bandwidth, diagonal = (
        A._given if isinstance(A, KernelMatrix) else (A, None, "median", None)
    )
    if isinstance(kernel, Formula) and type(kernel).__module__.startswith("rpcfast."):
        kernel = kernel._plain()
    given = [None if isinstance(bandwidth, str) else bandwidth, weights, shift]
    is_plain = (
        isinstance(data, Tensor)
        and (kernel is None or isinstance(kernel, (str, dict)))
        and diagonal is None
        and (not isinstance(bandwidth, str) or bandwidth == "median")
        and all(value is None or isinstance(value, (Tensor, int, float)) for value in given)
        and (rng is None or (isinstance(rng, int) and 0 <= rng < 2**63))
    )
    if not is_plain:
        return _between_graphs(A, options, weights, shift, rng)
    tensors = [
        value
        if value is None or isinstance(value, Tensor)
        else torch.tensor(value, dtype=torch.float64)
        for value in given
    ]
    # Two calls with no seed must draw twice, so the compiler must not take them for one.
    unique = torch.empty(0) if rng is None else None
    return Factor(
        *_factor(
            data,
            *tensors,
            f"{kernel}" if isinstance(kernel, dict) else kernel,
            *options,
            rng,
            unique,
        )
    )


@torch.compiler.disable
def _between_graphs(A: Any, options: Options, weights: Any, shift: Any, rng: Seed) -> Factor:
    return factor(as_stack(A, weights, shift, rng), options, rng)


def _stack_of(data: Any, bandwidth: Any, weights: Any, shift: Any, kernel: str | None) -> Stack:
    if kernel is not None:
        parsed = from_plain(ast.literal_eval(kernel)) if kernel.startswith("{") else kernel
        data = KernelMatrix(data, parsed, bandwidth="median" if bandwidth is None else bandwidth)
    return as_stack(data, weights, shift)


@torch.library.custom_op("rpcfast::factor", mutates_args=(), tags=(torch.Tag.cudagraph_unsafe,))
def _factor(
    data: Tensor,
    bandwidth: Tensor | None,
    weights: Tensor | None,
    shift: Tensor | None,
    kernel: str | None,
    rank: int,
    rule: str,
    rtol: float | None,
    n_threads: int | None,
    keep: bool,
    seed: int | None,
    unique: Tensor | None,
) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor]:
    with torch.no_grad():
        stack = _stack_of(data, bandwidth, weights, shift, kernel)
        found = factor(stack, Options(rank, rule, rtol, n_threads, keep), seed)
    unused = (False, False, False, False, False) if keep else (True, False, False, True, True)
    return tuple(
        data.new_empty(0) if is_unused else part.contiguous()
        for part, is_unused in zip(found, unused, strict=True)
    )


@_factor.register_fake
def _shapes(data: Any, bandwidth: Any, weights: Any, shift: Any, kernel: Any, *options: Any) -> Any:
    rank, _, _, _, keep, _, _ = options
    size = data.shape[0] if data.ndim == 1 else data.shape[-2]
    others = [array.shape[:-1] for array in (bandwidth, weights, shift) if array is not None]
    batch = torch.broadcast_shapes(data.shape[:-2], *others)
    rank = torch.sym_min(rank, size)
    is_single = data.is_floating_point() and data.dtype != torch.float64
    dtype = torch.float32 if is_single or data.device.type == "mps" else torch.float64

    def kept(*shape: Any) -> Tensor:
        return data.new_empty((*batch, *shape), dtype=dtype) if keep else data.new_empty(0)

    pivots = data.new_empty((*batch, rank), dtype=torch.int64)
    return kept(size, rank), pivots, pivots.new_empty(batch), kept(size), kept()


@torch.library.custom_op(
    "rpcfast::factor_backward", mutates_args=(), tags=(torch.Tag.cudagraph_unsafe,)
)
def _pulled_back(
    given: list[Tensor | None],
    kernel: str | None,
    found: list[Tensor],
    slopes: list[Tensor],
    wanted: list[int],
) -> list[Tensor]:
    """The gradients of those of the given tensors whose numbers are ``wanted``."""

    def differentiable(*moving: Tensor) -> list[Tensor]:
        arrays = [
            moving[wanted.index(at)] if at in wanted else array for at, array in enumerate(given)
        ]
        stack = _stack_of(*arrays, kernel)  # type: ignore[call-arg]
        F, _, _, residual, error = unflattened(
            stack, with_gradients(stack, flattened(stack, Factor(*found)))
        )
        return [F, residual, error]

    if not found[3].numel():
        return [given[at].new_zeros(given[at].shape) for at in wanted]  # type: ignore[union-attr]
    pull = torch.func.vjp(differentiable, *(given[at] for at in wanted))[1]
    return [gradient.contiguous().clone() for gradient in pull(slopes)]


@_pulled_back.register_fake
def _gradient_shapes(given: Any, kernel: Any, found: Any, slopes: Any, wanted: Any) -> Any:
    return [given[at].new_empty(given[at].shape) for at in wanted]


def _remember(ctx: Any, inputs: Any, output: Any) -> None:
    ctx.save_for_backward(*inputs[:4], *output)
    ctx.kernel = inputs[4]


def _backward(context: Any, *slopes: Tensor) -> tuple[Tensor | None, ...]:
    saved = list(context.saved_tensors)
    wanted = [at for at in range(4) if context.needs_input_grad[at]]
    found = _pulled_back(saved[:4], context.kernel, saved[4:], [slopes[0], *slopes[3:]], wanted)
    gradients = dict(zip(wanted, found, strict=True))
    return tuple(gradients.get(at) for at in range(len(context.needs_input_grad)))


_factor.register_autograd(_backward, setup_context=_remember)
