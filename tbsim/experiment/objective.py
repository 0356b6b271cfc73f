"""What a control problem minimises and reports, as formulas of the state."""

from collections.abc import Iterator

from tbsim.config.case import Case
from tbsim.config.control_schema import ControlSettings
from tbsim.formulas.algebra import total
from tbsim.formulas.operations import Op
from tbsim.formulas.printing import show
from tbsim.formulas.tree import Call, Lag, Tree, names_in, rewrite, with_dependants
from tbsim.model.infection import infection_of

_MOST_PARTS = 12


def _summands(tree: Tree, negated: bool = False) -> Iterator[Tree]:
    if isinstance(tree, Call) and tree.op in (Op.ADD, Op.SUB):
        yield from _summands(tree.args[0], negated)
        yield from _summands(tree.args[1], negated != (tree.op is Op.SUB))
    else:
        yield Call(Op.NEG, (tree,)) if negated else tree


def controlled_parameters(case: Case, controls: list[str]) -> set[str]:
    """The parameters that some controls set, and those whose formulas use them."""
    keys = (key for name in controls for key in case.setting(name).keys)
    names = (key.removeprefix("parameters.") for key in keys)
    return with_dependants(names, case.settings.parameters)


class Objective:
    """Each integral is a further counter of the model. Its name has a dot, as no user's can."""

    def __init__(self, case: Case, settings: ControlSettings) -> None:
        self.model, self.integrands = case.model, dict[str, Tree]()
        every = list(_summands(settings.cost.tree)) if settings.cost else []
        parts = [settings.cost.tree] if len(every) > _MOST_PARTS else every
        self.labels = [show(part) for part in parts] + ["at t_end"] * bool(settings.final_cost)
        self.parts = [self._count(f"cost.{index}", part) for index, part in enumerate(parts)]
        self.spends = [
            self._count(f"budgets.{k}", b.spend.tree) for k, b in enumerate(settings.budgets)
        ]
        self.final: Tree = 0.0
        if settings.final_cost:
            self.final = rewrite(self.model.of_the_state(settings.final_cost.tree), self._at_end)
            self.labels = self.labels[: None if self.final != 0.0 else -1]
        if settings.subsets:
            controlled = controlled_parameters(case, list(settings.controls))
            paid = [
                p for p in every if controlled.intersection(names_in(self.model.of_the_state(p)))
            ]
            price = settings.price.tree if settings.price else total(paid)
            self.price, self.price_label = self._count("price", price), show(price)
        self.effect = self._count("effect", settings.effect.tree) if settings.effect else None
        self.infections = (
            self._infections() if self.model.strains and not self.model.cumulative else None
        )

    def _count(self, name: str, tree: Tree) -> str:
        self.integrands[f"control.{name}"] = self.model.of_the_state(tree)
        return f"control.{name}"

    def _at_end(self, leaf: str | Lag) -> Tree:
        model = self.model
        if leaf == "N" and model.state.sums_people:
            return total(list(model.state.people))
        if (
            isinstance(leaf, Lag)
            or leaf not in model.columns
            or model.columns[leaf].form != "cumulative"
        ):
            return leaf
        base = model.columns[leaf].base
        return base if base in model.counters else self._count(f"final_cost.{base}", base)

    def _infections(self) -> str:
        """A model that counts nothing still shows the infections that are averted."""
        model = self.model
        new = infection_of(model, tuple(range(len(model.terms)))).new
        fresh = [
            model.terms[index] for index in new if model.terms[index].origin not in model.infected
        ]
        self.integrands["control.infections"] = total([term.amount for term in fresh])
        return "control.infections"
