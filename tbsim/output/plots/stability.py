"""The figures of tbsim r0 and tbsim stability."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.ticker import MaxNLocator

from tbsim.analysis.roots import Boundary
from tbsim.analysis.snapshot import Snapshot
from tbsim.analysis.verdict import frozen_symbols
from tbsim.arrays import Array
from tbsim.config.case import Case
from tbsim.output.escape import plot_text
from tbsim.output.style import COLOURS, Plots, colour, quantity_label, shared_legend, wrapped

_MOST_BARS = 24


def draw_elasticities(plots: Plots, name: str, title: str, result: Mapping[str, Any]) -> None:
    """Bars for the parameters that matter most, a colour for each strain."""
    strains = result["strain_elasticities"]
    size = {p: max(abs(values[p]) for values in strains.values()) for p in result["elasticities"]}
    shown = sorted((p for p in size if size[p] > 0), key=size.__getitem__)[-_MOST_BARS:]
    with plots.figure(name, title, size=(5.6, 1.3 + 0.2 * len(shown)), margins=(1.3, 0.55)) as (
        axes,
    ):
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
            axes.text(-0.015, row, parameter[:18], transform=where, ha="right", va="center")
        axes.axvline(0, color="black", linewidth=0.8)
        axes.autoscale_view()
        axes.set(yticks=[], xlabel="Elasticity: % change in R0 for a 1% rise")
        if len(strains) > 1:
            axes.legend(loc="lower right", handlelength=1.2)


def draw_contour(plots: Plots, name: str, title: str, contour: Mapping[str, Any]) -> None:
    """R0 over two settings, with the line R0 = 1."""
    x, y, numbers = contour["x"], contour["y"], np.ma.masked_invalid(contour["r0"])
    with plots.figure(name, title, size=(5.6, 4.2)) as (axes,):
        top = max(float(np.quantile(np.append(numbers.compressed(), 0), 0.9)), 1.5)
        levels = MaxNLocator(12).tick_values(0, top)
        filled = axes.contourf(x, y, numbers, levels, cmap="cividis", extend="max")
        axes.figure.colorbar(filled, ax=axes, label="R0")
        if numbers.min() < 1 < numbers.max():
            axes.contour(x, y, numbers, [1.0], colors=COLOURS[1], linewidths=2.2)
            axes.plot([], [], color=COLOURS[1], linewidth=2.2, label="R0 = 1")
        else:
            axes.set_title(f"R0 is {'below' if numbers.max() <= 1 else 'above'} 1 throughout")
        if None not in contour["current"]:
            axes.plot(*contour["current"], "o", color="white", mec="black", label="The config")
        labels = [plot_text(label) for label in contour["names"]]
        axes.set(xlabel=labels[0], ylabel=labels[1], xlim=x[[0, -1]], ylim=y[[0, -1]])
        shared_legend([axes])


def equilibrium_name(equilibrium: Mapping[str, Any]) -> str:
    """An equilibrium in a few words."""
    strains = "+".join(equilibrium["strains"])
    return f"endemic ({strains})" if strains else "disease-free"


def _spread(axes: Axes, sizes: Array) -> float:
    """Scale both axes so that the slow eigenvalues, which decide, stand clear of the origin.

    Returns how far the axes must reach to hold them all.
    """
    sizes = sizes[sizes > 1e-9 * sizes.max(initial=0.0)]
    if not len(sizes) or sizes.max() <= 20 * sizes.min():
        return 1.15 * float(sizes.max(initial=0)) or 1.0
    decades = np.arange(np.floor(np.log10(sizes.min())), np.log10(sizes.max()))
    ticks = 10 ** decades[:: -((len(decades) + 2) // 3)]
    ticks = np.concatenate([-ticks, [0], ticks])
    axes.set_xscale("symlog", linthresh=10 ** decades[0])
    axes.set_yscale("symlog", linthresh=10 ** decades[0])
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    return 2 * float(sizes.max())


def _shade_unstable(axes: Axes, boundary: Boundary, reach: float) -> None:
    instant = boundary.symbol.instant
    heights = np.append(0, np.geomspace(1e-8 * reach, 1e6 / instant if instant else reach, 800))
    curve = boundary.on_axis(boundary.log_frequency(heights))
    curve = np.concatenate([curve[::-1].conj(), curve])
    axes.plot(curve.real, curve.imag, color=COLOURS[1], linewidth=1)
    shade: Any = {"color": COLOURS[1], "alpha": 0.12, "linewidth": 0}
    shade |= {"label": "Unstable without a delay"}
    if not instant:
        axes.fill_betweenx(curve.imag, curve.real, reach, **shade)
        return
    axes.fill(curve.real, curve.imag, **shade)
    if reach * instant > 1:
        axes.axvspan(
            1 / instant, reach, color="grey", alpha=0.2, lw=0, label="The equation is singular"
        )


def draw_eigenvalues(plots: Plots, name: str, title: str, case: Case, result: Any) -> None:
    """Each equilibrium's eigenvalues against the boundary that holds without a delay."""
    snapshot, equilibria = Snapshot(case, result["at"]), result["equilibria"][:16]
    if not any(equilibrium["eigenvalues"] for equilibrium in equilibria):
        return
    tried = frozen_symbols(snapshot, snapshot.system())
    # With several orders, no curve divides the stable eigenvalues from the unstable.
    common = [Boundary(row[0]) for row in tried if len({symbol.key for symbol in row}) == 1]
    size = (4.4, 3.4) if len(equilibria) == 1 else (3.6, 3.0)
    with plots.figure(name, title, len(equilibria), size) as panels:
        for number, (axes, equilibrium) in enumerate(zip(panels, equilibria, strict=True), 1):
            values = np.reshape(equilibrium["eigenvalues"], (-1, 2))
            reach = _spread(axes, np.hypot(*values.T))
            for boundary in common[:: max(len(common) - 1, 1)]:
                _shade_unstable(axes, boundary, reach)
            axes.plot(*values.T, "x", color=COLOURS[0], markeredgewidth=1.5, label="Eigenvalues")
            heading = f"{number}: {equilibrium_name(equilibrium)}, {equilibrium['verdict']}"
            axes.set(title=wrapped(heading, 40), xlabel=f"Real part (per {case.time_unit})")
            axes.set(
                ylabel=f"Imaginary part (per {case.time_unit})",
                xlim=(-reach, reach),
                ylim=(-reach, reach),
            )
        shared_legend(panels)


