"""Each heuristic of the search earns its place: a fit is right with it, and wrong without."""

import math
import warnings

import numpy as np
import pytest
from sklearn import datasets

import rpcfast
import rpcfast.sklearn
from bench import data
from rpcfast import kernels as k
from rpcfast.gp import _api, _round, _starts
from rpcfast.gp._optimizer import Secant
from rpcfast.gp._problem import Problem
from rpcfast.gp._schedule import Margin, Schedule
from rpcfast.gp.approximations._neighbors import Neighbors
from rpcfast.matrices._kernel_matrix import as_matrix

ROUGH_AND_SMOOTH = k.Matern(nu=2.5) + k.Matern(nu=0.5)


def schedule(**changes):
    return (_api, "Schedule", lambda: Schedule(**changes))


def blind(name):
    return (_starts, name, lambda tile, _: np.full(tile.shape[1], np.nan))


def with_and_without(measure, removal):
    found = measure()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(*removal)
        return found, measure()


def fit(X, y, kernel="matern", rank=100, neighbors=0, rng=0):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        A = rpcfast.KernelMatrix(X, kernel)
        return rpcfast.gaussian_process(A, y, rank, neighbors=neighbors, rng=rng)


def error_on(size, dim, function, noise, seed=0, draw="random", **options):
    """The RMSE against the function, at 500 new points."""
    generator = np.random.default_rng(seed)
    X = getattr(generator, draw)(size=(size + 500, dim))
    truth = function(*X.T)
    y = truth[:size] + noise * generator.normal(size=size)
    return lambda: np.std(fit(X[:size], y, **options).predict(X[size:]) - truth[size:])


LOCAL = {"rank": 20, "neighbors": 30}
#: What is taken away; the data; and an error that lies between those with it and without.
CASES = {
    "starts at finer sizes": (
        schedule(sizes=1),
        error_on(
            2000, 1, lambda x: np.sin(1500 * x) + np.sin(555 * x), 0.1, kernel="gaussian", **LOCAL
        ),
        0.2,
    ),
    "starts at several noises": (
        schedule(noise_shares=(0.1,)),
        error_on(
            *(4000, 4, lambda a, b, *_: np.sin(2 * a) + b, 3, 1, "normal"),
            kernel=ROUGH_AND_SMOOTH,
            neighbors="auto",
        ),
        0.2,
    ),
    "rounds on landmarks": (
        schedule(landmark_rounds=()),
        error_on(3000, 3, lambda a, *_: np.sin(2 * a), 4, 1, "normal"),
        0.3,
    ),
    "starts of the landmarks' own": (
        schedule(landmark_starts=0),
        error_on(3000, 3, lambda a, *_: np.sin(2 * a), 4, 1, "normal"),
        0.3,
    ),
    "a start on the useful columns": (
        (_starts, "useful_columns", lambda *_: None),
        error_on(
            1000, 30, lambda a, b, *_: np.sin(3 * a) * np.cos(2 * b), 0.1, 0, "normal", **LOCAL
        ),
        0.15,
    ),
    "a start on fine columns": (
        blind("fine_bandwidths"),
        lambda: integer_codes(),
        0.5,
    ),
    "a start on a fine plane": (
        blind("fine_plane"),
        error_on(6000, 8, lambda a, b, c, *_: np.sin(70 * a) * np.cos(70 * b), 0.1, **LOCAL),
        0.2,
    ),
    "a check on new neighbours": (
        schedule(widening=math.inf),
        lambda: groups_that_overlap_in_one_column(),
        0.02,
    ),
    "spreads that ignore wild cells": (
        (_starts, "spreads_of", lambda tile: tile.std(axis=0)),
        lambda: wild_cells(),
        0.1,
    ),
}


def integer_codes():
    generator = np.random.default_rng(0)
    X = generator.random((3500, 8))
    X[:, 3] = codes = generator.integers(0, 200, 3500)
    truth = np.sin(6 * X[:, 0]) + np.cos(4 * X[:, 1]) + generator.normal(size=200)[codes]
    gp = fit(X[:3000], truth[:3000] + generator.normal(0, 0.1, 3000), **LOCAL)
    return np.std(gp.predict(X[3000:]) - truth[3000:])


def groups_that_overlap_in_one_column():
    generator = np.random.default_rng(0)
    truth = np.arange(900) % 3
    X = generator.normal(size=(900, 2)) + np.array([[0, 0], [5, 5], [0, 16]])[truth]
    y = truth[:300] + generator.normal(0, 1e-6, 300)  # a y of three values has a floor on its noise
    return np.std(fit(X[:300], y, **LOCAL).predict(X[300:]) - truth[300:])


