"""The paper's test matrices: two pictures, and the worst cases of its theorems."""

import numpy as np
import scipy.linalg

from ._base.arguments import as_generator, as_integer, as_number
from ._base.typing import Array, Seed
from .matrices._kernel_matrix import KernelMatrix

__all__ = ["greedy_worst_case", "nystrom_worst_case", "smile", "spiral", "uniform_worst_case"]


def smile(n: int = 10_000, *, rng: Seed = 0) -> KernelMatrix:
    """Build the Smile: a face whose small eyes uniform sampling misses. Gaussian, σ = 2.

    Parameters
    ----------
    n : int, default 10_000
        The number of points, at least 10. Each eye has √n of them, and the mouth a tenth.
    rng : int or numpy.random.Generator, default 0
        For the eyes, and to shuffle the rows.

    Returns
    -------
    KernelMatrix

    Examples
    --------
    >>> rpcfast.gallery.smile().points.shape
    (10000, 2)
    """
    n = as_integer("n", n, 10)
    generator = as_generator(rng)
    eye = round(n**0.5)
    mouth = n // 10
    discs = np.sqrt(generator.random((2, eye))) * np.exp(2j * np.pi * generator.random((2, eye)))
    eyes = discs + np.array([[-4 + 4j], [4 + 4j]])
    x = np.linspace(-5, 5, mouth)
    face = 10 * np.exp(2j * np.pi * np.linspace(0, 1, n - 2 * eye - mouth, endpoint=False))
    return _in_plane(np.concatenate([eyes.ravel(), x + 1j * (x**2 / 16 - 5), face]), 2.0, generator)


def spiral(n: int = 10_000, *, rng: Seed = 0) -> KernelMatrix:
    """Build the Spiral, whose outliers greedy pivoting chases. Gaussian, σ = 1000.

    Parameters
    ----------
    n : int, default 10_000
        The number of points, e^(0.2 t)·(cos t, sin t) for t = linspace(0, 2, n)⁶.
    rng : int or numpy.random.Generator, default 0
        To shuffle the rows.

    Returns
    -------
    KernelMatrix

    Examples
    --------
    >>> rpcfast.gallery.spiral(500).bandwidth
    1000.0
    """
    t = np.linspace(0, 2, as_integer("n", n, 1)) ** 6
    return _in_plane(np.exp((0.2 + 1j) * t), 1000.0, as_generator(rng))


def _in_plane(z: Array, bandwidth: float, generator: np.random.Generator) -> KernelMatrix:
    z = generator.permutation(z)
    return KernelMatrix(np.column_stack([z.real, z.imag]), bandwidth=bandwidth)


def _correlated(size: int, correlation: float) -> Array:
    if as_number("correlation", correlation) > 1:
        raise ValueError(f"correlation must be from 0 to 1, got {correlation!r}.")
    return correlation + (1 - correlation) * np.eye(size)


def _remainder(n: int, blocks: int, block_size: int) -> int:
    if as_integer("n", n, 1) <= blocks * block_size:
        raise ValueError(f"n={n} must exceed the {blocks * block_size} rows of the small blocks.")
    return n - blocks * block_size


def greedy_worst_case(
    n: int = 1000, r: int = 2, block_size: int = 400, *, delta: float = 1e-3
) -> Array:
    """Build a matrix on which greedy pivots each remove a single row's error.

    An identity block, scaled by 1 + ``delta`` so that greedy prefers it without relying on ties,
    is followed by r blocks of ones.

    Parameters
    ----------
    n : int, default 1000
    r : int, default 2
    block_size : int, default 400
    delta : float, default 1e-3

    Returns
    -------
    ndarray of shape (n, n)

    Examples
    --------
    >>> A = rpcfast.gallery.greedy_worst_case()
    >>> rpcfast.pivoted_cholesky(A, 20, rule="greedy", rng=0).trace_error > 0.97
    True
    """
    r = as_integer("r", r, 1)
    block_size = as_integer("block_size", block_size, 1)
    identity = (1 + as_number("delta", delta)) * np.eye(_remainder(n, r, block_size))
    return scipy.linalg.block_diag(identity, *[np.ones((block_size, block_size))] * r)


def uniform_worst_case(
    n: int = 1000, r: int = 3, block_size: int = 10, *, correlation: float = 0.9
) -> Array:
    """Build a matrix on which uniform pivots miss the r − 1 small blocks that matter.

    Those blocks have a unit diagonal and ``correlation`` elsewhere. One large block of ones
    follows.

    Parameters
    ----------
    n : int, default 1000
    r : int, default 3
    block_size : int, default 10
    correlation : float, default 0.9

    Returns
    -------
    ndarray of shape (n, n)

    Examples
    --------
    >>> A = rpcfast.gallery.uniform_worst_case()
    >>> rpcfast.pivoted_cholesky(A, 5, rule="uniform", rng=0).rank
    1
    """
    r = as_integer("r", r, 2)
    block_size = as_integer("block_size", block_size, 1)
    rest = _remainder(n, r - 1, block_size)
    small = _correlated(block_size, correlation)
    return scipy.linalg.block_diag(*[small] * (r - 1), np.ones((rest, rest)))


def nystrom_worst_case(r: int = 3, block_size: int = 200, *, correlation: float = 0.99) -> Array:
    """Build the matrix on which any rule needs about r/ε pivots to come within 1 + ε of rank r.

    It has r equal blocks, with a unit diagonal and ``correlation`` elsewhere.

    Parameters
    ----------
    r : int, default 3
    block_size : int, default 200
    correlation : float, default 0.99

    Returns
    -------
    ndarray of shape (r * block_size, r * block_size)

    Examples
    --------
    >>> rpcfast.gallery.nystrom_worst_case().shape
    (600, 600)
    """
    block = _correlated(as_integer("block_size", block_size, 1), correlation)
    return scipy.linalg.block_diag(*[block] * as_integer("r", r, 1))
