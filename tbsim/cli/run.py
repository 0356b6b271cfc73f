"""tbsim run"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tbsim.cli import options, terminal
from tbsim.errors import Fault, collecting, raise_any

if TYPE_CHECKING:
    from tbsim.experiment.loading import Experiment
    from tbsim.output.folder import Folder

PUBLISHED_NOTE = (
    "Note: nsfd-published does not converge to the model as h falls; "
    "for new work use scheme: nsfd or scheme: adaptive."
)


def _load(config: Path, assignments: Sequence[str], lists: Sequence[str]) -> "Experiment":
    from tbsim.cli.overrides import parse_assignments, parse_lists
    from tbsim.experiment.loading import load

    if not lists:
        return options.experiment(config, assignments)
    with terminal.silenced():  # The model decides what a bare name in a list means.
        plain = options.experiment(config, assignments)
    return load(config, parse_assignments(assignments) | parse_lists(lists, plain))


def _load_all(
    configs: Sequence[Path], assignments: Sequence[str], lists: Sequence[str]
) -> list["Experiment"]:
    from tbsim.system.grid import run_faults

    experiments: list[Experiment] = []
    faults: list[Fault] = []
    for config in configs:
        with collecting(faults):
            experiments.append(_load(config, assignments, lists))
            faults += run_faults(experiments[-1].cases)
    raise_any(faults)
    return experiments


def _folder_names(configs: Sequence[Path]) -> list[str]:
    """Each config's name; configs that share one are told apart by their own folders."""
    from tbsim.output.escape import Names

    stems, names = [config.stem.casefold() for config in configs], Names()
    return [
        names.reserve(f"{path.resolve().parent.name}-" * (stems.count(stem) > 1) + path.stem)
        for path, stem in zip(configs, stems, strict=True)
    ]


def _run(experiment: "Experiment", folder: "Folder", formats: Sequence[str], check: bool) -> Any:
    from tbsim.analysis.runs import summarise_runs
    from tbsim.output.run_files import write_solution
    from tbsim.output.tables import write_record, write_records
    from tbsim.solvers.simulate import simulate

    with terminal.progress(f"Running {experiment.name}") as progress:
        solutions = simulate(experiment, progress=progress)
    with terminal.progress("Finding the errors and the peaks") as progress:
        result = summarise_runs(experiment, solutions, check, progress)
    for name, solution in solutions.items():
        result["cases"][name]["file"] = file = folder.reserve(name, ".csv")
        with terminal.progress(f"Writing {file}") as progress:
            write_solution(folder, file, solution, progress)
    if result["comparison"]:
        write_records(folder, folder.reserve("comparison", ".csv"), result["comparison"])
    if formats:
        from tbsim.output.plots.run import draw_run

        draw_run(options.plots(folder, formats, experiment), experiment, solutions)
    return write_record(folder, "summary.json", experiment.resolved(), result)


@click.command()
@click.argument("configs", nargs=-1, required=True, type=options.PATH, metavar="CONFIG...")
@options.overrides
@click.option(
    "--vary",
    "lists",
    multiple=True,
    metavar="NAME=A,B,...",
    help="Run a case for each value of a parameter or of the order, alpha. Repeatable.",
)
@click.option("--check", is_flag=True, help="Measure the error against a far more accurate run.")
@click.option("--strict", is_flag=True, help="Exit with 1 if a case diverges or goes negative.")
@options.result
def run(
    configs: Sequence[Path],
    assignments: Sequence[str],
    lists: Sequence[str],
    check: bool,
    strict: bool,
    out: Path | None,
    formats: Sequence[str],
    no_plots: bool,
    as_json: bool,
) -> None:
    """Simulate each case, and write its rows, plots and a summary.

    With several configs, each gets a folder of its own inside --out.

    \b
    Example:
      tbsim run configs/fig2.yaml --set parameters.beta=10 --format pdf
      tbsim run configs/examples/vaccination.yaml --vary alpha=1,0.9,0.8
    """
    from tbsim.output.folder import results
    from tbsim.output.summaries.run import summary

    experiments = _load_all(configs, assignments, lists)
    if any(case.drifts for experiment in experiments for case in experiment.cases):
        terminal.remark(PUBLISHED_NOTE)
    summaries, statuses = {}, set()
    for config, experiment, name in zip(configs, experiments, _folder_names(configs), strict=True):
        path = out / name if out and len(configs) > 1 else options.destination(out, name)
        with results(path, "run", config) as folder:
            summaries[name] = _run(experiment, folder, () if no_plots else formats, check)
        statuses |= {entry["status"] for entry in summaries[name]["cases"].values()}
        terminal.show(summary(experiment, summaries[name]), as_json)
        if not as_json:
            terminal.show_files(folder)
    if as_json:
        terminal.show_json({"configs": summaries} if len(configs) > 1 else summaries[name])
    if "failed" in statuses or (strict and statuses != {"ok"}):
        raise click.exceptions.Exit(1)
