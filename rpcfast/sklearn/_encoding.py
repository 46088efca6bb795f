"""From a table to standardised columns of numbers, by scikit-learn's own encoders."""

import numpy as np
import scipy.sparse
from sklearn.impute import SimpleImputer
from sklearn.model_selection import KFold
from sklearn.preprocessing import OrdinalEncoder, StandardScaler, TargetEncoder

from .._base.typing import Array, Tile
from ._table import Table

#: Text is encoded by its mean of each of at most this many targets.
_MOST_TARGETS = 8


class Encoding:
    """Numbers, with gaps filled; a flag for each column with gaps; and text, as its mean target.
    Sparse points stay as they are."""

    #: For each encoded column, the input's column that it comes from.
    origins: Array
    #: Each one's deviation, if all are numbers of about the same range, as pixels are.
    units: Array | None = None

    def fit_transform(self, table: Table, targets: Array) -> Tile:
        """The rows must be in no particular order. None is encoded with its own target."""
        self.is_text, self.is_sparse = table.is_text, scipy.sparse.issparse(table.numbers)
        numeric, textual = np.flatnonzero(~self.is_text), np.flatnonzero(self.is_text)
        if self.is_sparse:
            self.origins = numeric
            return table.numbers
        self._imputer = self._levels = None
        if (gaps := np.isnan(table.numbers).any(axis=0)).any():
            self._imputer = SimpleImputer(strategy="median", keep_empty_features=True).fit(
                table.numbers
            )
        self._had_gaps = gaps
        parts = self._numbers(table)
        self.origins = np.append(numeric, numeric[gaps])
        if len(textual):
            self._levels = OrdinalEncoder(handle_unknown="use_encoded_value", unknown_value=-1)
            codes = np.asarray(self._levels.fit_transform(table.text))
            # Where hardly a level repeats, the column is a key, and says nothing of new rows.
            self._repeats = codes.max(axis=0) + 1 < 0.9 * len(codes)
            chosen = np.argsort(-targets.var(axis=0), kind="stable")[:_MOST_TARGETS]
            parts += self._cross_fitted(codes[:, self._repeats], targets[:, chosen])
            self.origins = np.append(self.origins, np.tile(textual[self._repeats], len(chosen)))
        encoded = np.hstack(parts)
        spans = np.ptp(encoded, axis=0)
        self._varies = spans > 1e-14 * np.abs(encoded).max(axis=0)
        if not self._varies.any():  # a constant model
            self.origins = np.zeros(1, int)
            return np.zeros((len(encoded), 1))
        self._spans, self.origins = spans[self._varies], self.origins[self._varies]
        encoded = encoded[:, self._varies] / self._spans
        self._scaler = StandardScaler(copy=False).set_output(transform="default").fit(encoded)
        if len(parts) == 1 and self._spans.max() < 2 * np.median(self._spans):
            self.units = self._scaler.scale_ * self._spans / self._spans.max()
        return np.ascontiguousarray(self._scaler.transform(encoded))

    def _numbers(self, table: Table) -> list[Array]:
        if self._imputer is None:
            return [
                np.nan_to_num(table.numbers) if np.isnan(table.numbers).any() else table.numbers
            ]
        return [
            np.asarray(self._imputer.transform(table.numbers)),
            np.isnan(table.numbers[:, self._had_gaps]),
        ]

    def _cross_fitted(self, codes: Array, targets: Array) -> list[Array]:
        self._means, parts = [], []
        for y in targets.T if codes.size else ():
            parts.append(np.empty(codes.shape))
            for known, held in KFold(min(10, len(y))).split(codes):
                parts[-1][held] = _means(codes[known], y[known]).transform(codes[held])
            self._means.append(_means(codes, y))
        return parts

    def transform(self, table: Table) -> tuple[Tile, Array | None]:
        """Also which encoded cells are unknown: from a level not seen, or a gap where none was."""
        if self.is_sparse:
            return table.numbers, None
        if scipy.sparse.issparse(table.numbers):
            table = table._replace(numbers=table.numbers.toarray())
        if not self._varies.any():
            return np.zeros((len(table.text), 1)), None
        parts, unknown = self._numbers(table), np.zeros((len(table.text), len(self.is_text)), bool)
        unknown[:, ~self.is_text] = np.isnan(table.numbers) & ~self._had_gaps
        if self._levels is not None:
            codes = np.asarray(self._levels.transform(table.text))
            parts += [means.transform(codes[:, self._repeats]) for means in self._means]
            unknown[:, self.is_text] = codes < 0
        encoded = self._scaler.transform(np.hstack(parts)[:, self._varies] / self._spans)
        return encoded, unknown[:, self.origins]


def _means(codes: Array, y: Array) -> TargetEncoder:
    return TargetEncoder(target_type="continuous").set_output(transform="default").fit(codes, y)
