"""One country's series, from any number of tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tbsim.arguments import argument
from tbsim.arrays import Array
from tbsim.data.countries import choose_country, rows_for
from tbsim.data.dates import Conventions, periods_of
from tbsim.data.layouts import CASES, ROLES, Part, parts_of, recognise, remark_on, time_columns
from tbsim.data.numbers import Numbers
from tbsim.data.sheet import TIME_COLUMNS, Row, Sheet, column_key, listed, read_sheet
from tbsim.errors import InputError, Place, quote, refuse, suggest

_SUMS = ("total", "totals", "sum", "mean", "average")
_LONGEST_TIME = 13
_ARRAYS = ("years", "ends", "instants", "values", "low", "high")


@dataclass(frozen=True, eq=False, kw_only=True)
class Series:
    """Values over periods, with the ends of their 95% intervals or NaN. See `Periods`."""

    place: Place
    years: Array
    """Where each period starts."""
    ends: Array
    instants: Array
    values: Array
    low: Array
    high: Array
    clock: str
    period: str
    origin: str
    """Where in its file it was found."""
    notes: tuple[str, ...] = ()

    def part(self, keep: Array) -> "Series":
        """Some of the periods."""
        return replace(self, **{name: getattr(self, name)[keep] for name in _ARRAYS})


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How the user wants the tables read."""

    columns: Mapping[str, str] = field(default_factory=dict)
    where: Mapping[str, str] = field(default_factory=dict)
    sheet: str | None = None
    dates: Conventions = field(default_factory=Conventions)


@dataclass(frozen=True)
class Data:
    """One country's series, by name."""

    country: str | None
    series: dict[str, Series] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)
    """The columns that gave no series."""


def _conflict(sheet: Sheet, part: Part, first: Row, second: Row) -> InputError:
    time = sheet.find(*TIME_COLUMNS) or 0
    differing = [
        (name, cell)
        for index, (name, cell, other) in enumerate(
            zip(sheet.header.cells, first.cells, second.cells, strict=False)
        )
        if cell != other and index not in part.columns and not cell.replace(".", "").isdecimal()
    ]
    options = argument("where", {quote(n)[1:-1]: quote(cell)[1:-1] for n, cell in differing[:3]})
    return refuse(
        sheet.place(second),
        f"{part.name} has two different values for {second.cells[time]}: here and on line "
        f"{first.line}.",
        f"Choose which rows to read, as in {options}."
        if differing
        else "Keep one row for each time.",
    )


def _series(sheet: Sheet, part: Part, numbers: Numbers, dates: Conventions) -> Series | None:
    time, column = sheet.find(*TIME_COLUMNS) or 0, part.columns[0] or 0
    # A note below the table fills one long cell, and a sum has a word for its year.
    rows = [
        r
        for r in part.rows
        if (sum(map(bool, r.cells)) > 1 or len(r.cells[time]) < _LONGEST_TIME)
        and column_key(r.cells[time]) not in _SUMS
    ]
    table = np.array([[numbers.value(row, c) for c in part.columns] for row in rows]).reshape(-1, 3)
    if not (filled := ~np.isnan(table[:, 0])).any():
        return None
    # Rows without a value still show the spacing of the dates.
    timed = filled | [any(c.isdecimal() for c in row.cells[time]) for row in rows]
    rows, table = [row for row, kept in zip(rows, timed, strict=True) if kept], table[timed]
    periods, seen = periods_of(sheet, rows, numbers, dates), dict[float, int]()
    notes = [periods.note, remark_on(sheet.keys[column], part.title.partition(",")[0])]
    for index in np.flatnonzero(filled[timed]).tolist():
        (value, low, high), place = table[index], sheet.place(rows[index])
        if low > high:
            cause = f"the lower bound {low:g} is above the upper bound {high:g}."
            raise refuse(place, cause, "Check the order of the columns.")
        if value < 0.9 * low or value > 1.1 * high:  # More than rounding to two figures.
            notes.append(f"{place}: {part.name} is {value:g}, outside its own bounds.")
        if table[first := seen.setdefault(periods.starts[index], index), 0] != value:
            raise _conflict(sheet, part, rows[first], rows[index])
    if periods.only_counts and (table[:, 0] % 1 > 0).any():
        periods = replace(periods, starts=periods.instants, ends=periods.instants, word="instant")
    origin = f"the column {quote(sheet.header.cells[column])}"
    origin += f" ({part.title})" * bool(part.title)
    return Series(
        place=sheet.place(),
        years=periods.starts,
        ends=periods.ends,
        instants=periods.instants,
        values=table[:, 0],
        low=table[:, 1],
        high=table[:, 2],
        clock=periods.clock,
        period=periods.word,
        origin=f"{origin} of {sheet.path}" + f", from {part.publisher}" * bool(part.publisher),
        notes=tuple(filter(None, notes)),
    ).part(np.array([seen[start] for start in sorted(seen)]))


