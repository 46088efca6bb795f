import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose

import rpcfast


def restricted(A, S, y, shift, weights, intercept):
    """The fitted coefficients and constant, as one least-squares problem."""
    design = np.column_stack([A[:, S], np.full(len(A), float(intercept))])
    penalty = np.column_stack([np.linalg.cholesky(A[np.ix_(S, S)]).conj().T, np.zeros(len(S))])
    root = np.sqrt(weights)[:, None]
    stacked = np.vstack([root * design, shift**0.5 * penalty])
    targets = np.vstack([root * y, np.zeros((len(S), y.shape[1]))])
    solution = np.linalg.lstsq(stacked, targets, rcond=None)[0]
    return solution[:-1], solution[-1]


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("y_type", [float, complex])
@pytest.mark.parametrize("a_type", [float, complex])
def test_fit_and_leave_one_out_equal_refitting(a_type, y_type, intercept, generator, small_jobs):
    A = oracles.psd(generator, 60, dtype=a_type, decay=0.9)
    y = A @ oracles.random_array(generator, (60, 2), y_type) / 20 + generator.normal(3, 1, (60, 2))
    y = y if y_type is complex else y.real
    weights, ridges = generator.uniform(0, 2, 60) * (np.arange(60) != 5), [1e-4, 0.1, 30]
    model = rpcfast.kernel_ridge(
        A, y, 15, ridge=ridges, sample_weight=weights, fit_intercept=intercept, rng=0
    )
    S, errors = model.pivots, np.zeros(3)
    for (i, ridge), j in ((pair, j) for pair in enumerate(ridges) for j in range(60)):
        coef, c = restricted(A, S, y, ridge * 60, weights * (np.arange(60) != j), intercept)
        errors[i] += weights[j] * np.mean(np.abs(A[j, S] @ coef + c - y[j]) ** 2) / weights.sum()
    assert_allclose(model.loo_errors, errors, rtol=1e-9)
    assert model.ridge == ridges[errors.argmin()]
    coef, c = restricted(A, S, y, model.ridge * 60, weights, intercept)
    assert_allclose(model.coef, coef, atol=1e-10)
    assert_allclose(model.intercept, c, atol=1e-10)
    assert_allclose(model.predict(A), A[:, S] @ coef + c, atol=1e-9)
    assert model.trace_error == pytest.approx(1 - (oracles.nystrom(A, S).trace() / A.trace()).real)


@pytest.mark.parametrize(
    "pivots", ["rpcholesky", "uniform", "greedy", "leverage", [5, 99, 1100, 7]]
)
@pytest.mark.parametrize("dtype, tolerance", [(np.float64, 1e-9), (np.float32, 2e-4)])
def test_on_points(pivots, dtype, tolerance, generator):
    X, new = (generator.normal(size=(n, 3)).astype(dtype) for n in (1200, 50))
    y = np.sin(X[:, 0]) + X[:, 1]
    A = rpcfast.KernelMatrix(X, bandwidth=1.0)
    model = rpcfast.kernel_ridge(A, y, 40, ridge=1e-5, pivots=pivots, rng=0)
    coef, _ = restricted(oracles.dense_kernel(X), model.pivots, y[:, None], 0.012, np.ones(1200), 0)
    assert (model.loo_errors, model.intercept, model.predict(new).dtype) == (None, 0, dtype)
    expected = oracles.dense_kernel(new, X[model.pivots]) @ coef[:, 0]
    assert_allclose(model.predict(new), expected, atol=tolerance)


def test_a_nearly_singular_kernel_with_little_or_no_ridge():
    x = np.linspace(0, 3, 4000)
    for ridge in (1e-20, 0):
        model = rpcfast.kernel_ridge(rpcfast.KernelMatrix(x), np.cos(x), rtol=0, ridge=ridge, rng=0)
        assert_allclose(model.predict(x), np.cos(x), atol=2e-6)


def test_without_pivots_the_model_is_its_intercept():
    model = rpcfast.kernel_ridge(
        np.zeros((4, 4)), [1, 2, 3, 6], 2, ridge=[1, 2], fit_intercept=True
    )
    assert_allclose(model.predict(np.zeros((2, 4))), 3)
    assert_allclose(model.loo_errors, 3.5 * 16 / 9)


def test_qm9(data_file):
    X, y, _ = data_file("qm9").qm9()
    A = rpcfast.KernelMatrix(X[:100_000], "laplace", bandwidth=5120)
    model = rpcfast.kernel_ridge(A, y[:100_000], 1000, ridge=1e-8, rng=0)
    predicted, true = model.predict(X[100_000:]), y[100_000:]
    assert np.mean(2 * np.abs(predicted - true) / (np.abs(predicted) + np.abs(true))) < 0.045
    assert model.trace_error == pytest.approx(7.71e-3, rel=0.03)
