"""The race by a plan of the test's choice."""

import logging
import re

from rpcfast.cholesky._request import Request
from rpcfast.cholesky._selection import Selection
from rpcfast.cholesky._stopping import Stopping
from rpcfast.cholesky.lazy._driver import factor_by_race
from rpcfast.cholesky.lazy._plan import Plan
from rpcfast.cholesky.lazy._race import Race
from rpcfast.matrices._kernel_matrix import as_matrix
from rpcfast.matrices._noise import retry_on_noise
from rpcfast.matrices._weights import with_shift, with_weights


@retry_on_noise
def race(
    A, plan, rank=None, *, rule="rpcholesky", keep=True, rtol=None, diag_tol=None, weights=None,
    start=None, shift=None, out=None, rng=None, n_threads=None,
):  # fmt: skip
    matrix = with_weights(with_shift(as_matrix(A, n_threads), shift), weights)
    request = Request(matrix, Stopping(matrix.size, rank, rtol, diag_tol), keep).into(out)
    begun = Race.resumed if isinstance(start, Selection) else Race.started
    made = factor_by_race(request, begun(request, rule, rng, start), plan)
    return made.approximation() if keep else made.selection()


def small_rounds(shape, rule, stopping, threads, memory):
    """For whole models, which take no plan: the rounds that large inputs get, in miniature."""
    plan = Plan.in_rounds(shape, rule, stopping, memory)
    return plan._replace(pool_size=30, nested_from=plan.nested_from if shape.by_columns else 36)


def logged(caplog, call):
    """What the call returns, and the ways that the logger says it took."""
    caplog.clear()
    with caplog.at_level(logging.DEBUG, "rpcfast"):
        found = call()
    return found, re.findall(r"takes the way '(\w+)'", caplog.text)
