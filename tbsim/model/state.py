"""How a formula depends on a model's state."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tbsim.formulas.algebra import Product, summands, times
from tbsim.formulas.operations import Op
from tbsim.formulas.tree import Call, Lag, Tree, evaluate, names_in

_SAMPLES = 16


def name_of(tree: Tree) -> str | None:
    """The name, if the tree is a name or its earlier value."""
    return tree.name if isinstance(tree, Lag) else tree if isinstance(tree, str) else None


@dataclass(frozen=True, eq=False)
class State:
    """A model's compartments, and N where it is their sum."""

    compartments: tuple[str, ...]
    people: tuple[str, ...]
    sums_people: bool
    """False if the model gives N a meaning of its own."""

    @cached_property
    def index(self) -> dict[str, int]:
        """Each compartment's position."""
        return {name: i for i, name in enumerate(self.compartments)}

    @cached_property
    def names(self) -> frozenset[str]:
        """The names that stand for a part of the state."""
        return frozenset([*self.compartments, *["N"] * self.sums_people])

    def used_by(self, tree: Tree) -> bool:
        """Whether a formula depends on the state."""
        return not self.names.isdisjoint(names_in(tree))

    def mentioned(self, shape: Product) -> list[int]:
        """The compartments that a product names. Those behind N do not count."""
        names = (name for base, _ in shape.factors for name in names_in(base))
        return [self.index[name] for name in dict.fromkeys(names) if name in self.index]

    def depends_on(self, shape: Product) -> set[int]:
        """The compartments that a product depends on, through N too."""
        total = self.sums_people and any("N" in names_in(base) for base, _ in shape.factors)
        return {*self.mentioned(shape), *(self.index[name] for name in self.people if total)}

    def is_share(self, shape: Product, denominator: Tree) -> bool:
        """Whether a denominator is a total that the product takes a share of, as N is in S*I/N.

        Such a product tends to 0 with the total, so it is 0 there and not 0/0.
        """
        above = [name_of(base) for base, power in shape.factors for _ in range(power)]
        if (depth := -dict(shape.factors).get(denominator, 0)) <= 0:
            return False
        if name_of(denominator) == "N":
            return sum(name in self.people for name in above) >= depth
        parts = [product.split(self.used_by)[1].factors for product in summands(denominator)]
        members = [name_of(part[0][0]) if len(part) == 1 else None for part in parts]
        return None not in members and sum(name in members for name in above) > depth

    def formula(self, shape: Product, without: Tree = 1.0) -> Tree:
        """A product as a formula, less one power of the factor `without`."""
        rest = shape if without == 1.0 else shape * Product(1.0, ((without, -1),))
        plain, shares = rest.split(lambda base: self.is_share(shape, base))
        inverses = (Call(Op.INVERSE, (b,)) for b, power in shares.factors for _ in range(-power))
        return times(plain.tree, *inverses)

    def vanishes(self, shape: Product, empty: Collection[int], earlier_too: bool = True) -> bool:
        """Whether a product is 0 whenever the given compartments are, whatever the parameters."""
        names = {self.compartments[i] for i in self.mentioned(shape) if i in empty}

        def is_empty(leaf: Tree) -> bool:
            return name_of(leaf) in names and (earlier_too or isinstance(leaf, str))

        if any(power > 0 and is_empty(base) for base, power in shape.factors):
            return True
        if all(name_of(base) for base, _ in shape.factors):
            return False
        # A formula such as 1 - exp(-a*I) or min(c*I, limit) is tried at random values.
        rng, values = np.random.default_rng(0), dict[Tree, Any]()

        def sample(leaf: Tree, emptied: bool) -> Any:
            if leaf == "N" and self.sums_people:
                zeros = {self.compartments[i] for i in empty} if emptied else set()
                return sum(sample(name, False) * (name not in zeros) for name in self.people)
            if leaf not in values:
                values[leaf] = 10 ** rng.uniform(-2, 2, _SAMPLES)
            return values[leaf] * (not (emptied and is_empty(leaf)))

        tree = self.formula(shape)
        usual, found = (evaluate(tree, lambda leaf, e=e: sample(leaf, e)) for e in (False, True))  # type: ignore[misc]
        defined = np.isfinite(usual) & ~np.isnan(found)
        return bool(defined.any() and (np.abs(found) <= 1e-10 * np.abs(usual))[defined].all())
