"""Checking the array that a user gives as ``out=``."""

from typing import Any

import numpy as np

from .._base.typing import Array
from ._matrix import Matrix


def checked_out(matrix: Matrix, out: Any, widths: tuple[int, ...]) -> Array:
    """A user's array for a row of F per point, of one of the given widths."""
    points = matrix.local_points("out=", "Leave it out and store the lazy result. ")
    if not isinstance(out, np.ndarray):
        raise TypeError(f"out must be a NumPy array or memory map, got {type(out).__name__}.")
    if out.shape not in [(matrix.size, width) for width in widths]:
        raise ValueError(f"out must have shape {(matrix.size, widths[0])}, got {out.shape}.")
    if out.dtype != matrix.dtype:
        raise TypeError(f"out must have the dtype of A, {matrix.dtype}, but has {out.dtype}.")
    if not out.flags.writeable:
        raise ValueError("out is read-only; open a memory map with mode='w+' or 'r+'.")
    steps = [stride for n, stride in zip(out.shape, out.strides, strict=True) if n > 1]
    if out.size and (not out.flags.aligned or 0 in steps):
        raise ValueError(f"out has unaligned or overlapping entries: strides {out.strides}.")
    for data in (points.data, getattr(matrix.kernel, "matrix", None)):
        if isinstance(data, np.ndarray) and np.may_share_memory(out, data):
            raise ValueError("out shares memory with the input; give it an array of its own.")
    return np.asarray(out) if isinstance(out, np.matrix) else out
