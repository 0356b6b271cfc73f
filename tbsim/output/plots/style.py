"""How every figure looks, and how it is saved. Importing this imports matplotlib."""

import io
import logging
import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tbsim.config.case import Case
from tbsim.output.escape import plot_text
from tbsim.output.folder import Folder

# Okabe and Ito's colours, without the yellow, which is too faint for a line.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#000000", "#E69F00", "#56B4E9")
_DASHES = ((), (5, 1.6), (1.2, 1.4), (6, 1.5, 1.2, 1.5), (9, 2.5), (4, 1.3, 1, 1.3, 1, 1.3))
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.6,
    "legend.frameon": False,
    "legend.handlelength": 3.0,
    "savefig.dpi": 170,
    "pdf.fonttype": 42,
    "svg.hashsalt": "tbsim",
    "text.usetex": False,
    "text.parse_math": True,
}
_UNDATED: dict[str, Any] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


def colour(index: int) -> str:
    """The index-th colour."""
    return COLOURS[index % len(COLOURS)]


def line(index: int) -> dict[str, Any]:
    """The look of the index-th line: each differs from the next in colour and in dash."""
    dashes = _DASHES[index % len(_DASHES)]
    return {"color": colour(index), "linestyle": (0, dashes) if dashes else "-"}


def wrapped(text: str, width: int) -> str:
    """A user's text, safe and broken into a few lines."""
    return plot_text(textwrap.fill(text, width, max_lines=3, placeholder=" ..."))


def time_label(case: Case) -> str:
    """The label of a time axis."""
    return f"Time ({case.time_unit}s)" if case.settings.start_year is None else "Year"


def quantity_label(case: Case, name: str) -> str:
    """A column's name and unit, for an axis."""
    column = case.model.columns[name]
    if column.form == "cumulative" and column.base in case.uncounted_totals:
        return "Integral (not a count of people)"
    what = name if name in (*case.model.compartments, "N", "Rt") else ""
    unit = f"{what} ({case.unit(name)})" if what and column.unit else what or case.unit(name)
    return plot_text(unit if what else unit[:1].upper() + unit[1:] or name)


def label_panel(axes: Axes, case: Case, name: str) -> None:
    """Title and label a panel of one column against time."""
    title = wrapped(case.model.columns[name].label or name, 36)
    axes.set(title=title, xlabel=time_label(case), ylabel=quantity_label(case, name))
    if case.settings.start_year is not None:
        axes.locator_params(axis="x", nbins=5, integer=True)


def shared_legend(axes: Sequence[Axes]) -> None:
    """One legend below the panels, of each label that they hold."""
    entries = {
        label: handle
        for panel in axes
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    if entries and len(entries) <= 24:
        figure: Any = axes[0].figure
        longest = max(len(part) for label in entries for part in label.split("\n"))
        fit = int(figure.get_figwidth() / (0.75 + 0.068 * longest))
        columns = max(1, min(len(entries), fit))
        figure.set_figheight(figure.get_figheight() + 0.22 * math.ceil(len(entries) / columns))
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)


def as_svg(figure: Figure) -> bytes:
    """A figure for a page."""
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They were given when it was drawn.
        figure.savefig(file := io.BytesIO(), format="svg", metadata=_UNDATED["svg"])
    return file.getvalue()


@dataclass(frozen=True)
class Plots:
    """Where figures go, and in which formats."""

    folder: Folder | None = None
    formats: Sequence[str] = ()
    figures: dict[str, Figure] | None = None
    """If it is given, each figure is also put here, by its name."""

    @contextmanager
    def figure(
        self,
        name: str,
        title: str,
        panels: int = 1,
        size: tuple[float, float] | None = None,
        margins: tuple[float, float] | None = None,
    ) -> Iterator[list[Axes]]:
        """A grid of panels, each of the given size in inches, saved when the block ends.

        Fixed left and bottom `margins`, in inches, spare the pass that lays the figure out.
        """
        columns = panels if panels <= 3 else 2 if panels == 4 else 3 if panels in (5, 6, 9) else 4
        rows = math.ceil(panels / columns)
        width, height = size or (
            (5.6, 3.6) if panels == 1 else (2.9, 2.4) if panels > 4 else (3.5, 2.7)
        )
        with mpl.rc_context(_STYLE), warnings.catch_warnings(record=True) as caught:
            # An empty panel is plain to see, and no cause for alarm.
            warnings.simplefilter("always")
            width, height = columns * width, rows * height + 0.3
            figure = Figure((width, height), layout=None if margins else "constrained")
            figure.suptitle(title := wrapped(title, int(width * 11)), fontsize=11)
            if margins:
                top = 1 - (0.4 + 0.2 * title.count("\n")) / height
                figure.subplots_adjust(margins[0] / width, margins[1] / height, 0.97, top)
            yield [figure.add_subplot(rows, columns, index + 1) for index in range(panels)]
            if self.figures is not None:
                self.figures[name] = figure
            for suffix in self.formats:
                if self.folder:
                    with self.folder.open(self.folder.reserve(name, f".{suffix}")) as file:
                        figure.savefig(file, format=suffix, metadata=_UNDATED[suffix])
        if any("Glyph" in str(warning.message) for warning in caught):
            logging.getLogger("tbsim").warning(
                "Warning: the font lacks characters of %s. Set font.family in a matplotlibrc file.",
                name,
            )
