"""A bad argument gets an error that names it."""

import numpy as np
import pytest
from entry_points import APPROX, FITTED, GRAM, POINTS, TARGETS, WITH_RANK
from input_forms import read_only
from numpy.testing import assert_array_equal

import rpcfast
from rpcfast import KernelMatrix

pytestmark = pytest.mark.filterwarnings(
    "ignore::rpcfast.RankWarning", "ignore::PendingDeprecationWarning", "ignore:.*DIA matrix"
)


def test_ranks():
    for function in [*WITH_RANK.values(), lambda A, k: rpcfast.rpqr(A, k, rng=0).q]:
        assert_array_equal(function(GRAM, np.uint8(6)), function(GRAM, 6))
        for bad in (2.5, -1, "3", True):
            with pytest.raises((ValueError, TypeError), match=f"rank must be an integer.*{bad}"):
                function(GRAM, bad)


def factor(**options):
    return rpcfast.rpcholesky(GRAM, **{"rank": 5} | options)


def rule(name, **options):
    return rpcfast.pivoted_cholesky(GRAM, **{"rank": 5, "rule": name} | options)


def ridge(**options):
    return rpcfast.kernel_ridge(GRAM, TARGETS, **{"rank": 5, "ridge": 1} | options)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: KernelMatrix(POINTS, "gausian"), "'gausian'.*'gaussian', 'laplace'"),
        (lambda: KernelMatrix(POINTS, bandwidth=0), "bandwidth.*above 0, got 0"),
        (lambda: KernelMatrix(POINTS, bandwidth=np.nan), "bandwidth.*nan"),
        (lambda: KernelMatrix(POINTS, bandwidth=[1, -2, 3]), r"bandwidth\[1\].*-2"),
        (lambda: KernelMatrix(POINTS, bandwidth=[1, 2]), "3 columns"),
        (lambda: KernelMatrix(POINTS, bandwidth="mean"), "'median'"),
        (lambda: KernelMatrix(POINTS.astype("f"), bandwidth=1e-40), "Rescale"),
        (lambda: KernelMatrix(POINTS, np.minimum, bandwidth=2), "no effect"),
        (lambda: KernelMatrix(POINTS, "matern", nu=2), "0.5, 1.5 or 2.5"),
        (lambda: KernelMatrix(POINTS, "polynomial", degree=1.5), "degree"),
        (lambda: KernelMatrix(POINTS, "polynomial", degree=2**40), "degree"),
        (lambda: KernelMatrix(POINTS, "polynomial", offset=-1), "offset"),
        (lambda: rpcfast.rpcholesky(KernelMatrix(POINTS * 1e200, "linear"), 2), "gave inf"),
        (lambda: KernelMatrix(POINTS * 1e200, "linear") @ TARGETS, "gave inf"),
        (lambda: FITTED.block([40], [0]), "rows has 40"),
        (lambda: factor(rank=None), "at least one of rank, rtol and diag_tol"),
        (lambda: factor(rtol=-1), "rtol"),
        (lambda: factor(diag_tol=np.nan), "diag_tol"),
        (lambda: factor(method="fast"), "'lazy', 'simple', 'block'"),
        (lambda: factor(block_size=5), "method='block'"),
        (lambda: factor(method="block", block_size=0), "block_size"),
        (lambda: factor(n_threads=0), "n_threads"),
        (lambda: factor(rng="seed"), "rng"),
        (lambda: factor(rank=None, rtol=0.1, out=np.empty((40, 5))), "out= needs rank"),
        (lambda: factor(out=np.empty((40, 4))), r"\(40, 5\)"),
        (lambda: factor(out=np.empty((40, 5), "f")), "float64"),
        (lambda: factor(out=read_only(np.empty((40, 5)))), "read-only"),
        (lambda: factor(out=GRAM[:, :5]), "shares memory"),
        (lambda: rule("gredy"), "'gredy'.*'greedy'"),
        (lambda: rule("gibbs"), "needs beta"),
        (lambda: rule("gibbs", beta=-1), "beta.*-1"),
        (lambda: rule("gibbs", beta=np.nan), "beta.*nan"),
        (lambda: rule("greedy", beta=2), "belongs to rule='gibbs'"),
        (lambda: rule("uniform", rank=None, rtol=0.1), "needs rank"),
        (lambda: rpcfast.nystrom(GRAM, [1.5]), "must be integers"),
        (lambda: rpcfast.nystrom(GRAM, [True, False]), "flatnonzero"),
        (lambda: rpcfast.nystrom(GRAM, [40]), "40, which is out of range"),
        (lambda: rpcfast.nystrom(GRAM, [-1]), "-1, which is out of range"),
        (lambda: rpcfast.sample_dpp(np.ones((4, 4)), 2), "at most 1"),
        (lambda: rpcfast.random_fourier_features(GRAM, 4), "KernelMatrix"),
        (lambda: rpcfast.pivoted_qr(GRAM, 2, rule="dpp"), "'greedy'"),
        (lambda: ridge(ridge=-1), "ridge"),
        (lambda: ridge(ridge=[]), "ridge is empty"),
        (lambda: ridge(rank=None), "rank or rtol"),
        (lambda: ridge(pivots="best"), "pivots='best'.*'uniform'"),
        (lambda: ridge(sample_weight=-TARGETS), "negative.*row"),
        (lambda: ridge(sample_weight=0 * TARGETS), "zero for every row"),
        (lambda: rpcfast.kernel_solve(GRAM, TARGETS, -1), "shift"),
        (lambda: APPROX.logdet(-1), "shift"),
        (lambda: rpcfast.spectral_clustering(GRAM, 41, 50), "more than the 40 rows"),
        (lambda: rpcfast.kernel_pca(GRAM, 6, 5), "raise the rank"),
        (lambda: rpcfast.theory.optimal_error([1, -1], 1), "negative"),
        (lambda: rpcfast.save("file.npz", APPROX), r"save\(result, path\)"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
