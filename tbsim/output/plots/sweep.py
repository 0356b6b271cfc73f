"""A sweep's table and plot."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from tbsim.output.style import Plots

SHOWN = ("case", "scheme", "h", "verdict", "minimum", "error", "order", "end_gap", "seconds")
Rows = Sequence[Mapping[str, Any]]


def sweep_table(rows: Rows) -> tuple[list[str], list[list[Any]]]:
    """The header and the cells that people read."""
    header = [name.replace("_", " ") for name in SHOWN]
    cells = [[*(row[name] for name in SHOWN), "went negative" * row["negative"]] for row in rows]
    return [*header, "remark"], cells


def draw_sweep(plots: "Plots", name: str, title: str, rows: Rows, unit: str = "year") -> None:
    """The error against h on logarithmic axes, a panel for each case."""
    from tbsim.output.style import line, shared_legend, wrapped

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
            axes.set(
                ylabel="Mean error (share of peak)", title=wrapped(case, 36) * (len(cases) > 1)
            )
            if np.isfinite(lowest[0]):
                guide = lowest[1] * np.array([1, min(10, h[-1] / h[0])])
                slope = guide * lowest[0] / lowest[1] / 2
                axes.plot(guide, slope, color="grey", linewidth=0.8, label="Order 1")
                axes.margins(y=0.2)
            else:
                axes.set_ylim(1e-3, 1)
            axes.set_xlim(h[0] / 1.5, h[-1] * 1.5)
        shared_legend(panels)
