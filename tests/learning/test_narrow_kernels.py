"""Where most entries are near 0, BLAS is kept clear of denormals, and no answer changes."""

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rpcfast
from rpcfast._base.native import core
from rpcfast.linalg import _dense, _formed
from rpcfast.matrices._kernel_matrix import as_matrix

X = np.random.default_rng(0).uniform(size=(600, 2)) * 10
K = oracles.dense_kernel(X, None, bandwidth=0.1)
A = rpcfast.KernelMatrix(X, bandwidth=0.1)
SHIFTED = K + 0.01 * np.eye(len(K))


def has_denormal_products(entries):
    return ((entries != 0) & (np.abs(entries) < np.sqrt(np.finfo(float).tiny))).any()


def formed_factor():
    lower = _formed.fill_lower(as_matrix(A), np.empty(K.shape))
    _formed.inverse_in_place(lower, 0.01)
    return np.tril(lower)


@pytest.mark.parametrize("factor", [formed_factor, lambda: _dense.shifted_cholesky(K, 0.01)])
def test_a_factor_stays_in_range(factor):
    exact = np.linalg.cholesky(SHIFTED)
    L = factor()
    assert has_denormal_products(exact)
    assert not has_denormal_products(L)
    assert_allclose(L, exact, atol=1e-10)


@pytest.mark.parametrize("decades", [0, 60])
@pytest.mark.parametrize("scale", [1e-150, 1.0, 1e100])
def test_the_lift_is_below_the_rounding_of_every_row(scale, decades):
    roots = np.sqrt(scale) * np.logspace(0, -decades, len(K))
    scaled = SHIFTED * roots * roots[:, None]
    lower = _formed.fill_lower(as_matrix(scaled), np.zeros(K.shape))
    assert_allclose(np.tril(lower) / roots / roots[:, None], np.tril(SHIFTED), atol=1e-30)
    L = _dense.shifted_cholesky(scaled, 0)
    assert_allclose(L / roots[:, None], np.linalg.cholesky(SHIFTED), atol=1e-10)


def test_a_graph_keeps_its_weakest_links():
    lower = _formed.fill_lower(as_matrix(A), np.zeros(K.shape), is_graph=True)
    assert_allclose(np.tril(lower), np.tril(K), rtol=1e-6, atol=1e-300)


@pytest.mark.parametrize("scale", [1e-200, 1e-150, 1.0])
def test_folding_drops_only_what_is_negligible(scale, monkeypatch):
    panels = []
    fold = core.fold

    def spy(triangle, panel, *rest):
        fold(triangle, panel, *rest)
        panels.append(panel.copy())

    monkeypatch.setattr(core, "fold", spy)
    approx = rpcfast.rpcholesky(SHIFTED * scale, len(K), rng=1)
    pivots, F = oracles.race(SHIFTED, len(K), 1)
    assert_array_equal(approx.pivots, pivots)
    assert_allclose(approx.factor / np.sqrt(scale), F, atol=1e-11)
    assert any(map(has_denormal_products, panels)) == (scale == 1e-200)
    assert panels
