"""What a fit says: its estimates, its doubts, and a config that runs it."""

from dataclasses import replace
from typing import Any

import numpy as np

from tbsim.arrays import Array
from tbsim.experiment.loading import Experiment
from tbsim.studies.fit.calibration import Optimum
from tbsim.studies.fit.observations import Observations

_AT_BOUND = 1e-3
_STEP_ERROR = 0.5


def estimates(best: Optimum, ends: Array) -> dict[str, dict[str, Any]]:
    """Each setting's estimate and interval, and whether the data determine it."""
    problem = best.problem
    table = np.vstack([problem.values(best.point), problem.values(ends)]).T.tolist()
    found = {}
    for index, (setting, bound) in enumerate(problem.bounds.items()):
        value, low, high = table[index]
        vague = ends[1, index] - ends[0, index] > 0.5
        # A trend may be near 0 and well known; a positive quantity should be known within a factor.
        vague |= bound.low >= 0 and high > 10 * low and high - low > 0.01 * (bound.high - bound.low)
        found[setting.name] = {
            "value": value,
            "low": low,
            "high": high,
            "determined": not vague,
            "at_bound": bool(min(best.point[index], 1 - best.point[index]) < _AT_BOUND),
        }
    return found


def rows(seen: Observations, fitted: Array) -> list[dict[str, Any]]:
    """The observations beside the fitted values."""
    years = [int(year) if year.is_integer() else year for year in seen.years.tolist()]
    columns = [
        years,
        *(c.tolist() for c in (seen.outputs, seen.values, seen.low, seen.high, fitted)),
    ]
    keys = ("year", "observable", "observed", "low", "high", "fitted")
    return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]


def agreement(seen: Observations, fitted: Array) -> dict[str, dict[str, int]]:
    """For each output: its years, those with bounds, and those whose fit lies within them."""
    bounded, inside = seen.low <= seen.high, (seen.low <= fitted) & (fitted <= seen.high)
    return {
        name: {
            "years": int(own.sum()),
            "with_bounds": int(bounded[own].sum()),
            "inside": int(inside[own].sum()),
        }
        for name in seen.names
        for own in [seen.outputs == name]
    }


def _step_error(best: Optimum) -> float:
    """How far the fitted values move, in standard errors, at an eighth of the step."""
    problem, settings = best.problem, best.problem.case.settings
    if settings.scheme == "adaptive" or not settings.h:
        return 0.0
    seen, finer = (
        problem.observations,
        replace(problem, case=problem.case.replace(h=settings.h / 8)),
    )
    coarse, fine = (seen.residuals(p.predict(best.point[None], seen)) for p in (problem, finer))
    return float(np.abs(coarse - fine).max())


def warnings(
    best: Optimum, table: dict[str, dict[str, Any]], counts: dict[str, dict[str, int]]
) -> list[str]:
    """What a reader should know before using the estimates."""
    found, orders = [], {s.name for s in best.problem.bounds if s.keys[0].startswith("derivative.")}
    for name, entry in table.items():
        if not entry["determined"]:
            found.append(
                f"The data do not determine {name}: anything from {entry['low']:.3g} to "
                f"{entry['high']:.3g} fits about as well."
            )
        elif entry["at_bound"] and not (name in orders and entry["value"] > 0.99):
            found.append(
                f"{name} rests on its bound, {entry['value']:.3g}: the bound sets it, not the data."
            )
    for name, count in counts.items():
        if count["inside"] < 0.8 * count["with_bounds"]:
            found.append(
                f"The model fits {name} poorly: it is inside the published bounds in "
                f"{count['inside']} of {count['with_bounds']} years."
            )
    if (shift := _step_error(best)) > _STEP_ERROR:
        found.append(
            f"The step h moves the fit by up to {shift:.2g} standard errors, which the estimates "
            "absorb. Lower h, or use scheme: adaptive."
        )
    if trouble := best.problem.trouble(best.point):
        found.append(f"In the fitted run, {trouble}")
    return found


def fitted_config(
    experiment: Experiment, best: Optimum, draws: Array, title: str
) -> dict[str, Any]:
    """A config of the fitted model that needs no other file."""
    problem = best.problem
    values = dict(zip(problem.bounds, problem.values(best.point).tolist(), strict=True))
    config = {"title": title} | problem.case.with_values(values).written() | {"title": title}
    own = experiment.config.model_dump(include={"plots", "ensemble"}, exclude_unset=True)
    if len(draws):
        columns = zip(problem.bounds, problem.values(draws).T.tolist(), strict=True)
        config["ensemble"] = {"draws": {setting.name: column for setting, column in columns}}
    return config | own
