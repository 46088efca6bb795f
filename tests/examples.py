"""One small result of every kind. `python tests/examples.py FOLDER` saves them, with what each
predicts, which is how the files of a new format version are made."""

import sys
from pathlib import Path

import numpy as np
import scipy.sparse

import rpcfast
from rpcfast import kernels

X = np.sin(np.arange(60.0) ** 2).reshape(20, 3)
WIDE = scipy.sparse.csr_array(scipy.sparse.hstack([X, scipy.sparse.csr_array((20, 3000))]))
GRAM = X @ X.T
FORMULA = 2 * kernels.Periodic(3.0, columns=[1]) * (
    kernels.Cosine() + 1
) + kernels.RationalQuadratic([1, 2, 3])


def squared(P, Q):
    return (1 + P @ Q.T) ** 2


class Frame:
    """The least that passes for a data frame, where pandas is not installed."""

    def __init__(self, columns):
        self.columns, self.dtypes = list(columns), [X.dtype] * 3

    def __getitem__(self, columns):
        return Frame(columns)

    def to_numpy(self):
        return X[:, ["abc".index(name) for name in self.columns]]


def results():
    """By name: the result, and points that it can take."""
    A = rpcfast.KernelMatrix(X, "matern", nu=2.5, bandwidth=[2.0, 3.0, 4.0])
    single = rpcfast.KernelMatrix(
        (X + 1j * X[::-1]).astype("F"), "polynomial", degree=2, offset=0.5
    )
    approx, fixed = rpcfast.rpcholesky(A, 5, rng=0), {"noise": 0.1, "optimize": False, "rng": 0}
    shifted = kernels.Polynomial(2.0, origin=[1, 2, 3])
    noises = 1.1 + X[:, 0]
    return {
        "approximation": (approx, X),
        "selection": (rpcfast.select_pivots(single, 4, rng=0), X),
        "empty": (rpcfast.rpcholesky(A, 0), X),
        "sparse": (rpcfast.select_pivots(rpcfast.KernelMatrix(WIDE, "laplace"), 4, rng=0), WIDE),
        "explicit": (rpcfast.rpcholesky(GRAM, 2, method="simple", rng=0), GRAM),
        "callable": (rpcfast.select_pivots(rpcfast.KernelMatrix(X, squared), 4, rng=0), X),
        "eigenpairs": (approx.eigh(), None),
        "qr": (rpcfast.rpqr(X, 2, rng=0), None),
        "fourier": (rpcfast.random_fourier_features(A, 5, rng=0), X),
        "ridge": (rpcfast.kernel_ridge(A, X[:, 0], 5, ridge=0.1, rng=0), X),
        "ridge_list": (
            rpcfast.kernel_ridge(A, 1j * X, 5, ridge=[0.1, 1], fit_intercept=True, rng=0),
            X,
        ),
        "formula": (rpcfast.select_pivots(rpcfast.KernelMatrix(X, FORMULA), 4, rng=0), X),
        "iterative": (rpcfast.kernel_ridge(A, X, 5, ridge=0.1, solver="iterative", rng=0), X),
        "process": (rpcfast.gaussian_process(A, X, 5, noise=0.1, optimize=False, rng=0), X),
        "exact_process": (rpcfast.gaussian_process(A, X[:, 0] + X[::-1, 1], 20, rng=0), X),
        "neighbor_process": (rpcfast.gaussian_process(A, X, 5, neighbors=4, **fixed), X + 0.1),
        "sparse_neighbors": (
            rpcfast.gaussian_process(rpcfast.KernelMatrix(WIDE), X[:, 0], 3, neighbors=4, **fixed),
            WIDE,
        ),
        "named": (
            rpcfast.select_pivots(rpcfast.KernelMatrix(Frame("abc"), shifted), 3, rng=0),
            Frame("cab"),
        ),
        "solution": (rpcfast.kernel_solve(A, X[:, 0], 0.1, rank=5, rng=0), None),
        "clustering": (rpcfast.spectral_clustering(A, 2, 6, rng=0), X),
        "pca": (rpcfast.kernel_pca(A, 2, 5, rng=0), X),
        "steered": (rpcfast.rpcholesky(A, 6, start=[3], weights=noises, shift=noises, rng=0), X),
        "single_ridge": (
            rpcfast.kernel_ridge(rpcfast.KernelMatrix(X.astype("f")), X[:, 0], 5, ridge=0.1, rng=0),
            X,
        ),
        "cosine_pca": (rpcfast.kernel_pca(rpcfast.KernelMatrix(X + 1e6, "cosine"), 2, 5, rng=0), X),
        "noisy_process": (rpcfast.gaussian_process(A, X, 5, **fixed | {"noise": 1.1 + X}), X),
        "quadrature": (rpcfast.kernel_quadrature(A, 5, rng=0), None),
    }


def contents(result, points):
    """Everything that a user can get out of a result."""
    values = {name: getattr(result, name) for name in dir(result) if not name.startswith("_")}
    for name in values.keys() & {"transform", "predict"}:
        values[name] = values[name](points)
    if "dtype" in values:
        values["dtype"] = result.dtype.name
    if "kernel" in values:
        values["kernel"], values["std"] = repr(result.kernel), result.predict(points, True)[1]
    return {
        name: value.toarray()[:, :5] if scipy.sparse.issparse(value) else np.asarray(value)
        for name, value in values.items()
        if value is not None and not callable(value)
    }


def load(path, name):
    return rpcfast.load(path, **({"kernel": squared} if name == "callable" else {}))


if __name__ == "__main__":
    folder, expected = Path(sys.argv[1]), {}
    for name, (result, points) in results().items():
        rpcfast.save(result, folder / f"{name}.npz")
        expected |= {f"{name}.{key}": value for key, value in contents(result, points).items()}
    np.savez_compressed(folder / "expected.npz", **expected)
