"""Matrix products for use inside a job, where BLAS must not start threads of its own.

The micro-kernels are real, so complex arrays go through them as real ones of twice the width.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas

from .call import LEAST_WORK, ROW_MULTIPLE, Call
from .native import core
from .typing import Array

_BAND = 8 * ROW_MULTIPLE
#: Columns of a Cholesky factor at a time. That is as fast as one call, and Ctrl-C gets an answer.
_STEP = 256
#: The places above the diagonal, in the squares by which a triangle is mirrored.
_ABOVE = ~np.tri(96, dtype=bool)
#: By the character of a working type: the bytes of a real part, and the machine epsilon.
REAL_SIZE = {"f": 4, "F": 4, "d": 8, "D": 8}
EPSILON = {code: float(np.finfo(code).eps) for code in REAL_SIZE}


def real_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype(dtype.char.lower()) if dtype.kind == "c" else dtype


def double_dtype(*dtypes: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype(complex if any(dtype.kind == "c" for dtype in dtypes) else float)


def product_dtype(left: np.dtype[Any], right: np.dtype[Any]) -> np.dtype[Any]:
    """The precision of ``left``; complex if either is."""
    return np.result_type(left, np.complex64) if right.kind == "c" else left


def as_real(array: Array) -> Array:
    """A view of an array with contiguous rows that has real and imaginary parts side by side."""
    return array.view(real_dtype(array.dtype)) if array.dtype.kind == "c" else array


def _by_rows(array: Array) -> Array:
    """The native products take contiguous rows, at any distance from each other."""
    return array if array.strides[1] == array.itemsize else np.ascontiguousarray(array)


def real_product(
    multiply: Callable[[Array, Array], None], rows: int, left: np.dtype[Any], right: Array
) -> Array:
    """Have ``multiply(coefficients, out)`` form a product with ``right`` in real arithmetic."""
    dtype = product_dtype(left, right.dtype)
    out = np.empty((rows, right.shape[1]), dtype)
    if left.kind == "c":
        right = np.stack([right, 1j * right], axis=1).reshape(2 * len(right), right.shape[1])
    multiply(as_real(np.ascontiguousarray(right, dtype)), as_real(out))
    return out


def matmul(left: Array, right: Array) -> Array:
    """``left @ right`` in the precision of ``left``."""
    left = _by_rows(left)
    step = _BAND // 2
    if right.shape[1] > _BAND:  # every tile of rows reads all of it, so it must stay in cache
        firsts = range(0, right.shape[1], step)
        return np.hstack([matmul(left, right[:, first : first + step]) for first in firsts])
    return real_product(
        lambda coefficients, out: core.matmul(as_real(left), coefficients, out),
        len(left),
        left.dtype,
        right,
    )


def squared_norms(rows: Array) -> Array:
    """Of each row, in double precision."""
    if rows.dtype.kind == "c":
        return squared_norms(rows.real) + squared_norms(rows.imag)
    return np.einsum("ij,ij->i", rows, rows, dtype=float)


def gram_of(F: Array) -> Array:
    """FᴴF in C's order, by BLAS. It is no `syrk`, which cannot be trusted with a large result."""
    if not F.size:
        return np.zeros((F.shape[1], F.shape[1]), F.dtype)
    gemm = blas.get_blas_funcs("gemm", (F,))
    if F.flags.f_contiguous:
        return np.asarray(gemm(1.0, F, F, trans_a=2)).T.conj()
    return np.asarray(gemm(1.0, F.T, F.T, trans_b=2)).T


def gram_share(F: Array, extra: Array, weights: Array, flush: bool) -> Array:
    """Some rows' share of PᴴWP for P = [F, extra], in double precision.

    Shares can be added; ``assemble_gram`` turns their sum into the matrix.
    """
    return add_gram(None, F, extra, weights, flush, None)


