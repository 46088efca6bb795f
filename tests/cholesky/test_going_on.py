"""``start=`` an earlier result."""

import itertools
import pickle

import dask.array as da
import hypothesis
import numpy as np
import oracles
import pytest
import scipy.sparse
import ways
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import rpcfast
from rpcfast import KernelMatrix
from rpcfast.cholesky.lazy._plan import Plan
from rpcfast.matrices._kernel_matrix import Noisy

RULES = ["rpcholesky", "greedy"]
X = np.random.default_rng(0).normal(size=(500, 6)) * np.linspace(1, 2, 500)[:, None]
OPTIONS = {"kernel": "polynomial", "bandwidth": 3.0, "degree": 5}
K = oracles.dense_kernel(X, **OPTIONS)
KINDS = {
    "points": lambda: KernelMatrix(X, **OPTIONS),
    "sparse points": lambda: KernelMatrix(scipy.sparse.csr_array(X), **OPTIONS),
    "dask": lambda: KernelMatrix(da.from_array(X, 130), **OPTIONS),
    "callable": lambda: KernelMatrix(X, lambda P, Q: oracles.dense_kernel(P, Q, **OPTIONS)),
    "array": lambda: K,
    "sparse": lambda: scipy.sparse.csr_array(K),
    "protocol": lambda: oracles.Counted(K),
    "columns": lambda: rpcfast.ColumnMatrix(K.diagonal(), lambda J: K[:, J]),
    "groups": lambda: rpcfast.ColumnMatrix(
        K.diagonal(), lambda J: K[:, J], groups=np.arange(500) // 4
    ),
}
CALLS = [rpcfast.pivoted_cholesky, rpcfast.select_pivots]


def oracle(A, rank, rule, seed, **options):
    if rule == "greedy":
        return oracles.greedy(A, rank, **options)
    return oracles.race(A, rank, seed, **options)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("first, second", list(itertools.product(CALLS, CALLS)))
def test_it_is_one_longer_run(kind, rule, first, second):
    weights = np.linspace(0.1, 1, 500) ** 2
    shift = np.linspace(0, 0.5, 500)
    options = {"rule": rule, "weights": weights, "shift": shift}
    earlier = first(KINDS[kind](), 25, rng=4, **options)
    before = pickle.dumps(earlier.cholesky), np.array(getattr(earlier, "factor", 0))
    later = second(KINDS[kind](), 60, start=earlier, **options)
    pivots, F = oracle(K + np.diag(shift), 60, rule, 4, weights=weights)
    assert_array_equal(later.pivots, pivots)
    assert_array_equal(later.new_pivots, pivots[25:])
    assert_allclose(later.cholesky, F[pivots], atol=1e-9)
    if second is rpcfast.pivoted_cholesky:
        assert_allclose(later.factor, F, atol=1e-9)
        left = weights @ ((K.diagonal() + shift)[:, None] - np.cumsum(F**2, axis=1))
        assert_allclose(later.trace_errors, left / (weights @ (K.diagonal() + shift)), atol=1e-12)
    assert pickle.dumps(earlier.cholesky) == before[0]
    assert_array_equal(getattr(earlier, "factor", 0), before[1])


@hypothesis.settings(max_examples=80)
@hypothesis.given(
    size=st.integers(1, 400),
    dim=st.sampled_from([2, 30]),
    dtype=st.sampled_from("fdD"),
    rule=st.sampled_from(RULES),
    ranks=st.lists(st.integers(2, 90), min_size=1, max_size=3),
    rows=st.sampled_from([None, [0], [0, 0]]),
    again=st.booleans(),
    seed=st.integers(0, 99),
)
def test_any_steps_give_the_bits_of_one_run(size, dim, dtype, rule, ranks, rows, again, seed):
    points = oracles.random_array(np.random.default_rng(seed), (size, dim), dtype)
    A = KernelMatrix(points, "laplace", bandwidth=2.0 * dim)
    found = rpcfast.pivoted_cholesky(A, len(rows or [0]), rule=rule, start=rows, rng=seed)
    for rank in sorted(ranks):
        found = rpcfast.pivoted_cholesky(
            A, rank, rule=rule, start=found, rng=seed if again else None
        )
    # A row that was skipped counts towards the rank of the call that it was given to, and no other.
    whole = ways.race(A, Plan("rounds"), max(ranks), rule=rule, start=rows and [0], rng=seed)
    assert_array_equal(found.pivots, whole.pivots)
    assert_allclose(found.factor, whole.factor, atol=0 if dtype != "D" and not rows else 1e-5)
    assert found.stop_reason == whole.stop_reason


