"""As a row's weight goes to 0, the result approaches that with the row left out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import metrics

from rpcfast.sklearn import RPCClassifier, RPCRegressor
from rpcfast.tables._layout import laid_out
from rpcfast.tables._records import relative
from rpcfast.tables._tasks import Classification

AGES = np.arange(400)
IS_STALE = AGES >= 160


def with_stale_rows(generator):
    """X, and y with the sign of the stale rows flipped; then new rows, and their true values."""
    X = generator.normal(size=(900, 3))
    f = np.sin(2 * X[:, 0]) + X[:, 1] * X[:, 2] / 2
    y = np.where(IS_STALE, -1, 1) * f[:400] + generator.normal(0, 0.2, 400)
    return X[:400], y, X[400:], f[400:]


@pytest.mark.parametrize(
    "weights",
    [np.where(IS_STALE, 1e-3, 1), np.where(IS_STALE, 1e-2, 1), 0.97**AGES],
    ids=["faint", "light", "by age"],
)
def test_stale_rows_of_little_weight_do_little_harm(weights, generator):
    X, y, new, f = with_stale_rows(generator)
    means, std = RPCRegressor(random_state=0).fit(X, y, weights).predict(new, return_std=True)
    assert metrics.root_mean_squared_error(f, means) < 0.25  # a constant has 0.87
    assert 0.15 < np.median(std) < 0.4


def test_stale_labels_of_little_weight_do_little_harm(generator):
    X, y, new, f = with_stale_rows(generator)
    model = RPCClassifier(random_state=0).fit(X, y > 0, np.where(IS_STALE, 1e-3, 1))
    assert model.score(new, f > 0) > 0.88


@pytest.mark.parametrize("count", [600, 50_000])
def test_faint_rows_do_not_set_the_typical_weight(count):
    def of(light):
        return relative(np.append(np.ones(400), np.full(count, light)))

    assert_allclose(of(1e-4)[[0, -1]], [1, 1e-4])
    assert_array_equal(of(1e-8), of(0))


def test_a_few_heavy_rows_leave_the_others_in():
    assert_allclose(relative(np.append(np.full(3, 1e8), np.ones(997)))[3:], 1)


def test_a_class_of_faint_rows_is_still_searched(generator):
    y = 1 * (np.arange(300) < 30)
    records = laid_out(generator.normal(size=(300, 2)), y, relative(np.where(y, 1.0, 1000)))[1]
    assert Classification.of(records).holdout(records, generator).searched.y.sum() == 24


def test_faint_wrong_rows_leave_an_exact_fit_inside_its_intervals(generator):
    X = generator.random((1200, 60)) * (generator.random((1200, 60)) < 0.2)
    f = X @ generator.normal(size=60)
    y = np.append(f[:300], generator.permutation(f[300:900]))
    model = RPCRegressor(random_state=0).fit(X[:900], y, np.repeat([1, 1e-3], [300, 600]))
    low, high = model.predict_interval(X[900:]).T
    assert np.mean((low < f[900:]) & (f[900:] < high)) > 0.9
    assert np.median(high - low) < 1e-3
