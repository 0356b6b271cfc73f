"""YAML into nodes.

Every scalar stays text until the schema says what it should be. PyYAML's own guesses are YAML
1.1's, under which 010 is eight, 1:30 is ninety, `no` is false and 1e-3 is no number.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from tbsim import limits
from tbsim.errors import Fault, InputError, Place, quote, refuse
from tbsim.formulas.symbols import plain
from tbsim.parsing.nodes import Budget, Items, Map, adopt
from tbsim.parsing.text import read_text

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_NULLS = {"", "~", "null", "Null", "NULL"}
_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "map", "seq")}
_SPACES = str.maketrans("\u00a0\u202f\u2009", "   ")


class _Builder:
    def __init__(self, text: str, origin: Place, faults: list[Fault]) -> None:
        self.events: Iterator[Any] = yaml.parse(text, Loader=_LOADER)
        self.origin, self.faults = origin, faults
        self.anchors: dict[str, Any] = {}
        self.budget = Budget()

    def place(self, line: int) -> Place:
        return self.origin if self.origin.override else replace(self.origin, line=line + 1)

    def document(self) -> Any:
        result = None
        for event in self.events:
            if not isinstance(event, yaml.NodeEvent):
                continue
            node = self.node(event, 0)
            if node is not None and result is not None:
                raise refuse(
                    self.place(event.start_mark.line),  # type: ignore[union-attr]
                    "a second YAML document starts here.",
                    "Remove the --- above it, and use `cases` for several runs.",
                )
            result = result if node is None else node
        return result

    def node(self, event: Any, depth: int) -> Any:
        place = self.place(event.start_mark.line)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise refuse(
                    place,
                    f"YAML reads *{event.anchor} as an alias, but no anchor &{event.anchor} is "
                    "complete before it.",
                    "If it is a formula or text, put it in quotes. Otherwise, define the anchor "
                    "first.",
                )
            return adopt(self.anchors[event.anchor], place, self.budget, depth)
        self.budget.spend(depth, place)
        if event.tag is not None and event.tag not in _TAGS:
            raise refuse(
                place,
                f"the tag {quote(event.tag)} is not supported.",
                "Remove it, or put text that starts with ! in quotes.",
            )
        node: Any
        if isinstance(event, yaml.ScalarEvent):
            node = None if not event.style and event.value in _NULLS else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            node = Items(place)
            while not isinstance(item := next(self.events), yaml.SequenceEndEvent):
                node.add(self.node(item, depth + 1), self.place(item.start_mark.line))
        else:
            node = self.mapping(place, depth, bool(event.flow_style))
        if event.anchor:
            self.anchors[event.anchor] = node
        return node

    def mapping(self, start: Place, depth: int, in_braces: bool) -> Map:
        mapping, inherited = Map(start), []
        last = ""
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            place = self.place(event.start_mark.line)
            key = self.node(event, depth + 1)
            value = self.node(next(self.events), depth + 1)
            if not isinstance(key, str):
                raise refuse(
                    place,
                    "an entry has no name before its colon.",
                    "Write each entry as `name: value`.",
                )
            key = plain(key)
            if in_braces and value is None and _cut_at_comma(mapping.get(last), key):
                # Joined again, so that the formula is read as it was meant or refused as one.
                mapping[last] += f",{key}"
            elif key == "<<":
                inherited += value if isinstance(value, list) else [value]
            elif key in mapping:
                first = mapping.places[key].line
                cause = f"{quote(key)} is given twice" + (f", first on line {first}" * bool(first))
                self.faults.append(Fault(place, f"{cause}.", "Keep one of the two."))
            else:
                mapping.put(last := key, value, place)
        for parent in inherited:
            if not isinstance(parent, Map):
                raise refuse(
                    start,
                    "<< must be followed by a mapping to merge in.",
                    "Write `<<: *name`, where &name marks a mapping higher up.",
                )
            for key in parent:
                if key not in mapping:
                    mapping.put(key, parent[key], parent.places[key])
        return mapping


def _cut_at_comma(before: object, after: str) -> bool:
    """Whether YAML split one value, such as 0,5 or min(1, t), into a value and a bare key."""
    return isinstance(before, str) and (
        before.count("(") > before.count(")") or after[:1].isdigit()
    )


def parse_yaml(text: str, origin: Place, faults: list[Fault]) -> Any:
    """The nodes of a text. Faults that leave the rest readable are added to `faults`."""
    builder = _Builder(text.translate(_SPACES), origin, faults)
    try:
        return builder.document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        lines = text.split("\n")
        context = ""
        if error.context and error.context_mark:
            context = f" {error.context} from line {error.context_mark.line + 1}"
        remedy = "Check the indentation, brackets and quotes; text with a colon needs quotes."
        if "\t" in "".join(lines[line : line + 1]):
            remedy = "Replace the tabs with spaces."
        cause = f"this is not valid YAML: {error.problem}{context}."
        fault = Fault(builder.place(min(line, text.rstrip().count("\n"))), cause, remedy)
    except (yaml.YAMLError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        odd = re.search(r"[^\t\n\x20-\x7e\xa0-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]", text)
        place = builder.place(text.count("\n", 0, odd.start() if odd else 0))
        fault = Fault(place, "there is a character that YAML does not allow.", "Retype the line.")
    raise InputError(*faults, fault)


def read_yaml(path: Path, faults: list[Fault]) -> Map:
    """The mapping that a file holds."""
    node = parse_yaml(read_text(path, limits.FILE_BYTES), Place(str(path)), faults)
    if not isinstance(node, Map):
        found = "is empty" if node is None else "does not hold `key: value` lines"
        raise refuse(
            Place(str(path), 1),
            f"the file {found}.",
            "Write settings such as `t_end: 20`, with a space after the colon.",
        )
    return node
