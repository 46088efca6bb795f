"""Saving and loading results. docs/storage.md describes the format."""

import dataclasses
import os
from typing import Any

import numpy as np
import scipy.sparse

from .._base.result import Result
from .._base.typing import Tile
from ..kernels._kernel import Kernel
from ._archive import read_archive, write_archive
from ._reader import PROBED, Reader
from ._versions import FORMAT_VERSION, upgrade


def save(result: Any, path: str | os.PathLike[str]) -> None:
    """Write a result to one .npz file, atomically and without pickle.

    A callable kernel cannot be stored: `load` takes it back as an argument. A lazy Dask array in
    the result is computed and written a partition at a time.

    Parameters
    ----------
    result
        What any function of this library returned, other than a bare array.
    path : str or path
        Used as it is, with no suffix added.

    Examples
    --------
    >>> rpcfast.save(rpcfast.rpcholesky(np.eye(5), 2, rng=0), "approx.npz")
    >>> rpcfast.load("approx.npz")
    Approximation(shape=(5, 5), rank=2, trace_error=0.6, stop_reason='rank')
    """
    if type(result) not in Result._kinds().values():
        raise TypeError(
            f"result must be a result of rpcfast, got {type(result).__name__}. The call is "
            "save(result, path); for an estimator, use pickle or joblib."
        )
    arrays: dict[str, Any] = {"format_version": FORMAT_VERSION, "type": type(result).__name__}
    for name in result._layouts():
        value = getattr(result, name)
        arrays[name.lstrip("_")] = np.empty(0) if value is None else value
    if hasattr(result, "_kernel"):
        arrays |= _kernel_arrays(result._kernel, getattr(result, "_landmarks", None))
    write_archive(os.fspath(path), arrays)


def load(path: str | os.PathLike[str], *, kernel: Any = None) -> Any:
    """Read a result that `save` wrote. No code is run from the file.

    Parameters
    ----------
    path : str or path
    kernel : callable or scipy.LowLevelCallable, optional
        The kernel that the result was fitted with, if it was a callable. One that was translated
        need not be given.

    Returns
    -------
    object
        The result, of the class that was saved.

    Raises
    ------
    ValueError
        If the file is damaged, foreign or of a newer format.

    Examples
    --------
    >>> brownian = lambda X1, X2: np.minimum(X1, X2.T)
    >>> chosen = rpcfast.select_pivots(rpcfast.KernelMatrix(np.arange(100), brownian), 5, rng=0)
    >>> rpcfast.save(chosen, "chosen.npz")
    >>> rpcfast.load("chosen.npz", kernel=brownian).transform([2.5]).shape
    (1, 5)
    """
    path = os.fspath(path)
    reader = Reader(path, read_archive(path))
    upgrade(reader)
    name = reader.field("type", "text")
    if (cls := Result._kinds().get(name)) is None:
        raise reader.damaged(f"it holds the unknown type {name!r}")
    names = {field.name for field in dataclasses.fields(cls)}
    fields: dict[str, Any] = {}
    if "_kernel" in names:
        fields["_kernel"] = reader.kernel(kernel)
    if "_landmarks" in names:
        fields["_landmarks"] = reader.landmarks(fields["_kernel"])
    if kernel is not None:
        reader.check_given(kernel, fields.get("_kernel"), fields.get("_landmarks"))
    fields |= {name: reader.field(name.lstrip("_"), how) for name, how in cls._layouts().items()}
    return cls(**fields)


def _kernel_arrays(kernel: Kernel, landmarks: Tile) -> dict[str, Any]:
    arrays = kernel.fields(None if landmarks is None else landmarks[:PROBED]) | {
        "dim": kernel.dim,
        "dtype": kernel.dtype.name,
        "point_dtype": kernel.point_dtype.name,
        "sparse": kernel.sparse,
    }
    if scipy.sparse.issparse(landmarks):
        parts = ("data", "indices", "indptr")
        return arrays | {f"landmarks_{part}": getattr(landmarks, part) for part in parts}
    return arrays if landmarks is None else arrays | {"landmarks": landmarks}
