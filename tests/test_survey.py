"""The survey reaches every public name, and can tell each kind of fault."""

import inspect
import time
import warnings

import numpy as np
import pytest
from survey import cases, entries
from survey.trial import PASSES

import rpcfast
from rpcfast import sklearn as estimators

CASE = cases.Case("probe", "moons", "raw", 30, 0)


def test_every_function_and_drop_in_estimator_has_an_entry():
    covered = {name for entry in entries.ENTRIES.values() for name in entry.covers}
    functions = {name for name in rpcfast.__all__ if inspect.isfunction(getattr(rpcfast, name))}
    without_a_judge = {"show_config"}
    assert (functions | set(estimators.__all__)) - covered == without_a_judge


def warn():
    warnings.warn("doubtful", rpcfast.RankWarning, stacklevel=1)


def warn_of_input():
    warnings.warn("no right answer", rpcfast.InputWarning, stacklevel=1)


@pytest.mark.parametrize(
    "judge, ours, error, outcome",
    [
        (list, list, 0, "right"),
        (list, list, 1, "silent"),
        (list, list, np.nan, "silent"),
        (list, warn, 1, "only warned"),
        (list, warn, 0.3, "warned"),
        (list, warn_of_input, 1, "warned"),
        (list, warn, 0, "needless warning"),
        (list, lambda: [][0], 0, "raw error"),
        (list, lambda: np.ones(2) + np.ones(3), 0, "raw error"),
        (list, lambda: rpcfast.rpcholesky(-np.eye(2), 1), 0, "wrongly refused"),
        (lambda: int("x"), lambda: rpcfast.rpcholesky(-np.eye(2), 1), 0, "refused"),
        (list, lambda: time.sleep(0.5), 0, "slow"),
    ],
)
def test_verdicts(judge, ours, error, outcome, monkeypatch):
    def probe(trial, table):
        trial.judge(judge)
        trial.ours(ours)
        trial.pardon(rpcfast.InputWarning)
        trial.measure("error", error, 0.1, 0.5)

    monkeypatch.setitem(entries.ENTRIES, "probe", entries.Entry(probe, "table", (), 100))
    assert cases.run_case(CASE, timed=outcome == "slow").outcome == outcome


@pytest.mark.parametrize(
    "call, outcome",
    [(lambda: int("row 3"), "refused"), (lambda: int("x"), "raw error"), (list, "silent")],
)
def test_an_input_that_must_be_refused(call, outcome, monkeypatch):
    probe = entries.Entry(lambda trial, _: trial.must_refuse(call, "row 3"), "table", (), 100)
    monkeypatch.setitem(entries.ENTRIES, "probe", probe)
    assert cases.run_case(CASE).outcome == outcome


def test_a_case_repeats_from_its_name():
    case = cases.draw_cases(1, 0, ["nystroem", "offset"])[0]
    report = cases.run_case(case, timed=False)
    assert report.outcome in PASSES
    assert cases.run_case(cases.Case.parse(str(case)), timed=False).details == report.details
