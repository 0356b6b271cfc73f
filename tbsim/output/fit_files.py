"""A fit's files and its figure."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from tbsim.output.config_file import write_config
from tbsim.output.folder import Folder
from tbsim.output.tables import write_csv, write_records
from tbsim.studies.fit.calibration import Calibration

if TYPE_CHECKING:
    from tbsim.output.style import Plots


def overview(result: dict[str, Any]) -> dict[str, Any]:
    """The result without a posterior's long arrays."""
    if "posterior" not in result:
        return result
    long = ("draws", "traces", "priors")
    return result | {"posterior": {k: v for k, v in result["posterior"].items() if k not in long}}


def write_fit(folder: Folder, result: Mapping[str, Any]) -> None:
    """The fitted values, the estimates, the comparison and the fitted config."""
    write_records(folder, "fit.csv", result["rows"])
    if estimates := [{"setting": name} | entry for name, entry in result["estimates"].items()]:
        write_records(folder, "estimates.csv", estimates)
    write_records(folder, "orders.csv", result["comparison"])
    if posterior := result.get("posterior"):
        draws = posterior["draws"]
        write_csv(folder, "draws.csv", list(draws), np.column_stack(list(draws.values())).tolist())
    write_config(folder, "fitted.yaml", "fit", result["fitted_config"])


def draw_fit(plots: "Plots", problem: Calibration, result: Mapping[str, Any]) -> None:
    """The fit and its band over the data, a panel for each output; and a posterior's figures."""
    from tbsim.output.posterior_plots import draw_posterior
    from tbsim.output.style import COLOURS, label_panel, shared_legend

    shade: Any = {"color": COLOURS[0], "lw": 0}
    parts, posterior = problem.observations.parts, result.get("posterior")
    with plots.figure("fit", result["title"], len(parts), (5.2, 3.6)) as panels:
        for axes, own in zip(panels, parts, strict=True):
            series, band = own.series, (posterior or result)["bands"][own.name]
            x, fitted = band["year"], band["median" if posterior else "fitted"]
            if posterior:
                ends = band["predicted_low"], band["predicted_high"]
                axes.fill_between(x, *ends, alpha=0.12, label="95% of new data", **shade)
            axes.fill_between(x, band["low"], band["high"], alpha=0.25, label="95% band", **shade)
            axes.plot(x, fitted, color=COLOURS[0], label="Fit")
            if np.isfinite(series.low + series.high).any():
                axes.vlines(
                    series.years,
                    series.low,
                    series.high,
                    color="#888888",
                    linewidth=1,
                    label="Published interval",
                )
            axes.plot(
                series.years,
                series.values,
                "o",
                color="black",
                markersize=3.5 if len(x) < 150 else 2,
                label="Data",
            )
            label_panel(axes, problem.case, own.name)
            if own.take == "total":
                what = "Per 100,000" if own.name.endswith("_per_100k") else "Number"
                axes.set_ylabel(f"{what} in each {series.period}")
            if np.ptp(x) < 3:
                axes.locator_params(axis="x", nbins=5, integer=False)
            # One very lopsided bound would otherwise flatten the rest.
            top = max(series.values.max(), fitted.max())
            highs = [top, *series.high, *band.get("predicted_high", ())]
            axes.set_ylim(0, 1.08 * min(np.fmax.reduce(highs), 3 * top) or 1)
        shared_legend(panels)
    if posterior:
        draw_posterior(plots, result["title"], posterior)
