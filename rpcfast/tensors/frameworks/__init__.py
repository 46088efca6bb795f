"""Which framework some arrays belong to. Only this folder's files, and ``_torch_compile.py``, know
one from another."""

import sys
from typing import Any

import array_api_compat as compat
import numpy as np

from ._base import NUMPY, Framework

_PLAIN = (np.ndarray, np.generic, type(None), str, int, float, list, tuple)


def framework_of(*values: Any) -> Framework:
    """That of the first array which is not NumPy's. NumPy's arrays go with any framework."""
    for value in values:
        if isinstance(value, _PLAIN):
            continue
        if compat.is_torch_array(value):
            from ._torch import Torch

            return Torch(value.device)
        if compat.is_jax_array(value):
            from ._jax import Jax

            return Jax.of(value)
        if compat.is_cupy_array(value):
            from ._cupy import CuPy

            return CuPy(value.device)
        if hasattr(value, "__array_namespace__") and hasattr(value, "__dlpack__"):
            xp = value.__array_namespace__()
            is_host = value.device == xp.__array_namespace_info__().default_device()
            return Framework(xp, value.device, is_host)
    return NUMPY


def may_compile() -> bool:
    """Whether ``torch.compile`` could be at work, on this function or on one that it calls."""
    return "torch._dynamo" in sys.modules


def is_compiling() -> bool:
    """Whether it is reading this code, and not running it."""
    return may_compile() and bool(sys.modules["torch"].compiler.is_compiling())
