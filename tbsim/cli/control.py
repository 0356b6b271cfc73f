"""tbsim control"""

from collections.abc import Sequence
from pathlib import Path

import click

from tbsim.cli import options, terminal


@click.command()
@click.argument("config", type=options.PATH)
@options.overrides
@click.option("--subsets", is_flag=True, help="Also rank each subset of the controls by its ICER.")
@options.seed
@options.result
def control(
    config: Path,
    assignments: Sequence[str],
    subsets: bool,
    seed: int | None,
    out: Path | None,
    formats: Sequence[str],
    no_plots: bool,
    as_json: bool,
) -> None:
    """The best treatment over time.

    The config's `control` section gives the controls, their bounds and the cost. The exit status
    is 1 if the search did not converge.

    \b
    Example:
      tbsim control configs/examples/control.yaml --subsets
    """
    shorthands = {
        "--subsets": ("control.subsets", subsets or None),
        "--seed": ("control.seed", seed),
    }
    experiment = options.experiment(config, assignments, shorthands)

    from tbsim.output.control_files import overview, write_control
    from tbsim.output.folder import results
    from tbsim.output.summaries.control import summary
    from tbsim.output.tables import write_record
    from tbsim.studies.control import study

    with terminal.progress("Searching for the controls") as progress:
        found = study.control(experiment, progress=progress)
    brief = {name: overview(result) for name, result in found.items()}
    with results(options.destination(out, experiment.name), "control", config) as folder:
        write_control(folder, experiment, found)
        if not no_plots:
            from tbsim.output.plots.control import draw_control

            draw_control(options.plots(folder, formats, experiment), experiment, found)
        write_record(folder, "control.json", experiment.resolved(), experiment.by_case(brief))
    terminal.show(summary(experiment, found), as_json)
    terminal.finish(folder, experiment.by_case(brief) if as_json else None)
    if not all(result["converged"] for result in found.values()):
        raise click.exceptions.Exit(1)
