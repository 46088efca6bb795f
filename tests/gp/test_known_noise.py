"""Noise that is given for each row, and draws from the posterior, beside dense formulas."""

import dask.array as da
import numpy as np
import oracles
import pandas as pd
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import rpcfast
from rpcfast import KernelMatrix

pytestmark = pytest.mark.filterwarnings("ignore::rpcfast.RankWarning")
NEW = np.linspace(-2, 2, 9)
#: Each holds the exact posterior here: all rows, landmarks that span the function, or neighbours.
METHODS = {
    "exact": {"rank": 500},
    "landmarks": {"rank": 60},
    "neighbors": {"rank": 0, "neighbors": 80},
}


def measured(size, common=0.0, seed=0):
    """Two outputs of different sizes, of which each is precise where the other is not."""
    generator = np.random.default_rng(seed)
    x = generator.uniform(-2, 2, size)
    truth = np.column_stack([np.sin(3 * x), 30 * np.cos(3 * x)])
    known = np.where((generator.random(size) < 0.5)[:, None], [1e-4, 900], [1, 0.09])
    noise = known + common * truth.var(axis=0)
    return x, truth + np.sqrt(noise) * generator.normal(size=truth.shape), known


def exact(x, y, noise):
    scale = y.std()
    C = oracles.dense_kernel(x, bandwidth=0.7) + np.diag(noise / scale**2)
    across = oracles.dense_kernel(NEW, x, bandwidth=0.7)
    weights = np.linalg.solve(C, across.T).T
    covariance = scale**2 * (oracles.dense_kernel(NEW, bandwidth=0.7) - weights @ across.T)
    evidence = scipy.stats.multivariate_normal.logpdf((y - y.mean()) / scale, cov=C)
    return y.mean() + weights @ (y - y.mean()), covariance, evidence


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("form", ["one output", "shared", "each its own"])
def test_a_fixed_kernel(method, form, tmp_path):
    x, y, known = measured(80)
    y = y[:, 0] if form == "one output" else y
    noise = known if form == "each its own" else known[:, 0] + 0.05
    A = KernelMatrix(x, bandwidth=0.7)
    fitted = rpcfast.gaussian_process(A, y, noise=noise, optimize=False, **METHODS[method], rng=0)
    rpcfast.save(fitted, tmp_path / "model.npz")
    columns = y.reshape(80, -1)
    noises = np.broadcast_to(noise.reshape(80, -1), columns.shape)
    means, covariances, evidences = zip(*map(exact, [x, x], columns.T, noises.T), strict=True)
    for model in (fitted, rpcfast.load(tmp_path / "model.npz")):
        mean, covariance = model.predict(NEW, return_cov=True)
        std = model.predict(NEW, return_std=True)[1]
        assert_allclose(mean.reshape(9, -1).T, means, atol=1e-5 * y.std())
        assert_allclose(np.atleast_3d(covariance).T, covariances, atol=1e-7 * y.var())
        assert_allclose(std.reshape(9, -1).T ** 2, np.diagonal(covariances, 0, 1, 2), rtol=1e-4)
        assert_allclose(model.log_evidence, sum(evidences), rtol=1e-6)
        assert not np.any(model.noise)


@pytest.mark.parametrize(
    "size, options",
    [(120, {"rank": 500}), (1500, {"rank": 60}), (1500, {"rank": 20, "neighbors": "auto"})],
)
@pytest.mark.parametrize("outputs", [0, slice(None)])
@pytest.mark.parametrize(
    "kernel",
    ["gaussian", lambda a, b: oracles.dense_kernel(a, b, bandwidth=0.7)],
    ids=["built-in", "callable"],
)
def test_a_common_part_is_learned_on_top(size, options, outputs, kernel):
    size = min(size, 500) if callable(kernel) else size
    x, y, known = measured(size, common=0.02)
    model = rpcfast.gaussian_process(
        KernelMatrix(x, kernel), y[:, outputs], noise=known[:, outputs], **options, rng=0
    )
    spread = 8 / size**0.5
    assert_allclose(np.log(model.noise), np.log(0.01 * np.array([1, 900])[outputs]), atol=spread)
    truth = np.column_stack([np.sin(3 * NEW), 30 * np.cos(3 * NEW)])[:, outputs]
    mean, std = model.predict(NEW, return_std=True)
    assert (np.abs(mean - truth) < 4 * std).all()
    assert (np.median(std, axis=0) < 0.6 / size**0.5 * np.array([1, 30])[outputs]).all()


