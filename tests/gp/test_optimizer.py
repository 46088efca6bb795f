"""The optimizer on functions whose maximum is known. Each of its safeguards has a case here."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from rpcfast.gp._optimizer import Position, maximise


def climb(function, dim, tolerance=1e-6, term_slopes=None, bound=50.0):
    """``function`` gives a value and a gradient. Returns the end, and the number of calls."""
    calls = []

    def objective(x):
        calls.append(x)
        return Position(x, *function(x), term_slopes)

    end = maximise(objective, np.tile([-bound, bound], (dim, 1)), 200, tolerance)
    return end, len(calls)


def bowl(curvatures, top):
    return lambda x: (-(curvatures * (x - top) ** 2).sum() / 2, curvatures * (top - x))


@given(st.integers(1, 6), st.integers(0, 10**6))
def test_least_squares_within_bounds(dim, seed):
    generator = np.random.default_rng(seed)
    A = generator.normal(size=(dim + 5, dim))
    b = 3 * generator.normal(size=dim + 5)

    def function(x):
        residual = b - A @ x
        return -(residual @ residual) / 2, A.T @ residual

    end, _ = climb(function, dim, 1e-10, bound=1.0)
    assert end.converged
    assert end.value == pytest.approx(-lsq_linear(A, b, (-1, 1), "bvls").cost, abs=1e-5)


def test_a_slope_that_steepens_gets_longer_steps():
    end, calls = climb(
        lambda x: (1e-3 * np.exp(x[0] / 10), 1e-4 * np.exp(x / 10)), 1, 1e-9, None, 20
    )
    assert end.x[0] == 20
    assert calls < 30


def test_inflated_slopes_of_terms_are_scaled_down():
    curvatures = np.geomspace(0.1, 10, 12)
    term_slopes = 300 * np.diag(curvatures[::-1] ** 0.25)
    end, _ = climb(bowl(curvatures, 1), 12, 1e-3, term_slopes)
    assert end.value > -0.05


def test_without_slopes_of_terms_a_flat_direction_is_followed():
    end, _ = climb(bowl(np.array([0.02, 0.01, 1e-4]), np.array([1.0, 2, 30])), 3, 1e-3)
    assert end.value > -1e-3


def test_a_run_that_only_creeps_comes_to_rest():
    """The gradient promises far more than the value gives, as a sampled or rounded one can."""
    end, calls = climb(lambda x: (1e-9 * x[0], np.ones(1)), 1, 1e-4, bound=1e9)
    assert end.converged
    assert calls < 7


def test_a_step_over_a_cliff_teaches_nothing():
    def function(x):
        wall = np.exp(60 * (x[0] - 0.5))
        return x[0] - (x[1] - 3) ** 2 / 20 - wall / 60, np.array([1 - wall, (3 - x[1]) / 10])

    end, calls = climb(function, 2, 1e-4)
    assert end.value > 0.5 - 1 / 60 - 1e-3
    assert calls < 30


@pytest.mark.parametrize("slope, converged", [(1.0, True), (1e4, False)])
def test_a_run_that_is_stuck_on_a_steep_slope_has_not_converged(slope, converged):
    end, _ = climb(lambda x: (-abs(x[0]), np.array([slope])), 1)
    assert end.converged == converged
