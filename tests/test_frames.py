"""What a frame knows beyond its numbers is used, or the user is told that it is not."""

import datetime
import io
import pickle
import subprocess
import sys
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rpcfast
from rpcfast import InputWarning, KernelMatrix, kernels
from rpcfast import sklearn as estimators
from rpcfast._base.frames import opened

X = np.random.default_rng(0).normal(size=(60, 3)) * [1, 3, 9]
Y, NAMES = np.sin(X[:, 0]) + X[:, 1], ["a", "b", "c"]
FRAMES = {
    "pandas": pd.DataFrame,
    "polars": pl.DataFrame,
    "lazy": pl.LazyFrame,
    "arrow": pa.table,
    "batch": pa.record_batch,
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
        with pytest.raises(ValueError, match="'a', 'b' in another place"):
            use(copy, frame(kind, "cab", names="Cab"))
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


@pytest.mark.parametrize("kind", ["pandas", "polars", "arrow", "batch", "lazy"])
def test_a_name_in_another_place_is_refused_everywhere(kind):
    moved = frame(kind, "cba", names="Cba")
    A = KernelMatrix(frame(kind))
    for call in (
        lambda: A.extend(Y, moved),
        lambda: A.kernel(frame(kind), moved),
        lambda: estimators.Nystroem(landmarks=moved).fit(frame(kind)),
    ):
        with pytest.raises(ValueError, match="'a' in another place, and has 'C' for 'a'"):
            call()
    for model in (estimators.KernelRidge(), estimators.GaussianProcessRegressor(optimizer=None)):
        model.fit(frame(kind), Y)
        with pytest.raises(ValueError, match=r"'C' for 'a'|unseen at fit time:\s+- C"):
            model.predict(moved)


@pytest.mark.parametrize("labels", [["a", "b", 0], [("a", "min"), ("a", "max"), ("b", "min")]])
def test_labels_that_are_not_all_text_are_names_too(labels):
    table = pd.DataFrame(X, columns=pd.Index(labels))
    chosen = rpcfast.select_pivots(KernelMatrix(table), 5, rng=0)
    assert_allclose(chosen.transform(table.iloc[:, ::-1]), chosen.transform(X))
    with pytest.raises(ValueError, match="in another place"):
        chosen.transform(table.iloc[:, [1, 1, 2]])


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
    "arrow": lambda t: pa.table({"t": t}),
    "list": lambda t: [[time] for time in t],
    "list of arrays": lambda t: list(t[:, None]),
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


@pytest.mark.parametrize("kind", ["polars", "arrow", "batch", "lazy"])
@pytest.mark.parametrize("name", ["KernelRidge", "GaussianProcessRegressor", "RPCRegressor"])
def test_no_estimator_reads_another_library_by_position(name, kind):
    for fitted_on in ("pandas", kind):
        options = {"optimizer": None} if name == "GaussianProcessRegressor" else {}
        model = getattr(estimators, name)(**options).fit(frame(fitted_on), Y)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "X does not have valid feature names")
            expected = model.predict(frame(kind))
            try:
                found = model.predict(frame(kind, "cab"))
            except ValueError as error:
                found = expected if "same order" in str(error) else None
        assert_allclose(found, expected)


@pytest.mark.parametrize("holder", HOLDERS)
def test_times_in_another_unit_in_a_table(holder):
    y = np.sin(np.arange(60) / 9)
    model = estimators.RPCRegressor(random_state=0).fit(HOLDERS[holder](TIMES), y)
    assert_allclose(model.predict(HOLDERS[holder](TIMES.astype("M8[ms]"))), y, atol=1e-2)


HOURS = np.arange(60) % 24
DAYS = TIMES[0].astype("M8[D]") + HOURS.astype("m8[D]")
CLOCK = [datetime.time(hour) for hour in HOURS]
#: Each has a column "odd" whose values go as HOURS does.
ODD_COLUMNS = {
    "arrow durations": lambda: pd.DataFrame(
        {"x": Y, "odd": pd.array(HOURS, pd.ArrowDtype(pa.duration("s")))}
    ),
    "arrow times": lambda: pd.DataFrame(
        {"x": Y, "odd": pd.array(CLOCK, pd.ArrowDtype(pa.time64("us")))}
    ),
    "polars times": lambda: pl.DataFrame({"x": Y, "odd": CLOCK}),
    "a date beside a float": lambda: pa.table({"x": Y, "odd": DAYS}),
    "int128": lambda: pl.DataFrame({"x": Y, "odd": pl.Series(HOURS).cast(pl.Int128)}),
    "array": lambda: pl.DataFrame({"x": Y, "odd": np.column_stack([HOURS, HOURS])}),
    "struct": lambda: pl.DataFrame(
        {"x": Y, "odd": [{"a": hour, "b": hour} for hour in HOURS.tolist()]}
    ),
    "list": lambda: pl.DataFrame({"x": Y, "odd": HOURS[:, None].tolist()}),
}


@pytest.mark.parametrize("kind", ODD_COLUMNS)
def test_an_odd_column_gives_numbers_or_is_named(kind):
    table = ODD_COLUMNS[kind]()
    if kind in ("int128", "array", "struct"):
        expected = [Y, HOURS] if kind == "int128" else [Y, HOURS, HOURS]
        assert_array_equal(KernelMatrix(table).points, np.column_stack(expected))
    else:
        with pytest.raises(TypeError, match="column 'odd'"):
            KernelMatrix(table)
    if kind in ("array", "struct", "list"):
        for model in (estimators.Nystroem(n_components=5), estimators.RPCRegressor()):
            with pytest.raises(ValueError, match=r"'odd.*(Give each|Encode or drop)"):
                model.fit(table, Y)
    else:
        model = estimators.Nystroem(n_components=5, random_state=0).fit(table)
        assert_allclose(np.corrcoef(model.components_[:, 1], HOURS[model.component_indices_]), 1)
        fitted = estimators.RPCRegressor(random_state=0).fit(table, np.sin(HOURS / 4))
        assert_allclose(fitted.predict(table), np.sin(HOURS / 4), atol=0.01)


def test_gaps_in_arrow_categories_stay_gaps():
    table = pa.table({"code": pa.array([3, None, 4]).dictionary_encode()})
    with pytest.raises(ValueError, match="'code' has a missing value"):
        KernelMatrix(table)


@pytest.mark.parametrize("ordered", [False, True])
def test_categories_that_pandas_reads_with_arrows_types(ordered):
    levels = [f"level {23 - hour}" for hour in range(24)]
    table = pd.DataFrame({"odd": pd.Categorical.from_codes(HOURS, levels, ordered)})
    table.loc[7, "odd"] = None
    read = pd.read_parquet(io.BytesIO(table.to_parquet()), dtype_backend="pyarrow")
    ours, theirs = (opened(given).columns[0] for given in (read, table))
    assert (ours.is_category, ours.order) == (True, theirs.order)
    model = estimators.RPCRegressor(random_state=0).fit(read, np.sin(HOURS / 4))
    assert_array_equal(model.predict(read), model.predict(table))
    known = table["odd"].notna()
    assert_allclose(model.predict(read)[known], np.sin(HOURS / 4)[known], atol=0.05)
    with pytest.raises(TypeError, match=r"column 'odd'.*text"):
        KernelMatrix(read)


def test_arrays_do_not_import_narwhals():
    code = "rpcfast.rpcholesky(rpcfast.KernelMatrix([1, 2]), 1).transform(numpy.ones(1))"
    code = f"import numpy, rpcfast, sys; {code}; print('narwhals' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-P", "-c", code], text=True) == "False\n"
