"""Linear algebra with a factor, beside the SVD and beside residuals in extended precision."""

import dataclasses
import functools
import math
from fractions import Fraction

import hypothesis
import numpy as np
import oracles
import pytest
import scipy.linalg
import scipy.sparse.linalg
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import rpcfast
from rpcfast import KernelMatrix

EPS = np.finfo(float).eps
X = np.random.default_rng(0).normal(size=(400, 3))
SCALES = np.logspace(0, -7, 30)
MATRICES = {
    "graded": lambda: (KernelMatrix(X[:, :2], bandwidth=1.5), 400),
    "rough": lambda: (KernelMatrix(X, "laplace"), 100),
    "rows of any size": lambda: (
        oracles.psd(np.random.default_rng(1), 300, 30, decay=0.6)
        * np.outer(*[np.tile(SCALES, 10)] * 2),
        40,
    ),
    "full rank": lambda: (1e8 * (oracles.psd(np.random.default_rng(2), 50) / 50 + np.eye(50)), 50),
    "full and graded": lambda: (KernelMatrix(X[:60, :2], bandwidth=0.8), 60),
    "one short of full": lambda: (KernelMatrix(X[:60], "laplace"), 59),
    "float32": lambda: (KernelMatrix(X.astype("f"), bandwidth=2.0), 150),
    "complex": lambda: (KernelMatrix(X[:, :1] + 1j * X[:, 1:2], "polynomial", degree=9), 40),
    "complex64": lambda: (oracles.psd(np.random.default_rng(3), 200, 40, "F", decay=0.9), 30),
    "full and complex": lambda: (oracles.psd(np.random.default_rng(4), 30, dtype="D"), 30),
}


@functools.cache
def factored(name):
    approx = rpcfast.rpcholesky(*MATRICES[name](), rng=0)
    F = approx.factor.astype(np.result_type(approx.dtype, float))
    return approx, F, np.square(np.abs(F)).sum(axis=1).mean()


def determinant(M):
    """Of a positive definite matrix of fractions, which it overwrites."""
    for at in range(len(M)):
        M[at + 1 :] -= np.outer(M[at + 1 :, at] / M[at, at], M[at])
    return M.diagonal().prod()


def backward_error(F, shift, x, b):
    """The residual, over that which rounding x and b would cause."""
    long = np.clongdouble
    shift = np.reshape(shift, (-1, 1))
    wide = F.astype(long)
    residual = b - wide @ (wide.conj().T @ x.astype(long)) - shift * x.astype(long)
    norm = functools.partial(np.linalg.norm, axis=0)
    rounding = np.linalg.norm(F, 2) ** 2 * norm(x) + norm(shift * x) + norm(b)
    return float((norm(residual) / rounding).max() / EPS)


@pytest.mark.parametrize("name", MATRICES)
@hypothesis.settings(max_examples=30)
@hypothesis.given(
    lowest=st.integers(-14, 6),
    spread=st.sampled_from([0, 0, 1, 6, 20]),
    few=st.booleans(),
    seed=st.integers(0, 99),
)
@hypothesis.example(lowest=-10, spread=20, few=False, seed=8)
def test_solve_and_logdet_at_any_shifts(name, lowest, spread, few, seed):
    approx, F, diagonal = factored(name)
    size, rank = F.shape
    generator = np.random.default_rng(seed)
    # Either the shifts are spread evenly, or a few rows have a far smaller one than the others.
    shares = generator.random(size) > 0.03 if few else generator.random(size)
    shifts = diagonal * 10.0 ** (lowest + min(spread, 6 - lowest) * shares)
    shift = shifts if spread else shifts[0]
    b = np.column_stack([generator.normal(size=size), F[:, 0], F @ generator.normal(size=rank)])
    b = np.column_stack([b, b[:, 2] + 1e-6 * diagonal**0.5 * b[:, 0], F[:, -1]])
    x = approx.solve(b, shift)
    assert backward_error(F, shift, x, b) < 50
    for column in b.T:
        one = approx.preconditioner(shift) @ column
        residual = np.linalg.norm(F @ (F.conj().T @ one) + shifts * one - column)
        is_rough = residual < 1e-5 * np.linalg.norm(column)
        assert is_rough or backward_error(F, shift, one[:, None], column[:, None]) < 50
    # With its rows in order of size, the SVD keeps the digits of the small ones.
    scaled = (F / np.sqrt(shifts)[:, None])[np.argsort(shifts)]
    expected = np.log(shifts).sum() + np.log1p(scipy.linalg.svdvals(scaled) ** 2).sum()
    assert_allclose(approx.logdet(shift), expected, rtol=1e-9, atol=1e-6)


