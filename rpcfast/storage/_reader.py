"""From the arrays of a file, which is not trusted, to results and their fields."""

import json
from typing import Any

import numpy as np
import scipy
import scipy.sparse

from .._base.result import Result, StoredField
from .._base.typing import Array, Tile
from ..kernels._formula import from_plain, is_formula
from ..kernels._translate import as_formula
from ..kernels.evaluate._binding import bind
from ..kernels.evaluate._callables import CallableKernel, CompiledKernel
from ..kernels.evaluate._kernel import Kernel
from ..matrices._explicit import PrecomputedKernel

#: A score may be infinite. The kernel adds "entry", "cholesky" and "point".
_TYPES = {
    "index": "ilq", "key": "LQ", "real": "fd", "score": "fd", "number": "fdFD", "text": "U",
    "flag": "?",
}  # fmt: skip
#: Landmarks whose entries identify a callable kernel.
PROBED = 3
SPARSE_PARTS = {"data": "point", "indices": "index", "indptr": "index"}


class Reader:
    """Hands out a file's arrays only in the types and shapes that native code relies on."""

    def __init__(self, path: str, arrays: dict[str, Array], function: Any) -> None:
        """``function`` is what was given to ``load`` as the kernel."""
        self.path = path
        self.arrays = arrays
        self._function = function
        self._values: dict[str, Any] = {}
        self._kernel: Any = None
        self._probed: Tile = None
        self._lengths: dict[str, int | None] = {"two": 2}
        self._types = dict(_TYPES)

    def damaged(self, reason: str) -> ValueError:
        return ValueError(f"{self.path!r} is damaged, or not a file from rpcfast.save: {reason}.")

    def result(self, key: str, base: type[Result]) -> Result:
        """The kind of ``base`` whose name the file holds under ``key``."""
        name = self.field(key, "text")
        if (cls := base._kinds().get(name)) is None:
            raise self.damaged(f"it holds the unknown type {name!r}")
        # The kernel comes first, since it decides the types of other fields.
        layouts = sorted(cls._layouts(), key=lambda layout: layout.text != "kernel")
        for layout in layouts:
            if layout.key not in self._values:
                self._values[layout.key] = self._value(layout)
        try:
            return cls(**{layout.field: self._values[layout.key] for layout in layouts})
        except ValueError as error:  # a result checks that its fields agree
            raise self.damaged(str(error)) from None

    def _value(self, layout: StoredField) -> Any:
        kind, _, axes = layout.text.partition(" ")
        if layout.optional and layout.key not in self.arrays:
            return None
        if kind == "kernel":
            self._kernel = self._read_kernel()
            return self._kernel
        if kind == "points":
            points = self._points(layout.key, axes)
            self._probed = points[:PROBED] if self._probed is None else self._probed
            return points
        if kind == "part":
            return self.result(layout.key, layout.hint)
        return self.field(layout.key, layout.text)

    def field(self, name: str, layout: str) -> Any:
        if name not in self.arrays:
            raise self.damaged(f"it has no {name!r}")
        array = self.arrays[name]
        kind, *axes = layout.split()
        lengths: list[int | None] = list(array.shape)
        if axes and axes[-1].endswith("?") and len(lengths) == len(axes) - 1:
            lengths.append(None)
        fits = len(lengths) == len(axes) and all(
            self._lengths.setdefault(axis, length) == length
            for axis, length in zip(axes, lengths, strict=True)
        )
        if not fits or array.dtype.char not in self._types.get(kind, ""):
            raise self.damaged(f"{name!r} has type {array.dtype} and shape {array.shape}")
        if array.dtype.kind in "fc" and kind != "score" and not np.isfinite(array).all():
            raise self.damaged(f"{name!r} is not finite")
        if kind == "cholesky" and not (array.diagonal().real > 0).all():
            raise self.damaged(f"{name!r} has a diagonal that is not positive")
        return array.item() if array.ndim == 0 else array

    def _read_kernel(self) -> Kernel:
        function = self._function
        name = self.field("kernel", "text")
        dim = self.field("dim", "index")
        dtype = self._dtype("dtype")
        point_dtype = self._dtype("point_dtype")
        sparse = self.field("sparse", "flag")
        if not 0 < dim < 2**40:
            raise self.damaged(f"its points have {dim} columns")
        self._lengths["d"] = dim
        self._types |= {"entry": dtype.char, "cholesky": dtype.char, "point": point_dtype.char}
        kernel: Kernel
        if name == "precomputed":
            kernel = PrecomputedKernel(dim, dtype)
        elif name != "callable":
            text = self.field("formula", "text")
            # Binding takes memory for each column, so see that they exist.
            if not (sparse or any(dim in array.shape for array in self.arrays.values())):
                raise self.damaged(f"nothing in it has {dim} columns")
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

    def _points(self, key: str, axis: str) -> Tile:
        kernel = self._kernel
        if not kernel.has_coordinates:
            rows = self.field(key, f"index {axis} one").astype(np.intp)
            if rows.shape[1] != 1 or ((rows < 0) | (rows >= kernel.dim)).any():
                raise self.damaged("its pivots are out of range")
            return rows
        if not kernel.sparse:
            return np.ascontiguousarray(self.field(key, f"point {axis} d"))
        names = {f"{key}_{part}": kind for part, kind in SPARSE_PARTS.items()}
        parts = tuple(self.field(name, f"{kind} {name}") for name, kind in names.items())
        count = self._lengths.setdefault(axis, len(parts[2]) - 1)
        try:
            points = scipy.sparse.csr_array(parts, shape=(count, kernel.dim))
            points.check_format(full_check=True)
            points.sum_duplicates()
        except ValueError as error:
            raise self.damaged(f"its sparse {key} are invalid ({error})") from None
        return points

    def check_given(self) -> None:
        """Raise unless ``load``'s ``kernel=`` is the one that the result was fitted with."""
        function = self._function
        kernel = self._kernel
        probed = self._probed
        unused = f"{self.path!r} was not fitted with a callable kernel, or not with this one"
        if kernel is None or not kernel.has_coordinates:
            raise ValueError(f"{unused}; leave kernel= out.")
        if kernel.formula is None:
            then = self.field("probe", "entry q q")
            now = kernel.block(probed, probed)
        elif as_formula(function, kernel.dim, kernel.point_dtype) == kernel.given:
            return
        elif probed is None or not callable(function):
            raise ValueError(f"{unused}; leave kernel= out.")
        else:
            then = kernel.block(probed, probed)
            now = np.asarray(function(probed, probed.copy()))
        tolerance = 1e-4 * abs(then).max(initial=0)
        if then.shape != now.shape or not np.allclose(now, then, 1e-4, tolerance):
            raise ValueError(f"{unused}: kernel gives other entries.")
