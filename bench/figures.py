"""Running the suites, and writing their tables and pictures into the pages."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path

from .pages import Pages
from .record import Record, origin_of


def run_apart(suite: str, folder: Path) -> bool:
    """In a process of its own, so that no suite's memory or settings reach the next."""
    script = Path(__file__).with_name("__main__.py")
    command = [sys.executable, "-P", str(script), suite, "--into", str(folder)]
    return subprocess.run(command, check=False).returncode == 0


def update(
    root: Path, suites: Iterable[str], *, again: bool, run: Callable[[str, Path], bool] = run_apart
) -> list[str]:
    """Returns what went wrong. A suite that fails leaves its figures and its record as they were.

    Unless ``again``, a suite is passed over if its figures are of this code and this machine.
    """
    pages = Pages(root)
    record = Record(root)
    faults = []
    for suite in suites:
        origin = origin_of(root, suite)
        if record.has(suite, origin) and not again:
            print(f"{suite} is up to date", flush=True)
            continue
        start = time.perf_counter()
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            if not run(suite, folder):
                faults.append(f"{suite} failed")
                continue
            made = {file.name for file in folder.iterdir()} & pages.shown()
            lacking = (record.files(suite) & pages.shown()) - made
            if lacking:
                faults.append(f"{suite} did not make {', '.join(sorted(lacking))}")
                continue
            for file in made:
                pages.show(folder / file)
        record.add(suite, origin, made)
        pages.show_table("origin", record.as_table())
        print(f"\n{suite} took {time.perf_counter() - start:.0f} s\n", flush=True)
    return faults
