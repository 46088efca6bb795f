"""What the estimators without settings share: checking a table, and fitting a blend to it."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import (
    _check_n_features,
    _check_sample_weight,
    check_is_fitted,
    column_or_1d,
    validate_data,
)

from .._base.arguments import as_count_or_auto, as_generator
from .._base.call import Call
from .._base.convert import refuse_dask
from .._base.frames import Frame
from .._base.typing import Array
from ..tables._choice import Chosen, Options, choose
from ..tables._layout import Layout
from ..tables._model import Reader, TableModel, relevance
from ..tables._records import Records, relative
from ..tables._tasks import Task
from ..tables._text import LARGEST_WHOLE
from ._base import Estimator, without_duplicates
from ._input import has_hidden_names, present, with_gaps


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
        self.kernel = kernel
        self.rank = rank
        self.neighbors = neighbors
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = True
        tags.input_tags.string = True
        return tags

    @property
    def feature_importances_(self) -> Array:
        """``relevance_``, by the name that scikit-learn's selectors look for."""
        check_is_fitted(self)
        return self.relevance_

    def _checked(self, X: Any, fitting: bool) -> Any:
        """As a ``Frame``, an array or a CSR matrix."""
        refuse_dask(X, type(self).__name__, "rpcfast.gaussian_process can.")
        X = with_gaps(X)
        X = self._opened(np.asarray(X) if isinstance(X, np.matrix) else X, fitting)
        if isinstance(X, list | tuple):
            X = _as_objects_if_need_be(X)
        if isinstance(X, Frame) and 0 not in X.shape:
            named = np.broadcast_to(0.0, X.shape) if X.native is None else X.native
            if fitting or not has_hidden_names(X):
                validate_data(self, named, reset=fitting, skip_check_array=True)
            else:
                _check_n_features(self, named, reset=False)
            return X
        X = np.empty(X.shape) if isinstance(X, Frame) else X
        options = {"accept_sparse": "csr", "dtype": None, "ensure_all_finite": False}
        return without_duplicates(validate_data(self, X, reset=fitting, **options))

    def _read(self, X: Any, y: Any, sample_weight: Any) -> tuple[Any, Array, Array]:
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        X = self._checked(X, fitting=True)
        y = column_or_1d(np.asarray(present("y", y)), warn=True)
        if len(y) != X.shape[0]:
            raise ValueError(f"y has {len(y)} rows, but X has {X.shape[0]}; they must match.")
        if y.dtype.kind == "f" and not np.isfinite(y).all():
            row = np.isfinite(y).argmin()
            raise ValueError(
                f"y is missing (NaN) or infinity at row {row}: {y[row]}. Drop that row."
            )
        sample_weight = present("sample_weight", sample_weight)
        weights = _check_sample_weight(sample_weight, y, dtype=float, ensure_non_negative=True)
        if not weights.any():
            raise ValueError("Sample weights are all zero; at least one must be positive.")
        return X, y, relative(weights)

    def _call(self) -> Call:
        return Call(self._n_threads(), self.verbose > 0)

    def _fit(self, task: Task, layout: Layout, records: Records) -> Chosen:
        rank = as_count_or_auto("rank", self.rank)
        neighbors = as_count_or_auto("neighbors", self.neighbors)
        options = Options(self.kernel, rank, neighbors, self._call())
        generator = as_generator(self._seed())
        with self._fitting():
            chosen = choose(task, records, options, generator)
        self._model = TableModel.of(layout, chosen.blend, records)
        self.model_ = chosen.process.model
        self.column_kinds_ = np.array(layout.kinds, object)
        self.relevance_ = relevance(layout, chosen, records, options.call)
        return chosen

    def _predicted(self, X: Any, read: Reader, with_variances: bool = False) -> Array:
        check_is_fitted(self)
        X = self._checked(X, fitting=False)
        with np.errstate(under="ignore"):
            return self._model.predict(X, read, self._call(), with_variances)


def _as_objects_if_need_be(rows: Any) -> Any:
    """Beside text, NumPy would make text of the numbers too, and give each cell the room of the
    longest. Beside floats, it would round long codes."""
    cells = np.array(rows, object)
    return cells if any(map(_needs_an_object, cells.flat)) else rows


def _needs_an_object(cell: Any) -> bool:
    if isinstance(cell, int | np.integer):
        return abs(int(cell)) > LARGEST_WHOLE
    return isinstance(cell, str | bytes)
