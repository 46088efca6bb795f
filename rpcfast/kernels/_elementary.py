"""An elementary kernel: one profile, of one reduction over some columns."""

import abc
import dataclasses
import numbers
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from .._base.arguments import as_number
from .._base.convert import as_finite
from .._base.typing import Array
from ._formula import Formula

#: A number, one for each column that is read or, for a bandwidth, ``"median"``.
Scale: TypeAlias = Any


class Profile(NamedTuple):
    """The function ``name`` of src/simd/profile.h, taken of ``stretch`` · s."""

    name: str
    stretch: float = 1.0
    first: float = 0.0
    second: float = 0.0
    #: Whether it is steep at 0, so that small distances are needed to full relative accuracy.
    steep: bool = False
    #: Whether it uses each point's inner product with itself.
    normed: bool = False


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Elementary(Formula):
    """A subclass names its reduction s, in which each coordinate is divided by its ``bandwidth``
    if there is such a field, and gives its profile."""

    columns: Any = dataclasses.field(default=None, kw_only=True)

    #: One of the metrics in src/simd/kernels.h.
    _metric: ClassVar[str]

    def __post_init__(self) -> None:
        self._set(columns=_as_columns(self.columns))
        for name in self._fields().keys() & {"bandwidth", "period"}:
            self._set(**{name: as_scale(name, getattr(self, name))})
        self._check()

    def _check(self) -> None:
        """Check any other fields, and ``_set`` them to plain numbers."""
        return

    def _set(self, **fields: Any) -> None:
        vars(self).update(fields)

    @abc.abstractmethod
    def _profile(self) -> Profile: ...

    @property
    def _power(self) -> int:
        """s falls as this power of the bandwidth."""
        return 1 if self._metric in ("manhattan", "chi2") else 2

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
        """A bandwidth or period, for each column that it reads."""
        value, count = getattr(self, name, 1.0), dim if self.columns is None else len(self.columns)
        if isinstance(value, str):
            raise ValueError(
                f"{self!r} has bandwidth='median', which depends on the points. Give a number, or "
                "take the resolved kernel: KernelMatrix(X, kernel).kernel."
            )
        if np.shape(value) not in ((), (count,)):
            owner = "X has" if self.columns is None else "the kernel reads"
            raise ValueError(
                f"{name} has shape {np.shape(value)}, but {owner} {count} columns; "
                "give one number, or one per column."
            )
        values = np.full(count, value)
        # Within this range, differences on the scale of the bandwidth are normal numbers.
        least, most, limit = values.min(), values.max(), 1e30 if dtype.char in "fF" else 1e290
        if least < 1 / limit or most > limit:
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
    if np.ndim(value) == 0:
        return as_number(name, value, positive=True)
    values = np.array(as_finite(name, value, np.dtype(float)))
    if values.ndim != 1 or not len(values):
        raise ValueError(f"{name} has shape {values.shape}; give one number, or one per column.")
    as_number(f"{name}[{values.argmin()}]", float(values.min()), positive=True)
    values.flags.writeable = False
    return values


def _as_columns(columns: Any) -> tuple[int, ...] | None:
    if columns is None:
        return None
    listed = np.atleast_1d(columns).tolist()
    if not all(isinstance(n, numbers.Integral) and not isinstance(n, bool) for n in listed):
        raise TypeError(f"columns must be the numbers of columns, got {columns!r}.")
    if not listed or len(set(listed)) < len(listed):
        raise ValueError(f"columns must name at least one column, and none twice; got {listed}.")
    return tuple(listed)
