import random
import sys
import types
from pathlib import Path

import hypothesis
import numpy as np
import pytest

ROOT = Path(__file__).resolve().parent.parent

# The checkout's rpcfast/ folder has no compiled core, and must not hide the installed package.
sys.path[:] = [entry for entry in sys.path if Path(entry or ".").resolve() != ROOT]

import ways  # noqa: E402

from rpcfast._base.native import core  # noqa: E402
from rpcfast.cholesky.lazy._plan import Plan  # noqa: E402

sys.path.append(str(ROOT))  # last, for bench.data

hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=100,
    suppress_health_check=[hypothesis.HealthCheck.too_slow],
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def repeatable_entropy(request, monkeypatch):
    """Calls with no seed differ from each other, but not from one run of a test to the next."""
    source = random.Random(request.node.nodeid)
    system = types.SimpleNamespace(urandom=source.randbytes)
    monkeypatch.setattr("rpcfast.cholesky.lazy._budgets.os", system)
    monkeypatch.setattr("numpy.random.bit_generator.randbits", source.getrandbits)


@pytest.fixture(params=core.instruction_sets())
def instruction_set(request):
    before = core.instruction_set()
    core.use_instruction_set(request.param)
    yield request.param
    core.use_instruction_set(before)


@pytest.fixture
def small_jobs(monkeypatch):
    """Small inputs take the paths of large ones: many jobs, threads and rounds."""
    monkeypatch.setattr("rpcfast._base.call.LEAST_WORK", 1e4)
    monkeypatch.setattr("rpcfast._base.call._JOB_COST", 1.0)
    monkeypatch.setattr(Plan, "of", ways.small_rounds)
    monkeypatch.setattr("rpcfast.learning._fit.BANDS_FROM", 36)
    monkeypatch.setattr("rpcfast.linalg._sketch.BANDS_FROM", 36)
    monkeypatch.setattr("rpcfast.cholesky._plain._THREADED_COLUMN", 100)
    monkeypatch.setattr("rpcfast.matrices._explicit.DENSE_ENTRIES", 0)


@pytest.fixture
def side(request):
    """For the tests that ``sides.among`` parametrizes."""
    import sides

    return sides.side(request.param)


@pytest.fixture
def generator():
    return np.random.default_rng(20240)


@pytest.fixture
def data_file():
    """Skips the test unless the named data set is in RPCFAST_DATA."""
    from bench import data

    def require(name):
        if data.path_of(name) is None:
            pytest.skip(f"needs {name}.npz in RPCFAST_DATA")
        return data

    return require
