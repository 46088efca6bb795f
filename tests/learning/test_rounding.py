"""What lies below a rounding floor is not taken for zero."""

import itertools
from fractions import Fraction

import dask.array as da
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import linear_model

import rpcfast
from rpcfast import KernelMatrix
from rpcfast import sklearn as ours


def wave(generator):
    x = generator.uniform(-3, 3, 3000).astype("f")
    return x, np.sin(3 * x.astype(float)) + 0.01 * generator.normal(size=3000)


def gaussian(X1, X2):
    return np.exp(-((X1 - X2.T) ** 2) / 2)


def only_single(X1, X2):
    if X1.dtype != np.float32:
        raise RuntimeError("expected float32")
    return gaussian(X1, X2)


@pytest.mark.parametrize("ridge", [1e-12, 1e-9, 1e-2, np.logspace(-12, -2, 6)])
@pytest.mark.parametrize("kernel", ["gaussian", gaussian])
def test_ridge_on_single_points(ridge, kernel, generator):
    x, y = wave(generator)
    single, double = (
        rpcfast.kernel_ridge(KernelMatrix(X, kernel), y, 1000, ridge=ridge, rng=0).predict(X)
        for X in (x, x.astype(float))
    )
    assert single.dtype == np.float32
    assert_allclose(single, double, atol=1e-6)


@pytest.mark.parametrize("form", ["array", "columns", "callable"])
def test_entries_that_are_single_lose_only_their_own_rounding(form, generator):
    x, y = wave(generator)
    K = gaussian(x[:, None], x[:, None])
    A = {
        "array": K,
        "columns": rpcfast.ColumnMatrix(K.diagonal(), lambda J: K[:, J]),
        "callable": KernelMatrix(x, only_single),
    }[form]
    model = rpcfast.kernel_ridge(A, y, 1000, ridge=1e-9, rng=0)
    assert np.std(model.predict(x if form == "callable" else K) - np.sin(3 * x)) < 0.01


def test_targets_far_from_zero_are_not_rounded_to_single(generator):
    x, y = wave(generator)
    model = rpcfast.kernel_ridge(KernelMatrix(x), y + 1e7, 50, ridge=1e-12, fit_intercept=True)
    estimator = ours.KernelRidge(1e-6, kernel="rbf", fit_intercept=True).fit(x[:, None], y + 1e7)
    for found in (model.predict(x), estimator.predict(x[:, None])):
        assert np.std(found - np.sin(3 * x)) < 0.003


@pytest.mark.parametrize("hold", [np.asarray, lambda x: da.from_array(x, 700)])
def test_the_other_models_on_single_points(hold, generator, tmp_path):
    x, _ = wave(generator)
    single, double = (KernelMatrix(hold(X), bandwidth=3.0) for X in (x, x.astype(float)))
    found, wanted = (rpcfast.kernel_pca(A, 9, 50, rng=0) for A in (single, double))
    assert wanted.eigenvalues[-1] < 1e-7 * wanted.eigenvalues[0]
    assert_allclose(found.eigenvalues, wanted.eigenvalues, 1e-6)
    rpcfast.save(found, tmp_path / "pca")
    assert found.embedding.dtype == rpcfast.load(tmp_path / "pca").transform(x[:1]).dtype == "f"
    found, wanted = (rpcfast.kernel_quadrature(A, 50, rng=0) for A in (single, double))
    assert_allclose(found.weights, wanted.weights, atol=1e-9)
    found, wanted = (rpcfast.spectral_clustering(A, 8, 50, rng=0) for A in (single, double))
    assert_array_equal(found.labels, wanted.labels)


