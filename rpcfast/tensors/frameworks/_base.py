"""What the array API standard leaves out, done by the standard alone. A framework's own file
overrides what it can do better."""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import array_api_compat as compat
import array_api_compat.numpy
import numpy as np

from ..._base.arguments import has_state
from ..._base.typing import Array, Seed
from ...cholesky.lazy._budgets import key_for

#: An array of any framework.
Tensor: TypeAlias = Any
#: The shape and NumPy type of each result of a function; None where it gives None.
Results: TypeAlias = Sequence[tuple[tuple[int, ...], Any] | None]
#: A loop that needs no host looks this often whether it can end early.
_STEPS_BETWEEN_LOOKS = 32


def draws_anew(rule: str, rng: Seed) -> bool:
    """Whether the same call again would get other budgets."""
    return rule != "greedy" if rng is None else has_state(rng)


class Framework:
    #: Whether the rounds are traced into one program, in which no shape can depend on the data.
    fixed_shapes = False

    def __init__(self, xp: Any, device: Any, is_host: bool) -> None:
        self.xp = xp
        self.device = device
        #: Whether native code can read its arrays where they lie.
        self.is_host = is_host

    # Between the host and the device

    def to_numpy(self, array: Tensor) -> Array:
        """Every trip to the host is a call of this."""
        host = self.xp.__array_namespace_info__().default_device()
        return np.from_dlpack(compat.to_device(array, host))

    def asarray(self, values: Any, dtype: Any = None) -> Tensor:
        return self.xp.asarray(values, dtype=dtype, device=self.device)

    def on_host(
        self, function: Callable[..., Any], results: Results, *arrays: Any, stacks: bool = False
    ) -> Sequence[Any]:
        """Call a function of NumPy arrays. No gradient passes. With ``stacks``, it takes further
        leading axes on all its arrays, of length 1 where one is shared."""
        found = function(*(a if _is_plain(a) else self.to_numpy(a) for a in arrays))
        return [self.asarray(part) if isinstance(part, np.ndarray) else part for part in found]

    def number(self, value: Tensor) -> float:
        """A scalar's value; NaN under a trace, where it has none yet."""
        return float(self.to_numpy(value))

    def is_traced(self, *arrays: Any) -> bool:
        """Whether a function of these on the host would run later, where it must not raise."""
        return False

    def key(self, rule: str, rng: Seed) -> Tensor:
        """The key of the budgets, as four 32-bit words, since a framework may have no larger."""
        return key_for(rule, rng).view(np.uint32)

    # Types

    @property
    def widest(self) -> Any:
        """Its most precise floating type on this device."""
        return self.xp.float64

    def arange(self, count: int) -> Tensor:
        return self.xp.arange(count, device=self.device)

    def full(self, shape: tuple[int, ...], value: float, dtype: Any) -> Tensor:
        return self.xp.full(shape, value, dtype=dtype, device=self.device)

    # Gradients

    def detached(self, array: Tensor) -> Tensor:
        return array

    def may_differentiate(self, *arrays: Any) -> bool:
        return False

    def with_derivatives(self, function: Callable[..., Any], value: Any, *moving: Any) -> Any:
        """``function(value, *moving)``, which equals ``value`` but has derivatives."""
        return function(value, *moving)

    def lean(self, function: Callable[..., Tensor], *arrays: Tensor) -> Tensor:
        """``function(*arrays)``, whose temporaries are too large to keep for a backward pass."""
        return function(*arrays)

    def precisely(self) -> contextlib.AbstractContextManager[Any]:
        """A context in which products have the full precision of their type, and NumPy does not
        warn of a NaN or an infinity that is about to be masked."""
        return np.errstate(all="ignore")

    def without_gradients(self) -> contextlib.AbstractContextManager[Any]:
        return contextlib.nullcontext()

    # Steps of the rounds

    def take(self, array: Tensor, index: Tensor, axis: int) -> Tensor:
        """``take_along_axis``, where ``index`` may have length 1 on the other axis of a member."""
        return self.xp.take_along_axis(array, index, axis=axis)

    def put(self, array: Tensor, index: Tensor, values: Tensor) -> Tensor:
        """The reverse, on the last axis, for distinct indices. It may work in place."""
        xp = self.xp
        hits = index[..., :, None] == self.arange(array.shape[-1])
        places = xp.argmax(xp.astype(hits, xp.int8), axis=-2)
        return xp.where(xp.any(hits, axis=-2), self.take(values, places, -1), array)

    def write(self, array: Tensor, where: tuple[Any, ...], values: Tensor) -> Tensor:
        """It may work in place."""
        array[where] = values
        return array

    def span(self, first: Any, count: int) -> Any:
        """An index for that many places, of which any beyond the end are dropped."""
        return slice(first, first + count)

    def earliest(self, keys: Tensor, count: int) -> Tensor:
        """The places of the least keys on the last axis, in order. Ties go either way."""
        return self.xp.argsort(keys, axis=-1, stable=False)[..., :count]

    def solve_lower(self, L: Tensor, right: Tensor) -> Tensor:
        return self.xp.linalg.solve(L, right)

    def most_entries(self, factor_entries: float) -> float:
        """In a temporary array, beside a factor of that size. A processor wants it in cache, and
        a device wants few calls."""
        return 2**17 if self.is_host else max(2**21, factor_entries / 16)

    def repeat(self, step: Callable[[Any], Any], state: Any, goal: int) -> Any:
        """While ``state.done`` is below the goal, and the last step took a pivot."""
        while state.done < goal:
            before = state.done
            state = step(state)
            looks = state.done == before + 1 and state.done % _STEPS_BETWEEN_LOOKS == 0
            if state.done == before or (
                looks and not self.number(self.xp.any(state.rank > before))
            ):
                break
        return state

    def staged(self, function: Callable[..., Any], plan: Any, *arrays: Any) -> Any:
        """``function(self, plan, *arrays)``, which depends on nothing else. ``plan`` is hashable,
        so that a compiled form can be kept."""
        return function(self, plan, *arrays)

    def at_each_point(self, kernel: Callable[..., Tensor], X: Tensor) -> Tensor | None:
        """``kernel(x, x)`` for each point of X, by one call; None if it takes no stacks of points.
        X has every axis of the batch."""
        xp = self.xp
        alone = xp.moveaxis(X, -2, 0)[..., None, :]
        few = alone[: min(3, X.shape[-2]), ...]
        try:
            shape = tuple(kernel(few, few).shape)
        except Exception:  # it has worked on plain sets of points
            return None
        if shape != (*few.shape[:-1], 1) or math.prod(shape) == 1:
            return None
        return xp.moveaxis(kernel(alone, alone)[..., 0, 0], 0, -1)


class _NumPy(Framework):
    def to_numpy(self, array: Tensor) -> Array:
        return np.asarray(array)

    def asarray(self, values: Any, dtype: Any = None) -> Tensor:
        return np.asarray(values, dtype)

    def put(self, array: Tensor, index: Tensor, values: Tensor) -> Tensor:
        np.put_along_axis(array, index, values, -1)
        return array


def _is_plain(value: Any) -> bool:
    return value is None or isinstance(value, np.ndarray | int)


NUMPY = _NumPy(array_api_compat.numpy, "cpu", True)
