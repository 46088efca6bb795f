"""A stack of matrices whose shapes and types are checked. Values are checked as they are read."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.convert import as_numeric
from .._base.typing import Array
from ..kernels._common import named
from ..kernels._formula import Formula
from ..kernels.evaluate._binding import bind
from ..kernels.evaluate._kernel import Kernel
from .frameworks._base import Framework, Tensor


class Template(NamedTuple):
    """A built-in kernel, some of whose numbers may come from arrays."""

    formula: Formula
    #: For each array, the number of its atom in the formula, and the name of its field.
    fields: tuple[tuple[int, str], ...] = ()
    #: The name and the bandwidth that the formula was made from, if it has no fields.
    shorthand: tuple[str, float | None] | None = None

    def filled(self, values: Sequence[Array]) -> Formula:
        """That of one member. It raises if a value is out of range."""
        atoms = self.formula._atoms()
        for (at, field), value in zip(self.fields, values, strict=True):
            own = value.item() if value.size == 1 else value
            atoms[at] = dataclasses.replace(atoms[at], **{field: own})
        return self.formula._with(iter(atoms)) if self.fields else self.formula

    def bound(self, values: Sequence[Array], dim: int, dtype: np.dtype[Any]) -> Kernel:
        """The same as the native core takes it."""
        if self.shorthand is not None:
            return _bound(self.shorthand, dim, dtype)
        return bind(self.filled(values), dim, dtype, False)


@functools.lru_cache(32)
def formula_of(name: str, bandwidth: float | None) -> Formula:
    """This takes longer than a small factorization, and a caller mostly repeats itself."""
    return named(name) if bandwidth is None else named(name, bandwidth=bandwidth)


@functools.lru_cache(32)
def _bound(shorthand: tuple[str, float | None], dim: int, dtype: np.dtype[Any]) -> Kernel:
    return bind(formula_of(*shorthand), dim, dtype, False)


class Layout(NamedTuple):
    """All of a stack that is no array."""

    batch: tuple[int, ...]
    size: int
    #: The working type, by its name.
    dtype: str
    #: None if the entries are given.
    kernel: Template | Callable[..., Tensor] | None

    @property
    def members(self) -> int:
        return math.prod(self.batch)


class Operands(NamedTuple):
    """The leading axes of each broadcast to the batch, and are as many."""

    #: (..., N, N) entries, or (..., N, d) points.
    data: Tensor
    #: Each (..., N) or (..., 1), if it was given.
    weights: Tensor = None
    shift: Tensor = None
    diagonal: Tensor = None
    #: For each field of a template: (..., 1), or a number for each column that is read.
    parameters: tuple[Tensor, ...] = ()

    def mapped(self, function: Callable[[Tensor], Tensor]) -> "Operands":
        data, weights, shift, diagonal = (a if a is None else function(a) for a in self[:4])
        return Operands(data, weights, shift, diagonal, tuple(map(function, self.parameters)))


def are_shared(parameters: tuple[Tensor, ...]) -> bool:
    """Whether all members have one kernel."""
    return all(math.prod(array.shape[:-1]) == 1 for array in parameters)


class Stack(NamedTuple):
    framework: Framework
    layout: Layout
    operands: Operands
    #: A kernel function's first entry, which shows whether it has gradients.
    probe: Tensor = None

    @classmethod
    def of(
        cls, framework: Framework, kernel: Any, operands: Operands, probe: Tensor = None
    ) -> "Stack":
        data = operands.data
        size = data.shape[-2]
        shapes = {"X" if kernel is not None else "A": tuple(data.shape[:-2])}
        given = {}
        for name in ("weights", "shift", "diagonal"):
            if (values := getattr(operands, name)) is not None:
                if name == "weights" and framework.widest == framework.xp.float32:
                    values = _within_float32(values)
                given[name] = _per_row(framework, name, values, size)
                shapes[name] = tuple(given[name].shape[:-1])
        if operands.parameters:
            for (_, field), values in zip(kernel.fields, operands.parameters, strict=True):
                shapes[field] = _common(
                    {"the kernel": shapes.get(field, ()), field: values.shape[:-1]}
                )
        if probe is not None:
            shapes["the kernel's result"] = tuple(probe.shape[:-2])
        batch = _common(shapes)

        def aligned(array: Tensor, axes: int = 1) -> Tensor:
            missing = len(batch) + axes - array.ndim
            return array[(None,) * missing + (...,)] if missing else array

        operands = Operands(
            aligned(data, 2),
            parameters=tuple(map(aligned, operands.parameters)),
            **{name: aligned(values) for name, values in given.items()},
        )
        dtype = working_type(framework, data if probe is None else probe)
        return cls(framework, Layout(batch, size, dtype, kernel), operands, probe)

    def check_kernel(self) -> None:
        """Raise if a built-in kernel does not suit points of this width and type."""
        if isinstance(kernel := self.layout.kernel, Template):
            kernel.formula._parts(self.operands.data.shape[-1], np.dtype(self.layout.dtype))

    def flat(self, array: Tensor, axes: int = 1) -> Tensor:
        """With the batch as one axis."""
        xp = self.framework.xp
        tail = tuple(array.shape[array.ndim - axes :])
        if tuple(array.shape) != (*self.layout.batch, *tail):
            array = xp.broadcast_to(array, (*self.layout.batch, *tail))
        return (
            array
            if len(self.layout.batch) == 1
            else xp.reshape(array, (self.layout.members, *tail))
        )


def is_tensor(value: Any) -> bool:
    """A tracer has no memory to offer, and PyTorch has no namespace."""
    return hasattr(type(value), "__dlpack__") or hasattr(value, "__array_namespace__")


def as_tensor(framework: Framework, name: str, values: Any) -> Tensor:
    """Real numbers, as an array of the framework."""
    xp = framework.xp
    if isinstance(values, np.ndarray) or not is_tensor(values):
        values = as_numeric(name, values)
        values = values.astype(values.dtype.newbyteorder("="), copy=False)
    array = framework.asarray(values)
    if array.dtype in (xp.complex64, xp.complex128):
        raise TypeError(
            f"{name} is {array.dtype}, but rpcfast.tensors takes only real numbers. The main "
            "functions, such as rpcfast.rpcholesky, take a complex matrix in host memory."
        )
    return array


def is_half(framework: Framework, array: Tensor) -> bool:
    xp = framework.xp
    if array.dtype in (xp.float32, xp.float64) or not xp.isdtype(array.dtype, "real floating"):
        return False
    return bool(xp.finfo(array.dtype).bits < 32)


def working_type(framework: Framework, array: Tensor) -> str:
    """Single precision stays so, and half precision joins it. All else becomes double."""
    xp = framework.xp
    is_single = array.dtype == xp.float32 or is_half(framework, array)
    return "float32" if is_single or framework.widest == xp.float32 else "float64"


def in_type(framework: Framework, array: Tensor, dtype: str) -> Tensor:
    wanted = getattr(framework.xp, dtype)
    return array if array.dtype == wanted else framework.xp.astype(array, wanted)


def as_reals(framework: Framework, name: str, values: Any) -> Tensor:
    """A number or a list becomes an array in the widest type, with at least one axis."""
    xp = framework.xp
    if type(values) in (int, float):
        return framework.asarray(np.array([values], float), framework.widest)
    array = as_tensor(framework, name, values)
    if array.dtype not in (xp.float32, xp.float64):
        array = xp.astype(array, framework.widest)
    return array if array.ndim else array[None]


def _within_float32(weights: Any) -> Any:
    """Weights are relative, so those from the host are scaled to fit. A tiny one stays above 0."""
    if is_tensor(weights) and not isinstance(weights, np.ndarray | np.generic):
        return weights
    weights = np.atleast_1d(as_numeric("weights", weights))
    if weights.dtype.kind == "c":  # which is refused later
        return weights
    weights = weights.astype(float)
    powers = np.frexp(weights.max(axis=-1, keepdims=True, initial=0))[1]
    sizes = np.ldexp(np.abs(weights), np.clip(powers, -64, 127) - powers)
    return np.sign(weights) * np.maximum(sizes, np.finfo(np.float32).tiny)


def _per_row(framework: Framework, name: str, values: Any, size: int) -> Tensor:
    array = as_reals(framework, name, values)
    if array.shape[-1] not in (1, size):
        raise ValueError(
            f"{name} has shape {tuple(array.shape)}, but A has {size} rows. Give one number, or "
            f"shape (..., {size}); or (..., 1) for one number in each member."
        )
    return array


def _common(shapes: dict[str, Any]) -> tuple[int, ...]:
    if not any(shapes.values()):
        return ()
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{tuple(shape)} for {name}" for name, shape in shapes.items())
        raise ValueError(f"The shapes of the batch do not broadcast: they are {listed}.") from None


def member_error(error: Exception, member: int, batch: tuple[int, ...]) -> Exception:
    """The same kind of error, which names the member."""
    if not batch:
        return error
    index = tuple(map(int, np.unravel_index(member, batch)))
    return type(error)(f"In member {index[0] if len(index) == 1 else index} of the stack: {error}")
