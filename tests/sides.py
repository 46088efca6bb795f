"""Where a tensor can lie, and so which mechanism factors it. Sides on a GPU have the mark `gpu`."""

import copy
import dataclasses
import importlib.util
from collections.abc import Callable

import array_api_compat
import numpy as np
import pytest

from rpcfast import tensors
from rpcfast.tensors._driver import factor
from rpcfast.tensors._factor import Options
from rpcfast.tensors._kernel_matrix import as_stack
from rpcfast.tensors.frameworks import framework_of


@dataclasses.dataclass
class Side:
    name: str
    #: From a NumPy array, and back.
    given: Callable
    back: Callable = np.asarray
    #: Whether arrays in host memory are to take the rounds all the same.
    forces_rounds: bool = False

    @property
    def xp(self):
        return array_api_compat.array_namespace(self.given(np.zeros(1)))

    def framework(self):
        framework = copy.copy(framework_of(self.given(np.zeros(1))))
        framework.is_host &= not self.forces_rounds
        return framework

    def tensors(self, A, rank, *, rule="rpcholesky", framework=None, **options):
        if not (self.forces_rounds or framework):
            return tensors.pivoted_cholesky(A, rank, rule=rule, **options)
        rng, rtol = options.pop("rng", None), options.pop("rtol", None)
        stack = as_stack(A, **options, framework=framework or self.framework())
        return factor(stack, Options(rank, rule, rtol, None, True), rng)

    def factor(self, A, rank, **options):
        """From NumPy arrays to NumPy arrays. A pair is the points and their kernel."""
        A = tensors.KernelMatrix(self.given(A[0]), A[1]) if type(A) is tuple else self.given(A)
        arrays = {k: self.given(v) for k, v in options.items() if isinstance(v, np.ndarray)}
        return tensors.Factor(*map(self.back, self.tensors(A, rank, **options | arrays)))


def side(name):
    library, _, place = name.partition("-")
    forces_rounds = place == "rounds"
    if library == "numpy":
        return Side(name, np.asarray, forces_rounds=forces_rounds)
    module = importlib.import_module({"strict": "array_api_strict"}.get(library, library))
    if library == "strict":
        away, home = module.Device("device1"), module.Device("CPU_DEVICE")
        return Side(
            name,
            lambda array: module.asarray(array, device=away),
            lambda array: np.from_dlpack(array.to_device(home)),
        )
    if library == "torch":
        device = "cuda" if place == "gpu" else "cpu"
        return Side(
            name,
            lambda array: module.as_tensor(np.array(array), device=device),
            lambda tensor: tensor.numpy(force=True),
            forces_rounds,
        )
    if library == "jax":
        module.config.update("jax_enable_x64", True)
        module.config.update("jax_disable_most_optimizations", place != "gpu")  # for time
        device = module.devices("gpu" if place == "gpu" else "cpu")[0]
        return Side(name, lambda array: module.device_put(array, device), np.asarray, forces_rounds)
    return Side(name, module.asarray, module.asnumpy)


def _marked(name):
    library, _, place = name.partition("-")
    if place == "gpu":  # it is never skipped: a missing library or device is a failure
        return pytest.param(name, marks=pytest.mark.gpu)
    if library == "strict" and np.__version__.startswith("1."):
        return pytest.param(name, marks=pytest.mark.skip(reason="its devices need NumPy 2"))
    is_missing = library != "strict" and importlib.util.find_spec(library) is None
    return pytest.param(name, marks=pytest.mark.skipif(is_missing, reason=f"needs {library}"))


def among(*names):
    """Parameters for the fixture ``side``."""
    return pytest.mark.parametrize("side", [_marked(name) for name in names], indirect=True)


TORCH = ("torch", "torch-rounds", "torch-gpu")
JAX = ("jax", "jax-rounds", "jax-gpu")
#: JAX compiles each shape anew, so it gets fewer cases.
EAGER = ("numpy", "numpy-rounds", "strict", *TORCH, "cupy-gpu")
ALL = (*EAGER, *JAX)
