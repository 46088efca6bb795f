"""Dense factors beyond one tile of BLAS, whose own threaded `syrk` overruns a buffer."""

import tracemalloc

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose

import rpcfast
from rpcfast._base.native import core
from rpcfast._base.products import cholesky_factor

SIZE = core.BLAS_TILE + 300


@pytest.mark.parametrize("dtype", [float, complex])
def test_a_factor_of_several_tiles(dtype, generator):
    B = generator.normal(size=(SIZE, 8)).view(dtype)
    L = cholesky_factor(B @ B.conj().T + np.eye(SIZE))
    v = generator.normal(size=SIZE)
    assert_allclose(L @ (v @ L.conj()), B @ (v @ B.conj()) + v, atol=1e-9)


@pytest.mark.limits_memory
@pytest.mark.parametrize("columns, unit", [(1, 1), (9, 1), (1, 1j), (9, 1j)])
def test_a_direct_solve_holds_one_copy_of_the_matrix(columns, unit, generator):
    A = rpcfast.KernelMatrix(generator.normal(size=(2500, 3)), "matern")
    b = unit * generator.normal(size=(2500, columns))
    tracemalloc.start()
    try:
        assert rpcfast.kernel_solve(A, b, 0.1, solver="direct", n_threads=1).converged
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * 2500**2 + 2**24  # and the blocks that are being computed


@pytest.mark.large
def test_a_direct_solve_of_24_000_rows_on_two_threads_of_blas():
    oracles.run_python(
        """
        import os
        os.environ["OPENBLAS_NUM_THREADS"] = "2"
        import numpy as np, rpcfast
        X = np.random.default_rng(0).normal(size=(24_000, 3))
        A = rpcfast.KernelMatrix(X, "matern")
        x = rpcfast.kernel_solve(A, X[:, 0], 0.1, solver="direct").x
        assert np.abs(A @ x + 0.1 * x - X[:, 0]).max() < 1e-7
        """
    )
