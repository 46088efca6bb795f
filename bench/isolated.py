"""Running a contender in a process of its own, with its memory and time capped."""

import multiprocessing
import resource
from collections.abc import Callable
from typing import Any

from . import measure

MOST_BYTES = 16 * 2**30
MOST_SECONDS = 300


def _child(
    pipe: Any, prepare: Callable[..., Callable[[], Any]], arguments: tuple[Any, ...]
) -> None:
    resource.setrlimit(resource.RLIMIT_DATA, (MOST_BYTES, MOST_BYTES))
    call = prepare(*arguments)
    try:
        result, seconds, peak = measure.once(call)
        pipe.send((seconds, peak / 1e6, result))
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "allocate" not in str(error):
            raise
        pipe.send((None, f"over {MOST_BYTES / 1e6:,.0f}", None))


def isolated(prepare: Callable[..., Callable[[], Any]], *arguments: Any) -> tuple[Any, Any, Any]:
    """Seconds, megabytes and result of the call that ``prepare(*arguments)`` returns."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_child, args=(theirs, prepare, arguments))
    process.start()
    theirs.close()
    try:
        return ours.recv() if ours.poll(MOST_SECONDS) else (f"over {MOST_SECONDS}", None, None)
    finally:
        process.kill()
        process.join()
