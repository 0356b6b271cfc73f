"""Which series a sheet holds, for each publisher's layout and for a user's own."""

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tbsim.arrays import Array
from tbsim.data.countries import PLACE_COLUMNS, choose_country, rows_for
from tbsim.data.numbers import Numbers
from tbsim.data.sheet import TIME_COLUMNS, Row, Sheet, column_key, read_sheet, year_column
from tbsim.errors import Place, quote, refuse

UNNAMED, COUNTED = "value", "unnamed counts"
"""The series of a column that does not say what it measures, or only that it counts people."""
_WHO = {
    "e_pop_num": "population",
    "e_inc_100k": "incidence_per_100k",
    "e_inc_num": "incidence",
    "e_mort_100k": "deaths_per_100k",
    "e_mort_num": "deaths",
    "e_inc_rr_num": "resistant_incidence",
}
_WORLD_BANK = {"sh_tbs_incd": "incidence_per_100k", "sp_pop_totl": "population"}
_SUMS = ("total", "totals", "sum", "mean", "average")
_LOWS, _HIGHS = (
    tuple(
        word + ending
        for word in words
        for ending in ("", "_bound", "_limit", "_ci", "_95", "_95_ci")
    )
    for words in (("low", "lo", "lower", "min"), ("high", "hi", "upper", "max"))
)
_COUNTS = {"cases", "count", "counts", "number", "num", "n", "people", "notifications"}


class _Point(NamedTuple):
    series: str
    year: float
    value: float
    low: float
    high: float
    row: Row


@dataclass(frozen=True, eq=False)
class Series:
    """Values by year, with the ends of their 95% intervals or NaN."""

    place: Place
    years: Array
    values: Array
    low: Array
    high: Array

    def part(self, keep: Array) -> "Series":
        """Some of the years."""
        return Series(
            self.place, self.years[keep], self.values[keep], self.low[keep], self.high[keep]
        )


@dataclass(frozen=True)
class Data:
    """One country's series, by name."""

    country: str | None
    series: dict[str, Series] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def _wide_points(sheet: Sheet, rows: list[Row], numbers: Numbers) -> Iterator[_Point]:
    indicator = sheet.find("indicator_code", "series_code")
    for row in rows:
        name = UNNAMED if indicator is None else _WORLD_BANK.get(column_key(row.cells[indicator]))
        for column, key in enumerate(sheet.keys):
            if name and (year := year_column(key)):
                yield _Point(name, year, numbers.value(row, column), math.nan, math.nan, row)


def _value_columns(sheet: Sheet, known: Sequence[str]) -> dict[str, str]:
    """Each series' column, by the key of its header."""
    if who := {name: key for key, name in _WHO.items() if key in sheet.keys}:
        return who
    ignored = {"", *TIME_COLUMNS, *PLACE_COLUMNS, *_LOWS, *_HIGHS}
    # Letter case alone tells a compartment T from the time, and a count n from the population.
    if "T" in sheet.header.cells and "t" in known and sheet.find("t") != sheet.find(*TIME_COLUMNS):
        ignored.remove("t")
    if "N" not in sheet.header.cells:
        known = [name for name in known if name != "n"]
    keys = [
        k
        for k in sheet.keys
        if k not in ignored and not k.endswith(tuple(f"_{word}" for word in _LOWS + _HIGHS))
    ]
    if "entity" in sheet.keys:  # Our World in Data gives incidence per 100,000, under long titles.
        titled = [k for k in keys if "incidence" in k and "tuberculosis" in k]
        if len(titled) == 1:
            return {"incidence_per_100k": titled[0]}
    named = {key: key for key in keys if key in known}
    unnamed = [key for key in keys if key in (UNNAMED, "values", "observed")]
    if len(keys) == 1 and "entity" not in sheet.keys:
        unnamed = [key for key in keys if key not in named]
    return named | ({UNNAMED: unnamed[0]} if unnamed else {})


