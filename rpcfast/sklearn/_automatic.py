"""What the estimators without settings share: from a table to a Gaussian process, and back."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import (
    _check_sample_weight,
    check_is_fitted,
    column_or_1d,
    validate_data,
)

from .._base.arguments import as_count_or_auto, as_generator
from .._base.convert import refuse_dask
from .._base.frames import Frame
from .._base.times import is_missing
from .._base.typing import Array, Tile
from ..gp._fitting import Candidate, Fitting
from ..gp._problem import Problem
from ..gp._space import formula_space
from ..kernels import Matern
from ..learning._pivoting import Pivoting
from ..matrices._kernel_matrix import KernelMatrix, as_matrix
from ._base import Estimator, without_duplicates
from ._encoding import Encoding
from ._table import Table, read_table

#: Beyond this many columns, one bandwidth serves them all.
MOST_BANDWIDTHS = 200
#: Training rows that are kept, to stand in for unknown cells.
_DONORS = 16


class Automatic(Estimator, BaseEstimator):
    def __init__(
        self,
        kernel: Any = None,
        *,
        rank: int | str = "auto",
        neighbors: int | str = "auto",
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.kernel, self.rank, self.neighbors = kernel, rank, neighbors
        self.random_state, self.n_jobs, self.verbose = random_state, n_jobs, verbose

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    def _table(self, X: Any, fitting: bool) -> Table:
        refuse_dask(X, type(self).__name__, "rpcfast.gaussian_process can.")
        if isinstance(X, np.ma.MaskedArray):
            X = np.where(X.mask, np.nan, X.data)
        X = self._opened(np.asarray(X) if isinstance(X, np.matrix) else X, fitting)
        if isinstance(X, list) and np.asarray(X).dtype.kind in "US":  # keeps numbers beside text
            X = np.array(X, object)
        if isinstance(X, Frame) and 0 not in X.shape:
            named = np.broadcast_to(0.0, X.shape) if X.native is None else X.native
            validate_data(self, named, reset=fitting, skip_check_array=True)
        else:
            X = np.empty(X.shape) if isinstance(X, Frame) else X
            options = {"accept_sparse": "csr", "dtype": None, "ensure_all_finite": False}
            X = without_duplicates(validate_data(self, X, reset=fitting, **options))
        return read_table(X, None if fitting else self._encoding.is_text)

    def _read(self, X: Any, y: Any, sample_weight: Any) -> tuple[Table, Array, Array]:
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        table, y = self._table(X, fitting=True), column_or_1d(np.asarray(y), warn=True)
        if len(y) != len(table.text):
            raise ValueError(f"y has {len(y)} rows, but X has {len(table.text)}; they must match.")
        bad: Any = []
        if y.dtype.kind == "f":
            bad = ~np.isfinite(y)
        elif y.dtype == object:
            bad = [is_missing(value) for value in y]
        for row in np.flatnonzero(bad)[:1]:
            raise ValueError(
                f"y is missing (NaN) or infinity at row {row}: {y[row]}. Drop that row."
            )
        weights = _check_sample_weight(sample_weight, y, dtype=float, ensure_non_negative=True)
        if not weights.any():
            raise ValueError("Sample weights are all zero; at least one must be positive.")
        return table, y, weights

    def _fit(
        self,
        table: Table,
        targets: Array,
        weights: Array,
        loss: Callable[[Candidate], tuple[Any, float]],
        held_rows: Array | None = None,
    ) -> tuple[Fitting, Candidate, Any]:
        """Try each form of the kernel, and fit that of the least loss on held-out rows. Returns
        also what ``loss`` gives with its value."""
        rank, neighbors = (as_count_or_auto(n, getattr(self, n)) for n in ("rank", "neighbors"))
        self._encoding, seed = Encoding(), int(as_generator(self._seed()).integers(2**63))
        encoded = self._encoding.fit_transform(table, targets.reshape(len(targets), -1))
        kernel = Matern(nu=2.5) + Matern(nu=0.5) if self.kernel is None else self.kernel
        precisions = weights / np.median(weights) if np.ptp(weights) else None
        # Labels jump between classes. A kernel that may fit them with no noise does so by tricks.
        least_noise, forms = 0 if held_rows is None else 1e-3, list(self._forms(encoded))

        def prepare(per_column: bool, A: Any) -> Fitting:
            matrix, space_for = as_matrix(A, self._n_threads(), self.verbose > 0), None
            problem = Problem.of(matrix, targets, True, weights=precisions, one_noise=True)
            if matrix.kernel.formula is not None:
                space_for = partial(
                    formula_space,
                    defaulted=A._defaulted,
                    noises=None,
                    per_column=per_column,
                    least_noise=least_noise,
                )
            pivoting = Pivoting(1000 if rank == "auto" else rank, rng=as_generator(seed))
            return Fitting(
                problem,
                pivoting,
                neighbors,
                None,
                space_for,
                refit=True,
                thrifty=rank == "auto",
                quick=held_rows is not None,
                held_rows=held_rows,
            )

        def tried(form: tuple[bool, Array | None]) -> tuple[float, Fitting, Array | None]:
            points = encoded if form[1] is None else encoded * form[1]
            fitting = prepare(form[0], KernelMatrix(points, kernel))
            return loss(fitting.preview())[1] if len(forms) > 1 else 0.0, fitting, form[1]

        def fit(A: Any) -> tuple[Fitting, Candidate]:
            if self.kernel:
                fitting, self._units = prepare(forms[0][0], A), None
            else:  # whose entries have no noise to try again for
                _, fitting, self._units = min(map(tried, forms), key=lambda found: found[0])
            return fitting, fitting.run()

        fitting, found = self._attempt(fit, partial(KernelMatrix, encoded, kernel))
        points = encoded if self._units is None else encoded * self._units
        self.model_, self._donors = found.model(), points[:_DONORS].copy()
        self.relevance_ = self._relevance(points, targets)
        return fitting, found, loss(found)[0]

    def _forms(self, encoded: Tile) -> Iterator[tuple[bool, Array | None]]:
        """Whether each column has a bandwidth of its own, and what to multiply the columns by."""
        (size, width), units = encoded.shape, self._encoding.units
        if (
            not self._encoding.is_sparse and width <= min(MOST_BANDWIDTHS, size / 5)
        ) or self.kernel:
            yield True, None
        if not self.kernel and (width > 1 or size < 5 or self._encoding.is_sparse):
            differ = units is not None and units.max() > 2 * units.min()
            if not (differ and width > MOST_BANDWIDTHS):  # standardised, rare pixels are noise
                yield False, None
            if differ:
                yield False, units

    def _relevance(self, points: Tile, targets: Array) -> Array:
        origins, width = self._encoding.origins, self.n_features_in_
        if scipy.sparse.issparse(points) or len(np.unique(origins)) > 100:
            centred = (targets - targets.mean(axis=0)).reshape(len(targets), -1)
            shares: Array = np.bincount(origins, np.linalg.norm(points.T @ centred, axis=1), width)
        else:
            rows = points[: int(np.clip(2400 // width, 48, 400))]
            versions = [
                np.where(origins == at, np.roll(rows, 1, axis=0), rows)
                for at in (-1, *np.unique(origins))
            ]
            means = self.model_.predict(np.vstack(versions), n_threads=self._n_threads())
            means, shares = means.reshape(len(versions), -1), np.zeros(width)
            shares[np.unique(origins)] = np.abs(means[1:] - means[0]).mean(axis=1)
        return shares / shares.sum() if shares.any() else np.full(width, 1 / width)

    def _predicted(
        self, X: Any, read: Callable[[Array, Array], Array], spread: bool = True
    ) -> Array:
        """``read(means, variances)`` for each row, where the variances are a new measurement's.

        A row with unknown cells gets the mean of that over some training rows' values of them."""
        check_is_fitted(self)
        points, unknown = self._encoding.transform(self._table(X, fitting=False))
        points = points if self._units is None else points * self._units

        def at(points: Tile) -> Array:
            options = {"n_threads": self._n_threads(), "progress": self.verbose > 0}
            found = self.model_.predict(points, spread, **options)
            means, std = (a.reshape(len(a), -1) for a in (found if spread else (found, 0 * found)))
            return read(means, std**2 + self.model_.noise)

        found = at(points)
        if unknown is not None and len(rows := np.flatnonzero(unknown.any(axis=1))):
            filled = (np.where(unknown[rows], donor, points[rows]) for donor in self._donors)
            found[rows] = sum(map(at, filled)) / len(self._donors)
        return found
