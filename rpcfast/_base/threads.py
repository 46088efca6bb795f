"""The tile runner: Python threads over calls that release the GIL.

One crew of threads serves a whole public call and ends with it, so a fork or an interrupt leaves
none behind. The thread that has jobs works on them too, and never waits for a helper to begin.
"""

import functools
import os
import queue
import sys
import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

Job = TypeVar("Job")
Function = TypeVar("Function", bound=Callable[..., Any])

#: Seconds within which a thread that was asked for will have begun.
_LAUNCH_TIME = 1.0


class _Present(threading.local):
    """Whether this thread is inside a public call, and that call's crew once it has needed one."""

    in_call = False
    crew: "_Crew | None" = None


_present = _Present()
if sys.platform != "win32":  # a child of a user's kernel has none of its parent's helpers
    os.register_at_fork(after_in_child=lambda: vars(_present).clear())


def with_one_crew(function: Function) -> Function:
    """All the jobs of this function share their threads."""

    @functools.wraps(function)
    def run(*arguments: Any, **options: Any) -> Any:
        if _present.in_call:
            return function(*arguments, **options)
        try:
            _present.in_call = True
            return function(*arguments, **options)
        finally:
            crew = _present.crew
            _present.in_call = False
            _present.crew = None
            if crew is not None:
                crew.dismiss()

    return cast(Function, run)


@with_one_crew
def run_jobs(
    work: Callable[[Job], Any],
    jobs: Sequence[Job],
    n_threads: int,
    collect: Callable[[Job, Any], None],
) -> None:
    """Call ``work`` on each job, and ``collect`` on each result: one at a time, in job order.

    The order keeps sums independent of timing. The calling thread meets a Ctrl-C between jobs.
    Of several errors, the earliest job's is raised.
    """
    if n_threads == 1 or len(jobs) <= 1:
        for job in jobs:
            collect(job, work(job))
        return
    if _present.crew is None:
        _present.crew = _Crew()
    batch = _Batch(work, jobs, collect, 2 * n_threads)
    try:
        _present.crew.lend(batch.help, min(n_threads, len(jobs)) - 1)
        batch.work()
        batch.wait()
    except BaseException as error:
        batch.fail(-1, error)
        batch.wait()
    batch.close()


class _Batch:
    """The jobs of one run, and how far they have come."""

    def __init__(
        self,
        work: Callable[[Any], Any],
        jobs: Sequence[Any],
        collect: Callable[[Any, Any], None],
        most_waiting: int,
    ) -> None:
        self._work = work
        self._jobs = jobs
        self._collect = collect
        self._most_waiting = most_waiting
        self._turn = threading.Condition()
        self._finished: dict[int, Any] = {}
        self._errors: dict[int, BaseException] = {}
        self._is_stopped = False
        self._started = 0
        self._collected = 0
        self._helping = 0

    def work(self) -> None:
        index = -1
        try:
            while (index := self._next()) >= 0:
                self._finish(index, self._work(self._jobs[index]))
        except BaseException as error:
            self.fail(index, error)

    def help(self) -> None:
        with self._turn:
            self._helping += 1
        self.work()
        with self._turn:
            self._helping -= 1
            self._turn.notify_all()

    def fail(self, index: int, error: BaseException) -> None:
        with self._turn:
            self._errors[index if isinstance(error, Exception) else -1] = error
            self._is_stopped = True
            self._turn.notify_all()

    def wait(self) -> None:
        with self._turn:
            self._turn.wait_for(lambda: not self._helping)

    def close(self) -> None:
        """A helper that is still to come will find nothing, and must keep no arrays alive."""
        del self._work, self._collect
        self._finished.clear()
        if self._errors:
            try:
                raise self._errors[min(self._errors)]
            finally:
                self._errors.clear()  # a cycle through the traceback would keep them too

    def _next(self) -> int:
        """The number of a job to do; -1 if there is none."""
        with self._turn:
            # Results wait for their turn, so a stalled thread must not let them pile up.
            while not self._is_stopped and len(self._finished) > self._most_waiting:
                self._turn.wait()
            if self._is_stopped or self._started == len(self._jobs):
                return -1
            self._started += 1
            return self._started - 1

    def _finish(self, index: int, result: Any) -> None:
        with self._turn:
            self._finished[index] = result
            while self._collected in self._finished:
                self._collect(self._jobs[self._collected], self._finished.pop(self._collected))
                self._collected += 1
            self._turn.notify_all()


class _Crew:
    """Helper threads, which also take the jobs that one of their own jobs gives out."""

    def __init__(self) -> None:
        self.tasks: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._helpers: list[_Helper] = []
        self._owner = threading.get_ident()

    def lend(self, task: Callable[[], None], count: int) -> None:
        while len(self._helpers) < count and threading.get_ident() == self._owner:
            self._helpers.append(_Helper(self))
            try:
                self._helpers[-1].start()
            except RuntimeError:  # the system has no more threads to give: do with fewer
                self._helpers.pop()
                break
        for _ in range(min(count, len(self._helpers))):
            self.tasks.put(task)

    def dismiss(self) -> None:
        for _ in self._helpers:
            self.tasks.put(None)
        try:
            self._wait()
        except KeyboardInterrupt:
            self._wait()
            raise

    def _wait(self) -> None:
        for helper in self._helpers:
            # After an interrupt there is no telling whether the system was asked for the thread.
            if helper.ident is not None or helper.done.wait(_LAUNCH_TIME):
                helper.done.wait()  # a join that Ctrl-C interrupts marks a running thread as ended
                helper.join()


class _Helper(threading.Thread):
    def __init__(self, crew: _Crew) -> None:
        # An idle helper that two interrupts have orphaned must not keep the process from ending.
        super().__init__(name="rpcfast", daemon=True)
        self._crew = crew
        self.done = threading.Event()

    def run(self) -> None:
        _present.in_call = True
        _present.crew = self._crew
        try:
            for task in iter(self._crew.tasks.get, None):
                task()
        finally:
            self.done.set()


class TreeSum:
    """Combines numbered values in pairs, up a fixed tree. So the total does not depend on the order
    in which they come, and several threads can be adding at once."""

    def __init__(self, count: int, combine: Callable[[Any, Any], Any]) -> None:
        self._count = count
        self._combine = combine
        self._waiting: dict[tuple[int, int], Any] = {}
        self._lock = threading.Lock()
        self.total: Any = None

    def add(self, index: int, value: Any) -> None:
        width = self._count
        while width > 1:
            if index ^ 1 < width:
                with self._lock:
                    if (width, index ^ 1) not in self._waiting:
                        self._waiting[width, index] = value
                        return
                    other = self._waiting.pop((width, index ^ 1))
                value = self._combine(other, value) if index % 2 else self._combine(value, other)
            index //= 2
            width = (width + 1) // 2
        self.total = value
