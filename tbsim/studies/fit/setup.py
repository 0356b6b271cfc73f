"""From a config's `fit` section and the data to a least-squares problem."""

import os
from collections.abc import Sequence

import numpy as np

from tbsim.config.case import Case
from tbsim.config.study_schema import FitSettings, FromData
from tbsim.data.series import COUNTED, UNNAMED, Data, Series, read_data
from tbsim.data.sheet import column_key
from tbsim.errors import raise_any, refuse
from tbsim.experiment.loading import Experiment
from tbsim.studies.fit.calibration import Calibration
from tbsim.studies.fit.observations import Observations
from tbsim.system.building import build_system
from tbsim.system.grid import step_faults
from tbsim.system.ranges import range_faults

Paths = Sequence[str | os.PathLike[str]]


def fit_settings(experiment: Experiment) -> FitSettings:
    """The `fit` section."""
    if experiment.config.fit is None:
        remedy = "Add one, such as `fit: {estimate: {beta: {low: 1, high: 30}}}`."
        raise refuse(experiment.place(), "the config has no `fit` section.", remedy)
    if len(experiment.cases) > 1:
        cause = "a fit takes one case, and the config has several."
        raise refuse(experiment.place("cases"), cause, "Remove them, or add --set 'cases=[]'.")
    return experiment.config.fit


def _series(data: Data, name: str) -> Series | None:
    return data.series.get(column_key(name)) or (
        data.series.get("population") if name == "N" else None
    )


def _observed(case: Case, settings: FitSettings, data: Data, paths: Paths) -> dict[str, Series]:
    for first in settings.observe[:1]:
        for key in (UNNAMED,) if first.endswith("_per_100k") else (UNNAMED, COUNTED):
            if key in data.series and not _series(data, first):
                data.series[column_key(first)] = unnamed = data.series.pop(key)
                data.notes.append(f"The values in {unnamed.place.source} are taken as {first}.")
    found = {n: s for n in settings.observe or case.model.columns if (s := _series(data, n))}
    if not settings.observe:  # A count and its rate are the same evidence.
        found = {n: s for n, s in found.items() if f"{n}_per_100k" not in found}
        found = {n: s for n, s in found.items() if n != "N" or len(found) == 1}
    where = f" for {data.country}" if data.country else ""
    if not found:
        wanted = " or ".join(settings.observe) or "any of the model's outputs"
        held = f"they hold {', '.join(data.series)}" if data.series else "they hold no known series"
        raise refuse(
            str(paths[0]),
            f"the data have no values of {wanted}{where}; {held}.",
            "Choose another country or file, or change fit.observe."
            if data.country
            else "Name a column after the output that it measures (incidence counts people a "
            "year, and incidence_per_100k is the rate), or change fit.observe.",
        )
    optional = {bound.needs for bound in settings.estimate.values()}
    if absent := [name for name in settings.observe if name not in found and name not in optional]:
        data.notes.append(f"The data have no {' or '.join(absent)}{where}, so that is not fitted.")
    if not any(series.values.any() for series in found.values()):
        cause = f"{' and '.join(found)} is 0 in every year{where}, so there is nothing to fit."
        raise refuse(str(paths[0]), cause, "Choose a country with cases.")
    return found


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


def _placed(case: Case, settings: FitSettings, data: Data, years: np.ndarray) -> Case:
    """The case over the data's years, with the values that it takes from them."""
    start, last = case.settings.start_year, float(years.max())
    if (
        start is None and years.min() >= 1000 and (case.per_year == 1 or last < 2200)
    ):  # Smaller numbers are times since the start.
        start = float(years.min())
    if years.min() < (start or 0) or last == (start or 0):
        cause = f"the data cover {years.min():g} to {last:g}, and the run starts at {start or 0:g}."
        raise refuse(case.place("start_year"), cause, "Give more years, or an earlier start_year.")
    values = {}
    for name, spec in settings.from_data.items():
        if series := _series(data, spec.series):
            values[case.setting(name)] = _statistic(spec, series, start or 0, last)
            if spec.take == "slope" and start is not None:
                values[case.setting(name)] /= case.per_year
        else:
            data.notes.append(
                f"The data have no {spec.series}, so {name} keeps the config's value."
            )
    case = case.with_values(values).replace(start_year=start)
    end = max(case.settings.t_end or 0, float(case.time_of(np.array(last))))
    case = case.replace(t_end=end)
    raise_any(step_faults(case) or range_faults(build_system(case), end))
    return case


def set_up(
    experiment: Experiment, paths: Paths, country: str | None, decimal: str | None
) -> tuple[Calibration, Data]:
    """Read and check all that a fit needs."""
    settings, case = fit_settings(experiment), experiment.cases[0]
    if not paths:
        raise refuse("--data", "there is no data file.", "Give one with --data.")
    named = [*case.model.columns, *(spec.series for spec in settings.from_data.values())]
    data = read_data(paths, country, [column_key(name) for name in named], decimal)
    observations = Observations.of(_observed(case, settings, data, paths))
    bounds = {
        case.setting(name): bound
        for name, bound in settings.estimate.items()
        if not bound.needs or _series(data, bound.needs)
    }
    if len(observations) < len(bounds) + 2:
        where = f" for {data.country}" if data.country else ""
        raise refuse(
            str(paths[0]),
            f"{len(observations)} values{where} are too few to estimate {len(bounds)} settings.",
            f"Give at least {len(bounds) + 2}, or estimate fewer.",
        )
    case = _placed(case, settings, data, observations.years)
    return Calibration(case, bounds, observations), data
