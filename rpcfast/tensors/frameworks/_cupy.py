"""CuPy."""

import contextlib
from typing import Any

import array_api_compat.cupy
from cupyx.scipy.linalg import solve_triangular

from ..._base.typing import Array
from ._base import Framework, Tensor


class CuPy(Framework):
    def __init__(self, device: Any) -> None:
        super().__init__(array_api_compat.cupy, device, False)

    def to_numpy(self, array: Tensor) -> Array:
        found: Array = array.get()
        return found

    def precisely(self) -> contextlib.AbstractContextManager[Any]:
        """CuPy works on the current device, and has TF32 only if the environment asks for it."""
        return self.xp.cuda.Device(self.device.id)

    def put(self, array: Tensor, index: Tensor, values: Tensor) -> Tensor:
        others = self.xp.ix_(*map(self.arange, array.shape))[:-1]
        array[(*others, index)] = values
        return array

    def solve_lower(self, L: Tensor, right: Tensor) -> Tensor:
        pairs = zip(L, right, strict=True)
        return self.xp.stack([solve_triangular(*pair, lower=True) for pair in pairs])


def framework_of(array: Tensor) -> CuPy:
    return CuPy(array.device)
