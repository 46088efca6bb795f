"""Tables that are wide or sparse, and new rows beyond the range of the fit."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal
from table_steps import prepared

from rpcfast._base.call import Call
from rpcfast.sklearn import RPCClassifier, RPCRegressor
from rpcfast.tables import _choice
from rpcfast.tables._additive import additive_entry
from rpcfast.tables._forms import usual_forms
from rpcfast.tables._promise import Promise
from rpcfast.tables._table import Table
from rpcfast.tables._tasks import Classification, Regression


def test_intervals_cover_a_trend_that_goes_on(generator):
    days = np.arange(625)
    X = pd.DataFrame(generator.normal(size=(625, 4)), columns=list("abcd"))
    y = days / 60 + np.sign(X).sum(axis=1) + generator.normal(0, 0.3, 625)
    X["day"] = np.datetime64("2020-01-01") + days
    low, high = RPCRegressor(random_state=0).fit(X[:500], y[:500]).predict_interval(X[500:]).T
    assert np.mean((low < y[500:]) & (y[500:] < high)) > 0.85


def test_the_additive_member_goes_on_beyond_its_knots_and_doubts_it(generator):
    x = np.linspace(0, 1, 500)
    task, records, holdout = prepared(Regression, x[:, None], x + generator.normal(0, 0.02, 500))
    member = additive_entry(task, records, holdout, Call()).finish()
    new = np.array([-0.3, 0.5, 1.3, 5, 1e300])
    means, variances, _ = member.opinion(Table.of_numbers(new[:, None]), Call(), True)
    errors = np.abs(means[:, 0] * task.scale + task.centre - new)
    assert errors[:3].max() < 0.05
    assert variances[1] == 0
    assert errors[3] < 2 * np.sqrt(variances[3]) * task.scale
    assert np.isfinite(variances).all()


def test_no_form_takes_a_row_beyond_the_range_for_one_at_its_edge(generator):
    task, _, holdout = prepared(Regression, generator.random((99, 2)), generator.random(99))
    new = Table.of_numbers(np.array([[1, 0.5], [1.25, 0.5]]))
    for form in usual_forms(holdout.searched, task.normalised(holdout.searched.y)):
        assert np.ptp(form.points(new)[:, 0]) > 0.2


@pytest.mark.parametrize("width", [150, 401])
def test_three_useful_columns_among_hundreds(width, generator):
    X = generator.normal(size=(1000, width))
    y = np.sin(2 * X[:, 7]) + X[:, 50] + np.abs(X[:, -1]) + generator.normal(0, 0.4, 1000)
    model = RPCRegressor(random_state=0).fit(X[:500], y[:500])
    assert model.score(X[500:], y[500:]) > 0.85
    assert model.relevance_.argmax() == 50


def test_promise_sees_flags_levels_and_columns_that_act_together(generator):
    X = generator.normal(size=(2000, 60)).astype(object)
    X[:, 3] = generator.random(2000) < 0.05
    X[:, 59] = generator.choice(list("abc"), 2000)
    y = (X[:, 1] * X[:, 2] + X[:, 3] + (X[:, 59] == "b") / 2).astype(float)
    task, records, _ = prepared(Regression, X, y)
    promise = Promise.of(records, task.normalised(records.y))
    assert promise.first(4).tolist() == [1, 2, 3, 59]
    assert 4 <= promise.clear < 9


def test_one_column_too_many_does_not_cost_the_additive_member(generator, monkeypatch):
    monkeypatch.setattr(_choice, "_MOST_ADDED", 12)
    X = generator.normal(size=(1100, 13))
    y = np.sign(X[:, 1:]).sum(axis=1)
    assert RPCRegressor(random_state=0).fit(X[:600], y[:600]).score(X[600:], y[600:]) > 0.9


def in_mixed_units(generator):
    Z = generator.normal(size=(700, 3))
    return Z * [0.01, 1, 1000] + [0, 40, 0], np.sin(2 * Z[:, 0]) + Z[:, 1]


def test_a_narrow_sparse_matrix_is_the_dense_one(generator):
    X, y = in_mixed_units(generator)
    sparse, dense = (
        RPCRegressor(random_state=0).fit(holder(X[:100]), y[:100]).predict(holder(X))
        for holder in (scipy.sparse.csr_array, np.asarray)
    )
    assert_array_equal(sparse, dense)


@pytest.mark.parametrize("kind", [RPCRegressor, RPCClassifier])
def test_numbers_in_mixed_units_beside_many_sparse_columns(kind, generator):
    X, y = in_mixed_units(generator)
    flags = generator.random((700, 1000)) < 0.003
    X = scipy.sparse.csr_array(np.hstack([flags, X]))
    y = y > 0 if kind is RPCClassifier else y
    assert kind(random_state=0).fit(X[:400], y[:400]).score(X[400:], y[400:]) > 0.93


def test_one_large_column_does_not_hide_many_rare_flags(generator):
    level = generator.integers(0, 210, 1200)
    X = np.column_stack([np.eye(210)[level], generator.normal(0, 1e4, 1200)])
    X = scipy.sparse.csr_array(X)
    y = generator.normal(size=210)[level]
    assert RPCRegressor(random_state=0).fit(X[:900], y[:900]).score(X[900:], y[900:]) > 0.9


@pytest.mark.limits_memory
def test_labels_take_room_in_proportion_to_the_classes():
    task = prepared(Classification, np.arange(3000.0)[:, None], np.arange(3000))[0]
    tracemalloc.start()
    found = task.targets(np.array([5, 2999]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.argwhere(found).tolist() == [[0, 5], [1, 2999]]
    assert peak < 1e6


def test_a_wave_at_the_edge_is_not_taken_for_a_trend(generator):
    times = np.append(generator.random(400), generator.uniform(1, 1.5, 200))
    X = np.column_stack([times, generator.normal(size=600)])
    f = 3 * times + np.sin(40 * times) + X[:, 1]
    model = RPCRegressor(random_state=0).fit(X[:400], f[:400] + generator.normal(0, 0.2, 400))
    found = model.predict(X[400:])
    assert np.sqrt(np.mean((found - f[400:]) ** 2)) < 1.2  # the straight line has 0.7
    assert_array_equal(found, model.predict(X[400:], return_std=True)[0])


def test_the_additive_member_goes_on_no_faster_than_on_average(generator):
    x = np.linspace(0, 1, 500)
    y = x + np.sin(6 * np.pi * x) + generator.normal(0, 0.02, 500)
    task, records, holdout = prepared(Regression, x[:, None], y)
    member = additive_entry(task, records, holdout, Call()).finish()
    means = member.opinion(Table.of_numbers(np.array([[-0.1], [1.1]])), Call(), False).means
    assert means[:, 0] * task.scale + task.centre == pytest.approx([-0.1, 1.1], abs=0.1)
