"""A tile of sparse points finds its columns by a list or, if they are very many, by hashing."""

import numpy as np
import pytest
import scipy.sparse
from scipy.spatial.distance import cdist

import rpcfast


@pytest.mark.parametrize("width", [3000, 40_000, 3_000_000])
@pytest.mark.parametrize(
    ("kernel", "metric", "scale"), [("gaussian", "sqeuclidean", 50), ("laplace", "cityblock", 5)]
)
def test_entries_do_not_depend_on_how_far_apart_the_columns_lie(width, kernel, metric, scale):
    generator = np.random.default_rng(0)
    dense = generator.normal(size=(70, 120)) * (generator.random((70, 120)) < 0.2)
    dense[:24, 30:] = 0  # whole tiles that end before the landmarks' columns do
    dense[24:48] *= generator.random((24, 1)) < 0.3  # and empty rows
    places = np.sort(generator.choice(width, 120, replace=False))
    narrow = scipy.sparse.csr_array(dense)
    wide = scipy.sparse.csr_array((narrow.data, places[narrow.indices], narrow.indptr), (70, width))
    found = rpcfast.KernelMatrix(wide, kernel, bandwidth=5.0).block(slice(None), slice(None))
    np.testing.assert_allclose(found, np.exp(-cdist(dense, dense, metric) / scale), rtol=1e-12)
