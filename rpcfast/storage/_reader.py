"""From the arrays of a file, which is not trusted, to fields, kernels and landmarks."""

import json
from typing import Any

import numpy as np
import scipy
import scipy.sparse

from .._base.typing import Array, Tile
from ..kernels._bound import bind
from ..kernels._callables import CallableKernel, CompiledKernel
from ..kernels._formula import from_plain, is_formula
from ..kernels._kernel import Kernel
from ..kernels._translate import as_formula
from ..matrices._explicit import PrecomputedKernel

#: A score may be infinite, and an empty list of scores stands for None.
_TYPES = {"index": "ilq", "real": "fd", "score": "fd", "number": "fdFD", "text": "U", "flag": "?"}
#: Landmarks whose entries identify a callable kernel.
PROBED = 3


class Reader:
    """Hands out a file's arrays only in the types and shapes that native code relies on."""

    def __init__(self, path: str, arrays: dict[str, Array]) -> None:
        self.path, self.arrays = path, arrays
        self._lengths: dict[str, int | None] = {}
        self._types = dict(_TYPES)

    def damaged(self, reason: str) -> ValueError:
        return ValueError(f"{self.path!r} is damaged, or not a file from rpcfast.save: {reason}.")

    def field(self, name: str, layout: str) -> Any:
        if name not in self.arrays:
            raise self.damaged(f"it has no {name!r}")
        array, (kind, *axes) = self.arrays[name], layout.split()
        lengths: list[int | None] = list(array.shape)
        if axes and axes[-1].endswith("?") and len(lengths) == len(axes) - 1:
            lengths.append(None)
        fits = len(lengths) == len(axes) and all(
            self._lengths.setdefault(axis, length) == length
            for axis, length in zip(axes, lengths, strict=True)
        )
        if not fits or array.dtype.char not in self._types[kind]:
            raise self.damaged(f"{name!r} has type {array.dtype} and shape {array.shape}")
        if array.dtype.kind in "fc" and kind != "score" and not np.isfinite(array).all():
            raise self.damaged(f"{name!r} is not finite")
        if name == "cholesky" and not (array.diagonal().real > 0).all():
            raise self.damaged("'cholesky' has a diagonal that is not positive")
        if kind == "score" and not array.size:
            return None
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
            text = self.field("formula", "text")
            if not sparse:  # binding takes memory for each column, so see that they exist
                names = ("landmarks", "point k d"), ("frequencies", "point d m")
                self.field(*names["frequencies" in self.arrays])
            try:
                if not is_formula(formula := from_plain(json.loads(text))):
                    raise TypeError(f"{formula!r} is no kernel")
                kernel = bind(formula, dim, point_dtype, sparse)
            except (
                LookupError,
                TypeError,
                ValueError,
                RecursionError,
                OverflowError,
                MemoryError,
            ) as error:
                raise self.damaged(f"its kernel is invalid ({error})") from None
        elif isinstance(function, scipy.LowLevelCallable):
            kernel = CompiledKernel(function, dim)
        elif callable(function):
            as_matrices = "as_matrices" in self.arrays and self.field("as_matrices", "flag")
            kernel = CallableKernel(function, dim, point_dtype, dtype, sparse, as_matrices)
        else:
            raise ValueError(
                f"{self.path!r} was fitted with a callable kernel, which cannot be stored. "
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
                landmarks.sum_duplicates()
            except ValueError as error:
                raise self.damaged(f"its sparse landmarks are invalid ({error})") from None
        else:
            landmarks = np.ascontiguousarray(self.field("landmarks", "point k d"))
        return landmarks

    def check_given(self, function: Any, kernel: Kernel | None, landmarks: Tile) -> None:
        """Raise unless ``load``'s ``kernel=`` is the one that the result was fitted with."""
        unused = f"{self.path!r} was not fitted with a callable kernel, or not with this one"
        if kernel is None or not kernel.has_coordinates:
            raise ValueError(f"{unused}; leave kernel= out.")
        if not kernel.trusted:
            then = self.field("probe", "entry q q")
            now = kernel.block(landmarks[:PROBED], landmarks[:PROBED])
        elif as_formula(function, kernel.dim, kernel.point_dtype) == kernel.given:
            return
        elif landmarks is None or not callable(function):
            raise ValueError(f"{unused}; leave kernel= out.")
        else:
            probed = landmarks[:PROBED]
            then, now = kernel.block(probed, probed), np.asarray(function(probed, probed.copy()))
        tolerance = 1e-4 * abs(then).max(initial=0)
        if then.shape != now.shape or not np.allclose(now, then, 1e-4, tolerance):
            raise ValueError(f"{unused}: kernel gives other entries.")
