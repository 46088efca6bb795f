"""Saving and loading results. docs/storage.md describes the format."""

import os
from typing import Any

import scipy.sparse

from .._base.result import Result
from ._archive import read_archive, write_archive
from ._reader import PROBED, SPARSE_PARTS, Reader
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
    arrays = {"format_version": FORMAT_VERSION, "type": type(result).__name__}
    write_archive(os.fspath(path), arrays | _arrays_of(result))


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
    reader = Reader(path, read_archive(path), kernel)
    upgrade(reader)
    result = reader.result("type", Result)
    if kernel is not None:
        reader.check_given()
    return result


def _arrays_of(result: Result) -> dict[str, Any]:
    arrays: dict[str, Any] = {}
    stored = [(layout, getattr(result, layout.field)) for layout in result._layouts()]
    points = [value for layout, value in stored if layout.text.startswith("points")]
    for (_, key, text, *_), value in stored:
        if text == "kernel":
            arrays |= value.fields(points[0][:PROBED] if points else None) | {
                "dim": value.dim,
                "dtype": value.dtype.name,
                "point_dtype": value.point_dtype.name,
                "sparse": value.sparse,
            }
        elif text == "part":
            arrays = _arrays_of(value) | arrays | {key: type(value).__name__}
        elif scipy.sparse.issparse(value):
            arrays |= {f"{key}_{part}": getattr(value, part) for part in SPARSE_PARTS}
        elif value is not None:
            arrays[key] = value
    return arrays
