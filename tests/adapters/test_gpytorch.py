"""The adapter beside GPyTorch's own entries, and beside its dense Cholesky path."""

import copy
import doctest
import inspect
import warnings

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rpcfast

with warnings.catch_warnings(action="ignore"):
    gpytorch = pytest.importorskip("gpytorch")
    import torch
    from gpytorch import kernels as g

    from rpcfast.gpytorch import PreconditionedKernel, inducing_points, kernel_matrix

X = torch.tensor(np.random.default_rng(0).normal(size=(400, 4)))
Y = X[:, 0].sin() + 0.1 * torch.tensor(np.random.default_rng(1).normal(size=400))
TWO = torch.Size([2])


def shaken(module):
    generator = np.random.default_rng(0)
    for parameter in module.double().parameters():
        parameter.data += torch.tensor(generator.uniform(0, 2, parameter.shape))
    return module


class Doubled(g.RBFKernel):
    def forward(self, *points, **options):
        return 2 * super().forward(*points, **options)


def native(**batch):
    return [
        g.RBFKernel(**batch),
        g.RBFKernel(ard_num_dims=2, active_dims=[3, 1], **batch),
        *(g.MaternKernel(nu, ard_num_dims=4, **batch) for nu in (0.5, 1.5, 2.5)),
        g.RQKernel(ard_num_dims=4, **batch),
        g.PeriodicKernel(**batch),
        g.PeriodicKernel(ard_num_dims=2, active_dims=[0, 2], **batch),
        g.LinearKernel(**batch),
        g.LinearKernel(ard_num_dims=4, **batch),
        g.PolynomialKernel(3, **batch),
        g.ScaleKernel(g.RBFKernel(active_dims=[2, 1]), **batch),
        g.ScaleKernel(g.RQKernel(active_dims=[1]) + g.RBFKernel(**batch), active_dims=[3, 0]),
        g.MaternKernel(active_dims=[0]) * (g.ScaleKernel(g.RBFKernel(**batch)) + g.RQKernel()),
        PreconditionedKernel(g.ScaleKernel(g.MaternKernel(active_dims=[1, 2], **batch))),
    ]


def called(**batch):
    return [Doubled(**batch), g.RBFKernel() + g.PiecewisePolynomialKernel(**batch)]


def dense(module, points):
    return module(points).to_dense().detach().numpy()


@pytest.mark.parametrize(
    "module, runs_natively", [(m, True) for m in native()] + [(m, False) for m in called()]
)
@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
def test_entries(module, runs_natively, dtype):
    module = shaken(copy.deepcopy(module))
    expected = dense(module, X[:50])
    A = kernel_matrix(module.to(dtype), X[:50].to(dtype).requires_grad_())
    assert A._kernel.native == runs_natively
    assert A.dtype.itemsize == dtype.itemsize
    tolerance = (1e-7 if dtype == torch.float64 else 2e-5) * expected.max()  # GPyTorch's own error
    assert_allclose(A.block(slice(None), slice(None)), expected, atol=tolerance)


@pytest.mark.parametrize("module", native(batch_shape=TWO) + called(batch_shape=TWO))
def test_each_element_of_a_batch_gets_its_own_oracles_points(module):
    module, points = shaken(module), torch.stack([X[:60], X[60:120], X[120:180]])[:, None]
    weights = torch.linspace(0, 1, 60)
    found = inducing_points(module, points, 4, weights=weights, rng=5)
    assert found.shape == (3, 2, 4, 4)
    for i, j in np.ndindex(3, 2):
        A = dense(module, points[i, 0])[j]
        rows = oracles.race(A, 4, 5, weights.numpy(), member=2 * i + j)[0]
        assert_array_equal(found[i, j], points[i, 0, rows])
    with pytest.raises(ValueError, match=r"batch shape \(2,\)"):
        kernel_matrix(module, X)


def test_the_count_is_kept_when_the_rank_runs_out():
    points = X[:30].float().repeat(5, 1).requires_grad_()
    found = inducing_points(g.LinearKernel(), points, 30, rng=0)
    assert (found.dtype, found.requires_grad, len(found.unique(dim=0))) == (
        torch.float32,
        False,
        30,
    )
    assert len(inducing_points(g.RBFKernel(), points, 40, weights=np.zeros(150))) == 40
    assert inducing_points(g.RBFKernel(), X[:7, 0], 99).shape == (7, 1)


class Model(gpytorch.models.ExactGP):
    def __init__(self, kernel, points, y):
        super().__init__(points, y, gpytorch.likelihoods.GaussianLikelihood())
        self.kernel = kernel

    def forward(self, x):
        return gpytorch.distributions.MultivariateNormal(0 * x[..., 0], self.kernel(x))


def step(model):
    model.zero_grad()
    likelihood = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
    loss = -likelihood(model(*model.train_inputs), model.train_targets).sum()
    loss.backward()
    return np.hstack([loss.item(), *(p.grad.numpy().ravel() for p in model.parameters())])


