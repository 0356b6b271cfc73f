"""The period that each row stands for, from dates as people write them."""

import calendar
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Literal

import numpy as np

from tbsim.arrays import Array
from tbsim.data.numbers import Numbers, is_dotted_month
from tbsim.data.sheet import DATE_COLUMNS, Row, Sheet
from tbsim.errors import InputError, quote, refuse
from tbsim.model.schema import PER_YEAR

_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:size]: n for n, name in enumerate(_NAMES.split(), 1) for size in (3, 4, 9)}
_EPOCH = date(2000, 1, 1)
_WORDS = {1: "month", 3: "quarter", 12: "year"}


@dataclass(frozen=True, kw_only=True)
class Conventions:
    """What a file cannot say of its dates."""

    order: Literal["day-first", "month-first"] | None = None
    fiscal_start: int = 1
    by_days: bool = False
    """Whether a month has its own number of days, and is not a twelfth of a year."""


@dataclass(frozen=True, kw_only=True)
class Periods:
    """For each row, in calendar years, or else in years or units of time since the start."""

    starts: Array
    ends: Array
    instants: Array
    """When a number that is no flow, such as a compartment's, is taken."""
    clock: Literal["calendar", "years", "model"]
    word: str
    """Such as "month"; "instant" if they have no length."""
    note: str = ""
    only_counts: bool = False
    """Whether they are periods only for whole numbers, and instants for others."""


def _year_of(day: date) -> float:
    """Every day has the same length, which a model in days needs."""
    return _EPOCH.year + (day - _EPOCH).days / PER_YEAR["day"]


def _full_year(digits: int) -> int:
    """A year that was written with two digits, as POSIX reads it."""
    return digits + (2000 if digits < 69 else 1900)


def _spans(
    starts: Sequence[float] | Array, ends: Sequence[float] | Array, word: str, note: str = ""
) -> Periods:
    first = np.array(starts, float)
    clock: Literal["calendar", "years"] = "calendar" if first.min() >= 1000 else "years"
    return Periods(
        starts=first, ends=np.array(ends, float), instants=first, clock=clock, word=word, note=note
    )


