"""A pandas frame of sparse columns stays sparse, and gives what its dense form gives."""

import tracemalloc

import numpy as np
import oracles
import pandas as pd
import pytest
import scipy.sparse
from entry_points import ESTIMATORS, ON_ARRAYS, ON_NEW_POINTS, ON_POINTS, POINTS, TARGETS
from input_forms import sparse_frame
from numpy.testing import assert_allclose, assert_array_equal

import rpcfast
from rpcfast import sklearn as estimators

pytestmark = pytest.mark.filterwarnings("ignore::rpcfast.RankWarning")

LAST_COLUMNS = {
    "filled with 80": pd.SparseDtype(float, 80),
    "filled with NaN": pd.SparseDtype(float),
    "dense": float,
    "nullable": "Int64",
}


@pytest.mark.parametrize("last", LAST_COLUMNS)
def test_other_columns_beside_sparse_ones_keep_their_values(last):
    table = sparse_frame(POINTS, LAST_COLUMNS[last])
    assert_array_equal(rpcfast.KernelMatrix(table).points.toarray(), POINTS)
    for name, function in (
        {"lazy": ON_POINTS["lazy"]} | ON_NEW_POINTS | ON_ARRAYS | ESTIMATORS
    ).items():
        assert_allclose(function(table), function(POINTS), rtol=1e-9, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("last", ["filled with NaN", "dense", "nullable"])
def test_a_gap_is_not_taken_for_zero(last):
    points = POINTS.copy()
    points[5, 2] = np.nan
    table = sparse_frame(points, LAST_COLUMNS[last])
    with pytest.raises(ValueError, match="NaN at row 5, column 2"):
        rpcfast.KernelMatrix(table)
    with pytest.raises(ValueError, match="NaN"):
        estimators.Nystroem(n_components=5).fit(table)


@pytest.mark.parametrize("mixed", [False, True])
def test_dummies_take_the_memory_of_their_entries(mixed):
    rows = np.arange(40_000)
    table = pd.get_dummies(rows % 300, prefix="level", sparse=True)
    table = table.assign(x=rows / len(rows)) if mixed else table
    model = estimators.Nystroem(n_components=5, random_state=0, n_jobs=1)
    tracemalloc.start()
    model.fit(table).transform(table)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * table.size / 3
    assert model.feature_names_in_.tolist() == table.columns.tolist()
    assert scipy.sparse.issparse(rpcfast.KernelMatrix(table).points)


def test_names_and_single_precision_are_kept():
    table = pd.DataFrame(POINTS, columns=list("abc")).astype(pd.SparseDtype(np.float32, 0))
    chosen = rpcfast.select_pivots(rpcfast.KernelMatrix(table), 5, rng=0)
    features = chosen.transform(table[["c", "a", "b"]])
    assert features.dtype == np.float32
    assert_array_equal(features, chosen.transform(POINTS.astype(np.float32)))
    with pytest.raises(ValueError, match="same order"):
        estimators.KernelRidge().fit(table, TARGETS).predict(table[["c", "a", "b"]])


def test_what_needs_dense_points_gets_them():
    table = sparse_frame(POINTS / 80, float)
    A = rpcfast.KernelMatrix(table, oracles.dense_kernel)
    assert_allclose(A.block(slice(40), slice(40)), oracles.dense_kernel(POINTS / 80))
    for model in (
        estimators.KernelRidge(kernel=lambda p, q: np.exp(-np.sum((p - q) ** 2)), random_state=0),
        estimators.GaussianProcessRegressor(alpha=1, optimizer=None),
        estimators.GaussianProcessRegressor(alpha=1, optimizer=None, rank=39, random_state=0),
        estimators.RPCRegressor(random_state=0),
    ):
        expected = model.fit(POINTS / 80, TARGETS).predict(POINTS / 80)
        assert_allclose(model.fit(table, TARGETS).predict(table), expected)
