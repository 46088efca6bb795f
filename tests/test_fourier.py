import numpy as np
import oracles
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import rpcfast


@pytest.mark.parametrize("options", oracles.KERNELS[:5], ids=oracles.kernel_id)
@pytest.mark.parametrize("dtype, origin", [(np.float64, 1e12), (np.float32, 1e3)])
def test_features_converge_to_the_kernel(options, dtype, origin, generator):
    X = (origin + generator.normal(size=(30, 3))).astype(dtype)
    options = {**options, "bandwidth": [1.0, 2.0, 3.0]}
    features = rpcfast.random_fourier_features(
        rpcfast.KernelMatrix(X[:20], **options), 60_001, rng=0
    )
    F = features.transform(X)
    assert (F.dtype, F.shape) == (dtype, (30, 60_001))
    assert_allclose(F[:20], features.factor, atol=1e-7)
    assert_allclose(F @ F.T, oracles.dense_kernel(X, **options), atol=4.5 / 60_001**0.5)


def test_wide_sparse_points():
    X = scipy.sparse.csr_array(([1.0, 2.0], ([0, 1], [5, 2999])), shape=(2, 3000))
    F = rpcfast.random_fourier_features(rpcfast.KernelMatrix(X, bandwidth=2.0), 4000, rng=0).factor
    assert F[0] @ F[1] == pytest.approx(np.exp(-5 / 8), abs=0.05)
