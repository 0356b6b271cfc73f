"""Which series goes with which output, how the two are compared, and under what likelihood."""

from collections.abc import Iterator

import numpy as np

from tbsim.arguments import argument
from tbsim.config.case import Case
from tbsim.config.fit_schema import FitSettings, Take
from tbsim.data.layouts import CASES, COUNTED, UNNAMED
from tbsim.data.series import Data, Series
from tbsim.data.sheet import column_key, listed
from tbsim.errors import InputError, refuse
from tbsim.formulas.tree import names_in
from tbsim.studies.fit.observations import Likelihood, Observed, errors_from_bounds

_HIGHEST_RATE = 5000
"""Per 100,000. A larger number in a column without a unit is more likely a count."""
_LIKELIHOODS = {
    "bounds": "Its bounds are taken as 95% intervals.",
    "normal": "Its errors are taken as normal, with one standard deviation that is estimated.",
    "log-normal": "Its errors are taken as log-normal, with a size that is estimated.",
    "given": "Its logarithm has the errors that the config gives under `series`.",
    "poisson": "It is taken as Poisson counts.",
    "negative-binomial": "It is taken as counts that may be overdispersed (negative binomial).",
}


def series_named(data: Data, name: str) -> Series | None:
    """The series of an output, or of any name."""
    return data.series.get(column_key(name)) or (
        data.series.get("population") if name == "N" else None
    )


def _adopt_unnamed(settings: FitSettings, data: Data) -> None:
    """A column such as `value` says nothing, so it is the first output that the config names."""
    for first in settings.wanted[:1]:
        counts = () if first.endswith("_per_100k") else (COUNTED, *[CASES] * ("death" not in first))
        for key in (UNNAMED, *counts):
            if key in data.series and not series_named(data, first):
                if not counts and data.series[key].values.max() > _HIGHEST_RATE:
                    continue
                data.series[column_key(first)] = unnamed = data.series.pop(key)
                data.notes.append(f"The values in {unnamed.place.source} are taken as {first}.")


def _nothing_to_fit(case: Case, settings: FitSettings, data: Data, source: str) -> InputError:
    wanted = settings.wanted or list(case.model.headlines or case.model.compartments)
    cause = f"the data have no values of {' or '.join(settings.wanted) or 'any output'}"
    cause += f" for {data.country}" * bool(data.country)
    cause += f"; they hold {', '.join(data.series)}." if data.series else "."
    cause += f" These columns were not understood: {listed(data.unread)}." * bool(data.unread)
    example = argument("columns", {"OUTPUT": "COLUMN"})
    remedy = f"Say what a column holds, as in {example}, or change fit.observe."
    if (count := wanted[0].removesuffix("_per_100k")) != wanted[0] and count in data.series:
        remedy = (
            f"Here {count} counts people, and {wanted[0]} is the rate. Add a file or a column with "
            f"the population, or fit the counts with `observe: {count}`."
        )
    return refuse(source, cause, remedy)


def observed_series(
    case: Case, settings: FitSettings, data: Data, source: str
) -> dict[str, Series]:
    """The series to fit, by output."""
    _adopt_unnamed(settings, data)
    found = {n: s for n in settings.wanted or case.model.columns if (s := series_named(data, n))}
    if not settings.wanted:  # A count and its rate are the same evidence, and the count says more.
        rates = {n for n in found if f"{n}_per_100k" in found and not _are_counts(found[n])}
        found = {n: s for n, s in found.items() if n not in rates}
        found = {
            n: s for n, s in found.items() if not (n.endswith("_per_100k") and n[:-9] in found)
        }
        found = {n: s for n, s in found.items() if n != "N" or len(found) == 1}
    where = f" for {data.country}" if data.country else ""
    if not found:
        raise _nothing_to_fit(case, settings, data, source)
    optional = {bound.needs for bound in settings.estimate.values()}
    for name in settings.wanted:
        if name not in found and name not in optional:
            adds = settings.series[name].adds if name in settings.series else ""
            data.notes.append(
                f"The data have no {name}{where}, so that is not fitted. {adds}".strip()
            )
    bases = {case.model.columns[name].base for name in found} | {"N"}
    if left := [
        n
        for n, c in case.model.columns.items()
        if series_named(data, n) and c.base not in bases and c.form == "value"
    ] * (not settings.series):
        data.notes.append(f"The data also have {', '.join(left)}, which fit.observe leaves out.")
    if not any(series.values.any() for series in found.values()):
        cause = f"{' and '.join(found)} is 0 in every year{where}, so there is nothing to fit."
        raise refuse(source, cause, "Choose a country with cases.")
    return found


def _has_bounds(series: Series) -> bool:
    return bool((series.high > series.low).mean() >= 0.5)


def _are_counts(series: Series) -> bool:
    return not _has_bounds(series) and not (series.values % 1).any()


def take_of(case: Case, name: str, series: Series) -> Take:
    """What of an output a period's value is, unless the config says."""
    column = case.model.columns[name]
    output = case.model.spec.outputs.get(column.base)
    if series.period == "instant" or output is None or output.compartments is not None:
        return "instant"
    if column.form == "cumulative":
        return "end"
    if output.is_flow or output.cumulative:
        return "total"
    return "end" if any(n.startswith("cumulative_") for n in output.formula.names) else "mean"


