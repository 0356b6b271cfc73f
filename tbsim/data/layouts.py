"""Which column, or which rows of it, hold each series. What is not known is left unread."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from typing import Any

import yaml

from tbsim.data.countries import PLACE_COLUMNS
from tbsim.data.sheet import TIME_COLUMNS, Row, Sheet, column_key
from tbsim.errors import quote, refuse

UNNAMED, COUNTED, CASES = "value", "unnamed counts", "cases"
"""The series of a column that says nothing, only that it counts, or that it counts cases."""
_NEUTRAL = (
    dict.fromkeys(("value", "values", "observed"), UNNAMED)
    | dict.fromkeys(("count", "counts", "number", "num", "n", "people"), COUNTED)
    | dict.fromkeys(("case", "cases", "new_cases", "number_of_cases", "tb_cases"), CASES)
)
_LOWS, _HIGHS = (
    tuple(
        word + ending
        for word in words
        for ending in ("", "_bound", "_limit", "_ci", "_95", "_95_ci")
    )
    for words in (("low", "lo", "lower", "min"), ("high", "hi", "upper", "max"))
)
ROLES = (*TIME_COLUMNS, *PLACE_COLUMNS, *_LOWS, *_HIGHS)


@dataclass(frozen=True, kw_only=True)
class Part:
    """A series' rows, and the columns of its value and its bounds."""

    name: str
    rows: list[Row]
    columns: tuple[int | None, ...]
    title: str = ""
    """What the rows say that they hold."""
    publisher: str = ""


@cache
def _known() -> Any:
    return yaml.safe_load((files("tbsim.data") / "layouts.yaml").read_text(encoding="utf-8"))


def _series_of(title: str) -> str | None:
    key = column_key(title)
    titles = _known()["titles"].items()
    return next((n for n, forms in titles if any(re.fullmatch(f, key) for f in forms)), None)


def remark_on(*titles: str) -> str:
    """What there is to know of a publisher's series; mostly nothing."""
    remarks = _known()["remarks"].items()
    found = (t for form, t in remarks for title in titles if re.fullmatch(form, column_key(title)))
    return str(next(found, ""))


def time_columns() -> set[str]:
    """The publishers' own names for the time."""
    renamed = (item for layout in _known()["layouts"] for item in layout.get("rename", {}).items())
    return {key for key, role in renamed if role in TIME_COLUMNS}


def recognise(sheet: Sheet, chosen: Mapping[str, str]) -> tuple[Sheet, dict[str, Any]]:
    """The sheet's layout, and the sheet with the usual names for its times and places."""
    layouts = [
        layout
        for layout in _known()["layouts"]
        if set(layout["has"]) <= set(sheet.keys)
        and not ("columns" in layout and set(layout["columns"]).isdisjoint(sheet.keys))
    ]
    layout: Any = next((one for one in layouts if "value" in one), next(iter(layouts), {}))
    keys = [layout.get("rename", {}).get(key, key) for key in sheet.keys]
    for role, column in chosen.items():
        if role in ROLES and column in sheet.keys:
            keys = ["" if key == role else key for key in keys]
            keys[sheet.keys.index(column)] = role
    return replace(sheet, keys=keys), layout


def _columns(
    sheet: Sheet, name: str, key: str, chosen: Mapping[str, str], alone: bool
) -> tuple[int | None, ...]:
    bounds = (
        sheet.find(
            *(chosen[f"{name}_{word}"] for word in words if f"{name}_{word}" in chosen),
            *(f"{key}_{word}" for word in words),
            *words * (alone and name != "population"),
        )
        for words in (_LOWS, _HIGHS)
    )
    return sheet.find(key), *bounds


