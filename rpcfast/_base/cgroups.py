"""The control groups of this process on Linux, whose limits nest."""

from collections.abc import Iterator
from pathlib import Path

MEMBERSHIP = Path("/proc/self/cgroup")
MOUNT = Path("/sys/fs/cgroup")


def folders(controller: str) -> Iterator[tuple[Path, int]]:
    """Each group that can limit ``controller``, with its version: the process's own, and those
    above it. A folder need not exist, since a container sees only a part of the tree."""
    try:
        lines = MEMBERSHIP.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            root, version = (MOUNT / controller, 1) if controllers else (MOUNT, 2)
            group = Path(path.lstrip("/"))
            yield from ((root / part, version) for part in (group, *group.parents))
