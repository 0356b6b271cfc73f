"""A config's whole study as one page."""

import os
from html import escape
from pathlib import Path
from typing import Any

from tbsim.api.sources import Given, loaded
from tbsim.arrays import Progress, no_progress
from tbsim.output.plots.style import Plots
from tbsim.output.report_page import report_page
from tbsim.studies.whole import whole_study


class Report(str):
    """A page's HTML. `latex` has its equations and tables."""

    latex: str

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page to a file."""
        Path(path).write_text(self, encoding="utf-8")

    def _repr_html_(self) -> Any:
        return f'<iframe srcdoc="{escape(self)}" style="width: 100%; height: 40rem"></iframe>'


def report(
    experiment: Given, *, workers: int | None = None, progress: Progress = no_progress
) -> Report:
    """The numerical section of a paper, as one self-contained page.

    Args:
        experiment: A config or a model, as a path or a mapping, or what `load` returned.
        workers: The number of threads for an ensemble. The default is all cores.
        progress: A function that is called with the share of the work done.

    Returns:
        The HTML, as a string that shows in a notebook. Its `save(path)` writes it, and its `latex`
        has the equations and the tables.

    Example:
        >>> page = tbsim.report({"model": "sir", "t_end": 20})
        >>> page.save("sir.html")
        >>> "R_0" in page.latex
        True
    """
    own = loaded(experiment, or_model=True)
    html, latex = report_page(
        own, whole_study(own, workers, progress), Plots(looks=own.config.figures)
    )
    page = Report(html)
    page.latex = latex
    return page
