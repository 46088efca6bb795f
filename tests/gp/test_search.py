"""With its defaults, the Gaussian process learns from data as people bring it."""

import dask.array as da
import numpy as np
import oracles
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import gaussian_process
from sklearn.gaussian_process import kernels as sk

import rpcfast
from rpcfast import KernelMatrix
from rpcfast import kernels as k
from rpcfast.gp._schedule import Schedule


def table(count, seed=0):
    generator = np.random.default_rng(seed)
    X = generator.uniform(-1, 1, (count, 3))
    truth = np.sin(5 * X[:, 0]) + X[:, 1]
    return X, truth + generator.normal(0, 0.1, count), truth


def fit(X, y, rank=100, kernel="matern", **options):
    return rpcfast.gaussian_process(KernelMatrix(X, kernel), y, rank, rng=0, **options)


def rmse(a, b):
    return np.sqrt(np.mean((a - b) ** 2))


TEST, MEASURED, TRUTH = table(2000, 1)


@pytest.mark.parametrize("count, rank", [(200, 200), (1500, 100)])
def test_it_finds_the_scales_whatever_the_units(count, rank):
    X, y, _ = table(count)
    gp = fit(X, y, rank)
    mean, std = gp.predict(TEST, return_std=True)
    assert gp.converged
    assert rmse(mean, TRUTH) < 0.05
    assert 0.08 < gp.noise**0.5 < 0.12
    assert 0.92 < np.mean(np.abs(mean - MEASURED) < 1.96 * np.sqrt(std**2 + gp.noise)) < 0.98
    sigma = gp.kernel.right.bandwidth
    assert sigma[0] < sigma[1] / 3 < sigma[2] / 9

    def messy(Z):  # a timestamp, a tiny column, a huge useless one, and a constant one
        return np.column_stack([Z * [1e6, 1e-9, 1e12] + [1.7e9, 0, 0], np.full(len(Z), 7.0)])

    other = fit(messy(X), 1e-20 * y + 1e-15, rank)
    assert rmse((other.predict(messy(TEST)) - 1e-15) * 1e20, mean) < 0.01
    again = fit(X, y, rank, gp.kernel, noise=gp.noise, optimize=False)
    assert_allclose(again.predict(TEST, True), (mean, std), atol=1e-7)
    assert_allclose(again.log_evidence, gp.log_evidence, rtol=1e-8)


def test_it_reaches_scikit_learns_maximum():
    X, y, _ = table(150)
    kernel = 1.0 * sk.RBF([1.0, 1.0]) + sk.WhiteKernel()
    theirs = gaussian_process.GaussianProcessRegressor(kernel, normalize_y=True).fit(X[:, :2], y)
    assert_allclose(
        fit(X[:, :2], y, 150, "gaussian").log_evidence,
        theirs.log_marginal_likelihood_value_,
        atol=0.01,
    )


@pytest.mark.parametrize("count", [1, 2, 5, 600])
@pytest.mark.parametrize("kernel", ["matern", "gaussian"])
@pytest.mark.parametrize(
    "case", ["constant y", "no noise", "duplicates", "one point", "only noise"]
)
def test_degenerate_data(count, kernel, case):
    X, y, truth = table(count)
    X, y, expected = {
        "constant y": (X, np.full(count, 0.1), 0.1),
        "no noise": (X, truth, truth),
        "duplicates": (
            np.repeat(X[:60], 10, 0),
            np.repeat(truth[:60], 10),
            np.repeat(truth[:60], 10),
        ),
        "one point": (0 * X, y, y.mean()),
        "only noise": (X, y - truth, 0),
    }[case]
    gp = fit(X, y, 200, kernel)
    mean, std = gp.predict(np.vstack([X, TEST[:9] * 100]), return_std=True)
    assert np.isfinite([*mean, *std, gp.log_evidence]).all()
    assert gp.noise > 0
    if count == 600 or case == "constant y":
        assert rmse(mean[:-9], expected) < (1e-12 if case == "constant y" else 0.02)


def test_it_learns_a_period_and_a_trend(generator):
    t = generator.uniform(1990, 2010, 1200)

    def truth(t):
        return 3 * (t - 2000) + 10 * np.sin(2 * np.pi * t) ** 3

    gp = fit(t, truth(t) + generator.normal(0, 1, 1200), 150, k.Gaussian() + k.Periodic(1.01))
    assert_allclose(gp.kernel.right.right.period, 1, rtol=1e-3)
    future = np.linspace(2010, 2011, 50)
    assert rmse(gp.predict(future), truth(future)) < 0.5


