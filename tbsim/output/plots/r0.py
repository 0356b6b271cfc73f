"""The figures of tbsim r0."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator

from tbsim.experiment.loading import Experiment
from tbsim.output.plots.style import COLOURS, Plots, colour, setting_label, shared_legend, wrapped

_MOST_BARS = 24


def _elasticities(plots: Plots, title: str, result: Mapping[str, Any]) -> None:
    """Bars for the parameters that matter most, a colour for each strain."""
    strains = result["strain_elasticities"]
    size = {p: max(abs(values[p]) for values in strains.values()) for p in result["elasticities"]}
    shown = sorted((p for p in size if size[p] > 0), key=size.__getitem__)[-_MOST_BARS:]
    with plots.figure(
        "elasticities", title, size=(5.6, 1.3 + 0.2 * len(shown)), margins=(1.3, 0.55)
    ) as (axes,):
        acts = np.array([[values[p] != 0 for p in shown] for values in strains.values()], float)
        thickness = 0.8 / np.maximum(acts.sum(axis=0), 1)
        bottoms = np.arange(len(shown)) - 0.4 + (acts.cumsum(axis=0) - acts) * thickness
        for index, (strain, values) in enumerate(strains.items()):
            # One collection a strain: a patch a bar would take longer than the analysis.
            bars = [
                [(0, y), (values[p], y), (values[p], y + dy), (0, y + dy)]
                for p, y, dy in zip(shown, bottoms[index], thickness, strict=True)
                if values[p]
            ]
            label = wrapped(f"Strain {strain}", 30)
            axes.add_collection(PolyCollection(bars, facecolors=colour(index), label=label))
        for row, parameter in enumerate(shown):
            where = axes.get_yaxis_transform()
            axes.text(
                -0.015, row, setting_label(parameter[:18]), transform=where, ha="right", va="center"
            )
        axes.axvline(0, color="black", linewidth=0.8)
        axes.autoscale_view()
        axes.set(yticks=[], xlabel="Elasticity: % change in R₀ for a 1% rise")
        if len(strains) > 1:
            axes.legend(loc="lower right", handlelength=1.2)


def _present_values(axes: Axes, members: list[dict[str, float]]) -> None:
    """One point, or where the members of a family differ, a named point for each."""
    sides = [
        [*own.items()] if len({*own.values()}) > 1 else [("", *{*own.values()})] for own in members
    ]
    points: dict[tuple[float, float], list[str]] = {}
    pairs: Any = zip(*sides, strict=True) if len(sides[0]) == len(sides[1]) else product(*sides)
    for (first, x), (second, y) in pairs:
        points.setdefault((x, y), []).extend(filter(None, [first, second]))
    look: Any = {"color": "white", "mec": "black", "label": "Present values", "ms": 7}
    axes.plot(*zip(*points, strict=True), "o", **look)
    box = {"fc": "white", "alpha": 0.7, "lw": 0, "pad": 1}
    for number, (point, names) in enumerate(sorted(points.items())):
        offset, text = (8, 2 + 12 * (number % 2)), setting_label(", ".join(names))
        axes.annotate(text, point, offset, textcoords="offset points", size=8, bbox=box)


def _contour(plots: Plots, title: str, contour: Mapping[str, Any]) -> None:
    """R₀ over two settings, with the line R₀ = 1."""
    x, y, numbers = contour["x"], contour["y"], np.ma.masked_invalid(contour["r0"])
    with plots.figure("contour", title, size=(5.6, 4.2)) as (axes,):
        top = max(float(np.quantile(np.append(numbers.compressed(), 0), 0.9)), 1.5)
        levels = MaxNLocator(12).tick_values(0, top)
        filled = axes.contourf(x, y, numbers, levels, cmap="cividis", extend="max")
        axes.figure.colorbar(filled, ax=axes, label="R₀")
        if numbers.min() < 1 < numbers.max():
            axes.contour(x, y, numbers, [1.0], colors=COLOURS[1], linewidths=2.2)
            axes.plot([], [], color=COLOURS[1], linewidth=2.2, label="R₀ = 1")
        else:
            axes.set_title(f"R₀ is {'below' if numbers.max() <= 1 else 'above'} 1 throughout")
        _present_values(axes, contour["members"])
        labels = [setting_label(label, contour["names"]) for label in contour["names"]]
        axes.set(xlabel=labels[0], ylabel=labels[1], xlim=x[[0, -1]], ylim=y[[0, -1]])
        shared_legend([axes])


def draw_r0(plots: Plots, experiment: Experiment, results: Mapping[str, Any]) -> None:
    """Each case's elasticities, and its contour if it has one."""
    for case, suffix, title in experiment.headings():
        _elasticities(plots.of_case(suffix), title, results[case.name])
        if contour := results[case.name].get("contour"):
            _contour(plots.of_case(suffix), title, contour)
