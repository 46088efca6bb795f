"""Running a contender in a process of its own, with its memory and time capped."""

import multiprocessing
import resource
import time
from collections.abc import Callable
from typing import Any

from . import measure

MOST_BYTES, MOST_SECONDS = 16 * 2**30, 300


def _child(
    pipe: Any, prepare: Callable[..., Callable[[], Any]], arguments: tuple[Any, ...]
) -> None:
    resource.setrlimit(resource.RLIMIT_DATA, (MOST_BYTES, MOST_BYTES))
    call, found = prepare(*arguments), []

    def timed() -> None:
        start = time.perf_counter()
        found.extend([call(), time.perf_counter() - start])

    try:
        peak = measure.peak_bytes(timed)
        pipe.send((found[1], peak / 1e6, found[0]))
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "allocate" not in str(error):
            raise
        pipe.send((None, f"over {MOST_BYTES / 1e6:,.0f}", None))


def isolated(
    prepare: Callable[..., Callable[[], Any]], *arguments: Any, cap: int = MOST_SECONDS
) -> tuple[Any, Any, Any]:
    """Seconds, megabytes and result of the call that ``prepare(*arguments)`` returns."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_child, args=(theirs, prepare, arguments))
    process.start()
    theirs.close()
    try:
        return ours.recv() if ours.poll(cap) else (f"over {cap}", None, None)
    except EOFError:
        return "failed", None, None
    finally:
        process.kill()
        process.join()
