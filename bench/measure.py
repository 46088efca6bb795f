"""Timing and memory, by one method for every benchmark."""

import ctypes
import dataclasses
import functools
import gc
import re
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

#: A contender stops repeating once it has run this long in all.
PATIENCE = 25
#: Long enough for the threads of BLAS to stop spinning.
PAUSE = 0.2
DGEMM_SIZE = 2000


@dataclasses.dataclass
class Options:
    only: list[str]
    repeats: int

    def wants(self, name: str) -> bool:
        return not self.only or any(part in name for part in self.only)

    def among(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if self.wants(name)]


def seconds(call: Callable[[], Any], number: int = 1) -> float:
    start = time.perf_counter()
    for _ in range(number):
        result = call()
    elapsed = time.perf_counter() - start
    del result  # freeing it is not part of the call
    return elapsed / number


def contest(
    calls: dict[str, Callable[[], Any]], repeats: int, *, number: int = 1, pause: float = PAUSE
) -> dict[str, float]:
    """Each contender's best time. They take turns, so that noise falls on all alike."""
    times: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(repeats):
        for name, call in calls.items():
            if sum(times[name]) < PATIENCE:
                time.sleep(pause)
                times[name].append(seconds(call, number))
    return {name: min(values) for name, values in times.items()}


def best(repeats: int, **calls: Callable[[], Any]) -> list[float]:
    """A contest, in milliseconds. Short calls are repeated for about 20 ms, in five times as many
    turns."""
    slowest = max(min(seconds(call), seconds(call)) for call in calls.values())
    turns = repeats * (5 if slowest < 0.05 else 1)
    times = contest(calls, turns, number=int(0.02 / slowest) + 1, pause=PAUSE / (turns // repeats))
    return [1e3 * time for time in times.values()]


@functools.cache
def _square() -> tuple[np.ndarray, np.ndarray]:
    return np.random.default_rng(0).random((DGEMM_SIZE, DGEMM_SIZE)), np.ones((DGEMM_SIZE,) * 2)


def dgemm() -> None:
    """A contender that measures the floor."""
    matrix, out = _square()
    np.matmul(matrix, matrix, out=out)


def dgemm_rate(times: dict[str, float]) -> float:
    return 2 * DGEMM_SIZE**3 / times["dgemm"]


def peak_bytes(call: Callable[[], Any]) -> int:
    """How far a call raises the resident memory of this process. Linux only."""

    def status(field: str) -> int:
        return 1024 * int(
            re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]
        )

    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = status("VmRSS")
    call()
    return status("VmHWM") - before


def once(call: Callable[[], Any]) -> tuple[Any, float, int]:
    """The result, the seconds and the peak bytes of a single run."""
    found = []

    def timed() -> None:
        start = time.perf_counter()
        found.extend([call(), time.perf_counter() - start])

    peak = peak_bytes(timed)
    return found[0], found[1], peak
