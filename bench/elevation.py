"""The README's picture, as the example on a map draws it."""

import runpy
import warnings
from pathlib import Path

import matplotlib

from . import measure, report

EXAMPLE = Path(__file__).parents[1] / "examples/plot_2_elevation.py"


def main(options: measure.Options) -> None:
    matplotlib.use("agg")
    warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")
    report.keep(runpy.run_path(str(EXAMPLE))["figure"], "elevation", dpi=75)
