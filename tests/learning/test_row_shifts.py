"""`kernel_solve` with a shift for each row or a low rank; quadrature with no negative weight."""

import logging

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rpcfast
from rpcfast import KernelMatrix

GENERATOR = np.random.default_rng(0)
X = GENERATOR.normal(size=(1500, 200))
B = GENERATOR.normal(size=(1500, 2))


@pytest.mark.parametrize(
    "options",
    [{}, {"solver": "direct"}, {"rank": 200, "neighbors": 0}, {"rank": 50, "neighbors": 20}],
)
@pytest.mark.parametrize("kind", ["spread", "some 0", "all 0"])
def test_a_shift_for_each_row(options, kind):
    shift = {"spread": np.logspace(-3, 0, 600), "some 0": np.arange(600) % 3, "all 0": 0}[kind]
    A = KernelMatrix(X[:600, :3], "laplace", bandwidth=2.0)
    found = rpcfast.kernel_solve(A, B[:600], shift, **options, rng=0)
    dense = oracles.dense_kernel(X[:600, :3], kernel="laplace", bandwidth=2.0)
    assert_allclose((dense + shift * np.eye(600)) @ found.x, B[:600], atol=1e-6)


@pytest.mark.parametrize(
    "make, is_low",
    [
        (lambda: KernelMatrix(X, "linear"), True),
        (lambda: X @ X.T, True),
        (lambda: KernelMatrix(X[:, :2] @ X[:2]), True),
        (lambda: KernelMatrix(X[:, :5], "laplace"), False),
        (lambda: KernelMatrix(X), False),
    ],
)
def test_the_default_iterates_where_a_low_rank_holds_all(make, is_low, caplog):
    A = make()
    with caplog.at_level(logging.DEBUG, "rpcfast"):
        found = rpcfast.kernel_solve(A, B, 1e-2)
    assert found.iterations in (range(1, 6) if is_low else [0])
    assert is_low or caplog.text.count("takes the way") == 1  # it wastes one short factor, no more
    assert_allclose(A @ found.x + 1e-2 * found.x, B, atol=1e-6)


@pytest.mark.parametrize("dtype", "dD")
@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_nonnegative_weights_are_the_best_of_their_kind(dtype, scale):
    points = X[:, :2] + (1j * X[:, 2:4] if dtype == "D" else 0)
    K = scale * oracles.dense_kernel(points, kernel="polynomial", bandwidth=3.0, degree=12)
    free = rpcfast.kernel_quadrature(K, 40, rng=0)
    rule = rpcfast.kernel_quadrature(K, 40, nonnegative=True, rng=0)
    assert_array_equal(rule.pivots, free.pivots)
    assert free.weights.real.min() < 0 == rule.weights.min()
    # At the optimum the error's slope is 0 by each weight in use, and not negative by the others.
    S = rule.pivots
    slopes = (K[np.ix_(S, S)] @ rule.weights - K[S].mean(axis=1)).real / np.sqrt(
        scale * K.real[S, S]
    )
    assert_allclose(slopes[rule.weights > 0], 0, atol=1e-9)
    assert slopes.min() > -1e-9
