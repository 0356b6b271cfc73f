"""From a config's `fit` section and the data to a least-squares problem."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tbsim.config.case import Case, Setting
from tbsim.config.study_schema import Estimate, FitSettings, FromData
from tbsim.data.dates import Conventions
from tbsim.data.layouts import ROLES
from tbsim.data.series import Data, Reading, Series, read_data
from tbsim.data.sheet import column_key
from tbsim.errors import quote, raise_any, refuse, suggest
from tbsim.experiment.loading import Experiment
from tbsim.formulas.operations import JUMPS
from tbsim.studies.fit.calibration import Calibration
from tbsim.studies.fit.matching import compared, describe, doubts, observed_series, series_named
from tbsim.studies.fit.noise import first_guess
from tbsim.studies.fit.observations import Observations
from tbsim.studies.fit.prediction import with_totals
from tbsim.system.building import build_system
from tbsim.system.grid import step_faults
from tbsim.system.ranges import range_faults


@dataclass(frozen=True, kw_only=True)
class SetUp:
    """A problem, and what the user should know of how it was made."""

    problem: Calibration
    country: str | None
    read: list[str]
    notes: list[str]
    warnings: list[str]


def fit_settings(experiment: Experiment) -> FitSettings:
    """The `fit` section."""
    if experiment.config.fit is None:
        remedy = "Add one, such as `fit: {estimate: {beta: {low: 1, high: 30}}}`."
        raise refuse(experiment.place(), "the config has no `fit` section.", remedy)
    if len(experiment.cases) > 1:
        cause = "a fit takes one case, and the config has several."
        raise refuse(experiment.place("cases"), cause, "Remove them, or add --set 'cases=[]'.")
    return experiment.config.fit


def _statistic(spec: FromData, series: Series, first: float, last: float) -> float:
    inside = (series.years >= first) & (series.years <= last)
    series = series.part(inside) if inside.any() else series
    if spec.take == "slope":
        return (
            float(np.polyfit(series.years - first, series.values, 1)[0])
            if len(series.years) > 1
            else 0.0
        )
    return float(series.values[0] if spec.take == "first" else series.values.mean())


def _start_year(case: Case, observed: dict[str, Series]) -> float | None:
    """The config's, or else where the data begin. Small numbers are times since the start."""
    firsts = [
        series.years[0]
        for series in observed.values()
        if series.clock == "calendar" or (series.clock == "model" and _holds_years(case, series))
    ]
    given = case.settings.start_year
    return float(min(firsts)) if given is None and firsts else given


def _holds_years(case: Case, series: Series) -> bool:
    return bool(series.years[0] >= 1000 and (case.per_year == 1 or series.years[-1] < 2200))


def _on_the_clock(case: Case, series: Series) -> Series:
    """With its times as the case's `year_of` gives them."""
    if series.clock == "calendar" or (series.clock == "model" and _holds_years(case, series)):
        return series
    unit = case.per_year if series.clock == "years" else 1.0
    keys = ("years", "ends", "instants")
    times: dict[str, Any] = {
        key: case.year_of((unit * getattr(series, key)).round(9)) for key in keys
    }
    return replace(series, **times)


def _placed(case: Case, settings: FitSettings, data: Data, seen: Observations) -> Case:
    """The case over the data's years, with the values that it takes from them."""
    start, first, last = case.settings.start_year, seen.years.min(), seen.years.max()
    if first < (start or 0) - 1e-9 or last == (start or 0):
        cause = f"the data cover {first:g} to {last:g}, and the run starts at {start or 0:g}."
        raise refuse(case.place("start_year"), cause, "Give more years, or an earlier start_year.")
    values = {}
    for name, spec in settings.from_data.items():
        if series := series_named(data, spec.series):
            values[case.setting(name)] = _statistic(
                spec, _on_the_clock(case, series), start or 0, last
            )
            if spec.take == "slope" and start is not None:
                values[case.setting(name)] /= case.per_year
        else:
            data.notes.append(
                f"The data have no {spec.series}, so {name} keeps the config's value."
            )
    end = max(case.settings.t_end or 0, float(case.time_of(np.array(seen.last))))
    case = case.with_values(values).replace(t_end=end)
    raise_any(step_faults(case) or range_faults(build_system(case), end))
    return case


