"""Inputs that easily mislead a search. No fit may be far off, with narrow bands, and silent."""

import warnings

import numpy as np
import pytest
from sklearn import gaussian_process
from sklearn.gaussian_process import kernels as sk

import rpcfast
from rpcfast import KernelMatrix
from rpcfast import kernels as k
from rpcfast.gp._diagnosis import check_outliers
from rpcfast.sklearn import GaussianProcessRegressor

SEEDS = pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.large) for n in (1, 2))]
)
BOTH = pytest.mark.parametrize("neighbors", [0, "auto"])


def g(X):
    return np.sin(6 * X[:, 0]) + np.cos(4 * X[:, 1])


def rmse(a, b):
    return np.sqrt(np.mean((a - b) ** 2))


def fit(X, y, seed=0, kernel="matern", rank=1000, **options):
    return rpcfast.gaussian_process(KernelMatrix(X, kernel), y, rank, rng=seed, **options)


def cube(count, seed, noise=0.1):
    generator = np.random.default_rng(seed)
    X, new = generator.random((count, 3)), generator.random((1000, 3))
    return X, g(X) + noise * generator.normal(size=count), new


@SEEDS
@BOTH
@pytest.mark.parametrize("count, dim", [(1200, 8), (3000, 30)])
def test_two_useful_columns_among_many(count, dim, neighbors, seed):
    generator = np.random.default_rng(seed)
    X = generator.normal(size=(count + 1000, dim))
    truth = np.sin(3 * X[:, 0]) * np.cos(2 * X[:, 1])
    y = truth[:count] + generator.normal(0, 0.1, count)
    assert (
        rmse(fit(X[:count], y, seed, neighbors=neighbors).predict(X[count:]), truth[count:]) < 0.1
    )


@SEEDS
@pytest.mark.parametrize("count, cells, most", [(3000, 3, 0.03), (500, 3, 0.05), (3000, 200, 0.03)])
def test_a_code_for_missing_values_does_not_hide_its_column(count, cells, most, seed):
    X, y, new = cube(count, seed)
    X[:cells, 0] = 999_999
    y[: cells * (cells > 3)] -= np.sin(6 * cube(count, seed)[0][: cells * (cells > 3), 0])
    assert rmse(fit(X, y, seed).predict(new), g(new)) < most


@SEEDS
@BOTH
@pytest.mark.filterwarnings("ignore::rpcfast.RankWarning")
def test_a_column_of_integer_codes(neighbors, seed):
    generator, (X, y, new) = np.random.default_rng(seed + 9), cube(3000, seed)
    effects, codes = generator.normal(size=100), generator.integers(0, 100, 4000)
    gp = fit(
        np.column_stack([X, codes[:3000]]), y + effects[codes[:3000]], seed, neighbors=neighbors
    )
    assert (
        rmse(gp.predict(np.column_stack([new, codes[3000:]])), g(new) + effects[codes[3000:]]) < 0.3
    )


@SEEDS
@pytest.mark.parametrize("start", [0, 1.7e9])
def test_a_trend_does_not_depend_on_where_time_begins(start, seed):
    generator = np.random.default_rng(seed)
    days, future = generator.uniform(0, 14, 3000), np.linspace(14, 18, 500)

    def truth(days):
        return np.sin(2 * np.pi * days) + 0.2 * days

    y = truth(days) + generator.normal(0, 0.3, 3000)
    gp = fit(start + 86400 * days, y, seed, k.Periodic(86400) + k.Linear(), 300)
    assert rmse(gp.predict(start + 86400 * future), truth(future)) < 0.05
    again = fit(start + 86400 * days, y, seed, gp.kernel, 300, noise=gp.noise, optimize=False)
    assert rmse(again.predict(start + 86400 * future), truth(future)) < 0.05


@SEEDS
def test_a_long_series(seed):
    generator = np.random.default_rng(seed)
    x, new = generator.uniform(0, 4000, 5000), np.linspace(10, 3990, 2000)
    truth = np.sin(new) + np.sin(new / 2.7)
    y = np.sin(x) + np.sin(x / 2.7) + generator.normal(0, 0.1, 5000)
    fixed = {"kernel": k.Gaussian(2.0), "noise": 0.01, "optimize": False}
    with pytest.warns(rpcfast.RankWarning, match='neighbors="auto"'):
        fit(x, y, seed, **fixed)
    assert rmse(fit(x, y, seed, neighbors="auto", **fixed).predict(new), truth) < 0.16
    assert rmse(fit(x, y, seed, "gaussian", neighbors="auto").predict(new), truth) < 0.16
    model = GaussianProcessRegressor(1.0 * sk.RBF() + sk.WhiteKernel(), random_state=seed)
    assert rmse(model.fit(x[:, None], y).predict(new[:, None]), truth) < 0.16


