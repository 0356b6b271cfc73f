"""The files and the figures of `tbsim control`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from tbsim.arrays import no_progress
from tbsim.config.case import Case
from tbsim.experiment.loading import Experiment
from tbsim.output.config_file import write_config
from tbsim.output.escape import plot_text
from tbsim.output.folder import Folder
from tbsim.output.run_files import write_solution
from tbsim.output.tables import write_csv, write_records
from tbsim.studies.control.study import controlled_config, controls_of

if TYPE_CHECKING:
    from tbsim.output.style import Plots

Results = dict[str, dict[str, Any]]


def overview(result: Mapping[str, Any]) -> dict[str, Any]:
    """A case's result without its long arrays."""
    long = ("t", "controls", "with", "without", "controlled_config")
    return {key: value for key, value in result.items() if key not in long}


def write_control(folder: Folder, experiment: Experiment, results: Results) -> None:
    """The controls, the runs with and without them, the tables, and the controlled config."""
    named = experiment.has_cases
    rows = (
        [*row, *[name] * named]
        for name, result in results.items()
        for row in np.column_stack([result["t"], *result["controls"].values()]).tolist()
    )
    write_csv(
        folder, "controls.csv", ["t", *controls_of(experiment).controls, *["case"] * named], rows
    )
    for case, suffix, _ in experiment.headings():
        for key in ("with", "without"):
            name = folder.reserve(f"{key}-controls{suffix}", ".csv")
            write_solution(folder, name, results[case.name][key], no_progress)
    for file, key in (("cost", "parts"), ("averted", "averted"), ("strategies", "strategies")):
        records = [
            {"case": n} | row for n, result in results.items() for row in result.get(key, ())
        ]
        if records:
            write_records(folder, f"{file}.csv", records)
    write_config(folder, "controlled.yaml", "control", controlled_config(experiment, results))


def _draw_controls(plots: "Plots", experiment: Experiment, results: Results) -> None:
    from tbsim.output.style import line, shared_legend, time_label, wrapped

    controls, first = controls_of(experiment).controls, experiment.cases[0]
    with plots.figure("controls", experiment.title, len(controls)) as panels:
        for axes, (name, ends) in zip(panels, controls.items(), strict=True):
            for index, case in enumerate(experiment.cases):
                key = case.setting(name).keys[0].removeprefix("parameters.")
                table = results[case.name]["controlled_config"]["parameters"][key]
                style = "steps-post" if table["interpolation"] == "step" else "default"
                x, label = case.year_of(np.array(table["times"])), wrapped(case.label, 60)
                axes.plot(x, table["values"], drawstyle=style, label=label, **line(index))
            shown = axes.get_ylim()
            for bound in (ends.low, ends.high):
                axes.axhline(bound, color="#999999", linewidth=0.8, zorder=1)
            if shown[1] - shown[0] < (ends.high - ends.low) / 4 and np.ptp(table["values"]):
                axes.set_ylim(shown)  # Bounds that are far away would flatten the curve.
            spec = first.model.spec.parameters.get(name)
            title = wrapped(
                spec.about[:1].upper() + spec.about[1:] if spec and spec.about else name, 36
            )
            axes.set(title=title, xlabel=time_label(first), ylabel=plot_text(name))
        if len(results) > 1:
            shared_legend(panels)


def _draw_runs(
    plots: "Plots", case: Case, name: str, title: str, columns: list[str], result: Mapping[str, Any]
) -> None:
    from tbsim.output.style import label_panel, line, shared_legend

    with plots.figure(name, title, len(columns)) as panels:
        for axes, column in zip(panels, columns, strict=True):
            for index, key in enumerate(("with", "without")):
                run, label = result[key], f"{key.capitalize()} the controls"
                axes.plot(case.year_of(run.t), run[column], label=label, **line(index))
            label_panel(axes, case, column)
        shared_legend(panels)


def _draw_strategies(plots: "Plots", name: str, title: str, result: Mapping[str, Any]) -> None:
    from tbsim.output.style import COLOURS, wrapped

    rows = result["strategies"]
    best = [row for row in rows if row["dominated"] == "no"]
    others = [row for row in rows if row["dominated"] not in ("no", None)]
    with plots.figure(name, title, size=(6.4, 4.2)) as (axes,):
        for own, style, colour, label in (
            (best, "o-", COLOURS[0], "Efficient"),
            (others, "x", "#777777", "Dominated"),
        ):
            if own:
                axes.plot(
                    *zip(*((r["averted"], r["price"]) for r in own), strict=True),
                    style,
                    color=colour,
                    label=label,
                )
        for row in best:
            place, text = (row["averted"], row["price"]), plot_text(row["strategy"])
            axes.annotate(text, place, (6, -4), textcoords="offset points", va="top", fontsize=8)
        axes.margins(x=0.2, y=0.08)
        axes.set(
            xlabel=wrapped(f"Averted: {result['ranked_by']['effect']}", 70), ylabel="Extra price"
        )
        axes.legend(loc="upper left")


def draw_control(plots: "Plots", experiment: Experiment, results: Results) -> None:
    """The controls of all cases together, and each case with and without them."""
    _draw_controls(plots, experiment, results)
    for case, suffix, title in experiment.headings():
        result, model = results[case.name], case.model
        for name, columns in (("compartments", model.compartments), ("outputs", model.headlines)):
            if columns:
                _draw_runs(
                    plots, case, f"controlled-{name}{suffix}", title, list(columns)[:36], result
                )
        if "strategies" in result:
            _draw_strategies(plots, f"strategies{suffix}", title, result)
