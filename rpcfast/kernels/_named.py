"""The kernels that have names."""

import dataclasses
import math
from functools import cached_property
from typing import Any

import numpy as np

from .._base.arguments import as_choice, as_integer, as_number
from .._base.native import core
from .._base.products import as_real, double_dtype, real_dtype, squared_norms
from .._base.typing import Array, Tile
from ._distances import distances, inner_products, scaled, sparse_sizes
from ._kernel import Kernel

OF_DISTANCE = ("gaussian", "laplace", "matern")
NAMES = (*OF_DISTANCE, "linear", "polynomial")


@dataclasses.dataclass(eq=False)
class NamedKernel(Kernel):
    """A function of s = Σ |w (x - y)|^p or s = Σ (w x) conj(w y); the weights w hold σ."""

    name: str
    bandwidth: float | Array
    nu: float
    degree: int
    offset: float
    dim: int
    point_dtype: np.dtype[Any]
    sparse: bool

    trusted = True

    def __post_init__(self) -> None:
        as_choice("kernel", self.name, NAMES)
        if self.name == "matern" and as_number("nu", self.nu) not in (0.5, 1.5, 2.5):
            raise ValueError(f"nu must be 0.5, 1.5 or 2.5, got {self.nu!r}.")
        polynomial = self.name == "polynomial"
        self.nu = float(self.nu) if self.name == "matern" else 1.5
        # A fractional degree or a negative offset would not be positive semidefinite.
        self.degree = as_integer("degree", self.degree) if polynomial else 1
        if self.degree > 10_000:
            raise ValueError(f"degree must be at most 10,000, got {self.degree}.")
        self.offset = as_number("offset", self.offset) if polynomial else 0.0
        self.unit_diagonal = self.name in OF_DISTANCE
        self.native = not self.sparse and self.point_dtype.kind != "c"
        self.dtype = real_dtype(self.point_dtype) if self.unit_diagonal else self.point_dtype

    @property
    def power(self) -> int:
        return 1 if self.name == "laplace" else 2

    @property
    def flops(self) -> float:
        return 500 if self.sparse else super().flops * (1 if self.native else 8)

    @cached_property
    def weights(self) -> Array:
        squared = {"gaussian": 0.5, "matern": 2 * self.nu}.get(self.name, 1)
        weights = np.empty(self.dim, real_dtype(self.point_dtype))
        weights[:] = 1 if self.name == "linear" else math.sqrt(squared) / self.bandwidth
        return weights

    def source(self) -> "core.Source":
        if not self.native:
            return super().source()
        family = {"matern": f"matern{self.nu}", "linear": "polynomial"}.get(self.name, self.name)
        return (
            super().source().builtin(core.FAMILIES[family], self.weights, self.degree, self.offset)
        )

    def diagonal(self, tile: Tile) -> Array:
        if self.unit_diagonal:
            return np.ones(tile.shape[0])
        with np.errstate(all="ignore"):
            points = scaled(tile, self.weights)
            return self._profile(sparse_sizes(points, 2) if self.sparse else squared_norms(points))

    def block(self, tile: Tile, landmarks: Tile) -> Array:
        if self.native:
            return super().block(tile, landmarks)
        if self.unit_diagonal and self.power == 2 and not self.sparse:
            return self._on_real_parts.block(as_real(tile), as_real(landmarks))
        with np.errstate(all="ignore"):
            if self.unit_diagonal:
                values = distances(tile, landmarks, self.weights, self.power)
            else:
                values = inner_products(tile, landmarks, self.weights)
            return self.checked(self._profile(values), tile, landmarks, "the kernel")

    @cached_property
    def _on_real_parts(self) -> "NamedKernel":
        """A Euclidean distance between complex points is one between real points."""
        bandwidth = np.repeat(np.broadcast_to(self.bandwidth, self.dim), 2)
        return dataclasses.replace(
            self, bandwidth=bandwidth, dim=2 * self.dim, point_dtype=self.dtype
        )

    def _profile(self, s: Array) -> Array:
        if not self.unit_diagonal:
            return (s + self.offset) ** self.degree
        if self.name != "matern":
            return np.exp(-s)
        r = np.sqrt(np.minimum(s, 1e6))
        return np.exp(-r) * (1 + (self.nu > 1) * r + (self.nu > 2) * r * r / 3)

    def in_double(self) -> "NamedKernel":
        return dataclasses.replace(self, point_dtype=double_dtype(self.point_dtype))
