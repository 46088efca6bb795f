"""Other libraries behave around us as their own docs say."""

import tracemalloc

import dask.dataframe as dd
import h5py
import numpy as np
import oracles
import pandas as pd
import pytest
import xarray
from entry_points import ESTIMATORS, ON_ARRAYS, ON_NEW_POINTS, ON_VECTORS, POINTS, TARGETS
from numpy.testing import assert_allclose, assert_array_equal

import rpcfast


def fitted(X, y=TARGETS):
    model = rpcfast.kernel_ridge(rpcfast.KernelMatrix(X), y, 8, ridge=0.1, rng=0)
    return np.asarray(model.predict(X))


@pytest.mark.parametrize("chunks", [None, 9])
def test_xarray(chunks):
    X, y = xarray.DataArray(POINTS), xarray.DataArray(TARGETS)
    assert_allclose(
        fitted(*((X.chunk(chunks), y.chunk(chunks)) if chunks else (X, y))), fitted(POINTS)
    )


@pytest.mark.parametrize("kind", ["bool", "boolean", "Int64", "Float32"])
def test_a_dask_frame_with_a_boolean_or_nullable_column(kind):
    frame = pd.DataFrame(POINTS, columns=list("abc")).assign(d=TARGETS > 3).astype({"d": kind})
    y = dd.from_pandas(pd.Series(TARGETS).astype("Int64"), npartitions=2)
    assert_allclose(fitted(dd.from_pandas(frame, npartitions=3), y), fitted(frame.to_numpy(float)))
    with pytest.raises(TypeError, match="column 'e'"):
        fitted(dd.from_pandas(frame.assign(e="red"), npartitions=3))
    if kind != "bool":
        frame.loc[17, "d"] = pd.NA
        with pytest.raises(ValueError, match="NaN at row 17, column 3"):
            fitted(dd.from_pandas(frame, npartitions=3))


@pytest.mark.parametrize("chunks", [None, (1000, 20)])
def test_an_h5py_dataset_is_read_a_piece_at_a_time(chunks, tmp_path, generator):
    X = generator.integers(0, 9, (400_000, 40)).astype(">f8")
    with h5py.File(tmp_path / "points.h5", "w") as file:
        stored = file.create_dataset("X", data=X, chunks=chunks)
        tracemalloc.start()
        chosen = rpcfast.select_pivots(rpcfast.KernelMatrix(stored), 20, rng=0, n_threads=1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < X.nbytes / 2
    assert_array_equal(
        chosen.pivots, rpcfast.select_pivots(rpcfast.KernelMatrix(X), 20, rng=0).pivots
    )


class Quantity:
    """As pint's, it has Dask's methods whatever it holds, and gives NumPy its bare numbers."""

    units = "meter"

    def __init__(self, magnitude):
        self.magnitude = magnitude
        self.ndim = magnitude.ndim

    def m_as(self, units):
        return self.magnitude

    def __array__(self, dtype=None, copy=None):
        return self.magnitude

    def __dask_graph__(self):
        return None


def test_a_quantity_is_refused_for_its_units():
    on_points = {"matrix": rpcfast.KernelMatrix} | ON_NEW_POINTS | ON_ARRAYS | ESTIMATORS
    for entry_points, clean in ((on_points, POINTS), (ON_VECTORS, TARGETS)):
        for function in entry_points.values():
            with pytest.raises(TypeError, match=r"units.*m_as\('meter'\)"):
                function(Quantity(clean))


def test_a_dask_series_stays_lazy():
    series = dd.from_pandas(pd.Series(TARGETS, name="t"), npartitions=2)
    points = rpcfast.KernelMatrix(series).points
    assert_array_equal(points.compute(), TARGETS)


def test_a_legacy_random_state_is_a_seed():
    first, second = (rpcfast.rpcholesky(np.eye(99), 9, rng=np.random.RandomState(1)) for _ in "ab")
    assert_array_equal(first.pivots, second.pivots)


def test_thread_limits_and_dask_clusters(monkeypatch):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    printed = oracles.run_python("""
        import distributed, numpy as np, threadpoolctl, dask.array as da, rpcfast, logging
        from rpcfast._base.cores import available_threads
        before = available_threads()
        with threadpoolctl.threadpool_limits(1):
            assert available_threads() == 1
        assert available_threads() == before
        options = dict(n_workers=1, host="127.0.0.1", dashboard_address=None)
        with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
            assert available_threads() == before
            assert client.run(available_threads).popitem()[1] == 1
            X = da.random.default_rng(0).random((4000, 6), chunks=(1000, 2)) * 2
            model = rpcfast.kernel_ridge(rpcfast.KernelMatrix(X), X[:, 0], 30, ridge=1e-6)
            (model.predict(X) - X[:, 0]).compute()
            print(client.get_scheduler_logs())
        assert available_threads() == before
    """)
    assert "Register worker" in printed
    assert "run_spec" not in printed
