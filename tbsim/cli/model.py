"""tbsim model"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from tbsim.cli import options, terminal


def _equation(left: str, right: str) -> str:
    lines = [f"{left} ="]
    for term in re.split(r" (?=[+-] )(?![^(]*\))", right):
        if len(lines[-1]) + len(term) > 95:
            lines.append(" " * (len(left) + 2))
        lines[-1] += f" {term}"
    return "\n".join(lines)


def _show(found: Any) -> None:
    click.echo(f"{found['title']}\nTime is in {found['time_unit']}s.\n")
    for section in ("compartments", "parameters", "flows", "outputs"):
        rows = [
            [name, *(_cell(value) for value in entry.values())]
            for name, entry in found[section].items()
        ]
        if rows:
            terminal.show_table("", [section, *next(iter(found[section].values()))], rows, 8)
    if new := found["new_infections"]:
        title = "R0 counts these as new infections; the model's `new_infections` can choose others."
        terminal.show_table(title, list(new[0]), [list(entry.values()) for entry in new])
    sides = {f"D {name}": right for name, right in found["equations"].items()}
    click.echo(
        "\n".join(_equation(*item) for item in (sides | found["definitions"]).items()) + "\n"
    )


def _cell(value: Any) -> Any:
    if isinstance(value, list):
        return ", ".join(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "table" if isinstance(value, dict) else "" if value in (None, "false") else value


@click.command()
@click.argument("source", default="tb", type=options.PATH, metavar="[MODEL]")
@options.overrides
@click.option("--latex", is_flag=True, help="Print the equations as LaTeX alone.")
@options.result
def model(
    source: Path,
    assignments: Sequence[str],
    latex: bool,
    out: Path | None,
    formats: Sequence[str],
    no_plots: bool,
    as_json: bool,
) -> None:
    """Show a model's parameters and equations, and draw its flows.

    MODEL is a model file, a config, or one of tb, tb-vaccination, sir, tb-delay-published and
    tb-lost-reinfection.

    \b
    Example:
      tbsim model tb-vaccination --format svg
    """
    from tbsim.experiment.description import description
    from tbsim.output.folder import results

    experiment = options.experiment(source, assignments, or_model=True)
    found = description(experiment)
    with results(options.destination(out, experiment.name), "model", source) as folder:
        folder.write("equations.tex", found["latex"])
        if not no_plots:
            from tbsim.output.diagram import draw_diagram

            draw_diagram(options.plots(folder, formats), found, experiment.cases[0].model)
    if latex and not as_json:
        click.echo(found["latex"], nl=False)
    elif not as_json:
        _show(found)
    terminal.remarks(found)
    if latex and not as_json:
        return
    terminal.finish(folder, found if as_json else None)
