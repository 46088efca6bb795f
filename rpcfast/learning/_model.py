"""The base of the models."""

import abc
import dataclasses
from typing import Annotated, Any

import numpy as np

from .._base.typing import Array, PerRow
from ..cholesky._selection import OnLandmarks
from ..matrices._matrix import Matrix


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Model(OnLandmarks, abc.ABC):
    """A result fitted on pivots, with the relative trace error of the factor beneath it.

    A model works in double precision. Single precision retires a row at 6e-5 of its diagonal entry,
    where a fit may need 1e-10, and its rounding swamps the large coefficients of a smooth kernel.
    """

    trace_error: Annotated[float, "real"]
    #: Whether what it returns is rounded to single precision, as A was.
    _returns_single: Annotated[bool, "flag"] = dataclasses.field(default=False, kw_only=True)

    def _apply(
        self, X_new: Any, coefficients: Array, offset: Any, n_threads: int | None, progress: bool
    ) -> PerRow:
        if self._returns_single and type(X_new) is np.ndarray and X_new.shape[:-1] == (1,):
            X_new = X_new.astype(float) if X_new.dtype == np.float32 else X_new  # for its quick way
        found = super()._apply(X_new, coefficients, offset, n_threads, progress)
        return as_single(found) if self._returns_single else found


def is_single(matrix: Matrix) -> bool:
    return matrix.dtype.char in "fF"


def as_single(values: PerRow) -> PerRow:
    with np.errstate(under="ignore"):
        return values.astype(np.complex64 if values.dtype.kind == "c" else np.float32)


def all_as_landmarks(matrix: Matrix) -> dict[str, Any]:
    """The fields of a `Model` on the whole matrix."""
    rows = np.arange(matrix.size)
    return {
        "pivots": rows,
        "_kernel": matrix.kernel.for_new_points(),
        "_landmarks": matrix.points.read(rows),
        "_names": matrix.names,
        "trace_error": 0.0,
    }
