"""The iterative fit and the preconditioned solver, beside the direct fit and LAPACK."""

import tracemalloc

import dask.array as da
import numpy as np
import oracles
import pytest
import scipy.linalg
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import rpcfast
from rpcfast import KernelMatrix
from rpcfast.linalg._sketch import sketched_gram
from rpcfast.matrices._kernel_matrix import as_matrix
from rpcfast.matrices._passes import matvec

X = np.random.default_rng(0).normal(size=(3000, 3))
Y = np.column_stack([np.sin(X.sum(axis=1)), X[:, 0] ** 2 + 1e3, 0 * X[:, 0]])
Y[:, :2] += 0.1 * np.random.default_rng(1).normal(size=(3000, 2))
WEIGHTS = np.random.default_rng(2).exponential(size=3000) ** 4 * (np.arange(3000) % 5 > 0)


def fitted(K, L, y, shift, weights, intercept):
    """By LAPACK's least squares on the stacked system."""
    F = np.linalg.solve(L, K.T).T
    P, k = np.column_stack([F, np.ones(len(F))]) if intercept else F, len(L)
    roots = np.sqrt(weights)[:, None]
    system = np.vstack([roots * P, shift**0.5 * np.eye(k, P.shape[1])])
    return P @ np.linalg.lstsq(system, np.vstack([roots * y, np.zeros((k, y.shape[1]))]), None)[0]


@pytest.mark.parametrize("form", ["array", "mapped", "dask"])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("y, weights", [(Y, None), (Y, WEIGHTS), (Y[:, :1] + 1j * Y[:, 1:2], None)])
def test_the_iterative_fit(form, intercept, y, weights, tmp_path):
    np.save(tmp_path / "X.npy", X)
    points = {"array": X, "dask": da.from_array(X, (1100, 3))}.get(
        form, np.load(tmp_path / "X.npy", "r")
    )
    options = {
        "sample_weight": weights,
        "fit_intercept": intercept,
        "solver": "iterative",
        "rng": 0,
    }
    model = rpcfast.kernel_ridge(KernelMatrix(points, bandwidth=1.0), y, 150, ridge=1e-7, **options)
    assert 3 < model.iterations < 30
    w, K = np.ones(3000) if weights is None else weights, oracles.dense_kernel(X, model.landmarks)
    assert (w[model.pivots] > 0).all()
    expected = fitted(K, np.linalg.cholesky(K[model.pivots]), y, 3e-4, w, intercept)
    assert (w @ np.abs(model.predict(X) - expected) ** 2 <= 4e-12 * (w @ np.abs(y) ** 2)).all()
    exact = rpcfast.nystrom(KernelMatrix(X, bandwidth=1.0), model.pivots).trace_error
    assert exact / 2 < model.trace_error < 2 * exact


@pytest.mark.parametrize(
    "A, rank, ridge",
    [
        (rpcfast.gallery.smile(), 400, 1e-9),
        (rpcfast.gallery.smile(), 400, 0),
        (KernelMatrix(X.astype("f"), "matern"), 100, 1e-6),
        (KernelMatrix(X[:200], "laplace"), 200, 1e-6),
        (KernelMatrix(X, "linear"), 50, 1e-6),
        (KernelMatrix(X, lambda P, Q: oracles.dense_kernel(P, Q)), 60, 1e-6),
        (KernelMatrix(X + 1j * X[::-1], "polynomial"), 10, 1e-6),
    ],
)
def test_awkward_matrices_get_the_direct_fits_values(A, rank, ridge):
    y = np.sin(A.points[:, 0].real)
    direct, iterative = (
        rpcfast.kernel_ridge(A, y, rank, ridge=ridge, solver=solver, rng=0).predict(A.points)
        for solver in ("direct", "iterative")
    )
    tolerance = 1e-3 if A.dtype == np.float32 else 2e-6
    assert np.linalg.norm(direct - iterative) < tolerance * np.linalg.norm(y)


def test_the_choice_of_solver():
    A, y = (
        KernelMatrix(np.random.default_rng(0).normal(size=(40_000, 4)), "matern"),
        np.ones(40_000),
    )
    assert rpcfast.kernel_ridge(A, y, 100, ridge=1e-6, rng=0).iterations == 0
    assert rpcfast.kernel_ridge(A, y, 50, ridge=1e-6, solver="iterative", tol=1e-30).iterations == 0
    tracemalloc.start()
    try:
        assert rpcfast.kernel_ridge(A, y, 1500, ridge=1e-6, tol=1e-3, rng=0).iterations > 0
        assert tracemalloc.get_traced_memory()[1] < 40_000 * 1500 * 8 / 2
    finally:
        tracemalloc.stop()
    with pytest.raises(ValueError, match="one ridge"):
        rpcfast.kernel_ridge(A, y, 5, ridge=[1, 2], solver="iterative")