def _filtered(sheets: list[Sheet], reading: Reading) -> list[Sheet]:
    for option, columns in (("columns", reading.columns.values()), ("where", reading.where)):
        for name in columns:
            if not any(column_key(name) in sheet.keys for sheet in sheets):
                cells = [cell for sheet in sheets for cell in sheet.header.cells]
                raise refuse(
                    argument(option),
                    f"the data have no column {quote(name)}.",
                    suggest(name, filter(None, cells)),
                )
    for name, value in reading.where.items():
        for index, sheet in enumerate(sheets):
            if (column := sheet.find(column_key(name))) is not None:
                rows = [
                    row for row in sheet.rows if row.cells[column].casefold() == value.casefold()
                ]
                if not rows:
                    cause = f"no row has {quote(value)} under {quote(name)}."
                    raise refuse(
                        sheet.place(),
                        cause,
                        "Choose one of the values in that column: "
                        f"{listed(r.cells[column] for r in sheet.rows)}.",
                    )
                sheets[index] = replace(sheet, rows=rows)
    return sheets


def _add_rates(series: dict[str, Series], known: Sequence[str]) -> None:
    """A count and the population give the rate per 100,000."""
    people = series.get("population")
    for name, counts in list(series.items()):
        if people and people.values.all() and f"{name}_per_100k" in known:
            period = np.searchsorted(people.years, counts.years, side="right") - 1
            inside = (period >= 0) & (
                counts.years < np.maximum(people.ends, people.years + 1e-9)[period]
            )
            counts, scale = counts.part(inside), 1e5 / people.values[period[inside]]
            scaled = {key: scale * getattr(counts, key) for key in ("values", "low", "high")}
            if inside.any():
                origin = f"{counts.origin}, divided by the population"
                series.setdefault(f"{name}_per_100k", replace(counts, origin=origin, **scaled))


def read_data(
    sources: Sequence[Any],
    country: str | None,
    known: Sequence[str],
    decimal: str | None,
    reading: Reading | None = None,
) -> Data:
    """One country's series from all tables. `known` are the lower-case names a column may have."""
    reading, known = reading or Reading(), [*known, "population"]
    chosen = {column_key(name): column_key(column) for name, column in reading.columns.items()}
    times = time_columns() | {column for role, column in chosen.items() if role in TIME_COLUMNS}
    sheets = _filtered([read_sheet(source, times, reading.sheet) for source in sources], reading)
    tables = [recognise(sheet, chosen) for sheet in sheets]
    own = choose_country([sheet for sheet, _ in tables], country)
    data = Data(own.name if own else None)
    if country and not own:
        data.notes.append(
            f"The data name no countries, so the country {quote(country)} has no effect."
        )
    for sheet, layout in tables:
        if sheet.find(*TIME_COLUMNS) is None:
            cause = f"there is no column of times. The columns are {listed(sheet.header.cells)}."
            example = argument("columns", {"year": "NAME"})
            raise refuse(
                sheet.place(), cause, f"Say which column holds the times, as in {example}."
            )
        numbers = Numbers(sheet, decimal)
        parts = parts_of(sheet, rows_for(sheet, own), layout, known, chosen)
        used = {column for part in parts for column in part.columns}
        unread = [
            sheet.header.cells[i]
            for i, key in enumerate(sheet.keys)
            if key and key not in ROLES and i not in used
        ]
        data.unread.extend(unread)
        if unread and parts and not any(part.publisher for part in parts):
            data.notes.append(f"{sheet.path}: these columns are not read: {listed(unread)}.")
        found = {}
        for part in parts:
            name = (
                "incidence"
                if part.name == CASES and CASES not in known and "incidence" in known
                else part.name
            )
            if name in found:
                data.notes.append(
                    f"{sheet.path}: the column of cases is not read, since another column already "
                    f"gives {name}."
                )
            elif series := _series(sheet, part, numbers, reading.dates):
                found[name] = series
        if parts and not found:
            data.notes.append(
                f"{sheet.path} has no usable values{f' for {own.name}' if own else ''}."
            )
        for name, series in found.items():
            if data.series.setdefault(name, series) is not series:
                data.notes.append(
                    f"{name} is in several files, and is read from "
                    f"{data.series[name].place.source}."
                )
    _add_rates(data.series, known)
    return data