@pytest.mark.parametrize("name", ["graded", "rough", "float32", "complex"])
@pytest.mark.parametrize("share", [1e-14, 1e-8, 1e-2, 1e6])
def test_solutions_are_the_svds(name, share, generator):
    approx, F, diagonal = factored(name)
    U, sigmas, _ = np.linalg.svd(F)
    values = np.pad(sigmas**2, (0, len(F) - len(sigmas))) + share * diagonal
    b = oracles.random_array(generator, len(F), "D")
    expected = U @ (U.conj().T @ b / values)
    error = np.linalg.norm(approx.solve(b, share * diagonal) - expected) / np.linalg.norm(expected)
    assert error < 20 * EPS * (values[0] / values[-1]) ** 0.5


@pytest.mark.parametrize("shift", [0, 1e-8, 1e-300, np.arange(50) % 2])
def test_a_full_rank_needs_no_shift(shift, generator):
    A = MATRICES["full rank"]()[0]
    approx, b = factored("full rank")[0], generator.normal(size=50)
    shifted = A + shift * np.eye(50)
    assert_allclose(approx.solve(b, shift), np.linalg.solve(shifted, b), rtol=1e-11)
    assert_allclose(approx.logdet(shift), np.linalg.slogdet(shifted)[1], rtol=1e-14)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_size_of_b_changes_nothing(scale):
    approx, F, _ = factored("graded")
    b = F[:, :2] @ [1, 1]
    assert (
        backward_error(F, 1e-12, approx.solve(scale * b, 1e-12)[:, None] / scale, b[:, None]) < 50
    )


def test_a_factor_whose_gram_matrix_loses_its_digits(generator):
    """No pivoted factor is like this, but one whose rows are weighted can be."""
    approx, F, _ = factored("graded")
    F = F @ np.linalg.qr(generator.normal(size=(approx.rank,) * 2))[0]
    mixed = dataclasses.replace(approx, factor=F)
    b = F @ generator.normal(size=(approx.rank, 2))
    assert backward_error(F, 1e-14, mixed.solve(b, 1e-14), b) < 50
    assert_allclose(mixed.logdet(1e-14), approx.logdet(1e-14), rtol=1e-9)
    assert_allclose(mixed.eigh().eigenvalues, approx.eigh().eigenvalues, rtol=1e-5)


def test_the_last_inverse_is_not_taken_for_another():
    approx, F, _ = factored("rough")
    shift, b = np.linspace(1, 2, 400), X[:, 0]
    before = approx.preconditioner(shift)
    x = before @ b
    shift[:200] = 5
    assert_allclose(approx.solve(b, shift), np.linalg.solve(F @ F.T + np.diag(shift), b))
    assert_array_equal(before @ b, x)
    assert_allclose(
        approx.truncate(9).solve(b, 1), np.linalg.solve(F[:, :9] @ F[:, :9].T + np.eye(400), b)
    )


@pytest.mark.parametrize(
    "shift, words",
    [
        (0, "singular"),
        (np.arange(400), "singular"),
        (-np.ones(400), r"shift\[0\]"),
        ([1, 2], "2 rows"),
        (np.full(400, np.nan), "NaN"),
        (np.ones((400, 2)), "each row"),
    ],
)
def test_bad_shifts(shift, words):
    with pytest.raises(ValueError, match=words):
        factored("rough")[0].logdet(shift)


@pytest.mark.parametrize("name", MATRICES)
@pytest.mark.parametrize("count", [None, 0, 1, 3, 25, 10**6])
def test_eigh_keeps_the_digits_of_small_eigenvalues(name, count):
    approx, F, _ = factored(name)
    values, vectors = approx.eigh(count)
    expected = scipy.linalg.svdvals(F)[:count][::-1] ** 2
    tolerance = 1e-9 if approx.dtype.char in "dD" else 1e-6
    assert (vectors.dtype, values.dtype) == (approx.dtype, approx.cholesky.real.dtype)
    assert_allclose(values, expected, rtol=tolerance)
    assert_allclose(
        vectors.conj().T @ vectors,
        np.eye(len(values)),
        atol=tolerance / 10 if tolerance < 1e-6 else 1e-5,
    )
    residual = F @ (F.conj().T @ vectors) - vectors * values
    assert np.abs(residual).max(initial=0) <= tolerance * np.linalg.norm(F, 2) ** 2


