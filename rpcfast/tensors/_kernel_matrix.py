"""The kernel matrices of a stack of point sets, and the boundary at which any ``A`` is checked."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base.arguments import as_number
from ..kernels._elementary import as_scale
from ..kernels._formula import is_formula
from ..matrices import _kernel_matrix
from ._median import median_distance
from ._stack import (
    Operands,
    Stack,
    Template,
    as_reals,
    as_tensor,
    formula_of,
    in_type,
    is_half,
    is_tensor,
    working_type,
)
from .frameworks import framework_of, is_compiling
from .frameworks._base import Framework, Tensor


class Parametric(NamedTuple):
    """A kernel as an adapter gives it: a template, and the array for each of its fields."""

    template: Template
    parameters: tuple[Tensor, ...]


class KernelMatrix:
    """The matrices ``A[..., i, j] = k(X[..., i, :], X[..., j, :])``, which are never formed.

    Parameters
    ----------
    X : array of shape (..., N, d) or (N,)
        The points, as an array of PyTorch, JAX, CuPy or NumPy. It is not copied.
    kernel : str, kernel object or callable, default "gaussian"
        A name that `rpcfast.KernelMatrix` takes, or an object from `rpcfast.kernels`. Or a function
        in X's framework, from points of shapes (..., n, d) and (..., m, d) to their entries, of
        shape (..., n, m). Gradients reach whatever it closes over.
    bandwidth : float, array or "median", default "median"
        σ. An array may need gradients. Its last axis has length d or 1, and any others are those
        of the batch. ``"median"`` is the median distance between each member's points, found now.
        A kernel object takes this σ wherever its own bandwidth is ``"median"``.
    diagonal : float, array of shape (..., N) or callable, optional
        For a function: k(x, x), or a function of X that gives it. That spares finding it.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(8, 500, 3))
    >>> A = rpcfast.tensors.KernelMatrix(X, "matern")
    >>> A.shape, A.bandwidth.shape
    ((8, 500, 500), (8, 1))
    """

    def __init__(
        self, X: Any, kernel: Any = "gaussian", *, bandwidth: Any = "median", diagonal: Any = None
    ) -> None:
        self._given = (X, kernel, bandwidth, diagonal)
        # The compiler would have to follow all of the checks. They wait for the call instead.
        self._checked = None if is_compiling() else _checked(*self._given)

    def _parts(self) -> "_Parts":
        return self._checked or _checked(*self._given)

    @property
    def shape(self) -> tuple[int, ...]:
        """(..., N, N)."""
        layout = as_stack(self).layout
        return (*layout.batch, layout.size, layout.size)

    @property
    def points(self) -> Any:
        """X, of shape (..., N, d)."""
        return self._parts().X

    @property
    def bandwidth(self) -> Any:
        """σ as resolved; None unless exactly one part of the kernel has a bandwidth."""
        _, kernel, parameters, _ = self._parts()
        if not isinstance(kernel, Template):
            return None
        arrays = dict(zip(kernel.fields, parameters, strict=True))
        found = [
            arrays.get((at, "bandwidth"), atom.bandwidth)
            for at, atom in enumerate(kernel.formula._atoms())
            if hasattr(atom, "bandwidth")
        ]
        return found[0] if len(found) == 1 else None

    def __repr__(self) -> str:
        X, kernel, _, _ = self._given
        shown = "'callable'" if callable(kernel) and not is_formula(kernel) else repr(kernel)
        return f"tensors.KernelMatrix(X of shape {np.shape(X)}, kernel={shown})"


class _Parts(NamedTuple):
    X: Tensor
    kernel: Template | Callable[..., Tensor]
    parameters: tuple[Tensor, ...] = ()
    diagonal: Any = None


def _checked(X: Any, kernel: Any, bandwidth: Any, diagonal: Any) -> _Parts:
    framework = framework_of(X, bandwidth, diagonal)
    X = as_tensor(framework, "X", X)
    if X.ndim == 1:
        X = X[:, None]
    if X.ndim == 0 or X.shape[-1] == 0:
        raise ValueError(f"X must have shape (..., N, d) or (N,), but has {tuple(X.shape)}.")
    is_default = isinstance(bandwidth, str) and as_scale("bandwidth", bandwidth)
    if callable(kernel) and not is_formula(kernel):
        if not is_default:
            raise ValueError("bandwidth has no effect on a callable kernel; build it into that.")
        # Its type stays as it is: such points may be the numbers of rows in a table.
        return _Parts(X, kernel, (), diagonal)
    if diagonal is not None:
        raise ValueError("diagonal is only for a kernel that is a function; leave it out.")
    X = in_type(framework, X, working_type(framework, X))
    if isinstance(kernel, Parametric):
        return _Parts(X, *kernel)

    name = None if is_formula(kernel) else kernel
    number = bandwidth if isinstance(bandwidth, int | float | np.number) else None
    if number is not None:
        number = as_number("bandwidth", number, positive=True)
    formula = kernel if name is None else formula_of(str(name), number)
    atoms = formula._atoms()
    open_places = [at for at, atom in enumerate(atoms) if getattr(atom, "_wants_median", False)]
    if name is not None and hasattr(formula, "bandwidth") and not is_default:
        open_places = [0] if number is None else []
    elif not (open_places or is_default):
        raise ValueError(f"bandwidth has no effect on the kernel {kernel!r}; leave it out.")
    if not open_places:
        return _Parts(X, Template(formula, (), None if name is None else (name, number)))

    if is_default:
        parameters = tuple(median_distance(framework, atoms[at], X) for at in open_places)
    else:
        parameters = (as_reals(framework, "bandwidth", bandwidth),) * len(open_places)
    for at, values in zip(open_places, parameters, strict=True):
        _require_columns(values, len(atoms[at]._read(X.shape[-1])))
        atoms[at] = dataclasses.replace(atoms[at], bandwidth=1.0)
    fields = tuple((at, "bandwidth") for at in open_places)
    return _Parts(X, Template(formula._with(iter(atoms)), fields), parameters)


def _require_columns(bandwidth: Tensor, count: int) -> None:
    if bandwidth.shape[-1] not in (1, count):
        raise ValueError(
            f"bandwidth has shape {tuple(bandwidth.shape)}, but the kernel reads {count} columns. "
            f"Give one number, or shape (..., {count}); or (..., 1) for one number in each member."
        )


def as_stack(
    A: Any, weights: Any = None, shift: Any = None, rng: Any = None, framework: Any = None
) -> Stack:
    """The framework is that of the first argument that has one, unless it is given."""
    if not isinstance(A, KernelMatrix):
        framework = framework or framework_of(A, weights, shift, rng)
        return Stack.of(framework, None, Operands(_square(framework, A), weights, shift))
    X, kernel, parameters, diagonal = A._parts()
    if isinstance(kernel, Template):
        framework = framework or framework_of(X, *parameters, weights, shift, rng)
        parameters = tuple(map(framework.asarray, parameters))
        operands = Operands(framework.asarray(X), weights, shift, None, parameters)
        return Stack.of(framework, kernel, operands)

    with framework_of(X).precisely():
        X, probe = _probed(kernel, X)
    framework = framework or framework_of(X, probe, weights, shift, rng)
    probe = as_tensor(framework, "The result of kernel(X1, X2)", probe)
    X = framework.asarray(X)
    if callable(diagonal):
        with framework.precisely(), framework.without_gradients():
            diagonal = diagonal(X)
    return Stack.of(framework, kernel, Operands(X, weights, shift, diagonal), probe)


def _probed(kernel: Callable[..., Tensor], X: Tensor) -> tuple[Tensor, Tensor]:
    """The points as the function is to get them, and its first entries."""
    if is_half(framework_of(X), X):
        with contextlib.suppress(RuntimeError):  # as when its own weights are in half precision
            return _probed(kernel, in_type(framework_of(X), X, "float32"))
    # Two points with one, so that a result of the wrong shape cannot pass for right.
    counts = (min(X.shape[-2], 2), min(X.shape[-2], 1))
    probe = kernel(X[..., : counts[0], :], X[..., : counts[1], :])
    shape = tuple(getattr(probe, "shape", ()))
    if shape[-2:] != counts:
        raise ValueError(
            f"kernel(X1, X2) returned shape {shape} for {counts[0]} and {counts[1]} points, but "
            "must return the whole block, (..., n, m)."
        )
    if not is_tensor(probe):
        raise TypeError(f"kernel(X1, X2) must return a dense array, got {type(probe).__name__}.")
    return X, probe


def _square(framework: Framework, A: Any) -> Tensor:
    if isinstance(A, _kernel_matrix.KernelMatrix):
        raise TypeError(
            "A is an rpcfast.KernelMatrix, which is for the main functions. Here, pass "
            "rpcfast.tensors.KernelMatrix(X)."
        )
    A = as_tensor(framework, "A", A)
    if A.ndim < 2 or A.shape[-1] != A.shape[-2]:
        raise ValueError(
            f"A must have shape (..., N, N), but has {tuple(A.shape)}. If these are data points, "
            "pass rpcfast.tensors.KernelMatrix(X)."
        )
    return A
