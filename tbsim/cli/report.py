"""tbsim report"""

from collections.abc import Sequence
from pathlib import Path

import click

from tbsim.cli import options, terminal


@click.command()
@click.argument("config", type=options.PATH)
@options.overrides
@options.workers
@options.result
def report(
    config: Path,
    assignments: Sequence[str],
    workers: int | None,
    out: Path | None,
    formats: Sequence[str],
    no_plots: bool,
    as_json: bool,
) -> None:
    """The numerical section of a paper, as one page and as LaTeX.

    It has the equations, the parameters, R0, the equilibria, the runs with their errors, and the
    config's ensemble and control. A model may stand in place of the config. The exit status is 1 if
    a run failed or a control did not converge.

    \b
    Example:
      tbsim report configs/examples/saturating.yaml --format pdf
    """
    experiment = options.experiment(config, assignments, or_model=True)

    from tbsim.output.folder import results
    from tbsim.output.report_page import overview, report_page
    from tbsim.output.summaries.parts import remarks
    from tbsim.output.tables import write_record
    from tbsim.studies.whole import whole_study

    with terminal.progress("Studying the config") as progress:
        study = whole_study(experiment, workers, progress)
    # A folder of its own, since its figures have the names of the other commands' figures.
    path = out or options.destination(None, experiment.name) / "report"
    with results(path, "report", config) as folder:
        plots = None if no_plots else options.plots(folder, formats, experiment)
        page, latex = report_page(experiment, study, plots)
        folder.write("report.html", page)
        folder.write("report.tex", latex)
        write_record(folder, "report.json", experiment.resolved(), result := overview(study))
    terminal.show(remarks(result))
    if as_json:
        terminal.show_json(result)
    else:
        click.echo(f"Open {folder.path / 'report.html'}. The figures and report.tex are beside it.")
    if not result["complete"]:
        raise click.exceptions.Exit(1)
