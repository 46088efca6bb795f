"""What each suite's figures were measured on, and which they are."""

import collections
import dataclasses
import hashlib
import importlib.metadata
import json
import platform
import re
import subprocess
from pathlib import Path

import threadpoolctl

from rpcfast._base.cores import available_threads
from rpcfast._base.native import core

from . import report

_PRODUCT = ("rpcfast", "src", "meson.build", "meson.options")
_LIBRARIES = ("NumPy", "SciPy", "scikit-learn", "CatBoost", "LightGBM", "GPyTorch")


@dataclasses.dataclass(frozen=True)
class Origin:
    #: The last commit that changed the package. One to the docs outdates no figure.
    commit: str
    machine: str
    #: A digest of the suite's own file.
    script: str


def origin_of(root: Path, suite: str) -> Origin:
    script = hashlib.sha256((root / f"bench/{suite}.py").read_bytes()).hexdigest()[:12]
    return Origin(_commit(root), _machine(), script)


def _commit(root: Path) -> str:
    def git(*words: str) -> str:
        return subprocess.check_output(["git", *words, "--", *_PRODUCT], cwd=root, text=True)

    if git("status", "--porcelain"):
        raise SystemExit("Commit the changes to the package first: the figures name their commit.")
    return git("log", "-1", "--format=%H")[:7]


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    processor = names[0] if names else platform.machine()
    libraries = ", ".join(f"{name} {_version(name)}" for name in _LIBRARIES)
    return (
        f"{available_threads()} cores of {processor} with {core.instruction_set().upper()}; "
        f"{_blas()}; {platform.system()}, Python {platform.python_version()}, {libraries}"
    )


def _blas() -> str:
    """With its kernels, which the environment can hold below ours, to the rivals' cost."""
    pools = [pool for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"]
    names = {f"{pool['internal_api']} for {pool.get('architecture', 'any')}" for pool in pools}
    return " and ".join(sorted(names)) or "the system's BLAS"


def _version(library: str) -> str:
    try:
        return ".".join(importlib.metadata.version(library).split(".")[:2])
    except importlib.metadata.PackageNotFoundError:
        return "absent"


class Record:
    """It is committed with the pages, as ``bench/figures.json``."""

    def __init__(self, root: Path) -> None:
        self._path = root / "bench/figures.json"
        self._suites = json.loads(self._path.read_text("utf-8")) if self._path.exists() else {}

    def has(self, suite: str, origin: Origin) -> bool:
        return self._suites.get(suite, {}).get("origin") == dataclasses.asdict(origin)

    def files(self, suite: str) -> set[str]:
        return set(self._suites.get(suite, {}).get("files", []))

    def add(self, suite: str, origin: Origin, files: set[str]) -> None:
        self._suites[suite] = {"origin": dataclasses.asdict(origin), "files": sorted(files)}
        self._path.write_text(json.dumps(self._suites, indent=1, sort_keys=True) + "\n", "utf-8")

    def as_table(self) -> str:
        """One row, unless some suites were run apart from the others."""
        groups = collections.defaultdict(list)
        for suite, entry in sorted(self._suites.items()):
            groups[entry["origin"]["commit"], entry["origin"]["machine"]].append(suite)
        rows = [
            ("all" if len(groups) == 1 else ", ".join(suites), *origin)
            for origin, suites in groups.items()
        ]
        return report.markdown(("Suites", "Commit", "Machine"), rows)
