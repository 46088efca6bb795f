"""What stands in for each library's loop, on its default options.

A real patch would need a few more lines in places. pyversity and bmdal_reg fill their k past the
rank, for which we need a shift. bmdal_reg's default has none, and some of its kernels have no
features. pyversity takes lists, and may pick a row of zeros. POT takes tensors, with gradients. It
and pyversity keep their checks of the arguments, which `swaps.py` leaves to them. BoTorch stops at
a residual of 1e-6. linear_operator's tolerance is relative to the largest diagonal entry and not
the mean, and a lazy kernel should stay lazy, as `rpcfast.gpytorch` keeps it. causal-learn has other
kernels and widths, takes constant columns, and has a conditional test that stays dense. coreax has
a state to go on from.
"""

import jax.numpy as jnp
import numpy as np
import scipy.stats
import torch
from causallearn.utils.KCI.GaussianKernel import GaussianKernel
from coreax import Coresubset
from coreax.solvers import RPCholeskyState
from linear_operator import settings, to_dense
from pyversity import DiversificationResult, Strategy

import rpcfast
from rpcfast import KernelMatrix, tensors


def pyversity(embeddings, scores, k, diversity=0.5):
    weights = np.exp(2 * (1 - diversity) * (scores - scores.mean()) / (scores.std() or 1))
    A = KernelMatrix(embeddings, "cosine")
    top = rpcfast.select_pivots(A, k, rule="greedy", weights=weights)
    gains = weights[top.pivots] * top.cholesky.diagonal() ** 2
    return DiversificationResult(top.pivots, gains, Strategy.DPP, diversity, {"scale": 1.0})


def dppy(eig_vecs, size=None, random_state=None):
    A = KernelMatrix(eig_vecs, "linear")
    return rpcfast.select_pivots(A, size or eig_vecs.shape[1], rng=random_state).pivots.tolist()


def ffsim(mat, *, tol=1e-8, max_vecs=None):
    return rpcfast.pivoted_cholesky(mat, max_vecs, rule="greedy", diag_tol=tol).factor


def pot(X_s, X_t, anchors=50, sigma=1.0, random_state=None):
    A = KernelMatrix(np.vstack([X_s, X_t]), bandwidth=sigma)
    return np.split(rpcfast.rpcholesky(A, anchors, rng=random_state).factor, [len(X_s)])


def causal_learn(self, data_x, data_y):
    def centred_factor(data):
        (kernel := GaussianKernel()).set_width_empirical_hsic(data)
        A = KernelMatrix(scipy.stats.zscore(data, ddof=1), bandwidth=kernel.width**-0.5)
        F = rpcfast.rpcholesky(A, rtol=1e-7, rng=0).factor
        return F - F.mean(axis=0)

    F, G = centred_factor(data_x), centred_factor(data_y)
    statistic = np.square(F.T @ G).sum()
    mean = np.square(F).sum() * np.square(G).sum() / len(F)
    variance = 2 * np.square(F.T @ F).sum() * np.square(G.T @ G).sum() / len(F) ** 2
    return scipy.stats.gamma.sf(statistic, mean**2 / variance, scale=variance / mean), statistic


def bmdal_reg(self, batch_size):
    A = KernelMatrix(self.features.get_feature_matrix(), "linear")
    known = np.arange(len(self.pool_features), len(self.features))
    options = {"rule": "greedy", "start": known, "shift": self.noise_sigma**2}
    return torch.tensor(rpcfast.select_pivots(A, len(known) + batch_size, **options).new_pivots)


def botorch(train_inputs, kernel_matrix, max_length, quality_scores):
    A, weights = to_dense(kernel_matrix), quality_scores.square()
    return train_inputs[tensors.select_pivots(A, max_length, rule="greedy", weights=weights)]


def linear_operator(self, rank, error_tol=None, return_pivots=False):
    tol = settings.preconditioner_tolerance.value() if error_tol is None else error_tol
    A, N = self.to_dense(), self.size(-1)
    F, pivots, ranks, *_ = tensors.pivoted_cholesky(A, rank, rule="greedy", rtol=tol / N)
    places = torch.arange(N).expand(F.shape[:-1])
    order = places.scatter(-1, pivots, places[..., : F.size(-1)] - N).argsort()
    return (F[..., : ranks.max()], order) if return_pivots else F[..., : ranks.max()]


def coreax(self, dataset, solver_state=None):
    A = tensors.KernelMatrix(dataset.data, self.kernel.compute)
    found = tensors.rpcholesky(A, self.coreset_size, rng=self.random_key)
    return Coresubset.build(found.pivots, dataset), RPCholeskyState(found.residual_diagonal)


def goodpoints(kernel, points, w, rank, rng_gen):
    def block(i, j):
        return kernel(points[i], points[j.T])

    A = tensors.KernelMatrix(jnp.arange(points.length)[:, None], block)
    found = tensors.rpcholesky(A, rank, weights=w, rng=rng_gen)
    return found.factor * np.sqrt(w)[:, None], found.pivots


def matfree(mat_el, /, *, nrows, rank):
    def cholesky(*params):
        entries = jnp.vectorize(lambda i, j: mat_el(i, j, *params))
        A = tensors.KernelMatrix(jnp.arange(nrows)[:, None], lambda i, j: entries(i, j.T))
        found = tensors.pivoted_cholesky(A, rank, rule="greedy")
        return found.factor, {"success": found.rank == rank}

    return cholesky
