"""RPCRegressor and RPCClassifier, on tables as people hold them."""

import datetime
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import datasets, inspection, metrics, model_selection, pipeline, preprocessing
from sklearn.linear_model import LogisticRegression
from sklearn.utils.estimator_checks import parametrize_with_checks

import rpcfast
from rpcfast.sklearn import RPCClassifier, RPCRegressor

#: scikit-learn declares the same of its own boosting.
EXPECTED_FAILURES = {
    f"check_sample_weight_equivalence_on_{kind}_data": "A weight is not a number of copies."
    for kind in ("dense", "sparse")
}


@parametrize_with_checks(
    [RPCRegressor(random_state=0), RPCClassifier(random_state=0)],
    expected_failed_checks=lambda estimator: EXPECTED_FAILURES,
)
@pytest.mark.filterwarnings("ignore::rpcfast.ConvergenceWarning", "ignore::rpcfast.InputWarning")
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def shops(count, seed=0):
    generator = np.random.default_rng(seed)
    town, size = generator.integers(0, 8, count), generator.uniform(0, 3, count)
    opened, corner = generator.integers(0, 1000, count), generator.random(count) < 0.5
    truth = np.sin(town * 2.0) * 2 + np.sin(2 * size) + opened / 500 + corner
    frame = pd.DataFrame(
        {
            "town": np.array(list("abcdefgh"))[town],
            "size": size,
            "opened": pd.to_datetime(opened, unit="D", utc=True).as_unit("ns"),
            "corner": corner,
            "staff": pd.array(np.where(size < 0.5, None, generator.integers(1, 9, count)), "Int64"),
            "postcode": pd.Categorical(generator.choice([9001, 17, 4242], count)),
            "note": np.where(generator.random(count) < 0.3, None, "open"),
            "empty": np.nan,
            "constant": 1,
            "key": [f"{seed}-{n}" for n in range(count)],
        }
    )
    return frame, truth + generator.normal(0, 0.1, count), truth


TRAIN, Y, _ = shops(1500)
TEST, MEASURED, TRUTH = shops(500, 1)


@pytest.fixture(scope="module")
def regressor():
    return RPCRegressor(random_state=0).fit(TRAIN, Y)


@pytest.fixture(scope="module")
def classifier():
    return RPCClassifier(random_state=0).fit(TRAIN, np.where(Y > 1.5, "high", "low"))


def as_polars(frame):
    columns = {name: [None if pd.isna(v) else v for v in frame[name].tolist()] for name in frame}
    casts = {"town": pl.Categorical, "opened": pl.Datetime("ms", "Asia/Tokyo")}
    return pl.DataFrame(columns).cast(casts).with_columns(pl.col("postcode").cast(pl.String))


def test_a_mixed_table(regressor):
    low, high = regressor.predict_interval(TEST, 0.9).T
    assert metrics.root_mean_squared_error(TRUTH, regressor.predict(TEST)) < 0.12
    assert 0.85 < np.mean((low < MEASURED) & (high > MEASURED)) < 0.97
    shares = dict(zip(TRAIN, regressor.relevance_, strict=True))
    assert sum(shares.values()) == pytest.approx(1)
    assert sorted(shares, key=shares.get)[-1] == "town"
    assert sum(shares[name] for name in ("town", "size", "opened", "corner")) > 0.95
    assert shares["key"] == shares["empty"] == shares["constant"] == 0
    labels = rpcfast.plot.relevance(regressor, most=3).get_yticklabels()
    assert labels[-1].get_text() == "town"
    assert_array_equal(pickle.loads(pickle.dumps(regressor)).predict(TEST), regressor.predict(TEST))


def test_the_same_table_held_in_other_ways(regressor):
    expected = regressor.predict(TEST)
    others = TEST.assign(
        opened=TEST.opened.dt.tz_convert("America/Lima").dt.as_unit("s"),
        postcode=TEST.postcode.astype(float),
        corner=TEST.corner.astype("boolean"),
        staff=TEST.staff.astype(float),
    )
    dates = TEST.assign(opened=[datetime.date(*t.timetuple()[:3]) for t in TEST.opened])
    for table in (others, dates, as_polars(TEST)):
        assert_allclose(regressor.predict(table), expected, atol=1e-7)
    again = RPCRegressor(random_state=0).fit(as_polars(TRAIN), pl.Series(Y))
    assert metrics.root_mean_squared_error(TRUTH, again.predict(as_polars(TEST))) < 0.12


@pytest.mark.parametrize(
    "change", [{"town": "z"}, {"town": None}, {"size": np.nan}, {"opened": pd.NaT}]
)
def test_what_is_unknown_widens_the_interval_and_flattens_the_odds(change, regressor, classifier):
    unknown = TEST.assign(**change)
    (mean, std), usual = regressor.predict(unknown, True), regressor.predict(TEST, True)[1]
    assert (std > 2 * usual).mean() > 0.9
    assert np.mean(np.abs(mean - MEASURED) < 1.96 * std) > 0.85
    sure, unsure = (classifier.predict_proba(table).max(axis=1).mean() for table in (TEST, unknown))
    assert unsure < sure - 0.03


def test_text_that_says_nothing_does_not_leak_into_the_calibration(generator):
    X = pd.DataFrame({name: generator.integers(0, 700, 3000).astype(str) for name in "abc"})
    y = generator.integers(0, 2, 3000)
    found = RPCClassifier(random_state=0).fit(X[:2000], y[:2000]).predict_proba(X[2000:])
    assert metrics.log_loss(y[2000:], found) < np.log(2) + 0.01


