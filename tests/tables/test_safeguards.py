"""The rules that serve odd tables and few rows. Each test fails if its rule is taken away."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn import metrics
from table_steps import as_text, prepared

from rpcfast import InputWarning
from rpcfast._base.call import Call
from rpcfast.sklearn import RPCClassifier, RPCRegressor
from rpcfast.tables._additive import additive_entry
from rpcfast.tables._calibration import Calibration
from rpcfast.tables._features import Features
from rpcfast.tables._forms import usual_forms
from rpcfast.tables._layout import laid_out
from rpcfast.tables._levels import by_means
from rpcfast.tables._member import Opinion
from rpcfast.tables._tasks import Classification, Regression


def forms_of(X, y):
    task, records, holdout = prepared(Regression, X, y)
    searched = holdout.searched
    return usual_forms(searched, task.normalised(searched.y)), records.table


def test_few_rows_for_each_column_get_one_bandwidth(generator):
    forms, _ = forms_of(generator.lognormal(size=(60, 30)), generator.random(60))
    assert not any(form.by_column for form in forms)


@pytest.mark.parametrize("columns, levels, most", [(30, 30, 330), (1, 100, 1)])
def test_one_hot_columns_stay_within_a_budget(columns, levels, most, generator):
    X = as_text(generator.integers(0, levels, (2000, columns)))
    forms, table = forms_of(np.hstack([X, generator.random((2000, 1))]), generator.random(2000))
    for form in forms:
        assert form.points(table).shape[1] - 1 <= (min(most, 100) if form.by_column else most)


def test_the_additive_members_dense_part_stays_within_a_budget(generator):
    X = np.hstack([generator.random((2000, 100)), as_text(generator.integers(0, 500, (2000, 2)))])
    assert Features.of(prepared(Regression, X, generator.random(2000))[1].table).dense_count < 1200


def test_codes_that_seldom_come_twice_are_only_numbers(generator):
    X = generator.integers(0, 200, (400, 1)).astype(str).astype(object)
    assert laid_out(X, generator.random(400), np.ones(400))[0].kinds == ["numbers"]


def test_new_levels_are_expected_where_many_came_only_once(generator):
    X = as_text(np.concatenate([np.zeros(60, int), np.arange(1, 41)]))[:, None]
    layout = laid_out(X, generator.random(100), np.ones(100))[0]
    assert not layout.read(as_text(np.arange(100, 110))[:, None]).unknown.any()


@pytest.mark.parametrize(
    "gaps, is_unknown",
    [([3, 40, 60, 96], True), ([95, 97, 98, 99], False), (slice(5, 99, 9), False)],
)
def test_a_few_gaps_show_their_meaning_only_if_their_targets_stand_out(gaps, is_unknown, generator):
    X = generator.random((100, 1))
    X[gaps] = np.nan
    layout = laid_out(X, np.arange(100.0), np.ones(100))[0]
    assert layout.read(np.array([[np.nan]])).unknown.item() == is_unknown


def test_two_stray_words_leave_a_short_column_numbers(generator):
    X = np.array([*map(str, generator.random(16)), "?", "n.a."], object)[:, None]
    with pytest.warns(InputWarning, match="read as numbers"):
        assert laid_out(X, generator.random(18), np.ones(18))[0].kinds == ["numbers"]


def test_a_level_of_one_cell_has_the_same_mean_in_the_fit_and_later(generator):
    codes = np.repeat(np.arange(30), 3)
    y = generator.normal(size=30)[codes] + generator.normal(0, 0.1, 90)
    task, records, _ = prepared(Regression, as_text(codes)[:, None], y)
    own = records.table.codes[:, 0]
    found = by_means(own, records, task.normalised(records.y))
    np.testing.assert_allclose(found.of_levels[own], found.of_cells, atol=1e-12)


def test_a_weak_columns_amplitude_does_not_collapse(generator):
    X = generator.normal(size=(150, 30))
    task, records, holdout = prepared(Regression, X, X.sum(axis=1) + generator.normal(0, 5, 150))
    amplitudes = additive_entry(task, records, holdout, Call()).finish().amplitudes[1:]
    assert amplitudes.min() > 0.1 * amplitudes.mean()


def test_all_rows_of_crowded_cells_help_to_set_the_bands(generator):
    X = generator.integers(0, 4, (400, 1)) * 1.0
    holdout = prepared(Regression, X, generator.normal(size=400))[2]
    assert holdout.judged.sum() == pytest.approx(400, abs=2)


def test_a_very_small_table_withholds_nothing(generator):
    holdout = prepared(Regression, generator.random((30, 1)), generator.random(30))[2]
    assert holdout.searched.counts.sum() == 30


def test_a_class_of_one_example_has_no_say_in_the_odds(generator):
    y = np.append(np.arange(40) % 2, 2)
    X = y[:, None] % 2 + generator.normal(0, 0.1, (41, 1))
    holdout = prepared(Classification, X, y)[2]
    assert holdout.judged[holdout.y == 2].sum() < 1e-3


def test_the_spread_within_a_few_cells_does_not_drown_the_kernel():
    generator = np.random.default_rng(2)
    X = np.repeat(generator.random((60, 4)), 400, axis=0)
    new = generator.random((300, 4))
    y = np.sin(5 * X[:, 0]) + X[:, 1] + generator.normal(0, 0.3, len(X))
    found = RPCRegressor("gaussian", random_state=0).fit(X, y).predict(new)
    assert np.std(found - np.sin(5 * new[:, 0]) - new[:, 1]) < 0.0078


def calibrated(y, opinion):
    """The probabilities, for an opinion that is a function of the rows' numbers."""
    task, records, holdout = prepared(Classification, np.arange(len(y))[:, None] * 1.0, y)
    rows = records.table.numbers[holdout.cells, 0].astype(int)

    def of(rows):
        shares, variances = opinion(rows)
        return Opinion((shares[:, None] - task.centre) / task.scale, variances, 0.01)

    link = Calibration.of(task.prior, task.scale, of(rows), holdout)
    return task.predictions(link(of(np.arange(len(y))))[None], np.ones(1))[:, 1]


