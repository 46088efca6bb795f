"""One set of tests for every approximation. Given all rows, each must be the exact process."""

from functools import cache

import numpy as np
import pytest
import scipy.sparse
import scipy.stats
from formulas import FORMULAS, points
from numpy.testing import assert_allclose

from rpcfast import KernelMatrix
from rpcfast import kernels as k
from rpcfast.gp._model import assemble
from rpcfast.gp._noise import Noise
from rpcfast.gp._problem import Problem
from rpcfast.gp.approximations._exact import Exact
from rpcfast.gp.approximations._neighbors import Neighbors, Terms
from rpcfast.gp.approximations._titsias import Titsias
from rpcfast.kernels._parameters import Derivatives, Parameters
from rpcfast.learning._pivoting import Pivoting
from rpcfast.matrices._kernel_matrix import as_matrix

X, NEW = points(110, 4), points(20, 4, seed=1)
Y = np.column_stack([np.sin(X.sum(axis=1)), X[:, 0]]) + np.random.default_rng(0).normal(
    0, 0.2, (110, 2)
)
#: From a problem, and a number of landmarks or neighbours.
APPROXIMATIONS = {
    "exact": lambda p, size: Exact(p),
    "titsias": lambda p, size: Titsias.on_pivots(p, Pivoting(size, rng=0)),
    "neighbors": lambda p, size: Neighbors(
        p,
        cache(lambda: Terms(p, len(X) if size == len(X) else 43, size, 0, False)),
        size,
        Pivoting(0),
    ),
}
#: The learned variances, and the noise's other fields.
NOISES = {
    "shared": ([0.3, 0.3], {}),
    "each output": ([0.3, 0.05], {"known": 0.01}),
    "each row": ([0.3, 0.3], {"known": X[:, 1], "weights": 1 + X[:, 2]}),
}
every_approximation = pytest.mark.parametrize("make", APPROXIMATIONS.values(), ids=APPROXIMATIONS)
every_noise = pytest.mark.parametrize("noises, fields", NOISES.values(), ids=NOISES)


def problem_for(kernel, noises, fields, Z=X, y=Y):
    problem = Problem.of(as_matrix(KernelMatrix(Z, kernel)), y, False)
    return problem.with_noise(Noise(len(y), np.array(noises), **fields))


def covariances(K, noises, fields):
    return [
        K + np.diag(np.ones(len(K)) * (s / fields.get("weights", 1) + fields.get("known", 0)))
        for s in noises
    ]


@every_approximation
@every_noise
@pytest.mark.parametrize("name", [*FORMULAS, "callable"])
def test_with_all_rows_it_is_the_dense_process(make, noises, fields, name):
    kernel, definition = FORMULAS.get(name, [FORMULAS["matern"][1]] * 2)
    evidence = make(problem := problem_for(kernel, noises, fields), len(X))
    model, rows = assemble(evidence, 1.0, True), np.arange(0, len(X), 7)
    (mean, covariance), std = model.predict(NEW, return_cov=True), model.predict(NEW, True)[1]
    held, total, across = evidence.held_out(problem, rows), 0, definition(X, NEW)
    for output, C in enumerate(covariances(definition(X, X), noises, fields)):
        y, inverse = Y[:, output], np.linalg.inv(C)
        total += scipy.stats.multivariate_normal(cov=C).logpdf(y)
        expected = definition(NEW, NEW) - across.T @ inverse @ across
        assert_allclose(mean[:, output], across.T @ inverse @ y, atol=1e-6)
        assert_allclose(covariance[:, :, output], expected, atol=1e-7)
        assert_allclose(std[:, output] ** 2, expected.diagonal(), atol=1e-7)
        assert_allclose(held.errors[:, output], (inverse @ y / inverse.diagonal())[rows], atol=1e-6)
        assert_allclose(held.variances[:, output], 1 / inverse.diagonal()[rows], rtol=1e-6)
    assert_allclose(model.log_evidence, total, rtol=1e-8)


@every_approximation
@every_noise
def test_the_curve_over_amplitude_and_noise(make, noises, fields):
    fields = {name: value for name, value in fields.items() if name != "known"}
    kernel, definition = FORMULAS["shared"]
    curve = make(problem_for(kernel, noises, fields), len(X)).curve()

    def dense(logs):
        Cs = covariances(
            np.exp(logs[0]) * definition(X, X), np.exp(logs[1]) * np.array(noises), fields
        )
        return sum(
            scipy.stats.multivariate_normal(cov=C).logpdf(y) for C, y in zip(Cs, Y.T, strict=True)
        )

    value, by_amplitude, by_noise = curve(np.e, np.array(noises))
    slopes = [(dense(h + np.eye(2)[0]) - dense(np.eye(2)[0] - h)) / 2e-5 for h in 1e-5 * np.eye(2)]
    assert_allclose([value, by_amplitude, by_noise.sum()], [dense([1, 0]), *slopes], rtol=1e-5)


SIGMA = [1.5, 2.0, 0.9, 3.0]
LEARNED = {name: 1.3 * kernel for name, (kernel, _) in FORMULAS.items()} | {
    "columns": k.Matern(SIGMA, 0.5) * k.RationalQuadratic(SIGMA, 2.0) + k.Matern(SIGMA) * 0.3,
    "powers": k.Polynomial(SIGMA, origin=0.5) * k.Gaussian(SIGMA) * k.Periodic(2.0, SIGMA),
}


@every_approximation
@pytest.mark.parametrize("name", LEARNED)
@pytest.mark.parametrize("way", ["each output", "each row", "wide"])
def test_gradients(make, name, way, instruction_set):
    (noises, fields), Z = NOISES.get(way, NOISES["shared"]), X
    if way == "wide" and name not in ("columns", "powers", "linear"):
        Z = scipy.sparse.csr_array(np.pad(X, ((0, 0), (0, 3000))))
    problem = problem_for(LEARNED[name], noises, fields, Z)
    first, parameters = make(problem, 9), Parameters(problem.matrix.kernel)

    def evidence(x):
        moved = problem.with_kernel(parameters.moved(x[:-1]))
        return first.again(moved.with_learned(np.exp(x[-1]) * problem.noise.learned))

    steps = 1e-5 * np.eye(len(parameters.vector) + 1)
    by_kernel, by_noise = evidence(0 * steps[0]).gradient(
        Derivatives(parameters, problem.matrix.kernel)
    )
    expected = [
        (evidence(h).likelihood.value - evidence(-h).likelihood.value) / 2e-5 for h in steps
    ]
    assert_allclose([*by_kernel, by_noise.sum()], expected, rtol=1e-5, atol=1e-5)


@every_approximation
@pytest.mark.parametrize("noise", [1e-30, 0.1])
def test_covariances_are_positive_semidefinite(make, noise):
    problem = problem_for(k.Gaussian(3.0), [noise], {}, y=Y[:, 0])
    model, Z = (
        assemble(make(problem, 12), 1.0, True),
        np.vstack([NEW, X[:9], NEW[:3]]),
    )
    covariance, std = model.predict(Z, return_cov=True)[1], model.predict(Z, True)[1]
    assert np.linalg.eigvalsh(covariance).min() > -1e-9
    assert_allclose(covariance.diagonal(), std**2, atol=1e-9)
