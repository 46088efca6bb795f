"""The estimators follow the installed scikit-learn, whichever version that is."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import cluster, decomposition, gaussian_process, kernel_approximation, kernel_ridge
from sklearn.gaussian_process import kernels as sk

import rpcfast
from rpcfast import sklearn as ours

THEIRS = [
    cluster.SpectralClustering,
    decomposition.KernelPCA,
    gaussian_process.GaussianProcessRegressor,
    kernel_approximation.Nystroem,
    kernel_ridge.KernelRidge,
]
X = np.random.default_rng(0).uniform(0, 5, (300, 2))
Y = np.sin(X[:, 0]) + np.random.default_rng(1).normal(0, 0.1, 300)


@pytest.mark.parametrize("theirs", THEIRS)
def test_every_parameter_is_here_with_its_default(theirs):
    mine, expected = getattr(ours, theirs.__name__)().get_params(), theirs().get_params()
    assert {name: mine.get(name, "absent") for name in expected} == expected


def test_a_parameter_that_a_later_version_adds_has_its_default(monkeypatch):
    base, old = (
        gaussian_process.GaussianProcessRegressor,
        gaussian_process.GaussianProcessRegressor.__init__,
    )

    def later(self, kernel=None, *, novel=7, **options):
        old(self, kernel, **options)
        self.novel = novel

    monkeypatch.setattr(base, "__init__", later)
    assert ours.GaussianProcessRegressor().novel == 7


def test_the_default_kernel_is_the_installed_one():
    few, many = (
        ours.GaussianProcessRegressor(optimizer=None, alpha=0.01, rank=k).fit(X, Y)
        for k in (300, 200)
    )
    assert few.kernel_ == many.kernel_
    assert few.kernel_.n_dims == many.kernel_.n_dims


@pytest.mark.parametrize(
    "kernel, shift",
    [
        (sk.ExpSineSquared(3, 9) + sk.WhiteKernel(9), 0),
        (sk.PairwiseKernel(metric="rbf") + sk.WhiteKernel(), 50),
    ],
)
def test_a_kernel_that_is_indefinite_or_noisy_gives_scikit_learns_result(kernel, shift):
    with warnings.catch_warnings(record=True, action="always") as caught:
        mine = ours.GaussianProcessRegressor(kernel, optimizer=None, rank=250, random_state=0).fit(
            X + shift, Y
        )
    theirs = gaussian_process.GaussianProcessRegressor(kernel, optimizer=None).fit(X + shift, Y)
    assert_allclose(mine.predict(X + shift), theirs.predict(X + shift), atol=1e-3)
    assert [w.category for w in caught] == [rpcfast.RankWarning] * (shift == 0)


def test_no_private_exception_reaches_a_user():
    indefinite = np.array([[1.0, 2], [2, 1]])
    for model in (
        ours.KernelRidgeCV(kernel="precomputed"),
        ours.KernelRidge(kernel="precomputed", fit_intercept=True),
    ):
        with pytest.raises(rpcfast.NotPSDError) as caught:
            model.fit(indefinite, [0, 1])
        assert caught.type is rpcfast.NotPSDError
