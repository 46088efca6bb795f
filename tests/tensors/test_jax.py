"""JAX's jit, vmap and grad."""

import importlib

import numpy as np
import oracles
import pytest
import sides
from formulas import FORMULAS
from numpy.testing import assert_allclose, assert_array_equal

import rpcfast
from rpcfast import tensors

jax = pytest.importorskip("jax")
jnp = jax.numpy
check_grads = importlib.import_module("jax.test_util").check_grads
X = np.random.default_rng(0).random((3, 120, 7)) + 0.2


def reals(found):
    return found.factor, found.residual_diagonal, found.trace_error


def matrix(P, sigma, kind):
    if kind == "array":
        return jnp.exp(P @ P.T / sigma**2)
    if kind == "name":
        return tensors.KernelMatrix(P, "matern", bandwidth=sigma)
    return tensors.KernelMatrix(P, lambda a, b: jnp.exp(-((a[:, None] - b) ** 2).sum(-1) / sigma))


@sides.among("jax", "jax-gpu")
@pytest.mark.parametrize("kind", ["array", "name", "function"])
def test_jit_vmap_and_grad_together(side, kind):
    def factor(P, sigma, key):
        return tensors.rpcholesky(matrix(P, sigma, kind), 12, shift=1e-3 * sigma, rng=key)

    P, keys = side.given(X), jax.random.split(jax.random.key(0), 3)
    one = jax.jit(factor)
    found = jax.jit(jax.vmap(factor, (0, None, 0)))(P, 2.0, keys)
    for at in range(3):
        expected = one(P[at], 2.0, keys[at])
        assert_array_equal(found.pivots[at], expected.pivots)
        assert_allclose(found.factor[at], expected.factor, atol=1e-10)
    assert one(P[0], 2.0, keys[1]).pivots.tolist() != found.pivots[0].tolist()
    check_grads(lambda P, sigma: reals(one(P, sigma, keys[0])), (P[0], 2.0), 1, eps=1e-6)


@sides.among("jax", "jax-gpu")
def test_every_profile_and_the_median_have_gradients(side):
    names = ("laplace", "matern", "polynomial", "rational", "tanimoto", "nested")
    formula = sum(FORMULAS[name][0] for name in names) + rpcfast.kernels.Matern()

    @jax.jit
    def loss(P):
        return jnp.sin(tensors.rpcholesky(tensors.KernelMatrix(P, formula), 4, rng=0).factor).sum()

    check_grads(loss, (side.given(X[0, :70]),), 1, ["rev"], eps=1e-7)


@sides.among("jax", "jax-gpu")
def test_second_derivatives(side):
    factor = jax.jit(lambda B: tensors.rpcholesky(B @ B.T, 4, rng=0).factor)
    check_grads(factor, (side.given(X[0, :9]),), 2, ["rev"], eps=1e-6)


@sides.among("jax")
def test_points_in_numpy_with_a_traced_parameter_and_no_jit(side):
    def loss(sigma):
        return tensors.rpcholesky(matrix(X[0], sigma, "name"), 9, rng=0).trace_error

    assert_allclose(jax.grad(loss)(2.0), (loss(2.000001) - loss(1.999999)) / 2e-6, rtol=1e-6)
    with pytest.raises(ValueError, match="bandwidth"):
        jax.grad(loss)(-2.0)
    with pytest.raises(TypeError, match=r"rpcfast\.tensors"):
        jax.jit(lambda A: rpcfast.rpcholesky(A, 2).factor)(jnp.eye(3))


@sides.among("jax", "jax-gpu")
def test_a_seed_gives_the_main_pivots_even_when_it_is_traced(side):
    A = oracles.dense_kernel(X[0])
    select = jax.jit(lambda A, seed: tensors.select_pivots(A, 10, rng=seed))
    for seed in (0, 7):
        assert_array_equal(select(side.given(A), seed), oracles.race(A, 10, seed)[0])


