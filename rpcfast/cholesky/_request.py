"""What a caller asks of a factorization."""

from typing import Any, NamedTuple

from .._base.memory import WORTH_CHECKING, allocate
from .._base.typing import Array
from ..matrices._matrix import Matrix
from ..matrices._output import checked_out
from ._stopping import Stopping

_REMEDY = (
    "select_pivots gives the same pivots without storing F, and out= can hold F in a memory map."
)


class Request(NamedTuple):
    matrix: Matrix
    stopping: Stopping
    #: Whether the result has F. On Dask that is a lazy sweep.
    keep: bool
    #: The caller's array for F.
    out: Array | None = None

    def into(self, out: Any) -> "Request":
        if out is None:
            return self
        if self.stopping.rank is None:
            raise ValueError("out= needs rank, which gives its number of columns.")
        widths = (self.stopping.rank, self.stopping.cap)
        return self._replace(out=checked_out(self.matrix, out, widths))

    def require_memory(self) -> None:
        """Raise before any work if F cannot fit."""
        matrix, stopping, keep, out = self
        is_large = matrix.size * stopping.cap * matrix.dtype.itemsize > WORTH_CHECKING
        if is_large and keep and out is None and not (stopping.has_tolerance or matrix.on_dask):
            self.new_factor(stopping.cap)

    def new_factor(self, rank: int) -> Array:
        """Its pages cost nothing until they are written."""
        matrix = self.matrix
        store = matrix.kernel.store
        copies = 1 if store is None or store.asked else 2  # the pivots' columns are still to come
        return allocate((matrix.size, rank), matrix.dtype, "The factor F", _REMEDY, copies=copies)
