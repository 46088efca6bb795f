"""Drawing cases, and running one."""

import time
import traceback
import zlib
from typing import NamedTuple

import numpy as np

# Each of these registers its entries.
from . import blends, estimators, factors, models, relations, rounding, stacks  # noqa: F401
from .entries import ENTRIES, operand_of_array, operand_of_table
from .matrices import MATRICES
from .tables import TABLES, make_table
from .trial import Ended, Trial

#: Numbers of rows, and how often each is drawn. They lie on both sides of a tile, of a race's pool
#: (384), of the median's sample (500), of the estimators' rank (1000), of the banded Gram matrix
#: (1400), of the pilot and the neighbours' trees (2048), of the dense graph (3000), and of
#: k-means's sample (20,000). The plain loop gives way to a race between 350 and 2500 rows.
SIZES = {25: 1, 100: 2, 350: 3, 650: 2, 950: 1, 1080: 3, 1500: 2, 2090: 1, 2500: 0.5}
SIZES |= {3100: 0.3, 21_000: 0.5}
#: The estimators are exact up to 1000 rows, so they get mostly more.
_ABOVE_THE_RANK = ("ridge", "pca_rbf", "clustering")
#: The kernel matrices of tables are much alike, so an entry for matrices gets only this many.
_TABLES_FOR_A_MATRIX = 16


class Case(NamedTuple):
    entry: str
    input: str
    form: str
    size: int
    seed: int

    def __str__(self):
        return "/".join(map(str, self))

    @classmethod
    def parse(cls, text):
        entry, name, form, size, seed = text.split("/")
        return cls(entry, name, form, int(size), int(seed))


class Report(NamedTuple):
    case: Case
    outcome: str
    details: str
    seconds: float


def draw_cases(count, seed, only=()):
    """Each pair of an entry and an input comes once, before any comes again."""
    generator = np.random.default_rng(seed)
    cases = []
    while len(cases) < count:
        pairs = [pair for pair in _pairs(generator) if all(word in pair for word in only)]
        if not pairs:
            raise ValueError(f"No case has all of {only} as its entry and its input.")
        cases += [_case(*pairs[at], generator) for at in generator.permutation(len(pairs))]
    return cases[:count]


def _pairs(generator):
    for name, entry in ENTRIES.items():
        inputs = list(TABLES)
        if entry.takes == "matrix":
            inputs = [*MATRICES, *generator.permutation(inputs)[:_TABLES_FOR_A_MATRIX].tolist()]
        yield from ((name, one) for one in inputs)


def _case(entry, name, generator):
    sizes = np.array([size for size in SIZES if size <= ENTRIES[entry].most_rows])
    odds = np.array([SIZES[size] for size in sizes], float)
    if entry in _ABOVE_THE_RANK:
        odds[sizes < 1000] /= 6
    size = generator.choice(sizes, p=odds / odds.sum()) + generator.integers(-10, 10)
    form = generator.choice(["raw", "standard"]) if name in TABLES else "raw"
    return Case(entry, name, str(form), int(size), int(generator.integers(10**6)))


def run_case(case, timed=True):
    """A case is slow only if it is so twice. Its first run may have paid for an import."""
    report = _run_once(case, timed)
    return _run_once(case, timed) if report.outcome == "slow" else report


def _run_once(case, timed):
    start = time.perf_counter()
    trial = Trial(np.random.default_rng([case.seed, zlib.crc32(case.entry.encode())]))
    entry = ENTRIES[case.entry]
    try:
        if case.input in MATRICES:
            given = operand_of_array(trial, MATRICES[case.input](case.size, trial.generator))
        else:
            given = make_table(case.input, case.form, case.size, trial.generator)
            if entry.takes == "matrix":
                given = operand_of_table(trial, given)
        entry.function(trial, given)
        outcome, details = trial.verdict(timed)
    except Ended as ended:
        outcome, details = ended.args
    except Exception:  # in a call that only prepares the case, or in the survey itself
        outcome, details = "raw error", traceback.format_exc(-2)
    return Report(case, outcome, f"[{trial.settings}] {details}", time.perf_counter() - start)
