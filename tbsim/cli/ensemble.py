"""tbsim ensemble"""

from collections.abc import Sequence
from pathlib import Path

import click

from tbsim.cli import options, terminal


@click.command()
@click.argument("config", type=options.PATH)
@options.overrides
@click.option("--samples", metavar="N", help="The number of samples. [default: the config's]")
@options.seed
@click.option("--sobol", is_flag=True, help="Also Sobol indices, at settings + 2 runs a sample.")
@options.workers
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
@click.option("--resume", is_flag=True, help="Go on with the interrupted study in the folder.")
@options.result
def ensemble(
    config: Path,
    assignments: Sequence[str],
    samples: str | None,
    seed: int | None,
    sobol: bool,
    workers: int | None,
    scheduler: str | None,
    resume: bool,
    out: Path | None,
    formats: Sequence[str],
    no_plots: bool,
    as_json: bool,
) -> None:
    """Uncertainty bands and sensitivity indices, or a grid of runs.

    The config's `ensemble` section says what varies. One seed gives the same results whatever
    the workers.

    \b
    Example:
      tbsim ensemble configs/examples/uncertainty.yaml --samples 256 --seed 1 --sobol
    """
    shorthands = {
        "--samples": ("ensemble.samples", samples),
        "--seed": ("ensemble.seed", seed),
        "--sobol": ("ensemble.sobol_indices", sobol or None),
    }
    experiment = options.experiment(config, assignments, shorthands)

    from tbsim.experiment.study_size import check_size
    from tbsim.output.ensemble_files import overview, write_ensemble
    from tbsim.output.folder import results
    from tbsim.output.summaries.ensemble import summary
    from tbsim.output.tables import write_record
    from tbsim.studies.ensemble.checkpoint import Checkpoint
    from tbsim.studies.ensemble.study import run_study

    check_size(experiment)
    with results(options.destination(out, experiment.name), "ensemble", config) as folder:
        store = Checkpoint(folder.private / "checkpoint")
        with terminal.progress("Running the samples") as progress:
            found = run_study(experiment, store, resume, workers, scheduler, progress)
        write_ensemble(folder, experiment, found)
        if not no_plots:
            from tbsim.output.plots.ensemble import draw_ensemble

            draw_ensemble(options.plots(folder, formats, experiment), experiment, found)
        brief = {name: overview(result) for name, result in found.items()}
        write_record(folder, "ensemble.json", experiment.resolved(), experiment.by_case(brief))
        folder.afterwards.append(store.clear)
    terminal.show(summary(experiment, found), as_json)
    terminal.finish(folder, experiment.by_case(brief) if as_json else None)
    if not any(result["counts"]["ok"] + result["counts"]["negative"] for result in brief.values()):
        raise click.exceptions.Exit(1)
