"""Equations multiplied out into coefficients and shapes.

A coefficient holds only parameters and the time, and a shape the factors that depend on the state.
"""

from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

from tbsim.errors import Problem
from tbsim.formulas.algebra import Key, Polynomial, Product, polynomial, summands, total
from tbsim.formulas.tree import Tree
from tbsim.model.state import State, name_of

_MOST_ENTRIES = 100_000


class Entry:
    """What one compartment gains (a positive coefficient) or loses of one shape."""

    def __init__(self, compartment: int, coefficient: Product) -> None:
        self.compartment, self.coefficient = compartment, coefficient

    @property
    def is_gain(self) -> bool:
        """Whether it is written with a plus."""
        return self.coefficient.number > 0

    @property
    def size(self) -> Tree:
        """The coefficient without its sign."""
        return (self.coefficient if self.is_gain else -self.coefficient).tree

    @cached_property
    def polynomial(self) -> Polynomial:
        """The coefficient multiplied out."""
        return polynomial([self.coefficient])

    @property
    def symbols(self) -> set[str]:
        """What the coefficient is made of."""
        return {base for key in self.polynomial for base, _ in key}

    def is_multiple_of(self, other: "Entry") -> bool:
        """Whether the coefficient is the other's times something, as p*k is of k."""
        return all(
            any(part and set(part) <= set(key) for part in other.polynomial)
            for key in self.polynomial
        )


class Group(NamedTuple):
    """A shape, and its entries in all the equations."""

    shape: Product
    entries: list[Entry]

    @property
    def own(self) -> str | None:
        """The compartment, or N, whose present value is the whole shape."""
        (base, power), *more = self.shape.factors or [(1.0, 1)]
        return base if isinstance(base, str) and power == 1 and not more else None

    @property
    def is_linear(self) -> bool:
        """Whether the shape is 1, or one compartment now or earlier."""
        factors = self.shape.factors
        return len(factors) < 2 and all(name_of(base) and power == 1 for base, power in factors)


def _is_remainder(tree: Tree, state: State) -> bool:
    """Whether a sum is a whole less some parts, as 1 - p, 1 - I/K and N - I - R are.

    Multiplied out, these would give flows that run against each other.
    """
    parts = summands(tree)
    wholes = [part for part in parts if part.number > 0]
    if len(wholes) != 1 or len(parts) == 1:
        return False
    if not state.used_by(tree):
        return not wholes[0].factors
    constant = [part for part in parts if not state.used_by(part.tree)]
    return constant == wholes or (not constant and wholes[0].tree == "N")


def _products(tree: Tree, state: State) -> list[Product]:
    found = []
    for product in summands(tree, lambda inner: _is_remainder(inner, state)):
        coefficient, shape = product.split(state.used_by)
        parts = summands(shape.tree) if len(shape.factors) == 1 else []
        # In mu*(N - S), the sum is no remainder of another factor.
        found += _products_in(coefficient, shape, state) if len(parts) > 1 else [product]
    return [product for product in found if product.number]


def _products_in(coefficient: Product, shape: Product, state: State) -> list[Product]:
    """A term with its remainders of the state multiplied out too."""

    def keep(inner: Tree) -> bool:
        return not state.used_by(inner) and _is_remainder(inner, state)

    return [coefficient * part for part in summands(shape.tree, keep)]


def _netted(group: Group, state: State) -> list[Entry]:
    """An equation's gains and losses of one shape as one entry, unless they are its own."""
    by_compartment = defaultdict(list)
    for entry in group.entries:
        by_compartment[entry.compartment].append(entry)
    netted = []
    for index, entries in by_compartment.items():
        apart = group.own == state.compartments[index] or not group.shape.factors
        if apart or len({entry.is_gain for entry in entries}) == 1:
            netted += entries
        elif net := polynomial(entry.coefficient for entry in entries):
            sign = 1.0 if net[min(net, key=len)] > 0 else -1.0  # As in beta - p*beta.
            parts = [Product(sign) * entry.coefficient for entry in entries]
            tree = total([part.tree for part in sorted(parts, key=lambda part: part.number < 0)])
            netted.append(Entry(index, Product(sign, ((tree, 1),))))
    return netted


def groups_of(equations: Mapping[int, Tree], state: State) -> list[Group]:
    """The shapes of some written-out equations, in the order in which they first appear."""
    written = [
        (index, *product.split(state.used_by))
        for index, tree in equations.items()
        for product in _products(tree, state)
    ]
    if len(written) > _MOST_ENTRIES:
        cause = f"the equations have more than {_MOST_ENTRIES:,} terms once multiplied out."
        raise Problem(cause, "Use fewer compartments, or fewer sums inside products.")
    users, opened, partners = defaultdict(set), [], defaultdict(set)
    for index, coefficient, shape in written:
        users[shape.key].add(index)
        simple = all(name_of(base) for base, _ in shape.factors)
        opened.append([coefficient * shape] if simple else _products_in(coefficient, shape, state))
        for part in opened[-1]:
            partners[part.key, part.number].add(index)
    groups: dict[Key, Group] = {}
    for (index, coefficient, shape), parts in zip(written, opened, strict=True):
        # A remainder is multiplied out after all if only that shows where its people go.
        matched = any(partners[part.key, -part.number] - {index} for part in parts)
        opens = matched and len(parts) > 1 and len(users[shape.key]) == 1
        for c, s in [p.split(state.used_by) for p in parts] if opens else [(coefficient, shape)]:
            groups.setdefault(s.key, Group(s, [])).entries.append(Entry(index, c))
    return [Group(group.shape, _netted(group, state)) for group in groups.values()]
