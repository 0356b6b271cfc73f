"""tbsim model"""

from collections.abc import Sequence
from pathlib import Path

import click

from tbsim.cli import options, terminal


@click.command()
@click.argument("source", default="tb", type=options.PATH, metavar="[MODEL]")
@options.overrides
@click.option("--latex", is_flag=True, help="Print the equations as LaTeX alone.")
@options.result
def model(
    source: Path,
    assignments: Sequence[str],
    latex: bool,
    out: Path | None,
    formats: Sequence[str],
    no_plots: bool,
    as_json: bool,
) -> None:
    """Show a model's parameters and equations, and draw its flows.

    MODEL is a model file, a config, or one of tb, tb-country, tb-vaccination, sir,
    tb-delay-published and tb-lost-reinfection.

    \b
    Example:
      tbsim model tb-vaccination --format svg
    """
    from tbsim.experiment.description import description
    from tbsim.output.folder import results
    from tbsim.output.summaries.model import summary

    experiment = options.experiment(source, assignments, or_model=True)
    found = description(experiment)
    with results(options.destination(out, experiment.name), "model", source) as folder:
        folder.write("equations.tex", found["latex"])
        if not no_plots:
            from tbsim.output.plots.diagram import draw_diagram

            draw_diagram(
                options.plots(folder, formats, experiment), found, experiment.cases[0].model
            )
    terminal.show(summary(found), as_json or latex)
    if latex and not as_json:
        click.echo(found["latex"], nl=False)
    else:
        terminal.finish(folder, found if as_json else None)
