"""Type aliases."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
#: Anything that ``numpy.random.default_rng`` takes.
Seed: TypeAlias = Any
#: Some points in working form: a NumPy array with contiguous rows, or a CSR array.
Tile: TypeAlias = Any
#: One value or row per point: a NumPy array, or a lazy Dask array if the points are on Dask.
PerRow: TypeAlias = Any
