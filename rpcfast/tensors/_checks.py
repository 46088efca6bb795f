"""Whether each member was fit to be factored: found on the device, and explained on the host."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._base.convert import require_finite, require_nonnegative
from .._base.errors import NotPSDError
from .._base.typing import Array
from ..kernels._elementary import Elementary
from ..kernels.evaluate._records import advice_on_lengths
from ..kernels.evaluate._symmetry import check_square
from ..matrices._points import spread_rows
from ..matrices._weights import weight_tile
from ._entries import Entries
from ._factor import Factor
from ._stack import Template
from .frameworks._base import Tensor

#: Beside a row's diagonal entry or the mean one: how far noise, as the pivots have magnified it,
#: may put an entry from what F makes of it. Half precision may do more.
MOST_NOISE = 1e-2
#: The largest diagonal entry must leave room for residuals at the rounding floor.
_RANGES = {"float32": (1e-33, 1e38), "float64": (1e-270, 1e290)}


class Evidence(NamedTuple):
    #: (B, N): the diagonal as it was given, and the residual before it was cut off at 0.
    diagonal: Tensor
    residual: Tensor


class _Sample(NamedTuple):
    """Some pivots and some other rows, whose entries are compared with FFᵀ."""

    rows: Tensor
    block: Tensor
    remainder: Tensor
    #: True where that is more than the residual diagonal allows.
    is_too_large: Tensor
    #: True where the kernel does not give the diagonal that was given.
    is_mismatched: Tensor


def soundness(entries: Entries, found: Factor, evidence: Evidence) -> Tensor:
    """(B,), True for each member that is fit."""
    xp = entries.xp
    diagonal, residual = evidence
    peak = xp.max(diagonal, axis=1, keepdims=True)
    least, most = _range(entries)
    is_fit = xp.isfinite(residual) & (diagonal >= -_rounding(entries) * peak)
    is_fit &= (peak == 0) | ((peak >= least) & (peak <= most))
    for values in (entries.weights, entries.shift):
        if values is not None:
            is_fit &= (values >= 0) & (values < math.inf)
    kernel = entries.stack.layout.kernel
    if kernel is not None:
        is_fit &= _are_points_fit(entries)
    if isinstance(kernel, Template):
        for (_, field), values in zip(kernel.fields, entries.parameters, strict=True):
            is_in_range = values >= 0 if field in ("value", "offset") else values > 0
            is_fit &= xp.all(is_in_range & (values < math.inf), axis=1, keepdims=True)
        return xp.all(is_fit, axis=1)
    scales = _scales(entries, diagonal)
    is_fit &= residual >= -max(MOST_NOISE, 32 * entries.coarseness) * scales
    sample = _sample(entries, found, evidence, scales)
    is_odd = xp.any(sample.is_too_large, axis=2) | sample.is_mismatched
    return xp.all(is_fit, axis=1) & ~xp.any(is_odd, axis=1)


def _range(entries: Entries) -> tuple[float, float]:
    """Of the largest diagonal entry. The trace must not overflow either."""
    least, most = _RANGES[entries.stack.layout.dtype]
    return least, most / (4 * entries.size)


def _rounding(entries: Entries) -> float:
    """The share of the largest entry that centring a matrix can leave in place of a 0."""
    return max(64 * float(entries.xp.finfo(entries.dtype).eps), 1e-11)


def _nonnegative_columns(entries: Entries) -> Array | None:
    kernel = entries.stack.layout.kernel
    is_template = isinstance(kernel, Template)
    return kernel.formula._nonnegative(entries.data.shape[2]) if is_template else None  # type: ignore[union-attr]


def _are_points_fit(entries: Entries) -> Tensor:
    """(B, N). A row's least and greatest show a NaN, and need no temporary of X's size."""
    xp = entries.xp
    X = entries.data
    if not isinstance(entries.stack.layout.kernel, Template):  # a function may have a use for NaN
        return xp.ones(X.shape[:2], dtype=xp.bool, device=entries.framework.device)
    is_fit = xp.isfinite(xp.min(X, axis=2)) & xp.isfinite(xp.max(X, axis=2))
    if (columns := _nonnegative_columns(entries)) is not None:
        is_fit &= (
            xp.min(xp.take(X, entries.framework.asarray(np.flatnonzero(columns)), axis=2), axis=2)
            >= 0
        )
    return is_fit


def _scales(entries: Entries, diagonal: Tensor) -> Tensor:
    xp = entries.xp
    if entries.shift is not None:
        diagonal = diagonal + entries.working(entries.shift)
    return xp.maximum(diagonal, xp.mean(diagonal, axis=1, keepdims=True))


def _sample(entries: Entries, found: Factor, evidence: Evidence, scales: Tensor) -> _Sample:
    xp = entries.xp
    framework = entries.framework
    count = min(32, max(4, entries.size // 8))
    others = framework.asarray(spread_rows(entries.size, count), found.pivots.dtype)
    others = xp.broadcast_to(others, (entries.count, others.shape[0]))
    rows = xp.concat([found.pivots[:, :: found.pivots.shape[1] // count + 1], others], axis=1)
    block = entries.among(rows)
    F = framework.take(xp.matrix_transpose(found.factor), rows[:, None, :], 2)
    remainder = block - xp.matrix_transpose(F) @ F
    if entries.shift is not None:
        shift = entries.working(framework.take(entries.shift, rows, 1))[:, :, None]
        remainder += xp.where(rows[:, :, None] == rows[:, None, :], shift, 0.0)
    noise = max(MOST_NOISE, 8 * entries.coarseness) * framework.take(scales, rows, 1)
    overshoot = xp.abs(xp.min(evidence.residual, axis=1, keepdims=True))
    roots = xp.sqrt(4 * (xp.abs(framework.take(evidence.residual, rows, 1)) + overshoot) + noise)
    is_too_large = ~(xp.abs(remainder) <= roots[:, :, None] * roots[:, None, :])
    mismatch = xp.linalg.diagonal(block) - framework.take(evidence.diagonal, rows, 1)
    return _Sample(rows, block, remainder, is_too_large, xp.abs(mismatch) > noise)


def explain(entries: Entries, found: Factor, evidence: Evidence, member: int) -> None:
    """Raise what the main functions would of a member that is not fit."""

    def own(array: Tensor) -> Array:
        return entries.framework.to_numpy(array[member, ...])

    kernel = entries.stack.layout.kernel
    dtype = entries.stack.layout.dtype
    advice = ""
    if isinstance(kernel, Template):
        _explain_points(entries, own(_are_points_fit(entries)), member)
        formula = kernel.filled([own(values) for values in entries.parameters])
        if any(a._profile().normed for a in formula._atoms() if isinstance(a, Elementary)):
            advice = advice_on_lengths(dtype)
    for name, values in (("shift", entries.shift), ("weights", entries.weights)):
        if values is not None:
            weight_tile(name, own(values), 0)
    diagonal, residual = map(own, evidence)
    cause = "A contains" if kernel is None else "The kernel gave"
    _require_finite(diagonal, cause + " {} in the diagonal, at row {}", dtype, advice)
    if diagonal.min() < -_rounding(entries) * max(diagonal.max(), 0):
        raise NotPSDError(
            "A is not Hermitian positive semidefinite: the diagonal entry of row "
            f"{diagonal.argmin()} is {diagonal.min():.6g}, and must be real and not negative."
        )
    least, most = _range(entries)
    if diagonal.max() and not least <= diagonal.max() <= most:
        raise ValueError(
            f"The largest diagonal entry of A is {diagonal.max():g}, which is too near the end of "
            f"the range of {dtype}. Rescale A."
        )
    _require_finite(residual, cause + " NaN or inf in row {1}", dtype)
    scales = _scales(entries, evidence.diagonal)
    _explain_sample(_Sample(*map(own, _sample(entries, found, evidence, scales))), diagonal, cause)
    row = (residual / own(scales)).argmin()
    raise NotPSDError(
        f"A is not positive semidefinite, or not symmetric: the residual diagonal of row {row} "
        f"fell to {residual[row]:.3g}, which noise in the entries cannot explain. Check the matrix "
        "or kernel. In single precision, compute distances by differences, or use a built-in one."
    )


def _explain_points(entries: Entries, is_fit: Array, member: int) -> None:
    if not is_fit.all():
        row = int(is_fit.argmin())
        point = entries.framework.to_numpy(entries.data[member, row : row + 1, :])
        require_finite("X", np.ascontiguousarray(point), row)
        require_nonnegative("X", point, _nonnegative_columns(entries), [row])  # type: ignore[arg-type]


def _require_finite(values: Array, message: str, dtype: Any, advice: str = "") -> None:
    if not np.isfinite(values).all():
        row = np.isfinite(values).argmin()
        where = message.format("NaN" if np.isnan(values[row]) else "inf", row)
        raise ValueError(f"{where}; every entry must be finite in {dtype}.{advice}")


def _explain_sample(sample: _Sample, diagonal: Array, cause: str) -> None:
    rows, block, remainder, is_too_large, is_mismatched = sample
    if not np.isfinite(block).all():
        row = rows[np.isfinite(block).all(axis=1).argmin()]
        raise ValueError(f"{cause} NaN or inf in row {row}; every entry must be finite.")
    if is_mismatched.any():
        at = is_mismatched.argmax()
        raise ValueError(
            f"The diagonal entry of row {rows[at]} was taken to be {diagonal[rows[at]]:.6g}, but "
            f"the kernel gives {block[at, at]:.6g} among other points. Check diagonal=, and that "
            "an entry depends on its two points alone. In single precision, compute distances by "
            "differences, or use a built-in kernel."
        )
    check_square(block, rows, MOST_NOISE * float(diagonal.mean()))
    if is_too_large.any():
        i, j = np.argwhere(is_too_large)[0]
        raise NotPSDError(
            f"A is not positive semidefinite: the residual has an entry of size "
            f"{abs(remainder[i, j]):.3g} between row {rows[i]} and row {rows[j]}, whose own "
            f"residuals are only {remainder[i, i]:.3g} and {remainder[j, j]:.3g}."
        )
