"""An elementary kernel: one profile, of one reduction over some columns."""

import abc
import dataclasses
import numbers
from typing import Any, ClassVar, TypeAlias

import numpy as np

from .._base.arguments import as_number
from .._base.convert import as_finite, as_numeric
from .._base.typing import Array
from ._formula import Formula
from .evaluate._records import Distance, Part, Profile

#: A number, one for each column that is read or, for a bandwidth, ``"median"``.
Scale: TypeAlias = Any


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Elementary(Formula):
    """A subclass names its distance, in which each coordinate is divided by its ``bandwidth``
    if there is such a field, and gives its profile and, if it has one, its spectrum."""

    columns: Any = dataclasses.field(default=None, kw_only=True)

    _distance: ClassVar[Distance]
    #: The string that stands for it, if any does.
    _name: ClassVar[str | None] = None
    _learned: ClassVar[tuple[str, ...]] = ("bandwidth",)

    def __post_init__(self) -> None:
        self._set(columns=_as_columns(self.columns))
        for name in vars(self).keys() & {"bandwidth", "period"}:
            self._set(**{name: as_scale(name, getattr(self, name))})
        if getattr(self, "origin", None) is not None:
            self._set(origin=_as_origin(vars(self)["origin"]))
        self._check()

    def _check(self) -> None:
        """Check any other fields, and ``_set`` them to plain numbers."""
        return

    def _set(self, **fields: Any) -> None:
        vars(self).update(fields)

    @abc.abstractmethod
    def _profile(self) -> Profile: ...

    def _spectrum(self, shape: tuple[int, int], generator: np.random.Generator) -> Array:
        """Frequencies along the columns that it reads, if it depends only on x − y."""
        raise NotImplementedError

    def _frequencies(self, shape: tuple[int, int], generator: np.random.Generator) -> Array:
        frequencies = np.zeros(shape)
        read = self._read(shape[0])
        frequencies[read] = self._spectrum((len(read), shape[1]), generator)
        return frequencies

    def _part(self, dim: int, dtype: np.dtype[Any]) -> Part:
        part = Part(self._distance, self._profile(), self._per_column("bandwidth", dim, dtype))
        if self.columns is not None and not np.array_equal(read := self._read(dim), range(dim)):
            part.columns = read
        if hasattr(self, "period"):
            part.periods = self._per_column("period", dim, dtype)
        if getattr(self, "origin", None) is not None:
            part.origin = self._per_column("origin", dim, dtype)
        return part

    @property
    def _wants_median(self) -> bool:
        return isinstance(getattr(self, "bandwidth", None), str)

    def _read(self, dim: int) -> Array:
        """The numbers of the columns that it reads, of points that have ``dim``."""
        if self.columns is None:
            return np.arange(dim)
        if wrong := [column for column in self.columns if not -dim <= column < dim]:
            raise ValueError(
                f"columns includes {wrong[0]}, which is out of range: X has {dim} columns."
            )
        read = np.array(self.columns, np.intp) % dim
        if len(np.unique(read)) < len(read):
            raise ValueError(f"columns={list(self.columns)} names a column twice.")
        return read

    def _per_column(self, name: str, dim: int, dtype: np.dtype[Any]) -> Array:
        """A bandwidth, period or origin, for each column that it reads."""
        value = getattr(self, name, 1.0)
        count = dim if self.columns is None else len(self.columns)
        if isinstance(value, str):
            raise ValueError(
                f"{self!r} has bandwidth='median', which depends on the points. Give a number, or "
                "take the resolved kernel: KernelMatrix(X, kernel).kernel."
            )
        if not isinstance(value, float) and value.shape != (count,):
            owner = "X has" if self.columns is None else "the kernel reads"
            raise ValueError(
                f"{name} has shape {np.shape(value)}, but {owner} {count} columns; "
                "give one number, or one per column."
            )
        values = np.full(count, value)
        # Within this range, differences on the scale of the bandwidth are normal numbers.
        least, most = (value, value) if isinstance(value, float) else (value.min(), value.max())
        limit = 1e30 if dtype.char in "fF" else 1e290
        if name != "origin" and (least < 1 / limit or most > limit):
            raise ValueError(
                f"{name} must lie between {1 / limit:g} and {limit:g} for points of type {dtype}, "
                f"got {most if most > limit else least:g}. Rescale the points."
            )
        return values

    def __repr__(self) -> str:
        shown = [
            f"{field.name}={value!r}"
            for field in sorted(dataclasses.fields(self), key=lambda field: field.kw_only is True)
            if (value := np.asarray(getattr(self, field.name)).tolist()) != field.default
        ]
        return f"{type(self).__name__}({', '.join(shown)})"


def as_scale(name: str, value: Any) -> Scale:
    if isinstance(value, str):
        if (name, value) == ("bandwidth", "median"):
            return value
        raise ValueError(
            f"{name}={value!r} is not known; give a positive number, one per feature"
            + (", or 'median'." if name == "bandwidth" else ".")
        )
    if type(value) is not float and getattr(value, "shape", None) == () and not np.isscalar(value):
        value = as_numeric(name, value)  # a tensor that it cannot read is sent to rpcfast.tensors
    if type(value) is float or np.ndim(value) == 0:
        return as_number(name, value, positive=True)
    values = np.array(as_finite(name, value, np.dtype(float)))
    if values.ndim != 1 or not len(values):
        raise ValueError(f"{name} has shape {values.shape}; give one number, or one per column.")
    as_number(f"{name}[{values.argmin()}]", float(values.min()), positive=True)
    values.flags.writeable = False
    return values


def _as_origin(value: Any) -> Scale:
    values = np.array(as_finite("origin", np.atleast_1d(value), np.dtype(float)))
    values.flags.writeable = False
    return values if np.ndim(value) else float(values[0])


def _as_columns(columns: Any) -> tuple[int, ...] | None:
    if columns is None:
        return None
    listed = np.atleast_1d(columns).tolist()
    if not all(isinstance(n, numbers.Integral) and not isinstance(n, bool) for n in listed):
        raise TypeError(f"columns must be the numbers of columns, got {columns!r}.")
    if not listed or len(set(listed)) < len(listed):
        raise ValueError(f"columns must name at least one column, and none twice; got {listed}.")
    return tuple(listed)
