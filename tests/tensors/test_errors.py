"""A bad member gets the main functions' error, with its index; and little crosses to the host."""

import re

import numpy as np
import oracles
import pytest
import sides

import rpcfast
from rpcfast import kernels, tensors

X = np.abs(np.random.default_rng(0).normal(size=(2, 3, 40, 3)))
STACK = np.array([[oracles.dense_kernel(P) for P in row] for row in X])


def changed(array, place, value):
    array = array.copy()
    array[(1, 2, *place)] = value
    return array


ONES = np.ones((2, 3, 40))
NOT_PSD = (rpcfast.NotPSDError, "not (Hermitian )?positive semidefinite")
SKEWED = STACK[1, 2] + 0.1 * np.tri(40)
BAD = {
    "NaN point": (changed(X, (7, 1), np.nan), "gaussian", {}, ValueError, "NaN at row 7, column 1"),
    "inf point": (changed(X, (7, 1), np.inf), "linear", {}, ValueError, "inf at row 7, column 1"),
    "negative": (
        changed(X, (7, 1), -1),
        kernels.Chi2(),
        {},
        ValueError,
        "negative value -1 at row 7",
    ),
    "overflow": (
        changed(X, (7, 1), 1e200),
        "linear",
        {},
        ValueError,
        "inf in the diagonal, at row 7",
    ),
    "NaN diagonal": (changed(STACK, (4, 4), np.nan), None, {}, ValueError, "NaN in the diagonal"),
    "NaN entries": (
        changed(STACK, (), np.where(np.eye(40), 1, np.nan)),
        None,
        {},
        ValueError,
        "NaN",
    ),
    "negative diagonal": (changed(STACK, (4, 4), -1), None, {}, *NOT_PSD),
    "indefinite": (changed(STACK, (), 2 - STACK[1, 2]), None, {}, *NOT_PSD),
    "distances": (changed(STACK, (), 1 - STACK[1, 2]), None, {}, *NOT_PSD),
    "asymmetric": (changed(STACK, (), SKEWED), None, {}, ValueError, "not symmetric"),
    "tiny": (changed(STACK, (), 1e-300 * STACK[1, 2]), None, {}, ValueError, "Rescale A"),
    "weights": (STACK, None, {"weights": changed(ONES, (5,), -1)}, ValueError, "weights.*row 5"),
    "NaN weights": (STACK, None, {"weights": changed(ONES, (5,), np.nan)}, ValueError, "weights"),
    "shift": (STACK, None, {"shift": changed(ONES, (5,), -1e-9)}, ValueError, "shift.*row 5"),
    "inf shift": (STACK, None, {"shift": changed(ONES, (5,), np.inf)}, ValueError, "shift.*row 5"),
}


@sides.among(*sides.EAGER)
@pytest.mark.parametrize("name", BAD)
@pytest.mark.parametrize("rank", [5, 30])
def test_a_bad_member_is_named(side, name, rank):
    data, kernel, options, kind, words = BAD[name]
    A = data if kernel is None else (data, kernel)
    with pytest.raises(kind, match=re.escape("In member (1, 2) of the stack: ") + ".*" + words):
        side.factor(A, rank, rng=0, **options)


@sides.among(*sides.JAX)
@pytest.mark.parametrize("name", ["NaN point", "NaN entries", "indefinite"])
def test_so_it_is_in_jax_outside_a_trace(side, name):
    test_a_bad_member_is_named(side, name, 30)


@sides.among(*sides.EAGER)
@pytest.mark.parametrize("value", [0.0, -1.0, np.nan])
def test_a_bad_bandwidth_is_named(side, value):
    bandwidth = side.given(changed(np.ones((2, 3, 1)), (0,), value))
    with pytest.raises(ValueError, match=r"member \(1, 2\).*bandwidth"):
        side.tensors(tensors.KernelMatrix(side.given(X), bandwidth=bandwidth), 5)


