"""A list in place of a value, which stands for a case with each of its items."""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple

from tbsim import limits
from tbsim.config.resolve import Layer
from tbsim.config.schema import Settings
from tbsim.errors import Fault, quote, refuse
from tbsim.formulas.symbols import symbol
from tbsim.parsing.nodes import Items, Map, adopt, locate
from tbsim.parsing.validation import validate

LISTABLE = {
    "derivative": ("alpha", "fractal", "definition", "q", "start"),
    "parameters": None,
    "initial": None,
    "": ("delay", "h", "scheme"),
}
"""The keys that take a list in each section; None for all. So do the compartments' orders."""
KeyPath = tuple[str, ...]


class Listed(NamedTuple):
    """A list that stood at a key."""

    path: KeyPath
    items: Items


class Variant(NamedTuple):
    """The layers with one item of each list, and the parts of its name and of its title."""

    layers: list[Layer]
    names: list[str]
    titles: list[str]


def _at(nodes: Map, path: KeyPath) -> Any:
    node: Any = nodes
    for key in path:
        node = node.get(key) if isinstance(node, Map) else None
    return node


def _paths(nodes: Map) -> Iterator[KeyPath]:
    for section, keys in (LISTABLE | {"derivative.compartments": None}).items():
        path = tuple(filter(None, section.split(".")))
        if isinstance(entries := _at(nodes, path), Map):
            yield from ((*path, key) for key in entries if keys is None or key in keys)


def _text(item: Any) -> str:
    """Without the rounding that a computed list, such as numpy's arange, has in its last digits."""
    return f"{item:.12g}" if isinstance(item, float) else str(item)


def take_lists(nodes: Map) -> list[Listed]:
    """Find a config's or a case's lists, and leave the first item of each in its place."""
    found = [Listed(p, items) for p in _paths(nodes) if isinstance(items := _at(nodes, p), Items)]
    for path, items in found:
        texts = list(map(_text, items))
        if not items or None in items or any(isinstance(item, list) for item in items):
            cause = (
                f"the list of {'.'.join(path)} is empty, or has an item that is blank or is "
                "another list."
            )
            raise refuse(locate(nodes, *path), cause, "Write the values to compare, as [1, 0.9].")
        if twice := next((text for n, text in enumerate(texts) if text in texts[:n]), None):
            cause = f"the list of {'.'.join(path)} has {quote(twice)} twice."
            raise refuse(locate(nodes, *path), cause, "Remove one of the two.")
        _at(nodes, path[:-1])[path[-1]] = items[0]
    return found


def _with_items(layer: Layer, chosen: list[tuple[Listed, int]], faults: list[Fault]) -> Layer:
    (settings, nodes), changed = layer, Map(layer[1].place)
    for (path, items), index in chosen:
        if path[0] in nodes:  # Otherwise it was faulty, and has been reported.
            if path[0] not in changed:
                changed.put(path[0], adopt(nodes[path[0]], nodes.place), nodes.places[path[0]])
            if isinstance(parent := _at(changed, path[:-1]), Map):
                parent.put(path[-1], items[index], items.places[index])
    checked, merged = validate(Settings, changed, faults), Map(nodes.place)
    merged.update(nodes | changed)
    merged.places = nodes.places | changed.places
    return settings.model_copy(update={key: getattr(checked, key) for key in changed}), merged


def _described(path: KeyPath, items: Items, index: int, two_alphas: bool) -> tuple[str, str]:
    """A choice as a part of a case's name, and of its title."""
    key, item = path[-1], items[index]
    key = "order" if two_alphas and path == ("derivative", "alpha") else key
    value = f"table {index + 1}" if isinstance(item, Map) else _text(item)
    if path in (("scheme",), ("derivative", "definition")):
        return value, value.title() if path[0] == "derivative" else value
    if path[0] == "initial":
        return f"{key}0-{value}", f"{symbol(key)}(0) = {value}"
    key = f"alpha_{key}" if path[:2] == ("derivative", "compartments") else key
    return f"{key}-{value}", f"{symbol(key)} = {value}"


def _hides(nodes: Map, path: KeyPath) -> bool:
    """Whether a case replaces what the config has at a key."""
    return _at(nodes, path if LISTABLE.get(path[0], ()) is None else path[:1]) is not None


def variants(
    layers: list[Layer], lists: Sequence[list[Listed]], faults: list[Fault]
) -> Iterator[Variant]:
    """Each combination of the items of the config's lists, and of those of its case."""
    active = [
        (depth, listed)
        for depth, own in enumerate(lists)
        for listed in own
        if not any(_hides(nodes, listed.path) for _, nodes in layers[depth + 1 :])
    ]
    if (count := math.prod(len(listed.items) for _, listed in active)) > limits.CASES:
        raise refuse(
            active[-1][1].items.place,
            f"the lists make {count:,} cases, and the limit is {limits.CASES}.",
            "Shorten them. For many values, use an ensemble's `grid`.",
        )
    two_alphas = any(listed.path == ("parameters", "alpha") for _, listed in active)
    for indices in product(*(range(len(listed.items)) for _, listed in active)):
        choices, own = list(zip(active, indices, strict=True)), list(layers)
        for depth in {depth for depth, _ in active}:
            chosen = [(listed, index) for (d, listed), index in choices if d == depth]
            own[depth] = _with_items(layers[depth], chosen, faults)
        words = [_described(*listed, index, two_alphas) for (_, listed), index in choices]
        yield Variant(own, [name for name, _ in words], [title for _, title in words])
