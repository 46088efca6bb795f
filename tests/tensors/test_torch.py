"""Gradients, transforms and the compiler of PyTorch."""

import warnings

import numpy as np
import oracles
import pytest
import sides
from formulas import FORMULAS, points
from numpy.testing import assert_allclose, assert_array_equal

import rpcfast
from rpcfast import kernels, tensors

torch = pytest.importorskip("torch")
gradcheck, gradgradcheck = torch.autograd.gradcheck, torch.autograd.gradgradcheck
pytestmark = pytest.mark.filterwarnings("ignore:.*torch.jit.script")
X = np.random.default_rng(0).normal(size=(2, 14, 5))


def reals(found):
    return found.factor, found.residual_diagonal, found.trace_error


def leaves(side, *arrays):
    return [side.given(np.array(array, float)).requires_grad_() for array in arrays]


@sides.among(*sides.TORCH)
@pytest.mark.parametrize("name", FORMULAS)
def test_every_kernel_has_gradients(side, name):
    def factor(P):
        return reals(side.tensors(tensors.KernelMatrix(P, FORMULAS[name][0]), 4, rng=0))

    P = leaves(side, np.random.default_rng(1).random((12, 7)) + 0.2)
    assert gradcheck(factor, P, fast_mode=True, check_forward_ad=True)
    assert gradgradcheck(factor, P, fast_mode=True)


@sides.among(*sides.TORCH)
@pytest.mark.parametrize("name", FORMULAS)
def test_gradients_are_finite_at_repeated_points_zeros_and_padded_columns(side, name):
    (P,) = leaves(side, np.tile(points(8, 7), (3, 1)))
    found = side.tensors(tensors.KernelMatrix(P, FORMULAS[name][0]), 20, rng=0)
    assert found.rank < 9
    sum(part.sum() for part in reals(found)).backward()
    assert P.grad.isfinite().all()


@sides.among(*sides.TORCH)
@pytest.mark.parametrize("rule", ["rpcholesky", "greedy"])
def test_gradients_reach_entries_shift_and_weights(side, rule, generator):
    def factor(B, shift, weights):
        return reals(side.tensors(B @ B.mT, 7, rule=rule, shift=shift, weights=weights, rng=0))

    given = leaves(side, X, generator.random(14), generator.random((2, 14)))
    assert gradcheck(factor, given, fast_mode=True)
    assert gradgradcheck(factor, given, fast_mode=True)


@sides.among(*sides.TORCH)
def test_gradients_of_members_whose_rank_runs_out(side):
    mask = side.given(np.arange(5) < np.array([2, 5])[:, None, None])

    def factor(B):
        return side.tensors((B * mask) @ (B * mask).mT, 7, rng=0).factor

    assert gradcheck(factor, leaves(side, X), fast_mode=True)


@sides.among(*sides.TORCH)
def test_the_gradient_of_an_array_is_symmetric_and_that_of_the_dense_formula(side):
    (A,) = leaves(side, oracles.dense_kernel(X[0], bandwidth=2.0))
    F, S, *_ = side.tensors(A, 6, rng=0)
    whole = (A + A.mT) / 2
    G = torch.linalg.solve_triangular(torch.linalg.cholesky(whole[S][:, S]), whole[S], upper=False)
    ours, theirs = (torch.autograd.grad(M.sin().sum(), A)[0] for M in (F, G))
    assert_allclose(side.back(ours), side.back(theirs), atol=1e-12)


@sides.among(*sides.TORCH)
@pytest.mark.parametrize("size", [14, 90])
@pytest.mark.parametrize("kernel", ["gaussian", "laplace"])
def test_gradients_pass_through_the_median(side, size, kernel, generator):
    def factor(P):
        return reals(side.tensors(tensors.KernelMatrix(P, kernel), 4, rng=0))

    assert gradcheck(factor, leaves(side, generator.normal(size=(2, size, 2))), fast_mode=True)


@sides.among(*sides.TORCH)
@pytest.mark.parametrize("shape", [(), (5,), (2, 1), (2, 5)])
def test_gradients_reach_a_bandwidth(side, shape, generator):
    def factor(sigma):
        A = tensors.KernelMatrix(side.given(X), kernels.Matern(nu=2.5) + 1, bandwidth=sigma)
        return reals(side.tensors(A, 5, rng=0))

    assert gradcheck(factor, leaves(side, 2 + generator.random(shape)), fast_mode=True)


