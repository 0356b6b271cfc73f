"""Mappings and lists whose entries remember where they were written."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tbsim import limits
from tbsim.errors import Place, refuse
from tbsim.formulas.symbols import plain

Key = str | int


class Map(dict[str, Any]):
    """A mapping with a place for itself and for each key."""

    def __init__(self, place: Place) -> None:
        super().__init__()
        self.place = place
        self.places: dict[Key, Place] = {}
        self.dropped: set[str] = set()
        """Keys that were given but faulty, and so are not to be reported as missing too."""

    def put(self, key: str, value: Any, place: Place) -> None:
        """Set a key, with its place."""
        self[key] = value
        self.places[key] = place


class Items(list[Any]):
    """A list with a place for itself and for each item."""

    def __init__(self, place: Place) -> None:
        super().__init__()
        self.place = place
        self.places: dict[Key, Place] = {}

    def add(self, value: Any, place: Place) -> None:
        """Append an item, with its place."""
        self.places[len(self)] = place
        self.append(value)


def locate(root: Map | Items, *path: Key) -> Place:
    """The place of the deepest part of `path` that was written."""
    node: Any = root
    place = root.place
    for key in path:
        if not (key in node if isinstance(node, Map) else key in getattr(node, "places", ())):
            break
        place, node = node.places[key], node[key]
    return place


class Budget:
    """Counts the values of a document, so that aliases and cycles cannot blow it up."""

    def __init__(self) -> None:
        self.used = 0

    def spend(self, depth: int, place: Place) -> None:
        """Count one value at the given depth."""
        self.used += 1
        if depth > limits.NESTING:
            raise refuse(
                place,
                f"the nesting is deeper than the limit of {limits.NESTING} levels.",
                "Check the brackets and the indentation.",
            )
        if self.used > limits.NODES:
            raise refuse(
                place,
                f"there are more values than the limit of {limits.NODES:,}, counting those that "
                "YAML aliases (*name) repeat.",
                "Use fewer aliases inside aliases, or shorter tables.",
            )


def adopt(value: Any, place: Place, budget: Budget | None = None, depth: int = 0) -> Any:
    """A deep copy as nodes. What has no place of its own gets `place`."""
    budget = budget or Budget()
    budget.spend(depth, place)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    places = getattr(value, "places", {})
    if isinstance(value, Mapping):
        mapping = Map(getattr(value, "place", place))
        for key, item in value.items():
            copied = adopt(item, place, budget, depth + 1)
            mapping.put(plain(str(key)), copied, places.get(key, place))
        return mapping
    if isinstance(value, Sequence) and not isinstance(value, str | bytes):
        items = Items(getattr(value, "place", place))
        for index, item in enumerate(value):
            items.add(adopt(item, place, budget, depth + 1), places.get(index, place))
        return items
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def as_data(node: Any) -> Any:
    """Plain dicts and lists, with numbers for the texts that spell them exactly."""
    if isinstance(node, dict):
        return {key: as_data(value) for key, value in node.items()}
    if isinstance(node, list):
        return [as_data(item) for item in node]
    if isinstance(node, str) and re.fullmatch(r"-?[0-9]{1,15}(\.[0-9]+)?", node):
        number = float(node) if "." in node else int(node)
        return number if str(number) == node else node
    return node
