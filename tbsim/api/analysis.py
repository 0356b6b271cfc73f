"""A model's description, its reproduction numbers and its equilibria."""

from collections.abc import Mapping, Sequence
from typing import Any

from tbsim.analysis import reproduction
from tbsim.analysis import stability as equilibria
from tbsim.api.results import Result, View
from tbsim.api.sources import Given, by_case, loaded
from tbsim.arrays import Progress, no_progress
from tbsim.experiment.description import description
from tbsim.output import frames
from tbsim.output.summaries.model import summary


def describe(source: Given = "tb") -> Result:
    """What a model holds.

    Args:
        source: A built-in model's name, or a model or a config as a path or a mapping. Of a
            config, the first case is described.

    Returns:
        Its `compartments`, `parameters`, `flows`, `outputs`, `equations` and their `latex`.
        `to_frame` takes the first four names, and `plot()` draws the flow diagram.

    Example:
        >>> tbsim.describe("sir")["parameters"]["beta"]["value"]
        3.0
    """
    found = description(own := loaded(source, or_model=True))

    def draw(plots: Any) -> None:
        from tbsim.output.plots.diagram import draw_diagram

        draw_diagram(plots, found, own.cases[0].model)

    tables = {
        key: lambda key=key: [{"name": name} | entry for name, entry in found[key].items()]
        for key in ("parameters", "compartments", "flows", "outputs")
    }
    view = View(summary=lambda: summary(found), frames=tables, draw=draw, looks=own.config.figures)
    return Result(found, view)


def r0(
    experiment: Given,
    *,
    vary: Sequence[str] = (),
    at: float | None = None,
    contour: Mapping[str, tuple[float, float] | None] | None = None,
    formula: bool = False,
) -> Result:
    """Reproduction numbers, and the values of settings that bring them to 1.

    Args:
        experiment: A config or a model, as a path or a mapping, or what `load` returned.
        vary: Settings to find thresholds for, besides the model's `treatments`. "a=b" ties two.
        at: The time, or the calendar year, at which to take what varies. The default is the start.
        contour: Two settings, each with its range or None. It adds R0 on their grid.
        formula: Whether to derive R0's closed form, which takes about a second.

    Returns:
        For each case's name: `r0`, its `strains`, `thresholds` and `elasticities`, F and V under
        `next_generation`, `notes` and `warnings`. A `formula` has `text` and `latex`, and is None
        if there is none. `to_frame` takes "r0", "thresholds" or "elasticities".

    Example:
        >>> found = tbsim.r0("sir", vary=["beta"], formula=True)["run"]
        >>> found["formula"]["text"], round(found["thresholds"]["beta"], 2)
        ('beta/(gamma + mu)', 1.02)
    """
    own = loaded(experiment, or_model=True)
    found = reproduction.r0(own, vary=vary, at=at, contour=contour, formula=formula)
    return by_case("r0", own, found, frames.R0)


def stability(
    experiment: Given,
    *,
    at: float | None = None,
    vary: str | None = None,
    span: tuple[float, float] | None = None,
    progress: Progress = no_progress,
    delay: str | None = None,
    axis: str = "setting",
) -> Result:
    """Equilibria and their stability.

    Args:
        experiment: A config or a model, as a path or a mapping, or what `load` returned.
        at: The time, or the calendar year, at which to take what varies. The default is the start.
        vary: The setting of a bifurcation diagram.
        span: The least and the greatest value of that setting.
        progress: A function that is called with the share of the work done.
        delay: The delay whose critical value is wanted, if the model has several.
        axis: "r0" draws the diagram against R0.

    Returns:
        For each case's name: the `equilibria`, each with its `state`, `eigenvalues` and `verdict`,
        and with `vary` the `bifurcation`. `to_frame` takes "equilibria" or "bifurcation".

    Example:
        >>> [(e["kind"], e["verdict"]) for e in tbsim.stability("sir")["run"]["equilibria"]]
        [('disease-free', 'unstable'), ('endemic', 'stable')]
    """
    own = loaded(experiment, or_model=True)
    found = equilibria.stability(
        own, at=at, vary=vary, span=span, progress=progress, delay=delay, axis=axis
    )
    return by_case("stability", own, found, frames.STABILITY)
