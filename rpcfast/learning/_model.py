"""The base of the models."""

import abc
import dataclasses
from typing import Annotated

from ..cholesky._selection import OnLandmarks


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Model(OnLandmarks, abc.ABC):
    """A result fitted on pivots, with the relative trace error of the factor beneath it."""

    trace_error: Annotated[float, "real"]