def unscaled(generator, size, width, offset):
    """The last column decides y."""
    X = generator.normal(size=(size, width)) * np.append(np.ones(width - 1), 0.15)
    X[:, : width // 2] += offset
    return X, X[:, -1] / 0.15 + 0.1 * generator.normal(size=size)


def by_least_squares(X, y, alpha, intercept):
    centre, mean = intercept * X.mean(axis=0), intercept * y.mean()
    stacked = np.vstack([X - centre, alpha**0.5 * np.eye(X.shape[1])])
    q, r = np.linalg.qr(stacked)
    return (X - centre) @ np.linalg.solve(r, q[: len(y)].T @ (y - mean)) + mean


@settings(max_examples=60)
@given(
    shape=st.sampled_from([(300, 2), (300, 6), (3000, 4), (60, 40), (40, 60)]),
    offset=st.sampled_from([1e3, 5e4, 4e6, 1.7e9]),
    alpha=st.sampled_from([1e-6, 1.0]),
    intercept=st.booleans(),
    form=st.sampled_from([np.asarray, scipy.sparse.csr_array]),
    seed=st.integers(0, 99),
)
def test_a_linear_kernel_on_columns_far_from_zero(shape, offset, alpha, intercept, form, seed):
    X, y = unscaled(np.random.default_rng(seed), *shape, offset)
    wanted = by_least_squares(X, y, alpha, intercept)
    options = {"fit_intercept": intercept, "random_state": seed}
    for model in (ours.KernelRidge(alpha, **options), ours.KernelRidgeCV([alpha], **options)):
        assert_allclose(model.fit(form(X), y).predict(X), wanted, atol=0.01)
    A = KernelMatrix(form(X), "linear")
    model = rpcfast.kernel_ridge(A, y, 99, ridge=alpha / len(y), fit_intercept=intercept, rng=seed)
    assert_allclose(X @ model.landmarks.T @ model.coef + model.intercept, wanted, atol=0.01)


def test_leave_one_out_on_columns_far_from_zero(generator):
    X, y = unscaled(generator, 300, 2, 4e6)
    model = ours.KernelRidgeCV(fit_intercept=True).fit(X, y)
    judge = linear_model.RidgeCV().fit(X - X.mean(axis=0), y)
    assert model.alpha_ == judge.alpha_
    assert model.best_score_ == pytest.approx(judge.best_score_, rel=1e-6)


def test_axes_of_redundant_columns_fit_no_rounding(generator):
    X, y = unscaled(generator, 300, 2, 4e6)
    X = np.column_stack([X, 3 * X[:, 1], X[:, 0]])
    model = ours.KernelRidge(0).fit(X, y)
    slopes = np.linalg.lstsq(X[:, :2], y, 1e-12)[0]
    assert_allclose(
        model.predict(np.eye(4)), slopes[[0, 1, 1, 0]] * [0.5, 0.1, 0.3, 0.5], atol=1e-4
    )


@pytest.mark.parametrize("dtype, offset", [("f", 5e4), ("d", 5e4), ("d", 4e6), ("d", 1.7e9)])
def test_leverage_scores_of_unscaled_columns(dtype, offset, generator):
    X = (generator.normal(size=(500, 5)) + offset * np.eye(5)[0]).astype(dtype)
    q = np.linalg.qr(np.vstack([X, np.eye(5)]))[0][:500]
    scores = rpcfast.ridge_leverage_scores(KernelMatrix(X, "linear"), 1.0)
    assert_allclose(scores, np.square(q).sum(axis=1), rtol=1e-4)


@given(seed=st.integers(0, 999), span=st.sampled_from([0, 4, 16]), unit=st.sampled_from([1, 1j]))
def test_leverage_scores_of_rows_of_any_size(seed, span, unit):
    generator = np.random.default_rng(seed)
    B = generator.normal(size=(12, 30)) + unit * generator.normal(size=(12, 30))
    C = B @ B.conj().T / 30
    scales = 10 ** generator.uniform(-span, span, 12)
    # (A + I)⁻¹ for A = S C S, through a matrix that is well scaled.
    units = np.hypot(scales, 1)
    inner = C * np.outer(scales / units, scales / units) + np.diag(units**-2)
    wanted = 1 - np.linalg.inv(inner).diagonal().real / units**2
    found = rpcfast.ridge_leverage_scores(C * np.outer(scales, scales), 1.0)
    assert_allclose(found, wanted, atol=1e-10)


def test_leverage_scores_beside_one_huge_row():
    found = rpcfast.ridge_leverage_scores(np.diag([1e16, 1, 1, 1]), 1.0)
    assert_allclose(found, [1, 0.5, 0.5, 0.5])


@pytest.mark.parametrize("dtype, step", [("f", 1e5), ("d", 1e20)])
def test_the_law_of_a_dpp_whose_rows_differ_in_size(dtype, step, generator):
    E = generator.normal(size=(7, 4))
    C = E @ E.T + np.eye(7)
    qualities = np.array([step, step, 1, 1, 1.5, 0.7, 1 / step])
    L = (C * np.outer(qualities, qualities)).astype(dtype)
    sets = [(0, 1, *pair) for pair in itertools.combinations(range(2, 6), 2)]
    odds = np.array(
        [np.linalg.det(C[np.ix_(S, S)]) * qualities[list(S[2:])].prod() ** 2 for S in sets]
    )
    draws = [tuple(sorted(rpcfast.sample_dpp(L, 4, rng=seed))) for seed in range(600)]
    counts = [draws.count(S) for S in sets]
    assert sum(counts) == 600
    assert scipy.stats.chisquare(counts, 600 * odds / odds.sum()).pvalue > 1e-3
    assert len(set(rpcfast.sample_dpp(L, 7, rng=0))) == 7


@pytest.mark.parametrize("size", [30, 150])
def test_a_dpp_of_qualities_and_embeddings_in_single(size, generator):
    E = generator.normal(size=(200, 16))
    E /= np.linalg.norm(E, axis=1, keepdims=True)
    q = np.exp(5 * generator.normal(size=200))
    L = (q[:, None] * (E @ E.T + 0.1 * np.eye(200)) * q).astype("f")
    for rows in (
        rpcfast.sample_dpp(L, size, rng=0),
        rpcfast.pivoted_cholesky(L, size, rule="exact_leverage", rng=0).pivots,
    ):
        assert len(set(rows)) == size
        assert np.isin(rows, np.argsort(-q)[: size + 40]).all()


def test_components_of_wide_sparse_points_with_one_column_far_from_zero(generator):
    X = generator.normal(size=(300, 2500)) * (generator.random((300, 2500)) < 0.01)
    X[:, 0] = 1e7 + generator.normal(size=300)
    found = ours.KernelPCA(3, random_state=0).fit(scipy.sparse.csr_array(X)).eigenvalues_
    assert_allclose(found, np.linalg.svd(X - X.mean(axis=0), compute_uv=False)[:3] ** 2, 1e-6)


@pytest.mark.parametrize("offset", [0, 1e9])
def test_components_of_columns_in_very_different_units(offset, generator):
    X = generator.normal(size=(1500, 3)) * [4e6, 1, 0.15] + offset
    X = np.column_stack([X, X[:, 0]])
    U, sigmas, _ = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)
    found = rpcfast.kernel_pca(KernelMatrix(X, "linear"), 5, 10, rng=0)
    model = ours.KernelPCA(5, random_state=0).fit(X)
    for values, result in ((found.eigenvalues, found), (model.eigenvalues_, model)):
        assert_allclose(values, [*sigmas[:3] ** 2, 0, 0], 1e-6)
        assert_allclose(np.abs(result.transform(X)[:, 2]), np.abs(U[:, 2] * sigmas[2]), atol=1e-5)


