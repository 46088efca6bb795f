"""How many threads a call takes when it is not told."""

import contextlib
import functools
import os
import sys
from pathlib import Path
from typing import Any

from . import cgroups

#: OpenBLAS as NumPy ships it starts no more threads than this, whatever the machine.
_MOST_BLAS_THREADS = 64
_FOR_BLAS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")
_VARIABLES = ("OMP_NUM_THREADS", *_FOR_BLAS)
_SETTINGS: dict[str, str] = {}


def available_threads() -> int:
    """The cores that this process may use, or fewer if OMP_NUM_THREADS, a CPU quota or
    ``threadpoolctl.threadpool_limits`` says so."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [cores or 1, cpu_quota(), _count(_users_settings()["OMP_NUM_THREADS"]), _blas_limit()]
    return min(limit for limit in limits if limit > 0)


def _count(setting: str) -> int:
    first = setting.partition(",")[0].strip()
    return int(first) if first.isdecimal() else 0


@functools.cache
def cpu_quota() -> int:
    """The least share of the processor that a group allows, in whole cores; 0 for no limit."""
    shares = []
    for folder, version in cgroups.folders("cpu"):
        names = ["cpu.max"] if version == 2 else ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        with contextlib.suppress(OSError, ValueError):  # no such folder, or no limit
            quota, period = map(int, " ".join((folder / n).read_text() for n in names).split())
            shares += [-(-quota // period)] if quota > 0 else []
    return min(shares, default=0)


def _set_by_dask() -> bool:
    """Starting worker processes writes their settings into the environment of their parent."""
    if "distributed" not in sys.modules:
        return False
    import multiprocessing

    settings = sys.modules["dask"].config.get("distributed.nanny.pre-spawn-environ", {})
    return (
        "OMP_NUM_THREADS" in settings
        and all(os.environ.get(name) == str(value) for name, value in settings.items())
        and not multiprocessing.current_process().name.startswith("Dask Worker")
    )


def _users_settings() -> dict[str, str]:
    """The variables that limit threads, as the user last had them."""
    if not _set_by_dask():
        _SETTINGS.update({name: os.environ.get(name, "") for name in _VARIABLES})
    elif not _SETTINGS:  # imported after the cluster started: Linux keeps the first environment
        _SETTINGS.update(dict.fromkeys(_VARIABLES, ""))
        with contextlib.suppress(OSError):
            entries = os.fsdecode(Path("/proc/self/environ").read_bytes()).split("\0")
            parts = (entry.partition("=") for entry in entries)
            _SETTINGS.update({name: value for name, _, value in parts if name in _VARIABLES})
    return _SETTINGS


@functools.cache
def _blas_libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _blas_limit() -> int:
    """The thread count that the program has set for BLAS; 0 if BLAS has only its defaults."""
    count = max((library.num_threads or 0 for library in _blas_libraries()), default=0)
    for_blas_alone = count in [_count(_SETTINGS[name]) for name in _FOR_BLAS]
    return 0 if for_blas_alone or count >= _MOST_BLAS_THREADS else count


_users_settings()
