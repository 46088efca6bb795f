"""The estimators' way with a few rows: all of them are landmarks, and the kernel matrix is formed.

A pivoted factor of nearly full rank, and its Gram matrix, cost several times what the answer needs.
"""

from typing import Any

import numpy as np

from .._base.costs import worth_a_factor
from .._base.memory import allocate_if_roomy
from .._base.typing import Array
from ..cholesky._approximation import Approximation
from ..linalg._formed import fill_lower
from ..matrices._matrix import Matrix
from ._bandwidth import LINKED, check_formed
from ._pivoting import Pivoting


def formed_if_cheaper(
    matrix: Matrix, pivoting: Pivoting, slack: int = 1, is_graph: bool = False
) -> Array | None:
    """The lower triangle of a native kernel's matrix, if it has at most ``slack`` times as many
    rows as the rank allows, unless a short factor turns out to hold all of it."""
    kernel = matrix.kernel
    by_default = pivoting.by_rule and pivoting.pivots == "rpcholesky"
    if not (by_default and kernel.native and kernel.surely_psd and matrix.dtype == np.float64):
        return None
    if not isinstance(pivoting.rank, int) or matrix.size > slack * pivoting.rank:
        return None
    probe = short_factor(matrix, worth_a_factor(matrix.size))
    if probe.stop_reason == "exhausted":
        return None
    out = allocate_if_roomy((matrix.size, matrix.size), matrix.dtype, copies=2)
    if out is None:
        return None
    fill_lower(matrix, out, is_graph)
    if not is_graph:
        check_formed(matrix, probe, out, LINKED)
    return out


def short_factor(matrix: Matrix, rank: int) -> Approximation:
    """To try before A is formed. It checks the entries, and draws on no seed of the user's."""
    return Pivoting(rank, rng=0).factor(matrix, keep=True).approximation()


def all_as_landmarks(matrix: Matrix) -> dict[str, Any]:
    """What every model holds."""
    rows = np.arange(matrix.size)
    return {
        "pivots": rows,
        "_kernel": matrix.kernel.for_new_points(),
        "_landmarks": matrix.points.read(rows),
        "_names": matrix.names,
        "trace_error": 0.0,
    }
