"""The base of the drivers' results."""

import dataclasses

from ..cholesky._selection import OnLandmarks


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Model(OnLandmarks):
    """A result fitted on pivots, with the relative trace error of the factor beneath it."""

    trace_error: float