@pytest.mark.parametrize("kind", ["points", "dask", "columns", "protocol"])
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("name", ["rtol", "diag_tol"])
def test_going_on_to_a_tolerance(kind, rule, name):
    loose, tight = ({name: value * (1 if name == "rtol" else 1e3)} for value in (0.05, 0.002))
    earlier = rpcfast.pivoted_cholesky(KINDS[kind](), rule=rule, rng=1, **loose)
    later = rpcfast.pivoted_cholesky(KINDS[kind](), rule=rule, start=earlier, **tight)
    assert 0 < earlier.rank < later.rank
    assert_array_equal(later.pivots, rpcfast.select_pivots(K, rule=rule, rng=1, **tight).pivots)
    same = rpcfast.pivoted_cholesky(KINDS[kind](), rule=rule, start=later, **loose)
    assert (same.rank, same.stop_reason, len(same.new_pivots)) == (later.rank, "tolerance", 0)


@pytest.mark.parametrize("call", CALLS)
def test_a_result_that_was_saved_truncated_or_pickled(call, tmp_path):
    A = KINDS["points"]()
    approx = rpcfast.rpcholesky(A, 30, rng=8)
    rpcfast.save(call(A, 30, rule="rpcholesky", rng=8), tmp_path / "earlier")
    for earlier in (
        rpcfast.load(tmp_path / "earlier"),
        approx.truncate(11),
        approx.truncate(0),
        pickle.loads(pickle.dumps(approx)),
    ):
        assert_array_equal(
            rpcfast.rpcholesky(A, 50, start=earlier).pivots, oracles.race(K, 50, 8)[0]
        )


@pytest.mark.parametrize("call", CALLS)
def test_only_the_new_columns_are_read(call):
    earlier = rpcfast.rpcholesky(K, 40, rng=0)
    counted = oracles.Counted(K)
    later = call(counted, 50, rule="rpcholesky", start=earlier)
    assert later.entries_evaluated == counted.total <= 11 * 500
    asked = []
    columns = rpcfast.ColumnMatrix(K.diagonal(), lambda J: asked.extend(J) or K[:, J])
    assert call(columns, 50, rule="rpcholesky", start=earlier).entries_evaluated == 11 * 500
    assert sorted(asked) == sorted(later.new_pivots)


@pytest.mark.parametrize("dtype", [np.float32, complex])
def test_columns_whose_diagonal_does_not_show_their_type(dtype, generator):
    B = oracles.psd(generator, 60, dtype=dtype)
    A = rpcfast.ColumnMatrix(B.diagonal().real.astype(float), lambda J: B[:, J])
    later = rpcfast.rpcholesky(A, 20, start=rpcfast.rpcholesky(A, 10, rng=0))
    assert_array_equal(later.pivots, oracles.race(B, 20, 0)[0])


def test_going_on_in_the_same_array():
    out = np.full((500, 60), np.nan)
    earlier = rpcfast.rpcholesky(K, 25, out=out[:, :25], rng=2)
    before = earlier.factor.copy()
    rpcfast.rpcholesky(K, 60, start=earlier, out=out)
    assert_allclose(out, oracles.race(K, 60, 2)[1], atol=1e-9)
    assert_array_equal(earlier.factor, before)
    with pytest.raises(ValueError, match="overlaps"):
        rpcfast.rpcholesky(K, 50, start=earlier, out=out[:, 10:])


