"""`kernel_solve` on both sides of its switches, beside LAPACK."""

import numpy as np
import oracles
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import rpcfast
from rpcfast import KernelMatrix
from rpcfast.learning import _system
from rpcfast.linalg import _formed
from rpcfast.matrices._kernel_matrix import as_matrix

X = np.random.default_rng(0).normal(size=(900, 3))
K = oracles.dense_kernel(X, None, "matern")
A = KernelMatrix(X, "matern", bandwidth=1.0)
B = np.column_stack([np.sin(X), 1e200 * X[:, 0], 0 * X[:, 0]])
HERMITIAN = oracles.psd(np.random.default_rng(1), 900, 50, complex)
FORMS = {
    "points": (A, K),
    "array": (K, K),
    "complex": (HERMITIAN, HERMITIAN),
    "sparse": (scipy.sparse.csr_array(K), K),
    "object": (oracles.Counted(K), K),
}


def assert_solves(solution, dense, b, shift=0.01):
    exact = np.linalg.solve(dense + shift * np.eye(len(dense)), b)
    scales = np.maximum(np.abs(exact).max(axis=0), 1)
    assert solution.converged
    assert_allclose(solution.x / scales, exact / scales, atol=1e-5)


def leave_room(monkeypatch, room):
    monkeypatch.setattr("rpcfast._base.memory.WORTH_CHECKING", 0)
    monkeypatch.setattr("rpcfast._base.memory.available_memory", lambda **_: room)


@pytest.mark.parametrize("matrix, dense", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("b", [B[:, 0], B, B[:, :2] + 1j * B[:, 1:3]], ids=["1", "5", "complex"])
@pytest.mark.parametrize("solver", ["auto", "direct", "iterative"])
def test_each_solver(matrix, dense, b, solver):
    before = dense.copy()
    options = {"rank": 200} if solver == "iterative" else {}
    solution = rpcfast.kernel_solve(matrix, b, 0.01, solver=solver, rng=0, **options)
    assert_solves(solution, dense, b)
    # A short factor that holds all of a matrix is cheaper than the direct solve.
    iterates = solver == "iterative" or (solver == "auto" and dense is HERMITIAN)
    assert (solution.iterations > 0) == iterates
    assert_array_equal(dense, before)


def test_a_direct_solve_reports_its_true_residual():
    b = np.sign(X[:, 0])
    smooth = KernelMatrix(X, bandwidth=3.0)
    with pytest.warns(rpcfast.ConvergenceWarning, match="Raise shift or tol"):
        solution = rpcfast.kernel_solve(smooth, b, 1e-10, tol=1e-12)
    residual = b - oracles.dense_kernel(X, None, bandwidth=3.0) @ solution.x - 1e-10 * solution.x
    assert (solution.iterations, solution.converged) == (0, False)
    assert 0.1 < solution.residuals.item() / (np.linalg.norm(residual) / 30) < 10


@pytest.mark.parametrize("size", [1, 2, 192, 193, 900, 2100])
@pytest.mark.parametrize("columns", [1, 7])
def test_a_direct_solve_needs_no_refinement_and_no_second_pass(size, columns, monkeypatch):
    generator = np.random.default_rng(size)
    points = generator.normal(size=(size, 3))
    b = generator.normal(size=(size, columns))
    monkeypatch.setattr(_system, "_REFINEMENTS", 0)
    monkeypatch.setattr(_system, "matvec", lambda *_: pytest.fail("A was computed again."))
    matrix = KernelMatrix(points, "matern", bandwidth=1.0)
    solution = rpcfast.kernel_solve(matrix, b, 0.01, solver="direct")
    assert_solves(solution, oracles.dense_kernel(points, None, "matern"), b)


@pytest.mark.parametrize("scale", [1e-40, 1.0, 1e40])
def test_products_and_solves_take_turns_on_one_array(scale):
    square = _formed.fill_lower(as_matrix(A), np.full(K.shape, np.nan)) * scale
    times = _formed.keep_above(square)
    inverse = _formed.inverse_in_place(square, scale)
    for vectors in (X, X + 1j * X[::-1], np.tile(X, 3)):
        assert_allclose(times(vectors) / scale, K @ vectors, atol=1e-9)
        assert_allclose(inverse(K @ vectors + vectors) * scale, vectors, atol=1e-9)


@pytest.mark.parametrize(
    "option",
    [
        {"rank": 50},
        {"rtol": 0.1},
        {"pivots": "rpcholesky"},
        {"neighbors": "auto"},
        {"max_iter": 99},
    ],
)
def test_an_option_of_the_iterations_asks_for_them(option):
    assert rpcfast.kernel_solve(A, B, 0.01, rng=0, **option).iterations > 0
    with pytest.raises(ValueError, match="are for iterations"):
        rpcfast.kernel_solve(A, B, 0.01, solver="direct", **option)


@pytest.mark.parametrize("affordable, is_direct", [(500, False), (0.5, True)])
def test_a_poor_guess_of_the_iterations_is_given_up(affordable, is_direct, monkeypatch):
    monkeypatch.setattr("rpcfast.learning._solve.solve_budget", lambda *_: (affordable, 0))
    monkeypatch.setattr("rpcfast.learning._solve.DEFAULT_RANK", 20)
    solution = rpcfast.kernel_solve(A, B, 0.01, rng=0)
    assert_solves(solution, K, B)
    assert (solution.iterations == 0) == is_direct


@pytest.mark.parametrize("room, keeps", [(2.1, True), (1.9, False)])
def test_entries_are_kept_only_with_room_to_spare(room, keeps, monkeypatch):
    leave_room(monkeypatch, room * K.nbytes)
    monkeypatch.setattr("rpcfast.learning._solve.DEFAULT_RANK", 5)
    formed = []
    fill = _system.fill_lower
    monkeypatch.setattr(_system, "fill_lower", lambda *a: formed.append(1) or fill(*a))
    for solver in ("auto", "iterative"):
        assert_solves(rpcfast.kernel_solve(A, B, 0.01, solver=solver, rng=0), K, B)
    assert len(formed) == 2 * keeps


@pytest.mark.parametrize("rank, keeps", [(len(K), False), (5, True)])
def test_entries_are_kept_only_for_many_iterations(rank, keeps, monkeypatch):
    formed = []
    fill = _system.fill_lower
    monkeypatch.setattr(_system, "fill_lower", lambda *a: formed.append(1) or fill(*a))
    assert_solves(rpcfast.kernel_solve(A, B, 0.01, rank=rank, neighbors=0, rng=0), K, B)
    assert len(formed) == keeps


def test_a_direct_solve_without_room_names_the_remedy(monkeypatch):
    leave_room(monkeypatch, K.nbytes / 2)
    with pytest.raises(MemoryError, match="solver='iterative'"):
        rpcfast.kernel_solve(A, B, 0.01, solver="direct")


def test_an_indefinite_matrix_is_refused():
    spoilt = np.eye(900)
    spoilt[898, 899] = spoilt[899, 898] = 2
    with pytest.raises(rpcfast.NotPSDError):
        rpcfast.kernel_solve(spoilt, B, 0.01)
