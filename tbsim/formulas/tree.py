"""A parsed formula."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tbsim.formulas.operations import Op, apply


@dataclass(frozen=True)
class Call:
    """An operation on one or two subtrees."""

    op: Op
    args: tuple["Tree", ...]


@dataclass(frozen=True)
class Table:
    """Values at given times, held constant before the first and after the last."""

    op: Op
    times: tuple[float, ...]
    args: tuple["Tree", ...]
    calendar: bool


@dataclass(frozen=True)
class Lag:
    """A name's value at the time t - delay."""

    name: str
    delay: "Tree"

    @property
    def args(self) -> tuple["Tree", ...]:
        """Its subtrees."""
        return self.name, self.delay


Tree = float | str | Call | Table | Lag
"""A number, a name, or a node."""


def walk(tree: Tree) -> Iterator[Tree]:
    """Every subtree."""
    stack = [tree]
    while stack:
        yield (node := stack.pop())
        if isinstance(node, Call | Table | Lag):
            stack.extend(node.args)


def names_in(tree: Tree) -> tuple[str, ...]:
    """The names that a tree uses, each once."""
    return tuple(dict.fromkeys(node for node in walk(tree) if isinstance(node, str)))


def has_operation(tree: Tree, *ops: Op) -> bool:
    """Whether any of the operations occurs in a tree."""
    return any(isinstance(node, Call | Table) and node.op in ops for node in walk(tree))


def rewrite(tree: Tree, leaf: Callable[[str | Lag], Tree]) -> Tree:
    """A tree without tables, with each name and lag replaced."""
    if isinstance(tree, str | Lag):
        return leaf(tree)
    if isinstance(tree, Call):
        return Call(tree.op, tuple(rewrite(arg, leaf) for arg in tree.args))
    return tree


def evaluate(tree: Tree, lookup: Callable[[Any], Any]) -> Any:
    """The value of a tree without tables; `lookup` gives each name and lag, as arrays too."""
    if isinstance(tree, float):
        return tree
    if isinstance(tree, str | Lag):
        return lookup(tree)
    values = [evaluate(arg, lookup) for arg in tree.args]
    with np.errstate(all="ignore"):
        return apply(tree.op, values[0], values[-1])


@dataclass(frozen=True)
class Formula:
    """A tree, with what the user wrote for it."""

    written: Any
    tree: Tree

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names that it uses. A table uses the time."""
        found = list(names_in(self.tree))
        if isinstance(self.tree, Table):
            found.append("year" if self.tree.calendar else "t")
        return tuple(dict.fromkeys(found))


def with_dependants(names: Iterable[str], formulas: Mapping[str, Formula]) -> set[str]:
    """Some names, and those whose formulas use them, directly or through others."""
    found = set(names)
    while more := {n for n, f in formulas.items() if found.intersection(f.names)} - found:
        found |= more
    return found


def constant(value: float) -> Formula:
    """The formula of a number."""
    return Formula(float(value), float(value))
