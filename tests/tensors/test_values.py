"""Every side, beside the NumPy oracle and the main functions."""

import hypothesis
import numpy as np
import oracles
import pytest
import sides
from formulas import FORMULAS, points
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import rpcfast
from rpcfast import kernels, tensors

RULES = ("rpcholesky", "greedy")
X = np.random.default_rng(0).normal(size=(1200, 5))
K = oracles.dense_kernel(X, kernel="matern", bandwidth=2.0)


def check(found, A, tolerance=1e-9, weights=1.0):
    """All that a factor of one matrix promises, whichever its pivots are."""
    F, pivots, rank, residual, error = found
    scale = A.diagonal().max() or 1
    assert len(set(pivots.tolist())) == len(pivots) == F.shape[1]
    assert ((pivots >= 0) & (pivots < len(A))).all()
    assert not F[:, rank:].any()
    L = F[pivots[:rank], :rank]
    assert not np.triu(L, 1).any()
    assert (L.diagonal() > 0).all()
    assert_allclose(F[:, :rank] @ L.T, A[:, pivots[:rank]], atol=tolerance * scale)
    expected = np.maximum(A.diagonal() - np.square(F).sum(axis=1), 0)
    assert_allclose(residual, expected, atol=tolerance * scale)
    trace = (weights * A.diagonal()).sum() or 1
    assert_allclose(error, (weights * expected).sum() / trace, atol=tolerance)


def member(found, index):
    return tensors.Factor(*(part[index] for part in found))


@sides.among(*sides.ALL)
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("kind", ["array", "points"])
def test_one_matrix_gets_the_pivots_of_the_main_functions(side, rule, kind):
    A = K if kind == "array" else (X, kernels.Matern(2.0))
    found = side.factor(A, 150, rule=rule, rng=3)
    expected = rpcfast.pivoted_cholesky(K, 150, rule=rule, rng=3)
    assert_array_equal(found.pivots, expected.pivots)
    if rule == "rpcholesky":
        assert_array_equal(found.pivots, oracles.race(K, 150, 3)[0])
    check(found, K)


@sides.among(*sides.ALL)
@pytest.mark.parametrize("rank", [6, 40])
def test_members_take_turns_at_the_stream_and_may_differ_in_rank_and_scale(side, rank, generator):
    ranks = [[90, 3], [0, 30], [90, 90]]
    scales = [[1, 1e-60], [1, 1e60], [1e9, 1e-3]]
    stack = np.array(
        [
            [scale * bool(r) * oracles.psd(generator, 90, r) for r, scale in zip(*row, strict=True)]
            for row in zip(ranks, scales, strict=True)
        ]
    )
    found = side.factor(stack, rank, rng=5)
    assert_array_equal(found.rank, np.minimum(ranks, rank))
    for number, index in enumerate(np.ndindex(3, 2)):
        expected = oracles.race(stack[index], rank, 5, member=number)[0]
        assert_array_equal(found.pivots[index][: len(expected)], expected)
        check(member(found, index), stack[index])


@sides.among(*sides.ALL)
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("zero", [0.0, -0.0])
def test_rows_of_weight_0_are_the_last_to_fill_spare_places(side, rule, zero, generator):
    stack = np.array([oracles.psd(generator, 30, 3) for _ in range(2)])
    weights = np.where([np.arange(30) >= 12, np.arange(30) % 6 == 5], 1, zero)
    found = side.factor(stack, 8, rule=rule, weights=weights, rng=0)
    assert_array_equal(found.rank, [3, 3])
    for pivots, own in zip(found.pivots.tolist(), weights, strict=True):
        others = [*np.flatnonzero(own), *np.flatnonzero(own == 0)]
        assert pivots[3:] == [row for row in others if row not in pivots[:3]][:5]


@sides.among(*sides.EAGER)
@pytest.mark.parametrize("name", FORMULAS)
@pytest.mark.parametrize("dtype", "fd")
def test_every_kernel(side, name, dtype):
    kernel, define = FORMULAS[name]
    stack = np.stack([points(120, 7, seed) for seed in range(3)])
    found = side.factor((stack.astype(dtype), kernel), 25, rng=1)
    assert found.factor.dtype == dtype
    for at, P in enumerate(stack):
        check(member(found, at), define(P, P), 1e-9 if dtype == "d" else 2e-5)


@sides.among(*sides.EAGER)
@pytest.mark.parametrize("size", [40, 700])
def test_each_member_has_its_own_median(side, size):
    stack = np.stack([points(size, 6, seed) * 10.0**seed for seed in range(2)])
    formula = kernels.Laplace(columns=[1, 2]) * kernels.Polynomial() + kernels.Chi2("median")
    formula += kernels.Matern() + kernels.Periodic(2.0, "median")
    found = side.factor((stack, formula), 10, rng=0)
    for at, P in enumerate(stack):
        check(member(found, at), rpcfast.KernelMatrix(P, formula).kernel(P))