def test_another_seed_draws_its_own_budgets_after_any_result():
    for earlier in (rpcfast.rpcholesky(K, 9, rng=0), rpcfast.nystrom(K, [5, 1, 300])):
        later = rpcfast.rpcholesky(K, 30, start=earlier, rng=1)
        assert_array_equal(later.pivots[: earlier.rank], earlier.pivots)
        expected = oracles.race(K, 30, 1, start=earlier.pivots)[0]
        assert_array_equal(later.new_pivots, expected[earlier.rank :])


SMALL = np.array([[4.0, 3, 0], [3, 4, 0], [0, 0, 2]])


def without_its_race(result):
    """As from a file of an earlier format."""
    return type(result)(**result.__getstate__() | {"_keys": None, "_raced_by": None})


@pytest.mark.parametrize(
    "second",
    [
        lambda earlier, seed: rpcfast.rpcholesky(SMALL, 2, start=earlier),
        lambda earlier, seed: rpcfast.rpcholesky(SMALL, 2, start=earlier, rng=seed + 10**6),
        lambda earlier, seed: rpcfast.rpcholesky(
            SMALL, 2, start=earlier, weights=[3] * 3, rng=seed
        ),
        lambda earlier, seed: rpcfast.rpcholesky(
            SMALL, 2, start=without_its_race(earlier), rng=seed
        ),
        lambda earlier, seed: rpcfast.rpcholesky(
            SMALL, 2, start=rpcfast.rpcholesky(SMALL, 1, start=earlier, rng=seed + 10**6), rng=seed
        ),
        lambda earlier, seed: rpcfast.rpcholesky(
            SMALL,
            2,
            start=rpcfast.rpcholesky(SMALL, 1, start=without_its_race(earlier), rng=seed + 10**6),
            rng=seed,
        ),
    ],
    ids=["goes on", "other seed", "other weights", "old file", "a seed from before", "both"],
)
def test_the_law_is_exact_however_the_budgets_come(second):
    starts = [rpcfast.rpcholesky(SMALL, 1, rng=seed) for seed in range(1500)]
    law = oracles.sequence_law(SMALL, 2)
    draws = [second(earlier, seed).pivots for seed, earlier in enumerate(starts)]
    assert oracles.chi_squared(draws, law) > 1e-3
    reused = [oracles.race(SMALL, 2, seed, start=one.pivots)[0] for seed, one in enumerate(starts)]
    assert oracles.chi_squared(reused, law) < 1e-3, "the test cannot see budgets that are reused"


def changed(array, place, by):
    array = array.copy()
    array[place] += by
    return array


UNIT = oracles.dense_kernel(X, bandwidth=3.0)
WIDER = oracles.dense_kernel(X, bandwidth=3.01)


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    "A, other, message",
    [
        (K, K[:400, :400], "500 rows"),
        (K, K.astype(np.float32), "float64"),
        (K, 1.001 * K, "diagonal"),
        (K, changed(K, (7, 7), 0.1), "diagonal"),
        (UNIT.astype("f"), (UNIT + 0.01 * np.eye(500)).astype("f"), "diagonal"),
        (
            KernelMatrix(X + 1.7e9, bandwidth=1),
            KernelMatrix(changed(X + 1.7e9, (9, 1), 0.1), bandwidth=1),
            "points",
        ),
        (KernelMatrix(np.eye(9), "linear"), KernelMatrix(np.eye(9)[::-1], "linear"), "points"),
        (
            KernelMatrix(X, "linear"),
            KernelMatrix(X, lambda P, Q: P @ Q.T + (P[:, :1] == Q[:, 0])),
            "diagonal",
        ),
        (K, KernelMatrix(X, **OPTIONS), "KernelMatrix"),
        (UNIT, WIDER, "its entry"),
        (UNIT, oracles.Counted(WIDER), "its entry"),
        (UNIT, rpcfast.ColumnMatrix(np.ones(500), lambda J: WIDER[:, J]), "its entry"),
        (KernelMatrix(X, bandwidth=3.0), KernelMatrix(X, bandwidth=3.0000001), "kernel"),
        (KernelMatrix(X, bandwidth=3.0), KernelMatrix(X[::-1], bandwidth=3.0), "points"),
        (KernelMatrix(X, "linear"), KernelMatrix(changed(X, (499, 5), 1e-3), "linear"), "points"),
        (
            KernelMatrix(X, "linear"),
            KernelMatrix(da.from_array(X * np.sign(X[:, :1]), 99), "linear"),
            "its entry",
        ),
        (
            KernelMatrix(X, "linear"),
            KernelMatrix(X, lambda P, Q: np.abs(P) @ np.abs(Q).T),
            "its entry",
        ),
    ],
)
def test_a_result_of_another_matrix_is_refused(call, A, other, message):
    with pytest.raises(ValueError, match=f"another matrix: .*{message}"):
        rpcfast.rpcholesky(other, 20, start=call(A, 5, rule="rpcholesky", rng=0))


