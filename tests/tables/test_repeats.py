"""Tables whose rows repeat, and weights."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import metrics

from rpcfast.sklearn import RPCClassifier, RPCRegressor
from rpcfast.tables._records import Records
from rpcfast.tables._table import Table

HOLDERS = pytest.mark.parametrize("names", [np.array(list("abcd")), np.array([3, 1, 4, 2])])


def column(values):
    return pd.DataFrame({"x": values})


def rmse(found, expected):
    return np.sqrt(np.mean((found - expected) ** 2))


@HOLDERS
def test_each_level_gets_its_own_share(names, generator):
    level = generator.integers(0, 4, 2000)
    y = generator.random(2000) < np.array([0.05, 0.3, 0.7, 0.95])[level]
    found = RPCClassifier(random_state=0).fit(column(names[level]), y).predict_proba(column(names))
    assert_allclose(found[:, 1], np.bincount(level, y) / np.bincount(level), atol=0.03)


@pytest.mark.parametrize(
    "names, most", [(["sex"], 0.53), (["relationship", "education"], 0.39)], ids=str
)
def test_a_few_columns_of_a_census(names, most, data_file):
    X, y, X_test, y_test = data_file("letter").frame("adult")
    model = RPCClassifier(random_state=0).fit(X[names][:4000], y[:4000])
    assert model.score(X_test[names], y_test) > 0.76
    assert metrics.log_loss(y_test, model.predict_proba(X_test[names])) < most


@HOLDERS
@pytest.mark.parametrize("kernel", [None, "matern"])
def test_a_price_for_each_level(names, kernel, generator):
    level = generator.integers(0, 4, 2000)
    model = RPCRegressor(kernel, random_state=0).fit(column(names[level]), 10.0 + 10 * level)
    means, std = model.predict(column(names), return_std=True)
    assert_allclose(means, [10, 20, 30, 40], atol=0.01)
    assert std.max() < 0.1


@HOLDERS
def test_counts_have_their_means_and_deviations(names, generator):
    level = generator.integers(0, 4, 2000)
    rates = np.array([0.5, 1, 2, 4])
    y = generator.poisson(rates[level])
    model = RPCRegressor(random_state=0).fit(column(names[level]), y)
    means, std = model.predict(column(names), return_std=True)
    assert_allclose(means, np.bincount(level, y) / np.bincount(level), atol=0.03)
    assert_allclose(std, np.sqrt(rates), rtol=0.15)


def test_a_constant_table_gives_the_share_of_positives():
    X = np.ones((2000, 2))
    y = np.arange(2000) < 100
    assert_allclose(RPCClassifier().fit(X, y).predict_proba(X[:1]), [[0.95, 0.05]], atol=0.005)
    mean, std = RPCRegressor().fit(X, y).predict(X[:1], return_std=True)
    assert_allclose([*mean, *std], [0.05, y.std()], rtol=0.05)


@pytest.mark.parametrize("classes, size", [(20, 400), (150, 3000)])
def test_classes_that_one_column_decides(classes, size, generator):
    y = generator.integers(0, classes, size)
    X = column([f"level {label}" for label in y])
    found = RPCClassifier(random_state=0).fit(X, y).predict_proba(X)
    assert (found.argmax(axis=1) == y).all()
    assert metrics.log_loss(y, found) < 0.1


def test_one_example_of_each_class(generator):
    X = generator.normal(size=(60, 5))
    assert RPCClassifier(random_state=0).fit(X, np.arange(60)).score(X + 0.01, np.arange(60)) == 1


def test_thousands_of_levels_with_a_few_rows_each(generator):
    level = generator.integers(0, 2000, 10_000)
    effects = generator.normal(size=2000)
    X = column([f"id{one}" for one in level])
    model = RPCRegressor(random_state=0).fit(X, effects[level] + generator.normal(0, 1, 10_000))
    assert rmse(model.predict(X), effects[level]) < 0.44  # the best possible is 0.41


def test_levels_respect_weights(generator):
    level = generator.integers(0, 10, 800)
    weights = 10 ** generator.uniform(-3, 1, 800)
    effects = generator.normal(size=10)
    y = effects[level] + generator.normal(0, 0.3 / np.sqrt(weights))
    names = np.array(list("abcdefghij"))
    model = RPCRegressor(random_state=0).fit(column(names[level]), y, weights)
    means, std = model.predict(column(names), return_std=True)
    assert rmse(means, effects) < 0.06
    assert_allclose(std, 0.3, rtol=0.2)


@pytest.mark.parametrize("digits", [9, 1])
def test_a_deviation_is_that_of_a_row_of_typical_weight(digits, generator):
    X = generator.uniform(0, 3, (600, 1)).round(digits)
    weights = generator.integers(50, 150, 600)
    y = np.sin(X[:, 0]) + generator.normal(0, weights**-0.5)
    std = RPCRegressor(random_state=0).fit(X, y, weights).predict(X, return_std=True)[1]
    assert_allclose(std.mean(), 0.1, rtol=0.15)


@pytest.mark.parametrize("kind", [RPCRegressor, RPCClassifier])
@pytest.mark.parametrize("are_even", [True, False])
def test_the_unit_of_the_weights_changes_nothing(kind, are_even, generator):
    X = generator.integers(0, 6, (150, 2))
    y = generator.binomial(2, X[:, 0] / 6)
    weights = np.ones(150) if are_even else generator.lognormal(size=150)
    method = "predict_proba" if kind is RPCClassifier else "predict_interval"
    first, *others = (
        getattr(kind(random_state=0).fit(X, y, given), method)(X)
        for given in (None if are_even else weights, weights / 150, weights * 1e300)
    )
    for other in others:
        assert_array_equal(other, first)


def test_a_census_with_its_own_weights(data_file):
    X, y, X_test, y_test = data_file("letter").frame("adult")
    names = ["age", "education", "sex", *X.filter(like="marital")]
    model = RPCClassifier(random_state=0).fit(X[names][:3000], y[:3000], X.fnlwgt[:3000])
    assert metrics.log_loss(y_test, model.predict_proba(X_test[names])) < 0.375


def test_weights_that_say_nothing_of_the_noise_leave_the_intervals_right(generator):
    X = generator.uniform(0, 3, (2000, 1))
    y = np.sin(X[:, 0]) + generator.normal(0, 0.1, 2000)
    model = RPCRegressor(rank=50, random_state=0).fit(X, y, generator.lognormal(0, 2, 2000))
    assert_allclose(np.diff(model.predict_interval(X + 0.01, 0.5)).mean(), 2 * 0.0674, rtol=0.15)


def with_empty_rows(X, y):
    return np.vstack([X[:500], np.zeros((4500, X.shape[1]))]), np.append(y[:500], np.zeros(4500))


@pytest.mark.parametrize("kind", ["continuous", "counts", "nearly equal"])
def test_thousands_of_equal_rows_do_not_narrow_the_intervals_of_others(kind, generator):
    X = generator.normal(size=(1500, 2))
    y = np.sin(X[:, 0]) + generator.normal(0, 0.3, 1500)
    if kind == "counts":
        X = generator.integers(1, 9, X.shape)
        y = generator.poisson(X.sum(axis=1))
    rows, targets = with_empty_rows(X, y)
    if kind == "nearly equal":
        targets += generator.normal(0, 1e-3, 5000)
    model = RPCRegressor(random_state=0).fit(rows, targets)
    low, high = model.predict_interval(X[500:]).T
    assert 0.9 < np.mean((low < y[500:]) & (y[500:] < high)) < 0.99
    assert_allclose(model.predict([[0, 0]]), 0, atol=0.02)


def test_thousands_of_equal_rows_do_not_tilt_the_odds_of_others(generator):
    X = generator.normal(size=(1500, 2))
    y = X[:, 0] + generator.normal(0, 0.5, 1500) > 0
    model = RPCClassifier(random_state=0).fit(*with_empty_rows(X, y))
    assert model.predict_proba(X[500:])[:, 1].mean() == pytest.approx(0.5, abs=0.05)
    assert model.predict_proba([[0, 0]])[0, 1] < 0.1


def test_copied_rows_neither_widen_nor_narrow_the_intervals(generator):
    X = generator.uniform(0, 3, (600, 2))
    y = np.sin(X[:, 0]) + generator.normal(0, 0.1, 600)
    model = RPCRegressor(random_state=0).fit(np.tile(X, (3, 1)), np.tile(y, 3))
    assert_allclose(model.predict(X + 0.01, return_std=True)[1].mean(), 0.1, rtol=0.15)


def test_survey_weights_do_not_make_noise_look_certain(generator):
    X = generator.normal(size=(1600, 3))
    y = generator.random(1600) < 0.5
    weights = 1e5 * generator.uniform(1, 5, 600)
    model = RPCClassifier(random_state=0).fit(X[:600], y[:600], weights)
    assert model.predict_proba(X[600:]).max(axis=1).mean() < 0.6


def test_a_table_of_counts_gives_the_means_of_its_rows(generator):
    rows = pd.DataFrame(
        {"a": generator.choice(list("uvw"), 500), "b": generator.integers(0, 9, 500)}
    )
    rows["y"] = generator.binomial(2, np.where(rows.a == "u", 0.2, 0.6))
    counted = rows.value_counts().reset_index()
    model = RPCRegressor(random_state=0).fit(counted[["a", "b"]], counted.y, counted["count"])
    assert rmse(model.predict(rows[["a", "b"]]), np.where(rows.a == "u", 0.4, 1.2)) < 0.12


@settings(max_examples=50)
@given(st.lists(st.tuples(*[st.integers(0, 3)] * 4), min_size=1, max_size=40), st.randoms())
def test_merging_keeps_each_cells_weight_and_mean_in_any_order(rows, random):
    rows = [(0, 0, 0, 1), *rows]

    def merged(rows):
        number, code, y, weights = np.array(rows).T
        return Records.of(Table(number[:, None] * 1.0, code[:, None]), y * 1.0, weights * 1.0)

    records = merged(rows)
    means = records.cell_means(records.y[:, None])[:, 0]
    for cell, key in enumerate(np.hstack(records.table)):
        y, weights = np.array([row[2:] for row in rows if row[:2] == tuple(key)]).T
        assert records.cell_weights[cell] == weights.sum()
        assert means[cell] == pytest.approx(np.average(y, weights=weights))
    assert records.weights.sum() == sum(row[3] for row in rows)
    shuffled = merged(random.sample(rows, len(rows)))
    assert_allclose([shuffled.y, shuffled.counts], [records.y, records.counts])
