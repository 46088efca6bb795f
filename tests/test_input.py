"""Every form of good input gives the same result at every entry point."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from entry_points import (
    ESTIMATORS,
    GRAM,
    ON_ARRAYS,
    ON_MATRICES,
    ON_NEW_POINTS,
    ON_POINTS,
    ON_VECTORS,
    POINTS,
    TARGETS,
)
from input_forms import ANY_SHAPE, COLUMNS_OF_VECTORS, TABLES, VECTORS, with_duplicates
from numpy.testing import assert_allclose, assert_array_equal

import rpcfast

pytestmark = pytest.mark.filterwarnings(
    "ignore::rpcfast.RankWarning", "ignore::PendingDeprecationWarning", "ignore:.*DIA matrix"
)


def dense(data):
    return data.toarray() if scipy.sparse.issparse(data) else np.array(data, dtype=float)


def same_everywhere(entry_points, clean, given):
    for name, function in entry_points.items():
        found, expected = np.ravel(function(given)), np.ravel(function(clean))
        assert_allclose(found, expected, rtol=1e-9, atol=1e-9, err_msg=name)
        assert found.dtype == expected.dtype, name
    assert_array_equal(dense(given).ravel(), clean.ravel())


@pytest.mark.parametrize("form", TABLES)
@pytest.mark.parametrize("rounds", [False, True])
def test_points(form, rounds, request):
    if rounds:
        request.getfixturevalue("small_jobs")
    same_everywhere(ON_POINTS | ON_NEW_POINTS | ON_ARRAYS, POINTS, TABLES[form](POINTS))


@pytest.mark.parametrize("form", TABLES)
def test_points_for_estimators(form):
    same_everywhere(ESTIMATORS, POINTS, TABLES[form](POINTS))


@pytest.mark.parametrize("form", TABLES)
def test_matrices(form):
    same_everywhere(ON_MATRICES, GRAM, TABLES[form](GRAM))


@pytest.mark.parametrize("form", VECTORS)
def test_vectors(form):
    same_everywhere(ON_VECTORS, TARGETS, VECTORS[form](TARGETS))


@pytest.mark.parametrize("form", COLUMNS_OF_VECTORS)
def test_a_column_of_vectors_is_that_many_points(form):
    column = COLUMNS_OF_VECTORS[form](POINTS)
    entry_points = {"entries": ON_POINTS["entries"]} | ON_NEW_POINTS | ON_ARRAYS | ESTIMATORS
    for name, function in entry_points.items():
        assert_allclose(function(column), function(POINTS), rtol=1e-9, atol=1e-9, err_msg=name)


def test_a_column_of_vectors_keeps_float32_and_serves_every_model():
    from rpcfast.sklearn import GaussianProcessRegressor, RPCRegressor

    column = pd.Series(list(POINTS.astype(np.float32)))
    assert rpcfast.KernelMatrix(column).dtype == np.float32
    for model in (GaussianProcessRegressor(alpha=1, optimizer=None), RPCRegressor(random_state=0)):
        expected = model.fit(np.stack(column), TARGETS).predict(np.stack(column))
        assert_array_equal(model.fit(column, TARGETS).predict(column), expected)


def test_booleans():
    same_everywhere(ON_POINTS | ON_NEW_POINTS | ON_ARRAYS, (POINTS > 99) * 1.0, POINTS > 99)
    same_everywhere(ON_MATRICES, np.eye(9) + 0, np.eye(9, dtype=bool))


def test_one_row_and_one_column():
    for form in ("list", "zarr", "slice"):
        same_everywhere(ON_POINTS, POINTS[:, :1].copy(), ANY_SHAPE[form](POINTS[:, 0]))
        same_everywhere(ON_POINTS | ON_NEW_POINTS, POINTS[:1], ANY_SHAPE[form](POINTS[:1]))
    assert rpcfast.rpcholesky([[4]], 3).factor.tolist() == [[2.0]]


def test_a_sparse_input_keeps_its_duplicates(monkeypatch):
    monkeypatch.setattr("rpcfast.matrices._kernel_matrix.DENSE_WIDTH", 0)
    X, A = with_duplicates(POINTS), with_duplicates(GRAM)
    for function in ON_POINTS.values():
        function(X)
    for function in ON_MATRICES.values():
        function(A)
    for given, clean in ((X, POINTS), (A, GRAM)):
        assert_array_equal(given.indices, with_duplicates(clean).indices)
    assert_allclose(ON_POINTS["lazy"](X), ON_POINTS["lazy"](POINTS), atol=1e-12)
