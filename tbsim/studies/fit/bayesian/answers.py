"""What a fitted model says: R0, thresholds, falls and scenarios, each with its interval."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from tbsim.arrays import Array
from tbsim.config.case import Case
from tbsim.studies.fit.bayesian.draws import Draws, interval
from tbsim.studies.fit.bayesian.forecast import BASELINE, Scenarios
from tbsim.studies.fit.bayesian.mode import Mode
from tbsim.studies.fit.bayesian.problem import Problem
from tbsim.studies.fit.bayesian.reproduction import numbers_of, thresholds_of, values_of

_NUDGE = 0.05
_MOST_MISSING = 0.05


class _Answer(NamedTuple):
    topic: str
    name: str
    label: str
    values: Array
    aim: float = np.nan
    """The value to be reached: from above for R0, and from below for a fall."""


def _when(case: Case, period: float) -> str:
    return f"at {case.when(period)}" if case.settings.start_year is None else f"in {period:g}"


def _on_transmission(problem: Problem, inputs: Array) -> Iterator[_Answer]:
    case, runner, year = problem.case, problem.runner, problem.observations.years.max()
    if not (strains := list(case.model.strains)):
        return
    time, when = float(case.time_of(year)), _when(case, year)
    overall, *by_strain = numbers_of(runner, inputs, time).T
    yield _Answer("r0", "r0", f"R0 {when}", overall, 1.0)
    for strain, values in zip(strains, by_strain, strict=True) if len(strains) > 1 else ():
        yield _Answer("r0", f"r0_{strain}", f"R0 of the strain {strain}", values, 1.0)
    for name in (n for n in case.model.spec.treatments if n in case.model.spec.parameters):
        now, needed = (find(runner, inputs, name, time) for find in (values_of, thresholds_of))
        yield _Answer("r0", name, f"{name} {when}", now)
        yield _Answer("r0", f"threshold_{name}", f"{name} at which R0 is 1", needed)
        if (now > 0).any():
            label = f"The factor by which {name} must change"
            yield _Answer("r0", f"factor_{name}", label, needed / now)


def _on_the_future(scenarios: Scenarios, runs: dict[str, list[Array]]) -> Iterator[_Answer]:
    (shown, *totals), spec, columns = (
        runs[BASELINE],
        scenarios.spec,
        scenarios.problem.case.model.columns,
    )
    name, last = scenarios.show, scenarios.years[-1]
    label = (columns[name].label or name) + " per 100,000" * (columns[name].form == "per_100k")
    yield _Answer("forecast", name, f"{label} {_when(scenarios.problem.case, last)}", shown[:, -1])
    if targets := scenarios.targets:
        for year, fall in targets.falls.items():
            found = 100 * (1 - scenarios.at(shown, year) / scenarios.at(shown, targets.since))
            label = f"% fall from {targets.since:g} to {year:g} ({targets.title}: {100 * fall:g}%)"
            yield _Answer("forecast", f"fall_{year:g}", label, found, 100 * fall)
    for title in spec.scenarios:
        for output, before, after in zip(spec.averted, totals, runs[title][1:], strict=True):
            key, gain = f"averted_{output}: {title}", (before - after)[:, 0]
            yield _Answer("scenarios", key, f"{title}: {output} averted", gain)
            label = f"{title}: % of {output} averted"
            yield _Answer("scenarios", f"percent_{key}", label, 100 * gain / before[:, 0])


@np.errstate(all="ignore")
def answers(
    mode: Mode, draws: Draws, before: Array, scenarios: Scenarios | None
) -> tuple[dict[str, dict[str, Any]], dict[str, Any] | None, list[str]]:
    """The answers, the scenarios' curves, and warnings. `before` has draws from the priors."""
    problem, size = mode.problem, mode.problem.size
    nudged = mode.point + _NUDGE * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
    inputs = np.vstack([draws.inputs, before, problem.inputs(nudged)])
    cuts = np.cumsum([len(draws.inputs), len(before), 1, size])
    usable = np.isfinite(inputs).all(axis=1)
    inputs[~usable] = inputs[cuts[1]]
    every, curves = list(_on_transmission(problem, inputs)), None
    if scenarios:
        runs = scenarios.run(inputs)
        every += _on_the_future(scenarios, runs)
        curves = {"output": scenarios.show, "year": scenarios.years, "start": scenarios.start}
        curves["scenarios"] = {title: interval(own[0][: cuts[0]]) for title, own in runs.items()}
        if targets := scenarios.targets:
            level = np.nanmedian(scenarios.at(runs[BASELINE][0][: cuts[0]], targets.since))
            values = [level * (1 - fall) for fall in targets.falls.values()]
            curves["targets"] = {"title": targets.title, "year": [*targets.falls], "value": values}
    found, warnings = {}, []
    for answer in every:
        after, prior, best, up, down = np.split(np.where(usable, answer.values, np.nan), cuts)
        if (missing := np.isnan(after).mean()) > _MOST_MISSING:
            warnings.append(
                f'"{answer.label}" is left out, since it is undefined in {missing:.0%} of the '
                "draws. To see why, try tbsim r0 or tbsim run on the fitted config."
            )
            continue
        own, wide, slopes = interval(after), interval(prior), up - down
        shares = mode.variance_shares(slopes) if np.isfinite(slopes).all() and slopes.any() else {}
        reached = (after < answer.aim) if answer.topic == "r0" else (after >= answer.aim)
        found[answer.name] = {
            "topic": answer.topic,
            "label": answer.label,
            "value": float(own["median"]),
            "low": float(own["low"]),
            "high": float(own["high"]),
            "best_fit": float(best[0]),
            "chance": float(reached.mean()) if np.isfinite(answer.aim) else None,
            "prior_low": float(wide["low"]),
            "prior_high": float(wide["high"]),
            "prior_share": sum(shares.values()) if shares else None,
            "main_prior": max(shares, key=shares.__getitem__) if shares else None,
        }
    return found, curves, warnings
