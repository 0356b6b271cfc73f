"""Solving a config, and measuring the solver's error."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from tbsim.analysis import accuracy, comparison, convergence
from tbsim.analysis.runs import summarise_runs
from tbsim.api.results import Records, View
from tbsim.api.solution import Runs, Solution, public
from tbsim.api.sources import Given, loaded, view_of
from tbsim.arrays import Progress, no_progress
from tbsim.errors import refuse
from tbsim.output.frames import run_columns
from tbsim.output.summaries.run import summary
from tbsim.output.tables import table_of
from tbsim.published import papers as published
from tbsim.solvers import simulate as solver
from tbsim.solvers.options import Engine


def _records(title: str, rows: list[dict[str, Any]]) -> Records:
    return Records(
        rows, View(summary=lambda: [table_of(title, rows)], frames={"rows": lambda: rows})
    )


def simulate(
    experiment: Given, *, engine: Engine = "auto", progress: Progress = no_progress
) -> Runs:
    """Solve each case of a config.

    Args:
        experiment: A config's path, a mapping with its keys, or what `load` returned.
        engine: How a fixed-step scheme sums the past. "numpy" takes quadratic time, and "compiled"
            linear time after a wait for the compiler. "auto" chooses by the number of steps.
        progress: A function that is called with the share of the work done.

    Returns:
        A `Solution` for each case's name. A config without cases has one, named "run". Check each
        one's `status`. `to_frame()` has the rows of all cases, and `plot()` draws them together.
        `plot("I")` draws only I.

    Example:
        >>> runs = tbsim.simulate({"model": "sir", "t_end": 20, "derivative": {"alpha": [1, 0.8]}})
        >>> {name: round(run["I"][-1], 1).item() for name, run in runs.items()}
        {'alpha-1': 0.1, 'alpha-0.8': 24.0}
    """
    own = loaded(experiment)
    found = {
        n: public(s) for n, s in solver.simulate(own, engine=engine, progress=progress).items()
    }
    view = view_of("run", own, found, {"rows": run_columns})
    return Runs(found, replace(view, summary=lambda: summary(own, summarise_runs(own, found))))


def compare(solutions: Mapping[str, Solution] | Given) -> Records:
    """What each case averts, against the first.

    Args:
        solutions: What `simulate` returned, or anything that it takes.

    Returns:
        A row for each case and cumulative output, with its `total` at t_end, and the `averted`
        number and `averted_share`. They are NaN for a case that stopped early or has another
        t_end. Totals under different derivatives cannot be compared, and so avert NaN.

    Example:
        >>> rows = tbsim.compare({"model": "sir", "t_end": 20, "parameters": {"gamma": [1, 2]}})
        >>> round(rows[1]["averted"])
        377
    """
    runs: Any = solutions
    if not (
        isinstance(runs, Mapping) and runs and all(isinstance(s, Solution) for s in runs.values())
    ):
        runs = simulate(runs)
    return _records("Against the first case", comparison.compare(runs))


def check_error(solution: Solution | Given, *, progress: Progress = no_progress) -> dict[str, Any]:
    """Measure a run's error against `adaptive` at a tight tolerance.

    Args:
        solution: A `Solution`, or anything that `simulate` takes, if that has one case.
        progress: A function that is called with the share of the work done.

    Returns:
        The largest `error` as a share of a compartment's peak, that `compartment`, the time `t`,
        and `advice`. The first three are None if either run stopped early.

    Example:
        >>> round(tbsim.check_error({"model": "sir", "t_end": 20, "h": 0.1})["error"], 2)
        0.24
    """
    if not isinstance(solution, Solution):
        if len((own := loaded(solution)).cases) > 1:
            remedy = "Call simulate, and give one of its solutions."
            raise refuse(own.place("cases"), "check_error takes one case.", remedy)
        (solution,) = simulate(own).values()
    return accuracy.check_error(solution, progress=progress)


def sweep(experiment: Given, *, progress: Progress = no_progress) -> Records:
    """A convergence table over the steps and schemes of a config's `sweep` section.

    Without that section, it takes the case's own scheme at its h and three halvings.

    Args:
        experiment: A config's path, a mapping with its keys, or what `load` returned.
        progress: A function that is called with the share of the work done.

    Returns:
        A row for each case, scheme and step, with its `verdict`, `error` and `order`.

    Example:
        >>> rows = tbsim.sweep({"model": "sir", "t_end": 5, "h": 0.02})
        >>> round(rows[0]["order"], 1)
        1.0
    """
    rows = convergence.sweep(own := loaded(experiment), progress=progress)
    return Records(rows, view_of("sweep", own, rows, {"rows": lambda _, found: found}))


def reproduce(papers: Sequence[str] = (), *, progress: Progress = no_progress) -> Records:
    """Recompute the four papers that the built-in model comes from.

    Args:
        papers: Any of "variable-order", "constant-order", "delay" and "distributed-order". The
            default is all four.
        progress: A function that is called with the share of the work done.

    Returns:
        A row for each `claim`, with the `printed` and the `recomputed` value, a `verdict` and a
        `reason`.

    Example:
        >>> tbsim.reproduce(["distributed-order"])[0]["paper"]
        'distributed-order'
    """
    found = published.recompute(published.paper_names(papers), progress)
    return _records("The published results", [row for paper in found for row in paper.claims])
