"""A model's definitions, written out wherever they are used."""

from collections.abc import Mapping

from tbsim import limits
from tbsim.errors import Problem
from tbsim.formulas.algebra import canonical, total
from tbsim.formulas.operations import CONSTANTS, Op
from tbsim.formulas.tree import Call, Lag, Tree, rewrite
from tbsim.model.schema import ModelFile

CONFIG_DELAY = "config.delay"
"""The name of the config's `delay` inside a formula. No user's name can have a dot."""


def _check_size(tree: Tree) -> None:
    level, size = [tree], 0
    for _ in range(2 * limits.EXPRESSION_DEPTH):
        size += len(level)
        if size > limits.EXPRESSION_SIZE:
            break
        if not (level := [arg for node in level for arg in getattr(node, "args", ())]):
            return
    raise Problem(
        "the formula is too large once its definitions are written out.",
        "Move the parts that use no compartment from `definitions` to `parameters`.",
    )


class Definitions:
    """Rewrites formulas in compartments, N, parameters and the time alone."""

    def __init__(self, spec: ModelFile) -> None:
        self.spec, self.trees = spec, dict[str, Tree]()
        if "delay" not in (*spec.parameters, *spec.compartments, *spec.definitions, *spec.outputs):
            self.trees["delay"] = CONFIG_DELAY
        people = [name for name, compartment in spec.compartments.items() if compartment.people]
        own = spec.definitions.get("N")
        self._plain_sum = own is not None and canonical(own.tree) == canonical(total(people))
        self.sums_people = self._plain_sum or not (own or "N" in spec.parameters)
        self._delays: dict[str, Tree] = {}

    def define(self, name: str, tree: Tree) -> None:
        """Add a definition, after those that it uses."""
        if not (name == "N" and self._plain_sum):
            self.trees[name] = self.write_out(tree)

    def write_out(self, tree: Tree, more: Mapping[str, Tree] | None = None) -> Tree:
        """A formula with each definition, and each name of `more`, replaced by its own."""
        trees = self.trees | dict(more) if more else self.trees

        def leaf(node: str | Lag) -> Tree:
            if isinstance(node, str):
                return trees.get(node, node)
            return self.earlier(leaf(node.name), rewrite(node.delay, leaf))

        _check_size(written := rewrite(tree, leaf))
        return written

    def earlier(self, tree: Tree, delay: Tree) -> Tree:
        """A written-out formula at the time t - delay."""
        if delay == 0.0:
            return tree

        def lag(name: str, by: Tree) -> Lag:
            return Lag(name, self._delays.setdefault(canonical(by), by))

        def leaf(node: str | Lag) -> Tree:
            if isinstance(node, Lag):
                return lag(node.name, Call(Op.ADD, (node.delay, delay)))
            own = node in self.spec.parameters or node in self.spec.compartments
            return node if node in (*CONSTANTS, CONFIG_DELAY) and not own else lag(node, delay)

        return rewrite(tree, leaf)
