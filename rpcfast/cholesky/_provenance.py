"""What a result notes of its matrix and its race, and the checks of those before it goes on."""

from typing import Any, NamedTuple

import numpy as np

from .._base.native import core
from .._base.products import matmul, squared_norms
from .._base.typing import Array
from ..matrices._matrix import Matrix
from ..matrices._points import spread_rows
from ._selection import Selection

_NO_KEYS = np.empty((0, 2), np.uint64)
#: A file holds a signature as a signed integer.
_MODULUS = 2**63
#: The pivots whose entries are read again, and the other rows in which they are.
_PROBED_PIVOTS = 8
_PROBED_ROWS = 24


class History(NamedTuple):
    """Of a race."""

    rule: str
    #: A row for each key that has drawn budgets for these pivots. The last is the present one.
    keys: Array
    #: How many of the first pivots were there before the present budgets.
    untimed: int


def provenance(matrix: Matrix, history: History | None) -> dict[str, Any]:
    """Those fields of a `Selection`."""
    rule, keys, untimed = history or ("", _NO_KEYS, 0)
    return {
        "_size": matrix.size,
        "_signature": _signature(matrix),
        "_shift_signature": _shift_signature(matrix),
        "_weight_signature": _weight_signature(matrix),
        "_raced_by": rule,
        "_keys": keys,
        "_untimed": untimed,
    }


def _signature(matrix: Matrix) -> int | None:
    """Of the points; or of an explicit matrix's diagonal, to 24 bits, since it may have been
    computed again."""
    if not matrix.kernel.has_coordinates:
        return core.rough_signature(matrix.diagonal) % _MODULUS
    return None if matrix.points.signature is None else matrix.points.signature % _MODULUS


def _shift_signature(matrix: Matrix) -> int:
    return 0 if matrix.shift is None else matrix.signature_of(matrix.shift) % _MODULUS


def _weight_signature(matrix: Matrix) -> int:
    return matrix.signature_of(matrix.weights) % _MODULUS if matrix.is_weighted else 0


def is_steered_alike(earlier: Selection, matrix: Matrix, rule: str) -> bool:
    return earlier._raced_by == rule and earlier._weight_signature == _weight_signature(matrix)


def require_same_matrix(earlier: Selection, matrix: Matrix) -> None:
    """By all that can be told without reading a point."""
    then = earlier._kernel
    now = matrix.kernel
    size = len(earlier.factor) if hasattr(earlier, "factor") else earlier._size
    if size is None and not then.has_coordinates:
        size = then.dim
    pivots = earlier.pivots
    if size not in (None, matrix.size) or ((pivots < 0) | (pivots >= matrix.size)).any():
        raise _other_matrix(f"that had {size or 'more'} rows, and A has {matrix.size}")
    if len(np.unique(pivots)) < len(pivots):
        raise ValueError("start has a repeated pivot, so it is not a result as it was returned.")
    if then.dtype != now.dtype:
        raise _other_matrix(f"that was {then.dtype}, and A is {now.dtype}")
    if then.has_coordinates != now.has_coordinates:
        raise _other_matrix("only one of the two is a KernelMatrix")
    if then.formula is not None and now.formula is not None and then.formula != now.formula:
        raise _other_matrix(f"that had the kernel {then.formula!r}, and A has {now.formula!r}")
    if (earlier._shift_signature or 0) != _shift_signature(matrix):
        raise _other_matrix("it had another shift")
    signatures = {earlier._signature, _signature(matrix)}
    if len(signatures - {None}) > 1:
        raise _other_matrix(
            "it had other points" if now.has_coordinates else "it had another diagonal"
        )


def require_same_diagonal(earlier: Selection, among_pivots: Matrix) -> None:
    if not earlier.rank:
        return
    L = earlier.cholesky
    diagonal = among_pivots.diagonal
    share = max(core.asymmetry_limit(L.real.itemsize), 2 * among_pivots.kernel.coarseness)
    if (np.abs(squared_norms(L) - diagonal) > share * diagonal).any():
        raise _other_matrix("it had another diagonal")


def probe_entries(matrix: Matrix, pivots: Array, L: Array, factor: Array | None) -> int:
    """Compare a few of the entries that an earlier result stands for. Returns their number."""
    some = spread_rows(len(pivots), _PROBED_PIVOTS)
    rows = pivots[some]
    F = L[some]
    if factor is not None:
        rows = np.union1d(rows, spread_rows(matrix.size, _PROBED_ROWS))
        F = factor[rows]
    require_entries(matrix, rows, F, pivots[some], L[some])
    return len(rows) * len(some)


def require_entries(matrix: Matrix, rows: Array, F: Array, pivots: Array, L: Array) -> None:
    """Raise unless A[rows, pivots] is FLᴴ, off the diagonal. F and L are just their rows."""
    kernel = matrix.kernel
    both = matrix.restricted(np.concatenate([rows, pivots]))
    points = both.points.read(np.arange(both.size))
    found = kernel.block(points[: len(rows)], points[len(rows) :])
    expected = matmul(F, L.conj().T)
    roots = np.sqrt(both.diagonal)
    share = max(core.asymmetry_limit(L.real.itemsize), 2 * kernel.coarseness)
    tolerance = share * np.outer(roots[: len(rows)], roots[len(rows) :]) + kernel.mirror_slack
    differs = (np.abs(found - expected) > tolerance) & (rows[:, None] != pivots)
    # Noise may make A asymmetric, and the earlier call may have read either side. By columns, the
    # other side is dear, so it is read a row at a time.
    for row in np.flatnonzero(differs.any(axis=1))[:_PROBED_ROWS]:
        mirror = kernel.block(points[len(rows) :], points[row : row + 1])[:, 0].conj()
        wrong = differs[row] & (np.abs(mirror - expected[row]) > tolerance[row])
        if wrong.any():
            j = wrong.argmax()
            raise _other_matrix(
                f"its entry [{rows[row]}, {pivots[j]}] was {expected[row, j]:.6g}, and that of A "
                f"is {found[row, j]:.6g}"
            )


def _other_matrix(evidence: str) -> ValueError:
    return ValueError(
        f"start is a result of another matrix: {evidence}. To take its rows first, pass "
        "start=earlier.pivots."
    )