@pytest.mark.parametrize("kind", ["points", "dask", "array"])
@pytest.mark.parametrize(
    "then, now", [(None, 1e-12), (1e-12, 0), (0.1, changed(np.full(500, 0.1), 9, 1))]
)
def test_a_result_of_another_shift_is_refused(kind, then, now):
    A = KINDS[kind]()
    with pytest.raises(ValueError, match="another shift"):
        rpcfast.select_pivots(A, 9, start=rpcfast.select_pivots(A, 5, shift=then), shift=now)


def test_the_same_matrix_in_another_form_is_taken():
    earlier = rpcfast.rpcholesky(KINDS["points"](), 9, shift=0.1, rng=0)
    expected = oracles.race(K + 0.1 * np.eye(500), 20, 0)[0]
    for points in (np.asfortranarray(X), scipy.sparse.csr_array(X), da.from_array(X, 77)):
        A = KernelMatrix(points, **OPTIONS)
        later = rpcfast.rpcholesky(A, 20, start=earlier, shift=np.full(500, 0.1))
        assert_array_equal(later.pivots, expected)


def test_a_start_counts_towards_the_rank_and_needs_a_race():
    earlier = rpcfast.rpcholesky(K, 9, rng=0)
    with pytest.raises(ValueError, match="start has 9 rows, but rank=8"):
        rpcfast.rpcholesky(K, 8, start=earlier)
    with pytest.raises(ValueError, match="start need"):
        rpcfast.pivoted_cholesky(K, 12, rule="uniform", start=earlier)
    same = rpcfast.rpcholesky(K, 9, start=earlier)
    assert_array_equal(same.factor, earlier.factor)
    assert not np.shares_memory(same.factor, earlier.factor)


def test_one_huge_entry_hides_no_change_in_the_shift_or_the_weights():
    huge = changed(np.ones(500), 0, 1e12)
    with pytest.raises(ValueError, match="another shift"):
        earlier = rpcfast.select_pivots(K, 5, shift=huge, rng=0)
        rpcfast.select_pivots(K, 9, start=earlier, shift=changed(huge, 7, 1))
    eye = np.eye(4)
    starts = [rpcfast.select_pivots(eye, 2, weights=[1e12, 1, 1, 1], rng=s) for s in range(3000)]
    draws = [
        rpcfast.select_pivots(eye, 3, start=earlier, weights=[1e12, 1, 1, 3], rng=s).new_pivots
        for s, earlier in enumerate(starts)
        if earlier.pivots[1] == 1
    ]
    assert oracles.chi_squared(draws, {(2,): 0.25, (3,): 0.75}) > 1e-3


