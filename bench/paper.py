"""The comparisons of Chen, Epperly, Tropp and Webber, "Randomly pivoted Cholesky"."""

import numpy as np

import rpcfast
from rpcfast import gallery, plot, theory

from . import data, measure, report

METHODS = ("uniform", "leverage", "greedy", "block", "rpcholesky")
SEEDS = 5
#: The paper's Table 1, in that order, and then the optimum.
PUBLISHED = {
    "w8a": (1.42e-1, 1.17e-1, 1.91e-1, 1.14e-1, 1.05e-1, 6.09e-2),
    "mnist": (1.21e-1, 1.10e-1, 1.67e-1, 1.07e-1, 1.06e-1, 5.83e-2),
    "ijcnn1": (3.91e-5, 3.09e-5, 2.86e-5, 2.62e-5, 2.13e-5, 4.67e-6),
    "cod_rna": (6.00e-4, 1.36e-5, 9.19e-6, 1.37e-5, 5.05e-6, 9.86e-7),
    "higgs": (6.73e-2, 6.31e-2, 8.51e-2, 6.14e-2, 6.07e-2, 2.96e-2),
    "connect_4": (5.81e-2, 5.07e-2, 6.48e-2, 4.85e-2, 4.81e-2, 2.25e-2),
    "covtype": (9.10e-3, 2.12e-3, 1.41e-3, 1.26e-3, 1.04e-3, 2.97e-4),
    "diamonds": (1.31e-3, 2.40e-4, 1.12e-4, 1.70e-4, 5.85e-5, 1.30e-5),
}


def factor(A: rpcfast.KernelMatrix, method: str, rank: int, seed: int) -> rpcfast.Approximation:
    if method == "block":
        return rpcfast.rpcholesky(A, rank, method="block", rng=seed)
    return rpcfast.pivoted_cholesky(A, rank, rule=method, rng=seed)


def optimum(A: rpcfast.KernelMatrix, rank: int) -> float:
    """A tight upper bound, from one step of subspace iteration on a factor of twice the rank."""
    F = rpcfast.rpcholesky(A, 2 * rank, rng=0).factor
    Q = F @ np.linalg.inv(np.linalg.cholesky(F.T @ F)).T
    Y = A @ Q
    G = Y @ np.linalg.inv(np.linalg.cholesky(Q.T @ Y)).T  # the Nyström approximation on span(Q)
    return 1 - np.linalg.eigvalsh(G.T @ G)[-rank:].sum() / A.shape[0]


def table_1() -> None:
    table = report.Table("table1", "Data: ours (the paper's)", *METHODS, "optimum")
    for name, published in PUBLISHED.items():
        if data.path_of(name):
            X = data.table_points(name)
        elif name == "diamonds":
            X = data.diamonds()[0][:10_000]
        else:
            continue
        A = rpcfast.KernelMatrix(X, bandwidth=X.shape[1] ** 0.5)
        ours = [
            np.median([factor(A, method, 1000, seed).trace_error for seed in range(SEEDS)])
            for method in METHODS
        ]
        pairs = zip([*ours, optimum(A, 1000)], published, strict=True)
        table.add(name, *(f"{a:.2e} ({b:.2e})".replace("e-0", "e-") for a, b in pairs))


def pictures() -> None:
    ranks = range(10, 151, 10)
    seeds = range(2 * SEEDS)
    for name, A in {"smile": gallery.smile(), "spiral": gallery.spiral()}.items():
        drawing, axes = report.figure(1, 4, (14, 3.6))
        curves = {
            rule: [[factor(A, rule, rank, seed).trace_error for rank in ranks] for seed in seeds]
            for rule in ("rpcholesky", "uniform", "greedy", "leverage")
        }
        eigenvalues = rpcfast.rpcholesky(A, rtol=0, rng=0).eigh().eigenvalues
        curves["dpp (mean)"] = [theory.dpp_error(eigenvalues, rank) for rank in ranks]
        curves["optimum"] = [theory.optimal_error(eigenvalues, rank) for rank in ranks]
        plot.error_curves(curves, ranks=ranks, ax=axes[0]).set_title(name.title())
        axes[0].legend(fontsize=8)
        for ax, rule in zip(axes[1:], ("rpcholesky", "uniform", "greedy"), strict=True):
            plot.pivots(A, factor(A, rule, 40, 0), ax=ax)
            ax.set(title=f"{rule}, 40 pivots", aspect="equal", xticks=[], yticks=[])
        report.keep(drawing, name)


def entries() -> None:
    table = report.Table("entries", "Entries ÷ kN at k = 100", *METHODS, "dpp")
    for name, A in {"Smile": gallery.smile(), "Spiral": gallery.spiral()}.items():
        table.add(
            name, *(factor(A, rule, 100, 0).entries_evaluated / 1e6 for rule in (*METHODS, "dpp"))
        )


def main(options: measure.Options) -> None:
    for part in (table_1, pictures, entries):
        if options.wants(part.__name__):
            part()
