"""What the ``kernel`` argument and its options mean, for points of one kind."""

import functools
from typing import Any, NamedTuple

import numpy as np

from .._base.typing import Array
from ._common import named
from ._elementary import Elementary
from ._formula import Formula
from ._translate import as_formula
from .evaluate._binding import bind
from .evaluate._native import FormulaKernel

#: The options in their order, with their defaults.
_DEFAULTS: dict[str, Any] = {"bandwidth": "median", "nu": 1.5, "degree": 3, "offset": 1.0}


class ParsedKernel(NamedTuple):
    #: None for a kernel that must be called.
    formula: Formula | None
    #: The formula on such points, unless a bandwidth waits for them.
    bound: FormulaKernel | None
    #: For each elementary kernel, whether its bandwidth does.
    defaulted: list[bool]
    #: Which columns must not be negative, if any.
    nonnegative: Array | None
    #: Of options that have no effect.
    complaints: list[str]


def read_name(
    name: Any, options: tuple[Any, ...], dim: int, dtype: np.dtype[Any], sparse: bool
) -> ParsedKernel:
    """This takes longer than a small factorization, and a caller mostly repeats itself."""
    try:
        hash((name, options))
    except TypeError:  # such as a bandwidth for each column
        return _read_name.__wrapped__(name, dim, dtype, sparse, *options)
    return _read_name(name, dim, dtype, sparse, *options)


@functools.lru_cache(32, typed=True)
def _read_name(
    name: Any, dim: int, dtype: np.dtype[Any], sparse: bool, *options: Any
) -> ParsedKernel:
    given = dict(zip(_DEFAULTS, options, strict=True))
    formula = named(name, **given)
    unused = {key: value for key, value in given.items() if not hasattr(formula, key)}
    return _reading(formula, _complaints(name, unused, "Leave it out"), dim, dtype, sparse)


def read_object(
    kernel: Any, options: tuple[Any, ...], dim: int, dtype: np.dtype[Any], sparse: bool
) -> ParsedKernel:
    given = dict(zip(_DEFAULTS, options, strict=True))
    if not isinstance(given["bandwidth"], str):
        raise ValueError(
            f"bandwidth={given['bandwidth']!r} has no effect on a kernel object or a callable "
            "kernel; build it into the kernel."
        )
    complaints = _complaints(kernel, given, "Build it into the kernel")
    return _reading(as_formula(kernel, dim, dtype), complaints, dim, dtype, sparse)


def _reading(
    formula: Formula | None, complaints: list[str], dim: int, dtype: np.dtype[Any], sparse: bool
) -> ParsedKernel:
    if formula is None:
        return ParsedKernel(None, None, [], None, complaints)
    defaulted = [atom._wants_median for atom in formula._atoms() if isinstance(atom, Elementary)]
    bound = None if any(defaulted) else bind(formula, dim, dtype, sparse)
    return ParsedKernel(formula, bound, defaulted, formula._nonnegative(dim), complaints)


def _complaints(kernel: Any, unused: dict[str, Any], remedy: str) -> list[str]:
    return [
        f"{name}={value!r} has no effect on the kernel {kernel!r}. {remedy}."
        for name, value in sorted(unused.items())
        if value is not _DEFAULTS[name] and not np.array_equal(value, _DEFAULTS[name])
    ]
