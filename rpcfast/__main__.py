"""A demonstration: ``python -m rpcfast``."""

import time

import numpy as np

from . import KernelMatrix, gallery, pivoted_cholesky, rpcholesky, select_pivots, show_config


def main() -> None:
    show_config()
    size = 200_000
    rank = 160
    A = gallery.smile(size)
    start = time.perf_counter()
    approx = rpcholesky(A, rank, rng=0)
    seconds = time.perf_counter() - start
    print(f"\nA face of {size:,} points, whose kernel matrix would take {8e-9 * size**2:.0f} GB.")
    print(f"rpcholesky found its factor of rank {approx.rank} in {seconds:.2f} s.\n")
    print("        relative trace error\nrank   RPCholesky      uniform")
    for k in range(20, approx.rank + 1, 20):
        uniform = pivoted_cholesky(A, k, rule="uniform", rng=0)
        print(f"{k:4d} {approx.trace_errors[k - 1]:12.2e} {uniform.trace_error:12.2e}")

    size = 2_000_000
    rank = 1000
    X = np.random.default_rng(0).standard_normal((size, 10))
    start = time.perf_counter()
    chosen = select_pivots(KernelMatrix(X, bandwidth=2.0), rank, rng=0)
    seconds = time.perf_counter() - start
    share = chosen.entries_evaluated / (size * rank)
    print(f"\nselect_pivots chose {rank} of {size:,} random points in {seconds:.2f} s,")
    print(f"evaluating {share:.1%} of the entries that the factor would need.")


if __name__ == "__main__":
    main()