@sides.among(*sides.EAGER)
@hypothesis.settings(max_examples=40, suppress_health_check=[*hypothesis.HealthCheck])
@hypothesis.given(
    count=st.sampled_from([1, 2, 9]),
    size=st.integers(1, 300),
    rank=st.integers(0, 70),
    rule=st.sampled_from(RULES),
    is_array=st.booleans(),
    has_weights=st.booleans(),
    shift=st.sampled_from([None, "number", "member", "row"]),
    rtol=st.sampled_from([None, 1.0, 0.3, 0.03]),
    seed=st.integers(0, 99),
)
def test_any_options(side, count, size, rank, rule, is_array, has_weights, shift, rtol, seed):
    generator = np.random.default_rng(seed)
    P = generator.normal(size=(count, size, 4))
    stack = np.array([oracles.dense_kernel(p, kernel="laplace", bandwidth=9.0) for p in P])
    weights = None
    if has_weights:
        weights = 1e30 * generator.random((count, size)) * (generator.random(size) < 0.8)
    shapes = {"member": (count, 1), "row": (size,)}
    shift = generator.random(shapes[shift]) / 9 if shift in shapes else shift and 0.1
    options = {"rule": rule, "rtol": rtol, "rng": seed}
    A = stack if is_array else (P, kernels.Laplace(9.0))
    found = side.factor(A, rank, weights=weights, shift=shift, **options)
    for at in range(count):
        w = weights[at] if has_weights else 1.0
        shifted = stack[at] + np.diag(
            np.broadcast_to(0 if shift is None else shift, (count, size))[at]
        )
        one = member(found, at)
        check(one, shifted, weights=w)
        if at == 0:
            main = rpcfast.pivoted_cholesky(shifted, rank, weights=w, **options)
            assert_array_equal(one.pivots[: one.rank], main.pivots)
        elif rule == "rpcholesky":
            expected = oracles.race(shifted, int(one.rank), seed, w, member=at)[0]
            assert_array_equal(one.pivots[: one.rank], expected)
        if rtol and one.rank:
            last = (w * one.factor[:, one.rank - 1] ** 2).sum() / (w * shifted.diagonal()).sum()
            assert one.trace_error + last > rtol
            assert one.trace_error <= rtol or one.rank == min(rank, size)


@sides.among(*sides.JAX)
@pytest.mark.parametrize("rule", RULES)
def test_all_options_at_once_with_fixed_shapes(side, rule, generator):
    weights, shift = generator.random((2, 1200)) / 50
    options = {"rule": rule, "rtol": 0.1, "weights": weights, "shift": shift, "rng": 1}
    found = side.factor(K, 300, **options)
    expected = rpcfast.pivoted_cholesky(K, 300, **options)
    assert 64 < expected.rank < 300
    assert_array_equal(found.pivots[: found.rank], expected.pivots)
    check(found, K + np.diag(shift), weights=weights)


@sides.among(*sides.ALL)
@pytest.mark.parametrize("rng", [None, 2])
def test_greedy_breaks_exact_ties_as_the_main_functions_do(side, rng):
    A = np.diag(np.tile([1.0, 2.0, 2.0], 300))
    expected = rpcfast.pivoted_cholesky(A, 100, rule="greedy", rng=rng).pivots
    assert_array_equal(side.factor(A, 100, rule="greedy", rng=rng).pivots, expected)


@sides.among(*sides.EAGER, "jax-gpu")
@pytest.mark.parametrize("dtype", "fd")
@pytest.mark.parametrize("kernel", [kernels.Gaussian(2.0), kernels.Matern(2.0, nu=0.5)], ids=repr)
def test_repeated_points_are_never_pivots(side, dtype, kernel):
    P = np.tile(np.random.default_rng(0).normal(size=(30, 12)), (20, 1)).astype(dtype)
    found = side.factor((P, kernel), 50, rng=0)
    assert found.rank == 30
    check(found, kernel(P.astype(float)), 2e-5)


@sides.among(*sides.EAGER, "jax-gpu")
@pytest.mark.parametrize("dim", [1, 12])
@pytest.mark.parametrize("apart", [0, 3e4])
def test_points_far_from_the_origin_in_single_precision(side, dim, apart, generator):
    P = (generator.normal(size=(400, dim)) + 1e5 + apart * (np.arange(400) % 2)[:, None]).astype(
        "f"
    )
    kernel = kernels.Gaussian(0.7 * dim**0.5) * kernels.Periodic(3.0, columns=0)
    check(side.factor((P, kernel), 40, rng=0), kernel(P.astype(float)), 2e-5)


@sides.among(*sides.EAGER)
def test_views_that_are_not_contiguous(side, generator):
    big = side.given(generator.normal(size=(10, 120, 2, 6)))
    P = side.xp.permute_dims(big, (2, 3, 1, 0))[:, ::2, ::2, ::2]
    whole = side.xp.repeat(side.xp.repeat(P @ side.xp.matrix_transpose(P), 2, axis=-1), 2, axis=-2)
    own = side.back(P)
    turned = side.xp.matrix_transpose(whole)
    for A in (tensors.KernelMatrix(P, "linear"), whole[..., ::2, ::2], turned[..., 1::2, 1::2]):
        found = tensors.Factor(*map(side.back, side.tensors(A, 7, rng=0)))
        for index in np.ndindex(2, 3):
            check(member(found, index), own[index] @ own[index].T)


