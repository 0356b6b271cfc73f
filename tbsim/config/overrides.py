"""Values for dotted keys, which are put into a config before it is checked."""

from typing import Any, NamedTuple

from tbsim.arguments import argument
from tbsim.config.schema import Settings
from tbsim.derivatives.schema import KEYS
from tbsim.errors import Place, quote, refuse
from tbsim.formulas.symbols import plain
from tbsim.parsing.nodes import Items, Map, adopt

_MERGING = ("parameters", "initial")
_DOTTED = ("parameters", "initial", "history", "derivative")
_OF_THE_ORDER = ("type", "alpha", "q", "nodes", "atoms")
_ALTERNATIVES = {"t_end": "end_year", "end_year": "t_end"}


class FromOption(NamedTuple):
    """An override's value, with the option to blame if it is wrong."""

    option: str
    value: Any


def override_place(key: str) -> Place:
    """The place to blame for a key's value."""
    return Place(argument("overrides", {quote(key)[1:-1]: ...}), override=True)


def _drop_contradictions(derivative: Map, key: str, value: Any) -> None:
    """Drop what the file says of the derivative that contradicts a key set from outside."""
    kind = str(value if key == "type" else derivative.get("type")).lower()
    if key == "type":
        keep = KEYS.get(kind, ())
    elif key in ("alpha", "q", "atoms"):
        # A new alpha may vary in time, so `type: constant` goes too.
        keep = ("type",) if key in KEYS.get(kind, ()) and kind != "constant" else ()
        keep += ("nodes",) if key == "q" else ()
    else:
        return
    for name in list(derivative):
        if name in _OF_THE_ORDER and name not in keep and not derivative.places[name].override:
            del derivative[name]


def _assign(root: Map, path: list[str], value: Any, place: Place) -> None:
    node: Any = root
    for index, key in enumerate(path):
        last = index == len(path) - 1
        if isinstance(node, Items):
            if not (key.isdecimal() and len(key) < 9 and int(key) < len(node)):
                cause = f"{quote(key)} is not a position in this list of {len(node)} items."
                raise refuse(
                    place,
                    cause,
                    "Give the item's number, counting from 0, as in cases.0.delay for the first "
                    "case.",
                )
            if last:
                node[int(key)], node.places[int(key)] = adopt(value, place), place
            node = node[int(key)]
            if not (last or isinstance(node, Map | Items)):
                cause = f"item {key} is just {quote(node)}, so it has no keys to set."
                raise refuse(
                    place, cause, "Set the whole item, as in plots.0={type: lag, log: true}."
                )
        elif last:
            if path[index - 1 : index] == ["derivative"]:
                _drop_contradictions(node, key, value)
            node.pop(_ALTERNATIVES.get(key), None)
            node.put(key, adopt(value, place), place)
        else:
            if not isinstance(node.get(key), Map | Items):
                node.put(key, Map(place), place)
            node = node[key]


def _would_win(case: Map, path: list[str]) -> bool:
    if path[0] in _MERGING and len(path) > 2:  # Part of a table: only a case's own table hides it.
        return isinstance(section := case.get(path[0]), Map) and path[1] in section
    return path[0] in case or _ALTERNATIVES.get(path[0]) in case


def apply_override(root: Map, key: str, value: Any) -> None:
    """Set a dotted key in the config, and in each case that would otherwise win over it."""
    path, place = [plain(part) for part in key.split(".")], override_place(key)
    if path[0] in ("ensemble", "fit") and len(path) > 3 and path[2] in _DOTTED:
        # A study's setting, such as derivative.alpha, is one key.
        end = 5 if path[2:4] == ["derivative", "compartments"] else 4
        path[2:end] = [".".join(path[2:end])]
    if isinstance(value, FromOption):
        place, value = Place(value.option, override=True), value.value
    if len(path) == 1 and path[0] in _MERGING and isinstance(value, dict):
        for name, item in value.items():
            apply_override(root, f"{key}.{name}", item)
        return
    _assign(root, path, value, place)
    if path[0] in Settings.model_fields and path[0] != "title":
        cases = root.get("cases")
        for case in cases if isinstance(cases, Items) else ():
            if isinstance(case, Map) and _would_win(case, path):
                _assign(case, path, value, place)
