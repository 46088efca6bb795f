"""Installs made as a user would make them. They use the last commit, and the package index."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


def run(*command, cwd):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.packaging
@pytest.mark.parametrize("source", ["wheel from sdist", "git"])
def test_an_install_runs_the_demo_from_another_folder(source, tmp_path):
    requirement = f"git+{ROOT.as_uri()}"
    if source != "git":
        run(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT, cwd=tmp_path)
        (requirement,) = tmp_path.glob("rpcfast_cholesky-*-abi3-*.whl")
    run(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    python = tmp_path / "env/bin/python"
    run(python, "-m", "pip", "install", requirement, cwd=tmp_path)
    assert "relative trace error" in run(python, "-m", "rpcfast", cwd=tmp_path)
    (package,) = tmp_path.glob("env/lib/*/site-packages/rpcfast")
    assert (package / "py.typed").exists()
    assert (package / "cython_api.pxd").exists()


def test_importing_the_bare_source_says_what_to_do(tmp_path):
    (tmp_path / "rpcfast").mkdir()
    (tmp_path / "rpcfast/__init__.py").write_text((ROOT / "rpcfast/_base/native.py").read_text())
    command = [sys.executable, "-S", "-c", "import rpcfast"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "make dev" in done.stderr