class _Reader:
    def __init__(self, sheet: Sheet, rows: list[Row], numbers: Numbers, given: Conventions) -> None:
        self.sheet, self.rows, self.numbers, self.given = sheet, rows, numbers, given
        self.has_t = "t" in sheet.keys and "T" not in sheet.header.cells  # T is a compartment.

    def cells(self, *keys: str) -> list[str] | None:
        column = self.sheet.find(*keys)
        return None if column is None else [row.cells[column].casefold() for row in self.rows]

    def unreadable(self, index: int, text: str) -> InputError:
        return refuse(
            self.sheet.place(self.rows[index]),
            (
                f"{quote(text)} cannot be read as a time, or is written differently from the "
                "other rows."
            )
            if text
            else "this row has a value, but no year or date.",
            "Write every row's time in one way, such as 2020, 2020-03, 2020-03-31, Mar 2020, "
            "2020-Q1, 2020-W13 or 2019/20.",
        )

    def months(self, counts: Sequence[int], length: int, note: str = "") -> Periods:
        """From months since the year 0."""
        starts, ends = (
            [_year_of(date(n // 12, n % 12 + 1, 1)) if self.given.by_days else n / 12 for n in own]
            for own in (counts, [count + length for count in counts])
        )
        return _spans(starts, ends, _WORDS.get(length, f"period of {length} months"), note)

    def days(self, dates: list[date], ending: bool) -> Periods:
        """The spacing of the dates gives the period."""
        counts = [12 * day.year + day.month - 1 for day in dates]
        last = all(day.day == calendar.monthrange(day.year, day.month)[1] for day in dates)
        if len(set(counts)) > 1 and (last or len({day.day for day in dates}) == 1):
            length = int(np.gcd.reduce(np.diff(np.unique(counts))))
            return self.months(
                [count - (length - 1) * (last or ending) for count in counts], length
            )
        gaps = np.diff(np.unique([day.toordinal() for day in dates]))
        length = int(np.gcd.reduce(gaps)) if len(gaps) else 1
        word = {1: "day", 7: "week"}.get(length, f"period of {length} days")
        side = "last" if ending else "first"
        note = f"Each date is taken as the {side} day of its {word}." if length > 1 else ""
        if len(gaps) and gaps.min() > length:
            note = f"The dates are unevenly spaced, so each row is taken to cover only one {word}."
        firsts = [day - timedelta((length - 1) * ending) for day in dates]
        ends = [_year_of(day + timedelta(length)) for day in firsts]
        return _spans(list(map(_year_of, firsts)), ends, word, note)

    def _readings(self, text: str) -> dict[str, date]:
        """The date under each order of day and month that it allows."""
        text = re.sub(r"[t ]\d\d?:\d\d.*|(?<=\d)(st|nd|rd|th)\b", "", text)
        parts = re.findall(r"\d+|[a-z]+", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text))
        if len(parts) != 3 or not all(
            part in _MONTHS or (part.isdecimal() and len(part) < 5) for part in parts
        ):
            return {}
        a, b, c = (_MONTHS.get(part) or int(part) for part in parts)
        year = c if len(parts[2]) == 4 else _full_year(c)
        tried = {"day-first": (year, b, a), "month-first": (year, a, b)}
        if parts[0] in _MONTHS:
            tried = dict.fromkeys(tried, (year, a, b))
        elif len(parts[0]) == 4:
            tried = dict.fromkeys(tried, (a, b, c))
        elif parts[1] in _MONTHS:
            tried = dict.fromkeys(tried, (year, b, a))
        return {
            order: date(y, m, d)
            for order, (y, m, d) in tried.items()
            if 1000 <= y < 9000 and 1 <= m <= 12 and 1 <= d <= calendar.monthrange(y, m)[1]
        }

    def dates(self, texts: list[str], ending: bool) -> Periods:
        orders = {self.given.order} if self.given.order else {"day-first", "month-first"}
        readings = []
        for index, text in enumerate(texts):
            readings.append(self._readings(text))
            if not (orders := orders & set(readings[-1])):
                raise self.unreadable(index, text)
        found = [self.days([own[order] for own in readings], ending) for order in sorted(orders)]
        whole = [
            p
            for p in found
            if np.allclose(np.unique(p.starts)[1:], np.unique(p.ends)[:-1], 0, 1e-6)
        ]
        if np.array_equal(found[0].starts, found[-1].starts) or len(whole) == 1:
            return (whole or found)[0]
        index = int((found[0].starts != found[1].starts).argmax())
        raise refuse(
            self.sheet.place(self.rows[index]),
            f"{quote(texts[index])} could have the day or the month first.",
            "Add `dates: day-first` or `dates: month-first` to the config's `fit` section.",
        )

    def _matches(self, texts: list[str], *forms: str) -> list[tuple[int, int]] | None:
        """Each text's year y and number n, if all have one of the forms."""
        found = [next(filter(None, (re.fullmatch(f, text) for f in forms)), None) for text in texts]
        if not all(own and (own["n"].isdecimal() or own["n"] in _MONTHS) for own in found):
            return None
        pairs = [(own["y"], _MONTHS.get(own["n"]) or int(own["n"])) for own in filter(None, found)]
        return [(_full_year(int(y)) if len(y) == 2 else int(y), n) for y, n in pairs]

    def _within(self, texts: list[str], pairs: list[tuple[int, int]], most: Sequence[int]) -> None:
        for index, ((year, number), top) in enumerate(zip(pairs, most, strict=True)):
            if not (1 <= number <= top and 1000 <= year < 9000):
                raise self.unreadable(index, texts[index])

    def text(self, texts: list[str], ending: bool) -> Periods:
        y, gap = r"(?P<y>[12]\d{3})", r"[-/ ._,]*"
        pairs = self._matches(texts, rf"(?:fy)? ?{y} ?[-/–] ?(?P<n>\d\d|\d{{4}})")
        if (
            pairs
            and len(set(pairs)) > 1
            and all(n in (year + 1, (year + 1) % 100) for year, n in pairs)
        ):
            month = self.given.fiscal_start
            note = (
                f"Each fiscal year is taken to begin in {_NAMES.split()[month - 1].title()} of its "
                "first year. For another month, give its number as fit.fiscal_start."
            )
            return self.months([12 * year + month - 1 for year, _ in pairs], 12, note)
        if pairs := self._matches(texts, rf"{y}{gap}q(?P<n>\d)", rf"q(?P<n>\d){gap}{y}"):
            self._within(texts, pairs, [4] * len(pairs))
            return self.months([12 * year + 3 * (n - 1) for year, n in pairs], 3)
        if pairs := self._matches(
            texts, rf"{y}{gap}w(?:eek)? ?(?P<n>\d\d?)", rf"w(?:eek)? ?(?P<n>\d\d?){gap}{y}"
        ):
            self._within(texts, pairs, [date(year, 12, 28).isocalendar().week for year, _ in pairs])
            mondays = [date.fromisocalendar(*pair, 1) for pair in pairs]
            ends = [_year_of(day + timedelta(7)) for day in mondays]
            return _spans(
                list(map(_year_of, mondays)), ends, "week", "The weeks are taken as ISO weeks."
            )
        forms = rf"{y}(?:[-/ ._]+m?|m)(?P<n>\d\d?|[a-z]+)", rf"(?P<n>\d\d?|[a-z]+)[-/ ._,]+{y}"
        if pairs := self._matches(texts, *forms, r"(?P<n>[a-z]+)[- ](?P<y>\d\d)"):
            self._within(texts, pairs, [12] * len(pairs))
            return self.months([12 * year + n - 1 for year, n in pairs], 1)
        return self.dates(texts, ending)

    def values(self, key: str) -> Array | None:
        """A column's numbers; None unless most are numbers that are no dates."""
        column, found = self.sheet.find(key) or 0, []
        cells = self.cells(key) or []
        numeric = [bool(re.fullmatch(r"[\d ]*[.,]?\d*(e[-+]?\d+)?|yr\d{4}", c)) for c in cells]
        if np.mean(numeric) <= 0.5 or all(is_dotted_month(key, cell) for cell in cells):
            return None
        for index, row in enumerate(self.rows):
            found.append(self.numbers.year(row, column))
            if np.isnan(found[-1]):
                raise self.unreadable(index, row.cells[column])
        return None if key == "date" and min(found) > 1e7 else np.array(found)

    def years(self, values: Array) -> Periods:
        if values.max() >= 9000:
            raise self.unreadable(int(values.argmax()), f"{values.max():.12g}")
        gaps = np.diff(np.unique(values))
        if not self.has_t and (values == values.round()).all():
            return _spans(values, values + 1, "year")
        for count, word in ((2, "half year"), (4, "quarter"), (12, "month"), (52, "week")):
            even = len(gaps) and abs(np.median(gaps) * count - 1) < 0.1
            if (
                not self.has_t
                and even
                and np.abs(values * count - (values * count).round()).max() < 0.1
            ):
                starts = (values * count).round()
                return replace(
                    _spans(starts / count, (starts + 1) / count, word),
                    instants=values,
                    only_counts=True,
                )
        return _spans(values, values, "instant")

    def numbered(self, values: Array, unit: str) -> Periods:
        first, length = int(values.min() > 0), 1 / (PER_YEAR | {"quarter": 4})[unit]
        return Periods(
            starts=(values - first) * length,
            ends=(values - first + 1) * length,
            instants=values * length,
            clock="years",
            word=unit,
            note=f"{unit.title()} {first} is taken as the first {unit} of the run.",
        )

    def periods(self) -> Periods:
        keys, years = self.sheet.keys, self.cells("year", "years")
        if self.has_t:  # It means instants, whatever stands beside it.
            keys = [key for key in keys if key in ("t", "year", "years")]
        for key in (key for key in keys if key in DATE_COLUMNS):
            if (values := self.values(key)) is not None:
                return self.years(values)
            return self.text(self.cells(key) or [], "end" in key)
        for unit, mark in (("week", "w"), ("month", ""), ("quarter", "q"), ("day", "")):
            if not (key := next((k for k in keys if k in (unit, f"{unit}s")), "")):
                continue
            own = self.cells(key) or []
            if years and unit == "day":  # The day of the year.
                texts = [f"{year} {day}" for year, day in zip(years, own, strict=True)]
                pairs = [
                    (self._matches([t], r"(?P<y>\d{4}) (?P<n>\d{1,3})") or [(0, 0)])[0]
                    for t in texts
                ]
                self._within(texts, pairs, [365 + calendar.isleap(year) for year, _ in pairs])
                return self.days([date(y, 1, 1) + timedelta(n - 1) for y, n in pairs], False)
            if years and not re.search(r"\d{4}", own[0]):
                days = self.cells("day") if unit == "month" else None
                texts = [
                    f"{y} {mark}{n.removeprefix(unit).strip().removeprefix(mark)}"
                    for y, n in zip(years, own, strict=True)
                ]
                return self.text(
                    [f"{t} {d}" for t, d in zip(texts, days, strict=True)] if days else texts, False
                )
            values = self.values(key)
            return (
                self.text(own, False)
                if values is None or values.max() >= 1e5
                else self.numbered(values, unit)
            )
        key = next(key for key in ("year", "years", "t", "time") if key in keys)
        if (values := self.values(key)) is None:
            return self.text(self.cells(key) or [], False)
        if key.startswith("year"):
            return self.years(values)
        return Periods(starts=values, ends=values, instants=values, clock="model", word="instant")


def periods_of(sheet: Sheet, rows: list[Row], numbers: Numbers, given: Conventions) -> Periods:
    """For some rows of a sheet that has a column of times."""
    return _Reader(sheet, rows, numbers, given).periods()