def test_wide_points_are_the_same_sparse_or_dense():
    points = scipy.sparse.random(60, 3000, 0.02, "csr", random_state=0)
    earlier = rpcfast.rpcholesky(KernelMatrix(points, "linear"), 5, rng=0)
    later = rpcfast.rpcholesky(KernelMatrix(points.toarray(), "linear"), 9, start=earlier)
    assert_array_equal(later.pivots, oracles.race((points @ points.T).toarray(), 9, 0)[0])


def test_columns_are_probed_even_if_none_is_new():
    earlier = rpcfast.rpcholesky(UNIT, 20, rng=0)
    other = rpcfast.ColumnMatrix(np.ones(500), lambda J: WIDER[:, J])
    with pytest.raises(ValueError, match="another matrix"):
        rpcfast.rpcholesky(other, rtol=0.9, start=earlier)


@pytest.mark.filterwarnings("ignore::rpcfast.ConvergenceWarning")
@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("by_columns", [False, True])
def test_a_matrix_whose_noise_is_asymmetric_goes_on(call, by_columns, generator):
    clean = oracles.dense_kernel(X[:, :2], bandwidth=1.5)
    noisy = clean + 1e-4 * generator.normal(size=clean.shape)
    A = rpcfast.ColumnMatrix(noisy.diagonal(), lambda J: noisy[:, J]) if by_columns else noisy
    F = rpcfast.rpcholesky(A, 200, start=call(A, 15, rule="rpcholesky", rng=0)).factor
    assert np.abs(F @ F.T - clean).max() < 0.05


def test_a_selection_may_have_pivots_below_the_noise():
    points = np.random.default_rng(0).normal(size=(20_000, 2))
    A = KernelMatrix(points, lambda P, Q: oracles.dense_kernel(P, Q).round(4))
    for seed in range(4):
        earlier = rpcfast.select_pivots(A, 80, rng=seed)
        F = rpcfast.rpcholesky(A, 100, start=earlier).factor[:500]
        assert np.abs(F @ F.T - oracles.dense_kernel(points[:500])).max() < 0.01


@pytest.mark.filterwarnings("ignore::rpcfast.ConvergenceWarning")
def test_a_seeded_run_goes_on_alike_each_time_though_noise_cuts_its_pivots():
    points = np.random.default_rng(0).normal(size=(20_000, 2))
    A = KernelMatrix(points, lambda P, Q: oracles.dense_kernel(P, Q).round(4))
    earlier = rpcfast.select_pivots(A, 80, rng=12)
    first, second = (rpcfast.rpcholesky(A, 100, start=earlier) for _ in range(2))
    assert not np.isin(earlier.pivots, first.pivots).all()
    assert_array_equal(first.pivots, second.pivots)


@pytest.mark.parametrize("dtype", "dD")
def test_only_the_pivots_below_the_noise_are_skipped(dtype, generator):
    B = oracles.random_array(generator, (60, 40), dtype)
    B[1] = B[0] + 1e-4 * B[1]
    A = B @ B.conj().T
    earlier = rpcfast.select_pivots(A, 2, start=[0, 1], rng=0)
    earlier = rpcfast.select_pivots(A, 20, start=earlier)
    later = rpcfast.rpcholesky(Noisy(A, absolute_noise=1e-4), 30, start=earlier)
    assert_array_equal(later.pivots[:19], np.delete(earlier.pivots, 1))
    assert_allclose(later.factor @ later.cholesky.conj().T, A[:, later.pivots], atol=1e-9)


def test_out_may_lie_beside_the_earlier_factor_and_a_model_is_no_start():
    both = np.empty((500, 50))
    earlier = rpcfast.rpcholesky(K, 20, out=both[:, :20], rng=2)
    later = rpcfast.rpcholesky(K, 30, start=earlier, out=both[:, 20:])
    assert_allclose(later.factor, oracles.race(K, 30, 2)[1], atol=1e-9)
    with pytest.raises(TypeError, match=r"RidgeModel.*\.pivots"):
        rpcfast.rpcholesky(K, 30, start=rpcfast.kernel_ridge(K, X[:, 0], 5, ridge=1))
