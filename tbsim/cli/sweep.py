"""tbsim sweep"""

from collections.abc import Sequence
from pathlib import Path

import click

from tbsim.cli import options, terminal
from tbsim.errors import quote, refuse


def _point_to_run(_context: click.Context, _option: click.Option, text: str | None) -> None:
    if text is not None:
        example = text if "=" in text else "beta=10,14,18"
        raise refuse(
            "--vary",
            "tbsim sweep compares steps and schemes, and not the values of a setting.",
            f"Use tbsim run CONFIG --vary {quote(example)[1:-1]} for a curve for each value, or an "
            "ensemble's `grid` for a result against the value.",
        )


@click.command()
@click.argument("config", type=options.PATH)
@options.overrides
@click.option("--h", "steps", multiple=True, metavar="A,B,...", help="The steps.")
@click.option("--schemes", multiple=True, metavar="A,B,...", help="sfd, nsfd, nsfd-published.")
@click.option("--markdown", is_flag=True, help="Also write the table as sweep.md.")
@click.option("--latex", is_flag=True, help="Also write the table as sweep.tex.")
@click.option("--vary", hidden=True, expose_value=False, callback=_point_to_run)
@options.result
def sweep(
    config: Path,
    assignments: Sequence[str],
    steps: Sequence[str],
    schemes: Sequence[str],
    markdown: bool,
    latex: bool,
    out: Path | None,
    formats: Sequence[str],
    no_plots: bool,
    as_json: bool,
) -> None:
    """A convergence table over steps and schemes.

    A run is convergent if, after at least 200 steps, it is finite and within 10% of the
    population of where the model is. The lists may also stand in the config, under `sweep`.

    \b
    Example:
      tbsim sweep configs/table5.yaml --h 0.01,0.1,1 --schemes sfd,nsfd --latex
    """
    from tbsim.analysis import convergence
    from tbsim.output import tables
    from tbsim.output.folder import results
    from tbsim.output.summaries.sweep import summary, sweep_table

    lists = {
        "--h": ("sweep.h", options.items(steps)),
        "--schemes": ("sweep.schemes", options.items(schemes)),
    }
    experiment = options.experiment(config, assignments, lists)
    convergence.plan(experiment)
    with results(options.destination(out, experiment.name), "sweep", config) as folder:
        with terminal.progress("Sweeping") as progress:
            rows = convergence.sweep(experiment, progress=progress)
        tables.write_records(folder, "sweep.csv", rows)
        if markdown:
            folder.write("sweep.md", tables.as_markdown(sweep_table(rows)))
        if latex:
            folder.write("sweep.tex", tables.as_latex(sweep_table(rows)))
        if not no_plots:
            from tbsim.output.plots.sweep import draw_sweep

            draw_sweep(options.plots(folder, formats, experiment), experiment, rows)
        result = {"rows": rows, "notes": convergence.findings(experiment, rows)}
        tables.write_record(folder, "sweep.json", experiment.resolved(), result)
    terminal.show(summary(experiment, rows), as_json)
    terminal.finish(folder, result if as_json else None)