def _able_to_move_switches(case: Case, bounds: dict[Setting, Estimate], notes: list[str]) -> Case:
    """A fixed step moves a switch only in whole steps, which leaves the search no slope."""
    if case.settings.scheme == "adaptive":
        return case
    program = build_system(case, tuple(bounds)).program
    jumps = [slot for step in program.steps.values() if step.op in JUMPS for slot in step.operands]
    used = {
        *jumps,
        *(slot for step in program.ancestors(jumps, program.steps) for slot in step.operands),
    }
    names = ", ".join(
        s.name for s, slot in zip(bounds, program.inputs, strict=True) if slot in used
    )
    if names and (case.forgets_start or case.drifts):
        cause = f"{names} decides when a switch comes, which a fixed step cannot estimate."
        raise refuse(
            case.place("scheme"), cause, "Use scheme: adaptive, or a smooth switch with tanh."
        )
    if names:
        notes.append(f"{names} decides when a switch comes, so the fit uses the scheme adaptive.")
    return case.replace(scheme="adaptive") if names else case


def _reading(case: Case, settings: FitSettings, known: list[str]) -> Reading:
    for name in settings.columns:
        base = re.sub(r"_(low|high)$", "", column_key(name))
        if base not in (*known, *ROLES, "population"):
            cause = f"{quote(name)} is no output of the model, and no kind of time or place."
            raise refuse(
                "--column",
                cause,
                suggest(name, [*case.model.columns, "year", "date", "t", "country"]),
            )
    dates = Conventions(
        order=settings.dates, fiscal_start=settings.fiscal_start, by_days=case.per_year > 12
    )
    return Reading(
        columns=settings.columns, where=settings.where, sheet=settings.sheet, dates=dates
    )


def set_up(
    experiment: Experiment, sources: Sequence[Any], country: str | None, decimal: str | None
) -> SetUp:
    """Read and check all that a fit needs."""
    settings, case = fit_settings(experiment), experiment.cases[0]
    if not sources:
        raise refuse("--data", "there is no data file.", "Give one with --data.")
    known = [
        column_key(n)
        for n in [*case.model.columns, *(s.series for s in settings.from_data.values())]
    ]
    data = read_data(sources, country, known, decimal, _reading(case, settings, known))
    first = "DataFrame" if hasattr(sources[0], "to_csv") else str(sources[0])
    found = observed_series(case, settings, data, first)
    case = case.replace(start_year=_start_year(case, found))
    seen = Observations(
        tuple(compared(case, settings, n, _on_the_clock(case, s)) for n, s in found.items())
    )
    bounds = {
        case.setting(name): bound
        for name, bound in settings.estimate.items()
        if not bound.needs or series_named(data, bound.needs)
    }
    if len(seen) < len(bounds) + 2:
        where = f" for {data.country}" if data.country else ""
        raise refuse(
            first,
            f"{len(seen)} values{where} are too few to estimate {len(bounds)} settings.",
            f"Give at least {len(bounds) + 2}, or estimate fewer.",
        )
    case = _able_to_move_switches(_placed(case, settings, data, seen), bounds, data.notes)
    taken = {spec.series: series_named(data, spec.series) for spec in settings.from_data.values()}
    return SetUp(
        problem=Calibration(
            with_totals(case, seen), bounds, seen, tuple(map(first_guess, seen.parts))
        ),
        country=data.country,
        read=[describe(case, own) for own in seen.parts]
        + [
            f"{n} is read from {s.origin}, for `from_data`."
            for n, s in taken.items()
            if s and n not in found
        ],
        notes=list(dict.fromkeys([*data.notes, *(n for s in found.values() for n in s.notes)])),
        warnings=[text for own in seen.parts for text in doubts(case, own, data)],
    )
