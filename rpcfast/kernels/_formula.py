"""Kernels as users write them: sums and products of constants and elementary kernels."""

import abc
import dataclasses
import itertools
import math
import numbers
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from .._base.arguments import as_number
from .._base.typing import Array
from .evaluate._binding import block_between
from .evaluate._records import Part

#: A formula is evaluated as a sum of products, which multiplying out can make long.
MOST_TERMS = 256
#: Every kind of formula that this package defines, by name.
KINDS: dict[str, type["Formula"]] = {}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Formula(abc.ABC):
    """A kernel that belongs to no points yet."""

    __array_ufunc__ = None  # so that NumPy leaves `np.float64(2) * kernel` to this class

    #: The fields that a Gaussian process learns.
    _learned: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith(f"{__package__}.") and not cls.__name__.startswith("_"):
            KINDS[cls.__name__] = cls

    def __call__(self, X1: Any, X2: Any = None) -> Array:
        """Return the block between the rows of ``X1`` and those of ``X2``, by default the same."""
        return block_between(self, X1, X1 if X2 is None else X2)

    def __add__(self, other: Any) -> "Formula":
        return _joined(Sum, self, other)

    def __radd__(self, other: Any) -> "Formula":
        return self if type(other) is int and other == 0 else _joined(Sum, other, self)

    def __mul__(self, other: Any) -> "Formula":
        return _joined(Product, self, other)

    def __rmul__(self, other: Any) -> "Formula":
        return _joined(Product, other, self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and self._plain() == other._plain()

    def __hash__(self) -> int:
        return hash(str(self._plain()))

    def __reduce__(self) -> tuple[Any, ...]:
        return _construct, (type(self), self._fields())

    def _fields(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _plain(self) -> dict[str, Any]:
        """As the dictionaries, lists and numbers that ``from_plain`` takes."""
        plain = {name: _as_plain(value) for name, value in self._fields().items()}
        return {"kind": type(self).__name__, **plain}

    def _atoms(self) -> list[Any]:
        """The constants and elementary kernels, from left to right."""
        return [self]

    def _parts(self, dim: int, dtype: np.dtype[Any]) -> list[Part | float]:
        """The atoms as records, for points of that kind."""
        return [atom._part(dim, dtype) for atom in self._atoms()]

    def _nonnegative(self, dim: int) -> Array | None:
        """A mask of the columns that must not be negative, if there are any."""
        atoms = (atom for atom in self._atoms() if not isinstance(atom, Constant))
        strict = [atom._read(dim) for atom in atoms if not atom._distance.takes_negative]
        return np.isin(np.arange(dim), np.concatenate(strict)) if strict else None

    def _frequencies(self, shape: tuple[int, int], generator: np.random.Generator) -> Array:
        """Draws from the kernel's Fourier transform, one a column, if it depends only on x − y."""
        raise NotImplementedError

    def _variance(self) -> float:
        """k(x, x), if it depends only on x − y."""
        values = [getattr(atom, "value", 1.0) for atom in self._atoms()]
        return float(sum(math.prod(values[n] for n in term) for term in self._terms()))

    def _with(self, atoms: Iterator["Formula"]) -> "Formula":
        """The same sums and products of other atoms."""
        return next(atoms)

    def _terms(self, first: int = 0) -> list[tuple[int, ...]]:
        """Multiplied out: for each term, the numbers of the atoms whose product it is."""
        return [(first,)]

    @abc.abstractmethod
    def __repr__(self) -> str: ...


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Constant(Formula):
    """A number in a sum or product."""

    value: float

    _learned = ("value",)

    def __post_init__(self) -> None:
        value = as_number("A kernel's scale or added constant", self.value) + 0.0
        object.__setattr__(self, "value", value)

    def _part(self, dim: int, dtype: np.dtype[Any]) -> float:
        return self.value

    def _frequencies(self, shape: tuple[int, int], generator: np.random.Generator) -> Array:
        return np.zeros(shape)

    def __repr__(self) -> str:
        return repr(self.value)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Pair(Formula):
    left: Formula
    right: Formula

    _sign: ClassVar[str]

    def __post_init__(self) -> None:
        if not (isinstance(self.left, Formula) and isinstance(self.right, Formula)):
            raise TypeError(f"Only kernels can be combined, got {self.left!r} and {self.right!r}.")
        if (count := len(self._terms())) > MOST_TERMS:
            raise ValueError(
                f"Multiplied out, this kernel has {count} terms; the limit is {MOST_TERMS}."
            )

    def _atoms(self) -> list[Any]:
        return self.left._atoms() + self.right._atoms()

    def _with(self, atoms: Iterator[Formula]) -> Formula:
        return type(self)(self.left._with(atoms), self.right._with(atoms))

    def _sides(self, first: int) -> tuple[list[tuple[int, ...]], list[tuple[int, ...]]]:
        return self.left._terms(first), self.right._terms(first + len(self.left._atoms()))

    def __repr__(self) -> str:
        left = repr(self.left)
        right = repr(self.right)
        if isinstance(self, Product) and isinstance(self.left, Sum):
            left = f"({left})"
        if isinstance(self.right, (Sum, type(self))):
            right = f"({right})"
        return f"{left} {self._sign} {right}"


class Sum(Pair):
    """``left + right``."""

    _sign = "+"

    def _terms(self, first: int = 0) -> list[tuple[int, ...]]:
        return list(itertools.chain(*self._sides(first)))

    def _frequencies(self, shape: tuple[int, int], generator: np.random.Generator) -> Array:
        left, right = (side._frequencies(shape, generator) for side in (self.left, self.right))
        chance = self.left._variance() / (self._variance() or 1)
        return np.where(generator.random(shape[1]) < chance, left, right)


class Product(Pair):
    """``left * right``."""

    _sign = "*"

    def _terms(self, first: int = 0) -> list[tuple[int, ...]]:
        return [a + b for a, b in itertools.product(*self._sides(first))]

    def _frequencies(self, shape: tuple[int, int], generator: np.random.Generator) -> Array:
        return self.left._frequencies(shape, generator) + self.right._frequencies(shape, generator)


def _joined(kind: type[Pair], *sides: Any) -> Any:
    if not all(isinstance(side, Formula | numbers.Real) for side in sides):
        return NotImplemented
    return kind(*(side if isinstance(side, Formula) else Constant(side) for side in sides))


def _construct(kind: type[Formula], fields: dict[str, Any]) -> Formula:
    return kind(**fields)


def _as_plain(value: Any) -> Any:
    if isinstance(value, Formula):
        return value._plain()
    if isinstance(value, (np.ndarray, np.generic)):
        return value.tolist()
    return list(value) if isinstance(value, tuple) else value


def from_plain(plain: Any) -> Any:
    if not isinstance(plain, dict):
        return plain
    fields = {name: from_plain(value) for name, value in plain.items() if name != "kind"}
    return KINDS[plain["kind"]](**fields)


def is_formula(kernel: Any) -> bool:
    """A user's subclass may compute anything, so it counts as a callable."""
    return isinstance(kernel, Formula) and all(
        KINDS.get(type(part).__name__) is type(part) for part in [kernel, *kernel._atoms()]
    )
