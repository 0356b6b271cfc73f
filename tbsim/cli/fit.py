"""tbsim fit"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from tbsim.cli import options, terminal
from tbsim.errors import quote, refuse


def _pairs(option: str, texts: Sequence[str]) -> dict[str, str]:
    for text in texts:
        if "=" not in text.strip("="):
            raise refuse(option, f"{quote(text)} is not a pair.", "Write it as NAME=VALUE.")
    return {left.strip(): right.strip() for left, _, right in (t.partition("=") for t in texts)}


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
    help="A CSV file or an Excel workbook: a publisher's, or your own. Repeatable.",
)
@click.option("--country", metavar="NAME", help="A name or an ISO code.")
@click.option(
    "--decimal",
    type=click.Choice(["point", "comma"], case_sensitive=False),
    help="The decimal mark, where a file leaves it open.",
)
@click.option(
    "--column",
    "columns",
    multiple=True,
    metavar="NAME=COLUMN",
    help="Read a series, or the year or date, from this column. Repeatable.",
)
@click.option(
    "--where", multiple=True, metavar="COLUMN=VALUE", help="Keep only such rows. Repeatable."
)
@click.option("--posterior", is_flag=True, help="Sample the posterior by MCMC.")
@click.option("--resume", is_flag=True, help="Go on with the interrupted sampler in the folder.")
@options.seed
@options.workers
@options.result
def fit(
    config: Path,
    assignments: Sequence[str],
    paths: Sequence[Path],
    country: str | None,
    decimal: str | None,
    columns: Sequence[str],
    where: Sequence[str],
    posterior: bool,
    resume: bool,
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

    from tbsim.output.fit_files import overview, write_fit
    from tbsim.output.fit_page import fit_page
    from tbsim.output.folder import results
    from tbsim.output.summaries.fit import summary
    from tbsim.output.tables import write_record
    from tbsim.studies.ensemble.checkpoint import Checkpoint
    from tbsim.studies.fit.setup import read_for, set_up
    from tbsim.studies.fit.study import run_fit, with_fit_options

    experiment = with_fit_options(
        experiment, _pairs("--column", columns), _pairs("--where", where), posterior or resume
    )
    ready = set_up(experiment, *read_for(experiment, paths, country, decimal))
    for line in ready.read:
        terminal.remark(line)
    sources: list[Path | str] = [
        config,
        *paths,
        *([country.casefold()] if country else []),
        *columns,
        *where,
    ]
    with results(options.destination(out, experiment.name), "fit", *sources) as folder:
        store = Checkpoint(folder.private / "checkpoint")
        with terminal.progress("Fitting") as progress:
            result = run_fit(experiment, ready, workers, progress, store, resume)
        write_fit(folder, result)
        figures: dict[str, Any] = {}
        if not no_plots:
            from tbsim.output.plots.fit import draw_fit

            draw_fit(options.plots(folder, formats, experiment, figures), ready, result)
        if "answers" in result:
            folder.write("fit.html", fit_page(result, figures))
        write_record(folder, "fit.json", experiment.resolved(), result := overview(result))
        # An unconverged chain is kept, so that --resume can take it further.
        if result.get("posterior", {}).get("converged"):
            folder.afterwards.append(store.clear)
    terminal.show(summary(result), as_json)
    terminal.finish(folder, result if as_json else None)