@pytest.mark.parametrize("dtype", "fdD")
def test_samples_have_the_factors_covariance_and_the_true_variances(dtype, generator):
    A = oracles.psd(generator, 6, dtype=dtype)
    approx = rpcfast.rpcholesky(A, 2, rng=0)
    draws = approx.sample(200_000, rng=1)
    assert (draws.shape, draws.dtype, approx.sample().shape) == ((6, 200_000), A.dtype, (6, 1))
    expected = approx.factor @ approx.factor.conj().T
    np.fill_diagonal(expected, A.diagonal())
    assert_allclose(draws @ draws.conj().T / 200_000, expected, atol=0.015 * A.real.max())
    assert_array_equal(approx.sample(3, rng=2), approx.sample(3, rng=2))


def test_scipy_takes_a_kernel_matrix_and_an_approximation():
    approx, F, _ = factored("rough")
    A = MATRICES["rough"]()[0]
    K = A.block(slice(None), slice(None))
    for ours, dense in ((A, K), (approx, F @ F.T)):
        operator = scipy.sparse.linalg.aslinearoperator(ours)
        for found in (operator @ X, operator.H @ X, ours.matmat(X), ours.rmatvec(X)):
            assert_allclose(found, dense @ X, atol=1e-10)
        top = scipy.sparse.linalg.eigsh(ours, 3, v0=X[:, 0])[0]
        assert_allclose(top, np.linalg.eigvalsh(dense)[-3:])
        with pytest.raises(TypeError, match=r"no array.*form"):
            np.asarray(ours)
    x, failed = scipy.sparse.linalg.cg(A, X[:, 0], M=approx.preconditioner(0.05), rtol=1e-9)
    assert not failed
    assert_allclose(K @ x, X[:, 0], atol=1e-7)
    assert_array_equal(A.matvec(X[:, 0], n_threads=1), A @ X[:, 0])


@pytest.mark.parametrize("name", MATRICES)
@pytest.mark.parametrize("count", [1, 5, 29])
@pytest.mark.parametrize("tiny", [1e-12, 1e-20, 1e-40, 1e-200])
def test_a_few_rows_with_next_to_no_shift(name, count, tiny):
    approx, F, diagonal = factored(name)
    shift = np.full(len(F), diagonal)
    shift[:count] *= tiny ** np.linspace(1, 0.6, count)
    b = np.random.default_rng(0).normal(size=(len(F), 2))
    assert backward_error(F, shift, approx.solve(b, shift), b) < 50
    assert approx.solve(b[:, :0], shift).shape == (len(F), 0)


@pytest.mark.parametrize("count", [1, 4, 5, 9])
@pytest.mark.parametrize("tiny", [1e-12, 1e-30, 1e-200])
def test_their_logdet_beside_exact_arithmetic(count, tiny):
    approx = rpcfast.rpcholesky(KernelMatrix(X[:12].astype("f"), bandwidth=2.0), 4, rng=0)
    shift = np.ones(12)
    shift[:count] = tiny
    exact = np.vectorize(lambda entry: Fraction(float(entry)), [object])
    F = exact(approx.factor)
    value = determinant(F @ F.T + exact(np.diag(shift)))
    expected = math.log(value.numerator) - math.log(value.denominator)
    assert_allclose(approx.logdet(shift), expected, atol=1e-9)


def test_an_approximation_is_no_matrix_to_factor():
    with pytest.raises(TypeError, match="factored already"):
        rpcfast.rpcholesky(factored("rough")[0], 3)


def test_repeated_rows_with_next_to_no_shift_are_refused():
    approx = rpcfast.rpcholesky(KernelMatrix(np.vstack([X[:100], X[[0] * 30]])), 20, rng=0)
    with pytest.raises(ValueError, match="singular to rounding"):
        approx.solve(X[:130, 0], np.repeat([1, 1e-40], [100, 30]))
