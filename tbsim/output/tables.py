"""Tables and records as CSV, Markdown, LaTeX and JSON."""

import csv
import io
import json
import math
import platform
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tbsim.output import escape
from tbsim.output.folder import Folder
from tbsim.version import __version__

FORMAT_VERSION = 1
Row = Sequence[Any]


class Table(NamedTuple):
    """A table for people to read."""

    title: str
    header: Sequence[str]
    rows: list[list[Any]]
    digits: int = 5


def table_of(title: str, records: Sequence[Mapping[str, Any]]) -> Table:
    """Of mappings that share their keys."""
    return Table(title, list(records[0]) if records else [], [[*row.values()] for row in records])


def short(value: Any, digits: int = 5) -> str:
    """A value for people to read."""
    if isinstance(value, float):
        if math.isnan(value):
            return "-"
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e10 else f"{value:.{digits}g}"
    if isinstance(value, int) and not isinstance(value, bool):
        return f"{value:,}"
    return "-" if value is None else str(value)


def rounded(value: float) -> str:
    """An uncertain value, to three digits."""
    value = float(f"{value:.3g}")
    return f"{value:,.0f}" if 100 <= abs(value) < 1e10 else short(value, 3)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return escape.spreadsheet(value)
    return "" if value != value else value


def write_csv(folder: Folder, name: str, header: Row, rows: Iterable[Row]) -> None:
    """A CSV file in round-trip precision. What is undefined is left blank."""
    with folder.open(name) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", errors="replace", newline="")
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(_cell, header))
        writer.writerows(map(_cell, row) for row in rows)
        text.detach()


def write_records(folder: Folder, name: str, records: Sequence[Mapping[str, Any]]) -> None:
    """A CSV file of mappings that share their keys, if there are any."""
    if records:
        write_csv(folder, name, list(records[0]), (list(record.values()) for record in records))


def as_markdown(table: Table) -> str:
    """A Markdown table."""
    head, *body = (
        [escape.markdown(v) if isinstance(v, str) else short(v, table.digits) for v in row]
        for row in [table.header, *table.rows]
    )
    return "".join(f"| {' | '.join(row)} |\n" for row in [head, ["---"] * len(head), *body])


def latex_number(value: float, digits: int) -> str:
    """For LaTeX's mathematics."""
    text = short(value, digits).replace(",", "{,}").replace("inf", r"\infty")
    mantissa, _, power = text.partition("e")
    return rf"{mantissa} \times 10^{{{int(power)}}}" if power else mantissa


def _latex_cell(value: Any, digits: int) -> str:
    if isinstance(value, str):
        return escape.latex(value)
    return "--" if short(value) == "-" else f"${latex_number(value, digits)}$"


def as_latex(table: Table) -> str:
    """A LaTeX tabular that needs no package."""
    head, *body = (
        " & ".join(_latex_cell(value, table.digits) for value in row) + r" \\"
        for row in [table.header, *table.rows]
    )
    sides = "".join("l" if isinstance(value, str) else "r" for value in table.rows[0])
    begin = rf"\begin{{tabular}}{{{sides}}}"
    return "\n".join([begin, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}", ""])


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(value: Any) -> str:
    """Strict JSON: what is not finite is null."""
    return json.dumps(_plain(value), indent=2, allow_nan=False)


def write_record(folder: Folder, name: str, config: Any, result: Mapping[str, Any]) -> Any:
    """The last file of a command: its result, with all that is needed to get it again."""
    loaded = [m for m in ("numpy", "scipy", "numba", "matplotlib") if m in sys.modules]
    versions = {"tbsim": __version__, "python": platform.python_version()}
    versions |= {module: sys.modules[module].__version__ for module in loaded}
    record = {"format_version": FORMAT_VERSION, **result, "files": list(folder.names)}
    record |= {"versions": versions, "config": config}
    folder.write(name, as_json(record) + "\n")
    return record
