"""The allocator keeps the contract of BoTorch's own."""

import doctest
import warnings

import numpy as np
import oracles
import pytest
from numpy.testing import assert_array_equal

import rpcfast

with warnings.catch_warnings(action="ignore"):
    botorch = pytest.importorskip("botorch")
    import gpytorch
    import torch
    from botorch.models.utils.inducing_point_allocators import GreedyVarianceReduction

    from rpcfast.botorch import RPCholeskyAllocator

X = torch.tensor(np.random.default_rng(0).random((300, 2)))
Y = (6 * X[:, :1]).sin() * 1.4


@pytest.mark.parametrize(
    "inputs, kernels, given",
    [
        ((), (), ()),
        ((), (2,), ()),
        ((2,), (2,), ()),
        ((3,), (), (3,)),
        ((3, 2), (), (3, 2)),
        ((3,), (3,), (3,)),
    ],
)
def test_the_shapes_are_botorchs(inputs, kernels, given):
    points = X[: 40 * int(np.prod(inputs))].view(*inputs, 40, 2).float()
    kernel = gpytorch.kernels.MaternKernel(batch_shape=torch.Size(kernels))
    ours, theirs = (
        allocator.allocate_inducing_points(points, kernel, 6, torch.Size(given))
        for allocator in (RPCholeskyAllocator(rng=0), GreedyVarianceReduction())
    )
    assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
    for chosen, among in zip(ours.view(-1, 6, 2), points.view(-1, 40, 2), strict=False):
        assert (chosen[:, None] == among).all(2).any(1).all()


def test_the_weights_are_the_squared_quality():
    kernel = gpytorch.kernels.MaternKernel().double()
    allocator = RPCholeskyAllocator(lambda Z: Z[:, 0] - 0.5, rng=3)
    rows = oracles.race(kernel(X).to_dense().detach().numpy(), 25, 3, (X[:, 0].numpy() - 0.5) ** 2)[
        0
    ]
    assert_array_equal(allocator.allocate_inducing_points(X, kernel, 25, torch.Size()), X[rows])
    with pytest.raises(ValueError, match="a score for each"):
        RPCholeskyAllocator(lambda Z: Z).allocate_inducing_points(X, kernel, 25, torch.Size())


def trained(allocator):
    torch.manual_seed(0)
    model = botorch.models.SingleTaskVariationalGP(
        X, Y, inducing_points=20, learn_inducing_points=False, inducing_point_allocator=allocator
    )
    bound = gpytorch.mlls.VariationalELBO(model.likelihood, model.model, len(X))
    optimizer = torch.optim.Adam(model.parameters(), lr=0.1)
    for _ in range(200):
        optimizer.zero_grad()
        (-bound(model(X), Y[:, 0])).backward()
        optimizer.step()
    return model, (model.posterior(X).mean - Y).square().mean().sqrt().item()


@pytest.mark.filterwarnings("ignore::botorch.exceptions.InputDataWarning")
def test_inside_a_variational_model():
    model, error = trained(RPCholeskyAllocator(rng=0))
    assert error < 1.2 * trained(GreedyVarianceReduction())[1] < 0.3 * Y.std()
    # This copies into a parameter of 20 rows, although there are only five distinct points.
    assert len(model.init_inducing_points(X[:5].repeat(10, 1)).unique(dim=0)) == 5


@pytest.mark.filterwarnings("ignore::botorch.exceptions.InputDataWarning")
def test_docstrings():
    result = doctest.testmod(rpcfast.botorch, globs={"rpcfast": rpcfast})
    assert result.attempted > result.failed == 0


def test_paths_are_drawn_as_without_the_wrapper():
    from botorch.sampling.pathwise import draw_matheron_paths

    kernel = gpytorch.kernels.ScaleKernel(gpytorch.kernels.MaternKernel(active_dims=[0]))
    paths = []
    for module in (kernel, rpcfast.gpytorch.PreconditionedKernel(kernel, rng=0)):
        model = botorch.models.SingleTaskGP(X[:40], Y[:40], covar_module=module)
        with torch.random.fork_rng():
            torch.manual_seed(0)
            paths.append(draw_matheron_paths(model, torch.Size([3]))(X[40:60]))
    assert torch.allclose(*paths)


def test_a_kernel_on_inducing_points_in_training():
    likelihood = gpytorch.likelihoods.GaussianLikelihood()
    base = gpytorch.kernels.MaternKernel(0.5)
    kernel = gpytorch.kernels.InducingPointKernel(base, X[:30].clone(), likelihood).double()
    found = RPCholeskyAllocator(rng=0).allocate_inducing_points(X, kernel, 10, torch.Size())
    assert kernel.training
    assert not hasattr(kernel, "_cached_kernel_mat")
    expected = rpcfast.select_pivots(kernel(X).to_dense().detach().numpy(), 10, rng=0).pivots
    assert_array_equal(found, X[expected])


@pytest.mark.parametrize("device", ["cpu", pytest.param("cuda", marks=pytest.mark.gpu)])
@pytest.mark.parametrize("kind", ["MaternKernel", "PiecewisePolynomialKernel"])
def test_the_first_kernel_speaks_for_every_set_of_inputs(kind, device):
    kernel = getattr(gpytorch.kernels, kind)(batch_shape=torch.Size([2])).double()
    kernel.lengthscale = torch.tensor([0.5, 9.0])
    inputs = X.view(3, 100, 2)
    matrices = [kernel(points).to_dense()[0].detach().numpy() for points in inputs]
    allocate = RPCholeskyAllocator(rng=1).allocate_inducing_points
    found = allocate(inputs.to(device), kernel, 8, torch.Size([3]))
    assert found.device.type == device
    for at, A in enumerate(matrices):
        assert_array_equal(found[at].cpu(), inputs[at, oracles.race(A, 8, 1, member=at)[0]])
