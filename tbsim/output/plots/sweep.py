"""A sweep's figure."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tbsim.experiment.loading import Experiment
from tbsim.output.plots.style import Plots, line, shared_legend, wrapped


def draw_sweep(
    plots: Plots, experiment: Experiment, rows: Sequence[Mapping[str, Any]], name: str = "sweep"
) -> None:
    """The error against h on logarithmic axes, a panel for each case."""
    title, unit = experiment.config.title, experiment.cases[0].time_unit
    labels = {case.name: wrapped(case.label, 36) for case in experiment.cases}
    cases = list(dict.fromkeys(row["case"] for row in rows))[:36]
    schemes = list(dict.fromkeys(row["scheme"] for row in rows))
    with plots.figure(name, title, len(cases)) as panels:
        for axes, case in zip(panels, cases, strict=True):
            lowest = (np.inf, 1.0)
            for index, scheme in enumerate(schemes):
                own = [row for row in rows if (row["case"], row["scheme"]) == (case, scheme)]
                h, error = np.array([[row["h"], row["error"]] for row in own]).T
                failed = np.array([row["verdict"] == "divergent" for row in own])
                shown = (error > 0) & (~failed | (error < 10))
                axes.plot(
                    h, np.where(shown, error, np.nan), marker="o", label=scheme, **line(index)
                )
                if failed.any():
                    top = np.full(failed.sum(), 0.97 - 0.05 * index)
                    marks: Any = {"color": line(index)["color"], "label": f"{scheme}: divergent"}
                    axes.plot(h[failed], top, "x", transform=axes.get_xaxis_transform(), **marks)
                lowest = min([lowest, *zip(error[shown], h[shown], strict=True)])
            axes.set(xscale="log", yscale="log", xlabel=f"Step h ({unit}s)")
            axes.set(ylabel="Mean error (share of peak)", title=labels[case] * (len(cases) > 1))
            if np.isfinite(lowest[0]):
                guide = lowest[1] * np.array([1, min(10, h[-1] / h[0])])
                slope = guide * lowest[0] / lowest[1] / 2
                axes.plot(guide, slope, color="grey", linewidth=0.8, label="Order 1")
                axes.margins(y=0.2)
            else:
                axes.set_ylim(1e-3, 1)
            axes.set_xlim(h[0] / 1.5, h[-1] * 1.5)
        shared_legend(panels)
