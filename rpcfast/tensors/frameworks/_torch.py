"""PyTorch."""

import contextlib
import functools
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import array_api_compat.torch
import numpy as np
import torch
from torch.autograd import forward_ad
from torch.utils.module_tracker import ModuleTracker

from ..._base.typing import Array, Seed
from ._base import Framework, Results, Tensor, draws_anew

_TRACKER = ModuleTracker()


class Torch(Framework):
    def __init__(self, device: Any) -> None:
        super().__init__(array_api_compat.torch, device, device.type == "cpu")

    def to_numpy(self, array: Tensor) -> Array:
        return array.numpy(force=True)

    def asarray(self, values: Any, dtype: Any = None) -> Tensor:
        if isinstance(values, np.ndarray):
            # PyTorch takes neither a negative stride nor, without a warning, a read-only array.
            is_usable = values.flags.writeable and min((0, *values.strides)) == 0
            values = torch.from_numpy(values if is_usable else values.copy())
            if self.is_host and dtype is None:
                return values
        return torch.as_tensor(values, dtype=dtype, device=self.device)

    def on_host(
        self, function: Callable[..., Any], results: Results, *arrays: Any, stacks: bool = False
    ) -> Sequence[Any]:
        if not any(map(_is_wrapped, arrays)):
            return super().on_host(function, results, *arrays)

        def call(*plain: Any) -> tuple[Any, ...]:
            return tuple(Framework.on_host(self, function, results, *plain))

        return _Unwrapped.apply(call, *(a.detach() if torch.is_tensor(a) else a for a in arrays))

    def number(self, value: Tensor) -> float:
        if not _is_wrapped(value):
            return super().number(value)
        return math.nan if torch.func.debug_unwrap(value).ndim else float(value.detach())

    def key(self, rule: str, rng: Seed) -> Tensor:
        is_own = isinstance(rng, torch.Generator)
        is_fresh = rng is not torch.default_generator if is_own else draws_anew(rule, rng)
        if is_fresh and _TRACKER.is_bw:
            raise ValueError(
                f"rng={rng!r} is refused in a backward pass. If that repeats a call, as a "
                "checkpoint does, other pivots would give a wrong gradient. Pass an integer seed."
            )
        if not is_own:
            return super().key(rule, rng)
        words = torch.randint(2**32, (4,), generator=rng, device=rng.device)
        return np.array(words.tolist(), np.uint32)

    @property
    def widest(self) -> Any:
        return torch.float32 if self.device.type == "mps" else torch.float64

    def detached(self, array: Tensor) -> Tensor:
        return array.detach()

    def may_differentiate(self, *arrays: Any) -> bool:
        return any(
            (array.requires_grad and torch.is_grad_enabled())
            or _is_wrapped(array)
            or forward_ad.unpack_dual(array).tangent is not None
            for array in arrays
            if torch.is_tensor(array)
        )

    def lean(self, function: Callable[..., Tensor], *arrays: Tensor) -> Tensor:
        return _Recomputed.apply(function, *arrays)

    @contextlib.contextmanager
    def precisely(self) -> Iterator[None]:
        with _FULL_PRECISION, torch.autocast(self.device.type, enabled=False):
            yield

    def without_gradients(self) -> contextlib.AbstractContextManager[Any]:
        return torch.no_grad()

    def take(self, array: Tensor, index: Tensor, axis: int) -> Tensor:
        if array.ndim > 2:  # in two dimensions, the index always has the whole batch
            shape = list(array.shape)
            shape[axis] = index.shape[axis]
            index = index.expand(shape)
        return array.gather(axis, index)

    def put(self, array: Tensor, index: Tensor, values: Tensor) -> Tensor:
        return array.scatter_(-1, index.expand_as(values) if array.ndim > 2 else index, values)

    def earliest(self, keys: Tensor, count: int) -> Tensor:
        return keys.topk(count, largest=False).indices

    def solve_lower(self, L: Tensor, right: Tensor) -> Tensor:
        # Transposed, rows that are contiguous are what LAPACK wants, so nothing is reordered.
        return torch.linalg.solve_triangular(L.mT, right.mT, upper=True, left=False).mT


class _FullPrecision:
    """PyTorch's setting is for the whole process. The first to enter raises it, and the last to
    leave puts it back."""

    _PRODUCTS = (torch.backends.cuda.matmul, torch.backends.mkldnn.matmul)

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0
        self._chosen: list[str] = []
        self._legacy = "highest"

    def __enter__(self) -> None:
        with self._lock:
            self._inside += 1
            chosen = [products.fp32_precision for products in self._PRODUCTS]
            if self._inside > 1 or set(chosen) <= {"ieee", "none"}:
                return
            self._chosen = chosen
            self._legacy = "highest"
            # It has an old and a new way to be set, and cannot be read the old way after the new.
            with contextlib.suppress(RuntimeError):
                self._legacy = torch.get_float32_matmul_precision()
            torch.set_float32_matmul_precision("highest")

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._inside -= 1
            if self._inside or not self._chosen:
                return
            torch.set_float32_matmul_precision(self._legacy)
            for products, chosen in zip(self._PRODUCTS, self._chosen, strict=True):
                products.fp32_precision = "none"  # which inherits, as it may have done
                if products.fp32_precision != chosen:
                    products.fp32_precision = chosen
            self._chosen = []


_FULL_PRECISION = _FullPrecision()


def framework_of(array: Tensor) -> Torch:
    return _on(array.device)


_on = functools.cache(Torch)


def _is_wrapped(value: Any) -> bool:
    """By a transform of ``torch.func``. It then has no memory of its own."""
    return isinstance(value, torch.Tensor) and torch.func.debug_unwrap(value) is not value


class _Unwrapped(torch.autograd.Function):
    """Its ``forward`` gets plain tensors, whatever transforms are active."""

    @staticmethod
    def forward(call: Callable[..., Any], *arrays: Any) -> Any:
        return call(*arrays)

    @staticmethod
    def setup_context(context: Any, inputs: Any, outputs: Any) -> None:
        context.mark_non_differentiable(*filter(torch.is_tensor, outputs))

    @staticmethod
    def vmap(info: Any, axes: Any, call: Callable[..., Any], *arrays: Any) -> Any:
        moved = [
            array if array is None else array[None] if axis is None else array.movedim(axis, 0)
            for array, axis in zip(arrays, axes[1:], strict=True)
        ]
        found = _Unwrapped.apply(call, *moved)
        return found, tuple(None if part is None else 0 for part in found)


class _Recomputed(torch.autograd.Function):
    """A checkpoint that the transforms of ``torch.func`` can pass through."""

    generate_vmap_rule = True

    @staticmethod
    def forward(function: Callable[..., Tensor], *arrays: Tensor) -> Tensor:
        return function(*arrays)

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Tensor) -> None:
        context.function = inputs[0]
        context.save_for_backward(*inputs[1:])
        context.save_for_forward(*inputs[1:])

    @staticmethod
    def backward(context: Any, slope: Tensor) -> Any:
        return None, *torch.func.vjp(context.function, *context.saved_tensors)[1](slope)

    @staticmethod
    def jvp(context: Any, _: None, *tangents: Tensor) -> Tensor:
        value, pull = torch.func.vjp(context.function, *context.saved_tensors)
        return torch.func.vjp(pull, value)[1](tangents)[0]
