"""tbsim run"""

import math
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
    from tbsim.analysis.accuracy import check_error, error_warning, estimate_error
    from tbsim.analysis.comparison import compare
    from tbsim.analysis.notes import derivative_notes, repair_of
    from tbsim.output.run_files import summarise, write_solution
    from tbsim.output.tables import write_record, write_records
    from tbsim.solvers.peaks import peaks_of
    from tbsim.solvers.simulate import simulate
    from tbsim.solvers.solution import case_of

    with terminal.progress(f"Running {experiment.name}") as progress:
        solutions = simulate(experiment, progress=progress)
    cases, warnings = {}, []
    for name, solution in solutions.items():
        file = folder.reserve(name, ".csv")
        with terminal.progress(f"Writing {file}") as progress:
            write_solution(folder, file, solution, progress)
        cases[name] = summarise(solution, file) | {"start": repair_of(case_of(solution))}
        with terminal.progress(f"Finding the peaks of {name}") as progress:
            cases[name] |= peaks_of(solution, progress=progress)
        with terminal.progress(f"Estimating the error of {name}") as progress:
            cases[name]["error_estimate"] = estimate = estimate_error(solution, progress)
        for text in filter(None, [solution.message, error_warning(case_of(solution), estimate)]):
            warnings.append(f"{experiment.name}, {name}: {text}")
        if check:
            with terminal.progress(f"Checking {name}") as progress:
                cases[name]["check"] = check_error(solution, progress=progress)
    comparison = compare(solutions) if len(solutions) > 1 else []
    if comparison:
        write_records(folder, folder.reserve("comparison", ".csv"), comparison)
    if formats:
        from tbsim.output.run_plots import draw_run

        draw_run(options.plots(folder, formats), experiment, list(solutions.values()))
    result: dict[str, Any] = {"title": experiment.title, "cases": cases, "comparison": comparison}
    notes = derivative_notes(experiment.cases)
    result |= {"notes": notes, "warnings": warnings, "config_warnings": list(experiment.warnings)}
    return write_record(folder, "summary.json", experiment.resolved(), result)


def _show(experiment: "Experiment", summary: Any) -> None:
    cases, shown = summary["cases"], ["t", *experiment.cases[0].model.compartments[:12]]
    rows = [
        [name, case["status"], case["steps"], *(case["final"].get(column) for column in shown)]
        for name, case in cases.items()
    ]
    units = {case.time_unit for case in experiment.cases}
    time = f"t ({units.pop()}s)" if len(units) == 1 else "t"
    terminal.show_table(experiment.title, ["case", "status", "steps", time, *shown[1:]], rows, 4)
    first = experiment.cases[0].name
    if rows := [
        [row["case"], row["output"], row["total"], row["averted"], 100 * row["averted_share"]]
        for row in summary["comparison"]
        if row["case"] != first and not math.isnan(row["averted"])
    ]:
        header = ["case", "cumulative", "total", "averted", "% averted"]
        terminal.show_table(f"Against {first}", header, rows, 4)
    rows = [
        [
            name,
            check["error"] and 100 * check["error"],
            check["compartment"],
            check["t"],
            check["advice"],
        ]
        for name, case in cases.items()
        if (check := case.get("check"))
    ]
    if rows:
        header = ["case", "% of peak", "in", f"at {time}", "meaning"]
        terminal.show_table("Largest error against adaptive", header, rows, 3)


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
@click.option("--check", is_flag=True, help="Measure a fixed-step run's error against adaptive.")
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

    experiments = _load_all(configs, assignments, lists)
    if any(case.drifts for experiment in experiments for case in experiment.cases):
        terminal.remark(PUBLISHED_NOTE)
    summaries, statuses = {}, set()
    for config, experiment, name in zip(configs, experiments, _folder_names(configs), strict=True):
        path = out / name if out and len(configs) > 1 else options.destination(out, name)
        with results(path, "run", config) as folder:
            summaries[name] = _run(experiment, folder, () if no_plots else formats, check)
        statuses |= {entry["status"] for entry in summaries[name]["cases"].values()}
        if not as_json:
            _show(experiment, summaries[name])
        terminal.remarks(summaries[name])
        if not as_json:
            terminal.show_files(folder)
    if as_json:
        terminal.show_json({"configs": summaries} if len(configs) > 1 else summaries[name])
    if "failed" in statuses or (strict and statuses != {"ok"}):
        raise click.exceptions.Exit(1)
