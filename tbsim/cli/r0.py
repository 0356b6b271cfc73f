"""tbsim r0"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from tbsim.cli import options, terminal
from tbsim.errors import refuse


def _values(threshold: Any) -> Any:
    """A threshold's one value, or its ranges in words."""
    if threshold["need"] not in ("between", "in one of the ranges"):
        return threshold["value"] or None
    joint = "and" if threshold["need"] == "between" else "to"
    return ", or ".join(
        f"up to {high:.6g}"
        if low is None
        else f"from {low:.6g} on"
        if high is None
        else f"{low:.6g} {joint} {high:.6g}"
        for low, high in threshold["ranges"]
    )


def _show(title: str, result: Any) -> None:
    strains, dominant = result["strains"], result["dominant"]
    rows = [[name, value, "dominates" * (name in dominant)] for name, value in strains.items()]
    terminal.show_table(f"{title}: R0 = {result['r0']:.6g}", ["strain", "R0", ""], rows, 6)
    rows = [
        [name, ", ".join(t["strains"]), t["current"], t["need"], _values(t)]
        for name, t in result["threshold_details"].items()
    ]
    if rows:
        header = ["setting", "strains", "now", "for R0 <= 1", "value"]
        terminal.show_table("Thresholds", header, rows, 6)
    by_strain = result["strain_elasticities"] if len(strains) > 1 else {}
    slopes: list[list[Any]] = [
        [p, e, *(s[p] for s in by_strain.values())] for p, e in result["elasticities"].items()
    ]
    rows = sorted((row for row in slopes if any(row[1:])), key=lambda row: -max(map(abs, row[1:])))
    if rows:
        header = ["parameter", "all", *by_strain]
        terminal.show_table("Elasticities of R0, where not 0", header, rows, 3)


@click.command()
@click.argument("config", required=False, type=options.PATH)
@options.overrides
@click.option(
    "--vary",
    multiple=True,
    metavar="NAME",
    help="Another setting to find the threshold of; a=b ties several. Repeatable.",
)
@click.option("--contour", metavar="X,Y", help="Also plot R0 over two settings.")
@click.option("--range", "spans", multiple=True, metavar="A,B", help="X's range; again for Y's.")
@options.at
@options.result
def r0(
    config: Path | None,
    assignments: Sequence[str],
    vary: Sequence[str],
    contour: str | None,
    spans: Sequence[str],
    at: float | None,
    out: Path | None,
    formats: Sequence[str],
    no_plots: bool,
    as_json: bool,
) -> None:
    """Reproduction numbers, treatment thresholds and elasticities.

    A model may stand in place of the config. With neither, it is tb with its defaults.

    \b
    Example:
      tbsim r0 --set parameters.beta=10 --vary beta --contour beta,t2
    """
    from tbsim.analysis import reproduction
    from tbsim.output.folder import results
    from tbsim.output.tables import write_record

    experiment = options.experiment(config, assignments, or_model=True)
    names = options.items([contour or ""])
    if len(spans) > len(names):
        raise refuse("--range", "there are more ranges than settings.", "Add --contour X,Y.")
    axes: dict[str, Any] = dict.fromkeys(names)
    axes |= {name: options.span("--range", text) for name, text in zip(names, spans, strict=False)}
    found = reproduction.r0(experiment, vary=options.items(vary), at=at, contour=axes)
    with results(options.destination(out, experiment.name), "r0", config or "tb") as folder:
        if not no_plots:
            from tbsim.output.analysis_plots import draw_contour, draw_elasticities

            plots = options.plots(folder, formats)
            for case, suffix, title in experiment.headings():
                draw_elasticities(plots, f"elasticities{suffix}", title, found[case.name])
                if axes:
                    draw_contour(plots, f"contour{suffix}", title, found[case.name]["contour"])
        write_record(folder, "r0.json", experiment.resolved(), experiment.by_case(found))
    for case, _, title in experiment.headings():
        if not as_json:
            _show(title, found[case.name])
        terminal.remarks(found[case.name])
    terminal.finish(folder, experiment.by_case(found) if as_json else None)
