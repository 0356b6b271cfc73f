"""A model's compartments, parameters, flows and equations."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from tbsim.output.summaries.parts import Part, remarks
from tbsim.output.tables import Table


def _equation(left: str, right: str) -> str:
    lines = [f"{left} ="]
    for term in re.split(r" (?=[+-] )(?![^(]*\))", right):
        if len(lines[-1]) + len(term) > 95:
            lines.append(" " * (len(left) + 2))
        lines[-1] += f" {term}"
    return "\n".join(lines)


def _cell(value: Any) -> Any:
    if isinstance(value, list):
        return ", ".join(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "table" if isinstance(value, dict) else "" if value in (None, "false") else value


def summary(found: Mapping[str, Any]) -> Iterator[Part]:
    """Of a model's description."""
    yield f"{found['title']}\nTime is in {found['time_unit']}s."
    for section in ("compartments", "parameters", "flows", "outputs"):
        entries = found[section]
        if rows := [[name, *map(_cell, entry.values())] for name, entry in entries.items()]:
            yield Table(section.capitalize(), ["name", *next(iter(entries.values()))], rows, 8)
    if new := found["new_infections"]:
        title = "R0 counts these as new infections; the model's `new_infections` can choose others."
        yield Table(title, list(new[0]), [list(entry.values()) for entry in new])
    sides = {f"D {name}": right for name, right in found["equations"].items()}
    yield "\n".join(_equation(*item) for item in (sides | found["definitions"]).items())
    yield from remarks(found)
