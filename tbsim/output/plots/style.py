"""How every figure looks, and how it is saved."""

import io
import logging
import math
import re
import textwrap
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import count
from string import ascii_lowercase
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tbsim.config.case import Case
from tbsim.config.plot_schema import Look
from tbsim.formulas.symbols import symbol, with_symbols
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
    "savefig.dpi": "figure",
    "pdf.fonttype": 42,
    "svg.hashsalt": "tbsim",
    "text.usetex": False,
    "text.parse_math": True,
}
_CROWDED = (
    "Warning: the figure %s has %d panels, which are too small to read at its `size`. Give it at "
    "least [%g, %g], or show fewer panels."
)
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


def titled(title: str, subject: str) -> str:
    """A figure's title from the config's, which may be empty, and what the figure shows."""
    return f"{title}: {subject}" if title else subject[:1].upper() + subject[1:]


def time_label(case: Case) -> str:
    """The label of a time axis."""
    return f"Time ({case.time_unit}s)" if case.settings.start_year is None else "Year"


def quantity_label(case: Case, name: str) -> str:
    """A column's name and unit, for an axis."""
    column = case.model.columns[name]
    if column.form == "cumulative" and column.base in case.uncounted_totals:
        return "Integral (not a count of people)"
    what = symbol(name) if name in (*case.model.compartments, "N", "Rt") else ""
    unit = f"{what} ({case.unit(name)})" if what and column.unit else what or case.unit(name)
    return plot_text(unit if what else unit[:1].upper() + unit[1:] or name)


def setting_label(name: str, beside: Collection[str] = ()) -> str:
    """A setting's name as a paper has it."""
    return plot_text(with_symbols(name, beside))


def column_title(case: Case, name: str) -> str:
    """A panel's title."""
    return wrapped(case.model.columns[name].label or symbol(name), 36)


def label_panel(axes: Axes, case: Case, name: str) -> None:
    """Title and label a panel of one column against time."""
    title = column_title(case, name)
    axes.set(title=title, xlabel=time_label(case), ylabel=quantity_label(case, name))
    if case.settings.start_year is not None:
        axes.locator_params(axis="x", nbins=5, integer=True)


def _visible(text: str) -> str:
    return re.sub(r"\$_\{\\mathregular\{(.*?)\}\}\$", r"\1", text)


def shared_legend(axes: Sequence[Axes]) -> None:
    """One legend below the panels, of each label that they hold."""
    entries = {
        label: handle
        for panel in axes
        for handle, label in zip(*panel.get_legend_handles_labels(), strict=True)
    }
    if entries and len(entries) <= 24:
        figure: Any = axes[0].figure
        longest = max(len(part) for label in entries for part in _visible(label).split("\n"))
        fit = int(figure.get_figwidth() / (0.75 + 0.068 * longest))
        columns = max(1, min(len(entries), fit))
        figure.set_figheight(figure.get_figheight() + 0.22 * math.ceil(len(entries) / columns))
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)


class StyledFigure(Figure):
    """It keeps tbsim's style wherever it is saved, and shows in a notebook without pyplot."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with mpl.rc_context(_STYLE):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        return as_bytes(self, "png", dpi=100)


def as_bytes(figure: Figure, kind: str, **options: Any) -> bytes:
    """A figure for a page."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They were given when it was drawn.
        figure.savefig(file := io.BytesIO(), format=kind, metadata=_UNDATED[kind], **options)
    return file.getvalue()


def _retouch(panels: list[Axes], look: Look, name: str) -> None:
    """Put a config's labels, limits and letters on the panels."""
    for key in ("panel_titles", "xlabel", "ylabel", "xlim", "ylim"):
        values = getattr(look, key)
        if len(values) not in (0, 1, len(panels)):
            text = "Warning: the figure %s has %d panels, but its `%s` has %d entries."
            logging.getLogger("tbsim").warning(text, name, len(panels), key, len(values))
        for axes, value in zip(
            panels, values * len(panels) if len(values) == 1 else values, strict=False
        ):
            own = plot_text(value) if isinstance(value, str) else tuple(value)
            axes.set(**{key.replace("panel_titles", "title"): own})
    for axes, letter in zip(panels, ascii_lowercase * look.letters, strict=False):
        axes.set_title(f"({letter}) {axes.get_title()}".strip())


