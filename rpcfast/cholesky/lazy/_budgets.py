"""From ``rng`` to a key, and from a key to the budgets."""

import os

import numpy as np

from ..._base.arguments import as_generator
from ..._base.native import core
from ..._base.typing import Array, Seed

#: The key whose budgets are the row numbers, so that greedy's ties go to the lowest row.
BY_ROW = np.zeros(2, np.uint64)


def draw_key(rng: Seed) -> Array:
    """``default_rng(rng).bit_generator.random_raw(2)``, with no generator made for a plain seed."""
    if rng is None:
        return np.frombuffer(os.urandom(16), np.uint64).copy()
    if not (type(rng) is int and 0 <= rng < 2**64):
        return as_generator(rng).bit_generator.random_raw(2)
    key = np.empty(2, np.uint64)
    core.fill_key(rng, key)
    return key


def key_for(rule: str, rng: Seed) -> Array:
    return BY_ROW if rule == "greedy" and rng is None else draw_key(rng)


def fill_budgets(key: Array, first_row: int, out: Array, greedy: bool = False) -> None:
    """A slice of the exponential variates that decide the pivots. The definition is public.
    Greedy needs only their order, which is that of the uniforms behind them."""
    if key.tolist() == [0, 0]:
        out[:] = np.arange(first_row, first_row + len(out))
    elif greedy:
        core.fill_uniforms(key, first_row, 1.0, out)
    else:
        core.fill_uniforms(key, first_row, -(2.0**-53), out)
        np.negative(np.log1p(out, out), out)


def budgets_at(key: Array, rows: Array) -> Array:
    budgets = np.empty(len(rows))
    for place, row in enumerate(rows.tolist()):
        core.fill_uniforms(key, row, -(2.0**-53), budgets[place : place + 1])
    return -np.log1p(budgets)


def key_after(key: Array) -> Array:
    """Another, whose budgets are independent of this one's."""
    return np.random.SeedSequence(key.tolist(), spawn_key=(1,)).generate_state(2, np.uint64)
