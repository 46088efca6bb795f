"""Each kernel object beside its definition in NumPy. Add a row for a new kernel."""

import numpy as np
from oracles import dense_kernel

from rpcfast import kernels as k

SIGMA = np.array([1.5, 2.0, 0.9, 3.0])


def differences(X, Y):
    return X[:, None] - Y


def quotient(top, bottom, otherwise):
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), otherwise)


def rational(X, Y, sigma, alpha):
    return (1 + ((differences(X, Y) / sigma) ** 2).sum(2) / (2 * alpha)) ** -alpha


def periodic(X, Y, period, sigma):
    return np.exp(-2 * ((np.sin(np.pi * differences(X, Y) / period) / sigma) ** 2).sum(2))


def chi2(X, Y, sigma):
    return np.exp(-(quotient(differences(X, Y) ** 2, X[:, None] + Y, 0) / sigma).sum(2))


def cosine(X, Y):
    lengths = np.outer(np.linalg.norm(X, axis=1), np.linalg.norm(Y, axis=1))
    return quotient(X @ Y.conj().T, lengths, 0)


def tanimoto(X, Y):
    return quotient(X @ Y.T, (X**2).sum(1)[:, None] + (Y**2).sum(1) - X @ Y.T, 1)


def on(columns, function, *parameters):
    return lambda X, Y: function(X[:, columns], Y[:, columns], *parameters)


ALL, FOUR = slice(None), [0, 1, 2, 3]
#: For points that are not negative and have four columns or more.
FORMULAS = {
    "gaussian": (k.Gaussian(2.0), on(ALL, dense_kernel, "gaussian", 2.0)),
    "laplace": (k.Laplace(SIGMA, columns=FOUR), on(FOUR, dense_kernel, "laplace", SIGMA)),
    "matern": (k.Matern(2.0, nu=0.5), on(ALL, dense_kernel, "matern", 2.0, 0.5)),
    "linear": (k.Linear(columns=[3, -3]), on([3, -3], dense_kernel, "linear")),
    "polynomial": (k.Polynomial(3.0, 2), on(ALL, dense_kernel, "polynomial", 3.0, 1.5, 2)),
    "rational": (k.RationalQuadratic(1.5, 0.7), on(ALL, rational, 1.5, 0.7)),
    "periodic": (k.Periodic([2, 3], 1.5, columns=[2, 0]), on([2, 0], periodic, [2, 3], 1.5)),
    "cosine": (k.Cosine(), cosine),
    "tanimoto": (k.Tanimoto(), tanimoto),
    "chi2": (k.Chi2(4.0), on(ALL, chi2, 4.0)),
    "shared": (
        2 * k.Gaussian(2.0) + k.Matern(5.0, nu=2.5) + 0.5,
        lambda X, Y: (
            2 * dense_kernel(X, Y, "gaussian", 2.0) + dense_kernel(X, Y, "matern", 5.0, 2.5) + 0.5
        ),
    ),
    "nested": (
        (k.Cosine() + 1) * (k.Periodic(2.5, columns=1) + 3 * k.Chi2(SIGMA, columns=FOUR)),
        lambda X, Y: (
            (cosine(X, Y) + 1) * (on([1], periodic, 2.5, 1)(X, Y) + 3 * on(FOUR, chi2, SIGMA)(X, Y))
        ),
    ),
}


def points(count, dim, seed=0):
    """Not negative, with zeros, a zero row and a repeated row."""
    generator = np.random.default_rng(seed)
    X = generator.exponential(size=(count, dim)) * (generator.random((count, dim)) < 0.7)
    X[3], X[5] = 0, X[4]
    return (X * (4 / dim) ** 0.5).astype("f").astype(float)
