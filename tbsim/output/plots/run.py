"""The figures of a run: panels, curves together, phase planes and lag plots."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from tbsim.arrays import Array
from tbsim.config.case import Case
from tbsim.config.plot_schema import Plot
from tbsim.experiment.loading import Experiment
from tbsim.formulas.symbols import symbol
from tbsim.output.escape import plot_text
from tbsim.output.plots.style import (
    Plots,
    colour,
    label_panel,
    line,
    quantity_label,
    shared_legend,
    time_label,
    wrapped,
)
from tbsim.solvers.readout import Readout
from tbsim.solvers.solution import BaseSolution, case_of, rows_of

_POINTS = 10_000


class _Curves:
    """A solution thinned to what a figure can show."""

    def __init__(self, solution: BaseSolution) -> None:
        self.case, self.diverged = case_of(solution), solution.status == "diverged"
        count = len(solution.t)
        stride = count // _POINTS | 1  # Odd, so that a step-to-step oscillation still shows.
        self.rows = rows_of(solution).part(np.union1d(np.arange(0, count, stride), count - 1))
        self.readout = Readout(self.rows)
        self.time = self.readout["year"][0]
        self.label = wrapped(self.case.label + " (diverges)" * self.diverged, 60)

    def get(self, name: str, lagged: bool = False) -> Array:
        if name not in self.case.model.columns:
            return np.full(len(self.time), np.nan)
        model = self.case.model
        if lagged and name in model.compartments and model.delays:
            own = [model.delays.index(lag.delay) for lag in model.lags if lag.name == name]
            return self.rows.lagged[0, :, (own or [0])[0], model.state.index[name]]
        return self.readout[name][0]  # type: ignore[no-any-return]


def _at_time(case: Case, name: str, time: str) -> str:
    unit = case.unit(name) if name in case.model.columns else ""
    return plot_text(f"{symbol(name)}({time})" + f" ({unit})" * bool(unit))


def _frame(axes: Axes, curves: Sequence[_Curves], values: Sequence[Array], log: bool) -> None:
    """Scale a panel so that a diverging run does not flatten the others."""
    if log:
        axes.set_yscale("log", nonpositive="mask")
    sound = np.concatenate(
        [[], *(v for c, v in zip(curves, values, strict=True) if not c.diverged)]
    )
    sound = sound[np.isfinite(sound)]
    if len(sound) and 0 < np.ptp(sound) < 1e-9 * sound.max():  # Constant but for rounding.
        axes.set_ylim(0.9 * sound.max(), 1.1 * sound.max())
    elif any(curve.diverged for curve in curves) and not log:
        if len(sound) and np.ptp(sound) > 0:
            axes.set_ylim(sound.min() - 0.6 * np.ptp(sound), sound.max() + 0.6 * np.ptp(sound))
        else:
            axes.set_yscale("symlog")


def _panels(panels: list[Axes], plot: Plot, names: list[str], curves: list[_Curves]) -> None:
    for axes, name in zip(panels, names, strict=True):
        values = [curve.get(name, plot.lagged) for curve in curves]
        for index, (curve, y) in enumerate(zip(curves, values, strict=True)):
            axes.plot(curve.time, y, label=curve.label, **line(index))
        label_panel(axes, next(c.case for c in curves if name in c.case.model.columns), name)
        if plot.lagged:
            axes.set_ylabel(_at_time(curves[0].case, name, "t − τ"))
        _frame(axes, curves, values, plot.log)


def _units(case: Case, names: list[str]) -> str:
    known = [name for name in names if name in case.model.columns]
    text = " and ".join(dict.fromkeys(case.unit(name) or symbol(name) for name in known))
    return wrapped(text[:1].upper() + text[1:] if any(map(case.unit, known)) else text, 45)


def _together(axes: Axes, plot: Plot, names: list[str], curves: list[_Curves]) -> None:
    """A colour for each name. With several cases, the dashes are the case's."""
    drawn, values, case = list(product(enumerate(curves), enumerate(names))), [], curves[0].case
    for (number, curve), (index, name) in drawn:
        look: Any = line(number if len(curves) > 1 else index) | {"color": colour(index)}
        values.append(curve.get(name))
        column = curve.case.model.columns.get(name)
        output = column and name not in curve.case.model.compartments
        label = wrapped(column.label if column and output else symbol(name), 40)
        axes.plot(curve.time, values[-1], label="_" if number else label, **look)
    for number, curve in enumerate(curves if len(curves) > 1 else ()):
        axes.plot([], [], label=curve.label, color="#555555", ls=line(number)["linestyle"])
    axes.set(xlabel=time_label(case), ylabel=_units(case, names))
    _frame(axes, [curve for (_, curve), _ in drawn], values, plot.log)


