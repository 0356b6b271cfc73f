"""The figures of tbsim control."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tbsim.config.case import Case
from tbsim.experiment.loading import Experiment
from tbsim.formulas.symbols import with_symbols
from tbsim.output.plots.style import (
    COLOURS,
    Plots,
    label_panel,
    line,
    setting_label,
    shared_legend,
    time_label,
    wrapped,
)
from tbsim.studies.control.study import controls_of

Results = Mapping[str, Mapping[str, Any]]


def _draw_controls(plots: Plots, experiment: Experiment, results: Results) -> None:
    controls, first = controls_of(experiment).controls, experiment.cases[0]
    with plots.figure("controls", experiment.config.title, len(controls)) as panels:
        for axes, (name, ends) in zip(panels, controls.items(), strict=True):
            for index, case in enumerate(experiment.cases):
                key = case.setting(name).keys[0].removeprefix("parameters.")
                table = results[case.name]["controlled_config"]["parameters"][key]
                style = "steps-post" if table["interpolation"] == "step" else "default"
                # A table may begin with the value that held before the control.
                start = int(table["values"][0] != results[case.name]["controls"][name][0])
                x, y = case.year_of(np.array(table["times"][start:])), table["values"][start:]
                axes.plot(x, y, drawstyle=style, label=wrapped(case.label, 60), **line(index))
            shown = axes.get_ylim()
            for bound in (ends.low, ends.high):
                axes.axhline(bound, color="#999999", linewidth=0.8, zorder=1)
            if shown[1] - shown[0] < (ends.high - ends.low) / 4 and np.ptp(y):
                axes.set_ylim(shown)  # Bounds that are far away would flatten the curve.
            spec = first.model.spec.parameters.get(name)
            title = wrapped(
                spec.about[:1].upper() + spec.about[1:]
                if spec and spec.about
                else with_symbols(name),
                36,
            )
            axes.set(title=title, xlabel=time_label(first), ylabel=setting_label(name))
        if len(results) > 1:
            shared_legend(panels)


def _draw_runs(
    plots: Plots, case: Case, name: str, title: str, columns: list[str], result: Mapping[str, Any]
) -> None:
    with plots.figure(name, title, len(columns)) as panels:
        for axes, column in zip(panels, columns, strict=True):
            for index, key in enumerate(("with", "without")):
                run, label = result[key], f"{key.capitalize()} the controls"
                axes.plot(case.year_of(run.t), run[column], label=label, **line(index))
            label_panel(axes, case, column)
        shared_legend(panels)


def _draw_strategies(plots: Plots, title: str, result: Mapping[str, Any]) -> None:
    rows = result["strategies"]
    best = [row for row in rows if row["dominated"] == "no"]
    others = [row for row in rows if row["dominated"] not in ("no", None)]
    with plots.figure("strategies", title, size=(6.4, 4.2)) as (axes,):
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
            place, text = (row["averted"], row["price"]), setting_label(row["strategy"])
            axes.annotate(text, place, (6, -4), textcoords="offset points", va="top", fontsize=8)
        axes.margins(x=0.2, y=0.08)
        axes.set(
            xlabel=wrapped(f"Averted: {result['ranked_by']['effect']}", 70), ylabel="Extra price"
        )
        axes.legend(loc="upper left")


def draw_control(plots: Plots, experiment: Experiment, results: Results) -> None:
    """The controls of all cases together, and each case with and without them."""
    _draw_controls(plots, experiment, results)
    for case, suffix, title in experiment.headings():
        result, model = results[case.name], case.model
        for name, columns in (("compartments", model.compartments), ("outputs", model.headlines)):
            if columns:
                _draw_runs(
                    plots.of_case(suffix),
                    case,
                    f"controlled-{name}",
                    title,
                    list(columns)[:36],
                    result,
                )
        if "strategies" in result:
            _draw_strategies(plots.of_case(suffix), title, result)