def _only_collects(case: Case, name: str) -> bool:
    """Whether a column is a running total, or a compartment that nobody leaves."""
    model = case.model
    if name in model.compartments:
        return all(term.source != model.state.index[name] for term in model.terms)
    return model.columns[name].form == "cumulative"


def _likelihood(case: Case, settings: FitSettings, name: str, series: Series) -> Likelihood:
    if settings.is_bayesian:
        return "given"
    asked = (
        settings.likelihood.get(name, "auto")
        if isinstance(settings.likelihood, dict)
        else settings.likelihood
    )
    if asked in ("auto", "normal") and _has_bounds(series):
        return "bounds"
    if asked == "auto":
        if _are_counts(series) and case.model.columns[name].form != "per_100k":
            return "negative-binomial"
        return "log-normal" if series.values.all() else "normal"
    if asked == "log-normal" and not series.values.all():
        cause = f"{name} has a 0, which log-normal errors cannot give."
        raise refuse(
            series.place, cause, "Use `likelihood: negative-binomial` or `likelihood: normal`."
        )
    if asked in ("poisson", "negative-binomial") and (series.values % 1).any():
        cause = f"{name} is not in whole numbers, so it cannot be {asked} counts."
        raise refuse(series.place, cause, "Fit the counts, or use `likelihood: log-normal`.")
    return asked


def compared(case: Case, settings: FitSettings, name: str, series: Series) -> Observed:
    """How a series is held against its output."""
    likelihood, (below, above) = (
        _likelihood(case, settings, name, series),
        errors_from_bounds(series),
    )
    take = settings.take.get(name) or take_of(case, name, series)
    if take in ("total", "mean") and series.period == "instant":
        cause = f"{name} is given at single moments, so it cannot be a {take} over a period."
        raise refuse(
            series.place, cause, "Name the column of times after its period, such as year or day."
        )
    if take == "total" and not {
        *names_in(case.model.of_the_state(case.model.columns[name].base))
    }.isdisjoint({"Rt", *(f"cumulative_{n}" for n in case.model.cumulative)}):
        cause = f"{name} has no total over a period, since it depends on Rt or on a running total."
        raise refuse(series.place, cause, f"Add `take: {{{name}: mean}}` to `fit`.")
    counted = likelihood in ("poisson", "negative-binomial")
    return Observed(
        name=name,
        series=series,
        take=take,
        likelihood=likelihood,
        correlated=settings.correlated is True or name in (settings.correlated or ()),
        differenced=bool(
            counted and _only_collects(case, name) and (np.diff(series.values) >= 0).all()
        ),
        below=below,
        above=above,
    )


def describe(case: Case, own: Observed) -> str:
    """What was read from where, in what unit, and what is assumed of it."""
    series, column = own.series, case.model.columns[own.name]
    unit = ("in " * (column.form != "per_100k")) + (case.unit(own.name) or "the model's own unit")
    if own.take == "total":
        unit = "per 100,000 people" if column.form == "per_100k" else "as a number"
    how = {
        "total": f"is the total over its {series.period}",
        "mean": f"is the mean over its {series.period}",
        "end": f"is the value at the end of its {series.period}",
        "instant": "is the value at its own time",
    }[own.take]
    return (
        f"{own.name} is read from {series.origin}: {len(series.years)} values from "
        f"{series.years[0]:.6g} to {series.years[-1]:.6g}. Each {how}, {unit}. "
        + _LIKELIHOODS[own.likelihood]
        + " It is a running count, so its increments are fitted." * own.differenced
        + " Neighbouring errors are correlated." * own.correlated
    )


def unit_warnings(case: Case, own: Observed, data: Data) -> Iterator[str]:
    """Signs that a series is not in the unit that it is read in."""
    series, column, people = own.series, case.model.columns[own.name], data.series.get("population")
    counts = series_named(data, column.base) if column.form != "cumulative" else None
    if counts and people and counts.origin in series.origin and (counts.values % 1).any():
        rate = 1e5 * counts.values.max() / people.values.mean()
        if rate < 1 and not counts.origin.partition(", from")[2]:
            yield (
                f"{column.base} is read as a number of people, but {counts.values.max():g} among "
                f"{people.values.mean():,.0f} looks like a rate. If it is per 100,000, name the "
                f"column {column.base}_per_100k."
            )
    lengths = case.time_of(series.ends) - case.time_of(series.years)
    if own.take == "mean" and own.is_counted and not np.allclose(lengths, 1, atol=0.01):
        yield (
            f"{own.name} is a formula, so each {series.period}'s count is compared with its mean. "
            f"If it is a rate per {case.time_unit}, add `take: {{{own.name}: total}}` to `fit`."
        )
    spacing = np.median(np.diff(case.time_of(series.years))) if len(lengths) > 1 else 1.0
    if (
        series.period == "instant"
        and column.form == "value"
        and own.name in case.model.counted
        and own.is_counted
        and abs(spacing - 1) > 0.05
    ):
        yield (
            f"The counts of {own.name} are {spacing:.3g} {case.time_unit}s apart, and are read as "
            f"rates per {case.time_unit} at those instants. If each is a period's count, name the "
            "column of times after the period, such as month or week."
        )
    if (
        series.clock == "years"
        and series.period != "year"
        and not (case.settings.time_unit or case.model.spec.time_unit)
    ):
        yield (
            f"The data count {series.period}s, and the model's rates are taken as yearly. If they "
            f"are per {series.period}, add `time_unit: {series.period}` to the config."
        )
