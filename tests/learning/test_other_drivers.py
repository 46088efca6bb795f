import pickle

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose

import rpcfast

both_fields = pytest.mark.parametrize("dtype", [float, complex])


@both_fields
def test_pca_is_the_dense_formula(dtype, generator, small_jobs):
    A = oracles.psd(generator, 150, dtype=dtype, decay=0.8) + 5
    pca = rpcfast.kernel_pca(A, 4, 20, rng=0)
    centring = np.eye(150) - 1 / 150
    values, vectors = np.linalg.eigh(centring @ oracles.nystrom(A, pca.pivots) @ centring)
    assert_allclose(pca.eigenvalues, values[:-5:-1])
    leading = (vectors[:, -4:] * values[-4:]) @ vectors[:, -4:].conj().T
    assert_allclose(pca.embedding @ pca.embedding.conj().T, leading, atol=1e-9)
    assert_allclose(pca.transform(A[:9]), pca.embedding[:9], atol=1e-12)


def test_components_beyond_the_rank_are_zero(generator):
    pca = rpcfast.kernel_pca(rpcfast.KernelMatrix(generator.normal(size=(50, 2)), "linear"), 4, 10)
    assert pca.embedding.shape == (50, 4)
    assert not pca.embedding[:, 2:].any()
    assert (pca.eigenvalues > 0).tolist() == [True, True, False, False]


@both_fields
def test_quadrature_is_the_dense_formula(dtype, generator, small_jobs):
    A = oracles.psd(generator, 150, dtype=dtype, decay=0.9)
    for measure in (None, generator.normal(size=150)):
        rule = rpcfast.kernel_quadrature(A, 20, weights=measure, rng=0)
        S, mu = rule.pivots, np.full(150, 1 / 150) if measure is None else measure
        assert_allclose(rule.weights, np.linalg.solve(A[np.ix_(S, S)], A[S] @ mu), atol=1e-10)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex128])
@pytest.mark.parametrize("explicit", [False, True])
def test_solve_is_the_dense_solution(dtype, explicit, generator):
    X = oracles.random_array(generator, (400, 3), dtype)
    options = {"kernel": "polynomial" if dtype is np.complex128 else "matern", "bandwidth": 2.0}
    dense = oracles.dense_kernel(X, **options)
    A = dense.astype(dtype) if explicit else rpcfast.KernelMatrix(X, **options)
    system = (A if explicit else dense) + 0.01 * np.eye(400)
    for b in (generator.normal(size=400), generator.normal(size=(400, 3)) * [1e200, 0, 1e-200j]):
        solution = rpcfast.kernel_solve(A, b, 0.01, rank=15, tol=1e-10, rng=0)
        exact = np.linalg.solve(system, b)
        assert (np.abs(solution.x - exact) <= 1e-7 * np.abs(exact).max(axis=0)).all()
        assert solution.converged
        assert len(solution.residuals) == solution.iterations + 1
        assert solution.residuals[0] == 1
        assert solution.residuals[-1] <= 1e-10


def test_the_preconditioner_saves_iterations(generator):
    A, b = rpcfast.KernelMatrix(generator.normal(size=(1000, 3))), generator.normal(size=1000)
    plain, fast = (rpcfast.kernel_solve(A, b, 1e-2, rank=k, rng=0).iterations for k in (0, 200))
    assert 10 * fast < plain


@pytest.mark.parametrize("limit", [{"max_iter": 2}, {"tol": 0}])
def test_solve_warns_when_it_does_not_converge(limit, generator):
    dense, b = oracles.dense_kernel(generator.normal(size=(300, 3))), generator.normal(size=300)
    with pytest.warns(rpcfast.ConvergenceWarning):
        solution = rpcfast.kernel_solve(dense, b, 0.1, rank=20, rng=0, **limit)
    true = np.linalg.norm(dense @ solution.x + 0.1 * solution.x - b) / np.linalg.norm(b)
    assert not solution.converged
    assert solution.iterations < 1000
    assert solution.residuals[-1] == pytest.approx(true, abs=1e-13)


def test_solve_notices_an_indefinite_matrix():
    with pytest.raises(rpcfast.NotPSDError):
        rpcfast.kernel_solve([[1.0, 2], [2, 1]], [1, -1], 0.1, rank=0)


DRIVERS = {
    "ridge": lambda A: rpcfast.kernel_ridge(A, np.ones(A.shape[0]), 20, ridge=1e-3, rng=0),
    "solve": lambda A: rpcfast.kernel_solve(A, np.ones(A.shape[0]), 1e-3, rank=20, rng=0),
    "clustering": lambda A: rpcfast.spectral_clustering(A, 3, 20, rng=0),
    "pca": lambda A: rpcfast.kernel_pca(A, 3, 20, rng=0),
    "quadrature": lambda A: rpcfast.kernel_quadrature(A, 20, rng=0),
}


@pytest.mark.parametrize("driver", DRIVERS)
@pytest.mark.filterwarnings("ignore::rpcfast.RankWarning")
def test_a_bandwidth_that_is_too_small_gets_a_suggestion(driver, generator):
    X = generator.normal(size=(300, 200)) + 5 * generator.normal(size=(3, 200)).repeat(100, axis=0)
    with pytest.warns(rpcfast.BandwidthWarning, match=r"Try bandwidth=\d+") as caught:
        result = DRIVERS[driver](rpcfast.KernelMatrix(X, bandwidth=0.7))
    assert caught[0].filename == __file__
    arrays = [value for value in vars(result).values() if isinstance(value, np.ndarray)]
    assert all(np.isfinite(array).all() for array in arrays)


@pytest.mark.parametrize("driver", ["ridge", "clustering", "pca", "quadrature"])
def test_a_pickle_grows_only_by_its_labels_and_embedding(driver, generator):
    sizes = []
    for size in (300, 6000):
        result = DRIVERS[driver](rpcfast.KernelMatrix(generator.random((size, 4))))
        per_row = sum(getattr(result, name, np.empty(0)).nbytes for name in ("labels", "embedding"))
        sizes.append(len(pickle.dumps(result)) - per_row)
    assert sizes[1] < sizes[0] + 100
