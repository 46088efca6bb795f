"""Putting the glue in the place of each library's loop. As a plugin of pytest, it does so for the
library that RPCFAST_SWAP names."""

import contextlib
import inspect
import os
from collections.abc import Iterator
from typing import Any
from unittest import mock

from ot.lowrank import kernel_nystroem
from pyversity import dpp

from . import glue

#: The names under which each library knows its loop.
PLACES = {
    "pyversity": ["pyversity.dpp", "pyversity.pyversity.dpp"],
    "dppy": ["dppy.exact_sampling.proj_dpp_sampler_eig_GS"],
    "ffsim": ["ffsim.linalg.double_factorized_decomposition.modified_cholesky"],
    "pot": ["ot.lowrank.kernel_nystroem", "ot.bregman._empirical.kernel_nystroem"],
    "causal_learn": ["causallearn.utils.KCI.KCI.KCI_UInd.compute_pvalue"],
    "bmdal_reg": ["bmdal_reg.bmdal.selection.MaxDetSelectionMethod.select"],
    "botorch": ["botorch.models.utils.inducing_point_allocators._pivoted_cholesky_init"],
    "linear_operator": ["linear_operator.operators.LinearOperator.pivoted_cholesky"],
    "coreax": ["coreax.solvers.RPCholesky.reduce"],
    "goodpoints": ["goodpoints.jax.rpc.weighted_rpcholesky"],
    "matfree": ["matfree.low_rank.cholesky_partial_pivot"],
}


# These two check their arguments before their loop. Calls that end there are left to them.


def _dpp(embeddings: Any, scores: Any, k: int, diversity: float = 0.5) -> Any:
    reaches_loop = 0 < diversity <= 1 and k > 0 and len(scores) > 0
    return (glue.pyversity if reaches_loop else dpp)(embeddings, scores, k, diversity)


def _kernel_nystroem(X_s: Any, X_t: Any, anchors: int = 50, **options: Any) -> Any:
    return (glue.pot if anchors >= 2 else kernel_nystroem)(X_s, X_t, anchors, **options)


@contextlib.contextmanager
def swapped(library: str) -> Iterator[None]:
    ours = {"pyversity": _dpp, "pot": _kernel_nystroem}.get(library, getattr(glue, library))
    with contextlib.ExitStack() as patches:
        for place in PLACES[library]:
            patches.enter_context(mock.patch(place, ours))
        yield


def lines_of_glue(library: str) -> int:
    body = inspect.getsourcelines(getattr(glue, library))[0][1:]
    return sum(1 for line in body if line.strip())


def pytest_configure(config: Any) -> None:
    import pytest

    # POT's tests get this from a file that its source package lacks.
    vars(pytest)["skip_backend"] = lambda name: pytest.mark.skip
    patches = contextlib.ExitStack()
    patches.enter_context(swapped(os.environ["RPCFAST_SWAP"]))
    config.add_cleanup(patches.close)