def add_gram(
    total: Any,
    F: Array,
    extra: Array,
    weights: Array,
    flush: bool,
    call: Call | None,
    pivots: Array | None = None,
) -> Array:
    """Add a share in place to what an earlier call returned. With ``call``, on its threads.
    ``F[pivots]`` is lower triangular, and most of its zeros are passed over."""
    left = as_real(_by_rows(F))
    right = as_real(np.ascontiguousarray(extra, double_dtype(extra.dtype)))
    width = left.shape[1] + right.shape[1]
    scales = np.sqrt(weights, dtype=float)
    size = core.gram_size(width)
    padded = np.zeros((size, size)) if total is None else total.base

    def add(band: _Band) -> None:
        core.gram(left, right, scales, padded, flush, band.first, band.last, band.rows)

    if call is None or len(F) * width**2 < LEAST_WORK:
        add(_Band(0, size, None))
    elif pivots is None or not len(pivots):
        # Each band packs all the columns before it, which a narrow one does not repay.
        step = ROW_MULTIPLE * min(max(size // (16 * ROW_MULTIPLE), 2), 8)
        firsts = range(0, size, step)[::-1]
        call.each(add, [_Band(first, min(first + step, size), None) for first in firsts])
    else:
        call.each(add, _bands_of_triangle(left, pivots, size))
    return padded[:width, :width]


class _Band(NamedTuple):
    """Columns of a Gram matrix, and the rows that add to them; None for all."""

    first: int
    last: int
    rows: Array | None


def _bands_of_triangle(left: Array, pivots: Array, size: int) -> list[_Band]:
    parts = left.shape[1] // len(pivots)
    is_other = np.ones(len(left), bool)
    is_other[pivots] = False
    rows = np.concatenate([pivots, np.flatnonzero(is_other)])
    end = left.shape[1] // ROW_MULTIPLE * ROW_MULTIPLE  # the extra columns have no zeros
    step = _BAND // 2
    bands = [_Band(at, min(at + step, end), rows[at // parts :]) for at in range(0, end, step)]
    return [_Band(end, size, None), *bands[::-1]] if end < size else bands[::-1]


def assemble_gram(total: Array, is_complex: Array) -> Array:
    """``is_complex`` says which columns of P are."""
    gram = total.copy()
    mirrored(gram.T)
    if not is_complex.any():
        return gram
    gram = np.pad(gram, (0, 1))  # a zero row and column stand for absent imaginary parts
    real = np.cumsum(1 + is_complex) - 1 - is_complex
    imaginary = np.where(is_complex, real + 1, -1)
    mixed = gram[np.ix_(real, imaginary)]
    return gram[np.ix_(real, real)] + gram[np.ix_(imaginary, imaginary)] + 1j * (mixed - mixed.T)


def mirrored(lower: Array) -> Array:
    """Complete a real symmetric matrix from its lower triangle, in place."""
    for first in range(0, len(lower), len(_ABOVE)):
        rows = slice(first, first + len(_ABOVE))
        lower[:first, rows] = lower[rows, :first].T
        square = lower[rows, rows]
        np.copyto(square, square.T, where=_ABOVE[: len(square), : len(square)])
    return lower


def cholesky_in_place(lower: Array) -> bool:
    """Turn the lower triangle of a C-ordered array in double precision into its Cholesky factor,
    and leave the upper one as it is. Returns whether it is positive definite."""
    size = len(lower)
    return all(
        core.cholesky_step(lower[done:, done:], min(_STEP, size - done))
        for done in range(0, size, _STEP)
    )


def cholesky_factor(matrix: Array) -> Array:
    """The same, with zeros above the diagonal. Raises ``LinAlgError`` if there is no factor."""
    if not cholesky_in_place(matrix):
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    for first in range(0, len(matrix), len(_ABOVE)):
        rows = slice(first, first + len(_ABOVE))
        matrix[rows, rows.stop :] = 0
        square = matrix[rows, rows]
        np.copyto(square, 0, where=_ABOVE[: len(square), : len(square)])
    return matrix


def solve_lower(L: Array, right: Array, adjoint: bool = False) -> Array:
    """L⁻¹ right, or L⁻ᴴ right, for a C-ordered L in double precision, which is not copied.

    A few real vectors go one at a time, which BLAS does without waking its threads. Those would
    spin on, in the way of the pass that follows.
    """
    if not right.size:
        return right
    columns = right.reshape(len(L), -1)
    if L.dtype.kind == "c" and adjoint:
        solved = blas.ztrsm(1.0, L.T, columns.conj()).conj()
    elif L.dtype.kind == "c":
        solved = blas.ztrsm(1.0, L.T, columns, trans_a=1)
    elif right.dtype.kind == "c":
        solved = solve_lower(L, columns.real, adjoint) + 1j * solve_lower(L, columns.imag, adjoint)
    elif columns.shape[1] > 8:
        solved = blas.dtrsm(1.0, L.T, columns, trans_a=not adjoint)
    else:
        solved = np.column_stack([blas.dtrsv(L.T, b, trans=not adjoint) for b in columns.T])
    return np.asarray(solved).reshape(right.shape)


def solve_factored(L: Array, right: Array) -> Array:
    """(LLᴴ)⁻¹ right."""
    if right.size == len(L) > 0 and L.dtype.char == right.dtype.char == "d":
        half = blas.dtrsv(L.T, right.ravel(), trans=1)
        return np.asarray(blas.dtrsv(L.T, half, overwrite_x=1)).reshape(right.shape)
    return solve_lower(L, solve_lower(L, right), adjoint=True)
