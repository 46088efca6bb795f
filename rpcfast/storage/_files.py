"""Saving and loading results. docs/storage.md describes the format.

A change to the layouts below needs a new FORMAT_VERSION, and ``load`` must keep reading the old.
"""

import dataclasses
import os
from typing import Any

import numpy as np
import scipy
import scipy.sparse

from .._base.result import Result
from .._base.typing import Array, Tile
from ..cholesky._approximation import Approximation, Eigenpairs
from ..cholesky._selection import Selection
from ..kernels._bandwidth import as_bandwidth
from ..kernels._callables import CallableKernel, CompiledKernel
from ..kernels._kernel import Kernel
from ..kernels._named import NamedKernel
from ..learning._clustering import Clustering
from ..learning._pca import PrincipalComponents
from ..learning._quadrature import Quadrature
from ..learning._ridge import RidgeModel
from ..learning._solve import Solution
from ..matrices._explicit import PrecomputedKernel
from ..related._fourier import FourierFeatures
from ..related._qr import PartialQR
from ._archive import read_archive, write_archive

FORMAT_VERSION = 1

# Each field's type, then its axes. An axis has one length throughout a file; one marked "?" is
# present in all such fields or in none. "entry" is the type of the kernel's entries.
_SELECTION = {
    "pivots": "index k",
    "cholesky": "entry k k",
    "stop_reason": "text",
    "entries_evaluated": "index",
}
_MODEL = {"pivots": "index k", "trace_error": "real"}
_LAYOUTS: dict[type[Result], dict[str, str]] = {
    Selection: _SELECTION,
    Approximation: _SELECTION
    | {
        "factor": "entry N k",
        "residual_diagonal": "real N",
        "trace_error": "real",
        "trace_errors": "real k",
    },
    Eigenpairs: {"eigenvalues": "real k", "eigenvectors": "number N k"},
    PartialQR: {"q": "number M k", "r": "number k N", "pivots": "index k"},
    FourierFeatures: {
        "factor": "entry N m",
        "_centre": "entry d",
        "_frequencies": "entry d m",
        "_phases": "entry m",
    },
    RidgeModel: _MODEL
    | {"coef": "number k m?", "intercept": "number m?", "ridge": "real", "loo_errors": "real l"},
    Solution: {
        "x": "number N m?",
        "iterations": "index",
        "residuals": "real i",
        "converged": "flag",
    },
    Clustering: _MODEL
    | {
        "labels": "index N",
        "embedding": "entry N m",
        "eigenvalues": "real m",
        "_cholesky": "entry k k",
        "_column_sums": "number k",
        "_directions": "number k m",
        "_centres": "real c p",
    },
    PrincipalComponents: _MODEL
    | {
        "embedding": "entry N m",
        "eigenvalues": "real m",
        "_coef": "number k m",
        "_offset": "number m",
    },
    Quadrature: _MODEL | {"weights": "number k"},
}
_TYPES = {"index": "ilq", "real": "fd", "number": "fdFD", "text": "U", "flag": "?"}
_PROBED = 3  # landmarks whose entries identify a callable kernel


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
    if type(result) not in _LAYOUTS:
        raise TypeError(
            f"result must be a result of rpcfast, got {type(result).__name__}. The call is "
            "save(result, path); for an estimator, use pickle or joblib."
        )
    arrays: dict[str, Any] = {"format_version": FORMAT_VERSION, "type": type(result).__name__}
    for name in _LAYOUTS[type(result)]:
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
        The kernel that the result was fitted with, if it was not a named one.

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
    reader = _Reader(path, read_archive(path))
    version = reader.field("format_version", "index")
    if version != FORMAT_VERSION:
        raise ValueError(
            f"{path!r} has format version {version}, but this release reads version "
            f"{FORMAT_VERSION}. If the file is newer, upgrade rpcfast-cholesky."
        )
    name = reader.field("type", "text")
    cls = next((cls for cls in _LAYOUTS if cls.__name__ == name), None)
    if cls is None:
        raise reader.damaged(f"it holds the unknown type {name!r}")
    names = {field.name for field in dataclasses.fields(cls)}
    fields: dict[str, Any] = {}
    if "_kernel" in names:
        fields["_kernel"] = reader.kernel(kernel)
    if kernel is not None and not isinstance(
        fields.get("_kernel"), CallableKernel | CompiledKernel
    ):
        raise ValueError(f"{path!r} was not fitted with a callable kernel; leave kernel= out.")
    if "_landmarks" in names:
        fields["_landmarks"] = reader.landmarks(fields["_kernel"])
    for field, layout in _LAYOUTS[cls].items():
        fields[field] = reader.field(field.lstrip("_"), layout)
    if cls is RidgeModel and not fields["loo_errors"].size:
        fields["loo_errors"] = None
    return cls(**fields)


