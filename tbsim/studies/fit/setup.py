"""From a config's `fit` section and the data to a case with its observations."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tbsim.arguments import argument
from tbsim.config.case import Case, Setting
from tbsim.config.fit_schema import Estimate, FitSettings, Prior
from tbsim.data.dates import Conventions
from tbsim.data.layouts import ROLES
from tbsim.data.series import Data, Reading, Series, read_data
from tbsim.data.sheet import column_key
from tbsim.errors import quote, raise_any, refuse, suggest
from tbsim.experiment.loading import Experiment
from tbsim.formulas.operations import CONSTANTS, JUMPS
from tbsim.formulas.tree import Formula, evaluate
from tbsim.studies.fit.from_data import with_value_from
from tbsim.studies.fit.matching import (
    compared,
    describe,
    observed_series,
    series_named,
    unit_warnings,
)
from tbsim.studies.fit.observations import Observations
from tbsim.studies.fit.prediction import with_totals
from tbsim.studies.fit.runner import run_in_case
from tbsim.system.building import build_system
from tbsim.system.grid import step_faults
from tbsim.system.ranges import range_faults


@dataclass(frozen=True, kw_only=True)
class SetUp:
    """A case and its data, and what the user should know of how they were matched."""

    case: Case
    observations: Observations
    present: Callable[[str | None], bool]
    """Whether what a setting `needs` is there."""
    data: Data
    source: str
    """The first file, for messages."""
    read: list[str]
    notes: list[str]
    warnings: list[str]

    @property
    def population(self) -> Series | None:
        """The data's, if they have one."""
        series = self.data.series.get("population")
        return series and _on_the_clock(self.case, series)

    @property
    def country(self) -> str | None:
        """The one that the data are of, if they say."""
        return self.data.country

    def cautions(self, fitted: Case) -> list[str]:
        """The model's known weaknesses that apply to the fitted case, over the data's periods."""
        end = float(fitted.time_of(np.array(self.observations.last)))
        return [c.text for c in fitted.model.spec.cautions if holds(fitted, c.when, end)]

    def title(self, experiment: Experiment) -> str:
        """Of the fit's tables and figures."""
        if self.country:
            return f"Fitted to {self.country}"
        return f"{experiment.config.title}: fitted" if experiment.config.title else "Fitted model"


def fit_settings(experiment: Experiment) -> FitSettings:
    """The `fit` section."""
    if experiment.config.fit is None:
        remedy = "Add one, such as `fit: {estimate: {beta: {low: 1, high: 30}}}`."
        raise refuse(experiment.place(), "the config has no `fit` section.", remedy)
    if len(experiment.cases) > 1:
        cause = "a fit takes one case, and the config has several."
        remedy = f"Remove `cases`, or add {argument('overrides', {'cases': []})}."
        remedy = remedy if experiment.config.cases else "Give one value in place of each list."
        raise refuse(experiment.place("cases"), cause, remedy)
    return experiment.config.fit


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


def _up_to(case: Case, data: Data, until: float) -> Data:
    """The data without the periods that start after `until`."""
    kept = {n: _on_the_clock(case, s).years <= until + 1e-9 for n, s in data.series.items()}
    return replace(data, series={n: data.series[n].part(k) for n, k in kept.items() if k.any()})


def _placed(case: Case, settings: FitSettings, data: Data, seen: Observations) -> Case:
    """The case over the data's years, with the values that it takes from them."""
    start, first, last = case.settings.start_year, seen.years.min(), seen.years.max()
    if first < (start or 0) - 1e-9 or last == (start or 0):
        cause = f"the data cover {first:g} to {last:g}, and the run starts at {start or 0:g}."
        raise refuse(case.place("start_year"), cause, "Give more years, or an earlier start_year.")
    for name, spec in settings.from_data.items():
        if series := series_named(data, spec.series):
            case = with_value_from(case, name, spec, _on_the_clock(case, series), last)
        else:
            note = f"The data have no {spec.series}, so {name} keeps the config's value."
            data.notes.append(f"{note} {spec.adds}".strip())
    end = max(case.settings.t_end or 0, float(case.time_of(np.array(seen.last))))
    case = case.replace(t_end=end)
    raise_any(step_faults(case) or range_faults(build_system(case), end))
    return case


def holds(case: Case, condition: Formula | None, end: float) -> bool:
    """Whether a formula in the parameters is other than 0 at any time up to `end`."""
    if condition is None:
        return True
    system = build_system(case)
    trace = system.at(times := np.linspace(0, end, 257))
    clock = CONSTANTS | {"t": times, "year": case.year_of(times)}
    value = evaluate(
        condition.tree,
        lambda name: trace[system.names[name]] if name in system.names else clock[name],
    )
    return bool(np.any(value))


