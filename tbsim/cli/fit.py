"""tbsim fit"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from tbsim.cli import options, terminal


def _show(result: Any) -> None:
    rows = [
        [name, e["value"], e["low"], e["high"], "yes" if e["determined"] else "no"]
        for name, e in result["estimates"].items()
    ]
    terminal.show_table(
        result["title"], ["setting", "estimate", "2.5%", "97.5%", "determined"], rows, 4
    )
    rows = [[*list(row.values())[:-1], 100 * row["holdout_error"]] for row in result["comparison"]]
    header = ["model", "settings", "order", "chi-square", "AIC", "% error on held-out years"]
    terminal.show_table("Comparison", header, rows, 3)
    for name, count in result["agreement"].items():
        if count["with_bounds"]:
            click.echo(
                f"{name}: inside the bounds in {count['inside']} of {count['with_bounds']} years."
            )
    if result["conclusion"]:
        click.echo(result["conclusion"])


@click.command()
@click.argument("config", type=options.PATH)
@options.overrides
@click.option(
    "--data",
    "paths",
    multiple=True,
    required=True,
    type=options.PATH,
    metavar="FILE",
    help="A CSV file of WHO, the World Bank, Our World in Data or your own. Repeatable.",
)
@click.option("--country", metavar="NAME", help="A name or an ISO code.")
@click.option(
    "--decimal",
    type=click.Choice(["point", "comma"], case_sensitive=False),
    help="The decimal mark, where a file leaves it open.",
)
@options.seed
@options.workers
@options.result
def fit(
    config: Path,
    assignments: Sequence[str],
    paths: Sequence[Path],
    country: str | None,
    decimal: str | None,
    seed: int | None,
    workers: int | None,
    out: Path | None,
    formats: Sequence[str],
    no_plots: bool,
    as_json: bool,
) -> None:
    """Calibrate a config to surveillance data.

    The config's `fit` section says what is estimated.

    \b
    Example:
      tbsim fit configs/examples/egypt.yaml --data configs/examples/synthetic.csv
    """
    experiment = options.experiment(config, assignments, {"--seed": ("fit.seed", seed)})

    from tbsim.output.fit_files import draw_fit, write_fit
    from tbsim.output.folder import results
    from tbsim.output.tables import write_record
    from tbsim.studies.fit.setup import set_up
    from tbsim.studies.fit.study import run_fit

    problem, data = set_up(experiment, paths, country, decimal)
    sources: list[Path | str] = [config, *paths, *([country.casefold()] if country else [])]
    with results(options.destination(out, experiment.name), "fit", *sources) as folder:
        with terminal.progress("Fitting") as progress:
            result = run_fit(experiment, problem, data, workers, progress)
        write_fit(folder, result)
        if not no_plots:
            draw_fit(options.plots(folder, formats), problem.case, result)
        write_record(folder, "fit.json", experiment.resolved(), result)
    if not as_json:
        _show(result)
    terminal.remarks(result)
    terminal.finish(folder, result if as_json else None)