def _kernel_arrays(kernel: Kernel, landmarks: Tile) -> dict[str, Any]:
    arrays: dict[str, Any] = {
        "kernel": "precomputed",
        "dim": kernel.dim,
        "dtype": kernel.dtype.name,
        "point_dtype": kernel.point_dtype.name,
        "sparse": kernel.sparse,
    }
    if isinstance(kernel, NamedKernel):
        arrays["kernel"] = kernel.name
        arrays |= {name: getattr(kernel, name) for name in ("bandwidth", "nu", "degree", "offset")}
        arrays["kernel_offset"] = arrays.pop("offset")
    elif not isinstance(kernel, PrecomputedKernel):
        arrays["kernel"] = "callable"
        arrays["probe"] = kernel.block(landmarks[:_PROBED], landmarks[:_PROBED])
    if scipy.sparse.issparse(landmarks):
        parts = ("data", "indices", "indptr")
        return arrays | {f"landmarks_{part}": getattr(landmarks, part) for part in parts}
    return arrays if landmarks is None else arrays | {"landmarks": landmarks}


class _Reader:
    """Hands out a file's arrays only in the types and shapes that native code relies on."""

    def __init__(self, path: str, arrays: dict[str, Array]) -> None:
        self._path, self._arrays = path, arrays
        self._lengths: dict[str, int | None] = {}
        self._types = dict(_TYPES)

    def damaged(self, reason: str) -> ValueError:
        return ValueError(f"{self._path!r} is damaged, or not a file from rpcfast.save: {reason}.")

    def field(self, name: str, layout: str) -> Any:
        if name not in self._arrays:
            raise self.damaged(f"it has no {name!r}")
        array, (kind, *axes) = self._arrays[name], layout.split()
        lengths: list[int | None] = list(array.shape)
        if axes and axes[-1].endswith("?") and len(lengths) == len(axes) - 1:
            lengths.append(None)
        fits = len(lengths) == len(axes) and all(
            self._lengths.setdefault(axis, length) == length
            for axis, length in zip(axes, lengths, strict=True)
        )
        if not fits or array.dtype.char not in self._types[kind]:
            raise self.damaged(f"{name!r} has type {array.dtype} and shape {array.shape}")
        if array.dtype.kind in "fc" and name != "loo_errors" and not np.isfinite(array).all():
            raise self.damaged(f"{name!r} is not finite")
        if name == "cholesky" and not (array.diagonal().real > 0).all():
            raise self.damaged("'cholesky' has a diagonal that is not positive")
        return array.item() if array.ndim == 0 else array

    def kernel(self, function: Any) -> Kernel:
        name, dim = self.field("kernel", "text"), self.field("dim", "index")
        dtype, point_dtype = self._dtype("dtype"), self._dtype("point_dtype")
        sparse = self.field("sparse", "flag")
        if not 0 < dim < 2**40:
            raise self.damaged(f"its points have {dim} columns")
        self._lengths["d"] = dim
        self._types |= {"entry": dtype.char, "point": point_dtype.char}
        kernel: Kernel
        if name == "precomputed":
            kernel = PrecomputedKernel(dim, dtype)
        elif name != "callable":
            bandwidth, nu = self.field("bandwidth", "real d?"), self.field("nu", "real")
            rest = self.field("degree", "index"), self.field("kernel_offset", "real")
            try:
                bandwidth = as_bandwidth(bandwidth, dim, point_dtype)
                kernel = NamedKernel(name, bandwidth, nu, *rest, dim, point_dtype, sparse)
            except ValueError as error:
                raise self.damaged(str(error).rstrip(".")) from None
        elif isinstance(function, scipy.LowLevelCallable):
            kernel = CompiledKernel(function, dim)
        elif callable(function):
            kernel = CallableKernel(function, dim, point_dtype, dtype, sparse)
        else:
            raise ValueError(
                f"{self._path!r} was fitted with a callable kernel, which cannot be stored. "
                f"Give it back: load(path, kernel=...). Got kernel={function!r}."
            )
        if (kernel.dtype, kernel.point_dtype, kernel.sparse) != (dtype, point_dtype, sparse):
            raise self.damaged("its kernel does not match the type of its points")
        return kernel

    def _dtype(self, name: str) -> np.dtype[Any]:
        text = self.field(name, "text")
        if text not in ("float32", "float64", "complex64", "complex128"):
            raise self.damaged(f"{name!r} is {text!r}")
        return np.dtype(text)

    def landmarks(self, kernel: Kernel) -> Tile:
        count = len(self.field("pivots", "index k"))
        if not kernel.has_coordinates:
            landmarks = self.field("landmarks", "index k one").astype(np.intp)
            if landmarks.shape[1] != 1 or ((landmarks < 0) | (landmarks >= kernel.dim)).any():
                raise self.damaged("its pivots are out of range")
        elif kernel.sparse:
            layouts = {"data": "point nnz", "indices": "index nnz", "indptr": "index starts"}
            parts = tuple(self.field(f"landmarks_{part}", how) for part, how in layouts.items())
            try:
                landmarks = scipy.sparse.csr_array(parts, shape=(count, kernel.dim))
                landmarks.check_format(full_check=True)
            except ValueError as error:
                raise self.damaged(f"its sparse landmarks are invalid ({error})") from None
        else:
            landmarks = np.ascontiguousarray(self.field("landmarks", "point k d"))
        if isinstance(kernel, CallableKernel | CompiledKernel):
            then, now = (
                self.field("probe", "entry q q"),
                kernel.block(landmarks[:_PROBED], landmarks[:_PROBED]),
            )
            if then.shape != now.shape or not np.allclose(
                now, then, 1e-4, 1e-4 * abs(then).max(initial=0)
            ):
                raise ValueError(
                    f"kernel gives other entries than the one that {self._path!r} was fitted with."
                )
        return landmarks
