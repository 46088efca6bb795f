"""The result of a factorization, and linear algebra with it."""

import dataclasses
import math
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from .._base.arguments import as_integer, as_number
from .._base.call import Call
from .._base.convert import as_vectors, is_dask, refuse_dask
from .._base.products import add_gram, cholesky_factor, double_dtype, solve_factored, squared_norms
from .._base.result import Result
from .._base.typing import Array, PerRow
from ._selection import Selection

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

_REMEDY = "If F fits in memory, factor KernelMatrix(X.compute()); kernel_pca runs on Dask."


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Eigenpairs(Result):
    """The nonzero eigenvalues of FFᴴ and their eigenvectors. It unpacks as a pair.

    Attributes
    ----------
    eigenvalues : ndarray of shape (rank,)
        Ascending, as from ``numpy.linalg.eigh``.
    eigenvectors : ndarray of shape (N, rank)
        Orthonormal columns.
    """

    eigenvalues: Annotated[Array, "real k"]
    eigenvectors: Annotated[Array, "number N k"]

    def __iter__(self) -> Iterator[Array]:
        return iter((self.eigenvalues, self.eigenvectors))

    def __getitem__(self, index: int) -> Array:
        return (self.eigenvalues, self.eigenvectors)[index]

    def __repr__(self) -> str:
        return f"Eigenpairs(shape={self.eigenvectors.shape})"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Approximation(Selection):
    """A ≈ FFᴴ. It is a `Selection` too, and ``approx @ v`` gives FFᴴv.

    Attributes
    ----------
    factor : ndarray of shape (N, rank)
        F; a lazy Dask array if the points were on Dask.
    residual_diagonal : ndarray of shape (N,)
        The diagonal of A − FFᴴ, in double precision and never negative.
    trace_error : float
        tr(A − FFᴴ) / tr A.
    trace_errors : ndarray of shape (rank,)
        The same after each pivot.

    Examples
    --------
    >>> approx = rpcfast.rpcholesky(np.diag([4.0, 0.0, 1.0]), 3, rng=0)
    >>> approx
    Approximation(shape=(3, 3), rank=2, trace_error=0, stop_reason='exhausted')
    >>> approx.solve([5.0, 1.0, 2.0], shift=1.0).round(12)
    array([1., 1., 1.])
    """

    factor: Annotated[PerRow, "entry N k"]
    residual_diagonal: Annotated[PerRow, "real N"]
    trace_error: Annotated[float, "real"]
    trace_errors: Annotated[Array, "real k"]

    _shown = ("shape", "rank", "trace_error", "stop_reason")
    __array_ufunc__ = None  # so that NumPy leaves `v @ approx` to this class

    @property
    def shape(self) -> tuple[int, int]:
        """(N, N)."""
        return len(self.factor), len(self.factor)

    def __matmul__(self, v: Any) -> PerRow:
        vectors = as_vectors("v", v, len(self.factor))
        return self.factor @ _adjoint_times(self.factor, vectors)

    def __rmatmul__(self, v: Any) -> PerRow:
        return (self @ np.conj(np.transpose(v))).conj().T

    def truncate(self, rank: int) -> "Approximation":
        """Keep the first ``rank`` pivots. The new factor is a view of this one.

        Parameters
        ----------
        rank : int
            Above the present rank, it means that rank.

        Returns
        -------
        Approximation
        """
        rank = as_integer("rank", rank)
        if rank >= self.rank:
            return self
        return dataclasses.replace(
            self,
            pivots=self.pivots[:rank],
            _landmarks=self._landmarks[:rank],
            cholesky=self.cholesky[:rank, :rank].copy(),
            stop_reason="rank",
            factor=self.factor[:, :rank],
            residual_diagonal=restored_residual(self.residual_diagonal, self.factor[:, rank:]),
            trace_error=float(self.trace_errors[rank - 1]) if rank else 1.0,
            trace_errors=self.trace_errors[:rank],
        )

    def eigh(self) -> Eigenpairs:
        """Find the eigenvalues of FFᴴ that are not zero, ascending, and their eigenvectors.

        Returns
        -------
        Eigenpairs
        """
        refuse_dask(self.factor, "eigh", _REMEDY)
        vectors, values, _ = np.linalg.svd(np.asarray(self.factor), full_matrices=False)
        return Eigenpairs(values[::-1] ** 2, vectors[:, ::-1])

    def solve(self, b: Any, shift: float) -> Array:
        """Solve (FFᴴ + shift·I) x = b, in double precision.

        Parameters
        ----------
        b : array_like of shape (N,) or (N, m)
        shift : float
            Positive. The relative error of x is about ε·‖F‖² / shift.

        Returns
        -------
        ndarray
            x, shaped like b.
        """
        return self._inverse(shift)(as_vectors("b", b, len(self.factor)))

    def logdet(self, shift: float) -> float:
        """Compute log det(FFᴴ + shift·I).

        Parameters
        ----------
        shift : float
            Positive.

        Returns
        -------
        float
        """
        shift = as_number("shift", shift, positive=True)
        inside = 2 * np.log(self._shifted_root(shift).diagonal().real).sum()
        return float(inside + (len(self.factor) - self.rank) * math.log(shift))

    def preconditioner(self, shift: float) -> "LinearOperator":
        """Give (FFᴴ + shift·I)⁻¹ as an operator, for the ``M=`` of SciPy's iterative solvers.

        Parameters
        ----------
        shift : float
            Positive.

        Returns
        -------
        scipy.sparse.linalg.LinearOperator
        """
        from scipy.sparse.linalg import LinearOperator

        inverse = self._inverse(shift)
        dtype = double_dtype(self.factor.dtype)
        return LinearOperator(self.shape, inverse, inverse, inverse, dtype, inverse)

    @cached_property
    def _triangle(self) -> Array:
        """R of F = QR, a block of rows at a time. Forming FᴴF would square the condition number."""
        refuse_dask(self.factor, "Solving with the factor", _REMEDY)
        R = np.empty((0, self.rank), double_dtype(self.factor.dtype))
        if not self.rank:
            return R
        step = max(8 * self.rank, 4096)
        for start in range(0, len(self.factor), step):
            R = _triangle_of(np.concatenate([R, self.factor[start : start + step]]))
        return R

    def _shifted_root(self, shift: float) -> Array:
        """Upper triangular U, with a positive diagonal and UᴴU = FᴴF + shift·I."""
        stacked = np.concatenate([self._triangle, math.sqrt(shift) * np.eye(self.rank)])
        U = _triangle_of(stacked) if self.rank else stacked
        return U * np.sign(U.diagonal().real)[:, None]

    def _inverse(self, shift: float, call: Call | None = None) -> Any:
        """With ``call``, it is a preconditioner between passes on those threads. BLAS must then not
        wake its own, which would spin in their way."""
        shift = as_number("shift", shift, positive=True)
        refuse_dask(self.factor, "Solving with the factor", _REMEDY)
        F = np.asarray(self.factor, dtype=double_dtype(self.factor.dtype))
        if call and self.rank and F.dtype.kind == "f" and squared_norms(F).sum() < 1e10 * shift:
            # FᵀF takes a fifth of the time of QR, and beside such a shift it loses nothing.
            gram = add_gram(None, np.ascontiguousarray(F), F[:, :0], np.ones(len(F)), True, call)
            root = cholesky_factor(np.add(gram.T, shift * np.eye(self.rank), order="C"))
        else:
            root = np.ascontiguousarray(self._shifted_root(shift).conj().T)

        def inverse(b: Array) -> Array:  # Woodbury's identity
            if not self.rank:
                return np.asarray(b, double_dtype(b.dtype, F.dtype)) / shift
            if call and b.shape[1] == 1:
                inner = solve_factored(root, np.einsum("ij,i->j", F, b[:, 0].conj()).conj())
                return (b - np.einsum("ij,j->i", F, inner)[:, None]) / shift
            return (b - F @ solve_factored(root, _adjoint_times(F, b))) / shift

        return inverse


def _triangle_of(tall: Array) -> Array:
    return np.asarray(np.linalg.qr(tall, mode="r"))


def _adjoint_times(factor: PerRow, vectors: Array) -> PerRow:
    return (factor.T @ vectors.conj()).conj()  # never copies F to conjugate it


def restored_residual(residual: PerRow, dropped: PerRow) -> PerRow:
    """The residual diagonal once the columns ``dropped`` are taken out of F."""
    if is_dask(dropped):
        return residual + (abs(dropped).astype(float) ** 2).sum(axis=1)
    return residual + squared_norms(dropped)
