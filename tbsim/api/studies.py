"""Ensembles, fits and optimal control."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tbsim.api.results import Result, View
from tbsim.api.solution import public
from tbsim.api.sources import Given, by_case, loaded
from tbsim.arrays import Progress, no_progress
from tbsim.output import frames
from tbsim.output.summaries.fit import summary


def ensemble(
    experiment: Given,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: Progress = no_progress,
) -> Result:
    """Run a config's `ensemble` section, with the same samples for every case.

    Args:
        experiment: A config's path, a mapping with its keys, or what `load` returned.
        workers: The number of threads. The default is all cores. It never changes the result.
        scheduler: The address of a Dask scheduler, whose workers then do the runs.
        checkpoint: A folder in which finished runs are kept until the study is done.
        resume: Whether to go on with the interrupted study in that folder.
        progress: A function that is called with the share of the work done.

    Returns:
        For each case's name: `runs`, their `counts` by status, and the `samples`. Unless it is a
        grid, also the `summary`, the `bands` at the times `t`, `prcc`, `prcc_over_time`, and on
        request `sobol`. `to_frame` takes "samples", "bands", "prcc", "prcc_over_time" or "sobol".

    Example:
        >>> section = {"vary": {"beta": {"low": 2, "high": 4}}, "outputs": ["peak_I"]}
        >>> found = tbsim.ensemble({"model": "sir", "t_end": 10, "ensemble": section})["run"]
        >>> round(found["summary"]["peak_I"]["median"])
        301
    """
    from tbsim.studies.ensemble import study

    own = loaded(experiment)
    found = study.ensemble(
        own,
        workers=workers,
        scheduler=scheduler,
        checkpoint=checkpoint,
        resume=resume,
        progress=progress,
    )
    return by_case("ensemble", own, found, frames.ENSEMBLE)


def fit(
    experiment: Given,
    data: Any,
    *,
    country: str | None = None,
    decimal: str | None = None,
    workers: int | None = None,
    progress: Progress = no_progress,
    columns: Mapping[str, str] | None = None,
    where: Mapping[str, str] | None = None,
    posterior: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
) -> Result:
    """Fit a config's `fit` section to data.

    Args:
        experiment: A config's path, a mapping with its keys, or what `load` returned.
        data: The path of a CSV file or a workbook, a DataFrame, or a list of them.
        country: A name or an ISO code, for data of several countries.
        decimal: "point" or "comma", for a file that leaves it open.
        workers: The number of threads. The default is all cores. It never changes the result.
        progress: A function that is called with the share of the work done.
        columns: For a series, the column that holds it.
        where: For a column, the cell that the rows must have.
        posterior: Whether to sample the posterior by MCMC.
        checkpoint: A folder in which the sampler is kept until it is done.
        resume: Whether to go on with the interrupted sampler in that folder.

    Returns:
        The `estimates`, each with its `value`, `low` and `high`; the fitted `rows`; `notes` and
        `warnings`; and the `fitted_config`, which the other functions take. A fit with priors also
        has `answers`. `to_frame` takes "estimates", "rows", "comparison", "answers" or "draws".

    Example:
        >>> config = {"model": "sir", "time_unit": "week", "initial": {"S": 9990, "I": 10}}
        >>> config["parameters"] = {"mu": 0}
        >>> bounds = {"low": 0.2, "high": 5}
        >>> config["fit"] = {"estimate": {"beta": bounds, "gamma": bounds}, "compare_orders": False}
        >>> found = tbsim.fit(config, "configs/examples/outbreak.csv")
        >>> round(found["estimates"]["beta"]["value"], 1)
        1.8
    """
    from tbsim.studies.ensemble.checkpoint import Checkpoint
    from tbsim.studies.fit.setup import read_for, set_up
    from tbsim.studies.fit.study import run_fit, with_fit_options

    single = isinstance(data, str | os.PathLike) or hasattr(data, "to_csv")
    own = with_fit_options(loaded(experiment), columns, where, posterior)
    ready = set_up(own, *read_for(own, [data] if single else list(data), country, decimal))
    store = Checkpoint(Path(checkpoint)) if checkpoint else None
    found = run_fit(own, ready, workers, progress, store, resume)
    if store:
        store.clear()

    def draw(plots: Any) -> None:
        from tbsim.output.plots.fit import draw_fit

        draw_fit(plots, ready, found)

    tables = {name: lambda table=table: table for name, table in frames.of_fit(found).items()}
    view = View(summary=lambda: summary(found), frames=tables, draw=draw, looks=own.config.figures)
    return Result(found, view)


def control(experiment: Given, *, progress: Progress = no_progress) -> Result:
    """Find the controls that minimise the cost of a config's `control` section.

    Args:
        experiment: A config's path, a mapping with its keys, or what `load` returned.
        progress: A function that is called with the share of the work done.

    Returns:
        For each case's name: whether the search `converged`, which you should check; the `cost`
        and the `cost_without`; the `controls` at the times `t`; a `Solution` `with` and `without`
        them; and the `controlled_config`, which the other functions take. `to_frame` takes
        "controls", "cost", "averted" or "strategies".

    Example:
        >>> section = {"controls": {"gamma": {"low": 1, "high": 3}}, "cost": "I + 50*(gamma - 1)^2"}
        >>> found = tbsim.control({"model": "sir", "t_end": 8, "control": section})["run"]
        >>> found["converged"], round(found["cost"]), round(found["cost_without"])
        (True, 559, 950)
    """
    from tbsim.studies.control import study

    found = study.control(own := loaded(experiment), progress=progress)
    for result in found.values():
        result |= {key: public(result[key]) for key in ("with", "without")}
    return by_case("control", own, found, frames.CONTROL)
