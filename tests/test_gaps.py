"""What lies under a mask or a null is never taken for data."""

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from entry_points import ON_VECTORS, POINTS, TARGETS
from numpy.testing import assert_array_equal

import rpcfast
from rpcfast import sklearn as estimators
from rpcfast.sklearn._input import present, with_gaps

HIDDEN = np.arange(40) == 27
LABELS = np.array(list("abcdefgh"))[TARGETS.astype(int)]


def dictionary(values):
    return pa.chunked_array([pa.array(values.tolist()).dictionary_encode()])


#: Each takes a masked array.
HOLDERS = {
    "masked": lambda values: values,
    "masked column": lambda values: values[:, None],
    "its cells": list,
    "list": lambda values: values.tolist(),
    "dask": lambda values: da.from_array(values, 12),
    "arrow": lambda values: pa.array(values.tolist()),
    "dictionary": dictionary,
    "table": lambda values: pa.table({"y": dictionary(values)}),
    "dictionary in pandas": lambda values: dictionary(values).to_pandas(types_mapper=pd.ArrowDtype),
    "nullable values": lambda values: pd.Series(values.tolist()).convert_dtypes().values,
    "categorical": lambda values: pd.Categorical(values.tolist()),
    "polars": lambda values: pl.Series(values.tolist()),
    "lazy frame": lambda values: pl.LazyFrame({"y": values.tolist()}),
}
MODELS = {
    "KernelRidge": estimators.KernelRidge(),
    "KernelRidgeCV": estimators.KernelRidgeCV(),
    "exact process": estimators.GaussianProcessRegressor(optimizer=None),
    "process": estimators.GaussianProcessRegressor(optimizer=None, rank=5),
}


@pytest.mark.parametrize("holder", HOLDERS)
@pytest.mark.parametrize("values", [TARGETS, LABELS], ids=["numbers", "labels"])
def test_values_are_refused_or_kept(holder, values):
    with pytest.raises(ValueError, match=r"^y.* (masked|missing) .*row 27"):
        present("y", HOLDERS[holder](np.ma.array(values, mask=HIDDEN)))
    whole = present("y", HOLDERS[holder](np.ma.array(values, mask=False)))
    assert_array_equal(np.asarray(whole).ravel(), values)


@pytest.mark.parametrize("holder", HOLDERS)
def test_no_model_is_fitted_to_a_gap(holder):
    y = HOLDERS[holder](np.ma.array(TARGETS, mask=HIDDEN))
    for model in MODELS.values():
        with pytest.raises(ValueError, match=r"^y.*row 27"):
            model.fit(POINTS, y)
    if holder != "dask":  # which needs its points in Dask too
        for function in ON_VECTORS.values():
            with pytest.raises(ValueError, match="row 27"):
                function(y)


def test_masked_parameters_are_refused():
    values = np.ma.array(TARGETS, mask=HIDDEN)
    points = np.ma.array(POINTS, mask=np.outer(HIDDEN, [0, 1, 0]))
    for name, model in [
        ("alpha", estimators.GaussianProcessRegressor(alpha=values)),
        ("alpha", estimators.KernelRidge(values)),
        ("alphas", estimators.KernelRidgeCV(values)),
        ("landmarks", estimators.KernelRidge(landmarks=points)),
        ("landmarks", estimators.Nystroem(landmarks=points)),
    ]:
        with pytest.raises(ValueError, match=f"^{name} has a masked value at row 27"):
            model.fit(POINTS, TARGETS)


def test_a_mask_in_a_dask_array_is_refused_with_its_row():
    points = da.from_array(POINTS, 11)
    A = rpcfast.KernelMatrix(points, bandwidth=99.0)
    # Only its second part has a mask, so the array's own type does not show it.
    masked = np.ma.array(TARGETS, mask=HIDDEN)
    values = da.concatenate([da.from_array(TARGETS[:20], 7), da.from_array(masked[20:], 6)])
    for name, call in [
        ("y", lambda: rpcfast.kernel_ridge(A, values, 5, ridge=1)),
        ("y", lambda: rpcfast.gaussian_process(A, values, 5, noise=1, optimize=False)),
        (
            "sample_weight",
            lambda: rpcfast.kernel_ridge(A, TARGETS, 5, ridge=1, sample_weight=values),
        ),
        ("weights", lambda: rpcfast.select_pivots(A, 5, weights=values)),
        ("weights", lambda: rpcfast.kernel_quadrature(A, 5, weights=values)),
        ("X", lambda: rpcfast.select_pivots(rpcfast.KernelMatrix(values), 5)),
    ]:
        with pytest.raises(ValueError, match=f"^{name} has a masked value at row 27"):
            call()
    whole = da.ma.masked_array(da.from_array(TARGETS, 7), False)
    found, expected = (rpcfast.kernel_ridge(A, y, 5, ridge=1, rng=0) for y in (whole, TARGETS))
    assert_array_equal(found.coef, expected.coef)


@pytest.mark.parametrize("values", [TARGETS, LABELS, TARGETS.astype(int).astype("M8[D]")])
@pytest.mark.parametrize("hold", [lambda X: X, list])
def test_a_masked_cell_of_a_table_becomes_a_gap(values, hold):
    table = with_gaps(hold(np.ma.array(values, mask=HIDDEN)[:, None]))
    assert_array_equal(pd.isna(table[:, 0]), HIDDEN)
    assert_array_equal(table[~HIDDEN, 0], values[~HIDDEN])
