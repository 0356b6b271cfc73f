"""A posterior's figures: the walkers' traces, the priors beside it, and its pairs."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np

from tbsim.output.plots.style import COLOURS, Plots, colour, setting_label, shared_legend

_MOST_PANELS, _MOST_PAIRED = 24, 6


def _traces(plots: Plots, title: str, posterior: Mapping[str, Any]) -> None:
    traces, steps = list(posterior["traces"].items())[:_MOST_PANELS], posterior["steps"]
    with plots.figure("traces", f"{title}: six walkers", len(traces)) as panels:
        for axes, (name, walkers) in zip(panels, traces, strict=True):
            for index, values in enumerate(walkers.T):
                axes.plot(
                    np.linspace(posterior["discarded"], steps, len(values)),
                    values,
                    color=colour(index),
                    linewidth=0.6,
                )
            axes.set(xlabel="Step", ylabel=setting_label(name, posterior["priors"]))


def _marginals(plots: Plots, title: str, posterior: Mapping[str, Any]) -> None:
    priors = list(posterior["priors"].items())[:_MOST_PANELS]
    with plots.figure("posterior", f"{title}: prior and posterior", len(priors)) as panels:
        for axes, (name, prior) in zip(panels, priors, strict=True):
            scale, back = (np.log10, lambda x: 10**x) if prior["log"] else (np.asarray, np.asarray)
            draws, grid = scale(posterior["draws"][name]), scale(prior["value"])
            heights, edges = np.histogram(draws, 30, density=True)
            axes.stairs(
                heights, back(edges), fill=True, color=COLOURS[0], alpha=0.6, label="Posterior"
            )
            axes.plot(
                prior["value"],
                prior["share"] / (grid[1] - grid[0]),
                "--",
                color=COLOURS[1],
                label="Prior",
            )
            room = np.ptp(edges)
            shown = np.array([max(edges[0] - room, grid[0]), min(edges[-1] + room, grid[-1])])
            wide = prior["log"] and np.ptp(shown) > 1
            axes.set(xscale="log" if wide else "linear", xlim=back(shown), yticks=[])
            axes.set(
                xlabel=setting_label(name, posterior["priors"]),
                ylabel="Density",
                ylim=(0, 1.15 * heights.max()),
            )
        shared_legend(panels)


def _pairs(plots: Plots, title: str, posterior: Mapping[str, Any]) -> None:
    draws = posterior["draws"]
    if pairs := list(combinations(list(posterior["priors"])[:_MOST_PAIRED], 2)):
        with plots.figure("pairs", f"{title}: pairs of draws", len(pairs)) as panels:
            for axes, (x, y) in zip(panels, pairs, strict=True):
                axes.plot(
                    draws[x],
                    draws[y],
                    ".",
                    color=COLOURS[0],
                    markersize=2,
                    alpha=0.4,
                    rasterized=True,
                )
                axes.set(xlabel=setting_label(x, draws), ylabel=setting_label(y, draws))


def draw_posterior(plots: Plots, title: str, posterior: Mapping[str, Any]) -> None:
    """All three."""
    for draw in (_traces, _marginals, _pairs):
        draw(plots, title, posterior)