def _long_points(
    sheet: Sheet, rows: list[Row], numbers: Numbers, known: Sequence[str], notes: list[str]
) -> Iterator[_Point]:
    time, observable = sheet.find(*TIME_COLUMNS), sheet.find("observable")
    columns = _value_columns(sheet, known)
    alone = len(set(columns) - {"population"}) == 1
    if not alone and (loose := sheet.find(*_LOWS, *_HIGHS)) is not None and columns:
        cause = f"the column {quote(sheet.header.cells[loose])} could belong to several series."
        raise refuse(sheet.place(), cause, f"Name it after one, as in {next(iter(columns))}_low.")
    used = {time, observable, *map(sheet.find, PLACE_COLUMNS)}
    for name, key in columns.items():
        ends = [
            sheet.find(*(f"{key}_{word}" for word in words), *words * (name != "population"))
            for words in (_LOWS, _HIGHS)
        ]
        column = sheet.find(key)
        used |= {column, *ends}
        if name == UNNAMED and _COUNTS & set(key.split("_")) and "100" not in key:
            name = COUNTED
        for row in rows:
            # A note below the table fills one cell, and a sum has a word for its year.
            if (
                time is None
                or sum(map(bool, row.cells)) < 2
                or column_key(row.cells[time]) in _SUMS
            ):
                continue
            value, low, high = (numbers.value(row, c) for c in (column, *ends))
            series = name if observable is None else column_key(row.cells[observable])
            if value < 0.9 * low or value > 1.1 * high:  # More than rounding to two figures.
                notes.append(f"{sheet.place(row)}: {series} is {value:g}, outside its own bounds.")
            yield _Point(series, numbers.year(row, time), value, low, high, row)
    skipped = [
        quote(sheet.header.cells[i]) for i, key in enumerate(sheet.keys) if key and i not in used
    ]
    if skipped and not set(columns.values()) & set(_WHO):
        notes.append(f"{sheet.path}: these columns are not read: {', '.join(skipped[:10])}.")


def _collect(sheet: Sheet, points: Iterator[_Point]) -> dict[str, Series]:
    found: dict[str, dict[float, _Point]] = {}
    for point in points:
        if math.isnan(point.value):
            continue
        place = sheet.place(point.row)
        if math.isnan(point.year):
            raise refuse(place, "this row has a value and no year.", "Give it its year.")
        if point.low > point.high:
            cause = f"the lower bound {point.low:g} is above the upper bound {point.high:g}."
            raise refuse(place, cause, "Check the order of the columns.")
        first = found.setdefault(point.series, {}).setdefault(point.year, point)
        if first.value != point.value:
            cause = f"{point.series} has another value for {point.year:g} on line {first.row.line}."
            raise refuse(place, cause, "Keep one row for each year.")
    tables = {
        name: np.array(sorted(p[1:5] for p in years.values())) for name, years in found.items()
    }
    return {name: Series(sheet.place(), *table.T) for name, table in tables.items()}


def _add_rates(series: dict[str, Series], known: Sequence[str]) -> None:
    """A count and the population give the rate per 100,000."""
    people = series.get("population")
    for name, counts in list(series.items()):
        if people and people.values.all() and f"{name}_per_100k" in known:
            counts = counts.part(np.isin(counts.years, people.years))
            scale = 1e5 / np.interp(counts.years, people.years, people.values)
            scaled = (scale * column for column in (counts.values, counts.low, counts.high))
            if len(counts.years):
                series.setdefault(f"{name}_per_100k", Series(counts.place, counts.years, *scaled))


def read_data(
    paths: Sequence[str | os.PathLike[str]],
    country: str | None,
    known: Sequence[str],
    decimal: str | None,
) -> Data:
    """One country's series from all files. `known` are the lower-case names a column may have."""
    sheets = [read_sheet(Path(path)) for path in paths]
    chosen = choose_country(sheets, country)
    data, known = Data(chosen.name if chosen else None), [*known, "population"]
    if country and not chosen:
        data.notes.append(
            f"The data name no countries, so --country {quote(country)} has no effect."
        )
    for sheet in sheets:
        rows, numbers = rows_for(sheet, chosen), Numbers(sheet, decimal)
        wide = sheet.find(*TIME_COLUMNS) is None
        points = (
            _wide_points(sheet, rows, numbers)
            if wide
            else _long_points(sheet, rows, numbers, known, data.notes)
        )
        found = _collect(sheet, points)
        if not found:
            data.notes.append(
                f"{sheet.path} has no usable values{f' for {chosen.name}' if chosen else ''}."
            )
        for name, series in found.items():
            if data.series.setdefault(name, series) is not series:
                data.notes.append(
                    f"{name} is in several files; {data.series[name].place.source} is used."
                )
    _add_rates(data.series, known)
    return data