def _own_columns(sheet: Sheet, known: Sequence[str], taken: set[str], lone: bool) -> dict[str, str]:
    ignored = {"", *ROLES, *taken}
    # Letter case alone tells a compartment T from the time, and a count n from the population.
    if "T" in sheet.header.cells and "t" in known and sheet.find("t") != sheet.find(*TIME_COLUMNS):
        ignored.remove("t")
    known = [name for name in known if name != "n" or "N" in sheet.header.cells]
    keys = [key for key in sheet.keys if key not in ignored]
    neutral = {_NEUTRAL[key]: key for key in keys[::-1] if key in _NEUTRAL and key not in known}
    return {key: key for key in keys if key in known} | (neutral if lone else {})


def _strata(sheet: Sheet, rows: list[Row], keys: Sequence[str]) -> tuple[list[Row], str]:
    """The rows for everybody if there are any, and a description of a single narrower stratum."""
    named = list[str]()
    for column in (sheet.find(key) for key in keys if key in sheet.keys):
        cells = {row.cells[column or 0] for row in rows}
        if whole := {cell for cell in cells if column_key(cell) in _known()["everybody"]}:
            rows = [row for row in rows if row.cells[column or 0] in whole]
        elif len(cells) == 1:
            named += filter(None, cells)
    return rows, "".join(f", {name}" for name in named)


def _long_parts(
    sheet: Sheet, rows: list[Row], layout: Mapping[str, Any], name: str | None
) -> Iterator[Part]:
    columns, groups = (*map(sheet.find, layout["value"]), None, None)[:3], dict[str, list[Row]]()
    for row in rows:
        title = " ".join(row.cells[sheet.find(key) or 0] for key in layout["by"])
        groups.setdefault("" if name else title, []).append(row)
    for title, own in groups.items():
        own, stratum = _strata(sheet, own, layout.get("strata", ()))
        series = name or _series_of(title) or column_key(title)
        label = (title + stratum).removeprefix(", ")
        yield Part(
            name=series, rows=own, columns=columns, title=label, publisher=layout.get("name", "")
        )


def parts_of(
    sheet: Sheet,
    rows: list[Row],
    layout: Mapping[str, Any],
    known: Sequence[str],
    chosen: Mapping[str, str],
) -> list[Part]:
    """`chosen` maps series to the columns that the user names for them."""
    bounds = tuple(f"_{word}" for word in _LOWS + _HIGHS)
    given = {
        n: key
        for n, key in chosen.items()
        if key in sheet.keys and n not in ROLES and not n.endswith(bounds)
    }
    parts: list[Part] = []
    if "observable" in sheet.keys and (value := _own_columns(sheet, (), set(), True).get(UNNAMED)):
        layout = {"by": ["observable"], "value": [value, "low", "high"]}
    taken = {*given.values(), *layout.get("value", ())}
    if "value" in layout:
        name = next((name for name, key in given.items() if key == layout["value"][0]), None)
        given = {n: key for n, key in given.items() if n != name}
        parts += _long_parts(sheet, rows, layout, name)
    titles = {key: _series_of(key) for key in sheet.keys} if layout.get("titled") else {}
    # A count and its rate are one series, so the user's choice of either replaces both.
    replaced = {name.removesuffix("_per_100k") for name in chosen}
    published = {
        name: key
        for key, name in (layout.get("columns") or titles).items()
        if name
        and key in sheet.keys
        and key not in taken
        and name.removesuffix("_per_100k") not in replaced
    }
    own = _own_columns(sheet, known, taken | set(published.values()), not layout and not given)
    columns = published | own | given
    alone = len(set(columns) - {"population"}) == 1 and not parts
    if not alone and not parts and columns and (loose := sheet.find(*_LOWS, *_HIGHS)) is not None:
        cause = f"the column {quote(sheet.header.cells[loose])} could belong to several series."
        raise refuse(
            sheet.place(),
            cause,
            f"Put the name of its series in its header, as in {next(iter(columns))}_low.",
        )
    return parts + [
        Part(
            name=name,
            rows=rows,
            columns=_columns(sheet, name, key, chosen, alone),
            publisher=layout.get("name", "") * (published.get(name) == key),
        )
        for name, key in columns.items()
    ]
