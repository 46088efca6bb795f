"""The process with neighbours, as users call it."""

import pickle

import dask.array as da
import numpy as np
import oracles
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.gaussian_process import kernels as sk

import rpcfast
from rpcfast import KernelMatrix
from rpcfast import kernels as k
from rpcfast.linalg import _kriging
from rpcfast.linalg._neighbors import Finder, earlier_neighbors
from rpcfast.matrices._kernel_matrix import as_matrix
from rpcfast.sklearn import GaussianProcessRegressor

SUM = k.Matern(nu=2.5) + k.Matern(nu=0.5)


def rough(count, seed=0):
    generator = np.random.default_rng(seed)
    X = generator.random((count, 2))
    truth = np.sin(40 * X[:, 0]) * np.cos(30 * X[:, 1]) + 2 * X[:, 0]
    return X, truth + generator.normal(0, 0.1, count), truth


X, Y, _ = rough(3000)
NEW, MEASURED, TRUTH = rough(500, 1)


def fit(X=X, y=Y, rank=40, kernel=SUM, neighbors="auto", **options):
    return rpcfast.gaussian_process(
        KernelMatrix(X, kernel), y, rank, neighbors=neighbors, rng=0, **options
    )


def rmse(a, b):
    return np.sqrt(np.mean((a - b) ** 2))


def test_a_prediction_is_the_two_steps_in_numpy():
    x, y, fixed = X[:300], Y[:300], {"noise": 0.02, "optimize": False, "normalize_y": False}
    gp = fit(x, y, 20, k.Matern(0.1), 7, **fixed)
    K = oracles.dense_kernel(np.vstack([x, NEW[:40]]), kernel="matern", bandwidth=0.1)
    Q = oracles.nystrom(K, gp.pivots)
    shift = 0.02 + (K - Q).diagonal()[:300].mean()
    smooth = Q[:, :300] @ np.linalg.solve(Q[:300, :300] + shift * np.eye(300), y)
    mean, std = gp.predict(NEW[:40], True)
    for at, J in enumerate(cdist(NEW[:40], x).argsort(axis=1)[:, :7]):
        b = np.linalg.solve(K[np.ix_(J, J)] + 0.02 * np.eye(7), K[J, 300 + at])
        assert_allclose(mean[at], smooth[300 + at] + b @ (y - smooth[:300])[J], atol=1e-8)
        assert_allclose(std[at] ** 2, 1 - b @ K[J, 300 + at], atol=1e-10)