def draw_bifurcation(plots: Plots, name: str, title: str, case: Case, diagram: Any) -> None:
    """The infectious compartments along each branch: solid where stable, dashed where not."""
    model = case.model
    states = np.vstack([np.zeros(model.size), *(b["states"] for b in diagram["branches"])])
    present = np.flatnonzero(np.nan_to_num(states).any(axis=0)).tolist()
    infectious = {i for term in model.terms for i in term.mentioned if i != term.origin}
    shown = [i for i in present if i in infectious and i in model.infected] or present or [0]
    with plots.figure(name, title, len(shown[:12])) as panels:
        for axes, column in zip(panels, shown, strict=False):
            for index, branch in enumerate(diagram["branches"]):
                x, y, stable = branch["values"], branch["states"][:, column], branch["stable"]
                label = wrapped(equilibrium_name(branch), 30)
                open_question = branch["undecided"]
                known = np.where(open_question, np.nan, y)
                axes.plot(x, known, color=colour(index), linestyle=(0, (3, 2)), linewidth=1.1)
                if open_question.any():
                    doubtful = np.where(open_question, y, np.nan)
                    axes.plot(x, doubtful, ":", color="grey", linewidth=1.1, label="No verdict")
                axes.plot(x, np.where(stable, y, np.nan), color=colour(index), lw=2.4, label=label)
                folds = np.isin(x, branch["folds"])
                if folds.any():
                    axes.plot(x[folds], y[folds], "o", color="black", markersize=4, label="Fold")
            compartment = model.compartments[column]
            axes.set(
                xlabel=plot_text(diagram["parameter"]), ylabel=quantity_label(case, compartment)
            )
            axes.set_title(wrapped(model.columns[compartment].label or compartment, 36))
            axes.set_xscale("log" if diagram["log"] else "linear")
        panels[-1].plot([], [], color="grey", linewidth=2.4, label="Stable")
        panels[-1].plot([], [], color="grey", linestyle=(0, (3, 2)), lw=1.1, label="Unstable")
        shared_legend(panels)