def wild_cells():
    generator = np.random.default_rng(0)
    X = generator.random((500, 2))
    truth = np.sin(6 * X[:, 0]) + np.cos(4 * X[:, 1])
    X[:3, 0] = 1e12
    return np.std(fit(X, truth + generator.normal(0, 0.1, 500)).predict(X[3:]) - truth[3:])


@pytest.mark.parametrize("removal, error, between", CASES.values(), ids=CASES)
def test_the_error(removal, error, between):
    found, without = with_and_without(error, removal)
    assert found < between < without


@pytest.mark.large
@pytest.mark.parametrize("removal", [schedule(sharpening=0), schedule(lead=Margin(math.inf))])
def test_a_map_among_other_columns_gets_its_fine_bandwidths(removal, data_file):
    X, y, X_test, y_test = data_file("california_housing").split("california_housing")

    def error():
        return np.std(fit(X[:2000], y[:2000], rank=1000, rng=1).predict(X_test) - y_test)

    found, without = with_and_without(error, removal)
    assert found < 0.457 < without


@pytest.mark.large
def test_a_small_table_affords_a_higher_rank_in_the_last_round(data_file):
    X, y, X_test, y_test = data_file("kin40k").split("kin40k")

    def error():
        return np.std(fit(X[:2000], y[:2000], rank=1000).predict(X_test) - y_test)

    rounds = ((2500, 150), (5000, 250), (2000, 400))
    found, without = with_and_without(error, schedule(landmark_rounds=rounds))
    assert found < 0.9 * without


@pytest.mark.large
def test_surprises_do_not_make_the_bandwidths_hang_on_the_seed():
    X, y, _, _ = data.clumps(12_000)

    def scatter():
        fits = (fit(X, y, rank=0, neighbors=10, rng=seed) for seed in range(3))
        logs = np.log([gp.kernel.right.bandwidth for gp in fits])
        return (logs - logs.mean(axis=1, keepdims=True)).std(axis=0).mean()

    found, without = with_and_without(scatter, schedule(most_surprise=math.inf))
    assert found < 0.8 * without


def test_the_pull_on_few_rows_keeps_the_bands_wide():
    def inside():
        shares = []
        for seed in range(6):
            generator = np.random.default_rng(seed)
            X = generator.normal(size=(330, 20))
            y = X[:, 0] + generator.normal(size=330)
            gp = fit(X[:30], y[:30])
            mean, std = gp.predict(X[30:], return_std=True)
            shares.append(np.mean(np.abs(mean - y[30:]) < 1.96 * np.sqrt(std**2 + gp.noise)))
        return np.mean(shares)

    found, without = with_and_without(inside, schedule(few_rows_each=0))
    assert without < 0.85 < found


def test_few_noisy_rows_are_not_taken_to_be_exact():
    def least_deviation():
        deviations = []
        for seed in range(8):
            generator = np.random.default_rng(seed)
            X = generator.integers(0, 3, (22, 6)) * 1.0
            y = np.sin(2 * X[:, 0]) + X[:, 5] + generator.normal(0, 0.2, 22)
            deviations.append(fit(X, y).noise ** 0.5)
        return min(deviations)

    found, without = with_and_without(least_deviation, schedule(few_rows_lift=0))
    assert without < 0.02 < 0.05 < found


def test_a_search_on_very_few_rows_comes_to_rest():
    X, y = datasets.load_wine(return_X_y=True)

    def at_rest():
        rows = (slice(start, None, 38) for start in range(4))
        with warnings.catch_warnings(record=True, action="always") as caught:
            for some in rows:
                rpcfast.gaussian_process(
                    rpcfast.KernelMatrix(X[some], "matern"), y[some], 100, rng=0
                )
        return not any("limit on steps" in str(one.message) for one in caught)

    assert with_and_without(at_rest, schedule(least_gain=0)) == (True, False)


def test_no_neighbours_are_kept_where_the_factor_leaves_nothing_out():
    generator = np.random.default_rng(0)
    x = generator.random(120)
    y = np.sin(6 * x) + generator.normal(0, 0.1, 120)

    def neighbors():
        return fit(x, y, "gaussian", neighbors="auto").neighbors

    assert with_and_without(neighbors, schedule(negligible_rest=0)) == (0, 100)


def test_the_penalty_keeps_the_prior_near_the_variance_of_y():
    generator = np.random.default_rng(0)
    X = generator.normal(size=(3000, 2))
    y = X[:, 0] + 0.3 * X[:, 1] ** 2 + generator.normal(0, 0.1, 3000)

    def far_away():
        return abs(fit(X, y, k.Matern(nu=2.5)).predict([[0, 60.0]]).item())

    found, without = with_and_without(far_away, schedule(amplitude_penalty=0))
    assert found < 3 * np.abs(y).max() < without


