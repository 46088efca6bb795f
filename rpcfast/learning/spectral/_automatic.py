"""The embedding for the estimator, which is that of the whole graph unless the user has limited the
landmarks. As in scikit-learn, the graph has no self-loops."""

import numpy as np

from ..._base.costs import DENSE_GRAPH_ROWS
from ..._base.products import mirrored
from ...matrices._matrix import Matrix
from .._bandwidth import check_bandwidth
from .._enough import (
    TOLERANCE,
    WHOLE_ROWS,
    at_rank,
    first_factor,
    formed,
    stands_for_whole,
    until_settled,
)
from .._fit import Fit
from .._pivoting import Pivoting
from ._embedding import Embedding, report
from ._loopless import embed_all_rows, embed_without_loops


def embed_as_whole(matrix: Matrix, pivoting: Pivoting, width: int) -> Embedding | None:
    """None if the whole graph is needed, and its affinities may be negative or not symmetric."""
    can_form = matrix.kernel.constant_diagonal is not None
    most_rows = min(DENSE_GRAPH_ROWS * (pivoting.rank or 0), WHOLE_ROWS)
    if can_form and pivoting.by_rule and matrix.size <= most_rows:
        pivoting = at_rank(pivoting, matrix.size)
    if not stands_for_whole(matrix, pivoting):
        fit = Fit(matrix, pivoting)
        # A graph can be positive semidefinite by a heavy diagonal, and yet of no low rank.
        if fit.by_rule and not matrix.kernel.has_coordinates and fit.sampled_error() > 0.5:
            return None
        return report(embed_without_loops(fit, width))

    if matrix.size <= WHOLE_ROWS:
        factor = first_factor(matrix, pivoting)
        if factor.trace_error <= TOLERANCE and factor.rank >= width:
            found = embed_without_loops(Fit.on(matrix, factor), width)
            if _is_enough(found):
                return report(found)
        if not can_form:
            return None
        lower = formed(matrix, copies=2, is_graph=True)
        if lower is not None:
            found = embed_all_rows(matrix, mirrored(lower), width)
            if found.guessed > TOLERANCE * matrix.size:
                check_bandwidth(matrix, factor, factor.trace_error)
            return report(found, guesses=False)
    found = until_settled(
        matrix.size,
        lambda rank: embed_without_loops(Fit(matrix, at_rank(pivoting, rank)), width),
        lambda found, rank: (
            (pivoting.is_adaptive and len(found.pivots) < rank) or _is_enough(found)
        ),
        _change,
        2 * width,
    )
    return report(found, guesses=False)


def _is_enough(found: Embedding) -> bool:
    """Dropping the diagonal moves each eigenvalue by about 1 / N, which the search among vectors of
    low rank follows only where that is a small share of it."""
    error = max(found.left_out, 1 / len(found.rows))
    return not found.guessed and error <= TOLERANCE * found.eigenvalues[-1]


def _change(earlier: Embedding, later: Embedding) -> float:
    """Clusters rest on the eigenvalues' distances from 1. A guessed row counts as changed."""
    scale = max(1 - later.eigenvalues[-1], TOLERANCE)
    moved = np.abs(later.eigenvalues - earlier.eigenvalues).max() / scale
    return float(max(moved, later.guessed / len(later.rows)))
