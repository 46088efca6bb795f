"""The Gaussian process beside scikit-learn and the dense formulas."""

import dask.array as da
import numpy as np
import oracles
import pytest
import scipy.sparse
import scipy.stats
from formulas import FORMULAS, points
from numpy.testing import assert_allclose
from sklearn import gaussian_process
from sklearn.gaussian_process import kernels as sk

import rpcfast
from rpcfast import KernelMatrix
from rpcfast.sklearn import GaussianProcessRegressor

pytestmark = pytest.mark.filterwarnings("ignore::rpcfast.RankWarning")
X, NEW = points(130, 4), points(20, 4, seed=1)
Y = np.column_stack([np.sin(X.sum(axis=1)), 50 * X[:, 0] + 7])
Y += np.random.default_rng(0).normal(size=Y.shape) * [0.1, 9]


def titsias(K, rows, y, noise):
    """The bound, and the posterior at NEW, whose rows and columns come last in K."""
    n, Q = len(y), oracles.nystrom(K, rows)
    C = Q[:n, :n] + np.diag(np.broadcast_to(noise, n))
    bound = scipy.stats.multivariate_normal(cov=C).logpdf(y)
    bound -= ((K - Q).diagonal()[:n] / noise).sum() / 2
    gain = np.linalg.solve(C, Q[:n, n:]).T
    return bound, gain @ y, K[n:, n:] - gain @ Q[:n, n:]


@pytest.mark.parametrize("y", [Y[:, 0], Y])
@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("noise", [1e-6, 0.3])
def test_with_few_rows_it_is_scikit_learns(y, normalize, noise):
    kernel = 2 * sk.Matern([1.0, 2, 3, 4]) + sk.DotProduct()
    theirs = gaussian_process.GaussianProcessRegressor(
        kernel, alpha=noise, optimizer=None, normalize_y=normalize
    ).fit(X, y)
    noise = noise * y.var(axis=0) if normalize else noise
    ours = rpcfast.gaussian_process(
        KernelMatrix(X, kernel), y, 130, noise=noise, optimize=False, normalize_y=normalize
    )
    assert_allclose(ours.log_evidence, theirs.log_marginal_likelihood_value_, rtol=1e-7)
    for option in ("return_std", "return_cov"):
        found, expected = (model.predict(NEW, **{option: True}) for model in (ours, theirs))
        for a, b in zip(found, expected, strict=True):
            assert_allclose(a, b, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("form", [np.asarray, lambda Z: da.from_array(Z, (50, 4))])
@pytest.mark.parametrize("name", ["shared", "nested", "polynomial"])
def test_at_low_rank_it_is_the_dense_formula(name, form):
    kernel, definition = FORMULAS[name]
    gp = rpcfast.gaussian_process(
        KernelMatrix(form(X), kernel), form(Y), 12, noise=[0.1, 90], optimize=False, rng=0
    )
    assert gp.kernel == kernel
    assert_allclose(gp.noise, [0.1, 90])
    K, scale = definition(*[np.vstack([X, NEW])] * 2), Y.std(axis=0)
    parts = zip(((Y - Y.mean(axis=0)) / scale).T, gp.noise / scale**2, strict=True)
    bounds, means, covariances = map(
        np.array, zip(*(titsias(K, gp.pivots, *p) for p in parts), strict=True)
    )
    assert_allclose(gp.log_evidence, bounds.sum(), rtol=1e-9)
    mean, covariance = gp.predict(NEW, return_cov=True)
    assert_allclose(mean, means.T * scale + Y.mean(axis=0), atol=1e-7)
    assert_allclose(covariance, covariances.T * scale**2, atol=1e-7)
    assert_allclose(
        np.asarray(gp.predict(form(NEW), True)[1]) ** 2, covariance.diagonal().T, atol=1e-7
    )
    draws = gp.sample(NEW[:3], 40_000, rng=0)
    assert_allclose(draws.mean(axis=2) / scale, mean[:3] / scale, atol=0.03)
    assert_allclose(
        np.cov(draws[:, 1]), covariance[:3, :3, 1], atol=0.03 * covariance[:3, :3, 1].max()
    )


KERNELS = [
    2 * sk.RBF([1.0, 2, 3, 4]) + sk.WhiteKernel(0.1),
    sk.RationalQuadratic() * sk.DotProduct(sigma_0_bounds="fixed") + 0.5 * sk.WhiteKernel(0.3),
    sk.Matern(nu=1.0) + sk.WhiteKernel(0.2),
    (sk.RBF() + sk.WhiteKernel(0.1)) * sk.DotProduct(),
]


@pytest.mark.parametrize("kernel", KERNELS, ids=repr)
@pytest.mark.parametrize("alpha", [1e-10, 0.1 + X[:, 1]], ids=["one", "each"])
def test_the_estimator_at_low_rank(kernel, alpha):
    model = GaussianProcessRegressor(
        kernel, alpha=alpha, optimizer=None, rank=15, neighbors=0, random_state=0
    ).fit(X, Y[:, 0])
    Z, rows = np.vstack([X, NEW]), np.flatnonzero(model.alpha_)

    def dense(theta):
        at = kernel.clone_with_theta(theta)
        white = at.diag(Z) - (K := at(Z, Z.copy())).diagonal()
        return *titsias(K, rows, Y[:, 0], alpha + white[:130]), white[130:]

    bound, mean, covariance, white = dense(kernel.theta)
    assert_allclose(model.predict(NEW, return_cov=True)[1], covariance + np.diag(white), atol=1e-8)
    assert_allclose(
        model.predict(NEW, True), [mean, np.sqrt(covariance.diagonal() + white)], atol=1e-8
    )
    assert_allclose(kernel(NEW, X) @ model.alpha_, mean, atol=1e-8)
    value, gradient = model.log_marginal_likelihood(kernel.theta, eval_gradient=True)
    assert_allclose([value, model.log_marginal_likelihood()], bound, rtol=1e-9)
    steps = 1e-5 * np.eye(kernel.n_dims)
    expected = [(dense(kernel.theta + h)[0] - dense(kernel.theta - h)[0]) / 2e-5 for h in steps]
    assert_allclose(gradient, expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("restarts", [0, 2])
def test_the_estimator_learns_what_the_exact_one_does(restarts, generator):
    x = generator.uniform(0, 10, (400, 1))
    y = np.column_stack([np.sin(2 * x), 5 * np.cos(x)]) + generator.normal(0, 0.2, (400, 2))
    kernel = 1.0 * sk.RBF() + sk.ConstantKernel(0.5, "fixed") + sk.WhiteKernel()
    options = {"normalize_y": True, "n_restarts_optimizer": restarts, "random_state": 0}
    ours = GaussianProcessRegressor(kernel, rank=60, **options).fit(x, y)
    theirs = gaussian_process.GaussianProcessRegressor(kernel, normalize_y=True).fit(x, y)
    assert ours.kernel_.k1.k2.constant_value == 0.5
    assert_allclose(ours.log_marginal_likelihood(), theirs.log_marginal_likelihood(), atol=0.2)
    assert_allclose(ours.predict(x[:50], True), theirs.predict(x[:50], True), atol=0.02)
    assert ours.sample_y(x[:5], 3).shape == theirs.sample_y(x[:5], 3).shape
