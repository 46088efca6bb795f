"""How one public call runs: its threads, its progress bars, and the size of its jobs."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from .arguments import as_integer
from .cores import available_threads
from .threads import TreeSum, run_jobs
from .typing import Array

# A job is long enough to hide Python's overhead, and short enough to answer Ctrl-C.
LEAST_WORK = 2e7
MOST_WORK = 4e9
MOST_BYTES = 2**24
#: Jobs are a multiple of this many rows, which fills the tiles of every instruction set.
ROW_MULTIPLE = 48
#: The Python around a job.
_JOB_COST = 3e6


class Call:
    """``n_threads`` and ``progress``, checked."""

    def __init__(self, n_threads: int | None = None, progress: bool = False) -> None:
        self.threads_given = n_threads is not None
        self._n_threads = None if n_threads is None else as_integer("n_threads", n_threads, 1)
        self.progress = bool(progress)

    @property
    def n_threads(self) -> int:
        if self._n_threads is None:
            self._n_threads = available_threads()
        return self._n_threads

    @property
    def given_threads(self) -> int | None:
        """``n_threads`` as the user gave it, to pass on to another call."""
        return self._n_threads if self.threads_given else None

    def for_user_code(self) -> "Call":
        """A user's kernel runs on one thread, unless they asked for more."""
        if self.threads_given:
            return self
        call = Call(None, self.progress)
        call._n_threads = 1
        return call

    def run(
        self,
        work: Callable[[slice], Any],
        count: int,
        *,
        flops: float,
        row_bytes: float = 1,
        combine: Callable[[Any, Any], Any] | None = None,
        label: str | None = None,
        least_rows: int = 1,
        job_cost: float = 0,
    ) -> Any:
        """Run ``work`` over slices of ``count`` rows, each row costing about ``flops`` and
        holding ``row_bytes`` while its job runs. Each job costs ``job_cost`` besides. Returns the
        combined results."""
        if count * flops <= LEAST_WORK and count * row_bytes <= MOST_BYTES and not self.progress:
            return work(slice(0, count))
        jobs = _job_count(count * flops, max(job_cost, _JOB_COST))
        size = max(count / jobs, LEAST_WORK / flops, least_rows)
        # A large L is read from memory once for each job, so a job must not be too few rows.
        most = max(MOST_WORK / flops, min(4 * ROW_MULTIPLE, 3 * MOST_WORK / flops))
        size = min(size, most, MOST_BYTES / row_bytes)
        step = max(1, math.ceil(size / ROW_MULTIPLE)) * ROW_MULTIPLE
        slices = [slice(start, min(start + step, count)) for start in range(0, count or 1, step)]
        tree = TreeSum(len(slices), combine or (lambda first, second: second))

        with self.bar(label, count, "rows") as advance:
            run_jobs(
                lambda rows: tree.add(rows.start // step, work(rows)),
                slices,
                self.n_threads if len(slices) > 1 else 1,
                lambda rows, _: advance(rows.stop - rows.start),
            )
        return tree.total

    def each(
        self,
        work: Callable[[Any], Any],
        jobs: Sequence[Any],
        collect: Callable[[Any, Any], None] = lambda job, result: None,
    ) -> None:
        """Run jobs that are no slices of rows. Their results are collected in order."""
        run_jobs(work, jobs, self.n_threads if len(jobs) > 1 else 1, collect)

    def touch(self, space: Array) -> None:
        """Fetch the pages of a flat array that holds nothing yet. The first write to a page is
        slow, and left to a serial step it would be serial too."""
        if space.nbytes > 2**22:
            pages = space[:: 4096 // space.itemsize]
            self.run(lambda some: pages[some].fill(0), len(pages), flops=LEAST_WORK / 1024)

    def bar(
        self, label: str | None, total: int | None, unit: str
    ) -> contextlib.AbstractContextManager[Callable[[int], Any]]:
        """A context that gives a function to call with each amount done."""
        return _shown(label, total, unit) if self.progress and label else _HIDDEN


def _job_count(work: float, job_cost: float) -> float:
    """It follows from the work alone, so that sums ignore the threads. The root of their ratio
    balances the jobs' own cost against the wait for the last. For 64 jobs, up to a sixteenth more
    is spent. A multiple of 16 shares out evenly on most machines."""
    jobs = max(math.sqrt(work / job_cost), min(64, work / (16 * job_cost)), 1)
    return jobs if jobs < 8 else 16 * round(jobs / 16 + 0.01)


_HIDDEN = contextlib.nullcontext(lambda amount: None)


@contextlib.contextmanager
def _shown(label: str, total: int | None, unit: str) -> Iterator[Callable[[int], Any]]:
    with _bar_class()(desc=label, total=total, unit=f" {unit}") as bar:
        yield bar.update


@functools.cache
def _bar_class() -> Any:
    from tqdm import tqdm

    # tqdm would otherwise leave a monitor thread running.
    return type("Bar", (tqdm,), {"monitor_interval": 0})