def ridge_in_fractions(X, y, weights, alpha, intercept):
    """The inverse of the whole system with a cubic kernel, in exact arithmetic; and the entries."""
    X = np.vectorize(Fraction)(X)
    K = (X @ X.T / X.shape[1] + 1) ** 3 + intercept * Fraction(10) ** 60
    table = np.hstack(
        [K + np.diag(alpha / np.vectorize(Fraction)(weights)), np.eye(len(y), dtype=int)]
    )
    for at in range(len(y)):
        table[at] /= table[at, at]
        others = np.arange(len(y)) != at
        table[others] -= np.outer(table[others, at], table[at])
    return table[:, len(y) :], K


@pytest.mark.parametrize("intercept", [False, True])
def test_a_polynomial_on_columns_that_are_not_scaled(intercept, generator):
    X = np.column_stack([generator.integers(-3, 4, 25), generator.integers(10**5, 10**6, 25)]) * 1.0
    y = generator.integers(9, size=25) + X[:, 0]
    weights = generator.integers(1, 4, 25) * 1.0
    inverse, K = ridge_in_fractions(X, y, weights, 2, intercept)
    coef = inverse @ np.vectorize(Fraction)(y)
    options = {"kernel": "poly", "fit_intercept": intercept}
    model = ours.KernelRidge(2, **options).fit(X, np.column_stack([y, -y]), weights)
    assert_allclose(model.predict(X)[:, 1], -(K @ coef).astype(float), atol=1e-8)
    assert_allclose(model.dual_coef_[:, 0], coef.astype(float), atol=1e-8)
    model = ours.KernelRidgeCV([2], **options).fit(scipy.sparse.csr_array(X), y, weights)
    errors = (coef / inverse.diagonal()).astype(float)
    assert -model.best_score_ == pytest.approx(np.average(errors**2, weights=weights))
    assert_allclose(model.predict(X), (K @ coef).astype(float), atol=1e-8)


