"""An ensemble's figures."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from tbsim.config.case import Case
from tbsim.experiment.loading import Experiment
from tbsim.formulas.symbols import with_symbols
from tbsim.output.plots.style import (
    COLOURS,
    Plots,
    colour,
    column_title,
    label_panel,
    line,
    quantity_label,
    setting_label,
    shared_legend,
    titled,
    wrapped,
)

Results = Mapping[str, Mapping[str, Any]]
_R0, _MOST_LINES = "R₀", 12


def _heading(case: Case, output: str) -> str:
    if output in case.model.peaks:
        column, is_time = case.model.peaks[output]
        return f"{column_title(case, column)}\n{'time of its peak' if is_time else 'at its peak'}"
    if output not in case.model.columns:
        return _R0
    end = case.settings.t_end or 0.0
    when = (
        case.when(end) if case.settings.start_year is None else f"{case.year_of(np.array(end)):g}"
    )
    return f"{column_title(case, output)}\nat {when}"


def _unit(case: Case, output: str) -> str:
    output, is_time = case.model.peaks.get(output, (output, False))
    if is_time:
        return f"Time ({case.time_unit}s)"
    return quantity_label(case, output) if output in case.model.columns else _R0


def _bands(plots: Plots, experiment: Experiment, results: Results) -> None:
    first = experiment.cases[0]
    names, level = list(results[first.name]["bands"]), experiment.study().interval
    title = titled(experiment.config.title, f"median and {100 * level:g}% interval")
    with plots.figure("bands", title, len(names) + bool(first.model.strains)) as panels:
        for index, case in enumerate(experiment.cases):
            result, label = results[case.name], wrapped(case.label, 60)
            time = case.year_of(result["t"])
            for axes, name in zip(panels, names, strict=False):
                if band := result["bands"].get(name):
                    axes.fill_between(
                        time, band["low"], band["high"], color=colour(index), alpha=0.2, lw=0
                    )
                    axes.plot(time, band["median"], label=label, **line(index))
                label_panel(axes, first, name)
            numbers = result["samples"]["outputs"].get(case.model.r0_name, np.empty(0))
            numbers = numbers[: experiment.study().size]
            if first.model.strains and len(numbers := numbers[np.isfinite(numbers)]):
                margin = 1e-3 * max(numbers.max(), 1e-9)
                bins = np.linspace(numbers.min() - margin, numbers.max() + margin, 31)
                panels[-1].hist(numbers, bins.tolist(), histtype="step", **line(index))
                panels[-1].set(title=f"{_R0} at the start", xlabel=_R0, ylabel="Samples")
        if len(results) > 1:
            shared_legend(panels)


def _bars(
    axes: Axes, table: Mapping[str, Any], keys: tuple[str, ...], shift: float, **look: Any
) -> None:
    value, low, high = np.array([[row[key] for key in keys] for row in table.values()]).T
    rows = np.arange(len(table)) + shift
    axes.barh(rows, value, 0.36 if shift else 0.7, **look)
    axes.hlines(rows, low, high, color="black", linewidth=1)
    axes.set_yticks(range(len(table)), [wrapped(with_symbols(name, table), 24) for name in table])
    axes.set_ylim(len(table) - 0.4, -0.6)


def _indices(plots: Plots, case: Case, title: str, result: Mapping[str, Any]) -> None:
    size = (3.5, 1.3 + 0.26 * min(len(result["samples"]["inputs"]), 60))
    with plots.figure("prcc", title, len(result["prcc"]), size) as panels:
        for axes, (output, table) in zip(panels, result["prcc"].items(), strict=True):
            _bars(axes, table, ("prcc", "low", "high"), 0, color=COLOURS[0])
            axes.set(title=_heading(case, output), xlabel="Partial rank correlation", xlim=(-1, 1))
            axes.set_xticks([-1, -0.5, 0, 0.5, 1])
    if "sobol" not in result:
        return
    with plots.figure("sobol", title, len(result["sobol"]), size) as panels:
        for axes, (output, table) in zip(panels, result["sobol"].items(), strict=True):
            first, total = (
                tuple(k + end for end in ("", "_low", "_high")) for k in ("first", "total")
            )
            _bars(axes, table, first, -0.19, color=COLOURS[0], label="First order")
            _bars(axes, table, total, 0.19, color=COLOURS[5], hatch="///", label="Total")
            axes.set(title=_heading(case, output), xlabel="Sobol index (share of variance)")
        shared_legend(panels)


def _over_time(plots: Plots, case: Case, title: str, found: Mapping[str, Any]) -> None:
    """The settings that matter most at some time."""
    outputs, time = found["outputs"], case.year_of(found["t"])
    names = list(next(iter(outputs.values())))
    sizes = np.nan_to_num(np.abs([list(own.values()) for own in outputs.values()])).max(axis=(0, 2))
    shown = [names[index] for index in np.sort(np.argsort(-sizes)[:_MOST_LINES])]
    with plots.figure("prcc-over-time", title, len(outputs)) as panels:
        for axes, (output, settings) in zip(panels, outputs.items(), strict=True):
            varies = np.any(list(settings.values()), axis=0)
            for index, name in enumerate(shown):
                values = np.where(varies, settings[name], np.nan)
                axes.plot(time, values, label=setting_label(name, names), **line(index))
            label_panel(axes, case, output)
            axes.set(ylabel="Partial rank correlation", ylim=(-1.05, 1.05))
        shared_legend(panels)


def _curves(plots: Plots, experiment: Experiment, results: Results) -> None:
    first, ((setting, axis),) = experiment.cases[0], experiment.study().grid.items()
    names = list(results[first.name]["samples"]["outputs"])
    with plots.figure("grid", experiment.config.title, len(names)) as panels:
        for axes, name in zip(panels, names, strict=True):
            for index, case in enumerate(experiment.cases):
                if (values := results[case.name]["samples"]["outputs"].get(name)) is not None:
                    axes.plot(axis.grid(), values, label=wrapped(case.label, 60), **line(index))
            axes.set(
                title=_heading(first, name),
                xlabel=setting_label(setting),
                ylabel=_unit(first, name),
            )
            axes.set_xscale("log" if axis.log else "linear")
        if len(results) > 1:
            shared_legend(panels)


def _heat_maps(plots: Plots, experiment: Experiment, results: Results) -> None:
    grid = experiment.study().grid
    x, y = (axis.grid() for axis in grid.values())
    labels = [setting_label(name, grid) for name in grid]
    scales = ["log" if axis.log else "linear" for axis in grid.values()]
    for case, suffix, title in experiment.headings():
        outputs = results[case.name]["samples"]["outputs"]
        with plots.of_case(suffix).figure("grid", title, len(outputs), (3.8, 3.0)) as panels:
            for axes, (name, values) in zip(panels, outputs.items(), strict=True):
                table = np.ma.masked_invalid(values.reshape(len(x), len(y)).T)
                mesh = axes.pcolormesh(x, y, table, cmap="cividis", rasterized=True)
                axes.figure.colorbar(mesh, ax=axes, label=_unit(case, name))
                if name == case.model.r0_name and table.count() and table.min() < 1 < table.max():
                    boundary = axes.contour(x, y, table, [1.0], colors="white")
                    axes.clabel(boundary, fmt=f"{_R0} = %g")
                axes.set(title=_heading(case, name), xlabel=labels[0], ylabel=labels[1])
                axes.set(xlim=x[[0, -1]], ylim=y[[0, -1]], xscale=scales[0], yscale=scales[1])


def draw_ensemble(plots: Plots, experiment: Experiment, results: Results) -> None:
    """Bands and indices for samples; curves or heat maps for a grid."""
    if grid := experiment.study().grid:
        (_curves if len(grid) == 1 else _heat_maps)(plots, experiment, results)
        return
    _bands(plots, experiment, results)
    for case, suffix, title in experiment.headings():
        _indices(plots.of_case(suffix), case, title, results[case.name])
        _over_time(plots.of_case(suffix), case, title, results[case.name]["prcc_over_time"])
