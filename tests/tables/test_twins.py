"""Rows that are copies but for a few columns, or a jitter."""

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

from rpcfast.sklearn import RPCClassifier, RPCRegressor
from rpcfast.tables._layout import laid_out

KINDS = ["id", "text", "join", "jitter"]


def noisy_rows(count, generator):
    X = generator.normal(size=(count, 4))
    return X, np.sin(2 * X[:, 0]) + X[:, 1] + generator.normal(0, 0.3, count)


def told_apart(kind, X, generator):
    frame = pd.DataFrame(X, columns=list("abcd"))
    if kind == "jitter":
        return frame + generator.normal(0, 1e-4, X.shape)
    if kind in ("id", "join"):
        frame["id"] = np.arange(len(X))
    if kind in ("text", "join"):
        frame["letter"] = np.resize(list("uvw"), len(X))
    if kind == "join":
        frame["shop"] = [f"shop {at}" for at in generator.integers(0, 150, len(X))]
    return frame


def cell_count(X, y):
    return laid_out(X, y, np.ones(len(y)))[1].table.size


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("are_classes", [False, True])
def test_twins_become_one_row(kind, are_classes, generator):
    X, y = noisy_rows(300, generator)
    X[:20, 3] = np.nan
    rows = np.repeat(np.arange(300), generator.integers(1, 5, 300))
    model = RPCRegressor()
    twins = model._checked(told_apart(kind, X[rows], generator), fitting=True)
    assert 300 <= cell_count(twins, (1 * (y > 0) if are_classes else y)[rows]) < 310


@pytest.mark.filterwarnings("ignore:Most levels")
@pytest.mark.parametrize("kind", KINDS)
def test_twins_do_not_narrow_the_intervals(kind, generator):
    X, y = noisy_rows(500, generator)
    rows = np.append(np.repeat(np.arange(120), 3), np.arange(120, 500))
    frame = told_apart(kind, X[rows], generator)
    model = RPCRegressor(random_state=0).fit(frame[:360], y[rows[:360]])
    low, high = model.predict_interval(frame[360:]).T
    assert np.mean((low < y[120:]) & (y[120:] < high)) > 0.85
    assert metrics.root_mean_squared_error(y[120:], (low + high) / 2) < 0.4


def test_twins_do_not_make_noise_look_certain(generator):
    X = told_apart("id", np.repeat(generator.normal(size=(300, 4)), 3, axis=0), generator)
    y = np.repeat(np.arange(300) % 2, 3)
    model = RPCClassifier(random_state=0).fit(X[:360], y[:360])
    assert metrics.log_loss(y[360:], model.predict_proba(X[360:])) < 0.73


def test_rows_that_are_alike_for_other_reasons_stay(generator):
    X, y = noisy_rows(300, generator)
    visits = np.column_stack([np.repeat(X, 5, axis=0), generator.random(1500)])
    grid = np.column_stack([generator.integers(-20, 21, (3000, 2)), generator.random(3000)])
    dense = generator.random((5000, 1))
    # Nobody who left at once bought anything.
    sessions = np.column_stack([np.vstack([X, np.tile(X[:20], (5, 1))]), generator.random(400)])
    for X, targets in [
        (sessions, 1 * (np.arange(400) // 100 == 1)),
        (visits, np.repeat(y, 5) + generator.normal(0, 0.1, 1500)),
        (visits, 1 * (generator.random(1500) < 0.02)),
        (grid, np.hypot(grid[:, 0], grid[:, 1])),
        (grid, 1 * (grid[:, 0] > 0)),
        (dense, 1 * (dense[:, 0] > 0.5)),
    ]:
        assert cell_count(X, targets) == len(X)