@sides.among("numpy", "torch")
def test_bad_arguments(side):
    P, A = side.given(X), side.given(STACK)

    def linear(a, b):
        return a @ b.mT if side.name == "torch" else a @ b.swapaxes(-1, -2)

    def factor(*arguments, **options):
        return tensors.rpcholesky(tensors.KernelMatrix(P, *arguments, **options), 5)

    calls = {
        "data points": lambda: tensors.rpcholesky(P, 5),
        "only real": lambda: tensors.rpcholesky(A * 1j, 5),
        "main functions": lambda: tensors.rpcholesky(rpcfast.KernelMatrix(X[0, 0]), 5),
        "rank must be": lambda: tensors.rpcholesky(A, 2.5),
        "rule='uniform'": lambda: tensors.select_pivots(A, 5, rule="uniform"),
        "each member": lambda: tensors.rpcholesky(A, 5, shift=np.ones((2, 3))),
        "do not broadcast": lambda: tensors.rpcholesky(A, 5, weights=np.ones((4, 40))),
        "rng must be": lambda: tensors.rpcholesky(A, 5, rng="a"),
        "is not known": lambda: factor("rbf"),
        "reads 3 columns": lambda: factor(bandwidth=[1, 2]),
        "no effect on the kernel": lambda: factor("linear", bandwidth=2.0),
        "no effect on the kernel Gaussian": lambda: factor(kernels.Gaussian(1.0), bandwidth=2.0),
        "no effect on a callable": lambda: factor(linear, bandwidth=2.0),
        "only for a kernel that": lambda: factor(diagonal=1.0),
        "whole block": lambda: factor(lambda a, b: linear(b, a)),
        "Check diagonal=": lambda: factor(lambda a, b: linear(a, b) + 1, diagonal=50.0),
        "out of range": lambda: factor(kernels.Gaussian(1.0, columns=[5])),
    }
    for words, call in calls.items():
        with pytest.raises((TypeError, ValueError), match=words):
            call()


def test_the_main_functions_point_here():
    for call in (lambda: rpcfast.rpcholesky(STACK, 5), lambda: rpcfast.KernelMatrix(X)):
        with pytest.raises(ValueError, match=r"rpcfast\.tensors"):
            call()
    A = tensors.KernelMatrix(X[0, 0])
    for given in (A, tensors.rpcholesky(A, 2, rng=0)):
        with pytest.raises(TypeError, match=r"belongs to rpcfast\.tensors"):
            rpcfast.rpcholesky(given, 5)


@sides.among("strict", "torch-rounds", "torch-gpu", "cupy-gpu")
@pytest.mark.parametrize("rule, most", [("rpcholesky", 12), ("greedy", 60)])
def test_few_trips_and_few_bytes_go_to_the_host(side, rule, most):
    size, dim, rank = 4000, 100, 1000
    generator = np.random.default_rng(0)
    P = (generator.normal(size=(size, 6)) @ generator.normal(size=(6, dim))).astype("f")
    framework = side.framework()
    down, up = [], []
    fetch, send = framework.to_numpy, framework.asarray
    framework.to_numpy = lambda array: down.append(fetch(array)) or down[-1]
    framework.asarray = lambda a, *rest: (
        up.append(np.size(a) if type(a) is np.ndarray else 0) or send(a, *rest)
    )
    A = tensors.KernelMatrix(side.given(P), kernels.Matern(20.0))
    found = side.tensors(A, rank, rule=rule, rng=0, framework=framework)
    assert side.back(found.rank) == rank
    assert 2 < len(down) <= most
    assert max(*up, *map(np.size, down)) < size * dim
    assert sum(up) + sum(map(np.size, down)) < most * 520**2


@sides.among(*sides.EAGER)
def test_the_ends_of_the_range_in_single_precision(side):
    A = STACK[0, 0].astype("f") + np.eye(40, dtype="f")
    weights = np.where(np.arange(40) < 5, 1, 1e-42)
    found = side.factor(A, 30, weights=weights, rng=0)
    assert (found.rank, set(found.pivots[:5])) == (30, set(range(5)))
    if side.framework().is_host:  # which sums in double precision
        assert side.factor(1e37 * A, 30, rtol=0.5, rng=0).rank > 0
    else:
        with pytest.raises(ValueError, match="Rescale A"):
            side.factor(1e37 * A, 30, rtol=0.5, rng=0)
