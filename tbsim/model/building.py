"""From a model file whose names are sound to its terms."""

from contextlib import AbstractContextManager
from functools import cached_property
from typing import Any

from tbsim import limits
from tbsim.errors import Problem, located, quote, suggest
from tbsim.formulas.algebra import as_product, total
from tbsim.formulas.operations import Op
from tbsim.formulas.parser import parse
from tbsim.formulas.printing import show
from tbsim.formulas.tree import Call, Lag, Tree, names_in, walk
from tbsim.model.definitions import Definitions
from tbsim.model.expansion import Entry, Group, groups_of
from tbsim.model.model import Model, counted_terms
from tbsim.model.names import CLOCK, in_order
from tbsim.model.recovery import Unmatched, recover_flows
from tbsim.model.schema import ModelFile
from tbsim.model.state import State
from tbsim.model.terms import Term, flow_terms
from tbsim.parsing.nodes import Map, locate


class _Builder:
    def __init__(self, spec: ModelFile, nodes: Map) -> None:
        self.spec, self.nodes, self.definitions = spec, nodes, Definitions(spec)
        people = tuple(name for name, entry in spec.compartments.items() if entry.people)
        self.state = State(tuple(spec.compartments), people, self.definitions.sums_people)
        self.infected = {i for i, entry in enumerate(spec.compartments.values()) if entry.strain}
        self.terms: list[Term] = []
        self.unmatched: list[Unmatched] = []

    def at(self, *path: str) -> AbstractContextManager[None]:
        return located(locate(self.nodes, *path), ".".join(path))

    def ordered(self, section: str, formulas: dict[str, Any]) -> list[str]:
        uses = {name: formula.names for name, formula in formulas.items()}
        return in_order(uses, {name: locate(self.nodes, section, name) for name in formulas})

    def write_out(self, tree: Tree) -> Tree:
        written = self.definitions.write_out(tree)
        for lag in walk(written):
            if isinstance(lag, Lag) and {*self.state.names, *CLOCK} & {*names_in(lag.delay)}:
                cause = (
                    f"the delay of {show(lag)} depends on the state (the compartments) or on the "
                    "time."
                )
                raise Problem(cause, "Use a constant delay: a number, or parameters.")
        return written

    def right_hand_side(self) -> None:
        spec, state = self.spec, self.state
        for name in self.ordered("definitions", spec.definitions):
            with self.at("definitions", name):
                self.write_out(spec.definitions[name].tree)
                self.definitions.define(name, spec.definitions[name].tree)
        for name, flow in spec.flows.items():
            with self.at("flows", name):
                self.write_out(flow.rate.tree)
                self.terms += flow_terms(name, flow, state, self.definitions)
        equations = {}
        for name in state.compartments if spec.equations else ():
            with self.at("equations", name):
                equations[state.index[name]] = self.write_out(spec.equations[name].tree)
        if equations:
            with self.at("equations"):
                self.terms, self.unmatched = recover_flows(equations, state, self.infected)

    @cached_property
    def output_order(self) -> list[str]:
        outputs = self.spec.outputs
        own = {name: output.formula for name, output in outputs.items() if output.formula}
        return [*(name for name in outputs if name not in own), *self.ordered("outputs", own)]

    def outputs(self) -> tuple[dict[str, Tree], dict[str, Tree]]:
        """The formulas, and the integrands."""
        outputs, flows = self.spec.outputs, dict.fromkeys(term.flow for term in self.terms)
        formulas, integrands = {}, {}
        for name in self.output_order:
            with self.at("outputs", name):
                for flow in set(outputs[name].flows or ()) - set(flows):
                    remedy = f"{suggest(flow, flows)} `tbsim model` lists the flows."
                    raise Problem(f"the equations have no flow {quote(flow)}.", remedy)
                if outputs[name].formula:
                    formulas[name] = self.write_out(outputs[name].formula.tree)
        for name in self.output_order:
            if outputs[name].cumulative and not outputs[name].is_flow:
                with self.at("outputs", name):
                    integrands[name] = self.integrand(self.outputs_in_the_state[name])
        return formulas, integrands

    @cached_property
    def outputs_in_the_state(self) -> dict[str, Tree]:
        found: dict[str, Tree] = {}
        for name in self.output_order:
            with self.at("outputs", name):
                found |= self.in_the_state(name, found)
        return found

    def of_the_state(self, tree: Tree) -> Tree:
        return self.write_out(self.definitions.write_out(tree, self.outputs_in_the_state))

    def in_the_state(self, name: str, others: dict[str, Tree]) -> dict[str, Tree]:
        """An output's forms, as formulas that name no other output."""
        output = self.spec.outputs[name]
        if output.formula:
            tree = self.definitions.write_out(output.formula.tree, others)
        elif output.is_flow:
            tree = total([self.terms[i].amount for i in counted_terms(output, self.terms)])
        else:
            tree = total(output.compartments or [])
        rate = Call(Op.DIV, (Call(Op.MUL, (1e5, tree)), self.definitions.write_out("N")))
        return {name: tree} | ({f"{name}_per_100k": rate} if output.per_100k else {})

    def integrand(self, tree: Tree) -> Tree:
        totals = {f"cumulative_{name}" for name, o in self.spec.outputs.items() if o.cumulative}
        for name in {"Rt", *totals}.intersection(names_in(tree)):
            remedy = (
                "Write it with compartments, parameters, and outputs other than Rt and the "
                "cumulative ones."
            )
            raise Problem(f"a cumulative formula cannot use {name}.", remedy)
        return tree

    def named_by(self, group: Group) -> list[int]:
        """The terms with a shape. If coefficients tell them apart, only those that were written.

        So p*b*I names the infected newborns, and not also the isolation of q*I.
        """
        alike = [i for i, term in enumerate(self.terms) if term.shape.key == group.shape.key]
        gains = {
            i: Entry(term.target, as_product(term.gain or term.rate))
            for i in alike
            if (term := self.terms[i]).target in self.infected
        }
        found = []
        for entry in group.entries:
            same = [i for i, gain in gains.items() if gain.polynomial == entry.polynomial]
            # A term may be split, as b is into p*b and (1 - p)*b.
            parts = [i for i, gain in gains.items() if gain.is_multiple_of(entry)]
            found += same + parts or alike
        return found

    def new_infections(self) -> frozenset[int] | None:
        if self.spec.new_infections is None:
            return None
        chosen: set[int] = set()
        for text in self.spec.new_infections:
            with self.at("new_infections"):
                found = [i for i, term in enumerate(self.terms) if term.flow == text]
                if not found:
                    tree = self.write_out(parse(text, lags=True).tree)
                    groups = [g for g in groups_of({0: tree}, self.state) if g.shape.factors]
                    found = [i for group in groups for i in self.named_by(group)]
                if not any(self.terms[i].target in self.infected for i in found):
                    raise Problem(
                        f"{quote(text)} is not a flow or a term that enters an infected "
                        "compartment.",
                        "Name a flow that `tbsim model` lists, or write a term such as beta*S*I/N.",
                    )
                chosen.update(found)
        return frozenset(chosen)


def build_model(spec: ModelFile, nodes: Map, builtin: str | None, written: Any) -> Model:
    """The model, or an InputError for what only its terms can show."""
    builder = _Builder(spec, nodes)
    builder.right_hand_side()
    formulas, integrands = builder.outputs()
    model = Model(
        spec=spec,
        nodes=nodes,
        builtin=builtin,
        written=written,
        state=builder.state,
        terms=builder.terms,
        unmatched=builder.unmatched,
        new_infections=builder.new_infections(),
        population=builder.definitions.write_out("N"),
        formulas=formulas,
        integrands=integrands,
        of_the_state=builder.of_the_state,
    )
    if len(model.delays) > limits.DELAYS:
        with builder.at("equations" if spec.equations else "flows"):
            cause = f"there are {len(model.delays)} delays, and the limit is {limits.DELAYS}."
            raise Problem(cause, "Use a chain of compartments in place of many delays.")
    return model
