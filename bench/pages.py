"""Where the pages show what the suites make.

A table stands under a line ``<!-- table: name -->``, and a picture is ``docs/images/name.png``.
"""

import re
import shutil
from pathlib import Path

_TABLE = r"(<!-- table: {} -->\n)(?:\|.*\n)*"


class Pages:
    def __init__(self, root: Path) -> None:
        self._paths = [root / "README.md", root / "bench/README.md", *root.glob("docs/*.md")]
        self._images = root / "docs/images"

    def shown(self) -> set[str]:
        """The tables and pictures that some page shows, by the names of the suites' files."""
        text = "".join(path.read_text("utf-8") for path in self._paths)
        tables = {f"{name}.md" for name in re.findall(r"<!-- table: (\w+) -->", text)}
        return tables | set(re.findall(r"images/(\w+\.png)\)", text))

    def show(self, file: Path) -> None:
        if file.suffix == ".png":
            shutil.copyfile(file, self._images / file.name)
        else:
            self.show_table(file.stem, file.read_text("utf-8"))

    def show_table(self, name: str, table: str) -> None:
        for path in self._paths:
            old = path.read_text("utf-8")
            new = re.sub(_TABLE.format(name), lambda found: found[1] + table, old)
            if new != old:
                path.write_text(new, "utf-8")
