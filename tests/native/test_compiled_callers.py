"""A separate package, built against the installed one, calls the Cython API and lends a kernel."""

import ctypes
import importlib
import os
import pickle
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import oracles
import pytest
import scipy
from numpy.testing import assert_allclose, assert_array_equal

import rpcfast

HERE = Path(__file__).parent
SUCCESS, NONFINITE, INDEFINITE, CALLBACK_ERROR, BAD_ARGUMENT = 0, 2, 3, 4, 5
FAMILIES = dict(zip([0, 1, 2, 3, 4, 6, 5], oracles.KERNELS, strict=True))
ONE = np.ones(1)


def build(folder):
    command = [sys.executable, "setup.py", "build_ext", "--inplace"]
    environment = os.environ | {"CFLAGS": "-O0"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    folder = shutil.copytree(HERE / "client", tmp_path_factory.mktemp("build") / "client")
    build(folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        return importlib.import_module("client")


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("dtype, order", [("f", "C"), ("d", "F")])
def test_entries(client, family, dtype, order, generator):
    x, y = (generator.normal(size=(n, 15)).astype(dtype)[:, :12] for n in (70, 9))
    bandwidth = generator.uniform(3, 4, 12)
    block, column = np.empty((70, 9), dtype, order), np.empty(70, dtype)
    assert client.entries(family, bandwidth, x, y, block, column) == (SUCCESS, SUCCESS)
    expected = oracles.dense_kernel(x, y, bandwidth=bandwidth, **FAMILIES[family])
    assert_allclose(block, expected, atol=100 * np.finfo(dtype).eps)
    assert_allclose(column, expected[:, 0], atol=100 * np.finfo(dtype).eps)


@pytest.mark.parametrize("family", [0, 1, 5])
@pytest.mark.parametrize("order", "CF")
def test_factorizations_equal_the_oracle(client, family, order, generator):
    x = generator.normal(size=(500, 10))
    A = oracles.dense_kernel(x, bandwidth=3.0, **FAMILIES[family])
    expected_pivots, expected = oracles.race(A, 60, seed=9)
    for data, allowed in [(x, 0), (A, 500 * 60)]:
        F = np.empty((500, 60), order=order)
        code, pivots, error = client.factor(family, 3 * ONE, data, F, 9, allowed)
        assert code == SUCCESS
        assert_array_equal(pivots, expected_pivots)
        assert_allclose(F, expected, atol=1e-10)
        assert error == pytest.approx(1 - (F**2).sum() / A.trace())
        F = F.astype("f")
        code, pivots, _ = client.factor(family, 3 * ONE, data.astype("f"), F, 9, allowed)
        assert code == SUCCESS
        assert_allclose(F @ F[pivots].T, A[:, pivots], atol=1e-5 * A.max())


def test_error_codes(client):
    x, F = np.eye(4), np.empty((4, 4))
    assert client.factor(0, ONE, np.ones((4, 2)), F, 0)[1].size == 1
    assert client.factor(0, ONE, x * np.nan, F, 0)[0] == NONFINITE
    assert client.factor(0, ONE, np.where(x, 1, np.inf), F, 0, 99)[0] == NONFINITE
    assert client.factor(0, ONE, 2 - x, F, 0, 99)[0] == INDEFINITE
    assert client.factor(0, ONE, x, F, 0, 1)[0] == CALLBACK_ERROR
    assert client.factor(0, -ONE, x, F, 0)[0] == client.factor(7, ONE, x, F, 0)[0] == BAD_ARGUMENT
    assert client.factor(0, ONE, x, F[::-1], 0)[0] == BAD_ARGUMENT
    assert client.sample(np.zeros(3), np.zeros((1, 2)))[0] == BAD_ARGUMENT
    assert client.sample(ONE, np.ones((1, 2)))[0] == BAD_ARGUMENT


def test_samplers(client, generator):
    code, drawn = client.sample(np.array([1.0, 0, 3, 4]), generator.random((4000, 2)))
    assert code == SUCCESS
    for column in (drawn[:, :1], drawn[:, 1:]):
        assert oracles.chi_squared(column, {(0,): 1 / 8, (2,): 3 / 8, (3,): 4 / 8}) > 1e-3


@pytest.mark.parametrize("method", ["lazy", "simple", "block"])
def test_a_low_level_kernel(client, method, generator, small_jobs, tmp_path):
    sigma = ctypes.c_double(2.5)
    data = ctypes.cast(ctypes.pointer(sigma), ctypes.c_void_p)
    kernel = scipy.LowLevelCallable.from_cython(client, "laplace", data)
    X = generator.normal(size=(700, 4))
    A, named = rpcfast.KernelMatrix(X, kernel), rpcfast.KernelMatrix(X, "laplace", bandwidth=2.5)
    found, expected = (rpcfast.rpcholesky(B, 30, method=method, rng=0) for B in (A, named))
    assert_allclose(found.factor, expected.factor, atol=1e-12)
    assert_allclose(A @ X, named @ X, atol=1e-12)
    rpcfast.save(found, tmp_path / "approx")
    loaded = rpcfast.load(tmp_path / "approx", kernel=kernel)
    assert_allclose(loaded.transform(X), expected.factor, atol=1e-12)
    with pytest.raises(TypeError, match="cannot be pickled"):
        pickle.dumps(found)


def test_bad_low_level_kernels():
    pointer = ctypes.POINTER(ctypes.c_float)
    good = ctypes.CFUNCTYPE(ctypes.c_float, pointer, pointer, ctypes.c_ssize_t, ctypes.c_void_p)
    holed = scipy.LowLevelCallable(good(lambda x, y, d, data: 1 if x[0] == y[0] else np.nan))
    with pytest.raises(ValueError, match="kernel gave NaN in row"):
        rpcfast.rpcholesky(rpcfast.KernelMatrix(np.arange(5), holed), 2)
    wrong = scipy.LowLevelCallable(ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(abs))
    with pytest.raises(ValueError, match="signature"):
        rpcfast.KernelMatrix(np.arange(5), wrong)


def test_the_example_in_the_manual(tmp_path):
    page = (HERE.parents[1] / "docs" / "cython.md").read_text()
    files = re.findall(r"```\w+\n# (\w+\.pyx?)\n(.*?)```", page, re.DOTALL)
    for name, text in files:
        (tmp_path / name).write_text(text)
    build(tmp_path)
    subprocess.run([sys.executable, "use.py"], cwd=tmp_path, check=True)
    assert [name for name, _ in files] == ["landmarks.pyx", "setup.py", "use.py"]
