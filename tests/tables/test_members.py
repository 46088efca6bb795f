"""Each part of the blend earns its place: a fit is right with it, and wrong without."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn import linear_model, metrics
from table_steps import prepared

from rpcfast._base.call import Call
from rpcfast.gp import _noise
from rpcfast.sklearn import RPCClassifier, RPCRegressor
from rpcfast.tables import _additive, _bands, _blend, _choice, _forms, _holdout, _levels, _tasks


def with_and_without(measure, *removal):
    found = measure()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(*removal)
        return found, measure()


def error_of(X, truth, noise, size):
    y = truth[:size] + np.random.default_rng(1).normal(0, noise, size)
    return lambda: np.std(
        RPCRegressor(random_state=0).fit(X[:size], y).predict(X[size:]) - truth[size:]
    )


def without_form(number):
    """And without the last, which only some tables have."""

    def forms(*arguments):
        return [form for at, form in enumerate(_forms.usual_forms(*arguments)[:3]) if at != number]

    return _choice, "usual_forms", forms


def test_the_additive_member_learns_a_sum_of_steps(generator):
    X = generator.normal(size=(1100, 12))
    error = error_of(X, np.sign(X).sum(axis=1), 0.3, 600)
    found, without = with_and_without(error, _choice, "_MOST_ADDED", 0)
    assert found < 0.7 * without


def test_ranks_serve_skewed_columns(generator):
    """Rounded, as the last bit of exp differs between builds and would act as another seed."""
    errors = []
    for Z in generator.normal(size=(3, 1000, 4)):
        X = np.exp(4 * Z).astype(np.float32).astype(np.float64)
        error = error_of(X, np.sin(2 * Z[:, 0]) * Z[:, 1], 0.1, 500)
        errors.append(with_and_without(error, *without_form(1)))
    found, without = np.mean(errors, axis=0)
    assert found < 0.7 * without


def test_plain_numbers_serve_a_smooth_function(generator):
    X = generator.normal(size=(1000, 3))
    error = error_of(X, X[:, 0] * X[:, 1] + X[:, 2], 0.05, 500)
    found, without = with_and_without(error, *without_form(0))
    assert found < 0.7 * without


def test_one_bandwidth_serves_many_columns_that_matter_alike():
    X = np.random.default_rng(0).normal(size=(900, 60))
    error = error_of(X, 2 * np.sin(X.sum(axis=1) / 6.5), 1, 400)
    found, without = with_and_without(error, *without_form(2))
    assert found < 0.98 * without


@pytest.mark.large
def test_columns_of_one_range_keep_their_unit(data_file):
    X, y, X_test, y_test = data_file("ijcnn1").split("ijcnn1", scaled=False)

    def loss():
        model = RPCClassifier(rank=100, random_state=0).fit(X[:8000], y[:8000])
        return metrics.log_loss(y_test[:4000], model.predict_proba(X_test[:4000]))

    found, without = with_and_without(loss, _forms, "_share_a_unit", lambda table: False)
    assert found < 0.95 * without


@pytest.mark.large
def test_a_small_sample_does_not_drop_a_weak_column_for_good(data_file):
    X, y, X_test, y_test = data_file("higgs").split("higgs", scaled=False)

    def loss():
        model = RPCClassifier(random_state=0).fit(X, y)
        return metrics.log_loss(y_test, model.predict_proba(X_test))

    slack = dataclasses.replace(_tasks.Classification.schedule, pull=0)
    found, without = with_and_without(loss, _tasks.Classification, "schedule", slack)
    assert found < min(0.556, without - 0.003)


@pytest.mark.large
def test_labels_of_a_rare_class_are_no_surprises_to_be_discounted(data_file):
    X, y, X_test, y_test = data_file("ijcnn1").split("ijcnn1", scaled=False)

    def loss():
        model = RPCClassifier(random_state=0).fit(X, y)
        return metrics.log_loss(y_test, model.predict_proba(X_test))

    tamed = dataclasses.replace(_tasks.Classification.schedule, most_surprise=5.0)
    found, without = with_and_without(loss, _tasks.Classification, "schedule", tamed)
    assert found < 0.9 * without


def test_many_rows_get_one_process_in_the_form_that_suits_them(generator, monkeypatch):
    monkeypatch.setattr(_choice, "_MANY_CELLS", 800)
    monkeypatch.setattr(_choice, "_TRIAL_CELLS", 400)
    Z = generator.normal(size=(1400, 4))
    truth = np.sin(2 * Z[:, 0]) * Z[:, 1]
    X = np.exp(4 * Z)
    model = RPCRegressor(random_state=0).fit(X[:900], truth[:900] + generator.normal(0, 0.1, 900))
    assert np.std(model.predict(X[900:]) - truth[900:]) < 0.3 * truth.std()
    assert len(model._model.blend.members) <= 2
    assert model.model_.landmarks.max() <= 1  # ranks


def test_small_levels_do_not_give_their_own_targets_away(generator):
    x = generator.normal(size=1500)
    X = pd.DataFrame({"x": x, "id": [f"n{n}" for n in generator.integers(0, 300, 1500)]})
    y = np.sin(x) + generator.normal(0, 0.5, 1500)

    def error():
        model = RPCRegressor("matern", random_state=0).fit(X[:900], y[:900])
        return np.std(model.predict(X[900:]) - np.sin(x[900:]))

    found, without = with_and_without(error, _levels, "_AMPLE", 0)
    assert found < 0.7 * without


def test_slight_members_take_no_time_in_a_prediction(generator):
    X = generator.normal(size=(400, 3))
    y = X[:, 0] * X[:, 1] + generator.normal(0, 0.3, 400)

    def members():
        return len(RPCRegressor(random_state=0).fit(X, y)._model.blend.members)

    found, without = with_and_without(members, _blend, "_LEAST_SHARE", -1)
    assert found < without


def test_few_withheld_rows_leave_the_weights_nearly_even(generator):
    """Four members are equally good, so even weights are the best."""
    task, _, holdout = prepared(_tasks.Regression, np.arange(60.0)[:, None], generator.random(60))
    votes = task.normalised(holdout.y) + generator.normal(size=(len(holdout.y), 1))
    votes = votes + 0.2 * generator.normal(size=(4, *votes.shape))

    def unevenness():
        return task.weights(votes, holdout).std()

    found, without = with_and_without(unevenness, _tasks, "_EVENNESS", 0)
    assert found < 0.5 * without


def test_a_rare_class_is_among_the_withheld(generator):
    y = (np.arange(100_000) < 15).astype(int)
    X = generator.random((100_000, 1))

    def withheld():
        holdout = prepared(_tasks.Classification, X, y)[2]
        return np.count_nonzero(holdout.withheld[holdout.y == 1])

    found, without = with_and_without(withheld, _holdout, "_SPARE", 0)
    assert without <= 1 < found


def test_the_searches_see_no_withheld_measurement(generator):
    X = generator.integers(0, 30, (1000, 2)) * 1.0
    _, records, holdout = prepared(_tasks.Classification, X, generator.integers(0, 3, 1000))
    assert holdout.searched.weights.sum() == pytest.approx(800, abs=1)
    lost = records.cell_weights - holdout.searched.cell_weights
    assert set(np.flatnonzero(lost)) == set(holdout.cells[holdout.withheld > 0])


@pytest.mark.parametrize("classes", [2, 4])
def test_the_additive_mode_is_that_of_logistic_regression(classes, generator):
    """With independent effects of levels, the prior is a ridge penalty on one-hot columns."""
    X = generator.choice(list("abcde"), (500, 3)).astype(object)
    y = (generator.integers(0, 3, 500) + 2 * (X[:, 0] < "c")) % classes
    task, records, _ = prepared(_tasks.Classification, X, y)
    features = _additive.Features.of(records.table)
    shape = (features.sizes.sum(), len(task.centre))
    model = _additive.Additive(features, np.zeros(shape), np.array([1e6, 0.5, 0.5, 0.5]), 1.0)
    newton = _additive._Newton(task, features, records, 500, Call())
    for _ in range(8):
        model = newton.stepped(model).model
    votes = task.of_predictors(model.opinion(records.table, Call(), False))
    found = task.predictions(votes[None], np.ones(1))
    columns = features.matrix(records.table).toarray()[:, 1:]
    judge = linear_model.LogisticRegression(C=0.5, tol=1e-10, max_iter=1000)
    judge.fit(columns[records.cells], records.y, records.weights)
    expected = (500 * judge.predict_proba(columns) + np.bincount(y) / 500) / 501
    assert_allclose(found, expected, atol=1e-4)


def test_amplitudes_tell_useful_columns_from_useless_ones(generator):
    X = generator.normal(size=(3000, 20))
    chances = expit(3 * np.sin(3 * X[:, 0]))
    task, records, holdout = prepared(
        _tasks.Classification, X, 1 * (generator.random(3000) < chances)
    )
    amplitudes = _additive.additive_entry(task, records, holdout, Call()).finish().amplitudes
    assert amplitudes[1] > 5 * amplitudes[2:].max()


@pytest.mark.parametrize("coverage", [0.5, 0.8, 0.99])
def test_intervals_hold_their_share_of_heavy_tails(coverage, generator):
    X = generator.normal(size=(8000, 1))
    y = X[:, 0] + generator.standard_t(3, 8000)
    model = RPCRegressor(rank=20, neighbors=0, random_state=0).fit(X[:4000], y[:4000])
    low, high = model.predict_interval(X[4000:], coverage).T
    inside = np.mean((low < y[4000:]) & (y[4000:] < high))
    assert inside == pytest.approx(coverage, abs=0.1 * min(coverage, 1 - coverage) + 0.005)


def test_deviations_follow_a_noise_that_grows_with_y(generator):
    x = generator.uniform(1, 5, (1500, 1))
    y = x[:, 0] * (1 + generator.normal(0, 0.1, 1500))

    def ratio():
        model = RPCRegressor(rank=50, random_state=0).fit(x, y)
        return np.divide(*model.predict([[4.5], [1.5]], return_std=True)[1])

    found, without = with_and_without(ratio, _bands, "_KNOTS", 1)
    assert without < 1.2 < 2.2 < found < 4


def test_labels_are_never_taken_to_be_free_of_noise(generator):
    X = generator.uniform(-1, 1, (900, 2))
    y = X[:, 0] > 0

    def loss():
        model = RPCClassifier("matern", random_state=0).fit(X[:400], y[:400])
        return model.model_.noise

    found, without = with_and_without(loss, _tasks.Classification, "least_noise", 0)
    assert without < 1e-4 < found


def test_nor_are_numbers_that_take_only_a_few_values(generator):
    X = generator.uniform(-1, 1, (200, 2))

    def noise():
        return RPCRegressor("matern", random_state=0).fit(X, 1.0 * (X[:, 0] > 0)).model_.noise

    found, without = with_and_without(noise, _noise, "_FEW_VALUES", 0)
    assert without < 1e-4 < found