@sides.among("torch", "torch-gpu")
@pytest.mark.parametrize("is_given", [False, True])
def test_gradients_reach_what_a_function_closes_over(side, is_given):
    def factor(W, amplitude):
        def kernel(a, b):
            return amplitude * torch.exp(-torch.cdist(a @ W, b @ W).square())

        A = tensors.KernelMatrix(
            side.given(X), kernel, diagonal=amplitude.item() if is_given else None
        )
        return reals(tensors.rpcholesky(A, 5, rng=0))

    assert gradcheck(factor, leaves(side, X[0, :5, :2] / 3, 2.0), fast_mode=True)


@sides.among("torch")
def test_differences_that_are_too_many_to_keep_are_computed_again(side, monkeypatch):
    monkeypatch.setattr("rpcfast.tensors._formula._KEPT_DIFFERENCES", 0)

    def factor(P, sigma):
        return reals(
            tensors.rpcholesky(tensors.KernelMatrix(P, "laplace", bandwidth=sigma), 4, rng=0)
        )

    assert gradcheck(factor, leaves(side, X, 5.0), fast_mode=True, check_forward_ad=True)
    assert gradgradcheck(factor, leaves(side, X, 5.0), fast_mode=True)


@sides.among("torch")
def test_functional_transforms(side):
    def loss(P):
        return tensors.rpcholesky(tensors.KernelMatrix(P), 5, rng=0).factor.sin().sum()

    for P in (X, np.random.default_rng(0).normal(size=(2, 80, 5))):
        expected = torch.stack([torch.autograd.grad(loss(p), p)[0] for p in leaves(side, *P)])
        assert_allclose(torch.vmap(torch.func.grad(loss))(side.given(P)), expected, atol=1e-12)
        (whole,) = leaves(side, P)
        torch.vmap(loss)(whole).sum().backward()
        assert_allclose(whole.grad, expected, atol=1e-12)


@sides.among("torch", "torch-gpu")
@pytest.mark.parametrize("kind", ["array", "name", "object", "function"])
def test_compile(side, kind):
    def loss(P, sigma):
        if kind == "array":
            A = P @ P.mT / sigma
        elif kind == "function":
            A = tensors.KernelMatrix(P, lambda a, b: (a @ b.mT / sigma + 1) ** 2)
        else:
            A = tensors.KernelMatrix(P, "laplace" if kind == "name" else formula, bandwidth=sigma)
        found = tensors.rpcholesky(A, 4, shift=0.1, rng=3)
        pivots = tensors.select_pivots(A, 3, rule="greedy")
        return found.factor.sin().sum() + found.trace_error.sum() + pivots.sum()

    formula = 2 * kernels.Matern(nu=2.5, columns=[0, 1]) + kernels.Linear()
    with warnings.catch_warnings(action="ignore"):
        torch.compiler.reset()
        compiled = torch.compile(loss, backend="aot_eager", fullgraph=kind != "function")
        for size in (14, 9):
            given = leaves(side, X[:, :size], 3.0)
            ours, eager = compiled(*given), loss(*given)
            assert_allclose(ours.item(), eager.item())
            for one, other in zip(
                *(torch.autograd.grad(v, given) for v in (ours, eager)), strict=True
            ):
                assert_allclose(side.back(one), side.back(other), atol=1e-12)
        with pytest.raises(ValueError, match="member 1"):
            compiled(side.given(X * np.array([1, np.nan])[:, None, None]), given[1])


@sides.among("torch")
def test_compiled_calls_with_no_seed_draw_anew(side):
    def both(A):
        return tensors.select_pivots(A, 9), tensors.select_pivots(A, 9), A.sum()

    A = torch.eye(500, requires_grad=True)
    with warnings.catch_warnings(action="ignore"):
        compiled = torch.compile(both, backend="aot_eager", fullgraph=True)
        draws = [*compiled(A)[:2], *compiled(A)[:2]]
    assert len({tuple(draw.tolist()) for draw in draws}) == 4


