"""One case in progress: it runs our call and its judge's, and says what came of them."""

import time
import traceback
import warnings
from pathlib import Path

import numpy as np
from scipy.linalg import LinAlgWarning

import rpcfast

#: The outcomes that pass, and those that do not.
PASSES = ("right", "warned", "refused", "unjudged")
FAULTS = ("silent", "only warned", "raw error", "wrongly refused", "needless warning", "slow")
#: Below this many seconds, a timing says too little.
_LEAST_TIME = 0.05
_PACKAGE = Path(rpcfast.__file__).parent


class Ended(Exception):
    """The arguments are the outcome, and its details."""


class Trial:
    def __init__(self, generator):
        self.generator = generator
        self.seed = int(generator.integers(2**31))
        self._settings = []
        self._warnings = []
        self._excused = []
        self._pardons = []
        self._judges_words = set()
        self._errors = []
        self._our_time = 0.0
        self._judges_time = 0.0
        self._judge_refused = False

    def choose(self, *options):
        """One of the options, which the report shows."""
        option = options[self.generator.integers(len(options))]
        self._settings.append(str(option))
        return option

    def judge(self, call, timed=True):
        """Call this first. It gives None if the judge refuses the input. A kind of warning that
        the judge gives is not needless."""
        start = time.perf_counter()
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                result = call()
            self._excused += [one.category for one in caught if one.category is not UserWarning]
            self._judges_words |= {str(one.message) for one in caught}
            # A solver that calls its own system singular is no judge.
            self._judge_refused |= any(one.category is LinAlgWarning for one in caught)
            return result
        except (ValueError, RuntimeError):
            self._judge_refused = True
            return None
        finally:
            self._judges_time += (time.perf_counter() - start) * timed

    def ours(self, call):
        start = time.perf_counter()
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                result = call()
            except Exception as error:
                raise Ended(self._outcome_of(error), f"{error!r:.300}") from error
        self._our_time += time.perf_counter() - start
        self._warnings += caught
        if self._judge_refused:
            raise Ended("unjudged", "")
        return result

    def _outcome_of(self, error):
        """A refusal is raised on purpose: by us, or for an input that the judge refuses too."""
        if not isinstance(error, ValueError | TypeError | MemoryError):
            return "raw error"
        if self._judge_refused:
            return "refused"
        last = traceback.extract_tb(error.__traceback__)[-1]
        is_ours = _PACKAGE in Path(last.filename).parents and last.line.startswith("raise")
        return "wrongly refused" if is_ours else "raw error"

    def measure(self, what, error, good, bad):
        """An error up to ``good`` needs no warning, and one above ``bad`` is far off."""
        self._errors.append((what, float(error), good, bad))

    def close(self, what, found, expected, tolerance):
        """Relative to the largest entry that is expected."""
        scale = np.abs(expected).max(initial=0) or 1
        error = np.abs(np.subtract(found, expected)).max(initial=0) / scale
        self.measure(what, error, tolerance, tolerance)

    def excuse(self, category, justified=True):
        """The input may deserve this warning, whatever the result."""
        if justified:
            self._excused.append(category)

    def pardon(self, category, justified=True):
        """A result that is far off passes if this warning comes with it. That is only for what the
        caller chose, such as a rank, and for an input that has no right answer."""
        if justified:
            self._pardons.append(category)

    def must_refuse(self, call, words):
        """The input has no right answer, and the error must have these words."""
        try:
            with warnings.catch_warnings(action="ignore"):
                call()
        except (ValueError, TypeError) as error:
            raise Ended(
                "refused" if words in str(error) else "raw error", f"{error!r:.300}"
            ) from error
        except Exception as error:
            raise Ended("raw error", f"{error!r:.300}") from error
        raise Ended("silent", "accepted")

    def verdict(self, timed):
        """The outcome, and its details."""
        errors = ", ".join(f"{what} {error:.3g}" for what, error, *_ in self._errors)
        for caught in self._warnings:
            if issubclass(caught.category, RuntimeWarning):
                return "raw error", f"{caught.message!r:.200}"
        said = [f"{caught.message!r:.150}" for caught in self._warnings]
        is_pardoned = any(issubclass(one.category, (*self._pardons,)) for one in self._warnings)
        if not is_pardoned and any(not error <= bad for _, error, _, bad in self._errors):
            return ("only warned", f"{errors}: {said[0]}") if said else ("silent", errors)
        needless = [
            one
            for one in self._warnings
            if not issubclass(one.category, (*self._excused,))
            and str(one.message) not in self._judges_words
        ]
        if needless and all(error <= good for _, error, good, _ in self._errors):
            return "needless warning", f"{errors}: {needless[0].message!r:.150}"
        if (
            timed
            and self._our_time > max(10 * self._judges_time, _LEAST_TIME)
            and self._judges_time
        ):
            return "slow", f"{self._our_time:.2f} s against {self._judges_time:.3f} s"
        return ("warned", f"{errors}: {said[0]}") if said else ("right", errors)

    @property
    def settings(self):
        return " ".join(self._settings)