@pytest.mark.parametrize(
    "make, batch, dtype",
    [
        (lambda wrap: wrap(g.ScaleKernel(g.MaternKernel(ard_num_dims=2))), (), torch.float64),
        (lambda wrap: g.ScaleKernel(wrap(g.RBFKernel())), (), torch.float32),
        (lambda wrap: wrap(Doubled()), (), torch.float64),
        (lambda wrap: wrap(g.ScaleKernel(g.RQKernel(batch_shape=TWO))), (2,), torch.float64),
    ],
)
def test_training_follows_the_dense_cholesky_path(make, batch, dtype, monkeypatch):
    calls, select = [], rpcfast.tensors.rpcholesky
    monkeypatch.setattr(
        "rpcfast.tensors.rpcholesky",
        lambda *a, **k: calls.append(1) or select(*a, **k),
    )
    data = X[:, :2].expand(*batch, -1, -1).to(dtype), Y.expand(*batch, -1).to(dtype)
    ours, plain = (
        Model(make(wrap), *data).to(dtype)
        for wrap in (lambda k: PreconditionedKernel(k, rng=0), lambda k: k)
    )
    optimizer, settings = torch.optim.Adam(ours.parameters(), lr=0.2), gpytorch.settings
    torch.manual_seed(0)
    for _ in range(4):
        for source, target in zip(ours.parameters(), plain.parameters(), strict=True):
            target.data.copy_(source.data)
        with (
            settings.fast_computations(True, True, True),  # importing BoTorch turns them off
            settings.max_cholesky_size(0),
            settings.min_preconditioning_size(0),
            settings.max_preconditioner_size(200),
            settings.cg_tolerance(1e-4),
        ):
            found = step(ours)
        assert_allclose(found, step(plain), atol=2e-3)
        optimizer.step()
    assert len(calls) == 4  # whatever the batch
    copy.deepcopy(ours.kernel)
    plain.load_state_dict(dict(zip(plain.state_dict(), ours.state_dict().values(), strict=True)))
    with torch.no_grad():
        means = [model.eval()(data[0][..., :9, :] + 0.1).mean for model in (ours, plain)]
    assert_allclose(*means, atol=1e-4)


@pytest.mark.parametrize("batch", [(), (2,)])
def test_the_inverse_stays_positive_in_single_precision(batch):
    kernel = PreconditionedKernel(g.RBFKernel(), rng=0)
    points = X[:, :2].float().expand(*batch, -1, -1) / 30
    noise = torch.linspace(1e-5, 2e-5, 400).expand(*batch, -1)
    with torch.no_grad(), gpytorch.settings.min_preconditioning_size(0):
        operator = kernel(points).add_diagonal(noise).evaluate_kernel()
        inverse, whole, logdet = operator._preconditioner()
    F = whole.linear_ops[0].root.to_dense()
    P = F.double() @ F.double().mT + noise.double().diag_embed()
    leading = F[..., :1]
    assert_allclose(logdet, P.logdet(), rtol=1e-6)
    assert_allclose(
        leading.mT @ inverse(leading),
        leading.double().mT @ torch.linalg.solve(P, leading.double()),
        rtol=1e-4,
    )


def test_the_factor_is_nystroms_on_its_pivots():
    module = PreconditionedKernel(shaken(g.MaternKernel()), rng=0)
    operator = module(X).evaluate_kernel()
    F, order = operator.pivoted_cholesky(30, return_pivots=True)
    assert sorted(order.tolist()) == list(range(400))
    assert_allclose(
        (F @ F.mT).detach(), oracles.nystrom(dense(module, X), order[:30].numpy()), atol=1e-10
    )
    F = operator.pivoted_cholesky(400, error_tol=20.0).detach()
    assert 400 - F.square().sum() <= 20 < 400 - F[:, :-1].square().sum()


@pytest.mark.parametrize("batch", [(), (2,)])
def test_an_operator_that_is_not_dense_has_the_factor_and_gradients_of_a_dense_one(batch):
    module = shaken(g.MaternKernel(batch_shape=torch.Size(batch)) + g.LinearKernel())
    operator = PreconditionedKernel(module, rng=0)(X).evaluate_kernel()
    assert type(operator).__name__ == "_Lazy"
    ours = operator.pivoted_cholesky(30)
    theirs = rpcfast.tensors.rpcholesky(module(X).to_dense(), 30, rng=operator._seed).factor
    assert_allclose(ours.detach(), theirs.detach(), atol=1e-9)
    slopes = [torch.autograd.grad(F.sin().sum(), [*module.parameters()]) for F in (ours, theirs)]
    for one, other in zip(*slopes, strict=True):
        assert_allclose(one, other, rtol=1e-7)


def test_rows_of_no_weight_come_only_when_the_others_have_run_out():
    weights = torch.arange(400) < 5
    found = inducing_points(g.MaternKernel(), X, 20, weights=weights, rng=0)
    assert_array_equal(found[:5].unique(dim=0), X[:5].unique(dim=0))
    assert len(found.unique(dim=0)) == 20


@pytest.mark.gpu
@pytest.mark.parametrize("module", native(batch_shape=TWO) + called(batch_shape=TWO))
def test_a_model_on_a_gpu_stays_there_and_gets_the_same_pivots(module):
    found = []
    for device in ("cpu", "cuda"):
        kernel = PreconditionedKernel(shaken(copy.deepcopy(module)).to(device), rng=0)
        points = inducing_points(kernel.base_kernel, X.to(device), 4, rng=0)
        F = kernel(X.to(device)).evaluate_kernel().pivoted_cholesky(4)
        assert points.device.type == F.device.type == device
        found.append([points.cpu(), F.detach().cpu()])
    assert_array_equal(found[0][0], found[1][0])
    assert_allclose(found[0][1], found[1][1], atol=1e-6)


@pytest.mark.parametrize("name", rpcfast.gpytorch.__all__)
def test_docstrings(name):
    text = inspect.getdoc(getattr(rpcfast.gpytorch, name))
    parsed = doctest.DocTestParser().get_doctest(text, {"rpcfast": rpcfast}, name, "", 0)
    assert tuple(doctest.DocTestRunner().run(parsed))[:2] == (0, len(parsed.examples))
