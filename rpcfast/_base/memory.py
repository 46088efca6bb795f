"""Refusing an allocation that cannot fit, before the system kills the process for it."""

import contextlib
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from . import cgroups
from .typing import Array

#: Looking up the limits would be a noticeable share of a call smaller than this.
WORTH_CHECKING = 2**24
#: For each version: the files of the limits, that of the usage, and the prefix in memory.stat.
#: Beyond memory.high a process is not killed, but it is throttled almost to a halt.
_CGROUP_FILES = {
    1: (["memory.limit_in_bytes"], "memory.usage_in_bytes", "total_"),
    2: (["memory.max", "memory.high"], "memory.current", ""),
}


def allocate(
    shape: tuple[int, ...], dtype: np.dtype[Any], what: str, remedy: str, *, copies: int = 1
) -> Array:
    """``np.empty``, if there is room for that many ``copies``."""
    size = math.prod(shape) * dtype.itemsize * copies
    if size > WORTH_CHECKING:
        require_room(size, f"{what} of shape {shape}", remedy)
    # A limit on the address space (rlimit) shows itself here.
    try:
        return np.empty(shape, dtype)
    except (MemoryError, ValueError):
        raise MemoryError(
            f"{what} of shape {shape} needs {size / 1e9:,.2f} GB, and it cannot be allocated. "
            f"{remedy}"
        ) from None


def allocate_if_roomy(
    shape: tuple[int, ...], dtype: np.dtype[Any], copies: int = 1
) -> Array | None:
    """For an array that only saves time: ``np.empty``, if that many ``copies`` would leave half of
    the free memory free."""
    size = math.prod(shape) * dtype.itemsize
    if size > WORTH_CHECKING and 2 * copies * size > available_memory(swap=False):
        return None
    try:
        if size > WORTH_CHECKING:  # this meets any limit on addresses, and touches no page
            np.empty(2 * copies * size, np.uint8)
        return np.empty(shape, dtype)
    except MemoryError:
        return None


def require_room(size: float, what: str, remedy: str) -> None:
    if size > (room := available_memory()):
        raise MemoryError(
            f"{what} needs {size / 1e9:,.2f} GB, and only {room / 1e9:.3g} GB is "
            f"available. {remedy}"
        )


def available_memory(swap: bool = True) -> float:
    """Bytes that this process can still use, as far as the system tells."""
    if sys.platform == "win32":
        return _room_on_windows(swap)
    return min([_room_on_unix(swap), *_room_in_cgroups()])


def _room_on_unix(swap: bool) -> float:
    system = _table(Path("/proc/meminfo"))
    if "MemAvailable:" in system:
        return 1024 * (system["MemAvailable:"] + swap * system.get("SwapFree:", 0))
    with contextlib.suppress(OSError, ValueError):
        # macOS compresses and swaps other programs to make room, so all of its memory counts.
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return math.inf


def _room_on_windows(swap: bool) -> float:
    import ctypes

    status = (ctypes.c_uint64 * 8)(64)  # MEMORYSTATUSEX, which starts with its own size
    if not ctypes.windll.kernel32.GlobalMemoryStatusEx(status):  # type: ignore[attr-defined]
        return math.inf
    physical = status[2]  # ullAvailPhys
    with_page_file = status[4]  # ullAvailPageFile: all that can still be committed
    return with_page_file if swap else min(physical, with_page_file)


def _room_in_cgroups() -> Iterator[float]:
    for folder, version in cgroups.folders("memory"):
        limits, usage, prefix = _CGROUP_FILES[version]
        limit = min(_number(folder / name, math.inf) for name in limits)
        if limit < 2**62:  # version 1 writes nearly 2**63 for no limit
            stat = _table(folder / "memory.stat")  # cached files give way on demand
            cached = sum(stat.get(f"{prefix}{age}_file", 0) for age in ("active", "inactive"))
            used = max(_number(folder / usage, 0) - cached, 0)
            yield max(limit - used, 0)


def _number(path: Path, default: float) -> float:
    try:
        return int(path.read_text())
    except (OSError, ValueError):  # no such file, or "max"
        return default


def _table(path: Path) -> dict[str, int]:
    """A file with a name and a number on each line; empty if it cannot be read."""
    try:
        lines = path.read_text().splitlines()
    except OSError:
        return {}
    return {words[0]: int(words[1]) for words in map(str.split, lines)}
