import numpy as np
import oracles
import pytest
import scipy.sparse
import ways
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import datasets

import rpcfast
from rpcfast.cholesky.lazy._budgets import draw_key, fill_budgets
from rpcfast.cholesky.lazy._plan import Plan


def test_budgets_are_pinned_and_can_be_sliced():
    whole, part = np.empty(1000), np.empty(300)
    fill_budgets(draw_key(0), 0, whole)
    fill_budgets(draw_key(0), 700, part)
    assert_allclose(
        whole[:3], [0.18908579057910047, 2.3531259180724944, 0.5557402856620661], rtol=1e-15
    )
    assert_array_equal(whole, oracles.budgets(0, 1000))
    assert_array_equal(part, whole[700:])


@pytest.mark.parametrize("dim", [3, 37])
@pytest.mark.parametrize("options", oracles.KERNELS, ids=oracles.kernel_id)
def test_pivots_equal_the_oracle(options, dim, instruction_set, generator, monkeypatch):
    X = generator.normal(size=(613, dim))
    options = oracles.with_bandwidth(options, dim**0.5)
    pivots, F = oracles.race(oracles.dense_kernel(X, **options), 91, seed=7)
    A = rpcfast.KernelMatrix(X, **options)
    for n_threads, pool, work in [(1, 384, 2e7), (2, 1, 1e4), (3, 29, 1e5), (2, 1000, 1e4)]:
        plan = Plan("rounds", pool_size=pool)
        monkeypatch.setattr("rpcfast._base.call.LEAST_WORK", work)
        monkeypatch.setattr("rpcfast._base.call._JOB_COST", work / 20)
        approx = ways.race(A, plan, len(pivots), rng=7, n_threads=n_threads)
        lean = plan._replace(held_rank=0, nested_from=40)
        chosen = ways.race(A, lean, len(pivots), keep=False, rng=7, n_threads=n_threads)
        assert_array_equal(approx.pivots, pivots)
        assert_array_equal(chosen.pivots, pivots)
        assert_allclose(approx.factor, F, atol=1e-9 * np.abs(F).max())
        assert_allclose(chosen.cholesky, F[pivots], atol=1e-9 * np.abs(F).max())


FORMS = {
    "array": np.asarray,
    "fortran": np.asfortranarray,
    "swapped": lambda A: A.astype(A.dtype.newbyteorder()),
    "sparse": scipy.sparse.coo_array,
    "protocol": oracles.Counted,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("dtype", [float, complex])
def test_explicit_matrices_equal_the_oracle(form, dtype, instruction_set, generator, small_jobs):
    A = oracles.psd(generator, 211, dtype=dtype, decay=0.97)
    pivots, F = oracles.race(A, 45, seed=3)
    approx = rpcfast.rpcholesky(FORMS[form](A), 45, rng=3)
    assert_array_equal(approx.pivots, pivots)
    assert_allclose(approx.factor, F, atol=1e-11)
    assert_array_equal(rpcfast.select_pivots(FORMS[form](A), 45, rng=3).pivots, pivots)


@pytest.mark.parametrize("form", ["callable", "complex", "sparse", "wide sparse"])
@pytest.mark.parametrize("options", oracles.KERNELS, ids=oracles.kernel_id)
def test_other_points_equal_the_oracle(form, options, generator, small_jobs, monkeypatch):
    X = oracles.random_array(generator, (150, 30), complex if form == "complex" else float)
    X[generator.random(X.shape) < 0.7] = 0
    options = oracles.with_bandwidth(options, 3.0)
    pivots, F = oracles.race(oracles.dense_kernel(X, **options), 25, seed=1)
    if form == "wide sparse":
        monkeypatch.setattr("rpcfast.matrices._kernel_matrix.DENSE_WIDTH", 0)
    if form == "callable":
        A = rpcfast.KernelMatrix(X, lambda P, Q: oracles.dense_kernel(P, Q, **options))
    else:
        A = rpcfast.KernelMatrix(X if form == "complex" else scipy.sparse.csc_array(X), **options)
    approx = rpcfast.rpcholesky(A, 25, rng=1)
    assert_array_equal(approx.pivots, pivots)
    assert_allclose(approx.factor, F, atol=1e-10)
    assert_allclose(rpcfast.select_pivots(A, 25, rng=1).transform(X), F, atol=1e-10)


@pytest.mark.parametrize("load", [datasets.load_digits, datasets.load_breast_cancer])
def test_real_data_equal_the_oracle(load):
    X = load().data
    A = rpcfast.KernelMatrix(X)
    dense = oracles.dense_kernel(X, bandwidth=A.bandwidth)
    pivots, _ = oracles.race(dense, 400, seed=0)
    approx = rpcfast.rpcholesky(A, len(pivots), rng=0)
    assert_array_equal(approx.pivots, pivots)
    assert_allclose(approx.factor @ approx.factor.T, oracles.nystrom(dense, pivots), atol=1e-7)


def test_a_shorter_run_is_a_prefix(generator):
    A = rpcfast.KernelMatrix(generator.normal(size=(5000, 11)), bandwidth=3.0)
    long = rpcfast.rpcholesky(A, 300, rng=5)
    for rank in (0, 1, 17, 299):
        short = rpcfast.rpcholesky(A, rank, rng=5)
        assert_array_equal(short.pivots, long.pivots[:rank])
        assert_allclose(short.factor, long.factor[:, :rank], atol=1e-12)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_threads_do_not_change_a_bit(dtype, generator, small_jobs):
    A = rpcfast.KernelMatrix(generator.normal(size=(3000, 20)).astype(dtype), bandwidth=4.0)
    one, four = (rpcfast.rpcholesky(A, 100, rng=2, n_threads=n) for n in (1, 4))
    assert_array_equal(one.factor, four.factor)
    assert_array_equal(one.trace_errors, four.trace_errors)


@pytest.mark.parametrize("size, rank", [(50, 1), (50, 50), (300, 40), (2000, 150)])
def test_no_entry_is_read_twice_where_f_is_stored(size, rank, generator):
    A = oracles.Counted(oracles.dense_kernel(generator.normal(size=(size, 4)), bandwidth=1.5))
    approx = rpcfast.rpcholesky(A, rank, rng=0)
    assert A.reads.max() == 1
    assert approx.entries_evaluated == A.total <= (rank + 1) * size
    assert rpcfast.rpcholesky(A.A, rank, rng=0).entries_evaluated <= (rank + 1) * size


def test_selection_reads_few_rows(generator):
    A = oracles.Counted(oracles.dense_kernel(generator.normal(size=(3000, 10)), bandwidth=2.0))
    chosen = rpcfast.select_pivots(A, 50, rng=0)
    assert chosen.entries_evaluated == A.total < 0.1 * 3000 * 50


@pytest.mark.parametrize(
    "name, published", [("ijcnn1", 2.13e-5), ("cod_rna", 5.05e-6), ("w8a", 0.105), ("mnist", 0.106)]
)
def test_table_1_is_reproduced(name, published, data_file):
    X = data_file(name).table_points(name)
    A = rpcfast.KernelMatrix(X, bandwidth=X.shape[1] ** 0.5)
    errors = [rpcfast.rpcholesky(A, 1000, rng=seed).trace_error for seed in range(5)]
    assert np.median(errors) == pytest.approx(published, rel=0.06)
