"""The figures of tbsim stability."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from tbsim.analysis.roots import Boundary
from tbsim.analysis.snapshot import Snapshot
from tbsim.analysis.verdict import frozen_symbols
from tbsim.arrays import Array
from tbsim.config.case import Case
from tbsim.experiment.loading import Experiment
from tbsim.output.plots.style import (
    COLOURS,
    Plots,
    colour,
    column_title,
    quantity_label,
    setting_label,
    shared_legend,
    wrapped,
)


def _name(case: Case, equilibrium: Mapping[str, Any]) -> str:
    """An equilibrium in a few words."""
    strains = "+".join(equilibrium["strains"])
    return f"endemic ({strains})" if strains else "disease-free" if case.model.strains else "state"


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


def _eigenvalues(plots: Plots, title: str, case: Case, result: Any) -> None:
    """Each equilibrium's eigenvalues against the boundary that holds without a delay."""
    snapshot, equilibria = Snapshot(case, result["at"]), result["equilibria"][:16]
    if not any(equilibrium["eigenvalues"] for equilibrium in equilibria):
        return
    tried = frozen_symbols(snapshot, snapshot.system())
    # With several orders, no curve divides the stable eigenvalues from the unstable.
    common = [Boundary(row[0]) for row in tried if len({symbol.key for symbol in row}) == 1]
    size = (4.4, 3.4) if len(equilibria) == 1 else (3.6, 3.0)
    with plots.figure("eigenvalues", title, len(equilibria), size) as panels:
        for number, (axes, equilibrium) in enumerate(zip(panels, equilibria, strict=True), 1):
            values = np.reshape(equilibrium["eigenvalues"], (-1, 2))
            reach = _spread(axes, np.hypot(*values.T))
            for boundary in common[:: max(len(common) - 1, 1)]:
                _shade_unstable(axes, boundary, reach)
            axes.plot(*values.T, "x", color=COLOURS[0], markeredgewidth=1.5, label="Eigenvalues")
            heading = f"{number}: {_name(case, equilibrium)}, {equilibrium['verdict']}"
            axes.set(title=wrapped(heading, 40), xlabel=f"Real part (per {case.time_unit})")
            axes.set(
                ylabel=f"Imaginary part (per {case.time_unit})",
                xlim=(-reach, reach),
                ylim=(-reach, reach),
            )
        shared_legend(panels)


def _branch(axes: Axes, x: Array, y: Array, branch: Any, **look: Any) -> None:
    undecided = branch["undecided"]
    dashed = {"color": look["color"], "linestyle": (0, (3, 2)), "linewidth": 1.1}
    axes.plot(x, np.where(undecided, np.nan, y), **dashed)
    if undecided.any():
        axes.plot(x, np.where(undecided, y, np.nan), ":", color="grey", lw=1.1, label="No verdict")
    axes.plot(x, np.where(branch["stable"], y, np.nan), lw=2.4, **look)
    if (folds := np.isin(branch["values"], branch["folds"])).any():
        axes.plot(x[folds], y[folds], "o", color="black", markersize=4, label="Fold")


def _bifurcation(plots: Plots, title: str, case: Case, diagram: Any) -> None:
    """The infectious compartments along each branch: solid where stable, dashed where not."""
    model, r0, by_r0 = case.model, diagram["r0"], diagram["axis"] == "r0"
    states = np.vstack([np.zeros(model.size), *(b["states"] for b in diagram["branches"])])
    present = np.flatnonzero(np.nan_to_num(states).any(axis=0)).tolist()
    shown = [i for i in present if i in model.infectious] or present or [0]
    number = "R₀" + (f" of strain {', '.join(r0['strains'])}" if r0 and r0["strains"] else "")
    crossings = (r0["is_one_at"] if r0 else []) if not by_r0 else [1.0]
    with plots.figure("bifurcation", title, len(shown[:12])) as panels:
        for axes, column in zip(panels, shown, strict=False):
            for index, branch in enumerate(diagram["branches"]):
                x, y = branch["r0" if by_r0 else "values"], branch["states"][:, column]
                _branch(
                    axes, x, y, branch, color=colour(index), label=wrapped(_name(case, branch), 30)
                )
            for value in crossings:
                axes.axvline(value, color="black", ls=":", lw=1, label=wrapped(f"{number} = 1", 40))
            name = model.compartments[column]
            axes.set(title=column_title(case, name), ylabel=quantity_label(case, name))
            axes.set_xlabel(wrapped(number, 40) if by_r0 else setting_label(diagram["parameter"]))
            axes.set_xscale("log" if diagram["log"] else "linear")
        panels[-1].plot([], [], color="grey", linewidth=2.4, label="Stable")
        panels[-1].plot([], [], color="grey", linestyle=(0, (3, 2)), lw=1.1, label="Unstable")
        shared_legend(panels)


def draw_stability(plots: Plots, experiment: Experiment, results: Mapping[str, Any]) -> None:
    """Each case's bifurcation diagram if it has one, and its eigenvalues."""
    for case, suffix, title in experiment.headings():
        if diagram := results[case.name].get("bifurcation"):
            _bifurcation(plots.of_case(suffix), title, case, diagram)
        _eigenvalues(plots.of_case(suffix), title, case, results[case.name])
