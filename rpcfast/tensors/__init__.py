"""Factor tensors of PyTorch, JAX, CuPy or NumPy where they lie: in stacks, with gradients, and
under ``jit``."""

from ._api import pivoted_cholesky, rpcholesky, select_pivots
from ._factor import Factor
from ._kernel_matrix import KernelMatrix

__all__ = ["Factor", "KernelMatrix", "pivoted_cholesky", "rpcholesky", "select_pivots"]
