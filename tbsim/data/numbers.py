"""Numbers as spreadsheets write them, in any locale."""

import math
import re
from functools import cached_property

from tbsim.arguments import argument
from tbsim.data.sheet import Row, Sheet
from tbsim.errors import quote, refuse

_MISSING = {
    "",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "nan",
    "null",
    "none",
    "-",
    "--",
    "–",
    "—",
    ".",
    "..",
    "...",
}
_SPACED = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’_](?=\d{3}(?!\d))")
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}})"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_NAMES = {".": "point", ",": "comma"}
_MONTH_COLUMNS = ("date", "report_date", "period", "year_month", "month", "months")
_DOTTED_MONTH = re.compile(r"(0?[1-9]|1[0-2])\.[12]\d{3}|[12]\d{3}\.(0[1-9]|1[0-2])")


def is_dotted_month(key: str, cell: str) -> bool:
    """Whether a cell of a column is a month such as 03.2020, which only looks like a number."""
    return key in _MONTH_COLUMNS and bool(_DOTTED_MONTH.fullmatch(cell))


def _readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that it allows."""
    text = _SPACED.sub("", cell.lstrip("'").replace("−", "-"))
    return {
        mark: float(text.replace("," if mark == "." else ".", "").replace(",", "."))
        for mark, form in _FORMS.items()
        if len(text) < 100 and form.fullmatch(text)
    }


class Numbers:
    """Reads a sheet's cells. A cell such as 1.234 is settled by the others, or else refused."""

    def __init__(self, sheet: Sheet, decimal: str | None) -> None:
        self.sheet = sheet
        self.given = {name: mark for mark, name in _NAMES.items()}.get(decimal or "")

    @cached_property
    def _evidence(self) -> dict[str, int]:
        """For each decimal mark, the first line with a cell that allows no other."""
        lines: dict[str, int] = {}
        for row in self.sheet.rows:
            for key, cell in zip(self.sheet.keys, row.cells, strict=True):
                marked = ("." in cell or "," in cell) and not is_dotted_month(key, cell)
                if marked and len(readings := _readings(cell)) == 1:
                    lines.setdefault(next(iter(readings)), row.line)
        return lines

    def _mark(self, row: Row, cell: str) -> str:
        if self.given:
            return self.given
        if len(self._evidence) == 1:
            return next(iter(self._evidence))
        if not self._evidence and self.sheet.separator == ",":
            return "."  # A locale with a decimal comma separates its cells with semicolons.
        cause = f"the mark in {quote(cell)} could be a decimal mark or a thousands separator"
        if self._evidence:
            point, comma = self._evidence["."], self._evidence[","]
            cause += f", since line {point} has a decimal point and line {comma} a decimal comma"
        remedy = (
            f"Say which decimal mark the file uses, with {argument('decimal', 'point')} or "
            f"{argument('decimal', 'comma')}."
        )
        raise refuse(self.sheet.place(row), f"{cause}.", remedy)

    def value(self, row: Row, column: int | None) -> float:
        """A cell's number; NaN if it is blank or there is no such column."""
        if column is None or row.cells[column].casefold() in _MISSING:
            return math.nan
        cell, name = row.cells[column], quote(self.sheet.header.cells[column])
        readings = _readings(cell.removesuffix("%").strip())
        if self.given or len(set(readings.values())) > 1:
            mark = self._mark(row, cell)
            readings = {mark: readings[mark]} if mark in readings else {}
        value = next(iter(readings.values()), math.nan) / (100 if cell.endswith("%") else 1)
        if not 0 <= value < 1e100:
            raise refuse(
                self.sheet.place(row),
                f"{quote(cell)} under {name} is not a number of 0 or more.",
                "Write the number alone, or leave the cell blank.",
            )
        return value

    def year(self, row: Row, column: int) -> float:
        """A cell's year, which a spreadsheet may have given a thousands separator."""
        cell = row.cells[column]
        if re.fullmatch(r"(?i)yr\d{4}", cell):
            return float(cell[2:])
        if self.sheet.keys[column].startswith("year") and re.fullmatch(r"[12][.,]\d{3}", cell):
            return float(cell[0] + cell[2:])
        return self.value(row, column)
