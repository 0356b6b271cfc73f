"""tbsim control"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from tbsim.cli import options, terminal


def _show(title: str, result: Any) -> None:
    def show(
        heading: str, header: list[str], records: list[dict[str, Any]], digits: int = 5
    ) -> None:
        if records:
            terminal.show_table(heading, header, [list(row.values()) for row in records], digits)

    whole = {"part": "all", "with": result["cost"], "without": result["cost_without"]}
    show(title, ["cost", "with controls", "without"], [*result["parts"], whole], 7)
    averted = [row | {"averted_share": 100 * row["averted_share"]} for row in result["averted"]]
    show("", ["total", "with controls", "without", "averted", "% averted"], averted, 4)
    show("", ["budget", "at most", "spent", "cost saved by one unit more"], result["budgets"])
    if by := result.get("ranked_by"):
        header = ["strategy", "cost", "extra price", "averted", "ICER", "against", "dominated"]
        rows = [
            {k: v for k, v in row.items() if k != "status"}
            | {"dominated": row["dominated"] or row["status"]}
            for row in result["strategies"]
        ]
        show(f"Strategies, by {by['effect']} averted, at the price {by['price']}", header, rows, 4)
    for name, times in result["switches"].items():
        if times:
            listed = ", ".join(f"{time:.5g}" for time in times[:12]) + ", ..." * (len(times) > 12)
            click.echo(f"{name} switches at t = {listed} ({result['time_unit']}s).")
    if result["converged"]:
        click.echo(
            f"Converged. The cost is {result['cost']:.9g}, with an error of about "
            f"{result['cost_error']:.1g}. Changing the controls a little could lower it by about "
            f"{result['stationarity']:.1g} of itself.\n"
        )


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

    from tbsim.output.control_files import draw_control, overview, write_control
    from tbsim.output.folder import results
    from tbsim.output.tables import write_record
    from tbsim.studies.control import study

    with terminal.progress("Searching for the controls") as progress:
        found = study.control(experiment, progress=progress)
    brief = {name: overview(result) for name, result in found.items()}
    with results(options.destination(out, experiment.name), "control", config) as folder:
        write_control(folder, experiment, found)
        if not no_plots:
            draw_control(options.plots(folder, formats), experiment, found)
        write_record(folder, "control.json", experiment.resolved(), experiment.by_case(brief))
    told: set[str] = set()
    for case, _, title in experiment.headings():
        if not as_json:
            _show(title, brief[case.name])
        notes = [note for note in brief[case.name]["notes"] if note not in told]
        terminal.remarks(brief[case.name] | {"notes": notes})
        told.update(notes)
    terminal.finish(folder, experiment.by_case(brief) if as_json else None)
    if not all(result["converged"] for result in found.values()):
        raise click.exceptions.Exit(1)
