"""The derivatives of a factor whose pivots are held constant.

F = C L⁻ᵀ, for C = A[:, S] and LLᵀ = C[S]. With F₀ and L₀ the values that were found, that is
G R⁻ᵀ, for G = F₀ + δC L₀⁻ᵀ and RRᵀ = I + L₀⁻¹ δC[S] L₀⁻ᵀ. Here δC is C less a detached copy: it
is 0, but has C's derivatives. So the value is F₀ exactly, derivatives of every order are right, and
the one Cholesky factor is that of the identity, which no noise in the entries can make fail.
"""

import functools
import math

from ._entries import entries_of
from ._factor import Factor
from ._stack import Stack
from .frameworks._base import Framework, Tensor

#: One row shows only a part of the noise.
_MARGIN = 16


def may_differentiate(stack: Stack) -> bool:
    operands = stack.operands
    arrays = (operands.data, operands.weights, operands.shift, stack.probe, *operands.parameters)
    return stack.framework.may_differentiate(*arrays)


def with_gradients(stack: Stack, found: Factor) -> Factor:
    """``found`` has the batch as one axis."""
    framework = stack.framework
    with framework.precisely():
        entries = entries_of(stack, False)
        shift = None if entries.shift is None else entries.working(entries.shift)
        moving = (entries.mirrored_rows(found.pivots), entries.diagonal(), shift)
        rebuild = functools.partial(_rebuilt, framework, not entries.surely_psd)
        rebuilt: Factor = framework.with_derivatives(
            rebuild, found, *moving, entries.scaled_weights()
        )
    return rebuilt


def _rebuilt(
    framework: Framework,
    may_be_noisy: bool,
    found: Factor,
    C: Tensor,
    diagonal: Tensor,
    shift: Tensor,
    weights: Tensor,
) -> Factor:
    """F and C are transposed here: (B, k, N)."""
    xp = framework.xp

    def change(array: Tensor) -> Tensor:
        return array - framework.detached(array)

    F = found.factor.mT
    pivots = found.pivots
    is_real = framework.arange(pivots.shape[1]) < found.rank[:, None]
    is_inside = is_real[:, :, None] & is_real[:, None, :]
    identity = xp.eye(pivots.shape[1], dtype=F.dtype, device=framework.device)
    if shift is not None:
        is_own = pivots[:, :, None] == framework.arange(F.shape[2])
        C = C + xp.where(is_own, shift[:, None, :], 0.0)
        diagonal = diagonal + shift
    L = xp.where(is_inside, framework.take(F, pivots[:, None, :], 2).mT, identity)
    damping = None
    if may_be_noisy:
        damping = _damping(framework, F, L, framework.detached(diagonal), is_real)

    def solve(right: Tensor) -> Tensor:
        solved = framework.solve_lower(L, right)
        return solved if damping is None else damping @ solved

    # Under a trace, a bad member has no rank and NaN in F. That must reach its gradient too.
    spoiled = 1 + 0 * found.trace_error[:, None, None]
    moved = solve(xp.where(is_real[:, :, None] | xp.isnan(spoiled), change(C), 0.0)) * spoiled
    among = xp.where(is_inside, framework.take(moved, pivots[:, None, :], 2), 0.0)
    inner = solve(among.mT)
    F = framework.solve_lower(xp.linalg.cholesky(identity + (inner + inner.mT) / 2), F + moved)

    residual = found.residual_diagonal + change(diagonal - xp.sum(xp.square(F), axis=1))
    left, whole = (
        xp.sum(d if weights is None else weights * d, axis=1) for d in (residual, diagonal)
    )
    error = found.trace_error + change(left / xp.where(whole > 0, whole, 1.0))
    return Factor(F.mT, pivots, found.rank, residual, error)


def _damping(
    framework: Framework, F: Tensor, L: Tensor, diagonal: Tensor, is_real: Tensor
) -> Tensor:
    """Lᵀ(LLᵀ + νD)⁻¹L, for D the pivots' diagonal and ν the share of noise in the entries. It is
    the identity where there is none.

    F fits noise as well as the rest, by interpolating each row from the pivots with large weights.
    Those would magnify the noise in a derivative. Damped, they are the weights for A[S, S] + νD.
    A row whose residual is negative shows ν, times the squares of its weights.
    """
    xp = framework.xp
    identity = xp.eye(L.shape[1], dtype=L.dtype, device=framework.device)
    roots = xp.sqrt(xp.sum(xp.square(L), axis=2, keepdims=True))
    inverse = framework.solve_lower(L, xp.where(is_real[:, :, None], roots * identity, 0.0))
    diagonal = xp.where(diagonal > 0, diagonal, math.inf)
    excess = xp.sum(xp.square(F), axis=1) / diagonal - (1 + 64 * xp.finfo(L.dtype).eps)
    row = xp.argmax(excess, axis=1, keepdims=True)
    weights = framework.take(F, row[:, None, :], 2).mT @ inverse
    gain = 1 + xp.sum(xp.square(weights), axis=2) / framework.take(diagonal, row, 1)
    noise = _MARGIN * framework.take(excess, row, 1) / gain
    inverse = inverse * xp.sqrt(xp.where(noise > 0, noise, 0.0))[:, :, None]
    return xp.linalg.inv(identity + inverse @ inverse.mT)
