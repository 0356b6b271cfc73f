"""A fit's figures."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from tbsim.config.case import Case
from tbsim.output.escape import plot_text
from tbsim.output.plots.posterior import draw_posterior
from tbsim.output.plots.style import COLOURS, Plots, label_panel, line, shared_legend
from tbsim.studies.fit.observations import Observed
from tbsim.studies.fit.setup import SetUp

_SHADE: Any = {"color": COLOURS[0], "lw": 0}


def _draw_data(axes: Axes, case: Case, own: Observed) -> None:
    series = own.series
    if np.isfinite(series.low + series.high).any():
        ends = series.low, series.high
        axes.vlines(series.years, *ends, color="#888888", linewidth=1, label="Published interval")
    size = 3.5 if len(series.years) < 150 else 2
    axes.plot(series.years, series.values, "o", color="black", markersize=size, label="Data")
    label_panel(axes, case, own.name)
    if own.take == "total":
        what = "Per 100,000" if own.name.endswith("_per_100k") else "Number"
        axes.set_ylabel(f"{what} in each {series.period}")
    if np.ptp(series.years) < 3:
        axes.locator_params(axis="x", nbins=5, integer=False)


def _limit(axes: Axes, top: float, highs: list[float]) -> None:
    """One very lopsided bound would otherwise flatten the rest."""
    axes.set_ylim(0, 1.08 * min(np.fmax.reduce([top, *highs]), 3 * top) or 1)


def _draw_series(plots: Plots, ready: SetUp, result: Mapping[str, Any]) -> None:
    posterior = result.get("posterior")
    bands = (posterior or result)["bands"]
    parts = [own for own in ready.observations.parts if own.name in bands]
    with plots.figure("fit", result["title"], len(parts), (5.2, 3.6)) as panels:
        for axes, own in zip(panels, parts, strict=True):
            series, band = own.series, bands[own.name]
            x, fitted = band["year"], band["median" if posterior else "fitted"]
            if "predicted_low" in band:
                ends = band["predicted_low"], band["predicted_high"]
                axes.fill_between(x, *ends, alpha=0.12, label="95% of new data", **_SHADE)
            axes.fill_between(x, band["low"], band["high"], alpha=0.25, label="95% band", **_SHADE)
            axes.plot(x, fitted, color=COLOURS[0], label="Fit")
            _draw_data(axes, ready.case, own)
            top = max(series.values.max(), fitted.max())
            _limit(axes, top, [*series.high, *band.get("predicted_high", ())])
        shared_legend(panels)


def _draw_forecast(plots: Plots, ready: SetUp, title: str, forecast: Mapping[str, Any]) -> None:
    x, name, first = (
        forecast["year"],
        forecast["output"],
        next(iter(forecast["scenarios"].values())),
    )
    later = np.append(x[1:] >= forecast["start"] - 1e-9, True)
    with plots.figure("forecast", title, size=(7.0, 4.0)) as (axes,):
        axes.fill_between(x, first["low"], first["high"], alpha=0.2, label="95% band", **_SHADE)
        for index, (label, band) in enumerate(forecast["scenarios"].items()):
            shown = later | (index == 0)
            axes.plot(x[shown], band["median"][shown], label=plot_text(label), **line(index))
        label_panel(axes, ready.case, name)
        for own in ready.observations.parts:
            if own.name == name:
                _draw_data(axes, ready.case, own)
        if targets := forecast.get("targets"):
            look: Any = {
                "color": "black",
                "markerfacecolor": "white",
                "label": plot_text(targets["title"]),
            }
            axes.plot(targets["year"], targets["value"], "D", **look)
        _limit(axes, np.nanmax(first["median"]), list(first["high"]))
        shared_legend([axes])


def draw_fit(plots: Plots, ready: SetUp, result: Mapping[str, Any]) -> None:
    """The fit and its band over the data, a panel for each output; a forecast; a posterior."""
    _draw_series(plots, ready, result)
    if forecast := result.get("forecast"):
        _draw_forecast(plots, ready, result["title"], forecast)
    if posterior := result.get("posterior"):
        draw_posterior(plots, result["title"], posterior)
