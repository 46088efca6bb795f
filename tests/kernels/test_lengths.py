"""Kernels that divide by a point's length are right for it, or say that it is out of range."""

import numpy as np
import pytest
import scipy.sparse
import sides
from formulas import cosine
from numpy.testing import assert_allclose

import rpcfast
from rpcfast import KernelMatrix
from rpcfast import kernels as k

X = np.random.default_rng(0).normal(size=(90, 5))
X[3] = 0
OUT_OF_RANGE = [("f", 1e-18), ("f", 1e-30), ("f", 1e25), ("d", 1e-155), ("d", 1e-200), ("d", 1e200)]


def with_a_row_times(scale, dtype):
    Z = X.copy()
    Z[40] *= scale
    return Z.astype(dtype)


def wide(Z):
    return scipy.sparse.csr_array(np.pad(Z, ((0, 0), (0, 3000))))


every_form = pytest.mark.parametrize("form", [np.asarray, wide, lambda Z: Z * np.complex64(1j)])


@every_form
@pytest.mark.parametrize("dtype, scale", [("f", 1e-15), ("f", 1e18), ("d", 1e-145), ("d", 1e150)])
def test_rows_at_the_ends_of_the_range(dtype, scale, form, instruction_set):
    Z = form(with_a_row_times(scale, dtype))
    F = rpcfast.rpcholesky(KernelMatrix(Z, "cosine"), 5, rng=0).factor
    tolerance = 1000 * np.finfo(dtype).eps
    assert_allclose(F @ F.conj().T, cosine(X, X), atol=tolerance)
    assert_allclose(k.Cosine()(Z, Z), cosine(X, X), atol=tolerance)


@every_form
@pytest.mark.parametrize("dtype, scale", OUT_OF_RANGE)
@pytest.mark.parametrize("kernel", [k.Cosine(), k.Cosine(columns=[1, 2]) + k.Gaussian(1)])
def test_rows_beyond_it_are_refused(dtype, scale, form, kernel, instruction_set):
    good, bad = form(X.astype(dtype)), form(with_a_row_times(scale, dtype))
    approx = rpcfast.rpcholesky(KernelMatrix(good, kernel), 2, rng=0)
    for call in (
        lambda: rpcfast.rpcholesky(KernelMatrix(bad, kernel), 2),
        lambda: kernel(bad, good),
        lambda: kernel(good, bad),
        lambda: approx.transform(bad),
        lambda: approx.transform(bad[40:41]),
    ):
        with pytest.raises(ValueError, match="divides by the points' lengths"):
            call()


@pytest.mark.parametrize("dtype, scale", OUT_OF_RANGE)
@pytest.mark.parametrize("kernel", ["cosine", "tanimoto"])
@sides.among("numpy", "numpy-rounds", "strict")
def test_so_are_those_of_tensors(dtype, scale, kernel, side):
    Z = with_a_row_times(scale, dtype)
    with np.errstate(all="ignore"), pytest.raises(ValueError, match=r"row 40.*points' lengths"):
        side.factor((Z, kernel), 2, rng=0)


@pytest.mark.parametrize("form", [np.asarray, wide])
def test_a_model_takes_a_short_row_in_single_precision(form):
    A = KernelMatrix(form(with_a_row_times(1e-30, "f")), "cosine")
    expected = np.linalg.solve(cosine(X, X) + 0.1 * np.eye(90), X[:, 0])
    assert_allclose(rpcfast.kernel_solve(A, X[:, 0], 0.1, rng=0).x, expected, atol=1e-4)


@pytest.mark.parametrize("form", [np.asarray, wide])
def test_components_on_unit_rows_take_any_length(form):
    model = rpcfast.kernel_pca(KernelMatrix(form(X + 1e7 * np.eye(5)[1]), "cosine"), 3, 10, rng=0)
    found = model.transform(form(X[:1] * [[1], [1e-160], [0], [1e-170], [1e200], [0]]))
    assert_allclose(found[[1, 3, 4]], found[[0, 0, 0]], rtol=1e-9)


@pytest.mark.parametrize("form", [np.asarray, wide])
def test_only_the_columns_that_are_read_count(form):
    Z = X.copy()
    Z[3, 0] = 1
    found = k.Cosine(columns=[1, 2])(form(Z), form(Z))
    assert_allclose(found, cosine(X[:, 1:3], X[:, 1:3]), atol=1e-15)
