import numpy as np
import oracles
import pytest
import ways
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import rpcfast
from rpcfast.cholesky.lazy._plan import Plan

LAYOUTS = {
    "C": np.ascontiguousarray,
    "F": np.asfortranarray,
    "reversed": lambda X: X[::-1, ::-1].copy()[::-1, ::-1],
    "gaps": lambda X: np.repeat(np.repeat(X, 2, axis=0), 3, axis=1)[::2, ::3],
    "padded rows": lambda X: np.pad(X, ((0, 0), (1, 2)))[:, 1:-2],
}
WAYS = [{"method": method} for method in ("lazy", "simple", "block")] + [
    {"rule": rule} for rule in ("greedy", "uniform", "diagonal", "leverage", "dpp")
]


@settings(max_examples=400)
@given(
    seed=st.integers(0, 2**32),
    size=st.integers(1, 140),
    distinct=st.integers(1, 140),
    dim=st.integers(1, 20),
    rank=st.integers(0, 70),
    dtype=st.sampled_from([np.float32, np.float64, np.complex64, np.complex128]),
    layout=st.sampled_from(list(LAYOUTS)),
    exponent=st.integers(-8, 8),
    width=st.sampled_from([0.1, 1, 10]),
    options=st.sampled_from(oracles.KERNELS),
    way=st.sampled_from(WAYS),
    explicit=st.booleans(),
    pool=st.sampled_from([None, 1, 25, 384]),
)
def test_what_holds_for_any_factorization(
    seed, size, distinct, dim, rank, dtype, layout, exponent, width, options, way, explicit, pool
):
    generator, scale = np.random.default_rng(seed), 10.0**exponent
    X = oracles.random_array(generator, (distinct, dim), dtype) * dtype(scale)
    X = X[generator.integers(distinct, size=size)]
    options = oracles.with_bandwidth(options, scale * width * dim**0.5)
    dense = oracles.dense_kernel(X, **options)
    data = LAYOUTS[layout](dense.astype(dtype) if explicit else X)
    before = data.copy()
    A = data if explicit else rpcfast.KernelMatrix(data, **options)
    rule = way.get("rule", "rpcholesky" if way.get("method") == "lazy" else None)
    if pool is not None and rule in ("rpcholesky", "greedy"):
        approx = ways.race(A, Plan("rounds", pool_size=pool), rank, rule=rule, rng=seed)
    else:
        function = rpcfast.rpcholesky if "method" in way else rpcfast.pivoted_cholesky
        approx = function(A, rank, rng=seed, **way)

    F, S = approx.factor.astype(complex), approx.pivots
    residual, eps = dense - F @ F.conj().T, float(np.finfo(dtype).eps)
    largest = dense.diagonal().real.max()
    assert_array_equal(data, before)
    assert len(set(S)) == len(S) <= min(rank, distinct)
    assert np.isfinite(F).all()
    assert np.abs(residual[:, S]).max(initial=0) <= 100 * eps * largest
    # Small pivots magnify rounding, by as much as the interpolation weights F L⁻¹ are large.
    weights = np.linalg.solve(approx.cholesky.T, F.T) if len(S) else np.zeros(1)
    noise = 100 * eps * largest * (1 + np.square(np.abs(weights)).sum(axis=0).max())
    assert np.linalg.eigvalsh(residual)[0] >= -size * noise
    true = np.maximum(residual.diagonal().real, 0)
    assert_allclose(approx.residual_diagonal, true, rtol=0, atol=100 * eps * largest)
    assert approx.trace_error == pytest.approx(true.sum() / dense.trace().real, abs=100 * eps)
