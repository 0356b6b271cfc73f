"""tbsim r0"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from tbsim.cli import options, terminal
from tbsim.errors import refuse


@click.command()
@click.argument("config", required=False, type=options.PATH)
@options.overrides
@click.option(
    "--vary",
    multiple=True,
    metavar="NAME",
    help="Another setting to find the threshold of; a=b ties several. Repeatable.",
)
@click.option("--contour", metavar="X,Y", help="Also plot R0 over two settings.")
@click.option("--range", "spans", multiple=True, metavar="A,B", help="X's range; again for Y's.")
@options.at
@click.option("--latex", is_flag=True, help="Print F, V and R0 as LaTeX alone.")
@click.option("--no-formula", is_flag=True, help="Give numbers only, which is a second faster.")
@options.result
def r0(
    config: Path | None,
    assignments: Sequence[str],
    vary: Sequence[str],
    contour: str | None,
    spans: Sequence[str],
    at: float | None,
    latex: bool,
    no_formula: bool,
    out: Path | None,
    formats: Sequence[str],
    no_plots: bool,
    as_json: bool,
) -> None:
    """R0 with its matrices and its formula, treatment thresholds and elasticities.

    A model may stand in place of the config. With neither, it is tb with its defaults.

    \b
    Example:
      tbsim r0 --set parameters.beta=10 --vary beta --contour beta,t2
    """
    from tbsim.analysis import reproduction
    from tbsim.output.folder import results
    from tbsim.output.summaries.r0 import as_latex, summary
    from tbsim.output.tables import write_record

    experiment = options.experiment(config, assignments, or_model=True)
    names = options.items([contour or ""])
    if len(spans) > len(names):
        raise refuse("--range", "there are more ranges than settings.", "Add --contour X,Y.")
    axes: dict[str, Any] = dict.fromkeys(names)
    axes |= {name: options.span("--range", text) for name, text in zip(names, spans, strict=False)}
    found = reproduction.r0(
        experiment, vary=options.items(vary), at=at, contour=axes, formula=not no_formula
    )
    with results(options.destination(out, experiment.name), "r0", config or "tb") as folder:
        folder.write("r0.tex", equations := as_latex(experiment, found))
        if not no_plots:
            from tbsim.output.plots.r0 import draw_r0

            draw_r0(options.plots(folder, formats, experiment), experiment, found)
        write_record(folder, "r0.json", experiment.resolved(), experiment.by_case(found))
    terminal.show(summary(experiment, found), as_json or latex)
    if latex and not as_json:
        click.echo(equations, nl=False)
    else:
        terminal.finish(folder, experiment.by_case(found) if as_json else None)