def _pairs(panels: list[Axes], plot: Plot, curves: list[_Curves]) -> None:
    for axes, pair in zip(panels, plot.pairs, strict=True):
        drawn = [(curve, name) for curve in curves for name in pair]
        values = [curve.get(name) for curve, name in drawn]
        for index, ((curve, name), y) in enumerate(zip(drawn, values, strict=True)):
            if len(curves) == 1:
                axes.plot(curve.time, y, label=plot_text(symbol(name)), **line(index))
            elif index % 2:  # With several cases, the look is the case's and the dots the name's.
                axes.plot(
                    curve.time, y, marker="o", markersize=3, markevery=0.08, **line(index // 2)
                )
            else:
                axes.plot(curve.time, y, label=curve.label, **line(index // 2))
        case = curves[0].case
        title = plot_text(" and ".join(map(symbol, pair)) + " (marked ●)" * (len(curves) > 1))
        axes.set(title=title, xlabel=time_label(case), ylabel=_units(case, pair))
        if len(curves) == 1:
            axes.legend()
        _frame(axes, [curve for curve, _ in drawn], values, plot.log)


def _planes(panels: list[Axes], plot: Plot, pairs: list[list[str]], curves: list[_Curves]) -> None:
    lag, case = plot.type == "lag", curves[0].case
    for axes, (first, second) in zip(panels, pairs, strict=True):
        for index, curve in enumerate(curves):
            x, y = curve.get(first), curve.get(second, lag)
            axes.plot(x, y, label=curve.label, marker="o", markevery=[0], **line(index))
        labels = [quantity_label(case, first), quantity_label(case, second)]
        if lag:
            labels = [_at_time(case, first, "t"), _at_time(case, first, "t − τ")]
        title = (
            case.model.columns[first].label if lag else f"{symbol(second)} against {symbol(first)}"
        )
        axes.set(
            title=wrapped(f"{title or symbol(first)} (● start)", 40),
            xlabel=labels[0],
            ylabel=labels[1],
        )
        if plot.log:
            axes.set(xscale="log", yscale="log")


def _default_plots(experiment: Experiment) -> list[Plot]:
    plots = [Plot(name="compartments")]
    model = experiment.cases[0].model
    if model.headlines:
        show = [*model.headlines, "N", *(["Rt"] if model.strains else [])]
        plots.append(Plot(name="outputs", show=show[:36]))
    return plots


def draw_plot(plots: Plots, plot: Plot, title: str, solutions: Sequence[BaseSolution]) -> None:
    """One figure, with a curve for each solution."""
    curves, model = [_Curves(solution) for solution in solutions], case_of(solutions[0]).model
    names = plot.show or list(model.compartments)[:36]
    delayed = [name for name in model.compartments if any(lag.name == name for lag in model.lags)]
    if plot.type == "lag" and delayed and not plot.show:
        names = delayed
    count = 1 if plot.type == "together" else len(plot.pairs or names)
    with plots.figure(plot.name or plot.type, title, count, look=plot) as panels:
        if plot.type == "panels":
            _panels(panels, plot, names, curves)
        elif plot.type == "together":
            _together(panels[0], plot, names, curves)
        elif plot.type == "pairs":
            _pairs(panels, plot, curves)
        else:
            _planes(panels, plot, plot.pairs or [[name, name] for name in names], curves)
        if len(curves) > 1 or plot.type == "together":
            shared_legend(panels)


def draw_run(
    plots: Plots, experiment: Experiment, solutions: Mapping[str, BaseSolution], name: str = ""
) -> None:
    """Draw the config's plots, or the compartments and the headline outputs."""
    for plot in experiment.config.plots or _default_plots(experiment):
        own = plot.model_copy(update={"name": name}) if name else plot
        draw_plot(plots, own, experiment.config.title, list(solutions.values()))
