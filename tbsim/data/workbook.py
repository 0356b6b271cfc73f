"""The cells of an Excel workbook, as text."""

import warnings
from contextlib import closing
from datetime import datetime
from pathlib import Path

from tbsim import limits
from tbsim.errors import quote, refuse, suggest


def _text(cell: object) -> str:
    if isinstance(cell, datetime):
        return cell.date().isoformat()
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    if isinstance(cell, float):  # With an exponent, no locale can read its point otherwise.
        return repr(cell) if "e" in repr(cell) else f"{cell!r}e0"
    return "" if cell is None else str(cell).strip()


def read_workbook(path: Path, name: str | None) -> dict[str, list[list[str]]]:
    """The rows of one sheet, or of all. A formula gives the value that was last saved."""
    import openpyxl

    if path.stat().st_size > limits.DATA_BYTES:
        cause = f"the file is larger than the limit of {limits.DATA_BYTES:,} bytes."
        raise refuse(str(path), cause, "Keep only the sheet and the rows that you need.")
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book,
        ):
            titles = [sheet.title for sheet in book.worksheets]
            found = {
                sheet.title: [list(map(_text, row)) for row in sheet.iter_rows(values_only=True)]
                for sheet in book.worksheets
                if name is None or sheet.title.casefold() == name.casefold()
            }
    except Exception as error:  # A damaged archive fails in many ways.
        cause = f"this cannot be read as an .xlsx workbook: {quote(error)}."
        raise refuse(
            str(path), cause, "Save it from your spreadsheet as .xlsx or as CSV."
        ) from None
    if not found:
        raise refuse(str(path), f"there is no sheet {quote(name)}.", suggest(name, titles))
    return found
