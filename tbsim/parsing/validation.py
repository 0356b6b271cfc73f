"""pydantic's errors as faults with lines."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from tbsim.errors import Fault, InputError, Place, Problem, quote, raise_any, suggest
from tbsim.parsing.fields import UnknownKey
from tbsim.parsing.nodes import Key, Map, adopt, locate

Schema = TypeVar("Schema", bound=BaseModel)
_BOUNDS = {
    "greater_than": ("gt", "above"),
    "greater_than_equal": ("ge", "at least"),
    "less_than": ("lt", "below"),
    "less_than_equal": ("le", "at most"),
}
_MEANT = {"alpha": "derivative.alpha", "order": "derivative.alpha", "tau": "delay"}
_MEANT |= {"dt": "h", "step": "h", "method": "scheme", "solver": "scheme", "tmax": "t_end"}
_SHAPES = {
    "dict_type": ("a mapping", "Write `name: value` entries, with a space after the colon."),
    "model_type": ("a mapping", "Write `key: value` entries, with a space after the colon."),
    "list_type": ("a list", "Write it as [a, b], or with a dash before each item."),
    "bool_parsing": ("true or false", "Write `true` or `false`."),
    "bool_type": ("true or false", "Write `true` or `false`."),
}


def dotted(path: tuple[Key, ...]) -> str:
    """A path as an override spells it."""
    return ".".join(quote(key)[1:-1] for key in path)


def _near_key(word: object, keys: Sequence[str]) -> bool:
    """Whether a word is so like a key that it is more likely a slip than a parameter."""
    return bool(get_close_matches(str(word)[:100].casefold(), keys, cutoff=0.75))


def _explain(error: Mapping[str, Any]) -> tuple[str, str]:
    kind, path, given = error["type"], error["loc"], error["input"]
    name, context = dotted(path), error.get("ctx", {})
    if isinstance(problem := context.get("error"), Problem):
        return (f"{name}: {problem.cause}" if name else problem.cause), problem.remedy
    if isinstance(given, UnknownKey):
        inside = f" in {dotted(path[:-1])}" if len(path) > 1 else ""
        remedy = suggest(path[-1], given.choices)
        if len(path) == 1 or (path[0] == "cases" and len(path) == 3):
            if (meant := _MEANT.get(str(path[-1]).lower(), "")).partition(".")[0] in given.choices:
                remedy = f'Did you mean "{meant}"?'
            elif "parameters" in given.choices and not _near_key(path[-1], given.choices):
                key = dotted((*path[:-1], "parameters", path[-1]))
                near = remedy * remedy.endswith("?")
                remedy = f'If it is a parameter, it goes under `parameters`, as "{key}". {near}'
        if ":" in str(path[-1]):
            remedy = "Put a space after the colon."
        elif given.bare and not remedy.endswith("?"):
            remedy = f"Inside braces, text with a comma needs quotes. {remedy}"
        return f"unknown key {quote(path[-1])}{inside}.", remedy.strip()
    if kind == "missing":
        return f"{name} is missing.", f"Add `{path[-1]}`."
    if kind in _BOUNDS:
        key, words = _BOUNDS[kind]
        bound = f"{words} {context[key]:g}"
        return f"{name} is {quote(given)[1:-1]}, and must be {bound}.", f"Give a value {bound}."
    if kind in _SHAPES:
        return f"{name} should be {_SHAPES[kind][0]}.", _SHAPES[kind][1]
    if kind == "too_long":
        return (
            f"{name} has more than the limit of {context['max_length']} entries.",
            "Remove some of them.",
        )
    if kind == "too_short":
        return f"{name} has too few entries.", f"Give at least {context['min_length']}."
    return f"{name}: {error['msg']}.", "Correct the value."


def validate(schema: type[Schema], root: Map, faults: list[Fault]) -> Schema:
    """Check `root`. Faulty entries go to `faults` and are dropped, so that checks can go on."""
    for attempt in range(4):
        try:
            return schema.model_validate(root)
        except ValidationError as failure:
            errors = failure.errors(include_url=False)
        if attempt == 0:  # Later errors only follow from what was dropped.
            faults += [Fault(locate(root, *e["loc"]), *_explain(e)) for e in errors]
        for error in errors:
            _drop(root, error["loc"])
    raise InputError(*faults)


def validated(schema: type[Schema], data: Mapping[str, Any], place: Place) -> Schema:
    """Check a mapping, and raise all its faults."""
    faults: list[Fault] = []
    found = validate(schema, adopt(data, place), faults)
    raise_any(faults)
    return found


def _drop(root: Map, path: tuple[Key, ...]) -> None:
    """Remove the deepest mapping entry on `path`."""
    node: Any = root
    last: tuple[Map, str] | None = None
    for key in path:
        if isinstance(node, Map) and key in node:
            last = node, str(key)
        elif not (isinstance(node, list) and isinstance(key, int)):
            break
        node = node[key]
    if last:
        mapping, name = last
        del mapping[name], mapping.places[name]
        mapping.dropped.add(name)
