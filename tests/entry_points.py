"""Every public way in, as tables of functions of one input, and clean data to give them."""

import numpy as np

import rpcfast
from rpcfast import KernelMatrix
from rpcfast import sklearn as estimators

# Small whole numbers, which every type holds exactly; their differences and squares wrap in uint8.
POINTS = np.random.default_rng(0).integers(0, 4, (40, 3)) * 80.0
GRAM = (POINTS / 80) @ (POINTS / 80).T + 3 * np.eye(40)
TARGETS = np.arange(40.0) % 7 + 1


def first(A):
    return np.ones(A.shape[0] if hasattr(A, "shape") else len(A))


ON_MATRICES = {
    "lazy": lambda A, k=6: rpcfast.rpcholesky(A, k, rng=0).factor,
    "simple": lambda A, k=6: rpcfast.rpcholesky(A, k, method="simple", rng=0).factor,
    "block": lambda A, k=6: rpcfast.rpcholesky(A, k, method="block", rng=0).factor,
    "select": lambda A, k=6: rpcfast.select_pivots(A, k, rng=0).cholesky,
    "gibbs": lambda A, k=6: rpcfast.pivoted_cholesky(A, k, rule="gibbs", beta=2, rng=0).factor,
    **{
        rule: lambda A, k=6, rule=rule: rpcfast.pivoted_cholesky(A, k, rule=rule, rng=0).trace_error
        for rule in ("greedy", "uniform", "leverage", "dpp")
    },
    "ridge": lambda A, k=6: rpcfast.kernel_ridge(A, first(A), k, ridge=[0.1, 1], rng=0).coef,
    "iterative": lambda A, k=6: (
        rpcfast.kernel_ridge(A, first(A), k, ridge=0.1, solver="iterative", tol=1e-12, rng=0).coef
    ),
    "process": lambda A, k=6: (
        rpcfast.gaussian_process(
            A, first(A), k, noise=1, optimize=False, normalize_y=False, rng=0
        ).log_evidence
    ),
    "start": lambda A, k=6: rpcfast.select_pivots(A, k, weights=first(A), start=[], rng=0).cholesky,
    "solve": lambda A, k=6: rpcfast.kernel_solve(A, first(A), 1.0, rank=k, tol=1e-12, rng=0).x,
    "clustering": lambda A, k=6: rpcfast.spectral_clustering(A, 1, k, rng=0).embedding,
    "pca": lambda A, k=6: rpcfast.kernel_pca(A, 1, k, rng=0).embedding,
    "quadrature": lambda A, k=6: rpcfast.kernel_quadrature(A, k, rng=0).weights,
}
WITH_RANK = dict(ON_MATRICES)
ON_MATRICES |= {
    "nystrom": lambda A: rpcfast.nystrom(A, [0]).factor,
    "scores": lambda A: rpcfast.ridge_leverage_scores(A, 1.0),
    "sample_dpp": lambda A: rpcfast.sample_dpp(A, 1, rng=0),
    "expected_residual": rpcfast.theory.expected_residual,
}
ON_POINTS = {
    **{name: lambda X, f=f: f(KernelMatrix(X)) for name, f in ON_MATRICES.items()},
    "linear": lambda X: rpcfast.rpcholesky(KernelMatrix(X, "linear"), 2, rng=0).factor,
    "entries": lambda X: KernelMatrix(X, "laplace").block([0], [0, 0]),
    "product": lambda X: KernelMatrix(X) @ first(X),
    "fourier": lambda X: rpcfast.random_fourier_features(KernelMatrix(X), 4, rng=0).factor,
}
ON_ARRAYS = {
    "rpqr": lambda B: rpcfast.rpqr(B, 2, rng=0).q,
    "pivoted_qr": lambda B: rpcfast.pivoted_qr(B, 2, rng=0).q,
}
FITTED = KernelMatrix(POINTS)
PROCESS = rpcfast.gaussian_process(FITTED, TARGETS, 6, noise=1, optimize=False, rng=0)
ON_NEW_POINTS = {
    "transform": rpcfast.select_pivots(FITTED, 6, rng=0).transform,
    "predict": rpcfast.kernel_ridge(FITTED, TARGETS, 6, ridge=0.1, rng=0).predict,
    "deviation": lambda X: PROCESS.predict(X, return_std=True)[1],
    "extend": lambda X: FITTED.extend(TARGETS, X),
    "label": rpcfast.spectral_clustering(FITTED, 2, 20, rng=0).predict,
    "project": rpcfast.kernel_pca(FITTED, 2, 6, rng=0).transform,
    "featurise": rpcfast.random_fourier_features(FITTED, 4, rng=0).transform,
}
APPROX = rpcfast.rpcholesky(FITTED, 6, rng=0)
ON_VECTORS = {
    "y": lambda y: rpcfast.kernel_ridge(FITTED, y, 6, ridge=0.1, rng=0).coef,
    "sample_weight": lambda w: (
        rpcfast.kernel_ridge(FITTED, TARGETS, 6, ridge=1, sample_weight=w, rng=0).coef
    ),
    "weights": lambda w: rpcfast.kernel_quadrature(FITTED, 6, weights=w, rng=0).weights,
    "process y": lambda y: rpcfast.gaussian_process(
        FITTED, y, 6, noise=1, optimize=False, rng=0
    ).predict(POINTS),
    "pivot weights": lambda w: rpcfast.select_pivots(FITTED, 6, weights=w, rng=0).cholesky,
    "b": lambda b: rpcfast.kernel_solve(FITTED, b, 1.0, rng=0).x,
    "A @ v": lambda v: FITTED @ v,
    "approx @ v": lambda v: APPROX @ v,
    "solve": lambda b: APPROX.solve(b, 1.0),
}
ESTIMATORS = {
    "Nystroem": lambda X: estimators.Nystroem(
        gamma=1e-4, n_components=6, random_state=0
    ).fit_transform(X),
    "KernelRidge": lambda X: estimators.KernelRidge(random_state=0).fit(X, TARGETS).predict(X),
    "KernelRidgeCV": lambda X: estimators.KernelRidgeCV(random_state=0).fit(X, TARGETS).predict(X),
    "KernelPCA": lambda X: estimators.KernelPCA(2, random_state=0).fit_transform(X),
    "SpectralClustering": lambda X: estimators.SpectralClustering(
        2, gamma=1e-4, random_state=0
    ).fit_predict(X),
}