@sides.among(*sides.TORCH)
@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision_is_computed_in_single(side, dtype):
    P = side.given(np.random.default_rng(0).normal(size=(3, 200, 2))).to(dtype)
    dense = np.array([oracles.dense_kernel(p) for p in side.back(P.double())])
    coarse = side.given(dense).to(dtype)
    for A, tolerance in (
        (tensors.KernelMatrix(P, bandwidth=1), 1e-3),
        (coarse, 50 * torch.finfo(dtype).eps),
    ):
        F = side.tensors(A, 200, rng=0).factor
        assert F.dtype == torch.float32
        assert_allclose(side.back(F @ F.mT), dense, atol=tolerance)


@sides.among("torch-rounds", "torch-gpu")
def test_reduced_precision_for_products_does_not_reach_the_factor(side):
    P = np.random.default_rng(0).normal(size=(3000, 8)).astype("f")
    dense = oracles.dense_kernel(P, bandwidth=4.0)
    A = tensors.KernelMatrix(side.given(P), bandwidth=4.0)
    torch.set_float32_matmul_precision("medium")
    try:
        with torch.autocast(A.points.device.type, torch.bfloat16):
            F, S, *_ = map(side.back, side.tensors(A, 400, rng=0))
        assert torch.get_float32_matmul_precision() == "medium"
    finally:
        torch.set_float32_matmul_precision("highest")
    assert_allclose(F @ F[S].T, dense[:, S], atol=2e-5)


@sides.among("torch", "torch-gpu")
def test_a_generator_is_drawn_from_and_the_global_one_is_not(side):
    A = side.given(np.eye(300))
    state = torch.get_rng_state()
    first, second = (torch.Generator(A.device).manual_seed(1) for _ in range(2))
    draws = [tensors.select_pivots(A, 9, rng=rng).tolist() for rng in (first, second, first, None)]
    assert draws[0] == draws[1] != draws[2] != draws[3]
    assert_array_equal(state, torch.get_rng_state())


@sides.among("torch-rounds", "torch-gpu")
def test_no_operation_reads_a_value_behind_the_frameworks_back(side):
    class Reads(torch.utils._python_dispatch.TorchDispatchMode):
        def __torch_dispatch__(self, operator, types, arguments=(), options=None):
            names.add(operator.name())
            return operator(*arguments, **options or {})

    names = set()
    A = tensors.KernelMatrix(
        side.given(np.random.default_rng(0).normal(size=(900, 5))), bandwidth=2.0
    )
    with Reads():
        side.tensors(A, 100, rule="greedy", rtol=1e-9, shift=0.1, weights=np.ones(900), rng=0)
    assert "aten::bmm" in names
    assert not names & {"aten::_local_scalar_dense", "aten::nonzero", "aten::is_nonzero"}


def test_the_main_functions_point_here():
    for call in (rpcfast.KernelMatrix, lambda A: rpcfast.rpcholesky(A, 2)):
        for A in (torch.eye(3, requires_grad=True), torch.eye(3, device="meta")):
            with pytest.raises(TypeError, match=r"rpcfast\.tensors"):
                call(A)


@pytest.mark.parametrize("form", ["array", "function"])
@pytest.mark.parametrize("offset, tolerance", [(0, 0.02), (10, 0.1)])
def test_gradients_do_not_magnify_the_noise_of_an_expansion(form, offset, tolerance):
    P = torch.randn(500, 2, generator=torch.Generator().manual_seed(0)) + offset
    y = torch.sin(2 * (P[:, 0] - offset)).double()
    sigma = torch.tensor(1.0, requires_grad=True)

    def slope(K):
        covariance = K.double() + 0.01 * torch.eye(500)
        return torch.autograd.grad(
            covariance.logdet() + y @ torch.linalg.solve(covariance, y), sigma
        )[0]

    def gaussian(a, b):
        return torch.exp(-torch.cdist(a / sigma, b / sigma).square() / 2)

    expected = slope(gaussian(P.double(), P.double()))
    for seed in range(8):
        A = gaussian(P, P) if form == "array" else tensors.KernelMatrix(P, gaussian)
        F = tensors.rpcholesky(A, 100, rng=seed).factor.double()
        assert_allclose(slope(F @ F.T), expected, rtol=tolerance)


