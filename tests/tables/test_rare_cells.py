"""Cells of a kind that the fit saw seldom or never, judged by new rows whose law is known."""

import numpy as np
import pandas as pd
import pytest

from rpcfast.sklearn import RPCClassifier, RPCRegressor

CODINGS = {"gap": (np.nan, 2024), "numbers": (1.0, 0.0), "text": ("u", "v")}


def flagged(coding, count, seed):
    """The first 600 rows have that many flags, and the other 400 have one each."""
    generator = np.random.default_rng(seed)
    X = generator.normal(size=(1000, 3))
    y = np.sin(2 * X[:, 0]) + X[:, 1] * X[:, 2] + 0.1 * generator.normal(size=1000)
    flags = (np.arange(1000) < count) | (np.arange(1000) >= 600)
    frame = pd.DataFrame(X, columns=list("abc")).assign(d=np.where(flags, *CODINGS[coding]))
    return frame, y, flags


def error(frame, y):
    model = RPCRegressor(random_state=0).fit(frame[:600], y[:600])
    return np.sqrt(np.mean((model.predict(frame[600:]) - y[600:]) ** 2))


@pytest.mark.parametrize("coding", CODINGS)
def test_a_rare_flag_that_means_nothing_does_not_make_predictions_wild(coding):
    errors = [error(*flagged(coding, 1 + seed % 2, seed)[:2]) for seed in range(4)]
    assert max(errors) < 0.5  # y's deviation is 1.2


@pytest.mark.parametrize("weight", [0.01, 0.1])
def test_the_noise_of_light_rows_is_not_taken_for_the_effect_of_their_flag(weight):
    for seed in range(4):
        frame, y, _ = flagged("numbers", 2, seed)
        weights = np.where(np.arange(600) < 2, weight, 1)
        y[:2] += 0.1 / np.sqrt(weight) * np.array([1.5, -1])
        model = RPCRegressor(random_state=0).fit(frame[:600], y[:600], sample_weight=weights)
        assert np.sqrt(np.mean((model.predict(frame[600:]) - y[600:]) ** 2)) < 0.5


def test_a_rare_flag_with_a_large_effect_keeps_it():
    frame, y, flags = flagged("numbers", 2, 0)
    assert error(frame, y + 10 * flags) < 4


@pytest.mark.parametrize("seed", range(3))
def test_rare_values_whose_effects_cancel_keep_them(seed):
    generator = np.random.default_rng(seed)
    X = generator.normal(size=(400, 3))
    X[:200, 2] = np.pad([1, -1, 2, -2, 1.5, -1.5, 0.5, -0.5], (0, 192))
    X[200:, 2] = generator.uniform(-2, 2, 200)
    y = np.sin(2 * X[:, 0]) + X[:, 1] + X[:, 2] + 0.05 * generator.normal(size=400)
    model = RPCRegressor(random_state=0).fit(X[:200], y[:200])
    assert np.sqrt(np.mean((model.predict(X[200:]) - y[200:]) ** 2)) < 0.3


def test_a_rare_flag_that_means_nothing_does_not_spoil_the_classes():
    for seed in range(3):
        frame, y, _ = flagged("gap", 1, seed)
        model = RPCClassifier(random_state=0).fit(frame[:600], y[:600] > 0)
        assert model.score(frame[600:], y[600:] > 0) > 0.85


@pytest.mark.filterwarnings("ignore::rpcfast.InputWarning")
@pytest.mark.parametrize("kind", ["number", "level"])
def test_an_unknown_cell_is_predicted_by_the_mean_over_its_column(kind, generator):
    for _ in range(4):
        x, z = generator.normal(size=(2, 200))
        x = x if kind == "number" else np.sign(x)
        frame = pd.DataFrame({"x": x if kind == "number" else np.where(x > 0, "u", "v"), "z": z})
        model = RPCRegressor(random_state=0).fit(frame, x + z + 0.1 * generator.normal(size=200))
        found = model.predict(frame.assign(x=np.nan if kind == "number" else "w"))
        assert abs(np.mean(found - z) - x.mean()) < 0.1  # a sample of 16 is off by 0.25
