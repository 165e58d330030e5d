"""A benchmark's output folder: each table as Markdown and CSV, each plot as SVG and PNG."""

import csv
import os
import platform
import re
from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from scripts.harness.installation import Installation

Cell = str | int | float
Row = dict[str, Cell]


class Report:
    def __init__(self, folder: Path, preamble: str) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder = folder
        self._preamble = preamble
        print(preamble)

    def table(self, name: str, caption: str, rows: Sequence[Row]) -> None:
        """Print a table and save it. Each file says how it was measured, and so stands alone."""
        text = f"{caption}\n\n{markdown(rows)}"
        print(f"\n## {name}\n\n{text}", flush=True)
        page = f"# {name}\n\n{text}\n\n{self._preamble}\n"
        (self._folder / f"{name}.md").write_text(page, encoding="utf-8")
        self.data(name, rows)

    def data(self, name: str, rows: Sequence[Row]) -> None:
        with (self._folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)

    def plot(self, name: str, figure: Figure) -> None:
        figure.savefig(self._folder / f"{name}.svg", metadata={"Date": None})
        figure.savefig(self._folder / f"{name}.png", dpi=130)


def markdown(rows: Sequence[Row]) -> str:
    rule = ["---" if isinstance(cell, str) else "--:" for cell in rows[0].values()]
    lines = [list(rows[0]), rule, *([_format(cell) for cell in row.values()] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _format(cell: Cell) -> str:
    if isinstance(cell, str):
        return " ".join(cell.split()).replace("|", "\\|")
    decimals = 0 if isinstance(cell, int) or abs(cell) >= 100 else 1 if abs(cell) >= 10 else 2
    return f"{cell:,.{decimals}f}"


def q_error_axis(axes: Axes) -> None:
    """Call it after plotting, as it fixes the range."""
    axes.set_yscale("log")
    axes.set_ylim(bottom=0.9)
    axes.set_ylabel("mean q-error (1 is exact)")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=20))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter("{x:g}")


def machine(installation: Installation) -> str:
    cpuinfo = Path("/proc/cpuinfo").read_text(encoding="utf-8")
    models = re.findall(r"^model name\s*: (.+)", cpuinfo, re.MULTILINE) or [platform.machine()]
    cores = len(os.sched_getaffinity(0))
    hardware = f"{cores} cores of {models[0]}, {memory_bytes() / 2**30:.0f} GiB"
    return f"PostgreSQL {installation.version} on {hardware}."


def memory_bytes() -> int:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
