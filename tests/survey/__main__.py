"""Cross ordinary inputs with every entry point. docs/architecture.md says what passes."""

import argparse
import collections
import concurrent.futures
import functools
import multiprocessing
import os
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1]))


def main():
    parser = argparse.ArgumentParser(prog="make survey ARGS=", description=__doc__)
    parser.add_argument("only", nargs="*", help="an entry, an input, or both")
    parser.add_argument("--cases", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--case", nargs="+", help="repeat these, as a failure names them")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes")
    parser.add_argument("--untimed", action="store_true", help="no case fails for being slow")
    parser.add_argument("--verbose", action="store_true", help="show the cases that pass too")
    arguments = parser.parse_args()

    # Each process has one core, for us and for the judge alike.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", POLARS_MAX_THREADS="1")
    from survey.cases import Case, draw_cases, run_case
    from survey.trial import FAULTS, PASSES

    if arguments.case:
        cases = [Case.parse(text) for text in arguments.case]
    else:
        cases = draw_cases(arguments.cases, arguments.seed, arguments.only)
    counts = collections.Counter()
    run = functools.partial(run_case, timed=not arguments.untimed)
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(arguments.jobs, context) as pool:
        for report in pool.map(run, cases):
            counts[report.outcome] += 1
            if report.outcome in FAULTS or arguments.verbose or arguments.case:
                print(f"{report.outcome}: {report.case} {report.seconds:.1f} s {report.details}")
            if report.outcome in FAULTS:
                print(f'    make survey ARGS="--case {report.case}"', flush=True)
    failed = sum(counts[outcome] for outcome in FAULTS)
    print(", ".join(f"{outcome} {counts[outcome]}" for outcome in PASSES + FAULTS))
    print(f"{len(cases) - failed} passed, {failed} failed")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