@pytest.mark.parametrize("seed", range(3))
def test_thirty_rows_give_no_certainty_beyond_them(seed):
    generator = np.random.default_rng(seed)
    X = generator.normal(size=(1030, 3))
    y = X[:, 0] + X[:, 1] > 0
    chances = RPCClassifier(random_state=0).fit(X[:30], y[:30]).predict_proba(2 * X[30:])
    assert chances.min() > 0.005
    assert metrics.roc_auc_score(y[30:], chances[:, 1]) > 0.9


def test_shares_that_are_right_stay_right(generator):
    chances = generator.uniform(0.05, 0.95, 4000)
    y = 1 * (generator.random(4000) < chances)
    found = calibrated(y, lambda rows: (chances[rows], np.ones(len(rows))))
    assert np.abs(found - chances).max() < 0.03


def test_a_mean_counts_for_more_where_its_variance_is_low(generator):
    shares = generator.uniform(0.3, 0.7, 4000)
    variances = generator.choice([0.03, 1], 4000)
    chances = expit((shares - 0.5) / (variances + 0.01))
    y = 1 * (generator.random(4000) < chances)
    found = calibrated(y, lambda rows: (shares[rows], variances[rows]))
    assert np.abs(found - chances).mean() < 0.06


def test_a_few_rows_cannot_give_certainty():
    y = np.arange(20) % 2
    found = calibrated(y, lambda rows: (y[rows] * 1.0, np.zeros(len(rows))))
    assert 0.01 < found.min() < found.max() < 0.99


def test_a_member_that_is_sure_overrules_another_only_with_many_rows():
    votes = np.array([[[0, 30.0]], [[0, 0.0]]])

    def chance_of_the_other_class(count):
        y = np.arange(count) % 2
        task, _, _ = prepared(Classification, np.arange(count)[:, None] * 1.0, y)
        return task.predictions(votes, np.array([0.6, 0.6]))[0, 0]

    assert 0.1 < chance_of_the_other_class(60) < 0.25
    assert chance_of_the_other_class(20_000) < 0.002


def test_a_few_labels_of_pure_chance_cost_little(generator):
    losses = []
    for _ in range(12):
        X = generator.normal(size=(216, 3))
        y = np.arange(216) % 2
        model = RPCClassifier(random_state=0).fit(X[:16], y[:16])
        losses.append(metrics.log_loss(y[16:], model.predict_proba(X[16:])))
    assert max(losses) < 1.3 * np.log(2)
