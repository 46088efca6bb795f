"""Tables and pictures, shown as they are made and written to a folder."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

RESULTS = Path(__file__).parent / "results"


class Table:
    """A Markdown table, also kept as JSON."""

    def __init__(self, name: str, *columns: str) -> None:
        self._name = name
        self._columns = columns
        self._rows: list[tuple[Any, ...]] = []
        print(f"\n{name}\n\n{markdown(columns, [])}", end="", flush=True)

    def add(self, *values: Any) -> None:
        self._rows.append(values)
        records = [dict(zip(self._columns, row, strict=True)) for row in self._rows]
        print(_line(values), flush=True)
        _path(f"{self._name}.md").write_text(markdown(self._columns, self._rows), "utf-8")
        _path(f"{self._name}.json").write_text(json.dumps(records, indent=1, default=float))


def markdown(columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    return "".join(_line(row) + "\n" for row in [columns, ["---"] * len(columns), *rows])


def _path(name: str) -> Path:
    RESULTS.mkdir(parents=True, exist_ok=True)
    return RESULTS / name


def _line(values: Any) -> str:
    return "| " + " | ".join(map(cell, values)) + " |"


def cell(value: Any) -> str:
    if not isinstance(value, float):
        return "–" if value is None else f"{value:,}" if isinstance(value, int) else str(value)
    if 0 < abs(value) < 1e-3:
        return f"{value:.2e}".replace("e-0", "e-")
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"


def figure(rows: int, columns: int, size: tuple[float, float]) -> tuple[Any, Any]:
    from matplotlib.figure import Figure

    drawing = Figure(figsize=size, layout="constrained")
    return drawing, drawing.subplots(rows, columns)


def keep(drawing: Any, name: str, dpi: int = 100) -> None:
    drawing.savefig(_path(f"{name}.png"), dpi=dpi)
    print(f"\ndrew {name}.png")