@dataclass(frozen=True)
class Plots:
    """Where figures go, in which formats, and how the config wants them to look."""

    folder: Folder | None = None
    formats: Sequence[str] = ()
    looks: Mapping[str, Look] = field(default_factory=dict)
    figures: dict[str, Figure] | None = None
    """If it is given, each figure is also put here, by its name."""
    suffix: str = ""
    final: Look | None = None
    """It wins over the config's looks."""

    def of_case(self, suffix: str) -> "Plots":
        """The same, for figures whose names end in a case's."""
        return replace(self, suffix=suffix)

    def _keep(self, name: str, figure: Figure) -> None:
        if self.figures is not None:
            names = (name + f"-{n}" * (n > 1) for n in count(1))
            self.figures[next(own for own in names if own not in self.figures)] = figure
        for kind in self.formats:
            if self.folder:
                with self.folder.open(self.folder.reserve(name, f".{kind}")) as file:
                    figure.savefig(file, format=kind, metadata=_UNDATED[kind])

    @contextmanager
    def figure(
        self,
        name: str,
        title: str,
        panels: int = 1,
        size: tuple[float, float] | None = None,
        margins: tuple[float, float] | None = None,
        look: Look | None = None,
    ) -> Iterator[list[Axes]]:
        """A grid of panels, each of the given size in inches, saved when the block ends.

        Fixed left and bottom `margins`, in inches, spare the pass that lays the figure out.
        """
        look = Look().under(self.looks.get("all")).under(self.looks.get(name)).under(look)
        look, retouched = (
            look.under(self.final),
            self.looks or (self.final and self.final.model_fields_set),
        )
        title, margins = (
            title if look.title is None else look.title,
            None if retouched else margins,
        )
        columns = panels if panels <= 3 else 2 if panels == 4 else 3 if panels in (5, 6, 9) else 4
        if look.size:  # As many columns as keep a panel a little wider than tall.
            columns = min(
                max(round((panels * look.size[0] / look.size[1] / 1.25) ** 0.5), 1), panels
            )
        columns = math.ceil(panels / (rows := math.ceil(panels / columns)))
        if look.size and panels > 1 and min(look.size[0] / columns, look.size[1] / rows) < 1.3:
            logging.getLogger("tbsim").warning(_CROWDED, name, panels, 2 * columns, 1.6 * rows)
        width, height = size or (
            (5.6, 3.6) if panels == 1 else (2.9, 2.4) if panels > 4 else (3.5, 2.7)
        )
        with mpl.rc_context(_STYLE), warnings.catch_warnings(record=True) as caught:
            # An empty panel is plain to see, and no cause for alarm.
            warnings.simplefilter("always")
            width, height = look.size or (columns * width, rows * height + 0.3 * bool(title))
            figure = StyledFigure(
                (width, height), look.dpi, layout=None if margins else "constrained"
            )
            if title := wrapped(title, int(width * 11)):
                figure.suptitle(title, fontsize=11)
            if margins:
                top = 1 - (0.1 + 0.3 * bool(title) + 0.2 * title.count("\n")) / height
                figure.subplots_adjust(margins[0] / width, margins[1] / height, 0.97, top)
            yield (axes := [figure.add_subplot(rows, columns, n + 1) for n in range(panels)])
            _retouch(axes, look, name)
            if look.size:
                figure.set_size_inches(width, height)
            self._keep(name + self.suffix, figure)
        if any("Glyph" in str(warning.message) for warning in caught):
            logging.getLogger("tbsim").warning(
                "Warning: the font lacks characters of %s. Set font.family in a matplotlibrc file.",
                name,
            )
