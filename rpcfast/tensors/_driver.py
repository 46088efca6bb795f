"""The choice between the native core and the rounds, and what follows either."""

import functools
from typing import Any

import numpy as np

from .._base.log import logger
from .._base.typing import Seed
from ._factor import Factor, Options
from ._gradients import may_differentiate, with_gradients
from ._host import Task, factor_on_host
from ._in_rounds import factor_in_rounds
from ._stack import Stack, are_shared, in_type, is_half
from .frameworks._base import Results, Tensor

#: With a kernel for each member, the native core takes a call from Python for each. That outweighs
#: the work on a member whose F has fewer entries than this.
_SMALL_FACTOR = 4096


def factor(stack: Stack, options: Options, rng: Seed) -> Factor:
    framework = stack.framework
    layout = stack.layout
    options = options._replace(rank=min(options.rank, layout.size))
    key = framework.key(options.rule, rng)
    if not (layout.members and layout.size):
        return _empty(stack, options)
    if is_native(stack, options):
        logger.debug("A stack of shape %s goes to the native core", layout.batch)
        found = _natively(stack, options, key)
        if not (options.keep and may_differentiate(stack)):
            return found
        found = flattened(stack, found)
    else:
        logger.debug("A stack of shape %s goes by rounds of whole-array operations", layout.batch)
        found = factor_in_rounds(stack, options, None if options.greedy and rng is None else key)
    if options.keep and may_differentiate(stack):
        found = with_gradients(stack, found)
    return unflattened(stack, found)


def is_native(stack: Stack, options: Options) -> bool:
    if not stack.framework.is_host or stack.probe is not None:
        return False
    is_few = 4 * stack.layout.members <= options.rank
    is_large = stack.layout.size * options.rank >= _SMALL_FACTOR
    return is_few or is_large or are_shared(stack.operands.parameters)


def flattened(stack: Stack, found: Factor) -> Factor:
    axes = len(stack.layout.batch)
    xp = stack.framework.xp
    return Factor(*(xp.reshape(part, (stack.layout.members, *part.shape[axes:])) for part in found))


def unflattened(stack: Stack, found: Factor) -> Factor:
    xp = stack.framework.xp
    return Factor(*(xp.reshape(part, (*stack.layout.batch, *part.shape[1:])) for part in found))


def results_of(stack: Stack, options: Options) -> Results:
    batch, size, dtype, _ = stack.layout
    kept: list[Any] = [
        ((*batch, size, options.rank), dtype),
        ((*batch, size), dtype),
        (batch, dtype),
    ]
    F, residual, error = kept if options.keep else [None] * 3
    return [F, ((*batch, options.rank), np.int64), (batch, np.int64), residual, error]


def _natively(stack: Stack, options: Options, key: Tensor) -> Factor:
    framework = stack.framework
    data, weights, shift, _, parameters = stack.operands
    rounded = framework.xp.finfo(data.dtype) if is_half(framework, data) else None
    arrays = (key, in_type(framework, data, stack.layout.dtype), weights, shift, *parameters)
    task = Task(stack.layout, options, rounded, framework.is_traced(*arrays))
    if task.forgives:  # but not this, which is known already
        stack.check_kernel()
    work = functools.partial(factor_on_host, task)
    return Factor(*framework.on_host(work, results_of(stack, options), *arrays, stacks=True))


def _empty(stack: Stack, options: Options) -> Factor:
    """It depends on the data, so that a backward pass through it works as through any other."""
    framework = stack.framework
    xp = framework.xp
    index = framework.arange(0).dtype
    data = stack.operands.data if stack.probe is None else stack.probe
    zero = xp.sum(in_type(framework, data[..., :0], stack.layout.dtype))
    parts = []
    for result in results_of(stack, options._replace(keep=True)):
        assert result is not None
        shape, dtype = result
        is_real = dtype == stack.layout.dtype
        parts.append(
            zero + framework.full(shape, 0, zero.dtype)
            if is_real
            else framework.full(shape, 0, index)
        )
    return Factor(*parts)
