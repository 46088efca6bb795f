"""The records that describe a formula: distances, profiles, and the parts made of the two."""

import dataclasses
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._base.typing import Array


class Distance(NamedTuple):
    """A sum s over the coordinates of two points. src/simd/metric.h computes it."""

    name: str
    #: s falls as this power of the bandwidth.
    degree: int = 2
    #: The rough cost of one coordinate.
    flops: int = 2
    #: Whether s is 0 between a point and itself, so that nearer means more alike.
    is_metric: bool = True
    #: The p of the p-norm that s is a power of, in suitable coordinates, if there is one.
    norm: int | None = None
    takes_complex: bool = True
    takes_negative: bool = True


SQUARED = Distance("squared", norm=2)
MANHATTAN = Distance("manhattan", degree=1, norm=1)
INNER = Distance("inner", is_metric=False)
CHI2 = Distance("chi2", degree=1, flops=8, takes_complex=False, takes_negative=False)
PERIODIC = Distance("periodic", flops=8, norm=2, takes_complex=False)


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
    takes_complex: bool = True


#: s itself.
IDENTITY = Profile("polynomial", first=1, steep=True)


def advice_on_lengths(dtype: Any) -> str:
    """How a normed profile gives NaN for finite points."""
    limits = np.finfo(dtype)
    return (
        " This kernel divides by the points' lengths, so each must be 0, or from about "
        f"{(limits.smallest_normal / limits.eps) ** 0.5:.0e} to {limits.max**0.5:.0e}. "
        "Rescale the points."
    )


class Recipe(Protocol):
    """A sum of products of constants and parts."""

    def _parts(self, dim: int, dtype: np.dtype[Any]) -> "list[Part | float]": ...

    def _terms(self) -> list[tuple[int, ...]]:
        """For each term, the numbers of the parts whose product it is."""


@dataclasses.dataclass
class Part:
    """A profile of a distance. Each array has a number for each column that is read."""

    distance: Distance
    profile: Profile
    bandwidths: Array
    #: None for all, in order.
    columns: Array | None = None
    periods: Array | None = None
    #: What an inner product subtracts from each point.
    origin: Array | None = None

    def _parts(self, dim: int, dtype: np.dtype[Any]) -> "list[Part | float]":
        return [self]

    def _terms(self) -> list[tuple[int, ...]]:
        return [(0,)]

    def _nonnegative(self, dim: int) -> None:
        """A bare part is given only points that were checked."""
