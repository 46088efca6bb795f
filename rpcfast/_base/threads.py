"""The tile runner: Python threads over calls that release the GIL.

Threads live for one run only, so a fork or an interrupt leaves none behind.
"""

import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

Job = TypeVar("Job")

#: Seconds within which a thread that was asked for will have begun.
_LAUNCH_TIME = 1.0


def run_jobs(
    work: Callable[[Job], Any],
    jobs: Sequence[Job],
    n_threads: int,
    collect: Callable[[Job, Any], None],
) -> None:
    """Call ``work`` on each job, and ``collect`` on each result: one at a time, in job order.

    The order keeps sums independent of timing. The calling thread works too, and so meets a
    Ctrl-C between jobs. Of several errors, the earliest job's is raised.
    """
    if n_threads == 1 or len(jobs) <= 1:
        for job in jobs:
            collect(job, work(job))
        return

    turn = threading.Condition()
    finished: dict[int, Any] = {}
    errors: dict[int, BaseException] = {}
    started = collected = 0

    def fail(index: int, error: BaseException) -> None:
        with turn:
            errors[index if isinstance(error, Exception) else -1] = error
            turn.notify_all()

    def worker() -> None:
        nonlocal started, collected
        index = -1
        try:
            while True:
                with turn:
                    # Results wait for their turn, so a stalled thread must not let them pile up.
                    turn.wait_for(lambda: errors or len(finished) <= 2 * n_threads)
                    if errors or started == len(jobs):
                        return
                    index = started
                    started = started + 1
                result = work(jobs[index])
                with turn:
                    finished[index] = result
                    del result
                    while collected in finished:
                        collect(jobs[collected], finished.pop(collected))
                        collected += 1
                    turn.notify_all()
        except BaseException as error:
            fail(index, error)

    helpers = [_Helper(worker) for _ in range(min(n_threads, len(jobs)) - 1)]
    try:
        for helper in helpers:
            try:
                helper.launch()
            except RuntimeError:  # the system has no more threads to give: do with fewer
                break
        worker()
        _wait_for(helpers)
    except BaseException as error:
        fail(-1, error)
        _wait_for(helpers)
    if errors:
        try:
            raise errors[min(errors)]
        finally:
            errors.clear()  # a cycle through the traceback would keep large arrays alive


class _Helper(threading.Thread):
    def __init__(self, work: Callable[[], None]) -> None:
        super().__init__(name="rpcfast")
        self._work = work
        self.done = threading.Event()
        self.in_doubt = False

    def launch(self) -> None:
        try:
            self.start()
        except BaseException as error:
            # After an interrupt there is no telling whether the system was asked for the thread.
            self.in_doubt = not isinstance(error, RuntimeError)
            raise

    def run(self) -> None:
        try:
            self._work()
        finally:
            self.done.set()


def _wait_for(helpers: list[_Helper]) -> None:
    for helper in helpers:
        if helper.in_doubt:
            helper.done.wait(_LAUNCH_TIME)
        if helper.ident is not None:
            # A join that Ctrl-C interrupts marks a running thread as ended, so wait first.
            helper.done.wait()
            helper.join()
