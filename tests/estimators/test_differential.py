"""Awkward small problems, with no more rows than the rank, beside scikit-learn in double precision.

Its own rounding sets the standard: we may differ from it by a multiple of how far it moves when
its kernel matrix is disturbed in the last place, or when it is given the float32 data.
"""

import dataclasses

import numpy as np
import pytest
import scipy.sparse
from sklearn import cluster, decomposition, kernel_approximation, kernel_ridge
from sklearn.metrics import adjusted_rand_score
from sklearn.metrics.pairwise import pairwise_kernels

from rpcfast.sklearn import KernelPCA, KernelRidge, KernelRidgeCV, Nystroem, SpectralClustering

pytestmark = pytest.mark.filterwarnings("ignore")
seeds = pytest.mark.parametrize("seed", range(150))


@dataclasses.dataclass
class Problem:
    X: np.ndarray
    new: np.ndarray
    y: np.ndarray
    weights: np.ndarray | None
    options: dict
    form: object

    def entries(self, X):
        if self.options["kernel"] == "precomputed":
            return X.astype(float)
        named = {name: value for name, value in self.options.items() if name != "kernel"}
        X, Y = X.astype(float), self.X.astype(float)
        return pairwise_kernels(X, Y, self.options["kernel"], filter_params=True, **named)

    def disturbed(self):
        """The kernel matrices as they are, and with errors like those of rounding."""
        K, cross = self.entries(self.X), self.entries(self.new)
        size = np.sqrt(np.abs(K.diagonal())) + 1e-300
        error = 2.0**-52
        if self.options["kernel"] == "rbf":  # scikit-learn expands its distances
            error *= 1 + self.options["gamma"] * np.square(self.X.astype(float)).sum(axis=1).max()
        noise = np.random.default_rng(0).normal(size=K.shape) * error * size * size[:, None]
        return (K, cross), (K + noise + noise.T, cross * (1 + error * np.sin(cross * 1e9)))


