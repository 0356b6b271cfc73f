"""The values that a fit reads off the data before it starts."""

import numpy as np

from tbsim.arrays import Array
from tbsim.config.case import Case
from tbsim.config.fit_schema import FromData
from tbsim.data.series import Series
from tbsim.errors import refuse
from tbsim.formulas.tree import Formula
from tbsim.parsing.fields import varying


def line_through(case: Case, times: Array, values: Array) -> Formula:
    """A linear table. Its times are as `year_of` gives them."""
    key = "times" if case.settings.start_year is None else "years"
    return varying({key: times.tolist(), "values": values.tolist(), "interpolation": "linear"})


def _moving_average(values: Array, periods: int) -> Array:
    """Centred, and over fewer periods at the ends."""
    near = np.abs(np.subtract.outer(*[np.arange(len(values))] * 2)) <= periods // 2
    return near @ values / near.sum(axis=1)  # type: ignore[no-any-return]


def _statistic(take: str, times: Array, values: Array) -> float:
    if take not in ("slope", "growth"):
        functions = {"mean": np.mean, "median": np.median, "total": np.sum}
        return float(values[0] if take == "first" else functions[take](values))  # type: ignore[operator]
    if len(times) < 2:
        return 0.0
    if take == "slope":
        return float(np.polyfit(times, values, 1)[0])
    return float(np.log(values[-1] / values[0]) / (times[-1] - times[0]))


def with_value_from(case: Case, name: str, spec: FromData, series: Series, last: float) -> Case:
    """The case with one setting taken from a series, over the periods of the fit if it has any."""
    inside = (series.years >= (case.settings.start_year or 0)) & (series.years <= last)
    series = series.part(inside) if inside.any() else series
    values = _moving_average(series.values, spec.smooth) if spec.smooth > 1 else series.values
    if spec.take == "growth" and min(values[0], values[-1]) <= 0:
        cause = f"{spec.series} is not above 0 at both ends, so it has no rate of growth."
        raise refuse(series.place, cause, "Use `take: slope`.")
    if spec.take == "series":
        table = line_through(case, (series.years + series.ends) / 2, values)
        return case.replace(parameters=case.settings.parameters | {name: table})
    value = _statistic(spec.take, case.time_of(series.years), values)
    return case.with_values({case.setting(name): value})
