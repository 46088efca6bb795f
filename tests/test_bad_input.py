"""Bad data and failing kernels get an error that says why, at every entry point."""

import numpy as np
import oracles
import pandas as pd
import polars as pl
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
from input_forms import TABLES

from rpcfast import KernelMatrix

pytestmark = pytest.mark.filterwarnings(
    "ignore::rpcfast.RankWarning", "ignore::PendingDeprecationWarning", "ignore:.*DIA matrix"
)


def spoiled(clean, value, dtype=float):
    array = clean.astype(dtype)
    array[(2, 2)[: array.ndim]] = value
    return array


BAD_TABLES = {
    "nan": (lambda X: spoiled(X, np.nan), "NaN.*row 2"),
    "inf": (lambda X: spoiled(X, -np.inf, "f"), "inf.*row 2"),
    "nan in fortran": (lambda X: np.asfortranarray(spoiled(X, np.nan)), "NaN.*row 2"),
    "nan in sparse": (lambda X: scipy.sparse.csc_array(spoiled(X, np.nan)), "NaN.*row 2"),
    "nan in zarr": (lambda X: TABLES["zarr"](spoiled(X, np.nan)), "NaN.*row 2"),
    "masked": (lambda X: np.ma.masked_invalid(spoiled(X, np.nan)), "masked.*row 2, column 2"),
    "masked rows": (
        lambda X: list(np.ma.array(X, mask=spoiled(0 * X, 1))),
        "masked.*row 2, column 2",
    ),
    "nullable values": (lambda X: spoiled(X, pd.NA, object), "missing.*row 2, column 2"),
    "ragged column": (lambda X: pd.Series([*X.tolist(), [1.0]]), "ragged: row 40"),
    "missing vector": (lambda X: pd.Series([None, *X.tolist()]), "missing.*row 0"),
    "none": (lambda X: spoiled(X, None, object).tolist(), "missing.*row 2, column 2"),
    "pandas NA": (lambda X: pd.DataFrame(spoiled(X, np.nan)).astype("Int64"), "NaN.*row 2"),
    "polars null": (
        lambda X: pl.DataFrame(spoiled(X, np.nan), orient="row").fill_nan(None),
        "NaN.*row 2",
    ),
    "text": (lambda X: spoiled(X, "red", object).tolist(), "text, 'red', at row 2, column 2"),
    "text column": (lambda X: pd.DataFrame(X).assign(colour="red"), "column 'colour'.*text"),
    "polars text": (lambda X: pl.DataFrame(X).with_columns(colour=pl.lit("red")), "'colour'.*text"),
    "dates": (lambda X: X.astype(int).astype("datetime64[s]"), "must hold numbers"),
    "no rows": (lambda X: X[:0, :0], "no rows|with rows"),
    "ragged": (lambda X: [*X.tolist(), [1.0]], "ragged: row 40"),
    "three dimensions": (lambda X: X[:, :, None], "two dimensions"),
    "not an array": (lambda X: None, "NoneType"),
}


def fails_everywhere(entry_points, given, message, kind=(ValueError, TypeError)):
    for name, function in entry_points.items():
        with pytest.raises(kind, match=message):
            function(given)
            pytest.fail(f"{name} accepted it")


@pytest.mark.parametrize("form", BAD_TABLES)
def test_bad_tables(form):
    spoil, message = BAD_TABLES[form]
    fails_everywhere(ON_POINTS | ON_NEW_POINTS | ON_ARRAYS, spoil(POINTS), message)
    if form == "not an array":
        fails_everywhere({"lazy": ON_MATRICES["lazy"]}, None, "must be a KernelMatrix")
    else:
        fails_everywhere(ON_MATRICES, spoil(GRAM), message)


@pytest.mark.parametrize("form", ["nan", "masked", "text column", "ragged", "three dimensions"])
def test_bad_tables_for_estimators(form):
    fails_everywhere(ESTIMATORS, BAD_TABLES[form][0](POINTS), "NaN|masked|string|ragged|dim")


@pytest.mark.parametrize(
    "form", ["masked rows", "nullable values", "ragged column", "missing vector"]
)
def test_estimators_name_the_row_that_scikit_learn_would_not(form):
    spoil, message = BAD_TABLES[form]
    fails_everywhere(ESTIMATORS, spoil(POINTS), message, ValueError)


def test_bad_vectors():
    fails_everywhere(ON_VECTORS, spoiled(TARGETS, np.nan), "NaN at row 2")
    fails_everywhere(ON_VECTORS, TARGETS[1:], "39 rows, but A has 40")
    fails_everywhere(ON_VECTORS, TARGETS[:, None, None], "shape")
    fails_everywhere(ON_VECTORS, ["a"] * 40, "text")


def test_shapes_that_do_not_fit():
    fails_everywhere(ON_MATRICES, POINTS, "KernelMatrix")
    fails_everywhere(ON_NEW_POINTS, POINTS[:, :2], "2 columns, but the training points had 3")
    fails_everywhere(ON_NEW_POINTS, POINTS[0], r"single point")
    fails_everywhere(ON_NEW_POINTS, POINTS * 1j, "real points")


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array, oracles.Counted])
@pytest.mark.parametrize("rounds", [False, True])
def test_a_nan_off_the_diagonal_is_caught_when_it_is_read(form, rounds, request):
    if rounds:
        request.getfixturevalue("small_jobs")
    fails_everywhere(ON_MATRICES, form(np.where(np.eye(40), GRAM, np.nan)), r"NaN in row \d+")


class Unusual(Exception):
    pass


@pytest.mark.parametrize("works_for", [0, 5])
@pytest.mark.parametrize(
    "failure, kind, message",
    [
        (lambda K: K[:, :0], ValueError, "returned shape"),
        (lambda K: K * np.nan, ValueError, "kernel gave NaN"),
        (lambda K: None, TypeError, "NoneType"),
        (lambda K: (_ for _ in ()).throw(Unusual("mine")), Unusual, "^mine$"),
    ],
)
def test_a_kernel_that_goes_wrong(failure, kind, message, works_for):
    def matrix():
        calls = iter(range(10**6))
        return KernelMatrix(
            POINTS,
            lambda P, Q: (failure if next(calls) >= works_for else np.asarray)(
                oracles.dense_kernel(P, Q, bandwidth=100.0)
            ),
        )

    few_calls = {"nystrom", "scores", "sample_dpp", "expected_residual"} if works_for else set()
    names = [name for name in ON_MATRICES if name not in few_calls]
    entry_points = {name: lambda _, name=name: ON_MATRICES[name](matrix()) for name in names}
    fails_everywhere(entry_points, None, message, kind)
