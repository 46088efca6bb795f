"""Each kernel object gives its definition's answer, in every method and for every kind of data."""

import tracemalloc

import dask.array as da
import hypothesis
import numpy as np
import oracles
import pytest
import scipy.sparse
import sklearn.kernel_ridge
from formulas import FORMULAS, cosine, points, rational
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import rpcfast
import rpcfast.sklearn
from rpcfast import KernelMatrix
from rpcfast import kernels as k

every_kernel = pytest.mark.parametrize("kernel, definition", FORMULAS.values(), ids=FORMULAS)
X = points(300, 12)


def wide(Z):
    """The same points among thousands of empty columns; the last three stay last."""
    parts = [Z[:, :-3], scipy.sparse.csr_array((len(Z), 3000), dtype=Z.dtype), Z[:, -3:]]
    return scipy.sparse.hstack([scipy.sparse.csr_array(part) for part in parts], format="csr")


@every_kernel
@pytest.mark.parametrize("dim", [4, 21])
@pytest.mark.parametrize("dtype", ["f", "d"])
def test_entries(kernel, definition, dim, dtype, instruction_set):
    Z = points(70, dim + 3)
    expected, Z = definition(Z, Z), Z.astype(dtype)
    tolerance = 100 * np.finfo(dtype).eps * np.abs(expected).max()
    for form in (Z, wide(Z)):
        A = KernelMatrix(form, kernel)
        assert A.dtype == dtype
        assert_allclose(A.block(slice(None), slice(None)), expected, rtol=0, atol=tolerance)
        assert_allclose(A.diagonal(), expected.diagonal(), rtol=0, atol=tolerance)
        assert_allclose(A @ Z[:, :2], expected @ Z[:, :2], rtol=0, atol=70 * tolerance)
        assert_allclose(kernel(form[:9], form[4:]), expected[:9, 4:], rtol=0, atol=tolerance)


@every_kernel
@pytest.mark.parametrize("form", ["dense", "sparse", "mapped", "dask"])
def test_the_pivots_are_the_oracles(kernel, definition, form, small_jobs, tmp_path):
    np.save(tmp_path / "X.npy", X)
    forms = {"dense": X, "sparse": wide(X), "dask": da.from_array(X, (130, -1))}
    A = KernelMatrix(forms.get(form, np.load(tmp_path / "X.npy", "r")), kernel)
    pivots, F = oracles.race(definition(X, X), 25, 1)
    approx = rpcfast.rpcholesky(A, len(pivots), rng=1)
    assert_array_equal(approx.pivots, pivots)
    assert_array_equal(rpcfast.select_pivots(A, len(pivots), rng=1).pivots, pivots)
    assert_allclose(approx.factor, F, atol=1e-8)
    rpcfast.save(approx, tmp_path / "approx")
    assert_allclose(rpcfast.load(tmp_path / "approx").transform(A.points), F, atol=1e-8)


@every_kernel
@pytest.mark.parametrize("form", [np.asarray, wide])
def test_every_method_and_driver_treats_it_as_its_matrix(kernel, definition, form):
    A, K, y = KernelMatrix(form(X), kernel), definition(X, X), np.sin(X[:, 0])
    calls = [
        lambda A: rpcfast.rpcholesky(A, 2, method="simple", rng=0).factor,
        lambda A: rpcfast.rpcholesky(A, 2, method="block", rng=0).trace_error,
        lambda A: rpcfast.nystrom(A, [7, 9]).residual_diagonal,
        lambda A: rpcfast.kernel_ridge(A, y, 10, ridge=1e-3, rng=0).coef,
        lambda A: rpcfast.kernel_solve(A, y, 1.0, rank=20, tol=1e-11, rng=0).x,
        lambda A: rpcfast.kernel_pca(A, 2, 10, rng=0).embedding,
        lambda A: rpcfast.kernel_quadrature(A, 10, rng=0).weights,
    ]
    for call in calls:
        assert_allclose(call(A), call(K), atol=1e-8)
    model = rpcfast.kernel_ridge(A, y, 10, ridge=1e-3, fit_intercept=True, rng=0)
    expected = K[:, model.pivots] @ model.coef + model.intercept
    for rows in (slice(None), slice(8, 9), slice(3, 4)):
        assert_allclose(model.predict(form(X[rows])), expected[rows], atol=1e-10)