def test_a_timestamp_among_wide_sparse_columns(generator):
    X = generator.normal(size=(300, 2200)) * (generator.random((300, 2200)) < 0.01)
    X[:, 0] = 1.7e9 + 1e6 * generator.random(300)
    y = X[:, 1:] @ generator.normal(size=2199)
    U, sigmas, _ = np.linalg.svd(X, full_matrices=False)
    sparse = scipy.sparse.csr_array(X)
    found = ours.KernelRidge(random_state=0).fit(sparse, y).predict(sparse)
    assert_allclose(found, U @ (sigmas**2 / (sigmas**2 + 1) * (y @ U)), atol=1e-4)


def test_a_dpp_on_columns_in_very_different_units(generator):
    X = generator.normal(size=(200, 3)) * [1e9, 1, 1]
    X[3:, 2] = 0
    X[:2, 2] = 0
    A = KernelMatrix(np.column_stack([X, X[:, 1]]), "linear")
    assert 2 in rpcfast.sample_dpp(A, 3, rng=0)
    with pytest.raises(ValueError, match="at most 3"):
        rpcfast.sample_dpp(A, 4)


@pytest.mark.parametrize("offset", [0, 4e6, 1.7e9])
@pytest.mark.parametrize("holder", [np.asarray, scipy.sparse.csr_array, pd.DataFrame, da.asarray])
def test_cosine_components_of_rows_that_point_one_way(offset, holder, generator, tmp_path):
    X = generator.normal(size=(700, 3)) * [1, 2, 0.15] + [0, offset, 0]
    unit = X / np.linalg.norm(X, axis=1, keepdims=True)
    U, sigmas, _ = np.linalg.svd(unit - unit.mean(axis=0), full_matrices=False)
    model = rpcfast.kernel_pca(rpcfast.KernelMatrix(holder(X), "cosine"), 2, 10, rng=0)
    assert_allclose(model.eigenvalues, sigmas[:2] ** 2, rtol=1e-6)
    rpcfast.save(model, tmp_path / "model.npz")
    found = rpcfast.load(tmp_path / "model.npz").transform(holder(3 * X))
    assert_allclose(np.abs(np.asarray(found)) / sigmas[:2], np.abs(U[:, :2]), atol=1e-5)


def test_cosine_components_of_rows_on_disk(generator, tmp_path):
    X = generator.normal(size=(700, 3)) * [1, 2, 0.15] + [0, 4e6, 0]
    unit = X / np.linalg.norm(X, axis=1, keepdims=True)
    U, sigmas, _ = np.linalg.svd(unit - unit.mean(axis=0), full_matrices=False)
    with h5py.File(tmp_path / "X.h5", "w") as file:
        stored = file.create_dataset("X", data=X, chunks=(64, 3))
        model = rpcfast.kernel_pca(rpcfast.KernelMatrix(stored, "cosine"), 2, 10, rng=0)
        found = model.transform(stored)
    assert_allclose(model.eigenvalues, sigmas[:2] ** 2, rtol=1e-6)
    for embedding in (model.embedding, found):
        assert_allclose(np.abs(embedding) / sigmas[:2], np.abs(U[:, :2]), atol=1e-5)


def test_small_components_of_a_scaled_cosine_on_some_columns(generator):
    X = generator.normal(size=(300, 5)) + 1e7
    unit = X[:, 1:] / np.linalg.norm(X[:, 1:], axis=1, keepdims=True)
    U, sigmas, _ = np.linalg.svd(unit - unit.mean(axis=0), full_matrices=False)
    A = rpcfast.KernelMatrix(X, 4 * rpcfast.kernels.Cosine(columns=[1, 2, 3, 4]))
    model = rpcfast.kernel_pca(A, 3, 20, rng=0)
    assert_allclose(model.eigenvalues, 4 * sigmas[:3] ** 2, rtol=1e-6)
    found = model.transform(1e160 * X)
    assert_allclose(np.abs(found) / (2 * sigmas[:3]), np.abs(U[:, :3]), atol=1e-5)


def test_cosine_components_to_a_loose_tolerance_keep_their_points_as_landmarks(generator):
    X = generator.normal(size=(500, 40)) + 2
    model = rpcfast.kernel_pca(rpcfast.KernelMatrix(X, "cosine"), 5, rtol=0.3, rng=0)
    assert_array_equal(model.landmarks, X[model.pivots])