def test_like_parts_of_a_sum_start_unlike():
    """The two scales need both parts. From equal bandwidths the evidence ends at 636."""
    generator = np.random.default_rng(2)
    x = generator.random((900, 1))[:500, 0]
    y = 3 * np.sin(6 * x) + 0.3 * np.sin(150 * x) + generator.normal(0, 0.1, 500)
    assert fit(x, y, k.Gaussian() + k.Gaussian(), **LOCAL).log_evidence > 660


def test_a_few_terms_give_the_whole_evidence_if_the_first_are_among_them():
    x = np.random.default_rng(0).random(20_000)
    matrix = as_matrix(rpcfast.KernelMatrix(x, "matern", bandwidth=0.3))
    problem = Problem.of(matrix, np.sin(6 * x), False).with_learned(np.array([0.01]))
    few, whole = (Neighbors.for_search(n, 10, 0, math.inf, problem) for n in (200, 20_000))
    assert few.likelihood.value == pytest.approx(whole.likelihood.value, abs=40)


def test_a_trend_does_not_hide_a_fine_plane():
    def function(a, b, c, *_):
        return np.sin(70 * a) * np.cos(70 * b) + 12 * c

    assert error_on(5000, 6, function, 0.1, **LOCAL)() < 0.25


def test_wild_cells_do_not_hide_a_rare_flag():
    generator = np.random.default_rng(0)
    X = generator.random((600, 3))
    X[:, 1] = X[:, 1] < 0.1
    truth = np.sin(5 * X[:, 0]) + 2 * X[:, 1]
    X[:3, 1] = 1e9
    assert np.std(fit(X, truth + generator.normal(0, 0.1, 600)).predict(X[3:]) - truth[3:]) < 0.1


def test_a_column_that_was_constant_is_ignored_later():
    generator = np.random.default_rng(0)
    X = np.column_stack([generator.random(300), np.full(300, 5.0)])
    truth = np.sin(5 * X[:, 0])
    gp = fit(X, truth + generator.normal(0, 0.1, 300))
    assert np.std(gp.predict(X * [1, 1.1]) - truth) < 0.05


@pytest.mark.parametrize("saving", ["curvature", "starts"])
def test_rounds_on_landmarks_save_steps(saving, monkeypatch):
    """They inherit the curvature, and do not climb from a start that is far behind."""
    generator = np.random.default_rng(0)
    X = generator.normal(size=(6000, 6))
    y = np.sin(X[:, 0]) + X[:, 1] * X[:, 2] / 3 + X[:, 3] / 4 + generator.normal(0, 0.1, 6000)
    objective = _round.Round._objective
    sizes = []

    def counted(stage, *arguments):
        sizes.append(stage.problem.matrix.size)
        return objective(stage, *arguments)

    def steps():
        sizes.clear()
        fit(X, y)
        return len(sizes)

    monkeypatch.setattr(_round.Round, "_objective", counted)
    maximise = _round.maximise
    removals = {
        "curvature": (_round, "maximise", lambda *a: maximise(*a[:4])),
        "starts": schedule(most_start_deficit=math.inf),
    }
    found, without = with_and_without(steps, removals[saving])
    assert found < without


def test_curvature_is_not_inherited_from_a_round_that_moved_in_other_ways(monkeypatch):
    generator = np.random.default_rng(0)
    X = generator.normal(size=(300, 2))
    y = np.sin(X[:, 0]) + generator.normal(0, 0.1, 300)
    expected = fit(X, y, rank=30).log_evidence
    climb = _round.Round.climb
    foreign = (Secant(np.ones(9), np.ones(9)),)
    monkeypatch.setattr(
        _round.Round, "climb", lambda stage, x, secants=(): climb(stage, x, secants + foreign)
    )
    assert fit(X, y, rank=30).log_evidence == expected


@pytest.mark.parametrize("noise, warns", [(0.0, False), (0.3, True)])
def test_bands_that_miss_held_out_rows_are_reported(noise, warns):
    """The kernel's noise is held far below that of the data."""
    from sklearn.gaussian_process import kernels as sk

    generator = np.random.default_rng(0)
    X = generator.random((600, 1))
    y = np.sin(6 * X[:, 0]) + generator.normal(0, 0.01 + noise, 600)
    kernel = sk.ConstantKernel() * sk.RBF(0.3, "fixed") + sk.WhiteKernel(1e-4, "fixed")
    with warnings.catch_warnings(record=True, action="always") as caught:
        rpcfast.sklearn.GaussianProcessRegressor(kernel, rank=50, random_state=0).fit(X, y)
    assert any("error bars of this fit are too narrow" in str(w.message) for w in caught) == warns
