"""Chosen pivots, and sums over the rows of their F, which is kept only if it is small."""

import operator
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from .._base.costs import BANDS_FROM, gram_job_cost, keeps_factor
from .._base.products import EPSILON, assemble_gram, double_dtype, solve_lower
from .._base.typing import Array, PerRow, Tile
from ..cholesky._approximation import Approximation
from ..cholesky._basis import Basis, row_flops
from ..cholesky._factorization import basis_for
from ..cholesky._selection import Selection, selection_of
from ..matrices._matrix import Matrix
from ..matrices._passes import column_sums
from ..matrices._points import spread_rows
from ._bandwidth import check_bandwidth
from ._pivoting import Pivoting
from ._sums import (
    Extend,
    SweepTotal,
    gram_in_bands,
    gram_of_kept,
    gram_tile,
    moved,
    sum_kept,
    sum_tile,
)

_SAMPLE = 500
#: The rows whose mean is taken from F before its squares are summed.
_CENTRING_ROWS = 64


class Moments(NamedTuple):
    #: The products of F's columns with themselves and with the appended ones.
    products: Array
    total_weight: float
    means: Array
    #: How far rounding may have moved the square of each of F's columns: in its sum, and in a
    #: column that holds nothing else.
    rounding: Array


class Fit:
    """Chosen pivots, and sweeps of the matrix through them."""

    def __init__(
        self,
        matrix: Matrix,
        pivoting: Pivoting,
        candidates: Matrix | None = None,
        *,
        kept: Approximation | None = None,
    ) -> None:
        """``candidates`` is the matrix with weights that steer the choice, and nothing else.
        ``kept`` is the factor, if the choice has been made already."""
        self.matrix = matrix
        most = pivoting.rank if isinstance(pivoting.rank, int) and pivoting.outside is None else 0
        if kept is None and keeps_factor(matrix.size, most) and not matrix.on_dask:
            kept = pivoting.factor(candidates or matrix, keep=True).approximation()
        self._kept = kept
        self.selection = selection_of(kept) if kept else pivoting.select(candidates or matrix)
        self.rank = self.selection.rank
        self.by_rule = pivoting.by_rule
        #: The rows of the matrix that are landmarks.
        self.rows = np.empty(0, np.intp) if pivoting.outside else self.selection.pivots
        self._trace_error: float | None = None
        #: Whether to warn if the landmarks explain nothing but themselves.
        self.checks_bandwidth = not pivoting.outside

    @classmethod
    def on(cls, matrix: Matrix, factor: Approximation) -> "Fit":
        return cls(matrix, Pivoting(), kept=factor)

    @cached_property
    def basis(self) -> Basis:
        return basis_for(self.matrix, self.selection) if len(self.rows) else self.selection._basis

    def sum(
        self, function: Callable[..., Any], aligned: Sequence[PerRow] = (), *, passes: float = 1
    ) -> Any:
        """Add up ``function(first_row, F, *aligned)`` over the tiles of F. The function costs
        ``passes`` - 1 times as much as the tile."""
        matrix = self.matrix
        if self._kept is None:
            work = partial(sum_tile, self.basis, function)
            aligned = [matrix.diagonal, *aligned]
        else:
            work = partial(sum_kept, function)
            aligned = [self._kept.factor, self._kept.residual_diagonal, *aligned]
        sums = matrix.points.reduce(
            work,
            aligned,
            matrix.call,
            flops=row_flops(matrix.kernel, self.rank) * passes,
            row_bytes=self.rank * matrix.dtype.itemsize * max(1, passes - 1),
            combine=operator.iadd,
            label="sweep",
            least_rows=1,
            job_cost=gram_job_cost(self.rank) if passes > 1 else 0,
        )
        return self._noted(sums)

    def _noted(self, sums: SweepTotal) -> Any:
        if self._trace_error is None:
            trace = self.matrix.trace
            self._trace_error = sums.residual_trace / trace if trace else 0.0
            if self.checks_bandwidth:
                check_bandwidth(self.matrix, self.selection, self._trace_error)
        return sums.values

    def gram(
        self, extend: Extend, aligned: Sequence[PerRow], extra_complex: Sequence[bool]
    ) -> Array:
        """PᴴWP in double precision, where P is F with more columns; see ``Extend``."""
        matrix = self.matrix
        if self._kept is not None:
            total = self._noted(gram_of_kept(self._kept, extend, matrix, aligned))
        elif self.rank < BANDS_FROM:
            total = self.sum(partial(gram_tile, extend, matrix.flush), aligned, passes=2)
        else:
            work = partial(gram_in_bands, self.basis, extend)
            aligned = [matrix.diagonal, *aligned]
            total = self._noted(matrix.points.whole(work, aligned, matrix.call, operator.iadd))
        own = [self.matrix.dtype.kind == "c"] * self.rank
        is_complex = np.array([*own, *extra_complex], dtype=bool)
        if total.ndim == 2:
            return assemble_gram(total, is_complex)
        return np.array([assemble_gram(one, is_complex) for one in total])

    def moments(
        self,
        extend: Extend,
        aligned: Sequence[PerRow],
        extra_complex: Sequence[bool],
        centred: bool,
    ) -> Moments:
        """As ``gram``, where the first column that is appended is of ones. If ``centred``, all
        columns are taken about their weighted means."""
        k = self.rank
        origin = np.zeros(k)
        if centred and not len(self.rows):  # on axes, F may lie very far from 0
            origin = self.features(spread_rows(self.matrix.size, _CENTRING_ROWS)).mean(axis=0)
            extend = partial(moved, origin, extend)
        sums = self.gram(extend, aligned, extra_complex)
        total = sums[k, k].real
        if not (np.isfinite(sums[: k + 1]).all() and total > 0):
            raise ValueError("The sums over y and sample_weight overflow. Rescale them.")
        squares = sums.diagonal()[:k].real
        rounding = EPSILON["d"] * squares + 1e-28 * (squares + total * np.abs(origin) ** 2).sum()
        means = sums[k] / total * centred
        if centred:
            sums[:k] -= total * np.outer(means[:k].conj(), means)
        return Moments(sums[:k], total, means + np.pad(origin, (0, len(means) - k)), rounding)

    def kept_factor(self) -> Array | None:
        """F, if it was kept. That counts as a sweep."""
        if self._kept is None:
            return None
        self._noted(SweepTotal(None, float(self._kept.residual_diagonal.sum())))
        return self._kept.factor

    @cached_property
    def _basis_for_samples(self) -> Basis:
        """A sample's rows are numbered anew, so this one knows no pivot by its number."""
        chosen = self.selection
        return Basis.of(self.matrix.kernel, chosen._landmarks, chosen.cholesky, self.matrix.flush)

    def features(self, rows: Array) -> Array:
        """The rows of F for a few rows of the matrix."""
        if self._kept is not None:
            return np.ascontiguousarray(self._kept.factor[rows])
        return self.features_of(self.matrix.points.read(rows))

    def features_of(self, tile: Tile) -> Array:
        """The same for any points."""
        sample = self.matrix.among(tile)
        basis = self._basis_for_samples
        options: dict[str, Any] = {"tail": (self.rank,), "dtype": sample.dtype, "least_rows": 1}
        return sample.points.map(basis.sweep, [], sample.call, flops=basis.flops, **options)

    def sampled_error(self) -> float:
        """The relative trace error on a fixed sample of rows, in place of a sweep of them all."""
        matrix = self.matrix
        rows = np.random.default_rng(0).choice(matrix.size, min(matrix.size, _SAMPLE), False)
        if not len(rows := np.setdiff1d(rows, self.rows)):
            rows = np.setdiff1d(np.arange(min(matrix.size, self.rank + _SAMPLE)), self.rows)
        if not (len(rows) and matrix.trace):
            return 0.0
        sample = matrix.restricted(rows)
        basis = self._basis_for_samples
        sums = sample.points.reduce(
            partial(sum_tile, basis, lambda *_: 0),
            [sample.diagonal],
            sample.call,
            flops=basis.flops,
            row_bytes=self.rank * matrix.dtype.itemsize,
            combine=operator.iadd,
            least_rows=1,
        )
        others = matrix.size - len(self.rows)  # a landmark has no residual
        return min(1.0, sums.residual_trace / len(rows) * others / matrix.trace)

    def estimate_error(self) -> None:
        """Stand in for what a sweep would have noted, unless there was one."""
        if self._trace_error is None:
            self._trace_error = self.sampled_error()
            check_bandwidth(self.matrix, self.selection, self._trace_error)

    def column_sums(self) -> Array:
        """Σ over the rows of F."""
        return self.primal(column_sums(self.matrix, self.selection._landmarks)).conj()

    def primal(self, sums: Array) -> Array:
        """L⁻¹ sums: from products with A[:, S] to products with F."""
        return solve_lower(self.lower, sums)

    def dual(self, primal: Array) -> Array:
        """L⁻ᴴ primal: the coefficients on the landmarks that give F @ primal."""
        return solve_lower(self.lower, primal, adjoint=True)

    @cached_property
    def lower(self) -> Array:
        """L in double precision."""
        L = self.selection.cholesky
        return L.astype(double_dtype(L.dtype), copy=False)

    def fields(self) -> dict[str, Any]:
        """What every model holds, once there has been a sweep."""
        chosen = self.selection
        return {
            "pivots": chosen.pivots,
            "_kernel": chosen._kernel,
            "_landmarks": chosen._landmarks,
            "_names": self.matrix.names,
            "trace_error": self._trace_error,
        }


def fit_on_axes(matrix: Matrix, axes: Selection) -> Fit:
    return Fit(matrix.on_dense_tiles(matrix.kernel.formula), Pivoting(outside=axes))
