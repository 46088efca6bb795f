"""Products with a tall factor in double precision, and the root of its Gram matrix."""

import numpy as np
import scipy.linalg

from .._base.call import Call
from .._base.native import core
from .._base.products import add_gram, assemble_gram, cholesky_factor, double_dtype, squared_norms
from .._base.typing import Array
from ..matrices._passes import runs

#: A factor that must be converted or weighted goes in pieces of about this many entries.
_PIECE = 2**16
#: The Gram matrix serves while, with its diagonal scaled to 1, its condition number is below this.
#: That of a pivoted factor mostly is, since its columns are graded.
_MOST_CONDITION = 1e7


class Tall:
    """With ``call``, it works between passes on those threads. BLAS must then not wake its own,
    which would spin in their way."""

    def __init__(self, F: Array, call: Call | None = None) -> None:
        self.F = np.asarray(F)
        self.dtype = double_dtype(F.dtype)
        self._call = call

    def _pieces(self, least_rows: int = 1) -> list[slice]:
        size, rank = self.F.shape
        return runs(0, size, max(_PIECE // (rank or 1), least_rows))

    def _double(self, rows: slice) -> Array:
        return self.F[rows].astype(self.dtype, copy=False)

    def _product(self, left: Array, right: Array) -> Array:
        if left.dtype.kind == "f" and right.dtype.kind == "c":  # or the factor would be converted
            return self._product(left, right.real.copy()) + 1j * self._product(
                left, right.imag.copy()
            )
        if self._call is not None and right.shape[1] == 1:
            return np.einsum("ij,j->i", left, right[:, 0])[:, None]
        return left @ right

    def times(self, z: Array, dtype: np.dtype | None = None) -> Array:
        """F @ z, rounded to ``dtype`` if that is given."""
        if self.F.dtype == self.dtype:
            return self._product(self.F, z)
        out = np.empty((len(self.F), z.shape[1]), dtype or double_dtype(self.dtype, z.dtype))
        for rows in self._pieces(z.shape[1]):
            out[rows] = self._product(self._double(rows), z)
        return out

    def adjoint_times(self, b: Array) -> Array:
        """Fᴴ @ b, for which F is never conjugated."""
        if self.F.dtype == self.dtype:
            return self._product(self.F.T, b.conj()).conj()
        pieces = self._pieces(b.shape[1])
        return np.conj(sum(self._product(self._double(r).T, b[r].conj()) for r in pieces))

    def norms(self, columns: Array) -> list[float]:
        if self._call is None and columns.shape[1] == 1:
            return [float(np.vdot(columns, columns).real) ** 0.5]
        return [square**0.5 for square in squared_norms(columns.T).tolist()]

    def gram(self, weights: Array | None = None) -> Array:
        """FᴴWF, in C's order."""
        F = self.F
        size, rank = F.shape
        if F.dtype == np.float64 and self._call is None and rank <= core.BLAS_TILE:
            if weights is None:
                return F.T @ F
            roots = np.sqrt(weights)[:, None]
            pieces = (roots[rows] * F[rows] for rows in self._pieces(8 * rank))
            return np.asarray(sum(piece.T @ piece for piece in pieces))
        call = self._call or Call()
        total = None
        weights = np.broadcast_to(1.0, size) if weights is None else weights
        for rows in [slice(0, size)] if F.flags.c_contiguous else self._pieces(8 * rank):
            piece = F[rows]
            total = add_gram(total, piece, np.empty((len(piece), 0)), weights[rows], False, call)
        assert total is not None
        return assemble_gram(total, np.full(rank, F.dtype.kind == "c"))

    def root(self, gram: Array, shift: float = 0.0, weights: Array | None = None) -> Array:
        """Lower triangular L, with a positive diagonal and LLᴴ = FᴴWF + shift·I. It comes from
        ``gram``, which is FᴴWF, unless that has lost too many digits."""
        shifted = gram.copy()
        shifted.reshape(-1)[:: len(gram) + 1] += shift
        try:
            L = cholesky_factor(shifted)
        except np.linalg.LinAlgError:
            return self._root_by_qr(shift, weights)
        squares = gram.diagonal().real
        if squares.max() <= _MOST_CONDITION * shift:
            return L
        if _MOST_CONDITION * _reciprocal_condition(L, np.sqrt(squares + shift)) >= 1:
            return L
        return self._root_by_qr(shift, weights)

    def _root_by_qr(self, shift: float, weights: Array | None) -> Array:
        rank = self.F.shape[1]
        R = np.sqrt(shift) * np.eye(rank, dtype=self.dtype)
        for rows in self._pieces(8 * rank):
            piece = self._double(rows)
            R = triangle_of(R, piece if weights is None else np.sqrt(weights[rows, None]) * piece)
        return np.ascontiguousarray(R.conj().T)


def triangle_of(R: Array, rows: Array) -> Array:
    """R of the QR factorization of an upper triangle on top of some rows; its diagonal is real and
    not negative."""
    tpqrt = scipy.linalg.get_lapack_funcs("tpqrt", (R, rows))
    R = tpqrt(0, min(len(R), 32), R, rows)[0]
    return np.asarray(R * np.where(R.diagonal().real < 0, -1, 1)[:, None])


def _reciprocal_condition(L: Array, scales: Array) -> float:
    """Of LLᴴ with its diagonal scaled to 1: about its least eigenvalue."""
    pocon = scipy.linalg.get_lapack_funcs("pocon", (L,))
    return float(pocon((L / scales[:, None]).T, 1.0)[0])
