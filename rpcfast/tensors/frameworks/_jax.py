"""JAX. Its arrays cannot be written in place, so the rounds are always one compiled loop."""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.linalg
import numpy as np

from ..._base.typing import Array, Seed
from ...cholesky.lazy._budgets import draw_key
from ._base import Framework, Results, Tensor, draws_anew

#: Under `jit` its result is a tracer, even if every array that we were given is a constant.
_nothing = jax.jit(lambda: False)
_arrays = jax.jit(lambda *arrays: arrays)


class Jax(Framework):
    fixed_shapes = True

    def __init__(self, is_host: bool, home: Any = None) -> None:
        """``home`` is the device for results, unless that is the default one. Inside a program,
        an array lies wherever that runs."""
        super().__init__(jnp, None, is_host)
        self._home = home

    def to_numpy(self, array: Tensor) -> Array:
        return jax.device_get(array)

    def asarray(self, values: Any, dtype: Any = None) -> Tensor:
        is_ready = isinstance(values, jax.Array) and dtype is None
        return values if is_ready else jnp.asarray(values, dtype)

    def on_host(
        self, function: Callable[..., Any], results: Results, *arrays: Any, stacks: bool = False
    ) -> Sequence[Any]:
        canonical = jax.dtypes.canonicalize_dtype

        def call(*given: Any) -> list[Any]:
            found = function(*(None if a is None else np.asarray(a) for a in given))
            pairs = zip(found, results, strict=True)
            return [kind and np.asarray(part, canonical(kind[1])) for part, kind in pairs]

        arrays = self._frozen(arrays)
        if self.is_traced(*arrays):
            wanted = [
                kind and jax.ShapeDtypeStruct(kind[0], canonical(kind[1])) for kind in results
            ]
            method = "expand_dims" if stacks else "sequential"
            return jax.pure_callback(call, wanted, *arrays, vmap_method=method)
        found = call(*arrays)
        if self._home is None and sum(part.nbytes for part in found if part is not None) < 2**20:
            return _arrays(*found)  # which copies, but is the quickest way for small ones
        return jax.device_put(found, self._home)

    def number(self, value: Tensor) -> float:
        return math.nan if isinstance(value, jax.core.Tracer) else super().number(value)

    def _frozen(self, arrays: Sequence[Any]) -> tuple[Any, ...]:
        return tuple(self.detached(a) if isinstance(a, jax.core.Tracer) else a for a in arrays)

    def is_traced(self, *arrays: Any) -> bool:
        return self.may_differentiate(_nothing(), *self._frozen(arrays))

    def key(self, rule: str, rng: Seed) -> Tensor:
        if not isinstance(rng, jax.Array):
            if draws_anew(rule, rng) and self.is_traced():
                raise ValueError(
                    f"Under jax.jit, rng={rng!r} would be drawn from once, and every call would "
                    "repeat that draw. Pass a JAX key, or an integer seed."
                )
            return super().key(rule, rng)
        if rng.ndim == 0 and jnp.issubdtype(rng.dtype, jnp.integer):  # a seed that jit has traced
            return self.on_host(_key_of_seed, [((4,), np.uint32)], rng)[0]
        return jax.random.bits(rng, (4,), jnp.uint32)

    @property
    def widest(self) -> Any:
        return jax.dtypes.canonicalize_dtype(float)

    def detached(self, array: Tensor) -> Tensor:
        return jax.lax.stop_gradient(array)

    def may_differentiate(self, *arrays: Any) -> bool:
        return any(isinstance(array, jax.core.Tracer) for array in arrays)

    def with_derivatives(self, function: Callable[..., Any], value: Any, *moving: Any) -> Any:
        """Unless a derivative is taken, the compiler drops all that ``moving`` cost."""

        def differentiate(given: Any, tangents: Any) -> Any:
            with self.precisely():
                return jax.jvp(functools.partial(function, given[0]), given[1], tangents[1])

        same = jax.custom_jvp(lambda value, moving: value)
        same.defjvp(differentiate)
        return same(value, moving)

    def lean(self, function: Callable[..., Tensor], *arrays: Tensor) -> Tensor:
        return _fused(function)(*arrays)

    def precisely(self) -> contextlib.AbstractContextManager[Any]:
        return jax.default_matmul_precision("highest")

    def put(self, array: Tensor, index: Tensor, values: Tensor) -> Tensor:
        index = jnp.broadcast_to(index, values.shape)
        return jnp.put_along_axis(array, index, values, -1, inplace=False)

    def write(self, array: Tensor, where: tuple[Any, ...], values: Tensor) -> Tensor:
        return array.at[where].set(values, mode="drop")

    def span(self, first: Any, count: int) -> Any:
        return first + jnp.arange(count)

    def earliest(self, keys: Tensor, count: int) -> Tensor:
        return jax.lax.top_k(-keys, count)[1]

    def solve_lower(self, L: Tensor, right: Tensor) -> Tensor:
        return jax.scipy.linalg.solve_triangular(L, right, lower=True)

    def most_entries(self, factor_entries: float) -> float:
        return math.inf  # the compiler fuses temporaries away

    def repeat(self, step: Callable[[Any], Any], state: Any, goal: int) -> Any:
        def goes_on(pair: Any) -> Tensor:
            before, state = pair
            return (before < state.done) & (state.done < goal) & jnp.any(state.rank == state.done)

        state = state._replace(done=jnp.asarray(state.done, state.rank.dtype))
        first = (state.done - 1, state)
        return jax.lax.while_loop(goes_on, lambda pair: (pair[1].done, step(pair[1])), first)[1]

    def staged(self, function: Callable[..., Any], plan: Any, *arrays: Any) -> Any:
        return _compiled(function, self.is_host, plan, *arrays)

    def at_each_point(self, kernel: Callable[..., Tensor], X: Tensor) -> Tensor | None:
        return jax.vmap(lambda x: kernel(x[..., None, :], x[..., None, :])[..., 0, 0], -2, -1)(X)


def framework_of(array: Tensor) -> Jax:
    if isinstance(array, jax.core.Tracer):
        return Jax(jax.default_backend() == "cpu")
    device, *others = array.devices()
    return Jax(device.platform == "cpu", device if array.committed and not others else None)


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _compiled(function: Callable[..., Any], is_host: bool, plan: Any, *arrays: Any) -> Any:
    return function(Jax(is_host), plan, *arrays)


@functools.lru_cache(32)
def _fused(function: Callable[..., Tensor]) -> Callable[..., Tensor]:
    return jax.jit(jax.checkpoint(function))


def _key_of_seed(seed: Array) -> list[Array]:
    return [draw_key(int(seed)).view(np.uint32)]
