"""A checked model."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

from tbsim.errors import Problem, quote, suggest
from tbsim.formulas.operations import Op
from tbsim.formulas.tree import Lag, Tree, has_operation, names_in, walk
from tbsim.model.recovery import Unmatched
from tbsim.model.schema import ModelFile, Output
from tbsim.model.state import State
from tbsim.model.terms import Term
from tbsim.parsing.nodes import Map


class Column(NamedTuple):
    """A quantity that a solution can give."""

    base: str
    form: Literal["value", "per_100k", "cumulative"]
    label: str
    unit: str
    """With {time} for the unit of time."""


def counted_terms(output: Output, terms: list[Term]) -> list[int]:
    """The terms that an output of flows adds up."""
    if output.flows is not None:
        return [i for i, term in enumerate(terms) if term.counted and term.flow in output.flows]
    return [
        index
        for index, term in enumerate(terms)
        for group in [[term.state.index[name] for name in output.into or ()]]
        if term.target in group and term.origin not in group
    ]


def families_of(parameters: list[str], declared: dict[str, list[str]]) -> dict[str, list[str]]:
    """The declared families, and each stem shared before a last underscore, as beta in beta_s."""
    families: dict[str, list[str]] = {}
    for name in parameters:
        families.setdefault(name.rpartition("_")[0], []).append(name)
    # Whoever writes alpha most likely means the order.
    shared = {
        s: names for s, names in families.items() if s not in ("", "alpha") and len(names) > 1
    }
    return {name: group for name, group in (shared | declared).items() if name not in parameters}


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """A model file with all that it extends merged in, and its right-hand side as terms."""

    spec: ModelFile
    nodes: Map
    builtin: str | None
    written: Any
    """What a config's `model` key needs to give this model without any other file."""
    state: State
    terms: list[Term]
    unmatched: list[Unmatched]
    new_infections: frozenset[int] | None
    """The terms that the model itself names as new infections."""
    population: Tree
    formulas: dict[str, Tree]
    """The outputs that are formulas, written out, each after those that it uses."""
    integrands: dict[str, Tree]
    """The cumulative outputs that are no sums of flows, as formulas of the state."""
    of_the_state: Callable[[Tree], Tree]
    """Writes out the definitions and the outputs in a formula."""

    @property
    def compartments(self) -> tuple[str, ...]:
        """The compartments' names, in order."""
        return self.state.compartments

    @property
    def size(self) -> int:
        """The number of compartments."""
        return len(self.compartments)

    @cached_property
    def people(self) -> list[int]:
        """The compartments that hold people."""
        return [self.state.index[name] for name in self.state.people]

    @cached_property
    def lags(self) -> list[Lag]:
        """Every earlier value that a term or an output uses."""
        trees = [*(term.amount for term in self.terms), *self.formulas.values(), self.population]
        trees += self.integrands.values()
        return list(dict.fromkeys(n for tree in trees for n in walk(tree) if isinstance(n, Lag)))

    @cached_property
    def delays(self) -> list[Tree]:
        """The distinct delays of the state."""
        return list(dict.fromkeys(lag.delay for lag in self.lags if lag.name in self.state.names))

    @cached_property
    def uses_shares(self) -> bool:
        """Whether a term takes a share of a total, which has no meaning when nobody is left."""
        return any(has_operation(term.factor, Op.INVERSE) for term in self.terms)

    @cached_property
    def strain_of(self) -> dict[int, str]:
        """The strain of each compartment that has one."""
        return {index: name for name, group in self.strains.items() for index in group}

    @cached_property
    def strains(self) -> dict[str, list[int]]:
        """Each strain's compartments."""
        strains: dict[str, list[int]] = {}
        for index, compartment in enumerate(self.spec.compartments.values()):
            if compartment.strain:
                strains.setdefault(compartment.strain, []).append(index)
        return strains

    @cached_property
    def infected(self) -> list[int]:
        """The compartments that have a strain."""
        return sorted(self.strain_of)

    @cached_property
    def self_feeding(self) -> list[int]:
        """The compartments that can grow from next to nothing."""
        feeders = {
            index
            for term in self.terms
            for index in term.mentioned
            if index != term.origin and self.state.vanishes(term.shape, [index])
        }
        return sorted({*self.infected, *feeders})

    def downstream(self, starts: Iterable[int], terms: Iterable[Term]) -> set[int]:
        """The given compartments, and all that the terms move people on to from them."""
        reached, moves = set(starts), [term for term in terms if term.target < self.size]
        while more := {term.target for term in moves if term.origin in reached} - reached:
            reached |= more
        return reached

    @property
    def published_scheme_drifts(self) -> bool:
        """Whether nsfd-published has a denominator that does not tend to h."""
        denominators = (c.published_denominator for c in self.spec.compartments.values())
        return any(d and d.over for d in denominators)

    @cached_property
    def families(self) -> dict[str, list[str]]:
        """The names that set several parameters at once."""
        return families_of(list(self.spec.parameters), self.spec.families)

    def members(self, name: str) -> list[str]:
        """The parameters that a name sets."""
        if name in self.spec.parameters:
            return [name]
        if name in self.families:
            return self.families[name]
        remedy = suggest(name, [*self.spec.parameters, *self.families])
        hint = "To set the order of the derivative, write derivative.alpha. " * (name == "alpha")
        raise Problem(f"the model has no parameter {quote(name)}.", hint + remedy)

    def compartment(self, name: str) -> str:
        """A name that must be a compartment's."""
        if name not in self.compartments:
            cause = f"the model has no compartment {quote(name)}."
            raise Problem(cause, suggest(name, self.compartments))
        return name

    @cached_property
    def counted(self) -> dict[str, list[int]]:
        """For each output of flows, the terms that it adds up."""
        outputs = self.spec.outputs.items()
        return {name: counted_terms(spec, self.terms) for name, spec in outputs if spec.is_flow}

    @cached_property
    def people_moved(self) -> list[str]:
        """The cumulative outputs that have the model's own derivative."""
        return [n for n, spec in self.spec.outputs.items() if spec.cumulative == "fractional"]

    @cached_property
    def counters(self) -> list[str]:
        """The cumulative outputs that are solved for as further compartments."""
        return list(dict.fromkeys([*self.people_moved, *self.integrands]))

    @cached_property
    def cumulative(self) -> list[str]:
        """The counters, and then the totals of flows, which a solver only has to add up."""
        totals = [name for name, output in self.spec.outputs.items() if output.cumulative]
        return list(dict.fromkeys([*self.counters, *totals]))

    @cached_property
    def columns(self) -> dict[str, Column]:
        """Every quantity of a solution, in the order of its CSV file."""
        columns = {
            name: Column(name, "value", compartment.label, "people" * compartment.people)
            for name, compartment in self.spec.compartments.items()
        }
        columns["N"] = Column("N", "value", "Population", "people")
        for name, output in self.spec.outputs.items():
            label = output.label or name
            rate = " a {time}" if output.is_flow else ""
            people = "people" * self._counts_people(name)
            columns[name] = Column(name, "value", label, people and people + rate)
            if output.per_100k:
                columns[f"{name}_per_100k"] = Column(name, "per_100k", label, f"per 100,000{rate}")
            if output.cumulative:
                total = Column(name, "cumulative", f"{label}, cumulative", people * output.is_flow)
                columns[f"cumulative_{name}"] = total
        if self.strains:
            columns["Rt"] = Column("Rt", "value", "Effective reproduction number", "")
        return columns

    @cached_property
    def peaks(self) -> dict[str, tuple[str, bool]]:
        """For peak_NAME and peak_time_NAME: the column, and whether its time is meant."""
        found = {f"peak_{name}": (name, False) for name in self.columns}
        found |= {f"peak_time_{name}": (name, True) for name in self.columns}
        return {name: own for name, own in found.items() if name not in self.columns}

    @cached_property
    def infectious(self) -> list[int]:
        """The infected compartments that drive a term other than their own outflow."""
        driving = {i for term in self.terms for i in term.mentioned if i != term.origin}
        return [index for index in self.infected if index in driving]

    def needs_totals(self, columns: Iterable[str]) -> bool:
        """Whether some columns may depend on a cumulative total."""
        own = [self.columns[name] for name in columns]
        in_formulas = any(
            name.startswith("cumulative_")
            for tree in self.formulas.values()
            for name in names_in(tree)
        )
        return any(c.form == "cumulative" or (in_formulas and c.base in self.formulas) for c in own)

    def _counts_people(self, name: str) -> bool:
        output = self.spec.outputs[name]
        if output.is_flow:
            ends = [(self.terms[i].source, self.terms[i].target) for i in self.counted[name]]
            return all(set(pair) & set(self.people) for pair in ends)
        return not output.formula and set(output.compartments or ()) <= set(self.state.people)

    @property
    def r0_name(self) -> str:
        """What an ensemble calls R0; a model may use that name for something else."""
        return "reproduction number" if "R0" in (*self.columns, *self.spec.parameters) else "R0"

    @property
    def headlines(self) -> list[str]:
        """The outputs shown by default, per 100,000 where they have that form."""
        return [
            f"{name}_per_100k" if output.per_100k else name
            for name, output in self.spec.outputs.items()
            if output.headline
        ]

    def column(self, name: str) -> Column:
        """The named quantity."""
        if name not in self.columns:
            raise Problem(
                f"the model has no compartment or output {quote(name)}.",
                suggest(name, self.columns),
            )
        return self.columns[name]
