"""A fit's files and its figure."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from tbsim.config.case import Case
from tbsim.output.config_file import write_config
from tbsim.output.folder import Folder
from tbsim.output.tables import write_records

if TYPE_CHECKING:
    from tbsim.output.style import Plots


def write_fit(folder: Folder, result: Mapping[str, Any]) -> None:
    """The fitted values, the estimates, the comparison and the fitted config."""
    write_records(folder, "fit.csv", result["rows"])
    if estimates := [{"setting": name} | entry for name, entry in result["estimates"].items()]:
        write_records(folder, "estimates.csv", estimates)
    write_records(folder, "orders.csv", result["comparison"])
    write_config(folder, "fitted.yaml", "fit", result["fitted_config"])


def draw_fit(plots: "Plots", case: Case, result: Mapping[str, Any]) -> None:
    """The fit and its band over the data, a panel for each output."""
    from tbsim.output.style import COLOURS, label_panel, shared_legend

    with plots.figure("fit", result["title"], len(result["bands"]), (5.2, 3.6)) as panels:
        for axes, (name, band) in zip(panels, result["bands"].items(), strict=True):
            own = [row for row in result["rows"] if row["observable"] == name]
            year, value, low, high = np.array(
                [[r[k] for k in ("year", "observed", "low", "high")] for r in own]
            ).T
            shown = (band["year"] >= year.min()) & (band["year"] <= year.max())
            x, fitted, lower, upper = (
                band[key][shown] for key in ("year", "fitted", "low", "high")
            )
            axes.fill_between(x, lower, upper, color=COLOURS[0], alpha=0.25, lw=0, label="95% band")
            axes.plot(x, fitted, color=COLOURS[0], label="Fit")
            if np.isfinite(low + high).any():
                axes.vlines(
                    year, low, high, color="#888888", linewidth=1, label="Published interval"
                )
            axes.plot(year, value, "o", color="black", markersize=3.5, label="Data")
            label_panel(axes, case, name)
            # One very lopsided bound would otherwise flatten the rest.
            top = max(value.max(), fitted.max())
            axes.set_ylim(0, 1.08 * min(np.fmax.reduce([top, *high]), 3 * top) or 1)
        shared_legend(panels)
