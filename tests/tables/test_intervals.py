"""The regressor's deviations and intervals, judged by new rows whose law is known."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtri
from table_steps import as_text

from rpcfast import InputWarning
from rpcfast.sklearn import RPCRegressor
from rpcfast.tables._bands import Bands, Spread
from rpcfast.tables._blend import Blend
from rpcfast.tables._layout import laid_out
from rpcfast.tables._member import Opinion
from rpcfast.tables._tasks import Regression


def bands_of(errors, means=None):
    ones = np.ones(len(errors))
    means = 0 * ones if means is None else means
    return Bands.of(means, 0 * ones, 1.0, errors, ones, np.ones((len(ones), 0)), np.ones(0))


def half_width(bands, coverage):
    return bands.half_widths(Spread(1.0, 0.0), coverage)


def test_a_dozen_errors_do_not_set_the_shape_of_the_law(generator):
    """Even where they are all of one size."""
    bands = bands_of(np.ones(12))
    assert half_width(bands, 0.95) > 1.8 * half_width(bands, 0.5)


def test_the_factor_on_the_variance_does_not_follow_chance(generator):
    ratios = []
    for _ in range(20):
        bands = bands_of(generator.normal(size=20), 10 * generator.normal(size=20))
        ratios.append(np.ptp(bands.log_factors))
    assert np.mean(ratios) < 0.35


def test_means_that_differ_by_far_less_than_the_errors_are_one(generator):
    """Within a cell, the largest errors have the most extreme held-out means."""
    errors = generator.normal(size=2000)
    bands = bands_of(errors, -1e-3 * errors)
    spread = bands.spread(np.zeros(1), np.zeros(1), 1.0, np.ones((1, 0)))
    assert spread.tried == pytest.approx(1, abs=0.1)


def test_rows_that_the_search_saw_cannot_narrow_the_bands(generator):
    X = pd.DataFrame(generator.normal(size=(30, 2)))
    bands = RPCRegressor(random_state=0).fit(X, X[0] ** 2)._bands
    assert bands.log_factors.min() >= 0
    assert half_width(bands, 0.95) >= 1.959


def spikes(generator, size):
    """Noise that is mostly far below its deviation."""
    return 0.05 * generator.normal(size=size) + 10 * (generator.random(size) < 0.02)


def share_outside(model, X, y):
    low, high = model.predict_interval(X).T
    return np.mean((y < low) | (y > high))


@pytest.mark.parametrize("noise", ["spikes", "fading"])
def test_small_errors_within_the_range_do_not_narrow_intervals_beyond_it(noise, generator):
    def measured(times):
        if noise == "spikes":
            return 2 * np.sin(5 * times) + spikes(generator, len(times))
        errors = generator.normal(size=len(times)) * np.exp(-5 * np.minimum(times, 1))
        return 8 * times + np.sin(5 * times) + errors

    times, later = np.linspace(0, 1, 500), np.linspace(1, 1.5, 500)
    model = RPCRegressor(random_state=0).fit(times[:, None], measured(times))
    assert share_outside(model, later[:, None], measured(later)) < 0.1
    assert 0.005 < share_outside(model, times[:, None], measured(times)) < 0.1


def test_spikes_do_not_narrow_the_interval_of_an_unknown_level(generator):
    effects = np.linspace(-3, 3, 16)
    codes = np.arange(1000) % 16
    X = pd.DataFrame({"town": as_text(codes), "area": generator.normal(size=1000)})
    y = effects[codes] + X["area"] + spikes(generator, 1000)
    model = RPCRegressor(random_state=0).fit(X, y)
    with pytest.warns(InputWarning):
        assert share_outside(model, X.assign(town=as_text(codes + 16)), y) < 0.05


def test_intervals_from_a_dozen_rows_hold_their_share(generator):
    inside = []
    for _ in range(12):
        X = generator.normal(size=(212, 4))
        y = X[:, 0] + generator.normal(size=212)
        low, high = RPCRegressor(random_state=0).fit(X[:12], y[:12]).predict_interval(X[12:]).T
        inside.append(np.mean((low < y[12:]) & (y[12:] < high)))
    assert np.mean(inside) > 0.92


def test_the_least_and_the_greatest_coverage_have_finite_widths(generator):
    bands = bands_of(generator.normal(size=100))
    widths = [half_width(bands, coverage) for coverage in (1e-17, 0.5, 1 - 1e-16)]
    assert 0 <= widths[0] < widths[1] < widths[2] < 20


def test_a_blend_has_the_variance_of_a_mixture_of_its_members():
    task = Regression(np.zeros(1), 1.0)
    blend = Blend(task, [], [task.of_predictors] * 2, np.array([0.25, 0.75]))
    opinions = [Opinion(np.array([[mean]]), np.array([own]), 0) for mean, own in [(4, 1), (0, 5)]]
    assert blend.of_opinions(opinions).variances == pytest.approx(0.25 * 17 + 0.75 * 5 - 1)


def test_less_variance_than_any_held_out_row_had_is_not_believed(generator):
    """A rough process can take the noise for signal, and is then too sure between grid points."""
    ones = np.ones(2000)
    none = np.ones((2000, 0))
    bands = Bands.of(0 * ones, ones, 1e-6, generator.normal(size=2000), ones, none, np.ones(0))
    widths = bands.half_widths(bands.spread(0 * ones, ones / 4, 1e-6, none), 0.95)
    assert widths == pytest.approx(ndtri(0.975), rel=0.1)


def typical_deviation(model, X):
    return np.median(model.predict(X, return_std=True)[1])


@pytest.mark.parametrize("gaps", [9, 10, 30, 120])
@pytest.mark.parametrize("kind", ["numbers", "text"])
def test_a_gap_adds_the_variance_of_its_column_and_only_to_its_row(kind, gaps, generator):
    """The share outside is a mean over training sets. With ten gaps, one fit can be far off."""
    outside = []
    for _ in range(5):
        codes = generator.integers(4, size=1600)
        values = generator.uniform(-2, 2, 1600) if kind == "numbers" else codes - 1.5
        X = pd.DataFrame({"a": generator.uniform(-2, 2, 1600)})
        X["b"] = values if kind == "numbers" else as_text(codes)
        y = np.sin(2 * X["a"]) + values + 0.2 * generator.normal(size=1600)
        gappy = X.assign(b=X["b"].where(np.arange(1600) >= gaps))
        model = RPCRegressor(random_state=0).fit(gappy[:600], y[:600])
        blank = X.assign(b=X["b"].where(np.zeros(1600, bool)))[600:]
        outside.append(share_outside(model, blank, y[600:]))
        deviation = np.hypot(values.std(), 0.2)
        assert typical_deviation(model, blank) == pytest.approx(deviation, rel=0.35)
        assert typical_deviation(model, X[600:]) < 0.33
    assert np.mean(outside) < 0.1


def test_a_gap_that_tells_its_value_adds_little(generator):
    """Such as the area of a garage that is not there."""
    X = generator.uniform(0, 4, (1000, 2))
    X[:300, 1] = np.nan
    y = X[:, 0] + np.nan_to_num(X[:, 1]) + 0.2 * generator.normal(size=1000)
    assert typical_deviation(RPCRegressor(random_state=0).fit(X, y), X[:300]) < 0.35


def test_rows_with_a_gap_may_be_noisier_though_its_column_says_nothing(generator):
    outside = []
    for _ in range(5):
        X = generator.normal(size=(3000, 2))
        is_gap = generator.random(3000) < 0.15
        X[is_gap, 1] = np.nan
        y = X[:, 0] + np.where(is_gap, 1, 0.1) * generator.normal(size=3000)
        model = RPCRegressor(random_state=0).fit(X[:1000], y[:1000])
        is_gap[:1000] = False
        outside.append(share_outside(model, X[is_gap], y[is_gap]))
    assert np.mean(outside) < 0.1


def test_a_column_of_ones_and_few_gaps_is_one_of_yes_and_no():
    X = np.column_stack([np.arange(300), np.where(np.arange(300) % 40 == 20, np.nan, 1)])
    reading = laid_out(X, X[:, 0], np.ones(300))[0].read(X)
    assert not reading.unknown.any()
    assert np.array_equal(reading.table.codes[:, 0], np.isnan(X[:, 1]))


def test_gaps_in_very_many_columns_take_little_memory_and_keep_intervals_narrow(generator):
    X = generator.normal(size=(600, 1500))
    y = 3 * X[:, 0] + 0.5 * generator.normal(size=600)
    X[generator.random(X.shape) < 0.1] = np.nan
    tracemalloc.start()
    model = RPCRegressor(random_state=0).fit(X[:300], y[:300])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400e6  # a shuffled copy for every column takes 1.2 GB
    deviations = model.predict(X[300:], return_std=True)[1]
    is_gap = np.isnan(X[300:, 0])
    assert np.median(deviations[~is_gap]) < 1.2 and np.median(deviations[is_gap]) > 2


def test_a_block_of_gaps_in_columns_that_say_nothing_keeps_intervals_narrow(generator):
    X = generator.normal(size=(900, 62))
    y = X[:, 0] + X[:, 1] + 0.5 * generator.normal(size=900)
    X[:15, 2:] = X[600:, 2:] = np.nan
    model = RPCRegressor(random_state=0).fit(X[:600], y[:600])
    assert np.median(model.predict(X[600:], return_std=True)[1]) < 0.7


def test_a_gap_adds_variance_if_its_column_is_one_of_many_and_has_no_slope():
    generator = np.random.default_rng(0)
    X = generator.uniform(-1.7, 1.7, (1700, 180))
    y = 3 * X[:, 0] ** 2 + X[:, 1] + 0.3 * generator.normal(size=1700)
    X[np.repeat(generator.random((1700, 18)) < 0.012, 10, axis=1)] = np.nan
    X[1300:, :10] = np.nan
    model = RPCRegressor(random_state=0).fit(X[:1300], y[:1300])
    assert share_outside(model, X[1300:], y[1300:]) < 0.1


@pytest.mark.parametrize("lone", [10, 20, 100])
def test_a_new_level_that_joins_the_lone_ones_has_the_spread_of_levels(lone, generator):
    codes = np.append(np.arange(600 - lone) % 50, 50 + np.arange(lone))
    X = pd.DataFrame({"area": generator.uniform(-2, 2, 600), "town": as_text(codes)})
    y = X["area"] + 2 * generator.normal(size=150)[codes] + 0.2 * generator.normal(size=600)
    model = RPCRegressor(random_state=0).fit(X, y)
    new = X.assign(town=as_text(1000 + np.arange(600)))
    assert share_outside(model, new, X["area"] + 2 * generator.normal(size=600)) < 0.2
    assert typical_deviation(model, X[:500]) < 0.6


@settings(max_examples=40)
@given(kinds=st.lists(st.sampled_from("vgsc"), min_size=1, max_size=6), seed=st.integers(0, 99))
def test_gaps_are_marked_in_their_own_columns(kinds, seed):
    """A column may vary, have gaps, share its gaps with others, or be constant but for them."""
    generator = np.random.default_rng(seed)
    kinds = np.array(kinds)
    X = np.where(kinds == "c", 1.0, generator.normal(size=(80, len(kinds))))
    X[(generator.random(X.shape) < 0.5) & np.isin(kinds, ["g", "c"])] = np.nan
    X[:30, kinds == "s"] = np.nan
    marked = np.isin(kinds, ["g", "s"])
    layout, records = laid_out(X, generator.normal(size=80), np.ones(80))
    found = layout.vague(records.table)[records.cells]
    assert np.array_equal(found, np.isnan(X[records.rows][:, marked]))
    new = np.where(generator.random(X.shape) < 0.5, np.nan, 1.0)
    assert np.array_equal(layout.read(new).vague, np.isnan(new[:, marked]))
