import errno
import os
import pickle
from pathlib import Path

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import examples
import rpcfast

HERE = Path(__file__).parent
RESULTS = examples.results()
every_result = pytest.mark.parametrize("name", RESULTS)


def test_the_examples_cover_every_kind_of_result():
    public = [getattr(rpcfast, name) for name in rpcfast.__all__]
    kinds = {cls for cls in public if hasattr(cls, "__dataclass_fields__")}
    assert kinds == {type(result) for result, _ in RESULTS.values()}


@every_result
def test_saving_and_pickling_lose_nothing(name, tmp_path):
    result, points = RESULTS[name]
    rpcfast.save(result, tmp_path / "result")
    assert os.listdir(tmp_path) == ["result"]
    assert "\n" not in repr(result)
    for copy in (examples.load(tmp_path / "result", name), pickle.loads(pickle.dumps(result))):
        assert repr(copy) == repr(result)
        before, after = examples.contents(result, points), examples.contents(copy, points)
        assert before.keys() == after.keys()
        for key in before:
            assert_array_equal(after[key], before[key], strict=True)


@pytest.mark.parametrize(
    "path",
    [path for path in sorted(HERE.glob("fixtures/format*/*.npz")) if path.stem != "expected"],
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_files_of_every_format_still_open(path):
    folder, name = path.parent, path.stem
    found = examples.contents(examples.load(folder / f"{name}.npz", name), RESULTS[name][1])
    with np.load(folder / "expected.npz") as expected:
        keys = [key for key in expected if key.startswith(f"{name}.")]
        assert keys
        for key in keys:
            value, old = found[key.partition(".")[2]], expected[key]
            if old.dtype.kind in "fc":
                assert_allclose(value, old, rtol=0, atol=1000 * np.finfo(old.dtype).eps)
            else:
                assert_array_equal(value, old)


def test_a_callable_kernel_must_be_given_back(tmp_path):
    path = tmp_path / "result.npz"
    rpcfast.save(RESULTS["callable"][0], path)
    with pytest.raises(ValueError, match=r"cannot be stored.*kernel="):
        rpcfast.load(path)
    with pytest.raises(ValueError, match="other entries"):
        rpcfast.load(path, kernel=lambda P, Q: P @ Q.T)
    rpcfast.save(RESULTS["ridge"][0], path)
    with pytest.raises(ValueError, match="not fitted with a callable"):
        rpcfast.load(path, kernel=examples.squared)


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
def test_a_failed_save_leaves_the_old_file(error, tmp_path, monkeypatch):
    path = tmp_path / "result.npz"
    rpcfast.save(RESULTS["ridge"][0], path)
    before = path.read_bytes()

    def fail(member, *arguments, **options):
        member.write(b"half an array")
        raise error

    monkeypatch.setattr("numpy.lib.format.write_array", fail)
    with pytest.raises(type(error), match="No space left" if error.args else None):
        rpcfast.save(RESULTS["pca"][0], path)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


class Trap:
    def __reduce__(self):
        return pytest.fail, ("code was run from a file",)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"format_version": 5}, "version 5.*upgrade"),
        ({"format_version": None}, "not a file from rpcfast"),
        ({"pivots": np.array([Trap()])}, "Python objects"),
        ({"cholesky": np.eye(4)}, "'cholesky' has type float64 and shape"),
        ({"cholesky": np.zeros((5, 5))}, "diagonal"),
        ({"landmarks": np.ones((5, 3), "f")}, "'landmarks' has type float32"),
        ({"factor": np.full((20, 5), np.nan)}, "not finite"),
        ({"bandwidth": -1.0}, "bandwidth"),
        ({"type": "Popen"}, "unknown type"),
    ],
)
def test_a_foreign_or_newer_file_is_refused(change, message, tmp_path):
    with np.load(HERE / "fixtures/format1/approximation.npz") as file:
        arrays = {key: value for key, value in (dict(file) | change).items() if value is not None}
    np.savez(tmp_path / "changed.npz", **arrays)
    with pytest.raises(ValueError, match=message):
        rpcfast.load(tmp_path / "changed.npz")


@pytest.mark.limits_memory
@pytest.mark.parametrize("trials", [60, pytest.param(3000, marks=pytest.mark.large)])
def test_cut_and_mutated_files_give_an_error_or_the_whole_result(trials, tmp_path):
    printed = oracles.run_python(
        (HERE / "scripts" / "mutate_files.py").read_text(), HERE, tmp_path / "mutant.npz", trials
    )
    refused, whole = map(int, printed.split())
    assert refused > 20 * trials
    assert whole > 0


def stored_matrix():
    """Of ``examples.X`` as it was stored. Another platform's sines differ in their last bits."""
    X = rpcfast.load(HERE / "fixtures/format4/exact_process.npz").landmarks
    return rpcfast.KernelMatrix(X, "matern", nu=2.5, bandwidth=[2.0, 3.0, 4.0])


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_a_factor_of_every_format_can_be_taken_further(version):
    earlier = rpcfast.load(HERE / f"fixtures/format{version}/approximation.npz")
    A = stored_matrix()
    later = rpcfast.rpcholesky(A, 20, start=earlier, rng=0)
    assert_array_equal(later.factor[:, :5], earlier.factor)
    assert_allclose(later.factor @ later.factor.T, A.block(slice(None), slice(None)), atol=1e-12)


def test_a_stored_race_goes_on_as_one_longer_run():
    earlier = rpcfast.load(HERE / "fixtures/format4/approximation.npz")
    A = stored_matrix()
    expected = oracles.race(A.block(slice(None), slice(None)), 12, 0)[0]
    assert_array_equal(rpcfast.rpcholesky(A, 12, start=earlier).pivots, expected)
