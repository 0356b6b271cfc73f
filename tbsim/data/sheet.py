"""A CSV file as a header and rows, whatever its separator and whatever stands above it."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from tbsim import limits
from tbsim.errors import Place, quote, refuse
from tbsim.parsing.text import read_text

TIME_COLUMNS = ("year", "years", "t", "time")
_SEARCHED_LINES = 60


class Row(NamedTuple):
    """A line's cells."""

    line: int
    cells: list[str]


def column_key(text: str) -> str:
    """A header's cell in lower case, with an underscore for each run of other signs."""
    key = re.sub(r"[\W_]+", "_", text.casefold()).strip("_")
    return re.sub(r"per_100_?000$", "per_100k", key)


def year_column(key: str) -> int | None:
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
                raise refuse(self.place(), f"two columns are named {quote(key)}.", "Rename one.")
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


def _is_header(row: Row) -> bool:
    keys = [column_key(cell) for cell in row.cells if cell]
    wide = "country_name" in keys and any(map(year_column, keys))
    return wide or (len(keys) > 1 and any(key in TIME_COLUMNS for key in keys))


def _header(rows: Iterator[Row]) -> list[Row]:
    """The header, if there is one. A title that looks like one has the real one after it."""
    found: list[Row] = []
    for row in rows:
        if _is_header(row):
            found = [row]
        elif found:
            break
    return found


def read_sheet(path: Path) -> Sheet:
    """Find the separator and the header, and read the rows below it."""
    text = read_text(path, limits.DATA_BYTES)
    top = "\n".join(text[:500_000].split("\n")[:_SEARCHED_LINES])[:130_000]
    candidates = [
        (len(row.cells), -row.line, separator)
        for separator in ",;\t|"
        for row in _header(_rows(path, top, separator))
    ]
    if not candidates:
        raise refuse(
            Place(str(path), 1),
            "there is no header with a column named year and a column of values.",
            "Start the table with a line such as year,incidence_per_100k,low,high.",
        )
    _, negated_line, separator = max(candidates)
    header, *body = (row for row in _rows(path, text, separator) if row.line >= -negated_line)
    keys = [column_key(cell) for cell in header.cells]
    while not keys[-1]:
        keys.pop()
    rows = []
    for row in body:
        if any(row.cells[len(keys) :]):
            raise refuse(
                Place(str(path), row.line),
                f"this row has more cells than the header's {len(keys)}.",
                "A number or a name with a comma in it needs quotes, or another separator.",
            )
        if row.cells != header.cells:  # Pasted tables repeat it.
            rows.append(Row(row.line, (row.cells + [""] * len(keys))[: len(keys)]))
    return Sheet(path, separator, header, keys, rows)