def _able_to_move_switches(case: Case, bounds: tuple[Setting, ...], notes: list[str]) -> Case:
    """A fixed step moves a switch only in whole steps, which leaves the search no slope."""
    if case.settings.scheme == "adaptive" or not bounds:
        return case
    program = build_system(case, bounds).program
    jumps = [slot for step in program.steps.values() if step.op in JUMPS for slot in step.operands]
    used = {
        *jumps,
        *(slot for step in program.ancestors(jumps, program.steps) for slot in step.operands),
    }
    names = ", ".join(
        s.name for s, slot in zip(bounds, program.inputs, strict=True) if slot in used
    )
    if names and (case.forgets_start or case.drifts):
        cause = f"{names} decides when a switch comes, and cannot be estimated with a fixed step."
        raise refuse(
            case.place("scheme"),
            cause,
            "Use `scheme: adaptive`, or make the switch smooth with tanh.",
        )
    if names:
        notes.append(f"{names} decides when a switch comes, so the fit uses the scheme adaptive.")
    return case.replace(scheme="adaptive") if names else case


def _reading(case: Case, settings: FitSettings, known: list[str]) -> Reading:
    for name in settings.columns:
        base = re.sub(r"_(low|high)$", "", column_key(name))
        if base not in (*known, *ROLES, "population"):
            cause = f"{quote(name)} is not an output of the model, nor a kind of time or place."
            raise refuse(
                argument("columns"),
                cause,
                suggest(name, [*case.model.columns, "year", "date", "t", "country"]),
            )
    dates = Conventions(
        order=settings.dates, fiscal_start=settings.fiscal_start, by_days=case.per_year > 12
    )
    return Reading(
        columns=settings.columns, where=settings.where, sheet=settings.sheet, dates=dates
    )


def read_for(
    experiment: Experiment, sources: Sequence[Any], country: str | None, decimal: str | None
) -> tuple[Data, str]:
    """The series that a fit can use, and the first source's name."""
    settings, case = fit_settings(experiment), experiment.cases[0]
    if not sources:
        raise refuse(argument("data"), "there is no data file.", "Give at least one.")
    taken = (spec.series for spec in settings.from_data.values())
    known = [column_key(name) for name in (*case.model.columns, *taken)]
    data = read_data(sources, country, known, decimal, _reading(case, settings, known))
    return data, "DataFrame" if hasattr(sources[0], "to_csv") else str(sources[0])


def set_up(experiment: Experiment, data: Data, source: str, until: float | None = None) -> SetUp:
    """Match a config with its data up to `until`, and check all that a fit needs."""
    settings, case = fit_settings(experiment), experiment.cases[0]
    whole, data = data, replace(data, series=dict(data.series), notes=list(data.notes))
    found = observed_series(case, settings, data, source)
    case = case.replace(start_year=_start_year(case, found))
    if (until := settings.until if until is None else until) is not None:
        if min(_on_the_clock(case, series).years[0] for series in found.values()) > until:
            cause = f"the data have no period up to {until:g}."
            raise refuse(experiment.place("fit", "until"), cause, "Give a later one.")
        found = observed_series(case, settings, data := _up_to(case, data, until), source)
    seen = Observations(
        tuple(compared(case, settings, n, _on_the_clock(case, s)) for n, s in found.items())
    )
    case = _placed(case, settings, data, seen)
    end = float(case.time_of(np.array(seen.last)))
    unwanted = [
        n for n, e in settings.series.items() if n in found and not holds(case, e.when, end)
    ]
    seen = Observations(tuple(own for own in seen.parts if own.name not in unwanted))
    if not seen.parts:
        cause = "no series is left to fit, since the `when` condition of each is false."
        raise refuse(experiment.place("fit", "series"), cause, "Remove one of the conditions.")

    def present(name: str | None) -> bool:
        return name is None or (name not in unwanted and series_named(data, name) is not None)

    estimated: dict[str, Estimate | Prior] = {**settings.estimate, **settings.priors}
    varied = tuple(case.setting(name) for name, spec in estimated.items() if present(spec.needs))
    if settings.estimate and len(seen) < len(varied) + 2:
        where = f" for {data.country}" if data.country else ""
        raise refuse(
            source,
            f"{len(seen)} values{where} are too few to estimate {len(varied)} settings.",
            f"Give at least {len(varied) + 2}, or estimate fewer.",
        )
    case = _able_to_move_switches(case, varied, data.notes)
    if settings.run_in:
        early = run_in_case(case, settings.run_in)
        build_system(early)  # It refuses a formula that is defined by itself.
        raise_any(step_faults(early))
    taken = {spec.series: series_named(data, spec.series) for spec in settings.from_data.values()}
    return SetUp(
        case=with_totals(case, seen),
        observations=seen,
        present=present,
        data=whole,
        source=source,
        read=[describe(case, own) for own in seen.parts]
        + [
            f"{name} is read from {series.origin}, for `from_data`."
            for name, series in taken.items()
            if series and name not in found
        ],
        notes=list(dict.fromkeys([*data.notes, *(n for s in found.values() for n in s.notes)])),
        warnings=[text for own in seen.parts for text in unit_warnings(case, own, data)],
    )