def test_a_rank_that_limits_the_fit_is_reported(generator):
    x = generator.uniform(0, 1, 3000)
    y = np.sin(2 * np.pi * 60 * x) + generator.normal(0, 0.1, 3000)
    with pytest.warns(rpcfast.RankWarning, match=r"inflated. Try rank=1\d\d"):
        assert fit(x, y, 30).noise > 0.2
    assert 0.008 < fit(x, y, 600).noise < 0.0125


def test_a_search_that_is_cut_short_warns(monkeypatch):
    monkeypatch.setattr("rpcfast.gp._api.Schedule", lambda: Schedule(last_steps=1))
    with pytest.warns(rpcfast.ConvergenceWarning, match="limit on steps"):
        assert not fit(*table(100)[:2]).converged


def test_each_output_has_its_own_noise():
    X, y, truth = table(1000)
    gp = fit(X, np.column_stack([y, 100 * (truth + 3 * (y - truth))]))
    assert_allclose(gp.noise**0.5, [0.1, 30], rtol=0.1)


@pytest.mark.parametrize("rank", [80, 300])
def test_a_callable_or_a_matrix_learns_its_amplitude_and_noise(rank, tmp_path):
    X, y, _ = table(300)

    def kernel(P, Q):
        return 1e-6 * oracles.dense_kernel(P, Q, bandwidth=[0.5, 5, 50])

    gp, explicit = fit(X, y, rank, kernel), rpcfast.gaussian_process(kernel(X, X), y, rank, rng=0)
    assert_allclose([gp.noise, explicit.noise], 0.01, rtol=0.2)
    assert 0.1 < gp.kernel(X[:1], X[:1]).item() < 100
    assert_allclose(explicit.predict(kernel(TEST, X)), gp.predict(TEST), atol=1e-4)
    rpcfast.save(gp, tmp_path / "gp")
    assert_array_equal(
        rpcfast.load(tmp_path / "gp", kernel=kernel).predict(X, True), gp.predict(X, True)
    )
    with pytest.raises(ValueError, match="explicit matrix"):
        explicit.predict(kernel(X, X), return_std=True)


def test_the_same_seed_gives_the_same_model_wherever_the_data_lie(tmp_path):
    X, y, _ = table(3000)
    X = X.astype("f").astype(float)
    np.save(tmp_path / "X.npy", X)
    expected = fit(X, y, 60).predict(TEST, True)
    assert_array_equal(
        fit(np.load(tmp_path / "X.npy", "r"), y, 60, n_threads=3).predict(TEST, True), expected
    )
    assert_allclose(
        fit(da.from_array(X, 1100), da.from_array(y, 700), 60).predict(TEST, True),
        expected,
        atol=1e-3,
    )
    assert_allclose(fit(X.astype("f"), y, 60).predict(TEST, True), expected, atol=1e-3)


def test_wide_sparse_points_learn_one_bandwidth():
    X, y, _ = table(400)
    gp = fit(scipy.sparse.csr_array(np.pad(X[:, :2], ((0, 0), (0, 3000)))), y, 150)
    assert np.ndim(gp.kernel.right.bandwidth) == 0
    assert 0.08 < gp.noise**0.5 < 0.12


@pytest.mark.parametrize(
    "options, error, message",
    [
        ({"optimize": False}, ValueError, "give noise"),
        ({"noise": 0}, ValueError, "noise"),
        ({"noise": [1, 2]}, ValueError, "one for each output"),
        ({"y": np.ones(2000) * 1j}, TypeError, "real"),
        ({"pivots": "best"}, ValueError, "choose from"),
    ],
)
def test_bad_arguments(options, error, message):
    with pytest.raises(error, match=message):
        fit(TEST, **{"y": TRUTH} | options)


@pytest.mark.filterwarnings("ignore::rpcfast.RankWarning")
@pytest.mark.parametrize(
    "name, neighbors, most",
    [
        ("california_housing", 0, 0.435),
        ("california_housing", "auto", 0.36),
        ("diamonds", "auto", 0.0875),
    ],
)
def test_real_tables(name, neighbors, most, data_file):
    X, y, X_test, y_test = data_file(name).split(name)
    kernel = k.Matern(nu=2.5) + k.Matern(nu=0.5) if neighbors else "matern"
    gp = fit(X, y, 1000, kernel, neighbors=neighbors)
    mean, std = gp.predict(X_test, return_std=True)
    assert rmse(mean, y_test) <= most
    assert 0.92 < np.mean(np.abs(mean - y_test) < 1.96 * np.sqrt(std**2 + gp.noise)) < 0.98
