import numpy as np
import oracles
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal

import rpcfast


class Watched:
    """A stored array that records its largest read."""

    def __init__(self, array):
        self.array, self.largest = array, 0
        self.shape, self.dtype, self.chunks = array.shape, array.dtype, array.chunks

    def __getitem__(self, rows):
        block = self.array[rows]
        self.largest = max(self.largest, len(block))
        return block


@pytest.mark.parametrize("dtype", ["i2", "f4", "f8"])
def test_zarr_is_read_by_tiles_and_gives_the_same_results(dtype, generator, tmp_path, small_jobs):
    X = (100 * generator.normal(size=(6000, 4))).astype(dtype)
    zarr.array(X, chunks=(700, 3), store=tmp_path / "X")
    stored = Watched(zarr.open_array(tmp_path / "X", mode="r"))

    def everything(points, out):
        A = rpcfast.KernelMatrix(points)
        return [
            rpcfast.rpcholesky(A, 20, rng=0, out=out).factor,
            rpcfast.select_pivots(A, 20, rng=0).transform(points),
            rpcfast.kernel_ridge(A, X[:, 0], 20, ridge=[1e-3, 1], rng=0).predict(points),
            rpcfast.kernel_pca(A, 2, 20, rng=0).embedding,
            rpcfast.kernel_quadrature(A, 20, pivots="leverage", rng=0).weights,
            rpcfast.spectral_clustering(A, 2, 20, n_init=1, rng=0).labels,
        ]

    out = np.memmap(tmp_path / "F", "f4" if dtype == "f4" else "f8", "w+", shape=(6000, 20))
    for found, expected in zip(everything(stored, out), everything(X, None), strict=True):
        assert_array_equal(found, expected)
    assert stored.largest <= 1500


@pytest.mark.limits_memory
@pytest.mark.parametrize("dtype", ["f8", "i2"])
def test_ridge_fits_under_a_cap_of_a_quarter_of_the_file(dtype, generator, tmp_path):
    width = 4096 // np.dtype(dtype).itemsize  # 1.6 GB in all, most of it a hole in the file
    X = np.memmap(tmp_path / "X", dtype, "w+", shape=(400_000, width))
    X[::100, :3] = 100 * generator.normal(size=(4000, 3))
    X.flush()
    oracles.run_python(
        f"""
        import os, resource, sys
        os.environ["OPENBLAS_NUM_THREADS"] = "1"  # its buffers count as private memory
        cap = os.path.getsize(sys.argv[1]) // 4
        resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
        import numpy as np, rpcfast
        X = np.memmap(sys.argv[1], "{dtype}", "r").reshape(-1, {width})
        A = rpcfast.KernelMatrix(X, bandwidth=200.0)
        model = rpcfast.kernel_ridge(A, X[:, 0], 30, ridge=1e-6, rng=0, n_threads=2)
        np.save(sys.argv[2], model.predict(X[:5000]))
        """,
        tmp_path / "X",
        tmp_path / "predicted.npy",
    )
    small = np.array(X[:, :3])  # the other columns are zero
    A = rpcfast.KernelMatrix(small, bandwidth=200.0)
    expected = rpcfast.kernel_ridge(A, small[:, 0], 30, ridge=1e-6, rng=0).predict(small[:5000])
    (tmp_path / "X").unlink()
    assert_allclose(np.load(tmp_path / "predicted.npy"), expected, atol=1e-8)
