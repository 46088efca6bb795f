"""A table once it has been read."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from .._base.typing import Array, Tile

#: The code of a level that the fit knows nothing of. It picks the last row of an array of levels.
NEUTRAL = -1


class Table(NamedTuple):
    numbers: Tile
    #: For each column of levels, each row's level as a number from 0, or ``NEUTRAL``.
    codes: Array

    @classmethod
    def of_numbers(cls, numbers: Tile) -> "Table":
        return cls(numbers, np.empty((numbers.shape[0], 0), np.int32))

    @property
    def size(self) -> int:
        return len(self.codes)

    @property
    def width(self) -> int:
        return int(self.numbers.shape[1] + self.codes.shape[1])

    @property
    def is_sparse(self) -> bool:
        return bool(scipy.sparse.issparse(self.numbers))

    @property
    def level_counts(self) -> Array:
        return np.asarray(self.codes.max(axis=0, initial=0) + 1)

    def narrowed(self, columns: Array | None) -> "Table":
        """Only these columns, which ascend, as a dense table. With None, it stays as it is."""
        if columns is None:
            return self
        count = self.numbers.shape[1]
        numbers = self.numbers[:, columns[columns < count]]
        codes = self.codes[:, columns[columns >= count] - count]
        return Table(numbers.toarray() if self.is_sparse else numbers, codes)

    def take(self, rows: Array | slice) -> "Table":
        return Table(self.numbers[rows], self.codes[rows])
