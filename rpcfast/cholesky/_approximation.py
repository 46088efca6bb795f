"""The result of a factorization, and linear algebra with it."""

import dataclasses
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import numpy as np

from .._base.arguments import as_generator, as_integer
from .._base.convert import as_vectors, is_dask, refuse_dask
from .._base.docs import described
from .._base.products import double_dtype, real_dtype, squared_norms
from .._base.result import Result
from .._base.typing import Array, PerRow, Seed
from ._selection import Selection
from ._spectrum import largest_pairs
from ._tall import Tall
from ._woodbury import FullRank, Stiff, Woodbury, as_shift, inverse_of

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

_REMEDY = "If F fits in memory, factor KernelMatrix(X.compute()); kernel_pca runs on Dask."


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Eigenpairs(Result):
    """The largest eigenvalues of FFᴴ and their eigenvectors. It unpacks as a pair.

    Attributes
    ----------
    eigenvalues : ndarray of shape (n,)
        Ascending, as from ``numpy.linalg.eigh``.
    eigenvectors : ndarray of shape (N, n)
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

    SciPy's ``aslinearoperator``, ``cg`` and ``eigsh`` take it as it is.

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

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the entries."""
        return self._kernel.dtype

    def __array__(self, dtype: Any = None, copy: Any = None) -> NoReturn:
        raise TypeError(
            f"An Approximation is no array: it stands for one of shape {self.shape}. Its factor is "
            "F = approx.factor, and F @ F.conj().T forms it."
        )

    def matvec(self, v: Any) -> PerRow:
        """Return FFᴴv, for a vector or for several as columns.

        FFᴴ is Hermitian, so ``rmatvec``, ``matmat`` and ``rmatmat`` are the same.
        """
        return self @ v

    rmatvec = matmat = rmatmat = matvec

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

    def eigh(self, n: int | None = None) -> Eigenpairs:
        """Find the largest eigenvalues of FFᴴ, ascending, and their eigenvectors.

        Parameters
        ----------
        n : int, optional
            How many. By default, and at most, it is the rank: all that are not zero.

        Returns
        -------
        Eigenpairs
        """
        count = self.rank if n is None else min(as_integer("n", n), self.rank)
        refuse_dask(self.factor, "eigh", _REMEDY)
        real = real_dtype(self.dtype)
        if not count:
            return Eigenpairs(np.empty(0, real), np.empty((len(self.factor), 0), self.dtype))
        values, vectors = largest_pairs(Tall(self.factor), self._gram, count)
        return Eigenpairs(values.astype(real), vectors)

    @described
    def solve(self, b: Any, shift: Any) -> Array:
        """Solve (FFᴴ + diag(shift)) x = b, in double precision.

        Parameters
        ----------
        b : array_like of shape (N,) or (N, m)
        {factor_shift}

        Returns
        -------
        ndarray
            x, shaped like b. Its residual is within a small multiple of what rounding x causes.
        """
        return self._inverse(shift).solve(as_vectors("b", b, len(self.factor)))

    @described
    def logdet(self, shift: Any) -> float:
        """Compute log det(FFᴴ + diag(shift)).

        Parameters
        ----------
        {factor_shift}

        Returns
        -------
        float
        """
        return self._inverse(shift).logdet()

    @described
    def preconditioner(self, shift: Any) -> "LinearOperator":
        """Give (FFᴴ + diag(shift))⁻¹ as an operator, for the ``M=`` of SciPy's iterative solvers.

        Parameters
        ----------
        {factor_shift}

        Returns
        -------
        scipy.sparse.linalg.LinearOperator
        """
        from scipy.sparse.linalg import LinearOperator

        inverse = self._inverse(shift).precondition
        dtype = double_dtype(self.dtype)
        return LinearOperator(self.shape, inverse, inverse, inverse, dtype, inverse)

    @described
    def sample(self, n_samples: int = 1, *, rng: Seed = None) -> Array:
        """Draw Gaussian vectors of mean 0, whose covariance is FFᴴ plus the residual diagonal.

        So each point has its true variance. What F leaves out is drawn for each point on its own,
        though in A it ties near points together: differences between those are rougher than A's.

        Parameters
        ----------
        n_samples : int, default 1
        {rng}

        Returns
        -------
        ndarray of shape (N, n_samples)
            In the type of F. Complex draws are circular.
        """
        count = as_integer("n_samples", n_samples)
        generator = as_generator(rng)
        refuse_dask(self.factor, "sample", _REMEDY)
        parts = self._kernel.parts
        shape = (self.rank + len(self.factor), parts * count)
        normal = generator.standard_normal(shape, real_dtype(self.dtype)).view(self.dtype)
        if parts == 2:
            normal *= 0.5**0.5
        own = normal[self.rank :]
        own *= np.sqrt(self.residual_diagonal)[:, None]
        own += self.factor @ normal[: self.rank]
        return own

    @cached_property
    def _gram(self) -> Array:
        return Tall(self.factor).gram()

    def _inverse(self, shift: Any) -> Woodbury | Stiff | FullRank:
        """The last one is kept, since a determinant and several solves often share a shift."""
        refuse_dask(self.factor, "Solving with the factor", _REMEDY)
        size = len(self.factor)
        shift = as_shift(shift, size)
        is_one = isinstance(shift, float)
        known, inverse = vars(self).get("_last_inverse", (None, None))
        if type(known) is type(shift) and (known == shift if is_one else (known == shift).all()):
            return inverse
        if self.rank == size:
            inverse = FullRank(self.factor[self.pivots], self.pivots, shift)
        elif not (shift if is_one else np.min(shift)):
            raise ValueError(
                f"shift must be above 0 in every row: F has rank {self.rank}, so FFᴴ is singular "
                f"on its {size} rows."
            )
        else:
            inverse = inverse_of(
                Tall(self.factor), shift, self._gram if is_one and self.rank else None
            )
        vars(self)["_last_inverse"] = (shift, inverse)
        return inverse


def _adjoint_times(factor: PerRow, vectors: Array) -> PerRow:
    return (factor.T @ vectors.conj()).conj()  # never copies F to conjugate it


def restored_residual(residual: PerRow, dropped: PerRow) -> PerRow:
    """The residual diagonal once the columns ``dropped`` are taken out of F."""
    if is_dask(dropped):
        return residual + (abs(dropped).astype(float) ** 2).sum(axis=1)
    return residual + squared_norms(dropped)
