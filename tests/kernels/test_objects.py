"""Kernel objects as values: how they print, compare and refuse."""

import copy
import pickle

import numpy as np
import pytest
from formulas import FORMULAS, points
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist
from sklearn.gaussian_process import kernels as sk

import rpcfast
from rpcfast import KernelMatrix
from rpcfast import kernels as k

X = points(40, 4)


@pytest.mark.parametrize("name", FORMULAS)
def test_they_are_immutable_values_that_print_as_written(name):
    kernel = FORMULAS[name][0]
    for twin in (
        eval(repr(kernel), vars(k)),
        pickle.loads(pickle.dumps(kernel)),
        copy.copy(kernel),
    ):
        assert twin == kernel
        assert hash(twin) == hash(kernel)
    assert [other for other, _ in FORMULAS.values()].count(kernel) == 1
    with pytest.raises(AttributeError):
        kernel.columns = kernel.left = None


def test_printing():
    text = "2.0 * (Gaussian() + Matern(bandwidth=[1.0, 2.0], nu=2.5, columns=[0, 3])) + 1.0"
    assert repr(eval(text, vars(k))) == text
    assert np.float64(2) * k.Linear() == 2 * k.Linear()
    assert sum([k.Linear(), k.Cosine()]) == k.Linear() + k.Cosine()


def test_an_array_of_bandwidths_is_copied():
    sigma = np.ones(2)
    kernel = k.Gaussian(sigma)
    sigma[0] = 5
    assert_array_equal(kernel.bandwidth, [1, 1])
    assert not kernel.bandwidth.flags.writeable


def test_each_median_is_in_its_own_metric_and_columns():
    Z = np.unique(X, axis=0)
    found = KernelMatrix(Z, k.Laplace(columns=[0, 1]) * k.Matern() + k.Chi2("median")).kernel
    lengths = pdist(Z[:, :2], "cityblock")
    assert_allclose(found.left.left.bandwidth, np.median(lengths[lengths > 0]))
    assert_allclose(found.left.right.bandwidth, np.median(pdist(Z)))
    chi2 = pdist(Z, lambda x, y: ((x - y) ** 2 / np.maximum(x + y, 1e-300)).sum())
    assert_allclose(found.right.bandwidth, np.median(chi2))
    assert KernelMatrix(Z, "chi2").kernel == found.right


@pytest.mark.parametrize(
    "call, error, message",
    [
        (lambda: -1.0 * k.Linear(), ValueError, "scale.*-1.0"),
        (lambda: k.Linear() + -2, ValueError, "constant.*-2"),
        (lambda: k.Linear() * np.nan, ValueError, "nan"),
        (lambda: k.Linear() + "a", TypeError, "unsupported"),
        (lambda: k.Gaussian(0), ValueError, "bandwidth"),
        (lambda: k.Periodic("median"), ValueError, "period"),
        (lambda: k.RationalQuadratic(alpha=0), ValueError, "alpha"),
        (lambda: k.Gaussian(columns=[0.5]), TypeError, "columns"),
        (lambda: k.Gaussian(columns=[True, False]), TypeError, "columns"),
        (lambda: k.Gaussian(columns=[]), ValueError, "columns"),
        (lambda: KernelMatrix(X, k.Linear(columns=[3, -1])), ValueError, "twice"),
        (lambda: KernelMatrix(X, k.Gaussian(columns=[4])), ValueError, "includes 4.*4 columns"),
        (lambda: KernelMatrix(X, k.Gaussian([1, 2], columns=[0])), ValueError, "reads 1 columns"),
        (lambda: KernelMatrix(X, k.Gaussian(), bandwidth=2), ValueError, "no effect"),
        (lambda: KernelMatrix(X.astype("f"), 1e60 * k.Cosine()), ValueError, "overflow"),
        (lambda: KernelMatrix(X + 0j, "tanimoto"), TypeError, "real points"),
        (lambda: k.Gaussian()(X, X), ValueError, "median.*KernelMatrix"),
        (lambda: k.Linear()(X, X[:, :2]), ValueError, "X1 has 4 columns, but X2 has 2"),
        (lambda: k.Linear()(X, X * np.nan), ValueError, "X2 contains NaN"),
        (lambda: k.Chi2()(X, -1 - X), ValueError, "X2 contains the negative"),
    ],
)
def test_bad_input_is_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


TRANSLATED = [
    sk.RBF(2.0),
    sk.RBF([1.0, 2, 3, 4]) * sk.ConstantKernel(3.0) + sk.WhiteKernel(0.5),
    *(2 * sk.RBF() + sk.Matern(1.5, nu=nu) for nu in (0.5, 1.5, 2.5, np.inf)),
    sk.RationalQuadratic(2.0, 0.3) * sk.DotProduct(1.5),
    sk.WhiteKernel() * sk.RBF() + sk.DotProduct(0.0),
]


class Doubled(sk.RBF):
    def __call__(self, X, Y=None):
        return 2 * super().__call__(X, Y)


class Halved(k.Gaussian):
    def __call__(self, X1, X2=None):
        return super().__call__(X1, X2) / 2


@pytest.mark.parametrize("kernel", [*TRANSLATED, sk.ExpSineSquared(1.5, 2.0)], ids=repr)
def test_scikit_learns_kernels_are_translated(kernel, tmp_path):
    Z = X if kernel in TRANSLATED else X[:, :1]
    A = KernelMatrix(Z, kernel)
    assert type(A.kernel).__module__.startswith("rpcfast")
    assert_allclose(A.block(slice(None), slice(None)), kernel(Z, Z.copy()), atol=1e-12)
    chosen, path = rpcfast.select_pivots(A, 4, rng=0), tmp_path / "chosen"
    rpcfast.save(chosen, path)
    for given in (None, kernel, lambda P, Q: kernel(P, Q)):
        assert_array_equal(rpcfast.load(path, kernel=given).transform(Z), chosen.transform(Z))
    with pytest.raises(ValueError, match="other entries"):
        rpcfast.load(path, kernel=2 * kernel)


@pytest.mark.parametrize(
    "kernel",
    [
        Doubled(),
        sk.RBF() + Doubled(),
        sk.Matern(nu=1.0),
        sk.RBF() ** 2,
        sk.ExpSineSquared(),
        Halved(1.0),
    ],
    ids=repr,
)
def test_any_other_stays_a_callable(kernel):
    A = KernelMatrix(X, kernel)
    assert A.kernel is kernel
    assert_allclose(A.block(slice(None), slice(None)), kernel(X, X.copy()))