@hypothesis.given(
    st.recursive(
        st.sampled_from(list(FORMULAS.values())[:10]),
        lambda parts: st.builds(
            lambda a, b, c, op: (op(c * a[0], b[0]), lambda *Z: op(c * a[1](*Z), b[1](*Z))),
            parts,
            parts,
            st.floats(0, 4),
            st.sampled_from([lambda p, q: p + q, lambda p, q: p * q]),
        ),
        max_leaves=5,
    )
)
def test_any_sum_or_product(pair):
    expected = pair[1](X[:15], X[:40])
    assert_allclose(pair[0](X[:15], X[:40]), expected, rtol=0, atol=1e-13 * expected.max() + 1e-300)


@pytest.mark.parametrize("form", [np.asarray, wide])
def test_complex_points(form, generator):
    Z = oracles.random_array(generator, (30, 5), complex)
    kernel = k.Cosine() * k.Laplace(4.0, columns=[0, -1]) + 2 * k.RationalQuadratic(2.0)
    laplace = oracles.dense_kernel(Z[:, [0, -1]], None, "laplace", 4.0)
    expected = cosine(Z, Z) * laplace + 2 * rational(*[Z.view(float)] * 2, 2.0, 1.0)
    approx = rpcfast.rpcholesky(KernelMatrix(form(Z), kernel), 30, rng=0)
    assert_allclose(approx.factor @ approx.factor.conj().T, expected, atol=1e-12)


@pytest.mark.parametrize("form", [np.asarray, wide, da.from_array, lambda Z: Z.astype(int)])
def test_a_negative_value_for_chi2_is_found_wherever_it_is(form):
    Z = X.copy()
    Z[123, 2] = -2
    message = "negative value -2 at row 123, column 2"
    with pytest.raises(ValueError, match=message):
        rpcfast.select_pivots(KernelMatrix(form(Z), k.Chi2()), 3)
    chosen = rpcfast.select_pivots(KernelMatrix(form(X), k.Chi2()), 3)
    with pytest.raises(ValueError, match=message):
        np.asarray(chosen.transform(form(Z)))
    assert rpcfast.select_pivots(KernelMatrix(form(Z), k.Chi2(columns=[0, 1])), 3).rank == 3


def test_one_row_is_checked_like_many():
    model = rpcfast.kernel_ridge(KernelMatrix(X, "polynomial"), X[:, 0], 5, ridge=0.1)
    for value, message in [(np.nan, "X_new contains NaN"), (1e200, "inf")]:
        with pytest.raises(ValueError, match=message):
            model.predict(np.full((1, 12), value))


@pytest.mark.parametrize("dtype", [bool, np.uint8])
def test_fingerprints_are_never_converted_whole(dtype, generator):
    bits = (generator.integers(0, 20, (100_000, 512), np.uint8) == 0).astype(dtype)
    tracemalloc.start()
    try:
        rpcfast.select_pivots(KernelMatrix(bits, "tanimoto"), 50, rng=0, n_threads=2)
        assert tracemalloc.get_traced_memory()[1] < bits.nbytes
    finally:
        tracemalloc.stop()


def test_periodic_timestamps_are_as_accurate_as_small_numbers():
    t = np.arange(50) * 1234.0
    assert_allclose(
        k.Periodic(86400.0)(t + 86400.0 * 20_000, t), k.Periodic(86400.0)(t), atol=1e-14
    )


@pytest.mark.parametrize("name", ["rational", "periodic", "shared"])
def test_fourier_features_of_any_stationary_kernel(name):
    kernel, definition = FORMULAS[name]
    F = rpcfast.random_fourier_features(
        KernelMatrix(X[:20], kernel * kernel), 200_000, rng=0
    ).factor
    expected = definition(X[:20], X[:20]) ** 2
    assert_allclose(F @ F.T, expected, atol=0.01 * expected.max())


@pytest.mark.parametrize("kernel", ["cosine", "chi2", k.Tanimoto() + 1], ids=str)
def test_the_estimators_run_them_natively(kernel):
    ours = rpcfast.sklearn.KernelRidge(kernel=kernel, gamma=0.3).fit(X, X[:, 0])
    assert ours._model._kernel.native
    named = isinstance(kernel, str)
    theirs = sklearn.kernel_ridge.KernelRidge(kernel=kernel if named else "precomputed", gamma=0.3)
    Z = X if named else FORMULAS["tanimoto"][1](X, X) + 1
    assert_allclose(ours.predict(X), theirs.fit(Z, X[:, 0]).predict(Z), atol=1e-8)