def test_probabilities_are_near_the_true_ones(generator):
    X = generator.normal(size=(5000, 3))
    chance = 1 / (1 + np.exp(-3 * np.sin(2 * X[:, 0]) - X[:, 1]))
    model = RPCClassifier(rank=200, random_state=0).fit(
        X[:4000], (generator.random(5000) < chance)[:4000]
    )
    assert np.abs(model.predict_proba(X[4000:])[:, 1] - chance[4000:]).mean() < 0.05


def test_a_hundred_classes_of_very_unequal_sizes():
    X, y = datasets.make_blobs([2000, *[10] * 99], 4, center_box=(-30, 30), random_state=0)
    model = RPCClassifier(rank=200, random_state=0).fit(X[::2], y[::2])
    found = model.predict(X[1::2])
    assert_array_equal(found, model.classes_[model.predict_proba(X[1::2]).argmax(axis=1)])
    assert metrics.balanced_accuracy_score(y[1::2], found) > 0.95


def test_weights_move_the_probabilities_as_bayes_says(generator):
    X, y = generator.normal(size=(1200, 2)), generator.random(1200) < 0.1
    for options, weights, expected in [
        ({}, None, 0.1),
        ({"class_weight": "balanced"}, None, 0.5),
        ({"class_weight": {True: 3, False: 1}}, None, 0.25),
        ({}, 1 + 8 * y, 0.5),
    ]:
        model = RPCClassifier(rank=50, random_state=0, **options).fit(X, y, weights)
        assert model.predict_proba(X + 0.1)[:, 1].mean() == pytest.approx(expected, abs=0.07)


@pytest.mark.parametrize(
    "labels", [[1, "one"], [False, True], [datetime.date(2020, 1, d) for d in (1, 2)]]
)
def test_ten_rows_and_labels_of_any_type(labels):
    X, y = np.arange(10.0)[:, None], np.array(labels, object if 1 in labels[:1] else None).repeat(5)
    model = RPCClassifier(random_state=0).fit(X, y)
    assert model.predict([[1], [8]]).tolist() == labels
    assert model.predict_proba(X).max() < 0.999
    assert_allclose(RPCRegressor().fit(X, 2 * X[:, 0]).predict([[4.5]]), 9, atol=0.1)


def test_sparse_text(generator):
    y = generator.integers(0, 3, 1600)
    words = np.where(generator.random((1600, 30)) < 0.3, 40 * y[:, None], 0)
    words = np.where(
        words == 0,
        generator.integers(0, 5000, words.shape),
        words + generator.integers(0, 40, words.shape),
    )
    X = scipy.sparse.csr_array(
        (np.ones(words.size), words.ravel(), 30 * np.arange(1601)), (1600, 5000)
    )
    model = RPCClassifier(random_state=0).fit(X[:1200], y[:1200])
    assert np.ndim(model.model_.kernel.left.right.bandwidth) == 0
    assert (
        model.score(X[1200:], y[1200:])
        > LogisticRegression().fit(X[:1200], y[:1200]).score(X[1200:], y[1200:]) - 0.02
    )


def test_in_scikit_learns_tools(capsys):
    X, y = datasets.load_iris(return_X_y=True)
    steps = pipeline.make_pipeline(preprocessing.MinMaxScaler(), RPCClassifier(random_state=0))
    assert model_selection.cross_val_score(steps, X, y, cv=3).mean() > 0.92
    grid = {"kernel": [None, "gaussian"], "neighbors": [0, 10]}
    search = model_selection.GridSearchCV(
        RPCRegressor(random_state=0), grid, cv=2, error_score="raise"
    )
    best = search.fit(X[::-1, :3][::2], X[::-1, 3][::2]).best_estimator_
    assert inspection.permutation_importance(best, X[:, :3], X[:, 3]).importances_mean.argmax() == 2
    assert capsys.readouterr().err == ""
    RPCRegressor(verbose=1).fit(X, y)
    assert "search" in capsys.readouterr().err


def test_a_first_step_that_does_not_help_is_kept_small(generator, monkeypatch):
    monkeypatch.setattr("rpcfast.tables._choice._MANY_CELLS", 1000)
    x = generator.uniform(0, 20_000, (20_000, 1))
    assert (
        RPCRegressor(random_state=0)
        .fit(x, np.sin(x[:, 0] / 3) + generator.normal(0, 0.1, 20_000))
        .model_.rank
        == 250
    )


@pytest.mark.parametrize(
    "kind, X, y, message",
    [
        (RPCRegressor, TRAIN.assign(size=np.inf), Y, "infinity at row 0, column 'size'"),
        (RPCRegressor, TRAIN, np.where(np.arange(1500) == 7, np.nan, Y), "y is missing .* row 7"),
        (RPCClassifier, TRAIN[:3], ["a", "b", None], "y has a missing value .* row 2"),
        (RPCClassifier, TRAIN[:3], ["a"] * 3, "only one class, 'a'"),
        (RPCClassifier, TRAIN, Y[:5] > 0, "y has 5 rows"),
    ],
)
def test_bad_input_is_named(kind, X, y, message):
    with pytest.raises(ValueError, match=message):
        kind().fit(X, y)


def test_bad_input_to_a_prediction(regressor):
    with pytest.raises(ValueError, match=r"'size' held numbers .* 'big' at row 0"):
        regressor.predict(TEST.assign(size="big"))
    with pytest.raises(ValueError, match="coverage"):
        regressor.predict_interval(TEST, 95)
