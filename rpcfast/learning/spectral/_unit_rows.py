"""The cosine kernel as the linear kernel of rows of length 1."""

from functools import partial

import numpy as np
import scipy.sparse

from ..._base.typing import Array, PerRow, Tile
from ...kernels._common import Cosine, Linear
from ...kernels._elementary import Elementary
from ...kernels._origin import is_alone
from ...kernels.evaluate._kernel import Kernel
from ...matrices._kernel_matrix import KernelMatrix, as_matrix
from ...matrices._matrix import Matrix
from ...matrices._passes import apply


def on_unit_rows(matrix: Matrix) -> Matrix | None:
    """The same entries, if the kernel is one cosine and constants."""
    formula = matrix.kernel.formula
    points = matrix.points
    if formula is None:
        return None
    atoms = formula._atoms()
    places = [place for place, atom in enumerate(atoms) if isinstance(atom, Elementary)]
    if len(places) != 1 or not is_alone(formula, places[0]):
        return None
    cosine = atoms[places[0]]
    if not isinstance(cosine, Cosine) or (matrix.on_dask and matrix.kernel.sparse):
        return None
    atoms[places[0]] = Linear(columns=cosine.columns)
    call = matrix.call
    if matrix.on_dask:
        fill = partial(_fill_unit_rows, matrix.kernel)
        X = points.map(fill, [], call, flops=points.dim, tail=(points.dim,), dtype=points.dtype)
    elif matrix.kernel.sparse:
        X = _unit_rows(matrix.kernel, points.read(np.arange(matrix.size)))
    else:
        X = _Stored(matrix)
    return as_matrix(KernelMatrix(X, formula._with(iter(atoms))), call.given_threads, call.progress)


def apply_to_unit_rows(rows: Matrix, landmarks: Tile, coefficients: Array, offset: Array) -> PerRow:
    """k(unit rows, landmarks) @ coefficients + offset."""
    return apply(rows, landmarks, coefficients, offset, partial(_unit_rows, rows.kernel))


class _Stored:
    """The unit rows as an array that is read by slicing, so that the points stay where they lie."""

    chunks = None

    def __init__(self, matrix: Matrix) -> None:
        self._kernel = matrix.kernel
        self._points = matrix.local_points("Unit rows")
        self.shape = (matrix.size, matrix.points.dim)
        self.dtype = matrix.points.dtype

    def __getitem__(self, rows: slice | Array) -> Tile:
        return _unit_rows(self._kernel, self._points.read(rows))


def _unit_rows(kernel: Kernel, X: Tile) -> Tile:
    """Their length is that of the columns that the kernel reads."""
    (atom,) = (atom for atom in kernel.formula._atoms() if isinstance(atom, Elementary))
    read = X if atom.columns is None else X[:, atom._read(X.shape[1])]
    if scipy.sparse.issparse(X):
        (used,) = np.diff(read.indptr).nonzero()
        lengths = np.zeros(X.shape[0], X.real.dtype)
        lengths[used] = np.hypot.reduceat(np.abs(read.data), read.indptr[used])
        unit = X.copy()
        unit.data /= np.repeat(np.where(lengths > 0, lengths, 1), np.diff(X.indptr))
        return unit
    lengths = np.hypot.reduce(np.abs(read), axis=1, keepdims=True)
    return X / np.where(lengths > 0, lengths, 1)


def _fill_unit_rows(kernel: Kernel, first_row: int, tile: Tile, out: Array) -> None:
    out[:] = _unit_rows(kernel, tile)
