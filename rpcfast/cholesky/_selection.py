"""The result of choosing pivots."""

import abc
import dataclasses
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np

from .._base.call import Call
from .._base.docs import described
from .._base.products import squared_norms
from .._base.result import Result
from .._base.typing import Array, PerRow, Tile
from ..kernels.evaluate._kernel import Kernel
from ..matrices._input import new_points
from ..matrices._matrix import Matrix, negligible_denormals
from ..matrices._output import checked_out
from ..matrices._passes import apply
from ._basis import Basis
from ._stopping import StopReason


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class OnLandmarks(Result, abc.ABC):
    """A result that can evaluate the kernel between new points and its pivots."""

    pivots: Annotated[Array, "index k"]
    _kernel: Annotated[Kernel, "kernel"]
    _landmarks: Annotated[Tile, "points k"]
    _names: Annotated[Array | None, "text d"] = dataclasses.field(default=None, kw_only=True)

    @property
    def rank(self) -> int:
        """The number of pivots."""
        return len(self.pivots)

    @property
    def landmarks(self) -> Tile:
        """The pivots' points, of shape (rank, d); None unless A was a ``KernelMatrix``."""
        return self._landmarks if self._kernel.has_coordinates else None

    def _rows_for(self, X_new: Any, n_threads: int | None, progress: bool) -> Matrix:
        points = new_points(self._kernel, self._names, X_new)
        return Matrix(self._kernel, points, Call(n_threads, progress))

    def _apply(
        self, X_new: Any, coefficients: Array, offset: Any, n_threads: int | None, progress: bool
    ) -> PerRow:
        """k(X_new, landmarks) @ coefficients + offset."""
        kernel = self._kernel
        # A server asks for one row at a time, and setting up a pass would be most of its cost.
        if (
            type(X_new) is np.ndarray
            and X_new.shape == (1, kernel.dim)
            and X_new.dtype == kernel.dtype == coefficients.dtype
            and (n_threads is None or (type(n_threads) is int and n_threads > 0))
            and (row := kernel.row(X_new, self._landmarks)) is not None
        ):
            return np.einsum("ij,j...->i...", row, coefficients) + offset
        rows = self._rows_for(X_new, n_threads, progress)
        return apply(rows, self._landmarks, coefficients, offset)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Selection(OnLandmarks):
    """Pivots S and the Cholesky factor of A[S, S]. Its size does not depend on N.

    Attributes
    ----------
    pivots : ndarray of shape (rank,)
        Row numbers, in the order of elimination.
    cholesky : ndarray of shape (rank, rank)
        Lower triangular L with LLᴴ = A[S, S].
    stop_reason : {"rank", "tolerance", "exhausted"}
        ``"exhausted"`` means that every candidate left was at rounding level.
    entries_evaluated : int
        Entries of A that were read, the diagonal included.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(10_000, 3))
    >>> chosen = rpcfast.select_pivots(rpcfast.KernelMatrix(X), 50, rng=0)
    >>> chosen.landmarks.shape, chosen.transform(X[:7]).shape
    ((50, 3), (7, 50))
    """

    cholesky: Annotated[Array, "cholesky k k"]
    stop_reason: Annotated[StopReason, "text"]
    entries_evaluated: Annotated[int, "index"]
    _: dataclasses.KW_ONLY
    #: How many of the pivots came from ``start``. They are the first.
    _started: Annotated[int, "index"] = 0
    # What a later call needs in order to go on: see _provenance.py. None stands for not known.
    _size: Annotated[int | None, "index"] = None
    _signature: Annotated[int | None, "index"] = None
    _shift_signature: Annotated[int | None, "index"] = None
    _weight_signature: Annotated[int | None, "index"] = None
    _raced_by: Annotated[str | None, "text"] = None
    _keys: Annotated[Array | None, "key races two"] = None
    _untimed: Annotated[int | None, "index"] = None

    _shown: ClassVar[tuple[str, ...]] = ("rank", "stop_reason")

    @property
    def new_pivots(self) -> Array:
        """The pivots that came after those of ``start``, in order."""
        return self.pivots[self._started :]

    @cached_property
    def _basis(self) -> Basis:
        return basis_on(self._kernel, self._landmarks, self.cholesky)

    @described
    def transform(
        self, X_new: Any, *, n_threads: int | None = None, progress: bool = False, out: Any = None
    ) -> PerRow:
        """Compute the rows of F for new points: k(X_new, landmarks) L⁻ᴴ.

        Parameters
        ----------
        {X_new, n_threads, progress}
        out : ndarray of shape (M, rank), optional
            An array or memory map to hold the result.

        Returns
        -------
        ndarray of shape (M, rank)
            A lazy Dask array, if ``X_new`` is one.
        """
        rows = self._rows_for(X_new, n_threads, progress)
        return rows.points.map(
            self._basis.sweep,
            [],
            rows.call,
            flops=self._basis.flops,
            tail=(self.rank,),
            dtype=rows.dtype,
            label="sweep",
            out=None if out is None else checked_out(rows, out, (self.rank,)),
        )


def basis_on(kernel: Kernel, landmarks: Tile, L: Array) -> Basis:
    """A basis for new points."""
    flush = negligible_denormals(squared_norms(L).min(initial=1.0), kernel.dtype)
    return Basis.of(kernel, landmarks, L, flush)


def selection_of(result: Selection) -> Selection:
    """Only the part of a result whose size does not depend on N."""
    fields = dataclasses.fields(Selection)
    return Selection(**{field.name: getattr(result, field.name) for field in fields})
