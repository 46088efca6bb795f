import os

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose

from rpcfast._base import products
from rpcfast._base.call import Call
from rpcfast._base.native import core

DTYPES = [np.float32, np.float64, np.complex64, np.complex128]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_exp_is_within_2_ulp_over_its_whole_range(dtype, instruction_set, generator):
    info = np.finfo(dtype)
    low, high = np.log(float(info.smallest_subnormal)), np.log(float(info.max))
    halfway = (np.arange(-1100, 1030) + 0.5) * np.log(2)  # where the reduction changes its n
    x = np.concatenate(
        [
            np.linspace(low - 3, high, 400_001),
            generator.uniform(low - 1, np.log(float(info.tiny)) + 1, 100_000),
            np.outer([-1, 1], np.geomspace(1e-30, 1, 10_000)).ravel(),
            halfway[(halfway > low) & (halfway < high)],
        ]
    ).astype(dtype)
    x = x[x < high - 1e-4]
    exact, values = np.exp(x.astype(np.longdouble)), x.copy()
    core.exp(values)
    assert (np.abs(values - exact) / np.spacing(exact.astype(dtype))).max() <= 2


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_exp_of_special_values(dtype, instruction_set):
    values = np.array([0, -np.inf, -1e30, np.inf, 1e30, np.nan], dtype)
    core.exp(values)
    np.testing.assert_array_equal(values, [1, 0, 0, np.inf, np.inf, np.nan])


@pytest.mark.parametrize("right_dtype", [float, complex])
@pytest.mark.parametrize("dtype", DTYPES)
def test_matmul(dtype, right_dtype, instruction_set, generator):
    for rows, depth, columns in [(1, 1, 1), (53, 0, 3), (49, 17, 9), (5, 40, 0), (100, 33, 1)]:
        left = oracles.random_array(generator, (rows, depth), dtype)
        right = oracles.random_array(generator, (depth, columns), right_dtype)
        assert_allclose(products.matmul(left, right), left @ right, atol=500 * np.finfo(dtype).eps)


@pytest.mark.parametrize("dtype", DTYPES)
def test_products_take_any_layout(dtype, generator):
    whole = oracles.random_array(generator, (60, 18), dtype)
    for F in (np.asfortranarray(whole), whole[:, ::2], whole[::-2, ::-1], whole[::3, 2:9]):
        atol = 5000 * np.finfo(dtype).eps
        assert_allclose(products.matmul(F, F.T), F @ F.T, atol=atol)
        share = products.gram_share(F, np.empty((len(F), 0)), np.ones(len(F)), False)
        gram = products.assemble_gram(share, np.full(F.shape[1], np.iscomplexobj(F)))
        assert_allclose(gram, F.conj().T @ F, atol=atol)


def test_the_gram_matrix_of_no_columns_is_empty():
    nothing = np.empty((40, 0))
    assert products.gram_share(nothing, nothing, np.ones(40), False).shape == (0, 0)


@pytest.mark.parametrize("extra_dtype", [float, complex])
@pytest.mark.parametrize("dtype", DTYPES)
def test_gram_accumulates_in_double(dtype, extra_dtype, instruction_set, generator):
    for rows, width in [(1, 0), (193, 21), (500, 203)]:
        F = oracles.random_array(generator, (rows, width), dtype)
        extra = oracles.random_array(generator, (rows, 3), extra_dtype)
        weights, P = generator.random(rows), np.hstack([F, extra])
        is_complex = np.array([np.iscomplexobj(F)] * width + [extra_dtype is complex] * 3)
        gram = products.assemble_gram(products.gram_share(F, extra, weights, True), is_complex)
        assert_allclose(gram, P.conj().T @ (weights[:, None] * P), atol=1e-11)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("rows, width, extras", [(400, 400, 0), (500, 384, 2), (450, 431, 50)])
def test_gram_passes_over_the_zeros_of_a_triangle(
    rows, width, extras, dtype, instruction_set, generator
):
    F = oracles.random_array(generator, (rows, width), dtype)
    pivots = generator.permutation(rows)[:width]
    F[pivots] = np.tril(F[pivots])
    extra = generator.normal(size=(rows, extras))
    weights = generator.random(rows)
    total = products.add_gram(None, F, extra, weights, True, Call(2), pivots)
    gram = products.assemble_gram(total, np.array([np.iscomplexobj(F)] * width + [False] * extras))
    P = np.hstack([F, extra])
    assert_allclose(gram, P.conj().T @ (weights[:, None] * P), atol=1e-11)


@pytest.mark.parametrize("step", [1, 3, -1])
def test_summary_of_a_diagonal(step, instruction_set, generator):
    for size in [*range(1, 20), 255, 256, 257, 1000]:
        values = generator.normal(size=size * abs(step))[::step]
        weights = generator.random(size * abs(step))[::step]
        for given in (None, weights, np.broadcast_to(2.0, size)):
            trace, *extremes = core.summarise(values, given)
            assert_allclose(trace, (values * (1 if given is None else given)).sum(), atol=1e-12)
            least = values[values > 0].min(initial=np.inf)
            assert extremes == [values.max(initial=0), least, values.min()]
        for bad in (np.nan, np.inf, -np.inf):
            values[size // 2] = bad
            assert np.isnan(core.summarise(values, None)[3])


def test_all_finite_sees_every_position(instruction_set):
    for dtype, bad in [(np.float32, np.inf), (np.float64, np.nan)]:
        values = np.full(131, np.finfo(dtype).max, dtype)
        assert core.all_finite(values)
        for i in range(len(values)):
            assert not core.all_finite(np.where(np.arange(131) == i, dtype(bad), values))


def test_samplers_follow_their_weights(generator):
    weights = np.zeros(200)
    weights[[1, 5, 64, 127, 128, 198]] = [1, 30, 4, 0.5, 9, 2]
    law = {(i,): weights[i] / weights.sum() for i in np.flatnonzero(weights)}
    by_alias = np.empty(20_000, np.intp)
    core.sample_alias(weights, generator.random((20_000, 2)), by_alias)
    assert oracles.chi_squared(by_alias[:, None], law) > 1e-3
    for u in [0, *generator.random(500), np.nextafter(1, 0)]:
        expected = min(np.searchsorted(weights.cumsum(), u * weights.sum(), "right"), 198)
        assert core.sample_cumulative(weights, u) == expected


def test_the_environment_chooses_the_instruction_set():
    code = "import rpcfast; rpcfast.show_config()"
    assert "set: baseline" in oracles.run_python(
        code, env=os.environ | {"RPCFAST_SIMD": "baseline"}
    )
    with pytest.raises(AssertionError, match="'sse9' is not available"):
        oracles.run_python(code, env=os.environ | {"RPCFAST_SIMD": "sse9"})