@pytest.mark.parametrize("rank, rows", [(1000, [17]), (200, [17, 400])])
def test_an_outlier_is_named(rank, rows):
    X, y, _ = cube(1000, 0)
    y[rows] = 999
    with pytest.warns(rpcfast.InputWarning, match=", ".join(f"row {row}" for row in rows)):
        fit(X, y, rank=rank)


def test_outliers_among_equal_targets_are_named_but_a_rare_kind_is_not():
    y = np.zeros(1000)
    y[[3, 50]] = 1
    with pytest.warns(rpcfast.InputWarning, match="row 3, row 50"):
        check_outliers(y)
    y[60:65] = 1
    assert not check_outliers(y)


@SEEDS
@BOTH
def test_a_few_rows_without_noise(neighbors, seed):
    X, y, new = cube(3000, seed, 0.3)
    alpha = np.where(np.arange(3000) < 20, 1e-10, 0.09)
    y[:20] = g(X[:20])
    model = GaussianProcessRegressor(alpha=alpha, neighbors=neighbors, random_state=seed)
    mean, std = model.set_params(kernel=1.0 * sk.RBF()).fit(X, y).predict(new, True)
    assert rmse(mean, g(new)) < 0.05
    assert np.mean(np.abs(mean - g(new)) < 1.96 * std) > 0.85


@SEEDS
@BOTH
def test_a_noise_that_is_not_modelled_is_covered_or_reported(neighbors, seed):
    kernel = 1.0 * sk.RBF()  # the default, but older versions of scikit-learn fix its numbers
    X, y, new = cube(1200, seed)
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = GaussianProcessRegressor(kernel, neighbors=neighbors, random_state=seed).fit(X, y)
    mean, std = model.predict(new, True)
    covered = np.mean(np.abs(mean - g(new)) < 1.96 * std) > 0.8
    assert covered or any("WhiteKernel" in str(warning.message) for warning in caught)


@SEEDS
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_estimator_finds_a_column_in_other_units(seed):
    generator = np.random.default_rng(seed)
    X = generator.uniform(0, 5, (500, 2))
    y, X = np.sin(2 * X[:, 0]) + generator.normal(0, 0.1, 500), X * [1000, 1]
    kernel = 1.0 * sk.Matern([1, 1]) + sk.WhiteKernel()
    assert (
        rmse(GaussianProcessRegressor(kernel, rank=100, random_state=seed).fit(X, y).predict(X), y)
        < 0.11
    )


@SEEDS
def test_without_noise_the_likelihood_is_near_scikit_learns(seed):
    X = np.random.default_rng(seed).uniform(0, 5, (1100, 2))
    y = np.sin(X[:, 0]) * np.cos(X[:, 1])
    ours = GaussianProcessRegressor(1.0 * sk.RBF(), random_state=seed).fit(X, y)
    with warnings.catch_warnings(action="ignore"):
        theirs = gaussian_process.GaussianProcessRegressor(1.0 * sk.RBF()).fit(X, y)
    assert ours.log_marginal_likelihood() > theirs.log_marginal_likelihood() - 30


def test_alpha_is_learned(generator):
    x = generator.uniform(0, 30, (400, 1))
    C = k.RationalQuadratic(0.5, 0.1)(x) + 1e-4 * np.eye(400)
    gp = fit(x, np.linalg.cholesky(C) @ generator.normal(size=400), kernel=k.RationalQuadratic())
    assert gp.kernel.right.alpha < 0.7


def test_copied_rows_do_not_narrow_the_bands(generator):
    X, y, new = cube(3000, 0)
    rows = np.concatenate([np.arange(3000), np.arange(1500)])
    gp = fit(X[rows], y[rows], rank=100, neighbors=50)
    assert 0.08 < gp.noise**0.5 < 0.12
    assert rmse(gp.predict(new), g(new)) < 0.04


def test_targets_that_jump_are_not_taken_to_be_exact(generator):
    X = generator.uniform(-1, 1, (200, 2))
    y = 1.0 * (X[:, 0] > 0)
    gp = rpcfast.gaussian_process(rpcfast.KernelMatrix(X, "matern"), y, 200, rng=0)
    assert gp.noise > 0.999e-3 * y.var()


def test_only_a_bandwidth_that_was_given_is_called_too_small(generator):
    X = generator.normal(size=(100, 30))
    A = rpcfast.KernelMatrix(X, "matern", bandwidth=0.01)
    y = generator.normal(size=100)
    with pytest.warns(rpcfast.BandwidthWarning):
        rpcfast.gaussian_process(A, y, 50, noise=1, optimize=False, rng=0)
    mean = rpcfast.gaussian_process(A, y, 50, rng=0).predict(X + 1)
    assert np.abs(mean).max() < 0.5