@sides.among("jax")
@pytest.mark.parametrize("rng", [None, np.random.default_rng(0)])
def test_a_draw_that_jit_would_freeze_is_refused(side, rng):
    A = side.given(np.diag([1.0, 3.0, 2.0]))
    for call in (
        lambda A: tensors.rpcholesky(A, 2, rng=rng),
        lambda _: tensors.rpcholesky(A, 2, rng=rng),
    ):
        with pytest.raises(ValueError, match="Pass a JAX key"):
            jax.jit(call)(A)
    assert jax.jit(lambda A: tensors.select_pivots(A, 2, rule="greedy"))(A).tolist() == [1, 2]


@sides.among(*sides.JAX)
def test_under_a_trace_a_bad_member_gets_nan(side):
    good = oracles.dense_kernel(X[0, :30])
    stack = np.stack([2 - good, good, np.where(np.eye(30), 1, np.nan), 1 - good, good])
    found = jax.jit(lambda A: side.tensors(A, 8, rng=0))(side.given(stack))
    assert found.rank.tolist() == [-1, 8, -1, -1, 8]
    for part in reals(found):
        assert np.isnan(np.asarray(part)[[0, 2, 3]]).all()
        assert np.isfinite(np.asarray(part)[[1, 4]]).all()
    if not side.forces_rounds:
        slopes = jax.jit(jax.grad(lambda A: side.tensors(A, 8, rng=0).factor.sum()))(stack)
        assert np.isnan(slopes).any(axis=(1, 2)).tolist() == [True, False, True, True, False]


@sides.among(*sides.JAX)
def test_without_double_precision(side):
    """On a GPU this also meets TF32, which JAX's products use by default."""
    P = np.random.default_rng(0).normal(size=(2000, 8)).astype("f")
    jax.config.update("jax_enable_x64", False)

    @jax.jit
    def factor(P, key):
        found = side.tensors(tensors.KernelMatrix(P, bandwidth=4.0), 200, rng=key)
        return found.trace_error, found

    slopes, (F, S, *_) = jax.grad(factor, has_aux=True)(side.given(P), jax.random.PRNGKey(0))
    assert (F.dtype, S.dtype, np.isfinite(slopes).all()) == (np.float32, np.int32, True)
    F = np.asarray(F)
    assert_allclose(F @ F[S].T, oracles.dense_kernel(P, P[S], bandwidth=4.0), atol=2e-5)


@sides.among(*sides.JAX)
def test_weights_from_numpy_may_lie_beyond_single_precision(side):
    jax.config.update("jax_enable_x64", False)
    weights = np.outer([1e-200, 1e-50, 1, 1e50], [1, 4, 0, 3])
    found = side.tensors(side.given(np.eye(4, dtype="f")), 2, rule="greedy", weights=weights)
    assert_array_equal(found.pivots, [[1, 3]] * 4)
    assert_allclose(found.trace_error, 1 / 8, rtol=1e-6)


@sides.among(*sides.JAX)
@pytest.mark.parametrize(
    "weights", [[1e-8, 1e30, 0, 2e-8], [1, 1e50, 0, 2], [1e-90, 1, 0, 1e-80], [1, 2**40, 0, 3]]
)
def test_single_precision_loses_no_light_row(side, weights):
    jax.config.update("jax_enable_x64", False)
    A = side.given(np.eye(4, dtype="f"))
    found = side.tensors(A, 4, rule="greedy", weights=np.array(weights))
    assert (found.rank, found.pivots[0], found.pivots[3]) == (3, 1, 2)
    assert side.tensors(A, 4, rule="greedy", weights=np.float64(1e50)).rank == 4


@sides.among("jax", "jax-gpu")
@pytest.mark.parametrize("dtype, sizes", [("f", [1e-15, 1, 1e17]), ("d", [1e-145, 1e150])])
@pytest.mark.parametrize(
    "kernel, slopes", [("tanimoto", [0.35, -0.05]), ("cosine", [0.08**0.5, -(0.02**0.5)])]
)
def test_gradients_at_every_length_of_a_row(side, dtype, sizes, kernel, slopes):
    def entry(P):
        F = tensors.rpcholesky(tensors.KernelMatrix(P, kernel), 2, rng=0).factor
        return F[0] @ F[1]

    for gradient in (jax.grad(entry), jax.jit(jax.grad(entry))):
        for size in sizes:
            P = side.given((size * np.array([[1, 2], [3, 1]])).astype(dtype))
            assert_allclose(size * gradient(P)[0], slopes, rtol=1e-4)
