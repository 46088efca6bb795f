"""What becomes of each kind of column. None is left out in silence."""

import datetime
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from sklearn.feature_selection import RFE, SelectFromModel

from rpcfast import InputWarning, kernels
from rpcfast.sklearn import RPCClassifier, RPCRegressor


def rmse(found, expected):
    return np.sqrt(np.mean((found - expected) ** 2))


def fitted(X, truth, kernel=None):
    y = truth + np.random.default_rng(5).normal(0, 0.1, len(truth))
    return RPCRegressor(kernel, random_state=0).fit(X, y)


def dates(steps):
    return np.datetime64("2020-01-01") + steps


def clock(steps):
    return [datetime.time(step // 60, step % 60) for step in steps]


GRADES = [f"grade {hash((n, 1)) % 10**9}" for n in range(300)]
#: From whole numbers under 1200, a column that keeps their order.
ORDERED = {
    "numbers as text": lambda steps: pd.Series([f"{step / 7:.3f}" for step in steps]),
    "whole numbers as text": lambda steps: pd.Series(steps.astype(str)),
    "dates as text": lambda steps: pd.Series(dates(steps).astype(str)),
    "moments as text": lambda steps: pd.Series([f"{day}T08:30:00Z" for day in dates(steps)]),
    "compact moments": lambda steps: pd.Series(dates(steps)).dt.strftime("%Y%m%dT000000"),
    "times as text": lambda steps: pd.Series(map(str, clock(steps))),
    "periods": lambda steps: pd.Series(dates(steps)).dt.to_period("D"),
    "times": lambda steps: pd.Series(clock(steps)),
    "polars times": lambda steps: pl.Series(clock(steps)),
    "ordered": lambda steps: pd.Series(pd.Categorical.from_codes(steps // 4, GRADES, ordered=True)),
    "enum": lambda steps: pl.Series(np.array(GRADES)[steps // 4], dtype=pl.Enum(GRADES)),
}


@pytest.mark.parametrize("kind", ORDERED)
def test_a_sine_of_a_column_that_has_an_order(kind, generator):
    steps = generator.integers(0, 1200, 600)
    X = ORDERED[kind](steps).to_frame()
    model = fitted(X[:400], np.sin(steps[:400] / 150))
    assert rmse(model.predict(X[400:]), np.sin(steps[400:] / 150)) < 0.05
    assert model.column_kinds_[0].startswith(("numbers", "times"))


@pytest.mark.parametrize("cast", [float, str])
def test_a_word_among_numbers_is_named_and_counts_as_missing(cast, generator):
    x = generator.uniform(0, 6, 600)
    X = pd.DataFrame({"dose": pd.Series(map(cast, x), dtype=object)})
    X.loc[17, "dose"] = "?"
    with pytest.warns(InputWarning, match=r"'dose' is read as numbers, but has '\?' at row 17"):
        model = fitted(X[:400], np.sin(x[:400]))
    assert rmse(model.predict(X[400:]), np.sin(x[400:])) < 0.05
    with pytest.warns(InputWarning, match="'n/a' at row 1"):
        found = model.predict(pd.DataFrame({"dose": ["?", "n/a", None]}))
    assert_allclose(found, found[0])


@pytest.mark.parametrize("kernel", [None, kernels.Matern(nu=2.5)])
def test_levels_interact(kernel, generator):
    level, other = generator.integers(0, 4, (2, 900))
    x = generator.uniform(-1, 1, 900)
    names = np.array(list("abcd"))
    cases = [
        (pd.DataFrame({"level": names[level], "x": x}), np.array([-2, -0.7, 0.7, 2])[level] * x),
        (pd.DataFrame({"a": names[level % 2], "b": names[other % 2]}), 2.0 * ((level + other) % 2)),
        (pd.DataFrame({"a": names[level], "b": names[other], "x": x}), 2.0 * (level == other)),
    ]
    for X, truth in cases:
        assert rmse(fitted(X[:600], truth[:600], kernel).predict(X[600:]), truth[600:]) < 0.05


def test_one_level_among_keys_is_found(generator):
    is_common = generator.random(900) < 0.08
    X = pd.DataFrame({"id": np.where(is_common, "walk-in", [f"c{n}" for n in range(900)])})
    X["x"] = generator.random(900)
    truth = 5 * is_common + X.x.to_numpy()
    assert rmse(fitted(X[:600], truth[:600]).predict(X[600:]), truth[600:]) < 0.05


DAYS = pd.Series(dates(np.arange(5)) + np.timedelta64(1234, "ms"))
RETYPED = {
    "text to integers": (pd.Series([f"{n:04}" for n in range(5)]), pd.Series(range(5))),
    "integers to text": (pd.Series(range(5), dtype="category"), pd.Series(list("01234"))),
    "double to single": (
        pd.Series(np.arange(5) / 7, dtype="category"),
        pd.Series(np.arange(5) / 7, dtype="float32"),
    ),
    "ns to us": (DAYS.dt.as_unit("ns").astype("category"), DAYS.dt.as_unit("us")),
    "text to dates": (DAYS.astype(str), DAYS),
}


@pytest.mark.parametrize("first, later", RETYPED.values(), ids=RETYPED)
def test_levels_that_come_back_in_another_type(first, later):
    level = np.arange(300) % 5
    effects = np.array([0, 2, -1, 3, 1.0])
    model = fitted(first[level].to_frame("code"), effects[level])
    assert rmse(model.predict(later.to_frame("code")), effects) < 0.05


def test_levels_that_are_mostly_new_are_reported():
    model = fitted(pd.DataFrame({"smoker": ["yes", "no"] * 50}), np.tile([1.0, 0], 50))
    with pytest.warns(InputWarning, match="Most levels of X's column 'smoker'"):
        model.predict(pd.DataFrame({"smoker": ["Y", "N"]}))


@pytest.mark.parametrize("holder", [lambda frame: frame, pl.from_pandas, pa.Table.from_pandas])
def test_the_kinds_say_what_became_of_each_column(holder, generator):
    x = generator.random(120)
    X = pd.DataFrame(
        {
            "number": x,
            "date": dates(np.arange(120)),
            "text": generator.choice(["a", "b", "c"], 120),
            "code": np.minimum(np.arange(120), 60).astype(str),
            "key": [f"k{n}" for n in range(120)],
            "same": 1.5,
            "same text": "a",
            "blank": pd.array([None] * 120, "string"),
            "only gaps vary": np.where(x < 0.5, 1, np.nan),
        }
    )
    model = fitted(holder(X), x)
    assert model.column_kinds_.tolist() == [
        *("numbers", "times", "levels", "numbers and levels", "left out: no level repeats"),
        *("left out: constant", "left out: constant", "left out: empty", "numbers"),
    ]
    assert not model.relevance_[4:8].any()
    assert_allclose(model.predict(holder(X.assign(blank="text"))), model.predict(holder(X)))


@pytest.mark.limits_memory
@pytest.mark.parametrize("as_list", [False, True])
def test_one_long_text_takes_no_more_than_its_own_room(as_list):
    rows = [[n % 7, "long " * 10_000 if n == 0 else f"{n % 5} pence"] for n in range(1000)]
    X = rows if as_list else pd.DataFrame(rows, columns=["a", "b"])
    fitted(X[:100], np.arange(100) % 7)
    tracemalloc.start()
    fitted(X, np.arange(1000) % 7)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


def test_continuous_targets_are_no_classes_even_as_objects(generator):
    with pytest.raises(ValueError, match="continuous"):
        RPCClassifier().fit(generator.random((90, 2)), generator.random(90).astype(object))


@pytest.mark.parametrize("selector", [RFE, SelectFromModel])
def test_scikit_learns_selectors(selector, generator):
    X = generator.normal(size=(150, 4))
    found = selector(RPCRegressor(random_state=0)).fit(X, X[:, 1] - X[:, 3]).get_support()
    assert found.tolist() == [False, True, False, True]


def test_a_gap_in_a_sparse_matrix_is_named_by_the_users_row(generator):
    X = generator.random((60, 3))
    X[41, 2] = np.nan
    with pytest.raises(ValueError, match="NaN at row 41, column 2"):
        RPCRegressor().fit(scipy.sparse.csr_array(X), X[:, 0])


def test_a_kernel_with_rounded_entries_is_tried_again(generator):
    X = generator.normal(size=(300, 1))

    def kernel(P, Q):
        return np.exp(-((P - Q.T) ** 2)).round(6)

    model = RPCRegressor(kernel, rank=50, neighbors=0, random_state=0)
    model.fit(X, np.sin(X[:, 0]) + generator.normal(0, 0.1, 300))
    assert rmse(model.predict(X), np.sin(X[:, 0])) < 0.05


def test_a_kernels_numbers_are_in_the_users_units(generator):
    hours = generator.uniform(0, 240, (400, 1))
    model = fitted(hours, np.sin(2 * np.pi * hours[:, 0] / 24), kernels.Periodic(24.0))
    assert_allclose(model.model_.kernel.right.period, 24, rtol=0.01)
    assert rmse(model.predict(hours + 240), np.sin(2 * np.pi * hours[:, 0] / 24)) < 0.05


def test_a_function_is_told_that_its_numbers_are_not_in_the_users_units(generator):
    def daily(a, b):
        return np.exp(-(np.sin(np.pi * (a - b.T) / 24) ** 2))

    hours = generator.uniform(0, 240, (100, 1))
    y = np.sin(np.pi * hours[:, 0] / 12) + generator.normal(0, 0.1, 100)
    with pytest.warns(InputWarning, match="not in X's units"):
        RPCRegressor(daily, random_state=0).fit(hours, y)
    RPCRegressor(daily, random_state=0).fit(hours / hours.std(), y)
