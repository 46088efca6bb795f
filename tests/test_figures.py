"""`make figures` writes what the pages show, and resumes where it stopped."""

import re
import subprocess
from pathlib import Path

import pytest

from bench import figures
from bench.pages import Pages
from bench.record import Record
from bench.suites import SUITES

ROOT = Path(__file__).parents[1]
PAGE = """Before.

<!-- table: {} -->
| old |
| --- |
| 1 |

After.
"""


def commit(root):
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org"]
    subprocess.run([*git, "add", "."], cwd=root, check=True)
    subprocess.run([*git, "commit", "-qm", "A change", "--no-verify"], cwd=root, check=True)
    return subprocess.check_output([*git, "rev-parse", "HEAD"], cwd=root, text=True)[:7]


@pytest.fixture
def root(tmp_path):
    files = {
        "README.md": PAGE.format("first") + "![](docs/images/second.png)\n",
        "bench/README.md": PAGE.format("first") + PAGE.format("second"),
        "docs/performance.md": PAGE.format("origin"),
        "docs/images/second.png": "old",
        "bench/first.py": "",
        "bench/second.py": "",
        "rpcfast/code.py": "",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    subprocess.run(["git", "init", "-q"], cwd=tmp_path, check=True)
    commit(tmp_path)
    return tmp_path


def update(root, suites=("first", "second"), again=False, fails=(), kinds=("md", "png")):
    """Returns the suites that ran, and the faults."""
    ran = []

    def run(suite, folder):
        ran.append(suite)
        for kind in kinds:
            (folder / f"{suite}.{kind}").write_text(f"| {suite} \\1 |\n")
        return suite not in fails

    faults = figures.update(root, suites, again=again, run=run)
    return ran, faults


def test_tables_and_pictures_replace_the_old_ones_and_nothing_else(root):
    assert update(root) == (["first", "second"], [])
    new = "Before.\n\n<!-- table: {0} -->\n| {0} \\1 |\n\nAfter.\n"
    assert (root / "bench/README.md").read_text() == new.format("first") + new.format("second")
    assert (root / "README.md").read_text().startswith(new.format("first"))
    assert (root / "docs/images/second.png").read_text() == "| second \\1 |\n"
    assert not (root / "docs/images/first.png").exists()  # no page shows it


def test_it_resumes_after_a_failure_and_repeats_a_named_suite(root):
    assert update(root, fails=["first"]) == (["first", "second"], ["first failed"])
    assert "| old |" in (root / "README.md").read_text()
    assert update(root) == (["first"], [])
    assert update(root) == ([], [])
    assert update(root, ["second"], again=True) == (["second"], [])


def test_a_suite_that_leaves_out_a_figure_fails(root):
    update(root)
    assert update(root, ["second"], again=True, kinds=["md"])[1] == [
        "second did not make second.png"
    ]


def test_only_a_change_of_the_package_or_of_the_suite_outdates_it(root):
    update(root)
    commit(root)
    assert update(root)[0] == []
    (root / "bench/second.py").write_text("changed")
    assert update(root)[0] == ["second"]
    (root / "rpcfast/code.py").write_text("changed")
    with pytest.raises(SystemExit, match="Commit the changes"):
        update(root)
    commit(root)
    assert update(root)[0] == ["first", "second"]


def test_the_commit_is_stated_once_unless_there_are_two(root):
    def origins():
        return re.findall(
            r"\| (\w+) \| ([0-9a-f]{7}) \|", (root / "docs/performance.md").read_text()
        )

    (root / "rpcfast/code.py").write_text("old")
    old = commit(root)
    update(root)
    assert origins() == [("all", old)]
    (root / "rpcfast/code.py").write_text("new")
    new = commit(root)
    update(root, ["second"], again=True)
    assert origins() == [("first", old), ("second", new)]


def test_every_figure_in_the_pages_comes_from_a_suite():
    record = Record(ROOT)
    made = [record.files(suite) for suite in SUITES]
    assert all(made)
    assert set().union(*made) == Pages(ROOT).shown() - {"origin.md"}
    pictures = {path.name for path in ROOT.glob("docs/images/*")}
    assert pictures == {name for name in Pages(ROOT).shown() if name.endswith(".png")}
