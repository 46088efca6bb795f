"""A whole factorization by rounds: the race, the check of each member, and the result."""

import math
from typing import Any

from ._checks import MOST_NOISE, Evidence, explain, soundness
from ._entries import entries_of
from ._factor import Factor, Options, padded
from ._rounds import Rounds
from ._stack import Layout, Operands, Stack, Template, member_error
from .frameworks._base import Framework, Tensor


def factor_in_rounds(stack: Stack, options: Options, key: Tensor) -> Factor:
    """With the batch as one axis."""
    framework = stack.framework
    layout = stack.layout
    xp = framework.xp
    stack.check_kernel()

    def attempt(least: Tensor) -> tuple[Factor, Evidence, Tensor]:
        if stack.probe is not None:  # what it closes over may change, so nothing compiled is kept
            return _run(stack, options, key, least)
        operands = stack.operands.mapped(framework.detached)
        return framework.staged(_staged, (layout, options), operands, key, least)

    with framework.precisely(), framework.without_gradients():
        found, evidence, is_sound = attempt(None)
        verdict = framework.number(xp.all(is_sound))
        if math.isnan(verdict):
            return _spoiled(framework, found, is_sound)
        if not (verdict or isinstance(layout.kernel, Template)):
            # One small pivot may have magnified the noise before that had shown.
            least = MOST_NOISE / 2 * xp.astype(~is_sound, evidence.residual.dtype)[:, None]
            del found, evidence
            found, evidence, is_sound = attempt(least)
            verdict = framework.number(xp.all(is_sound))
        if not verdict:
            member = int(framework.to_numpy(is_sound).argmin())
            try:
                explain(entries_of(stack, True), found, evidence, member)
            except (TypeError, ValueError) as error:
                raise member_error(error, member, layout.batch) from None
    return found


def _staged(
    framework: Framework, plan: tuple[Layout, Options], operands: Operands, key: Any, least: Any
) -> Any:
    return _run(Stack(framework, plan[0], operands), plan[1], key, least)


def _run(
    stack: Stack, options: Options, key: Tensor, least: Tensor
) -> tuple[Factor, Evidence, Tensor]:
    xp = stack.framework.xp
    entries = entries_of(stack, True)
    given = entries.diagonal()
    diagonal = xp.where(given < 0, 0.0, given)
    if entries.shift is not None:
        diagonal = diagonal + entries.working(entries.shift)
    rounds = Rounds(entries, options, diagonal, least)
    state = rounds.run(key)
    residual = xp.where(state.residual > 0, state.residual, 0.0)
    trace = rounds.trace(diagonal)
    error = (rounds.trace(residual) / xp.where(trace > 0, trace, 1.0))[:, 0]
    pivots = padded(stack.framework, state.pivots, state.rank, entries.weights)
    found = Factor(xp.matrix_transpose(state.columns), pivots, state.rank, residual, error)
    evidence = Evidence(given, state.residual)
    return found, evidence, soundness(entries, found, evidence)


def _spoiled(framework: Framework, found: Factor, is_sound: Tensor) -> Factor:
    """Under a trace, a member that is not fit gets NaN, and -1 for its rank and its pivots."""
    xp = framework.xp
    marks = Factor(math.nan, -1, -1, math.nan, math.nan)
    return Factor(
        *(
            xp.where(is_sound[(..., *[None] * (part.ndim - 1))], part, mark)
            for part, mark in zip(found, marks, strict=True)
        )
    )