@pytest.mark.parametrize("dim, offset, power", [(8, 0, 1), (32, 0, 1), (2, 30, 2)])
def test_the_rounding_of_cdist_is_borne(dim, offset, power):
    P = torch.randn(500, dim, generator=torch.Generator().manual_seed(0)) + offset

    def kernel(a, b):
        return torch.exp(-(torch.cdist(a, b) ** power) / 2)

    for seed in range(8):
        F, S, rank, _, _ = tensors.rpcholesky(tensors.KernelMatrix(P, kernel), 100, rng=seed)
        assert rank > 30
        assert_allclose(F @ F[S[:rank]].T, kernel(P.double(), P[S[:rank]].double()), atol=3e-3)


def test_a_function_under_autocast_or_with_weights_in_half_precision():
    P = torch.randn(200, 12, generator=torch.Generator().manual_seed(0))
    with torch.autocast("cpu", torch.bfloat16):
        A = tensors.KernelMatrix(P, lambda a, b: a @ b.mT, diagonal=lambda x: (x @ x.mT).diagonal())
        assert tensors.rpcholesky(A, 20, rng=0).trace_error < 1e-5
    W = P[:12, :4].bfloat16()
    A = tensors.KernelMatrix(P.bfloat16(), lambda a, b: (a @ W) @ (b @ W).mT)
    assert tensors.rpcholesky(A, 20, rng=0).trace_error < 0.02


@pytest.mark.parametrize(
    "choice",
    [
        "torch.set_float32_matmul_precision('high')",
        "torch.backends.cuda.matmul.allow_tf32 = True",
        "torch.backends.cuda.matmul.fp32_precision = 'tf32'",
        "torch.backends.fp32_precision = 'tf32'",
    ],
)
def test_overlapping_calls_keep_tf32_off_and_leave_the_setting_as_it_was(choice):
    def read():
        return [part.matmul.fp32_precision for part in (torch.backends.cuda, torch.backends.mkldnn)]

    framework = sides.side("torch").framework()
    try:
        exec(choice)
        before = read()
        first, second = framework.precisely(), framework.precisely()
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert not torch.backends.cuda.matmul.allow_tf32
        assert read() == before != ["ieee"] * 2
        torch.backends.fp32_precision = "ieee"
        assert (read()[0] == "ieee") == ("backends.fp32" in choice)
    finally:
        torch.set_float32_matmul_precision("highest")
        for part in (torch.backends, torch.backends.cuda.matmul, torch.backends.mkldnn.matmul):
            part.fp32_precision = "none"


def test_a_tensor_in_a_kernel_object_is_not_cut_off_from_its_gradient():
    with pytest.raises(TypeError, match="KernelMatrix's X and bandwidth"):
        kernels.Matern(torch.tensor(1.0, requires_grad=True))


@sides.among(*sides.TORCH)
@pytest.mark.parametrize("reentrant", [False, True])
def test_a_checkpoint_has_the_plain_gradient_or_is_refused(side, reentrant):
    from torch.utils.checkpoint import checkpoint

    def gradient(rule, rng, is_checkpointed):
        def loss(points):
            A = tensors.KernelMatrix(points, bandwidth=2.0)
            return tensors.pivoted_cholesky(A, 5, rule=rule, rng=rng).trace_error.sum()

        (given,) = leaves(side, X)
        value = checkpoint(loss, given, use_reentrant=reentrant) if is_checkpointed else loss(given)
        value.backward()
        return given.grad.cpu()

    for rule, rng in [("rpcholesky", 3), ("greedy", None), ("greedy", 3)]:
        assert_allclose(gradient(rule, rng, True), gradient(rule, rng, False), atol=1e-14)
    restored = [gradient("rpcholesky", torch.manual_seed(0), flag) for flag in (True, False)]
    assert_allclose(*restored, atol=1e-14)
    for rng in (None, np.random.default_rng(0), torch.Generator()):
        with pytest.raises(ValueError, match="Pass an integer seed"):
            gradient("rpcholesky", rng, True)
