"""Many small members in one native loop. Any that is in doubt is left to the main functions, which
know how to bear noise and how to word an error."""

from typing import Any, NamedTuple

import numpy as np

from .._base.call import LEAST_WORK, MOST_BYTES, Call
from .._base.native import core
from .._base.products import EPSILON
from .._base.typing import Array
from ..kernels.evaluate._kernel import Kernel
from ..matrices._matrix import flush_from
from ..matrices._passes import runs
from ._factor import Factor, Options
from ._pool import budgets_of


class Members(NamedTuple):
    """Each array has a row for each member."""

    data: Array
    weights: Array | None
    shift: Array | None
    parameters: tuple[Array, ...]
    #: But each key serves a run of ``per_key`` members.
    keys: Array
    per_key: int


def factor_small_members(
    members: Members, kernel: Kernel, options: Options, call: Call, out: Factor
) -> None:
    """Fill ``out``, where the columns of each F are contiguous. A member that is in doubt keeps the
    rank -1."""
    count, size, width = members.data.shape

    def work(some: slice) -> None:
        part = out
        if some.stop - some.start < count:
            part = Factor(*(None if array is None else array[some] for array in out))
        with np.errstate(all="ignore"):
            _factor_some(members, some, kernel, options, part)

    # The plain loop's flops run at a quarter of the rate of a product's.
    flops = 4 * size * (options.rank + 4) * (options.rank + kernel.flops + 30)
    step = max(1, min(int(LEAST_WORK / flops), MOST_BYTES // (8 * size * width)))
    call.each(work, runs(0, count, step))


def _factor_some(
    members: Members, some: slice, kernel: Kernel, options: Options, out: Factor
) -> None:
    data = members.data[some]
    count, size, _ = data.shape
    rank = options.rank
    is_fit: Any = True
    if kernel.has_coordinates and not core.all_finite(data.reshape(count * size, -1)):
        is_fit = np.isfinite(data).all(axis=(1, 2))
    if kernel.nonnegative is not None:
        is_fit &= (data[:, :, kernel.nonnegative] >= 0).all(axis=(1, 2))
    diagonals = _diagonals(kernel, data)
    if members.shift is not None:
        is_fit &= (members.shift[some] >= 0).all(axis=1) & (diagonals >= 0).all(axis=1)
        diagonals += members.shift[some]
    budgets = _budgets(members, some, size, options.greedy)
    weights = None
    if members.weights is not None:
        weights = np.array(np.broadcast_to(members.weights[some], (count, size)), float, order="C")
        is_fit &= ((weights >= 0) & (weights < np.inf)).all(axis=1)
        half = 2.0 ** -(np.frexp(weights.max(axis=1, keepdims=True))[1] // 2)
        weights = weights * half * half
        if not options.greedy:
            budgets = np.where(weights > 0, budgets / weights, np.inf)

    F = out.factor
    if F is None:
        F = np.empty((count, rank, size), kernel.dtype).swapaxes(1, 2)
    residuals = np.empty((count, size))
    out.rank[:] = is_fit - np.intp(1)
    source = kernel.source() if kernel.has_coordinates else kernel.source().array(data[0])
    rows = core.Rows(
        size,
        data[0] if kernel.has_coordinates else np.arange(size),
        diagonal=diagonals[0],
        weights=None if weights is None else weights[0],
        residual=residuals[0],
        factor=F[0],
    )
    basis = core.Basis(source, greedy=options.greedy)
    core.factor_stack(
        core.PlainLoop(basis, rows, budgets[0], out.pivots[0], rank, True),
        data[:, 0],
        diagonals,
        weights,
        budgets,
        -1.0 if options.rtol is None else options.rtol,
        flush_from(kernel.dtype),
        np.empty((2, rank + 1)),
        F[:, 0],
        residuals,
        out.pivots,
        out.rank,
        out.trace_error,
    )
    if out.residual_diagonal is not None:
        out.residual_diagonal[:] = residuals
    if out.rank.min() < rank:
        np.copyto(F, 0, where=np.arange(rank) >= out.rank[:, None, None])
    if options.rtol:  # a tolerance that is out of reach calls for a warning
        out.rank[(out.rank < rank) & (out.trace_error > options.rtol)] = -1
    if not kernel.surely_psd and _may_hide_entries(diagonals, out, rank):
        out.rank[_hides_entries(data, diagonals, residuals, F, out.rank, options)] = -1


def _diagonals(kernel: Kernel, data: Array) -> Array:
    count, size, dim = data.shape
    if not kernel.has_coordinates:
        return np.array(data.diagonal(axis1=1, axis2=2), float, order="C")
    if kernel.constant_diagonal is not None:
        return np.full((count, size), float(kernel.dtype.type(kernel.constant_diagonal)))
    return (
        kernel.diagonal(np.ascontiguousarray(data).reshape(-1, dim))
        .reshape(count, size)
        .astype(float)
    )


def _budgets(members: Members, some: slice, size: int, greedy: bool) -> Array:
    parts = []
    member = some.start
    while member < some.stop:
        stack, place = divmod(member, members.per_key)
        count = min(some.stop - member, members.per_key - place)
        parts.append(budgets_of(members.keys[stack], (count, size), greedy, place))
        member += count
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _may_hide_entries(diagonals: Array, out: Factor, rank: int) -> bool:
    least = core.ROUNDING_FLOOR * EPSILON["f"]
    return bool(out.rank.min() < rank or out.trace_error.min() <= least or not diagonals.all())


def _hides_entries(
    A: Array, diagonals: Array, residuals: Array, F: Array, ranks: Any, options: Options
) -> Array:
    """Pivoting takes a row whose residual is 0 to have no other entries left. This marks the
    members in which such a row has."""
    floors = core.ROUNDING_FLOOR * float(np.finfo(A.dtype).eps) * diagonals
    is_hiding = np.zeros(len(A), bool)
    members, rows = np.nonzero(diagonals == 0)
    is_hiding[members[A[members, rows].any(axis=1) | A[members, :, rows].any(axis=1)]] = True
    has_ended = (ranks >= 0) & (options.rank < A.shape[1]) & (residuals <= floors).all(axis=1)
    has_ended |= (ranks >= 0) & (ranks < options.rank) & (options.rtol is None)
    (ended,) = has_ended.nonzero()
    if len(ended):
        remainder = np.abs(A[ended] - F[ended] @ F[ended].swapaxes(1, 2))
        np.einsum("bii->bi", remainder)[:] = 0  # which lacks any shift
        roots = np.sqrt(4 * residuals[ended] + 100 * floors[ended].max(axis=1, keepdims=True))
        is_hiding[ended] |= ~(remainder <= roots[:, :, None] * roots[:, None, :]).all(axis=(1, 2))
    return is_hiding
