"""Tables and figures, shown as they are made and written to bench/results/."""

import json
from pathlib import Path
from typing import Any

RESULTS = Path(__file__).parent / "results"


class Table:
    """A Markdown table, also kept as JSON."""

    def __init__(self, name: str, *columns: str) -> None:
        self._name, self._columns = name, columns
        self._rows: list[dict[str, Any]] = []
        self._lines = [_line(columns), _line(["---"] * len(columns))]
        print(f"\n{name}\n", *self._lines, sep="\n", flush=True)

    def add(self, *values: Any) -> None:
        self._rows.append(dict(zip(self._columns, values, strict=True)))
        self._lines.append(_line(values))
        print(self._lines[-1], flush=True)
        RESULTS.mkdir(exist_ok=True)
        (RESULTS / f"{self._name}.md").write_text("\n".join(self._lines) + "\n")
        (RESULTS / f"{self._name}.json").write_text(json.dumps(self._rows, indent=1, default=float))


def _line(values: Any) -> str:
    return "| " + " | ".join(map(_cell, values)) + " |"


def _cell(value: Any) -> str:
    if not isinstance(value, float):
        return "–" if value is None else f"{value:,}" if isinstance(value, int) else str(value)
    if 0 < abs(value) < 1e-3:
        return f"{value:.2e}".replace("e-0", "e-")
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}"


def figure(rows: int, columns: int, size: tuple[float, float]) -> tuple[Any, Any]:
    from matplotlib.figure import Figure

    drawing = Figure(figsize=size, layout="constrained")
    return drawing, drawing.subplots(rows, columns)


def keep(drawing: Any, name: str) -> None:
    RESULTS.mkdir(exist_ok=True)
    drawing.savefig(RESULTS / f"{name}.png", dpi=100)
    print(f"\nwrote bench/results/{name}.png")
