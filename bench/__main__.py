"""Run a benchmark by name; or, with --figures, write the suites' figures into the docs."""

import argparse
import importlib
import sys
from pathlib import Path

# Last on the path: the checkout's rpcfast/ must not hide the installed package.
ROOT = Path(__file__).resolve().parents[1]
sys.path[:] = [entry for entry in sys.path if Path(entry or ".").resolve() != ROOT] + [str(ROOT)]


def parse() -> argparse.Namespace:
    from bench.suites import ON_A_GPU, SUITES

    every = SUITES | ON_A_GPU
    parser = argparse.ArgumentParser(
        prog="python -m bench",
        description=__doc__,
        epilog="\n".join(f"  {name:<11} {what}" for name, what in every.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("suite", nargs="?", default="workloads", choices=every, metavar="suite")
    parser.add_argument(
        "only", nargs="*", help="run only the cases whose names contain one of these"
    )
    parser.add_argument("--repeats", type=int, default=3, help="timings of each call")
    parser.add_argument("--into", type=Path, help="the folder for results, if not bench/results")
    parser.add_argument(
        "--figures",
        nargs="*",
        choices=SUITES,
        metavar="suite",
        help="update the docs from these suites, or from all that are out of date",
    )
    return parser.parse_args()


def run_suite(arguments: argparse.Namespace) -> None:
    import rpcfast
    from bench import measure, report

    rpcfast.show_config()
    if arguments.into:
        report.RESULTS = arguments.into
    options = measure.Options(arguments.only, arguments.repeats)
    try:
        importlib.import_module(f"bench.{arguments.suite}").main(options)
    except FileNotFoundError as error:
        sys.exit(str(error))


def update_figures(named: list[str]) -> None:
    from bench import data, figures
    from bench.suites import SUITES

    lacking = [f"{name}.npz" for name in data.WORKLOAD_FILES if data.path_of(name) is None]
    if lacking:
        sys.exit(f"The figures need real data, and RPCFAST_DATA has no {', '.join(lacking)}.")
    faults = figures.update(ROOT, named or SUITES, again=bool(named))
    if faults:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    arguments = parse()
    if arguments.figures is None:
        run_suite(arguments)
    else:
        update_figures(arguments.figures)
