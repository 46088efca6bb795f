"""Checks of scalar arguments. Each error names the argument, the value and what would do."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from .typing import Seed


def as_integer(name: str, value: Any, minimum: int = 0) -> int:
    if type(value) is not int and (
        isinstance(value, bool) or not isinstance(value, numbers.Integral)
    ):
        raise TypeError(f"{name} must be an integer of at least {minimum}, got {value!r}.")
    if value < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}, got {value!r}.")
    return int(value)


def as_count_or_auto(name: str, value: Any) -> int | str:
    if not isinstance(value, str):
        return as_integer(name, value)
    if value != "auto":
        raise ValueError(f"{name} must be 'auto' or an integer, 0 or more; got {value!r}.")
    return value


def as_number(name: str, value: Any, *, positive: bool = False, finite: bool = True) -> float:
    """A real number that is not negative."""
    if type(value) is float and 0 < value < math.inf:
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if is_real and (value > 0 if positive else value >= 0) and (value < math.inf or not finite):
        return float(value)
    wanted = ("finite " if finite else "") + ("number above 0" if positive else "number, 0 or more")
    raise (ValueError if is_real else TypeError)(f"{name} must be a {wanted}, got {value!r}.")


def as_choice(name: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(map(repr, choices))
        raise ValueError(f"{name}={value!r} is not known; choose from {listed}.")
    return value


def has_state(rng: Seed) -> bool:
    """Whether drawing from it changes what it gives next."""
    return isinstance(rng, (np.random.Generator, np.random.BitGenerator, np.random.RandomState))


def as_generator(rng: Seed) -> np.random.Generator:
    if isinstance(rng, np.random.RandomState):  # as NumPy does from 2.2 on
        return np.random.Generator(rng._bit_generator)
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"rng must be None, a nonnegative integer or a numpy.random.Generator, got {rng!r}."
        ) from None
