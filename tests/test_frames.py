"""What a frame knows beyond its numbers is used, or the user is told that it is not."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rpcfast
from rpcfast import InputWarning, KernelMatrix, kernels
from rpcfast import sklearn as estimators

X = np.random.default_rng(0).normal(size=(60, 3)) * [1, 3, 9]
Y, NAMES = np.sin(X[:, 0]) + X[:, 1], ["a", "b", "c"]
FRAMES = {
    "pandas": pd.DataFrame,
    "polars": pl.DataFrame,
    "dask": lambda columns: dd.from_pandas(pd.DataFrame(columns), 2),
}
FIXED = {"noise": 30, "optimize": False, "rng": 0}
RESULTS = {
    "approximation": lambda A: rpcfast.rpcholesky(A, 9, rng=0).truncate(5),
    "selection": lambda A: rpcfast.select_pivots(A, 9, rng=0),
    "nystrom": lambda A: rpcfast.nystrom(A, [1, 2]),
    "fourier": lambda A: rpcfast.random_fourier_features(A, 9, rng=0),
    "ridge": lambda A: rpcfast.kernel_ridge(A, Y, 9, ridge=1e-3, rng=0),
    "clustering": lambda A: rpcfast.spectral_clustering(A, 3, 40, rng=0),
    "pca": lambda A: rpcfast.kernel_pca(A, 2, 9, rng=0),
    "process": lambda A: rpcfast.gaussian_process(A, Y, 40, **FIXED),
    "exact process": lambda A: rpcfast.gaussian_process(A, Y, 60, rng=0),
}


def frame(kind, order="abc", names=None):
    return FRAMES[kind](
        dict(zip(names or order, (X[:, NAMES.index(c)] for c in order), strict=True))
    )


def use(result, points):
    return np.asarray((getattr(result, "predict", None) or result.transform)(points))


@pytest.mark.parametrize("kind", FRAMES)
@pytest.mark.parametrize("name", RESULTS)
def test_columns_are_matched_by_name(name, kind, tmp_path):
    result = RESULTS[name](KernelMatrix(frame(kind)))
    expected = use(result, X)
    rpcfast.save(result, tmp_path / "result")
    for copy in (result, rpcfast.load(tmp_path / "result"), pickle.loads(pickle.dumps(result))):
        for other in FRAMES:
            assert_allclose(use(copy, frame(other, "cab")), expected, atol=1e-9)
        with pytest.warns(InputWarning, match="'B' for 'b'"):
            assert_allclose(use(copy, frame(kind, names="aBc")), expected, atol=1e-9)
    with pytest.raises(ValueError, match="2 columns"):
        use(result, frame(kind, "ab"))


@pytest.mark.parametrize("kind", ["pandas", "polars"])
def test_other_calls_on_two_sets_of_points(kind):
    A, turned = KernelMatrix(frame(kind), bandwidth=3.0), frame(kind, "cab")
    assert_allclose(A.extend(Y, turned), A @ Y)
    assert_array_equal(A.kernel(frame(kind), turned), A.kernel(X))
    features = [
        estimators.Nystroem(landmarks=points[:5]).fit_transform(frame(kind))
        for points in (X, turned)
    ]
    assert_allclose(*features)


@pytest.mark.parametrize("kind", ["pandas", "polars"])
@pytest.mark.parametrize("name", ["KernelRidge", "RPCRegressor"])
def test_an_estimator_refuses_or_matches_another_order(name, kind):
    model = getattr(estimators, name)().fit(frame(kind), Y)
    if hasattr(model, "feature_names_in_"):
        with pytest.raises(ValueError, match="same order"):
            model.predict(frame(kind, "cab"))
    else:
        assert_array_equal(model.predict(frame(kind, "cab")), model.predict(frame(kind)))


def test_repeated_or_numeric_names_go_by_position():
    for names in (["a", "a", "b"], [0, 1, 2]):
        chosen = rpcfast.select_pivots(KernelMatrix(pd.DataFrame(X, columns=names)), 5, rng=0)
        assert_array_equal(chosen.transform(pd.DataFrame(X, columns=names)), chosen.transform(X))


TIMES = np.datetime64("2020-01-01", "ns") + np.arange(60) * np.timedelta64(1, "h")
HOLDERS = {
    "array": lambda t: t[:, None],
    "pandas": lambda t: pd.DataFrame({"t": t}),
    "zoned": lambda t: pd.DataFrame({"t": pd.DatetimeIndex(t, tz="UTC").tz_convert("Asia/Tokyo")}),
    "polars": lambda t: pl.DataFrame({"t": t}),
    "durations": lambda t: pd.DataFrame({"t": t - t[0]}),
}


@pytest.mark.parametrize("holder", HOLDERS)
@pytest.mark.parametrize("kind", ["ridge", "process"])
def test_times_in_another_unit(holder, kind):
    from sklearn.gaussian_process.kernels import RBF

    model = estimators.KernelRidge(1e-6, kernel="rbf", gamma=1e-27)
    if kind == "process":
        model = estimators.GaussianProcessRegressor(RBF(2e13), alpha=1e-6, optimizer=None)
    y, hold = np.sin(np.arange(60) / 9), HOLDERS[holder]
    model.fit(hold(TIMES), y)
    for unit in ("ns", "us", "ms"):
        assert_allclose(model.predict(hold(TIMES.astype(f"M8[{unit}]"))), y, atol=1e-3)


def test_numeric_categories_are_reported():
    table = pd.DataFrame({"size": X[:, 0], "postcode": pd.Categorical(np.arange(60) % 7 + 9000)})
    for call in (KernelMatrix, lambda t: KernelMatrix(t.postcode), estimators.KernelPCA(1).fit):
        with pytest.warns(InputWarning, match="'postcode'"):
            call(table)


@pytest.mark.parametrize(
    "kernel, option",
    [
        (kernels.Matern(1.0), {"nu": 2.5}),
        (lambda P, Q: P @ Q.T, {"degree": 2}),
        ("cosine", {"bandwidth": 3}),
        ("linear", {"bandwidth": [1, 2, 3]}),
        ("gaussian", {"offset": 0}),
    ],
)
def test_an_option_without_effect_is_reported(kernel, option):
    with pytest.warns(InputWarning, match=f"{next(iter(option))}=.* has no effect"):
        KernelMatrix(X, kernel, **option)
