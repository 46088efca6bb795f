"""Run benchmarks by name. Tables and figures go to bench/results/."""

import argparse
import importlib
import sys
from pathlib import Path

# Last on the path: the checkout's rpcfast/ must not hide the installed package.
ROOT = Path(__file__).resolve().parents[1]
sys.path[:] = [entry for entry in sys.path if Path(entry or ".").resolve() != ROOT] + [str(ROOT)]

SUITES = {
    "workloads": "the five workloads beside scikit-learn and the dgemm floor",
    "sizes": "every size beside a NumPy loop, dpstrf, pyversity, scikit-learn and a dense solve",
    "variants": "the same data by other calls: selection, float32, one thread, rtol, transform",
    "kernels": "sums, cosine, sparse text, chi2 and fingerprints beside scikit-learn and RDKit",
    "solvers": "large ranks and full systems: ridge, selection, passes, QR and kernel_solve",
    "accuracy": "test error against time, from rank 250 to the full solve",
    "processes": "Gaussian processes beside GPyTorch, scikit-learn and gradient boosting",
    "neighbors": "the process with neighbours: tables and maps beside boosting and GPBoost",
    "tables": "RPCRegressor and RPCClassifier beside boosting and SVC",
    "columns": "ColumnMatrix beside NumPy loops and dpstrf, on PySCF's integrals",
    "adapters": "inducing points and preconditioners beside BoTorch's and GPyTorch's",
    "odd_sizes": "sizes that are no multiple of a tile, and a small bandwidth",
    "loops": "the simple method and greedy pivoting beside NumPy and LAPACK",
    "resources": "memory, entries, growth with N, and the answer to Ctrl-C",
    "micro": "each hot loop beside NumPy or SciPy and its bound",
    "peers": "error against time beside other libraries",
    "learning": "regression, clustering and solving beside scikit-learn and SciPy",
    "scaling": "Dask: 10^8 points, their traffic, workers against threads",
    "paper": "Table 1, Smile and Spiral, entry counts and the block speed-up",
    "qm9": "the paper's regression on molecules",
    "alanine": "the paper's clustering of a trajectory",
}


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m bench",
        description=__doc__,
        epilog="\n".join(f"  {name:<11} {what}" for name, what in SUITES.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("suite", nargs="?", default="workloads", choices=SUITES, metavar="suite")
    parser.add_argument(
        "only", nargs="*", help="run only the cases whose names contain one of these"
    )
    parser.add_argument("--repeats", type=int, default=5, help="timings, or random trials")
    arguments = parser.parse_args()

    import rpcfast

    rpcfast.show_config()
    options = importlib.import_module("bench.measure").Options(arguments.only, arguments.repeats)
    try:
        importlib.import_module(f"bench.{arguments.suite}").main(options)
    except FileNotFoundError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