def draw(seed, kernels=("rbf", "rbf", "laplacian", "linear", "poly", "cosine", "sigmoid")):
    rng = np.random.default_rng(seed)

    def sometimes(chance=0.3):
        return rng.random() < chance

    size, dim = rng.integers(8, 70), rng.choice([1, 2, 5, 12, 90])
    Z = rng.normal(size=(size + 6, dim)) + 4 * rng.normal(size=(3, dim))[np.arange(size + 6) % 3]
    if sometimes():
        Z[rng.random(Z.shape) < 0.5] = 0
    if sometimes():
        Z[: size // 2] = Z[rng.integers(size, size=size // 2)]
    if sometimes():
        Z[0] += 8
    y = np.sin(Z[:size, 0]) + 0.1 * rng.normal(size=size) + 5 * sometimes()
    if sometimes():
        Z *= 10.0 ** rng.uniform(-2, 2, dim)
    Z *= 10.0 ** rng.choice([0, 0, -3, 3])
    gamma = 10.0 ** rng.uniform(-2, 1) / (Z.var(axis=0).sum() + 1e-30)
    if sometimes():
        Z += Z.std() * rng.choice([10, 1000])
    kernel = str(rng.choice(kernels))
    if kernel in ("poly", "sigmoid"):
        gamma = 1 / np.square(Z).sum(axis=1).mean()
    options = {"kernel": kernel, "gamma": gamma**0.5 if kernel == "laplacian" else gamma}
    weights = rng.uniform(0, 2, size) * (np.arange(size) % 3 > 0) if sometimes() else None
    Z = Z.astype(np.float32 if sometimes() else float)
    forms = [np.asarray, np.asfortranarray, scipy.sparse.csr_matrix, scipy.sparse.csc_array]
    problem = Problem(Z[:size], Z[size:], y, weights, options, forms[rng.integers(4)])
    if sometimes():
        K, cross = (problem.entries(X).astype(Z.dtype) for X in (problem.X, problem.new))
        if sometimes():
            K = K.round(6 - int(np.log10(np.abs(K).max() + 1e-30)))
        problem = Problem(K, cross, y, weights, {"kernel": "precomputed"}, np.asarray)
    return problem


def assert_as_good(ours, reference, disturbed, dtype):
    scale = np.abs(reference).max()
    allowed = 100 * np.abs(disturbed - reference).max() + scale * max(1e-6, 8 * np.finfo(dtype).eps)
    assert ours.dtype == dtype
    assert np.abs(ours - reference).max() <= allowed


@seeds
def test_ridge(seed):
    p = draw(seed)
    alpha = 10.0 ** -(seed % 7) * np.abs(p.entries(p.X).diagonal()).mean()
    ours = KernelRidge(alpha, random_state=seed, **p.options).fit(p.form(p.X), p.y, p.weights)
    theirs = kernel_ridge.KernelRidge(alpha, kernel="precomputed")
    expected = [theirs.fit(K, p.y, p.weights).predict(cross) for K, cross in p.disturbed()]
    assert_as_good(ours.predict(p.form(p.new)), *expected, p.X.dtype)


@seeds
def test_leave_one_out(seed):
    p = draw(seed, ("rbf", "laplacian", "linear", "poly"))
    if p.options["kernel"] == "precomputed":  # noise in it is left out, which refitting keeps
        return test_leave_one_out(seed + 1000)
    alpha = 10.0 ** -(seed % 7) * p.entries(p.X).diagonal().mean()
    ours = KernelRidgeCV([alpha], random_state=seed, **p.options).fit(p.form(p.X), p.y, p.weights)
    w = np.ones(len(p.y)) if p.weights is None else p.weights

    def by_refitting(K):
        errors = []
        for j in range(len(K)):
            rest = np.flatnonzero((np.arange(len(K)) != j) & (w > 0))
            dual = np.linalg.solve(K[np.ix_(rest, rest)] + np.diag(alpha / w[rest]), p.y[rest])
            errors.append((K[j, rest] @ dual - p.y[j]) ** 2)
        return np.average(errors, weights=w)

    expected = [by_refitting(K) for K, _ in p.disturbed()]
    assert_as_good(np.float64(-ours.best_score_), *expected, np.float64)


@seeds
def test_pca(seed):
    p = draw(seed)
    theirs = decomposition.KernelPCA(2, kernel="precomputed", eigen_solver="dense")
    ours = KernelPCA(2, random_state=seed, **p.options)
    try:
        expected = [
            theirs.fit(K).transform(cross) @ theirs.transform(K).T for K, cross in p.disturbed()
        ]
    except ValueError:  # its leading eigenvalues are negative, so there is nothing to compare
        return test_pca(seed + 1000)
    embedding = ours.fit_transform(p.form(p.X))
    assert_as_good(ours.transform(p.form(p.new)) @ embedding.T, *expected, p.X.dtype)


@seeds
def test_nystroem(seed):
    p = draw(seed, ("rbf", "laplacian", "linear", "poly", "cosine"))
    if p.options["kernel"] == "precomputed":  # scikit-learn permutes its columns
        return test_nystroem(seed + 1000)
    options, K = {"n_components": len(p.X), "random_state": seed, **p.options}, p.entries(p.X)
    ours, theirs = (
        cls(**options).fit_transform(p.form(p.X)).astype(float)
        for cls in (Nystroem, kernel_approximation.Nystroem)
    )
    rounding = max(1e-9, 100 * np.finfo(p.X.dtype).eps) * K.max()
    assert np.abs(ours @ ours.T - K).max() <= 2 * np.abs(theirs @ theirs.T - K).max() + rounding


@pytest.mark.parametrize("seed", range(60))
def test_clustering(seed):
    p = draw(seed, ("rbf", "laplacian"))
    options = {"affinity" if name == "kernel" else name: value for name, value in p.options.items()}
    options["assign_labels"] = ["kmeans", "discretize", "cluster_qr"][seed % 3]
    ours, theirs = (
        cls(3, random_state=seed, **options).fit_predict(p.form(p.X))
        for cls in (SpectralClustering, cluster.SpectralClustering)
    )
    assert adjusted_rand_score(ours, theirs) == 1
