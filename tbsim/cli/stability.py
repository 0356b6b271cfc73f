"""tbsim stability"""

from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from tbsim.cli import options, terminal

if TYPE_CHECKING:
    from tbsim.config.case import Case
    from tbsim.output.folder import Folder


def _complex(real: float, imaginary: float) -> str:
    return f"{real:.5g}" + (f"{imaginary:+.4g}i" if abs(imaginary) > 1e-6 * abs(real) else "")


def _show(title: str, result: Any) -> None:
    if not (found := result["equilibria"]):
        click.echo(f"{title}: there is no equilibrium.\n")
        return
    rows = [
        [
            number,
            e["kind"],
            ", ".join(e["strains"]) or None,
            e["verdict"],
            e["unstable_roots"],
            e["critical_delay"],
            e["critical_order"],
        ]
        for number, e in enumerate(found, 1)
    ]
    header = [
        "",
        "kind",
        "strains",
        "verdict",
        "unstable roots",
        f"critical {result['delay'] or 'delay'} ({result['time_unit']}s)",
        "critical order",
    ]
    terminal.show_table(f"{title}: by {result['test']}", header, rows)
    numbers = [str(number) for number in range(1, len(found) + 1)]
    rows = [[name, *(e["state"][name] for e in found)] for name in found[0]["state"]]
    terminal.show_table("States", ["", *numbers], rows, 6)
    columns = [[_complex(*value) for value in reversed(e["eigenvalues"])] for e in found]
    terminal.show_table(f"Eigenvalues (per {result['time_unit']})", numbers, zip_longest(*columns))
    if diagram := result.get("bifurcation"):
        rows = [
            [
                ", ".join(b["strains"]) or "none",
                float(b["values"].min()),
                float(b["values"].max()),
                "all" if b["stable"].all() else "part" if b["stable"].any() else "none",
                ", ".join(f"{fold:.6g}" for fold in b["folds"]) or None,
            ]
            for b in diagram["branches"]
        ]
        header = ["strains", "from", "to", "stable", "folds"]
        terminal.show_table(f"Branches over {diagram['parameter']}", header, rows)


def _write_branches(folder: "Folder", name: str, case: "Case", diagram: Any) -> None:
    from tbsim.output.tables import write_csv

    rows = (
        [number, "+".join(branch["strains"]), value, stable, *state]
        for number, branch in enumerate(diagram["branches"], 1)
        for value, stable, state in zip(
            *(branch[key].tolist() for key in ("values", "stable", "states")), strict=True
        )
    )
    header = ["branch", "strains", "value", "stable", *case.model.compartments]
    write_csv(folder, folder.reserve(name, ".csv"), header, rows)


@click.command()
@click.argument("config", required=False, type=options.PATH)
@options.overrides
@click.option("--vary", metavar="NAME", help="The setting of a bifurcation diagram; a=b ties.")
@click.option("--range", "span", metavar="A,B", help="Its range.")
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
    from tbsim.output.tables import write_record

    experiment = options.experiment(config, assignments, or_model=True)
    ends = options.span("--range", span) if span else None
    with terminal.progress("Following branches") as progress:
        found = analysis.stability(
            experiment, at=at, vary=vary, span=ends, delay=delay, progress=progress
        )
    with results(options.destination(out, experiment.name), "stability", config or "tb") as folder:
        for case, suffix, title in experiment.headings():
            diagram = found[case.name].get("bifurcation")
            if diagram:
                _write_branches(folder, f"bifurcation{suffix}", case, diagram)
            if not no_plots:
                from tbsim.output.analysis_plots import draw_bifurcation, draw_eigenvalues

                plots = options.plots(folder, formats)
                draw_eigenvalues(plots, f"eigenvalues{suffix}", title, case, found[case.name])
                if diagram:
                    draw_bifurcation(plots, f"bifurcation{suffix}", title, case, diagram)
        write_record(folder, "stability.json", experiment.resolved(), experiment.by_case(found))
    for case, _, title in experiment.headings():
        if not as_json:
            _show(title, found[case.name])
        terminal.remarks(found[case.name])
    terminal.finish(folder, experiment.by_case(found) if as_json else None)
