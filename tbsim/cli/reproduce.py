"""tbsim reproduce"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from tbsim.cli import options, terminal

if TYPE_CHECKING:
    from tbsim.output.folder import Folder
    from tbsim.published.papers import Paper


def _draw(
    folder: "Folder", papers: Sequence["Paper"], formats: Sequence[str]
) -> dict[str, list[str]]:
    from tbsim.output.plots.run import draw_run
    from tbsim.output.plots.sweep import draw_sweep

    # A page cannot show a PDF, so there is always a format that it can.
    shown = "svg" if "svg" in formats and "png" not in formats else "png"
    plots, images = options.plots(folder, list(dict.fromkeys([shown, *formats])), None), {}
    exhibits = [(paper.name, exhibit) for paper in papers for exhibit in paper.exhibits]
    with terminal.progress("Drawing") as progress:
        for index, (paper, exhibit) in enumerate(exhibits):
            experiment, before = exhibit.experiment, len(folder.names)
            name = f"{paper}-{experiment.name}"
            if isinstance(exhibit.result, list):
                draw_sweep(plots, experiment, exhibit.result, name)
            else:
                draw_run(plots, experiment, exhibit.result, name)
            images[exhibit.config] = [n for n in folder.names[before:] if n.endswith(shown)]
            progress(index / len(exhibits))
    return images


@click.command()
@click.option(
    "--paper",
    "names",
    multiple=True,
    metavar="NAME",
    help="variable-order, constant-order, delay or distributed-order. [default: all]",
)
@options.result
def reproduce(
    names: Sequence[str], out: Path | None, formats: Sequence[str], no_plots: bool, as_json: bool
) -> None:
    """Recompute the four papers, and write one page to browse.

    \b
    Example:
      tbsim reproduce --paper delay
    """
    from tbsim.output.folder import results
    from tbsim.output.papers_page import page, tally
    from tbsim.output.tables import Table, write_record, write_records
    from tbsim.published.papers import paper_names, recompute

    chosen = paper_names(options.items(names))
    with results(options.destination(out, "reproduce"), "reproduce", *sorted(chosen)) as folder:
        with terminal.progress("Recomputing") as progress:
            papers = list(recompute(chosen, progress))
        images = {} if no_plots else _draw(folder, papers, formats)
        claims = [claim for paper in papers for claim in paper.claims]
        write_records(folder, "claims.csv", claims)
        folder.write("index.html", page(papers, images))
        write_record(folder, "reproduce.json", {"papers": chosen}, {"claims": claims})
    if as_json:
        terminal.show_json({"claims": claims})
        return
    for paper in papers:
        rows = [[c["claim"], c["verdict"]] for c in paper.claims if c["verdict"] != "agrees"]
        terminal.show(
            [Table(f"The {paper.name} paper ({tally(paper)})", ["claim", "verdict"], rows)]
        )
    click.echo(f"Open {folder.path / 'index.html'} for the figures, the numbers and the reasons.")
