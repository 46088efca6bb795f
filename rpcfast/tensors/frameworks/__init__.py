"""Which framework some arrays belong to. Only this folder's files, and ``_torch_compile.py``, know
one from another."""

import functools
import importlib
import sys
from collections.abc import Callable
from typing import Any

import array_api_compat as compat
import numpy as np

from ._base import NUMPY, Framework

_FRAMEWORKS = {
    "._torch": compat.is_torch_array,
    "._jax": compat.is_jax_array,
    "._cupy": compat.is_cupy_array,
}
_PLAIN = (np.ndarray, np.generic, type(None), str, int, float, list, tuple)


def framework_of(*values: Any) -> Framework:
    """That of the first array which is not NumPy's. NumPy's arrays go with any framework."""
    for value in values:
        if not isinstance(value, _PLAIN) and (make := _maker_for(value)) is not None:
            return make(value)
    return NUMPY


def _maker_for(value: Any) -> Callable[[Any], Framework] | None:
    for name, is_its in _FRAMEWORKS.items():
        if is_its(value):
            return _module(name).framework_of
    if hasattr(value, "__array_namespace__") and hasattr(value, "__dlpack__"):
        return _by_the_standard
    return None


@functools.cache
def _module(name: str) -> Any:
    return importlib.import_module(name, __name__)


def _by_the_standard(array: Any) -> Framework:
    xp = array.__array_namespace__()
    return Framework(
        xp, array.device, array.device == xp.__array_namespace_info__().default_device()
    )


def may_compile() -> bool:
    """Whether ``torch.compile`` could be at work, on this function or on one that it calls."""
    return "torch._dynamo" in sys.modules


def is_compiling() -> bool:
    """Whether it is reading this code, and not running it."""
    return may_compile() and bool(sys.modules["torch"].compiler.is_compiling())
