"""Wrapped kernels inside GPyTorch's compositions, beside the same ones unwrapped."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rpcfast

with warnings.catch_warnings(action="ignore"):
    gpytorch = pytest.importorskip("gpytorch")
    import torch
    from gpytorch import kernels as g

    from rpcfast.gpytorch import PreconditionedKernel, inducing_points, kernel_matrix

X = torch.tensor(np.random.default_rng(0).normal(size=(900, 3)))
TWO = torch.Size([2])
COMPOSITIONS = {
    "product": lambda w: w(g.MaternKernel()) * g.LinearKernel(),
    "product, second": lambda w: g.LinearKernel() * w(g.MaternKernel()),
    "product of two": lambda w: w(g.MaternKernel()) * w(g.RBFKernel(active_dims=[1])),
    "product of a scale": lambda w: g.ScaleKernel(w(g.MaternKernel())) * g.LinearKernel(),
    "sum": lambda w: w(g.MaternKernel()) + g.LinearKernel(),
    "whole sum": lambda w: w(g.MaternKernel() + g.LinearKernel()),
    "whole sum in a product": lambda w: w(g.MaternKernel() + g.LinearKernel()) * g.RBFKernel(),
    "scale": lambda w: g.ScaleKernel(w(g.RQKernel(active_dims=[2, 0]))),
    "batch scale": lambda w: g.ScaleKernel(w(g.RBFKernel()), batch_shape=TWO),
    "batch": lambda w: w(g.ScaleKernel(g.RBFKernel(batch_shape=TWO), batch_shape=TWO)),
    "multitask": lambda w: w(g.MultitaskKernel(g.RBFKernel(), 2)),
    "inside multitask": lambda w: g.MultitaskKernel(w(g.RBFKernel()), 2),
    "coregional": lambda w: w(g.LCMKernel([g.RBFKernel(), g.MaternKernel()], 2)),
}


def both(make):
    for wrap in (PreconditionedKernel, lambda kernel: kernel):
        torch.manual_seed(0)
        yield make(wrap).double()


def gradients(value, *modules):
    parameters = [p for module in modules for p in module.parameters()]
    slopes = torch.autograd.grad(value, parameters)
    return np.hstack([value.item(), *(slope.numpy().ravel() for slope in slopes)])


@pytest.mark.parametrize("name", COMPOSITIONS)
def test_entries_and_their_gradients(name):
    ours, theirs = modules = list(both(COMPOSITIONS[name]))
    blocks = [module(X).to_dense() for module in modules]
    assert_allclose(*(block.detach() for block in blocks), atol=1e-12)
    weights = torch.rand_like(blocks[0])
    found = gradients((blocks[0] * weights).sum(), ours)
    assert_allclose(found, gradients((blocks[1] * weights).sum(), theirs), rtol=1e-9, atol=1e-7)


@pytest.mark.parametrize("name", ["multitask", "inside multitask", "coregional"])
def test_the_gradient_of_each_tasks_noise(name):
    found = []
    for module in both(COMPOSITIONS[name]):
        noise = gpytorch.likelihoods.MultitaskGaussianLikelihood(2).double()
        prior = gpytorch.distributions.MultitaskMultivariateNormal(0 * X[:500, :2], module(X[:500]))
        with gpytorch.settings.fast_computations(True, True, True):
            found.append(gradients(noise(prior).log_prob(X[:500, :2].sin()), noise))
    assert_allclose(*found, rtol=1e-6)


@pytest.mark.parametrize("index", [(1, 0), (2,), (slice(None), 1), (0, 1, slice(3), slice(2))])
def test_a_batch_is_indexed_as_unwrapped(index):
    def make(wrap):
        kernel = g.RBFKernel(batch_shape=TWO)
        kernel.lengthscale = torch.tensor([1.0, 3.0])
        return wrap(kernel)

    points = X[:120].view(3, 2, 20, 3)
    assert_allclose(*(module(points)[index].to_dense().detach() for module in both(make)))


def test_a_scale_near_underflow_is_left_to_gpytorch():
    kernel = g.ScaleKernel(g.RBFKernel())
    kernel.outputscale = 1e-35
    ours, theirs = (
        module(X[:50].float()).evaluate_kernel().pivoted_cholesky(rank=5).detach()
        for module in (PreconditionedKernel(kernel), kernel)
    )
    assert_array_equal(ours, theirs)


def test_active_dims_survive_threads(small_jobs):
    module, v = g.PiecewisePolynomialKernel(active_dims=[2]).double(), np.ones(len(X))
    A, expected = kernel_matrix(module, X), module(X).to_dense().detach().numpy() @ v
    for _ in range(3):
        assert_allclose(A.extend(v, X.numpy(), n_threads=4), expected, rtol=1e-6)
    one, four = (rpcfast.rpcholesky(A, 20, rng=0, n_threads=n).pivots for n in (1, 4))
    assert_array_equal(one, four)


@pytest.mark.filterwarnings("ignore::UserWarning:linear_operator")
def test_a_grid_that_moves_gives_inducing_points_and_stays_as_it_was():
    module = g.GridInterpolationKernel(g.RBFKernel(), 40, num_dims=1).double()
    before = {name: value.clone() for name, value in module.state_dict().items()}
    assert len(inducing_points(module, X[:, :1], 10, rng=0).unique()) == 10
    assert all(torch.equal(value, before[name]) for name, value in module.state_dict().items())
    found = kernel_matrix(module, X[:, :1]).block([0, 1], [2])
    assert_allclose(found, module(X[:, :1]).to_dense().detach()[:2, 2:3], rtol=1e-9)