@pytest.mark.parametrize("chunks", [None, (1300, 3)])
def test_sums_in_bands_equal_sums_by_jobs(chunks, monkeypatch):
    A = KernelMatrix(X if chunks is None else da.from_array(X, chunks), "laplace")
    calls = [
        lambda: rpcfast.kernel_ridge(A, Y, 450, ridge=1e-3, sample_weight=WEIGHTS, rng=0).coef,
        lambda: rpcfast.spectral_clustering(A, 2, 60, self_loops=False, rng=0).eigenvalues,
    ]
    expected = [call() for call in calls]
    monkeypatch.setattr("rpcfast.learning._fit.BANDS_FROM", 10)
    monkeypatch.setattr("rpcfast.learning._sums._CHUNK", 700)
    for call, value in zip(calls, expected, strict=True):
        assert_allclose(call(), value, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("least_rank", [10, 1400])
def test_the_sketch_keeps_the_gram_matrix_of_the_factor(least_rank, monkeypatch):
    monkeypatch.setattr("rpcfast.linalg._sketch.BANDS_FROM", least_rank)
    monkeypatch.setattr("rpcfast.linalg._sketch._ROWS", 700)
    A = KernelMatrix(X, "laplace")
    approx = rpcfast.rpcholesky(A, 70, rng=0)

    def ones(first_row, weights):
        return np.ones((len(weights), 1)), weights

    found = sketched_gram(
        as_matrix(A), approx.landmarks, approx.cholesky, [np.ones(len(X))], ones, 1500
    )
    P = np.column_stack([approx.factor, np.ones(len(X))])
    ratios = scipy.linalg.eigvalsh(found, P.T @ P, lower=False)
    assert 0.5 < ratios[0] < ratios[-1] < 1.6  # (1 ± √(71 / 1500))²


@pytest.mark.parametrize("dtype", ["f", "d"])
def test_the_product_is_the_same_on_any_number_of_threads(dtype, monkeypatch):
    A, v = KernelMatrix(X[:1500].astype(dtype), bandwidth=1.0), Y[:1500, :2] * [1, 1e-3j]
    products = [matvec(as_matrix(A, threads), v) for threads in (1, 2, 5)]
    assert_array_equal(products[0], products[1])
    assert_array_equal(products[0], products[2])
    expected = oracles.dense_kernel(A.points) @ v
    assert_allclose(products[0], expected, atol=100 * np.finfo(dtype).eps * np.abs(expected).max())


@pytest.mark.parametrize("sigma", [0.01, 0.1, 0.3, 1.0, 10.0])
def test_the_solver_converges_at_any_bandwidth(sigma):
    A, K = (
        KernelMatrix(X[:1500], "matern", bandwidth=sigma),
        oracles.dense_kernel(X, X[:1500], "matern", sigma),
    )
    solution = rpcfast.kernel_solve(A, Y[:1500], 1e-3, rank=50, rng=0, max_iter=60)
    expected = np.linalg.solve(K[:1500] + 1e-3 * np.eye(1500), Y[:1500])
    assert_allclose(A.extend(solution.x, X[1500:]), K[1500:] @ expected, atol=1e-3)
    assert_allclose(
        A.extend(expected[:, 0], da.from_array(X[1500:])), K[1500:] @ expected[:, 0], atol=1e-9
    )


def awkward_systems():
    Z, K = X[:500], oracles.dense_kernel(X[:500], None, "matern", 0.7)
    phases = np.exp(1j * np.arange(500))
    tall = np.repeat(Z, 145, axis=1)
    yield KernelMatrix(tall, "matern", bandwidth=0.7 * 145**0.5), K
    yield (
        KernelMatrix(
            scipy.sparse.csr_array(np.pad(Z, ((0, 0), (0, 3000)))), "matern", bandwidth=0.7
        ),
        K,
    )
    yield KernelMatrix(Z, lambda P, Q: oracles.dense_kernel(P, Q, "matern", 0.7)), K
    yield K, K
    yield (phases[:, None] * K * phases.conj(),) * 2
    Z = np.round(Z * 2).astype("f")  # many repeated points
    yield KernelMatrix(Z, "laplace", bandwidth=3.0), oracles.dense_kernel(Z, None, "laplace", 3.0)


@pytest.mark.parametrize("A, K", list(awkward_systems()))
def test_neighbors_help_wherever_the_entries_come_from(A, K):
    b = Y[:500, 0]
    few, many = (rpcfast.kernel_solve(A, b, 1e-3, rank=10, neighbors=q, rng=0) for q in (20, 0))
    assert few.iterations < many.iterations / 3
    assert np.linalg.norm(K @ few.x + 1e-3 * few.x - b) < 1.1e-8 * np.linalg.norm(b)


def test_with_every_row_as_a_neighbor_the_preconditioner_is_exact():
    solution = rpcfast.kernel_solve(
        KernelMatrix(X[:40], "laplace"), Y[:40], 1e-3, rank=3, neighbors=99
    )
    assert solution.iterations == 1


@pytest.mark.parametrize("power, rank, neighbors_win", [(1, 150, False), (15, 30, True)])
def test_in_many_dimensions_the_default_follows_the_better_choice(power, rank, neighbors_win):
    Z = np.random.default_rng(0).random((900, 14)) ** power
    A = KernelMatrix(Z, "laplace", bandwidth=3000.0)
    b = np.column_stack([np.tanh(Z[:, 0]), np.zeros(900), 1e9 * Z[:, 1] ** 2])
    auto, none, some = (
        rpcfast.kernel_solve(A, b, 1e-5, rank=rank, neighbors=q, tol=1e-6, rng=0)
        for q in ("auto", 0, 47)
    )
    errors = A.block(slice(None), slice(None)) @ auto.x + 1e-5 * auto.x - b
    assert (np.linalg.norm(errors, axis=0) <= 1e-6 * np.linalg.norm(b, axis=0)).all()
    better, worse = (some, none) if neighbors_win else (none, some)
    assert auto.iterations <= better.iterations + 2 < worse.iterations