@pytest.mark.parametrize("hold", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize(("count", "is_tabled"), [(1, False), (60, True)])
def test_wide_rows_are_kriged_alike_from_a_table_of_entries(hold, count, is_tabled, monkeypatch):
    generator = np.random.default_rng(0)
    points = generator.normal(size=(70 + count, 5)) @ generator.normal(size=(5, 600))
    points[-1] = points[0] + 1e-7
    x = points[:70]
    new = points[70:]
    y = generator.normal(size=70)
    options = {"noise": 1e-4, "optimize": False, "normalize_y": False}
    gp = fit(hold(x), y, 0, k.Matern(60.0, nu=0.5), 60, **options)
    tables = []
    blocks = _kriging._blocks
    monkeypatch.setattr(_kriging, "_blocks", lambda *given: tables.append(1) or blocks(*given))
    mean, std = gp.predict(hold(new), True)
    assert bool(tables) == is_tabled
    K = oracles.dense_kernel(points, kernel="matern", bandwidth=60.0, nu=0.5)
    for at, J in enumerate(cdist(new, x).argsort(axis=1)[:, :60]):
        b = np.linalg.solve(K[np.ix_(J, J)] + 1e-4 * np.eye(60), K[J, 70 + at])
        assert_allclose(mean[at], b @ y[J], atol=1e-10)
        assert_allclose(std[at] ** 2, 1 - b @ K[J, 70 + at], atol=1e-12)


def test_with_every_row_a_neighbour_it_is_the_exact_process():
    options = {"kernel": k.Matern(0.2), "noise": 0.02, "optimize": False}
    near, exact = (
        fit(X[:80], Y[:80], 0, neighbors=500, **options),
        fit(X[:80], Y[:80], 80, **options),
    )
    assert (near.neighbors, exact.neighbors) == (80, 0)
    assert_allclose(near.log_evidence, exact.log_evidence)
    assert_allclose(near.predict(NEW, True), exact.predict(NEW, True), atol=1e-9)


def test_it_learns_detail_that_the_rank_cannot_hold(tmp_path):
    gp = fit()
    mean, std = gp.predict(NEW, return_std=True)
    assert gp.neighbors == 100
    assert rmse(mean, TRUTH) < 0.07
    assert 0.92 < np.mean(np.abs(mean - MEASURED) < 1.96 * np.sqrt(std**2 + gp.noise)) < 0.985
    assert np.ptp(np.log(gp.kernel.left.right.bandwidth / gp.kernel.right.right.bandwidth)) < 1e-9
    assert_allclose(gp.sample(NEW[:3], 20_000, rng=0).std(axis=1), std[:3], rtol=0.03)
    rpcfast.save(gp, tmp_path / "gp")
    np.save(tmp_path / "X.npy", X)
    copies = [rpcfast.load(tmp_path / "gp"), pickle.loads(pickle.dumps(gp))]
    for other in [*copies, fit(np.load(tmp_path / "X.npy", "r"), n_threads=1), fit(n_threads=5)]:
        assert_array_equal(other.predict(NEW, True, n_threads=3), (mean, std))
    assert_allclose(gp.predict(da.from_array(NEW, 200)).compute(), mean, atol=1e-12)
    assert_allclose(gp.predict(NEW[:1]), mean[:1], atol=1e-12)


def test_the_model_has_its_own_copy_of_the_points():
    mine = X.copy()
    gp = fit(mine, kernel=k.Matern(0.1), neighbors=9, noise=0.01, optimize=False)
    assert not np.shares_memory(gp._posterior._points, mine)


def test_smooth_noisy_data_need_none(generator):
    y = np.sin(2 * X[:, 0]) + X[:, 1]
    gp = fit(y=y + generator.normal(0, 1, len(y)), rank=100)
    assert gp.neighbors == 0
    assert rmse(gp.predict(X), y) < 0.08


def test_each_output_has_its_own_noise(generator):
    gp = fit(y=np.column_stack([Y, 10 * Y + generator.normal(0, 3, len(Y))]))
    assert_allclose(gp.noise**0.5, [0.1, 3.16], rtol=0.2)
    assert gp.predict(NEW[:5], return_cov=True)[1].shape == (5, 5, 2)


@pytest.mark.parametrize("width", [5, 3000])
def test_sparse_points(width, tmp_path):
    def sparse(Z):
        return scipy.sparse.csr_array(np.pad(Z, ((0, 0), (0, width))))

    rpcfast.save(fit(sparse(X), neighbors=30), tmp_path / "gp")
    assert rmse(rpcfast.load(tmp_path / "gp").predict(sparse(NEW)), TRUTH) < 0.08


def test_a_callable_learns_its_amplitude_and_noise():
    gp = fit(X[:1000], Y[:1000], kernel=lambda P, Q: 1e-4 * k.Gaussian(0.06)(P, Q), neighbors=20)
    assert 0.07 < gp.noise**0.5 < 0.14


def test_the_estimator_with_a_noise_for_each_row(generator):
    alpha = generator.choice([1e-4, 1.0], len(X))
    y = rough(3000)[2] + alpha**0.5 * generator.normal(size=len(X))
    model = GaussianProcessRegressor(1.0 * sk.RBF(0.1), alpha=alpha, rank=40, random_state=0).fit(
        X, y
    )
    assert rmse(model.predict(NEW), TRUTH) < 0.03
    assert model.log_marginal_likelihood(model.kernel_.theta) == pytest.approx(
        model.log_marginal_likelihood()
    )


@pytest.mark.parametrize("count", [1, 2, 5, 400])
@pytest.mark.parametrize("case", ["constant y", "no noise", "copies", "one point"])
def test_degenerate_data(count, case):
    x, _, truth = rough(count)
    x, y = {
        "constant y": (x, np.full(count, 0.1)),
        "no noise": (x, x[:, 0] ** 2),
        "copies": (np.repeat(x[:40], 10, 0), np.repeat(x[:40, 0] ** 2, 10)),
        "one point": (0 * x, truth),
    }[case]
    gp = fit(x, y, 3, neighbors=30)
    mean, std = gp.predict(np.vstack([x, NEW[:9] * 1e6]), return_std=True)
    assert np.isfinite([*mean, *std, gp.log_evidence]).all()
    if count == 400 and case != "one point":
        assert rmse(mean[:-9], y) < 0.05


def test_where_there_can_be_no_neighbours():
    fixed = {"noise": 1.0, "optimize": False}
    for A, error in [(KernelMatrix(da.from_array(X[:20])), TypeError), (np.eye(20), ValueError)]:
        assert rpcfast.gaussian_process(A, Y[:20], 5, neighbors="auto", **fixed).neighbors == 0
        with pytest.raises(error, match="neighbors=3"):
            rpcfast.gaussian_process(A, Y[:20], 5, neighbors=3, **fixed)
    for wrong in (-1, "all", 2.5):
        with pytest.raises((TypeError, ValueError), match="neighbors must"):
            fit(neighbors=wrong)


@settings(max_examples=30)
@given(
    st.integers(1, 5000), st.integers(1, 20), st.integers(1, 40), st.booleans(), st.integers(0, 99)
)
def test_the_neighbours_are_the_nearest_earlier_rows(size, dim, count, called, seed):
    generator = np.random.default_rng(seed)
    Z, sigma, order = (
        generator.normal(size=(size, dim)),
        generator.uniform(2, 9, dim),
        generator.permutation(size),
    )
    kernel, places = k.Laplace(sigma), np.arange(0, size, 1 + size // 50)
    matrix = as_matrix(KernelMatrix(Z, (lambda P, Q: kernel(P, Q)) if called else kernel))
    for place, near in zip(places, earlier_neighbors(matrix, count, order, places)[0], strict=True):
        distances = (np.abs(Z - Z[order[place]]) / sigma).sum(axis=1)
        best = np.sort(distances[order[:place]])[:count]
        assert set(near[: len(best)]) <= set(order[:place])
        assert len(set(near[: len(best)])) == len(best)
        assert (near[len(best) :] == -1).all()
        assert (distances[near[: len(best)]] <= 1.25 * best + 1e-6).all()


def test_each_term_of_a_sum_names_its_own_neighbours_by_a_tree(monkeypatch):
    t = np.random.default_rng(0).uniform(0, 1000, (50_000, 1))
    monkeypatch.setattr("rpcfast._core.keep_least", None)  # the search of all pairs
    kernel = k.Gaussian(1.0) + k.Periodic(7.0) + k.Linear()
    near = (
        t[Finder(as_matrix(KernelMatrix(t, kernel)), 20).nearest(np.array([[500.0]]))[0], 0] - 500
    )
    assert (np.abs(near) < 0.5).sum() >= 10
    assert (np.abs((near + 3.5) % 7 - 3.5) < 0.005).sum() >= 10


@pytest.mark.parametrize("neighbors", [30, "auto"])
def test_a_rank_that_neighbours_cannot_make_up_for_is_named(neighbors):
    generator = np.random.default_rng(0)
    X = generator.normal(size=(1000, 150))
    y = X @ generator.normal(size=150) / 12
    options = {"noise": 0.1, "optimize": False, "neighbors": neighbors, "rng": 0}
    with pytest.warns(rpcfast.RankWarning, match="neighbours do not make up.*rank=400"):
        low = rpcfast.gaussian_process(KernelMatrix(X[:800], "matern"), y[:800], 100, **options)
    high = rpcfast.gaussian_process(KernelMatrix(X[:800], "matern"), y[:800], 800, **options)
    errors = [np.std(model.predict(X[800:]) - y[800:]) for model in (low, high)]
    assert errors[1] < 0.8 * errors[0]
