"""A table as a header and rows, whatever its separator and whatever stands above it."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from tbsim import limits
from tbsim.arguments import argument
from tbsim.data.workbook import read_workbook
from tbsim.errors import InputError, Place, quote, refuse
from tbsim.parsing.text import read_text

DATE_COLUMNS = (
    "date", "period", "fiscal_year", "financial_year", "year_month", "year_week", "iso_week",
    "week_starting", "week_beginning", "week_start", "week_ending", "week_end", "report_date",
)  # fmt: skip
TIME_COLUMNS = (
    "year", "years", *DATE_COLUMNS, "quarter", "month", "months", "week", "weeks", "day", "days",
    "t", "time",
)  # fmt: skip
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
_SEARCHED_LINES = 60
_SEPARATORS = ",;\t|"


class Row(NamedTuple):
    """A line's cells."""

    line: int
    cells: list[str]


def column_key(text: str) -> str:
    """A header's cell in lower case, with an underscore for each run of other signs."""
    key = re.sub(r"[\W_]+", "_", text.casefold()).strip("_")
    return re.sub(r"per_100_?000$", "per_100k", key)


def _year_column(key: str) -> int | None:
    """The year that heads a column, as in 2001 or the World Bank's "2001 [YR2001]"."""
    found = re.fullmatch(r"([12])_?(\d{3})(_yr\d{4}|_0+)?", key)
    return int(found[1] + found[2]) if found else None


@dataclass(frozen=True)
class Sheet:
    """The rows are as wide as the header."""

    path: Path
    separator: str
    header: Row
    keys: list[str]
    rows: list[Row]

    def place(self, row: Row | None = None) -> Place:
        """A row's place; the header's without one."""
        return Place(str(self.path), (row or self.header).line)

    def find(self, *keys: str) -> int | None:
        """The column of the first of `keys` that the header has."""
        for key in keys:
            if self.keys.count(key) > 1:
                raise refuse(
                    self.place(), f"two columns are named {quote(key)}.", "Rename one of them."
                )
            if key in self.keys:
                return self.keys.index(key)
        return None


def _rows(path: Path, text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            cells = [cell.strip().strip("\u200b") for cell in cells]
            if any(cells) and not cells[0].startswith("#"):
                yield Row(reader.line_num, cells)
    except csv.Error as error:
        place = Place(str(path), reader.line_num)
        raise refuse(place, f"this is not valid CSV: {error}.", "Check its quotes.") from None


def _is_header(row: Row, times: Collection[str]) -> bool:
    keys = [column_key(cell) for cell in row.cells if cell]
    wide = "country_name" in keys and any(map(_year_column, keys))
    timed = any(key in TIME_COLUMNS or key in times for key in keys)
    # A row of data can have the word Year in a cell too, but it also has the year.
    return wide or (len(keys) > 1 and timed and not any(map(_year_column, keys)))


def _header(rows: Iterable[Row], times: Collection[str]) -> list[Row]:
    """The header, if there is one. A title that looks like one has the real one after it."""
    found: list[Row] = []
    for row in rows:
        if _is_header(row, times):
            found = [row]
        elif found:
            break
    return found


def _no_header(path: Path, rows: Iterable[Row]) -> InputError:
    widest = max(rows, key=lambda row: sum(map(bool, row.cells)), default=Row(1, []))
    example = argument("columns", {"date": "NAME"})
    return refuse(
        Place(str(path), widest.line),
        f"there is no header with a column of times. The columns are {listed(widest.cells)}.",
        "Name the column of times `year`, `date` or `t`. Or say which column it is, as in "
        f"{example}.",
    )


def listed(cells: Iterable[str], most: int = 12) -> str:
    """Some cells, for a message."""
    found = [quote(cell) for cell in dict.fromkeys(cells) if cell]
    return (
        ", ".join(found[:most]) + f" and {len(found) - most} more" * (len(found) > most) or "empty"
    )


def _wide_to_long(sheet: Sheet) -> Sheet:
    """A table with a column for each year, as one with a row for each."""
    years = {index: year for index, key in enumerate(sheet.keys) if (year := _year_column(key))}
    if not years or not set(sheet.keys).isdisjoint(TIME_COLUMNS):
        return sheet
    rest = [index for index in range(len(sheet.keys)) if index not in years]
    rows = [
        Row(row.line, [*(row.cells[i] for i in rest), str(year), row.cells[index]])
        for row in sheet.rows
        for index, year in years.items()
        if row.cells[index]
    ]
    header = Row(sheet.header.line, [*(sheet.header.cells[i] for i in rest), "year", "value"])
    return Sheet(sheet.path, sheet.separator, header, list(map(column_key, header.cells)), rows)


def _sheet(path: Path, separator: str, header: Row, body: Iterable[Row]) -> Sheet:
    keys, rows = [column_key(cell) for cell in header.cells], []
    while not keys[-1]:
        keys.pop()
    for row in body:
        if any(row.cells[len(keys) :]):
            raise refuse(
                Place(str(path), row.line),
                f"this row has more cells than the header, which has {len(keys)}.",
                "A number or a name with a comma in it needs quotes, or another separator.",
            )
        if row.cells != header.cells:  # Pasted tables repeat it.
            rows.append(Row(row.line, (row.cells + [""] * len(keys))[: len(keys)]))
    return _wide_to_long(Sheet(path, separator, header, keys, rows))


def _from_text(path: Path, text: str, times: Collection[str]) -> Sheet:
    top = "\n".join(text[:500_000].split("\n")[:_SEARCHED_LINES])[:130_000]
    candidates = [
        (len(row.cells), -row.line, separator)
        for separator in _SEPARATORS
        for row in _header(_rows(path, top, separator), times)
    ]
    if not candidates:
        raise _no_header(path, (row for mark in _SEPARATORS for row in _rows(path, top, mark)))
    _, negated_line, separator = max(candidates)
    header, *body = (row for row in _rows(path, text, separator) if row.line >= -negated_line)
    return _sheet(path, separator, header, body)


def _from_workbook(path: Path, times: Collection[str], name: str | None) -> Sheet:
    tables = {
        title: [Row(line, cells) for line, cells in enumerate(rows, 1) if any(cells)]
        for title, rows in read_workbook(path, name).items()
    }
    headers = {t: h for t, rows in tables.items() for h in _header(rows[:_SEARCHED_LINES], times)}
    if not headers:
        raise _no_header(path, (row for rows in tables.values() for row in rows[:_SEARCHED_LINES]))
    if len(headers) > 1:
        remedy = "Choose one with `sheet: NAME` in the config's `fit` section."
        raise refuse(str(path), f"the sheets {listed(headers)} each hold a table.", remedy)
    ((title, header),) = headers.items()
    return _sheet(path, ",", header, (row for row in tables[title] if row.line > header.line))


def read_sheet(source: Any, times: Collection[str] = (), name: str | None = None) -> Sheet:
    """A CSV file, an Excel workbook or a DataFrame.

    `times` are further names for a column of times, and `name` is that of a workbook's sheet.
    """
    if hasattr(source, "to_csv"):
        frame = source.to_frame() if hasattr(source, "to_frame") else source
        if (
            frame.index.name is None
            and frame.index.dtype.kind in "MO"
            and str(frame.index.dtype) not in ("object", "str")
        ):
            frame = frame.rename_axis("date")
        return _from_text(Path("DataFrame"), frame.to_csv(index=any(frame.index.names)), times)
    if (path := Path(source)).suffix.lower() in _WORKBOOKS and path.is_file():
        return _from_workbook(path, times, name)
    return _from_text(path, read_text(path, limits.DATA_BYTES), times)