@sides.among(*sides.ALL)
@pytest.mark.parametrize(
    "batch, size, rank", [((0,), 5, 3), ((2, 0), 5, 9), ((2,), 0, 3), ((2,), 5, 0)]
)
def test_nothing_to_do_has_its_shapes(side, batch, size, rank):
    k = min(rank, size)
    ones = np.ones((*batch, size, size), "f")
    for A in (ones, (np.ones((*batch, size, 2), "f"), "gaussian")):
        found = side.factor(A, rank, rng=0)
        shapes = [(*batch, size, k), (*batch, k), batch, (*batch, size), batch]
        assert [part.shape for part in found] == shapes
        assert [part.dtype.kind for part in found] == list("fiiff")
        assert (found.residual_diagonal == 1).all()


@sides.among(*sides.EAGER)
@pytest.mark.parametrize("diagonal", ["found", "number", "array", "function", "flat"])
def test_a_kernel_in_the_callers_framework(side, diagonal):
    xp = side.xp
    P = side.given(X[:400])

    def kernel(a, b):
        if diagonal == "flat":  # as people write it who never thought of stacks
            return 3 * xp.exp(-xp.sum((a[:, None, :] - b[None, :, :]) ** 2, axis=2) / 8)
        return 3 * xp.exp(-xp.sum((a[..., None, :] - b[..., None, :, :]) ** 2, axis=-1) / 8)

    threes = side.given(np.full(400, 3.0))
    given = {"number": 3, "array": threes, "function": lambda P: threes}.get(diagonal)
    found = side.tensors(tensors.KernelMatrix(P, kernel, diagonal=given), 60, rng=0)
    dense = 3 * oracles.dense_kernel(X[:400], bandwidth=2.0)
    assert_array_equal(side.back(found.pivots), oracles.race(dense, 60, 0)[0])
    check(tensors.Factor(*map(side.back, found)), dense)


@sides.among(*sides.EAGER, "jax", "jax-gpu")
@pytest.mark.parametrize("how", ["closure", "bandwidth"])
def test_one_set_of_points_with_a_stack_of_bandwidths(side, how):
    xp = side.xp
    sigmas = np.array([[1.0], [2.0], [4.0]])
    own = side.given(sigmas)

    def kernel(a, b):
        squares = xp.sum((a[..., None, :] - b[..., None, :, :]) ** 2, axis=-1)
        return xp.exp(-squares / (2 * own[..., None] ** 2))

    options = {"kernel": kernel} if how == "closure" else {"bandwidth": own}
    A = tensors.KernelMatrix(side.given(X[:200]), **options)
    assert A.shape == (3, 200, 200)
    found = tensors.Factor(*map(side.back, side.tensors(A, 30, rng=0)))
    for at, sigma in enumerate(sigmas):
        check(member(found, at), oracles.dense_kernel(X[:200], bandwidth=sigma[0]))


@sides.among(*sides.EAGER)
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("noise", [1e-12, 1e-7, 1e-5])
@pytest.mark.parametrize("count", [1, 40])
def test_pivots_end_at_the_noise(side, rule, noise, count, generator):
    clean = oracles.dense_kernel(X[:150, :1])
    errors = noise * generator.normal(size=(count, 150, 150))
    F = side.factor(clean + (errors + errors.swapaxes(1, 2)) / 2, 150, rule=rule, rng=0).factor
    assert np.abs(F @ F.swapaxes(1, 2) - clean).max() < 3000 * noise


@sides.among("numpy", "torch", "strict")
def test_select_pivots_and_threads_change_nothing(side, generator):
    stack = side.given(np.array([oracles.psd(generator, 40, 5 + at % 9) for at in range(300)]))
    found = tensors.rpcholesky(stack, 10, rng=0, n_threads=1)
    for n_threads in (1, 3):
        pivots = tensors.select_pivots(stack, 10, rng=0, n_threads=n_threads)
        assert_array_equal(side.back(pivots), side.back(found.pivots))
    again = tensors.rpcholesky(stack, 10, rng=0, n_threads=3)
    assert_array_equal(side.back(again.factor), side.back(found.factor))


@sides.among("numpy", "numpy-rounds")
def test_the_members_of_a_stack_follow_the_law(side):
    A = oracles.psd(np.random.default_rng(1), 4) + np.eye(4)
    pivots = side.factor(np.broadcast_to(A, (6000, 4, 4)), 2, rng=0).pivots
    assert oracles.chi_squared(pivots.tolist(), oracles.sequence_law(A, 2)) > 1e-3


def test_importing_it_loads_no_framework():
    printed = oracles.run_python("""
        import sys, rpcfast
        assert "array_api_compat" not in sys.modules
        rpcfast.tensors.rpcholesky([[2, 1], [1, 2]], 1)
        print(*{"torch", "jax", "cupy"} & sys.modules.keys())
    """)
    assert not printed.strip()