def test_dask_and_a_vector_for_each_output():
    x, y, known = measured(400)
    options = {"rank": 30, "optimize": False, "rng": 0}
    local = rpcfast.gaussian_process(KernelMatrix(x, bandwidth=0.7), y, noise=known, **options)
    lazy = [da.from_array(array, chunks=150) for array in (x, y, known)]
    far = rpcfast.gaussian_process(
        KernelMatrix(lazy[0], bandwidth=0.7), lazy[1], noise=lazy[2], **options
    )
    assert_allclose(far.predict(NEW), local.predict(NEW), atol=1e-6)
    square = rpcfast.gaussian_process(KernelMatrix(x[:2]), y[:2], noise=[0.1, 0.2], **options)
    assert_allclose(square.noise, [0.1, 0.2])
    for noise, words in (
        (known[:9], "each row"),
        (-known, r"noise\[\d+\]"),
        (known * np.nan, "NaN"),
    ):
        with pytest.raises(ValueError, match=words):
            rpcfast.gaussian_process(KernelMatrix(x), y, noise=noise, **options)


@pytest.mark.parametrize("method", METHODS)
def test_draws_have_the_posteriors_covariance_even_where_that_is_singular(method):
    x, y, known = measured(80)
    A = KernelMatrix(x, bandwidth=0.7)
    model = rpcfast.gaussian_process(A, y, noise=known, optimize=False, **METHODS[method], rng=0)
    points = np.repeat(np.linspace(-2, 2, 40), 2)
    mean, covariance = model.predict(points, return_cov=True)
    draws = model.sample(points, 20_000, rng=0) - mean[:, :, None]
    for output in range(2):
        own, expected = draws[:, output], covariance[:, :, output]
        assert_allclose(own @ own.T / 20_000, expected, atol=0.04 * expected.max())
        assert_allclose(own[::2], own[1::2], atol=1e-5 * y[:, output].std())
    assert abs(np.corrcoef(draws[0])[0, 1]) < 0.03


@pytest.mark.parametrize("value, noise", [(-9999, 1e30), (-9999, 9999**2), (1e6, 1e14)])
@pytest.mark.parametrize("count", [1, 250])
@pytest.mark.parametrize("options", [{}, {"neighbors": 30}, {"normalize_y": False}])
def test_a_huge_noise_masks_a_value(value, noise, count, options):
    generator = np.random.default_rng(0)
    x = generator.uniform(0, 6, 400)
    y = np.sin(x) + generator.normal(0, 0.1, 400)
    known = np.full(400, 0.01)
    y[:count], known[:count] = value, noise
    model = rpcfast.gaussian_process(KernelMatrix(x), y, 60, noise=known, rng=0, **options)
    assert np.square(model.predict(x) - np.sin(x)).mean() < 0.05**2


def test_an_outlier_that_its_noise_does_not_explain_is_named():
    x, y, known = measured(200)
    y[7, 1] = 1e6
    with pytest.warns(rpcfast.InputWarning, match="row 7"):
        rpcfast.gaussian_process(KernelMatrix(x), y, 30, noise=known, rng=0)


def test_each_output_learns_its_own_part_and_frames_go_by_name():
    generator = np.random.default_rng(0)
    x = generator.uniform(0, 6, 600)
    y = pd.DataFrame(np.sin(x)[:, None] + generator.normal(0, [0.01, 0.5], (600, 2)))
    for known, expected in ((np.full(600, 1e-8), 0.25), (pd.DataFrame({1: 0.1, 0: 0 * x}), 0.15)):
        model = rpcfast.gaussian_process(KernelMatrix(x), y, 40, noise=known, rng=0)
        assert_allclose(model.noise, [1e-4, expected], rtol=0.3)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_units_do_not_matter(unit):
    x, y, known = measured(300)

    def fitted(y, known, height):
        A = KernelMatrix(x, lambda a, b: height * oracles.dense_kernel(a, b, bandwidth=0.7))
        model = rpcfast.gaussian_process(A, y, 10, neighbors=15, noise=known, rng=0)
        return np.array(model.predict(NEW, return_std=True))

    for target in (y[:, 0], np.ones(300)):
        found = fitted(unit * target, unit**2 * known[:, 0], unit) / unit
        assert_allclose(found, fitted(target, known[:, 0], 1), rtol=0.02, atol=1e-3)


def test_exact_rows_do_not_hide_a_want_of_rank():
    generator = np.random.default_rng(2)
    X = generator.uniform(-2, 2, (600, 2))
    known = np.repeat([0, 0.04], [60, 540])
    y = np.sin(2 * X[:, 0]) + X[:, 1] + generator.normal(0, known**0.5)
    A = KernelMatrix(X, "matern", bandwidth=1.0)
    with pytest.warns(rpcfast.RankWarning):
        rpcfast.gaussian_process(A, y, 50, noise=known, optimize=False, rng=0)
