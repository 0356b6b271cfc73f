"""tbsim stability"""

from collections.abc import Sequence
from pathlib import Path

import click

from tbsim.cli import options, terminal


@click.command()
@click.argument("config", required=False, type=options.PATH)
@options.overrides
@click.option("--vary", metavar="NAME", help="The setting of a bifurcation diagram; a=b ties.")
@click.option("--range", "span", metavar="A,B", help="Its range.")
@click.option("--axis", default="setting", metavar="r0", help="Draw the diagram against R0.")
@click.option(
    "--delay", metavar="NAME", help="The delay whose critical value is wanted. [default: the first]"
)
@options.at
@options.result
def stability(
    config: Path | None,
    assignments: Sequence[str],
    vary: str | None,
    span: str | None,
    axis: str,
    delay: str | None,
    at: float | None,
    out: Path | None,
    formats: Sequence[str],
    no_plots: bool,
    as_json: bool,
) -> None:
    """Equilibria, their stability, and bifurcation diagrams.

    A model may stand in place of the config. With neither, it is tb with its defaults.

    \b
    Example:
      tbsim stability configs/examples/backward.yaml --vary t2x --range 1,8
    """
    from tbsim.analysis import stability as analysis
    from tbsim.output.folder import results
    from tbsim.output.frames import branch_header, branch_rows
    from tbsim.output.summaries.stability import summary
    from tbsim.output.tables import write_csv, write_record

    experiment = options.experiment(config, assignments, or_model=True)
    ends = options.span("--range", span) if span else None
    with terminal.progress("Following branches") as progress:
        found = analysis.stability(
            experiment, at=at, vary=vary, span=ends, delay=delay, axis=axis, progress=progress
        )
    with results(options.destination(out, experiment.name), "stability", config or "tb") as folder:
        for case, suffix, _ in experiment.headings():
            if "bifurcation" in found[case.name]:
                name = folder.reserve(f"bifurcation{suffix}", ".csv")
                write_csv(folder, name, branch_header(case), branch_rows(found[case.name]))
        if not no_plots:
            from tbsim.output.plots.stability import draw_stability

            draw_stability(options.plots(folder, formats, experiment), experiment, found)
        write_record(folder, "stability.json", experiment.resolved(), experiment.by_case(found))
    terminal.show(summary(experiment, found), as_json)
    terminal.finish(folder, experiment.by_case(found) if as_json else None)
